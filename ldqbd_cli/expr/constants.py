"""Computes with constants: exactly where that is affordable, and rounded once."""

import functools
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ldqbd_cli.chain import NORMAL, SMALLEST, Floats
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
    FAR_DIGITS,
    FINE,
    MAX_BITS,
    ROUGH,
    Entry,
    Rationals,
    all_whole,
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
    steep_parts,
)

_PI = "3.14159265358979323846264338327950288419716939937510582097494"
PI = number_constant(*read_decimal(_PI), FINE)

_KEPT_DIGITS = DIGITS - 5
"""An irrational constant drops its doubtful digits, so that sqrt(2)^2 is 2."""
_MAX_SUMMANDS = 4 * MAX_ENTRIES
"""The most entries other than 0 that the exact row sums of a large matrix take."""
_HEAVY_LOSS = 1e-3
"""A sum below this share of its largest term would not keep 12 digits."""
_KEPT_ENTRIES, _KEPT_RESULTS = 25, 200
"""So many results from arguments that small are kept, as a sweep asks for them at each point."""
_results: dict[str, Constant] = {}
_UNDEFINED = Call("/", (Constant(0.0), Constant(0.0)))
"""What stands for a constant that rests on lost digits."""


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
    if any(map(_is_lost, arguments)):
        return _despite_lost(call, constant)
    if (
        np.isnan(constant.grid).any()
        and np.isfinite(grid(evaluate_whole(call, refine=False)[0])).all()
    ):
        return _UNDEFINED
    if constant.exact is None and not constant.grid.all() and steep_parts(call):
        from ldqbd_cli.expr.underflow import lifted

        # An underflow beyond the reach of exact arithmetic must not pass for 0 either.
        data = np.where(constant.grid == 0, lifted(constant.grid, call), constant.grid)
        if (data != constant.grid).any():
            constant = Constant(Matrix(data) if isinstance(constant.value, Matrix) else data.item())
    return constant if np.isfinite(constant.grid).all() else call


def _is_lost(tree: Tree) -> bool:
    return isinstance(tree, Constant) and tree.lost


def _despite_lost(call: Call, constant: Constant) -> Tree:
    """The ``constant`` value of a call, unless that rests on lost digits. Then it is 0 / 0."""

    def flushed(tree: Tree) -> Tree:
        if not (isinstance(tree, Constant) and _is_lost(tree)):
            return tree
        data = np.where(np.abs(tree.grid) == SMALLEST, 0.0, tree.grid)
        return Constant(Matrix(data) if isinstance(tree.value, Matrix) else 0.0)

    without = compute(Call(call.function, tuple(map(flushed, call.arguments))))
    with np.errstate(invalid="ignore"):
        gap = constant.grid - without.grid
    alike = sum(map(_is_lost, call.arguments)) > 1 and not gap.any()  # they only seem equal
    if not (np.abs(gap) < NORMAL).all() or (alike and FUNCTIONS[call.function].doubt):
        return _UNDEFINED
    data = np.where(without.grid == 0, SMALLEST * np.sign(gap), without.grid)
    if not gap.any():
        if call.function in ("+", "-", "exp", "^") and abs(literal(without)) > 0:
            top, bottom, slack = without.rational.item()  # it lacks a term
            return number_constant(top, bottom, max(slack, 1 / FAR_DIGITS))
        return without
    return Constant(Matrix(data) if isinstance(without.value, Matrix) else data.item())


def compute(call: Tree) -> Constant:
    """The value of a call that reads no names. It may be infinite or undefined."""
    if isinstance(call, Call) and (found := _arithmetic(call)):
        return found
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
            return _constant(_row_sums(call.arguments[0]), rounded, rounded.grid)
        exact = precise(call, no_names)
        if function.doubt and any(isinstance(a, Constant) and a.faint for a in call.arguments):
            stand_in = np.where(np.isinf(rounded.grid), rounded.grid, np.nan)
            return _constant(exact, rounded, stand_in)  # floating point knows even less
        return _constant(exact, rounded, rounded.grid)
    if isinstance(value, Matrix):
        return rounded
    return number_constant(*Rationals.of(grid(value), ROUGH).item())


