"""Reads off an expression, as it is written, whether it is a polynomial in one variable."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from ldqbd_cli.expr.intervals import Interval, enclose
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree, literal, names, walk

MAX_DEGREE = 24
"""The highest degree at which a product or a power still counts as a polynomial."""

_MAX_SHIFT = 2**40
"""Whole numbers below it are added to a state variable without rounding."""


class Polynomial(NamedTuple):
    """What is known of a polynomial in x, whose coefficients may read other names."""

    degree: int
    """An upper bound: terms that cancel still count."""
    slope: float = math.nan
    """The number a, if sums and choices alone make it a x + b, with b free of x. Else NaN."""
    shift: float = math.nan
    """That b, if it is a sum of whole numbers. Else NaN."""


def polynomial(tree: Tree, variable: str) -> Polynomial | None:
    """The expression as a polynomial in ``variable``, or None if its form does not show it is one.

    ``binomial(a, k)`` counts as the polynomial that it is where a >= k. The caller sees to that.
    """
    if isinstance(tree, Name):
        return Polynomial(1, 1, 0) if tree.name == variable else Polynomial(0, 0)
    if isinstance(tree, Constant):
        value = literal(tree)
        return Polynomial(0, 0, value if tree.whole and abs(value) < _MAX_SHIFT else math.nan)
    parts = [part for a in tree.arguments if (part := polynomial(a, variable))]
    if len(parts) < len(tree.arguments):
        return None
    function, degrees = tree.function, [part.degree for part in parts]
    if function in ("+", "-"):
        (a, b), sign = parts, 1 if function == "+" else -1
        return Polynomial(max(degrees), a.slope + sign * b.slope, a.shift + sign * b.shift)
    if all(part.degree == part.slope == 0 for part in parts):
        return Polynomial(0, 0)
    if function == "if" and not degrees[0]:
        agree = parts[0].slope == 0 and parts[1].slope == parts[2].slope
        return Polynomial(max(degrees), parts[1].slope if agree else math.nan)
    if function in ("*", "(-)") or (function == "/" and not degrees[1]):
        return Polynomial(sum(degrees)) if sum(degrees) <= MAX_DEGREE else None
    power = literal(tree.arguments[-1])
    if function in ("^", "binomial") and power in range(MAX_DEGREE // max(degrees[0], 1) + 1):
        return Polynomial(degrees[0] * int(power))
    return None


def shift(tree: Tree, variable: str) -> int | None:
    """The whole number k if the expression is the variable plus k, and otherwise None."""
    found = polynomial(tree, variable)
    return int(found.shift) if found and found.slope == 1 and not math.isnan(found.shift) else None


def has_unit_slope(tree: Tree, variable: str) -> bool:
    """Whether the expression is the variable plus something that does not depend on it."""
    return (found := polynomial(tree, variable)) is not None and found.slope == 1


def summands(tree: Tree) -> list[str]:
    """The distinct names of which an expression is the sum, or none if it is no such sum."""
    found = sorted(names(tree))
    bare = not any(isinstance(part, Constant) for part in walk(tree))
    return found if bare and all(has_unit_slope(tree, name) for name in found) else []


def step_size(update: Tree, variable: str, box: Mapping[str, Interval]) -> float:
    """An estimate of how far an update moves its variable within ``box``, or infinity.

    It picks the default level map, and nothing rests on it being a bound. It cannot be read off a
    Polynomial: ``n - min(n, 2)`` and ``min(n + 2, capacity)`` are none, and have a step of 2.
    """
    if isinstance(update, Call) and update.function in ("+", "-"):
        low, high = enclose(update.arguments[1], box)
        return step_size(update.arguments[0], variable, box) + max(-float(low), float(high))
    if isinstance(update, Call) and update.function in ("min", "max"):
        return min(step_size(argument, variable, box) for argument in update.arguments)
    return 0 if update == Name(variable) else math.inf
