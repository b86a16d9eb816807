"""Expressions in extended range, for values that leave the range of doubles on their way."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ldqbd_cli.chain import NORMAL, SMALLEST, Flags, Floats
from ldqbd_cli.expr.evaluate import Lookup, evaluate, no_names, recomputed
from ldqbd_cli.expr.float_rules import MAX_LOSS, NOISE, near
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.matrices import EvaluationError, grid
from ldqbd_cli.expr.rationals import FAINT, Rationals
from ldqbd_cli.expr.syntax import (
    Call,
    Constant,
    ExactConstant,
    Matrix,
    Name,
    Tree,
    names,
    steep_parts,
    walk,
)
from ldqbd_cli.expr.tokens import COMPARISONS
from ldqbd_cli.extended import Extended

_ORDINARY = 1e-70
"""Four numbers between this and its reciprocal can be multiplied."""
_EDGE = 1021
"""The largest power of 2, up or down, at which doubles have all their digits."""
CLIPPED = 2**49
"""From about this power of 2 on, up or down, Extended no longer tells sizes apart."""
_TIED, _DRIFT = 1e-9, 1e-15
"""Numbers may be tied within the first share, plus the second times their power of 2."""
_LONG = 2.0**39
"""An exponent from which the rounding of a base near 1 spoils the power."""
_ONE = Extended.of(np.ones(()))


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


def _split(top: int, bottom: int) -> tuple[float, int]:
    """A quotient as a double and a power of 2. The double is NaN unless the quotient is finite."""
    if not bottom:
        return math.nan, 0
    power = top.bit_length() - bottom.bit_length()
    return (top << max(-power, 0)) / (bottom << max(power, 0)), power


def _tied(gap: Extended, size: Extended) -> Flags:
    """Where rounding may explain a difference between numbers of some size."""
    return np.asarray(np.abs(gap.over(size).doubles()) < _TIED + _DRIFT * abs(size.power))


def _members(entries: Flags) -> Flags:
    return np.asarray(np.atleast_2d(entries).any((-2, -1), keepdims=True))


def _nonzero(x: Extended) -> Floats:
    """The nearest doubles, of which none is 0 unless the number is."""
    return np.where((plain := x.doubles()) == 0, SMALLEST * np.sign(x.mantissa), plain)


class ExtendedEvaluation:
    """The evaluation of expressions for a batch, with values in the shape that ``grid`` gives.

    Functions without a rule here work on doubles from ``lookup``. The others take a name from
    ``given`` if it is there. With ``flush``, a double too small to have all its digits counts as 0.
    In an expression of the state, what cancels or is nearly tied is computed again exactly. A
    decision that this leaves open is NaN.
    """

    def __init__(
        self, lookup: Lookup, given: Mapping[str, Extended] | None = None, flush: bool = False
    ) -> None:
        self._lookup, self._given, self._flush = lookup, given or {}, flush
        self.beyond: Flags = np.zeros((), dtype=np.bool_)
        """The entries for which some value on the way was outside the range of doubles."""
        self.spoilt: Flags = np.zeros((1, 1), dtype=np.bool_)
        """The members for which some value on the way has not even the right size."""
        self._vague = self.spoilt
        """Those for which one was a double too small to have all its digits."""

    def value(self, tree: Tree) -> Extended:
        """The value of an expression that ``evaluate`` has accepted."""
        with np.errstate(all="ignore"):
            found = self._value(tree)
        self.beyond = self.beyond | (abs(found.power) > _EDGE)
        self.spoilt = self.spoilt | _members(found.power > CLIPPED)
        return found

    def _value(self, tree: Tree) -> Extended:
        if isinstance(tree, Name) and tree.name in self._given:
            return self._given[tree.name]
        if isinstance(tree, ExactConstant) and tree.extreme and not isinstance(tree.value, Matrix):
            scaled, power = _split(*tree.meant.item()[:2])
            return Extended.of(np.full((1, 1), scaled), power)
        if not isinstance(tree, Call) or tree.foreign:
            return self._leaf(grid(evaluate(tree, self._lookup)))
        arguments = tree.arguments
        if tree.function == "if":  # the branch not taken may have sizes that make no sense
            test = self.value(arguments[0]).mantissa
            for branch, taken in ((1, np.abs(test) > 0), (2, test == 0)):
                if taken.all():
                    return self.value(arguments[branch])
        of_state = all(part.whole for part in walk(tree) if isinstance(part, Name))
        delicate = of_state and bool(steep_parts(tree) or names(tree) & self._given.keys())
        if tree.function in _RULES:
            values = [self.value(argument) for argument in arguments]
            found = _RULES[tree.function](*values)
            return self._with_digits(tree, found, values[0], values[-1]) if delicate else found
        if not isinstance(FUNCTIONS[tree.function], MatrixFunction):
            if delicate:
                return self._decided(tree, [self.value(argument) for argument in arguments])
            return self._leaf(grid(evaluate(tree, self._lookup)))
        parts: dict[str, Any] = {}
        for k, argument in enumerate(arguments):
            plain = evaluate(argument, self._lookup)
            data = lifted(grid(plain), argument, self._lookup)
            parts[str(k)] = Matrix(data) if isinstance(plain, Matrix) else data[..., 0, 0]
        whole = evaluate(Call(tree.function, tuple(map(Name, parts))), parts.__getitem__)
        self.beyond = self.beyond | (grid(whole) != grid(evaluate(tree, self._lookup)))
        return self._leaf(grid(whole))

    def _with_digits(self, call: Call, found: Extended, a: Extended, b: Extended) -> Extended:
        """The value ``found`` for a call from its first and last argument, mended if it cancels."""
        if call.function == "^":
            long = (np.abs(b.doubles()) > _LONG) & near(a.doubles(), np.ones(()))
            return self.exact(call, long).where(long, found)
        if call.function not in ("+", "-", "log"):
            return found
        size = _ONE if call.function == "log" else b.size()
        cancelled = MAX_LOSS * np.abs(found.over(size).doubles()) < 1
        exact = self.exact(call, cancelled)
        lost = np.isnan(exact.mantissa) & cancelled & _tied(found, size)
        self.spoilt = self.spoilt | _members(lost)
        least = size.times(Extended.two_to_the(np.array(-math.log2(10) / FAINT)))
        stand_in = found.where(found.mantissa != 0, least).times(np.array(1.0 - self._flush))
        return stand_in.where(lost, found.where(np.isnan(exact.mantissa), exact))

    def _decided(self, call: Call, values: list[Extended]) -> Extended:
        """The value of a condition, or of a function that rounds, from those of its arguments."""
        function, doubles = FUNCTIONS[call.function], [_nonzero(value) for value in values]
        tiny = functools.reduce(np.maximum, map(np.abs, doubles)) < NORMAL
        doubts = tiny & (self._vague | self.spoilt)
        if call.function in COMPARISONS:
            gap, size = values[0].minus(values[1]), _RULES["min"](*map(Extended.size, values))
            found = function.value(np.sign(gap.mantissa), np.zeros(()))
            doubts = doubts | _tied(gap, size)
        else:
            found = function.value(*doubles)
            if function.doubt:
                doubts = doubts | function.doubt(found, *doubles)
            if function.periodic and len(values) == 2:  # the quotient of the doubles may be far off
                doubts = doubts | (np.maximum(*(abs(value.power) for value in values)) > _EDGE)
        return self.exact(call, doubts).where(doubts, Extended.of(found))

    def exact(self, tree: Tree, entries: Flags) -> Extended:
        """The exact values of some entries. All others are NaN, and so are those out of reach."""
        self.beyond = self.beyond | entries
        if not entries.any() or any(isinstance(x, Constant) and x.lost for x in walk(tree)):
            return Extended.of(np.full(entries.shape, np.nan))

        def side_by_side(exact: Rationals, _: Floats) -> Floats:
            parts: Any = np.frompyfunc(_split, 2, 2)(exact.top, exact.bottom)
            return np.asarray(np.concatenate(parts, -1), np.float64)

        blank, members = np.zeros(np.tile(entries, 2).shape), _members(entries)[..., 0, 0]
        found = recomputed(tree, self._lookup, blank, members, side_by_side)
        mantissas, powers = np.split(found, 2, -1)
        whole = np.nan_to_num(powers).astype(np.int64)
        return Extended.of(np.where(entries, mantissas, np.nan), whole)

    def _leaf(self, values: Floats) -> Extended:
        self._vague = self._vague | _members((values != 0) & (np.abs(values) < NORMAL))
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
        # Extended powers are off by a rounding for each bit of their exponent, so they yield.
        moved = chosen & (np.abs(found) >= NORMAL) & (np.abs(found / values - 1) > NOISE)
        better = evaluation.exact(tree, moved).doubles()
        return np.where(chosen, np.where(np.isnan(better), found, better), values)
