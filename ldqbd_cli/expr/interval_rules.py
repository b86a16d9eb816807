"""Ranges of numbers, and the rules that give a function's range from those of its arguments."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.expr import float_rules as fp

_LARGEST = float(np.finfo(float).max)
_POWER_ERROR = 5e-16
"""Unlike the basic operations, a power can differ in its last digit between NumPy's loops."""


class Interval(NamedTuple):
    """The ends of one range, or of a batch of them."""

    low: Floats
    high: Floats

    @property
    def maybe(self) -> Flags:
        """Where it holds a value other than 0."""
        return np.asarray((self.low != 0) | (self.high != 0))

    @property
    def surely(self) -> Flags:
        """Where it does not hold 0."""
        return np.asarray((self.low > 0) | (self.high < 0))


def interval(low: ArrayLike, high: ArrayLike) -> Interval:
    """The range between two ends, of which an undefined one becomes infinite."""
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))


ANYTHING = interval(-np.inf, np.inf)


def widen(ends: Interval, share: float) -> Interval:
    """The range with each end moved outward by a share of itself."""
    # An end that has overflowed stands for any number from the largest double on.
    low, high = np.minimum(ends.low, _LARGEST), np.maximum(ends.high, -_LARGEST)
    with np.errstate(over="ignore", invalid="ignore"):
        return interval(low - share * np.abs(low), high + share * np.abs(high))


def select(where: ArrayLike, a: Interval, b: Interval) -> Interval:
    """The range ``a`` where a flag is set, and ``b`` elsewhere."""
    return Interval(np.where(where, a.low, b.low), np.where(where, a.high, b.high))


def _span(*values: Floats) -> Interval:
    return interval(fp.least(*values), fp.most(*values))


def hull(*parts: Interval) -> Interval:
    """The smallest range that holds all the parts."""
    return _span(*(end for part in parts for end in part)) if parts else ANYTHING


def rising(function: Callable[..., Floats]) -> Callable[..., Interval]:
    """The rule for a function that never decreases in any argument."""
    return lambda *parts: interval(*(function(*ends) for ends in zip(*parts, strict=True)))


def negate(a: Interval) -> Interval:
    """The range of -a."""
    return Interval(-a.high, -a.low)


def minus(add: Callable[..., Floats]) -> Callable[..., Interval]:
    """The rule for a - b that adds the ends of a and of -b with ``add``."""
    return lambda a, b: interval(add(a.low, -b.high), add(a.high, -b.low))


def multiply(a: Interval, b: Interval) -> Interval:
    """The range of a * b, in which 0 times an infinite end is 0."""
    return _span(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def divide(a: Interval, b: Interval) -> Interval:
    """The range of a / b. It is everything if b can pass through 0."""
    # Adding 0.0 turns -0.0 into 0.0. Infinity over infinity lies between the other corners.
    corners = [x / (y + 0.0) for x in a for y in b]
    known = interval(functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners))
    return select((b.low >= 0) | (b.high < 0), known, ANYTHING)


def quotient(a: Interval, b: Interval) -> Interval:
    """The range of a // b."""
    return interval(*map(fp.floor, divide(a, b)))


def remainder(a: Interval, b: Interval) -> Interval:
    """The range of a % b. It is narrow only if a stays within one period."""
    quotients = quotient(a, b)
    one_period = (b.low == b.high) & (quotients.low == quotients.high)
    wide = interval(np.minimum(b.low, 0), np.maximum(b.high, 0))
    return select(one_period, _span(*(fp.remainder(end, b.low) for end in a)), wide)


def absolute(a: Interval) -> Interval:
    """The range of abs(a)."""
    return interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(a.high, -a.low))


def power(a: Interval, b: Interval) -> Interval:
    """The range of a ^ b. It is everything unless the power is monotone in each argument."""
    whole = (b.low == b.high) & (b.low % 1 == 0)
    a = select(whole & (b.low % 2 == 0), absolute(a), a)
    monotone = (a.low >= 0) | (whole & ((b.low > 0) | (a.high < 0)))
    corners = _span(*((x + 0.0) ** y for x in a for y in b))
    exact = whole & (corners.low % 1 == 0) & (corners.high % 1 == 0)
    return select(monotone, select(exact, corners, widen(corners, _POWER_ERROR)), ANYTHING)


def sqrt(a: Interval) -> Interval:
    """The range of the square root, where it is defined."""
    return interval(*(np.sqrt(np.maximum(end, 0)) for end in a))


def binomial(n: Interval, k: Interval) -> Interval:
    """The range of binomial(n, k). It is narrow only if k is known."""
    exact = interval(fp.binomial(n.low, k.low), fp.binomial(n.high, k.low))
    return select(k.low == k.high, exact, interval(0, np.inf))


def _truth(surely: ArrayLike, maybe: ArrayLike) -> Interval:
    return Interval(np.asarray(surely, dtype=np.float64), np.asarray(maybe, dtype=np.float64))


def deny(a: Interval) -> Interval:
    """The range of ``not a``."""
    return _truth(~a.maybe, ~a.surely)


def both(a: Interval, b: Interval) -> Interval:
    """The range of ``a and b``."""
    return _truth(a.surely & b.surely, a.maybe & b.maybe)


def either(a: Interval, b: Interval) -> Interval:
    """The range of ``a or b``."""
    return _truth(a.surely | b.surely, a.maybe | b.maybe)


def _gap(a: Interval, b: Interval) -> Interval:
    return interval(fp.difference(a.low, b.high), fp.difference(a.high, b.low))


def less(a: Interval, b: Interval) -> Interval:
    """The range of a < b."""
    gap = _gap(a, b)
    return _truth(gap.high < 0, gap.low < 0)


def unequal(a: Interval, b: Interval) -> Interval:
    """The range of a != b."""
    gap = _gap(a, b)
    return _truth(gap.surely, gap.maybe)


def choose(condition: Interval, a: Interval, b: Interval) -> Interval:
    """The range of if(condition, a, b)."""
    return select(condition.surely, a, select(condition.maybe, hull(a, b), b))
