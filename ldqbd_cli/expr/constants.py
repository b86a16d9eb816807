"""Computes with constants: exactly where that is affordable, and rounded once."""

import functools
import math
from contextlib import suppress

import numpy as np

from ldqbd_cli.errors import Place
from ldqbd_cli.expr import rational_rules
from ldqbd_cli.expr.evaluate import evaluate_whole, no_names
from ldqbd_cli.expr.float_rules import NOISE
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.matrices import EvaluationError, grid
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.expr.precise import MAX_ENTRIES, OutOfReachError, apply, precise
from ldqbd_cli.expr.rationals import (
    DIGITS,
    FINE,
    Entry,
    Rationals,
    each,
    read_decimal,
    to_digits,
)
from ldqbd_cli.expr.syntax import (
    Call,
    Constant,
    ExactConstant,
    Matrix,
    Name,
    Tree,
    literal,
    number_constant,
)

PI = number_constant(*read_decimal("3.1415926535897932384626433832795028841971693993751"), FINE)

_KEPT_DIGITS = DIGITS - 5
"""An irrational constant drops its doubtful digits, so that sqrt(2)^2 is 2."""
_MAX_SUMMANDS = 4 * MAX_ENTRIES
"""The most entries other than 0 that the exact row sums of a large matrix take."""
_HEAVY_LOSS = 1e-3
"""A sum below this share of its largest term would not keep 12 digits."""


def fold(function: str, *arguments: Tree) -> Tree:
    """A call, or its value if that is a finite constant.

    What cannot be folded stays, and is an error only if it is evaluated where it counts.
    """
    call = Call(function, arguments)
    if function == "if" and isinstance(test := arguments[0], Constant):
        if not isinstance(test.value, Matrix):
            return arguments[1 if test.value or test.exact else 2]
    elif function in ("+", "-") and math.isinf(term := literal(arguments[1])):
        if not isinstance(arguments[0], Constant):  # as in max(n - capacity, 0)
            return Constant(term if function == "+" else -term)
    elif not all(isinstance(argument, Constant) for argument in arguments):
        return call
    try:
        constant = compute(call)
    except (EvaluationError, KeyError):
        return call
    return constant if np.isfinite(constant.grid).all() else call


def compute(call: Tree) -> Constant:
    """The value of a call that reads no names. It may be infinite or undefined."""
    value, whole = evaluate_whole(call, refine=False)
    rounded = Constant(value if isinstance(value, Matrix) else float(value))
    if not isinstance(call, Call) or call.foreign:
        return rounded
    function = FUNCTIONS[call.function]
    plain = all(isinstance(a, Constant) and a.exact is None for a in call.arguments)
    if whole or (plain and function.lossless and function.doubt is None):
        return rounded
    with suppress(OutOfReachError), np.errstate(all="ignore"):
        if call.function == "rowsum" and plain and isinstance(call.arguments[0], Constant):
            return _constant(_row_sums(call.arguments[0]), rounded)
        return _constant(precise(call, no_names), rounded)
    if isinstance(value, Matrix):
        return rounded
    return number_constant(*Rationals.of(grid(value), NOISE).item())


def calculate(text: str, **given: Constant | float) -> Constant:
    """The value of a formula of the expression language, in which the ``given`` names stand."""

    def value(tree: Tree) -> Constant:
        if isinstance(tree, Call):
            return compute(Call(tree.function, tuple(map(value, tree.arguments))))
        found = given[tree.name] if isinstance(tree, Name) else tree
        return found if isinstance(found, Constant) else Constant(float(found))

    return value(_parsed(text))


@functools.cache
def _parsed(text: str) -> Tree:
    return parse_formula(text, Place("a formula of the program")).tree


def _constant(exact: Rationals, rounded: Constant) -> Constant:
    """The Constant of an exact value. Where that is out of reach, ``rounded`` stands in."""
    if not (known := exact.known).all():
        exact = rational_rules.select(known, exact, Rationals.of(rounded.grid, NOISE))
    if exact.slack.any():
        exact = rational_rules.select(exact.slack > 0, each(_settled, exact), exact)
    if not isinstance(rounded.value, Matrix):
        return number_constant(*exact.item())
    matrix = Constant(Matrix(exact.rounded()))
    if matrix.whole and (exact.top == matrix.rational.top * exact.bottom).all():
        return matrix
    common = np.maximum(np.gcd(exact.top, exact.bottom), 1)
    slack = np.full(common.shape, exact.slack.max(initial=0))
    return ExactConstant(
        matrix.value, Rationals(exact.top // common, exact.bottom // common, slack)
    )


def _settled(top: int, bottom: int) -> Entry:
    return to_digits(top, bottom, _KEPT_DIGITS) if top and bottom else (top, bottom, 0.0)


def _row_sums(matrix: Constant) -> Rationals:
    """The row sums of a matrix of doubles.

    With too many entries other than 0, only the rows that cancel most are summed exactly, and a sum
    that rounding could explain is 0.
    """
    data = matrix.grid
    if data.size <= MAX_ENTRIES:
        return apply("rowsum", matrix.rational)
    if len(data) > MAX_ENTRIES:
        raise OutOfReachError
    width = max(int(np.count_nonzero(data, axis=1).max()), 1)
    sums, sizes = data.sum(1), np.abs(data).max(1)
    left = np.abs(sums) / sizes
    order = np.argsort(np.where(left > NOISE, left, np.inf), kind="stable")
    rows = order[: _MAX_SUMMANDS // width]
    if len(rows) < len(data):
        rows = rows[(left[rows] > NOISE) & (left[rows] < _HEAVY_LOSS)]
    entries = np.take_along_axis(data[rows], np.argsort(data[rows] == 0, 1)[:, :width], 1)
    result = Rationals.of(np.where(left <= NOISE, 0.0, sums)[:, None])
    exact = apply("rowsum", Rationals.of(entries))
    result.top[rows], result.bottom[rows] = exact.top, exact.bottom
    return result