def _arithmetic(call: Call) -> Constant | None:
    """The result of +, -, * or / on two exact numbers. This shortcut serves most constants."""
    if call.function not in ("+", "-", "*", "/"):
        return None
    numbers = [x for x in call.arguments if isinstance(x, Constant) and math.isfinite(literal(x))]
    if len(numbers) != 2:
        return None
    (a, b, first), (c, d, second) = (number.rational.item() for number in numbers)
    top = {"+": a * d + c * b, "-": a * d - c * b, "*": a * c, "/": a * d}[call.function]
    bottom = b * (c if call.function == "/" else d)
    if first or second or not bottom or max(top.bit_length(), bottom.bit_length()) > MAX_BITS:
        return None
    return number_constant(top if bottom > 0 else -top, abs(bottom))


def calculate(text: str, **given: Constant | float) -> Constant:
    """The value of a formula of the expression language, as a matrix. The sizes must fit."""
    named = {n: x if isinstance(x, Constant) else Constant(float(x)) for n, x in given.items()}
    if any(constant.grid.size > _KEPT_ENTRIES for constant in named.values()):
        return _calculate(text, named)
    key = repr((text, [(n, x.grid.tolist(), x.exact) for n, x in named.items()]))
    if (found := _results.get(key)) is None:
        if len(_results) >= _KEPT_RESULTS:
            _results.clear()
        found = _results[key] = _calculate(text, named)
    return found


def _calculate(text: str, given: Mapping[str, Constant]) -> Constant:
    def bound(tree: Tree, finish: Callable[[Call], Tree]) -> Tree:
        if isinstance(tree, Call):
            return finish(Call(tree.function, tuple(bound(a, finish) for a in tree.arguments)))
        return given[tree.name] if isinstance(tree, Name) else tree

    with suppress(OutOfReachError), np.errstate(all="ignore"):
        exact = precise(bound(_parsed(text), lambda call: call), no_names)
        if exact.known.all():
            return _matrix(_settled(exact))
    stepwise = bound(_parsed(text), compute)
    assert isinstance(stepwise, Constant)
    return stepwise.moved(np.asarray)


@functools.cache
def _parsed(text: str) -> Tree:
    return parse_formula(text, Place("a formula of the program")).tree


def _constant(exact: Rationals, rounded: Constant, stand_in: Floats) -> Constant:
    """The Constant, shaped like ``rounded``, of an exact value or else of its ``stand_in``."""
    if not (known := exact.known).all():
        exact = rational_rules.select(known, exact, Rationals.of(stand_in, ROUGH))
    exact = _settled(exact)
    return _matrix(exact) if isinstance(rounded.value, Matrix) else number_constant(*exact.item())


def _settled(exact: Rationals) -> Rationals:
    """The numbers, with those that are not exact cut to the digits that are kept."""

    def cut(top: int, bottom: int, slack: float) -> Entry:
        if not (top and bottom and slack):
            return top, bottom, slack
        finer = max(round(1 / slack - 1 / FINE), 0)
        return *to_digits(top, bottom, _KEPT_DIGITS + finer)[:2], slack

    if not exact.slack.any():
        return exact
    rule: Any = np.frompyfunc(cut, 3, 3)
    top, bottom, slack = rule(exact.top, exact.bottom, exact.slack)
    return Rationals(top, bottom, slack.astype(np.float64))


def _matrix(exact: Rationals) -> Constant:
    """The Constant of a matrix. All its entries share the largest slack."""
    common = np.maximum(np.gcd(exact.top, exact.bottom), 1)
    top, bottom, doubles = exact.top // common, exact.bottom // common, Matrix(exact.rounded())
    if (bottom == 1).all() and all_whole(doubles.data):
        return Constant(doubles)
    return ExactConstant(doubles, Rationals(top, bottom, np.full(top.shape, exact.slack.max())))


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
