"""Expressions in extended range, for values that leave the range of doubles on their way."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ldqbd_cli.chain import NORMAL, SMALLEST, Flags, Floats
from ldqbd_cli.expr.evaluate import Lookup, evaluate, no_names
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.matrices import EvaluationError, grid
from ldqbd_cli.expr.syntax import Call, ExactConstant, Matrix, Name, Tree, steep_parts
from ldqbd_cli.extended import Extended

_ORDINARY = 1e-70
"""Four numbers between this and its reciprocal can be multiplied."""
_EDGE = 1021
"""The largest power of 2, up or down, at which doubles have all their digits."""


def _power(base: Extended, exponent: Extended) -> Extended:
    b, plain = exponent.doubles(), base.doubles()
    sign, direct = np.sign(base.mantissa) ** b, plain**b
    far = Extended.two_to_the(b * base.size().log2()).times(sign)
    exact = (np.abs(direct) > NORMAL) & np.isfinite(direct) & (abs(base.power) < _EDGE)
    return Extended.of(direct).where(exact | (base.mantissa == 0), far)


def _exp(x: Extended) -> Extended:
    plain = x.doubles()
    far = Extended.two_to_the(plain / math.log(2))
    return Extended.of(np.exp(plain)).where(np.abs(plain) < 700, far)


def _extreme(sign: int) -> Callable[..., Extended]:
    def pick(a: Extended, b: Extended) -> Extended:
        return a.where((sign * a.minus(b).mantissa > 0) | np.isnan(a.mantissa), b)

    return lambda *values: functools.reduce(pick, values)


_RULES: dict[str, Callable[..., Extended]] = {
    "+": Extended.plus,
    "-": Extended.minus,
    "(-)": lambda a: Extended(-a.mantissa, a.power),
    "*": Extended.times,
    ".*": Extended.times,
    "/": Extended.over,
    "./": Extended.over,
    "^": _power,
    "exp": _exp,
    "log": lambda a: Extended.of(a.log2() * math.log(2)),
    "sqrt": lambda a: Extended.of(np.sqrt(a.mantissa * (1 + a.power % 2)), a.power // 2),
    "abs": Extended.size,
    "min": _extreme(-1),
    "max": _extreme(1),
    "if": lambda test, a, b: a.where(test.mantissa != 0, b).times(test.mantissa * 0 + 1),
}


class ExtendedEvaluation:
    """The evaluation of expressions for a batch, with values in the shape that ``grid`` gives.

    Functions without a rule here work on doubles from ``lookup``. The others take a name from
    ``given`` if it is there. With ``flush``, a double too small to have all its digits counts as 0.
    """

    def __init__(
        self, lookup: Lookup, given: Mapping[str, Extended] | None = None, flush: bool = False
    ) -> None:
        self._lookup, self._given, self._flush = lookup, given or {}, flush
        self.beyond: Flags = np.zeros((), dtype=np.bool_)
        """The entries for which some value on the way was outside the range of doubles."""

    def value(self, tree: Tree) -> Extended:
        """The value of an expression that ``evaluate`` has accepted."""
        with np.errstate(all="ignore"):
            found = self._value(tree)
        self.beyond = self.beyond | (abs(found.power) > _EDGE)
        return found

    def _value(self, tree: Tree) -> Extended:
        if isinstance(tree, Name) and tree.name in self._given:
            return self._given[tree.name]
        if isinstance(tree, ExactConstant) and tree.extreme and not isinstance(tree.value, Matrix):
            top, bottom, _ = tree.meant.item()
            power = top.bit_length() - bottom.bit_length()
            scaled = (top << max(-power, 0)) / (bottom << max(power, 0))
            return Extended.of(np.full((1, 1), scaled), power)
        if not isinstance(tree, Call) or tree.foreign:
            return self._leaf(grid(evaluate(tree, self._lookup)))
        arguments = tree.arguments
        if tree.function == "if":  # the branch not taken may have sizes that make no sense
            test = self.value(arguments[0]).mantissa
            for branch, taken in ((1, np.abs(test) > 0), (2, test == 0)):
                if taken.all():
                    return self.value(arguments[branch])
        if tree.function in _RULES:
            return _RULES[tree.function](*map(self.value, arguments))
        if not isinstance(FUNCTIONS[tree.function], MatrixFunction):
            return self._leaf(grid(evaluate(tree, self._lookup)))
        parts: dict[str, Any] = {}
        for k, argument in enumerate(arguments):
            plain = evaluate(argument, self._lookup)
            data = lifted(grid(plain), argument, self._lookup)
            parts[str(k)] = Matrix(data) if isinstance(plain, Matrix) else data[..., 0, 0]
        whole = evaluate(Call(tree.function, tuple(map(Name, parts))), parts.__getitem__)
        self.beyond = self.beyond | (grid(whole) != grid(evaluate(tree, self._lookup)))
        return self._leaf(grid(whole))

    def _leaf(self, values: Floats) -> Extended:
        return Extended.of(np.where(self._flush & (np.abs(values) < NORMAL), 0, values))


def _unknown(values: Floats) -> Floats:
    """NaN for each finite value. One that overflows stays as it is."""
    return np.where(np.isinf(values), values, np.nan)


def lifted(values: Floats, tree: Tree, lookup: Lookup = no_names) -> Floats:
    """The ``grid`` of an expression's values, mended where a number on the way has underflowed.

    A value that is itself too small becomes at least the smallest double, and so is never 0. One
    that rests on the lost digits of such a value becomes NaN.
    """
    with np.errstate(all="ignore"):
        evaluation = ExtendedEvaluation(lookup)
        try:
            sizes = [np.abs(grid(evaluate(part, lookup))) for part in steep_parts(tree)]
            if all(((size > _ORDINARY) & (size < 1 / _ORDINARY)).all() for size in sizes):
                return values
            exact = evaluation.value(tree)
        except EvaluationError:  # the sizes of its matrices vary within the batch
            return values
        if not (chosen := evaluation.beyond & np.isfinite(values)).any():
            return values
        found, flushed = exact.doubles(), ExtendedEvaluation(lookup, flush=True).value(tree)
        found = np.where(np.abs(found - flushed.doubles()) <= NORMAL, found, _unknown(found))
        found = np.where(found == 0, SMALLEST * np.sign(exact.mantissa), found)
        return np.where(chosen, found, values)
