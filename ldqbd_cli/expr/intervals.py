"""Interval arithmetic: a range that holds an expression's value wherever it is defined.

For an expression of the state it is rounded outward, so that it holds the exact value, and with it
the decisions of ``evaluate``. Operations on whole numbers do not round, and are not widened.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ldqbd_cli.chain import NORMAL, Floats
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.interval_rules import ANYTHING, Interval, interval, select, widen
from ldqbd_cli.expr.rationals import WHOLE_LIMIT
from ldqbd_cli.expr.syntax import Constant, Matrix, Name, Tree, walk

__all__ = ["Interval", "enclose", "interval", "widen"]

_ROUNDING_ERROR = 1e-15
"""More than the relative error of one operation, or of a decimal that is held as a double."""
_SHRINKING = {"*": 2, ".*": 2, "/": 1, "./": 1, "^": 1, "exp": 0}
"""The functions that can underflow, with the number of arguments by which they can truly be 0."""


def enclose(tree: Tree, box: Mapping[str, Interval], outward: bool = False) -> Interval:
    """The range of an expression, or of all its entries, when each name ranges over ``box``.

    An expression of results gets the range of its floating-point value, unless ``outward``.
    """
    outward = outward or all(part.whole for part in walk(tree) if isinstance(part, Name))
    with np.errstate(all="ignore"):
        return _enclose(tree, box, outward)[0]


def _enclose(tree: Tree, box: Mapping[str, Interval], outward: bool) -> tuple[Interval, bool]:
    """The range, and whether the value is a whole number."""
    if isinstance(tree, Name):
        return box.get(tree.name, ANYTHING), tree.whole
    if isinstance(tree, Constant):
        if isinstance(tree.value, Matrix):
            result = interval(tree.grid.min(initial=np.inf), tree.grid.max(initial=-np.inf))
        else:
            result = interval(tree.value, tree.value)
        return _of_constant(tree, result) if outward else result, tree.whole
    if tree.foreign or isinstance((function := FUNCTIONS[tree.function]).interval, str):
        return ANYTHING, False
    found = [_enclose(argument, box, outward) for argument in tree.arguments]
    parts, whole = [part for part, _ in found], function.keeps_whole(all(w for _, w in found))
    result = (function.outward if outward and function.outward else function.interval)(*parts)
    table = tree.arguments[0] if tree.function == "[]" else None
    if isinstance(table, Constant) and isinstance(table.value, Matrix):
        result = _entry(table.value.data, *parts)
        result = _of_constant(table, result) if outward else result
    if not outward or function.lossless:
        return result, whole
    if whole and not (np.maximum(-result.low, result.high) >= WHOLE_LIMIT).any():
        return result, True
    wider = widen(result, _ROUNDING_ERROR)
    if not whole and tree.function in _SHRINKING:
        factors = parts[: _SHRINKING[tree.function]]
        wider = _above_underflow(wider, factors)
    if whole:
        ends = zip(result, wider, strict=True)
        wider = Interval(*(np.where(np.abs(end) < WHOLE_LIMIT, end, far) for end, far in ends))
    return wider, whole


def _of_constant(constant: Constant, ends: Interval) -> Interval:
    """A range of a constant's doubles, widened to hold the numbers that they stand for."""
    if constant.whole or (isinstance(constant.value, float) and math.isinf(constant.value)):
        return ends
    return _above_underflow(widen(ends, _ROUNDING_ERROR), [ends])


def _above_underflow(ends: Interval, factors: Sequence[Interval]) -> Interval:
    """The range, with one that has underflowed though no factor is 0 widened to all that small."""
    faint = np.maximum(-ends.low, ends.high) < NORMAL
    if not faint.any():
        return ends
    negative = np.zeros((), dtype=np.bool_)
    for factor in factors:
        faint, negative = faint & factor.maybe, negative | (factor.low < 0)
    negative = negative | np.signbit(ends.low)
    return select(faint, interval(np.where(negative, -NORMAL, 0.0), NORMAL), ends)


def _entry(table: Floats, whole: Interval, *indices: Interval) -> Interval:
    """One entry of a table where the indices are known, and its ``whole`` range elsewhere."""
    data = table if len(indices) == 2 else table.ravel()
    at, known = [], np.asarray(True)
    for (low, high), length in zip(indices, data.shape, strict=True):
        known = known & (low == high) & (low >= 1) & (low <= length)
        at.append(np.clip(low, 1, max(length, 1)).astype(np.int64) - 1)
    if not known.any():
        return whole
    return select(known, interval(data[tuple(at)], data[tuple(at)]), whole)
