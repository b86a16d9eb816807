"""Interval arithmetic: a range that holds an expression's value wherever it is defined.

Rounding is monotone, so the range also holds what ``evaluate`` computes in floating point.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.expr import rounding
from ldqbd_cli.expr.evaluate import binomial
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, Tree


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
    """An undefined end becomes infinite."""
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))


ANYTHING = interval(-np.inf, np.inf)
_ROUNDING = ("+", "-", "*", ".*", "/", "./", "%", "^", "exp", "log", "sqrt", "binomial", "[]")


def enclose(tree: Tree, box: Mapping[str, Interval], outward: bool = False) -> Interval:
    """The range of an expression, or of all its entries, when each name ranges over ``box``.

    With ``outward``, it also holds the value in exact arithmetic.
    """
    with np.errstate(all="ignore"):
        return _enclose(tree, box, outward)


def _enclose(tree: Tree, box: Mapping[str, Interval], outward: bool) -> Interval:
    if isinstance(tree, Name):
        return box.get(tree.name, ANYTHING)
    if isinstance(tree, Constant):
        data = tree.value.data if isinstance(tree.value, Matrix) else np.asarray(tree.value)
        result = interval(data.min(initial=np.inf), data.max(initial=-np.inf))
    elif tree.function == "[]":
        result = _entry(tree, box, outward)
    elif outward and tree.function in ("+", "-"):
        a, b = (_enclose(argument, box, outward) for argument in tree.arguments)
        result = _rising(np.add)(a, b if tree.function == "+" else _negate(b))
    elif tree.function in _RULES:
        result = _RULES[tree.function](*[_enclose(a, box, outward) for a in tree.arguments])
    else:
        return ANYTHING
    if isinstance(tree, Call):
        rounded = tree.function in _ROUNDING
    else:
        rounded = bool((data % 1).any() or np.abs(data).max(initial=0) > 2**53)
    return widen(result, 1e-15) if outward and rounded else result


def widen(ends: Interval, share: float) -> Interval:
    """Moves each end outward by a share of itself."""
    with np.errstate(invalid="ignore"):
        return interval(ends.low - share * np.abs(ends.low), ends.high + share * np.abs(ends.high))


def _entry(tree: Call, box: Mapping[str, Interval], outward: bool) -> Interval:
    table, *indices = tree.arguments
    whole = _enclose(table, box, outward)
    if not isinstance(table, Constant) or not isinstance(table.value, Matrix):
        return whole
    data = table.value.data if len(indices) == 2 else table.value.data.ravel()
    at, known = [], np.asarray(True)
    for index, length in zip(indices, data.shape, strict=True):
        low, high = _enclose(index, box, outward)
        known = known & (low == high) & (low >= 1) & (low <= length)
        at.append(np.clip(low, 1, max(length, 1)).astype(np.int64) - 1)
    if not known.any():
        return whole
    return _select(known, interval(data[tuple(at)], data[tuple(at)]), whole)


def _select(where: ArrayLike, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(where, a.low, b.low), np.where(where, a.high, b.high))


def _span(*values: Floats) -> Interval:
    return interval(functools.reduce(np.minimum, values), functools.reduce(np.maximum, values))


def _hull(*parts: Interval) -> Interval:
    return _span(*(end for part in parts for end in part)) if parts else ANYTHING


def _rising(function: Callable[..., Floats]) -> Callable[..., Interval]:
    """The rule for a function that never decreases in any argument."""
    return lambda *parts: interval(*(function(*ends) for ends in zip(*parts, strict=True)))


def _negate(a: Interval) -> Interval:
    return Interval(-a.high, -a.low)


def _multiply(a: Interval, b: Interval) -> Interval:
    return _span(*(np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b))


def _divide(a: Interval, b: Interval) -> Interval:
    # Adding 0.0 turns -0.0 into 0.0. Infinity over infinity lies between the other corners.
    corners = [x / (y + 0.0) for x in a for y in b]
    known = interval(functools.reduce(np.fmin, corners), functools.reduce(np.fmax, corners))
    return _select((b.low >= 0) | (b.high < 0), known, ANYTHING)


def _floor_divide(a: Interval, b: Interval) -> Interval:
    return interval(*map(rounding.floor, _divide(a, b)))


def _remainder(a: Interval, b: Interval) -> Interval:
    quotients = _floor_divide(a, b)
    one_period = (b.low == b.high) & (quotients.low == quotients.high)
    wide = interval(np.minimum(b.low, 0), np.maximum(b.high, 0))
    return _select(one_period, _span(*(rounding.remainder(end, b.low) for end in a)), wide)


def _absolute(a: Interval) -> Interval:
    return interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(a.high, -a.low))


def _power(a: Interval, b: Interval) -> Interval:
    whole = (b.low == b.high) & (b.low % 1 == 0)
    a = _select(whole & (b.low % 2 == 0), _absolute(a), a)
    monotone = (a.low >= 0) | (whole & ((b.low > 0) | (a.high < 0)))
    corners = _span(*((x + 0.0) ** y for x in a for y in b))
    # Unlike the basic operations, a power can differ in its last digit between NumPy's loops.
    exact = whole & (corners.low % 1 == 0) & (corners.high % 1 == 0)
    return _select(monotone, _select(exact, corners, widen(corners, 5e-16)), ANYTHING)


def _binomial(n: Interval, k: Interval) -> Interval:
    exact = interval(binomial(n.low, k.low), binomial(n.high, k.low))
    return _select(k.low == k.high, exact, interval(0, np.inf))


def _truth(surely: ArrayLike, maybe: ArrayLike) -> Interval:
    return Interval(np.asarray(surely, dtype=np.float64), np.asarray(maybe, dtype=np.float64))


def _not(a: Interval) -> Interval:
    return _truth(~a.maybe, ~a.surely)


def _gap(a: Interval, b: Interval) -> Interval:
    return interval(rounding.difference(a.low, b.high), rounding.difference(a.high, b.low))


def _less(a: Interval, b: Interval) -> Interval:
    gap = _gap(a, b)
    return _truth(gap.high < 0, gap.low < 0)


def _unequal(a: Interval, b: Interval) -> Interval:
    gap = _gap(a, b)
    return _truth(gap.surely, gap.maybe)


def _choose(condition: Interval, a: Interval, b: Interval) -> Interval:
    return _select(condition.surely, a, _select(condition.maybe, _hull(a, b), b))


_RULES: dict[str, Callable[..., Interval]] = {
    "+": _rising(rounding.add),
    "-": lambda a, b: _rising(rounding.add)(a, _negate(b)),
    "(-)": _negate,
    "*": _multiply,
    ".*": _multiply,
    "/": _divide,
    "./": _divide,
    "//": _floor_divide,
    "%": _remainder,
    "^": _power,
    "min": _rising(lambda *ends: functools.reduce(np.minimum, ends)),
    "max": _rising(lambda *ends: functools.reduce(np.maximum, ends)),
    "abs": _absolute,
    "floor": _rising(rounding.floor),
    "ceil": _rising(rounding.ceil),
    "exp": _rising(np.exp),
    "log": _rising(np.log),
    "sqrt": _rising(lambda end: np.sqrt(np.maximum(end, 0))),
    "binomial": _binomial,
    "if": _choose,
    "<": _less,
    ">": lambda a, b: _less(b, a),
    "<=": lambda a, b: _not(_less(b, a)),
    ">=": lambda a, b: _not(_less(a, b)),
    "!=": _unequal,
    "==": lambda a, b: _not(_unequal(a, b)),
    "and": lambda a, b: _truth(a.surely & b.surely, a.maybe & b.maybe),
    "or": lambda a, b: _truth(a.surely | b.surely, a.maybe | b.maybe),
    "not": _not,
    "[,]": _hull,
    "[;]": _hull,
}
