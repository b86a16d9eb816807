"""Interval arithmetic: a range that holds an expression's value wherever it is defined.

Rounding is monotone, so the range also holds what ``evaluate`` computes in floating point.
"""

from collections.abc import Mapping

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.interval_rules import ANYTHING, Interval, interval, select, widen
from ldqbd_cli.expr.syntax import Constant, Matrix, Name, Tree

__all__ = ["Interval", "enclose", "interval", "widen"]

_ROUNDING_ERROR = 1e-15
"""More than the relative error of one operation, or of a decimal that is held as a double."""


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
        rounded = outward and ((data % 1).any() or np.abs(data).max(initial=0) > 2**53)
        return widen(result, _ROUNDING_ERROR) if rounded else result
    if tree.foreign or isinstance((function := FUNCTIONS[tree.function]).interval, str):
        return ANYTHING
    parts = [_enclose(argument, box, outward) for argument in tree.arguments]
    result = (function.outward if outward and function.outward else function.interval)(*parts)
    table = tree.arguments[0] if tree.function == "[]" else None
    if isinstance(table, Constant) and isinstance(table.value, Matrix):
        result = _entry(table.value.data, *parts)
    return widen(result, _ROUNDING_ERROR) if outward and not function.lossless else result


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
