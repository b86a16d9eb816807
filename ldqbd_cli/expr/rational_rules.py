"""The rules of functions on Rationals: exact where the value is rational, else to 50 digits."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.expr import float_rules as fp
from ldqbd_cli.expr.rationals import (
    DIGITS,
    FAR_DIGITS,
    FINE,
    MAX_BITS,
    ROUGH,
    UNKNOWN,
    Entry,
    Rationals,
    each,
    finer,
    leading_zeros,
    nearest,
    read_decimal,
    shortest_decimal,
)

_ONE = Rationals.single(1, 1)
_MAX_ROOT, _ROOT_BITS = 10, 175
"""Up to that degree a root is faster on integers. It gets so many bits, which exceed DIGITS."""
_GUARD_DIGITS = 20
"""The further digits of an argument, which a large exponent or a logarithm near 0 uses up."""


def select(where: Flags, a: Rationals, b: Rationals) -> Rationals:
    """``a`` where a flag is set, and ``b`` elsewhere."""
    top, bottom = np.where(where, a.top, b.top), np.where(where, a.bottom, b.bottom)
    return Rationals(top, bottom, np.where(where, a.slack, b.slack))


def _defined(known: Flags, a: Rationals) -> Rationals:
    return a if known.all() else select(known, a, Rationals.single(*UNKNOWN))


def by_signs(rule: Callable[..., Floats]) -> Callable[..., Rationals]:
    """The rule of a condition that reads only signs, from its floating-point ``rule``."""
    return lambda *arguments: Rationals.of(rule(*(a.sign() for a in arguments)))


def comparison(rule: Callable[..., Floats]) -> Callable[..., Rationals]:
    """The rule of a comparison, from its floating-point ``rule``."""
    return lambda a, b: Rationals.of(rule((a - b).sign(), np.zeros(())))


def choose(condition: Rationals, a: Rationals, b: Rationals) -> Rationals:
    """``a`` where the condition holds, and ``b`` where it does not."""
    return _defined(condition.known, select(condition.top != 0, a, b))


def most(first: Rationals, *others: Rationals) -> Rationals:
    """The maximum. It has the largest slack of the arguments."""
    for other in others:
        best = select(first.top * other.bottom >= other.top * first.bottom, first, other)
        best = Rationals(best.top, best.bottom, np.maximum(first.slack, other.slack))
        first = _defined(first.known & other.known, best)
    return first


def least(*values: Rationals) -> Rationals:
    """The minimum."""
    return -most(*(-value for value in values))


def absolute(a: Rationals) -> Rationals:
    """The size."""
    return Rationals(np.abs(a.top), a.bottom, a.slack)


def floor(a: Rationals) -> Rationals:
    """The number rounded down, unless it is inexact and within its slack of the next whole one."""
    finite = a.bottom != 0
    top, bottom = a.top // np.where(finite, a.bottom, 1), finite.astype(np.int64).astype(object)
    low = Rationals(top, bottom, np.zeros(top.shape))
    if not a.slack.any():
        return low
    gap = a - (low + _ONE)
    return _defined(~finite | (gap.known & (a - low).known), select(gap.top == 0, low + _ONE, low))


def remainder(a: Rationals, b: Rationals) -> Rationals:
    """What is left of a after b times the ``floor`` of a / b."""
    return a - b * floor(a / b)


def power(a: Rationals, b: Rationals) -> Rationals:
    """a ^ b. It is exact for a whole exponent, unless that gets too long."""
    return each(_power, a, b)


def _power(top: int, bottom: int, above: int, below: int) -> Entry:
    if not (bottom and below):
        return UNKNOWN
    common, (count, rest) = math.gcd(top, bottom), divmod(above, below)
    top, bottom = top // common, bottom // common
    if top and abs(count) > MAX_BITS and not 1 / 2 < abs(nearest(top, bottom)) < 2:
        return UNKNOWN
    degree = below // math.gcd(above, below)
    near_one = leading_zeros(top - bottom, bottom) > _GUARD_DIGITS
    if rest and top > 0 and max(degree, abs(count)) <= _MAX_ROOT and not near_one:
        top, bottom, slack = _root(top, bottom, degree)
        top, bottom, more = _power(top, bottom, above * degree // below, 1)
        return top, bottom, max(slack, more)
    if rest or abs(count) * (max(abs(top), bottom) - 1).bit_length() > MAX_BITS:
        return _in_decimals("power", top, bottom, above, below)
    if count < 0:
        top, bottom = (bottom if top >= 0 else -bottom), abs(top)
    return top ** abs(count), bottom ** abs(count), 0.0


def _root(top: int, bottom: int, degree: int) -> Entry:
    """A root of a positive quotient in lowest terms, by Newton's method on integers."""
    scale = 1 << _ROOT_BITS
    radicand = top * bottom ** (degree - 1) * scale**degree
    exponent = math.log2(radicand) / degree
    shift = int(exponent) - 50
    root = int(2 ** (exponent - shift) * (1 + 1e-9)) << shift  # it falls towards the answer
    while (lower := ((degree - 1) * root + radicand // root ** (degree - 1)) // degree) < root:
        root = lower
    return root, bottom * scale, 0.0 if root**degree == radicand else FINE


def irrational(name: str) -> Callable[[Rationals], Rationals]:
    """The rule of the function that the module ``decimal`` calls ``name``."""

    def rule(a: Rationals) -> Rationals:
        result = each(functools.partial(_in_decimals, name), a)
        return _defined((a - _ONE).known, result) if name == "ln" else result

    return rule


@functools.lru_cache(maxsize=20_000)
def _in_decimals(name: str, *parts: int) -> Entry:
    """A function of ``decimal`` on quotients, each given by its top and its bottom."""
    import decimal

    top, bottom = parts[:2]
    if name == "exp" and abs(top) > MAX_BITS * bottom:
        return UNKNOWN  # too long to write down
    # An argument or a result near 1 needs the digits of its distance from 1.
    zeros = leading_zeros(top if name == "exp" else top - bottom, bottom)
    context = decimal.Context(prec=DIGITS + _GUARD_DIGITS + max(zeros, 0), traps=[])
    numbers = [context.divide(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
    zeros += leading_zeros(*parts[2:]) if name == "power" else 0
    extra = min(max(zeros, 0), FAR_DIGITS) * (name != "ln")
    context.prec = DIGITS + extra
    result = getattr(context, name)(*numbers)
    if not result.is_finite() or context.flags[decimal.Underflow]:
        return UNKNOWN
    return *read_decimal(str(result)), finer(extra) * context.flags[decimal.Inexact]


def binomial(n: Rationals, k: Rationals) -> Rationals:
    """The binomial coefficient, which is 0 unless 0 <= k <= n."""
    outside = (k.sign() < 0) | ((k - n).sign() > 0)
    return select(outside, Rationals.single(0, 1), each(_binomial, n, k))


def _binomial(top: int, bottom: int, above: int, below: int) -> Entry:
    if not (bottom and below) or min(top, above) < 0:
        return UNKNOWN
    (n, n_rest), (k, k_rest) = divmod(top, bottom), divmod(above, below)
    if not (n_rest or k_rest) and min(k, n - k) * n.bit_length() <= 2 * MAX_BITS:
        return math.comb(n, k), 1, 0.0
    if not k_rest and k < fp.SHORT_PRODUCT:
        return math.prod(top - i * bottom for i in range(k)), bottom**k * math.factorial(k), 0.0
    doubles: Any = np.array([nearest(top, bottom), nearest(above, below)])
    return *shortest_decimal(float(fp.binomial(*doubles))), ROUGH
