"""Interval arithmetic on boxes that reach to infinity.

Plain intervals lose all there: n / (n + 1) comes out as 0 to infinity. So a value is held as a
range times powers of t = x + 1 - (the lowest x), one for each unbounded variable x. Then the
quotient is t^0 times a narrow range, and 2 n - 3 n is t^1 times a negative one.
"""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.expr import interval_rules as iv
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.intervals import Interval, enclose, interval, widen
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree, literal, names

_ROUNDING = 2e-15
"""More than the relative error of any one step here."""
_TINY = 1e-300
"""More than any number that underflows."""
_MAX_FACTORS = 12
"""The largest k for which binomial(n, k) is written out as a product."""


class Scaled(NamedTuple):
    """The numbers ``factor`` times t^``powers``, for a batch of boxes."""

    powers: tuple[Floats, ...]
    factor: Interval


class Scaling:
    """The arithmetic on a batch of boxes. ``lowest`` has the least value of each unbounded name."""

    def __init__(self, box: Mapping[str, Interval], lowest: Mapping[str, float]) -> None:
        self._box, self._lowest = box, lowest
        self._t = [Interval(*(end + (1 - low) for end in box[n])) for n, low in lowest.items()]
        self._flat = tuple(np.zeros(()) for _ in lowest)

    def combination(self, terms: Iterable[tuple[Tree, Interval]]) -> Interval:
        """The range of a sum of expressions, each times a coefficient.

        Terms that grow with the same variables are added first, so that they can cancel.
        """
        groups: dict[tuple[bool, ...], Scaled] = {}
        with np.errstate(all="ignore"):
            for tree, coefficient in terms:
                term = self._times(self._of(tree), Scaled(self._flat, coefficient))
                key = tuple(bool((power > 0).any()) for power in term.powers)
                groups[key] = self._add(groups[key], term) if key in groups else term
            parts = (Scaled(self._flat, self._plain(group)) for group in groups.values())
            return functools.reduce(self._add, parts, Scaled(self._flat, interval(0, 0))).factor

    def _of(self, tree: Tree) -> Scaled:
        if isinstance(tree, Name) and tree.name in self._lowest:
            at, shift = list(self._lowest).index(tree.name), self._lowest[tree.name] - 1
            ends = [np.where(t < np.inf, (t + shift) / t, 1.0) for t in self._t[at]]
            powers = tuple(np.array(float(name == tree.name)) for name in self._lowest)
            return Scaled(powers, widen(Interval(np.minimum(*ends), np.maximum(*ends)), _ROUNDING))
        if (
            not isinstance(tree, Call)
            or tree.foreign
            or names(tree).isdisjoint(self._lowest)
            or isinstance(FUNCTIONS[tree.function], MatrixFunction)
        ):
            return Scaled(self._flat, enclose(tree, self._box, outward=True))
        return self._call(tree)

    def _call(self, call: Call) -> Scaled:
        function, arguments, last = call.function, call.arguments, literal(call.arguments[-1])
        if function == "binomial" and last in range(1, _MAX_FACTORS + 1):
            return self._of(_written_out(arguments[0], int(last)))
        parts = [self._of(argument) for argument in arguments]
        a, b = parts[0], parts[-1]
        if function in ("+", "-"):
            return self._add(a, b if function == "+" else Scaled(b.powers, iv.negate(b.factor)))
        if function in ("*", ".*"):
            return self._times(a, b)
        if function in ("/", "./"):
            powers = tuple(p - q for p, q in zip(a.powers, b.powers, strict=True))
            return Scaled(powers, widen(iv.divide(a.factor, b.factor), _ROUNDING))
        if function in ("(-)", "abs"):
            return Scaled(a.powers, (iv.absolute if function == "abs" else iv.negate)(a.factor))
        if function == "sqrt" or (function == "^" and math.isfinite(last)):
            power = 0.5 if function == "sqrt" else last
            raised = widen(iv.power(a.factor, interval(power, power)), _ROUNDING)
            return Scaled(tuple(p * power for p in a.powers), raised)
        if function in ("min", "max"):
            pick = np.minimum if function == "min" else np.maximum
            powers, factors = self._aligned(parts, pick)
            ends = zip(*factors, strict=True)
            return Scaled(powers, Interval(*(functools.reduce(pick, end) for end in ends)))
        if function == "if":
            test = self._tightest(arguments[0], a)
            powers, factors = self._aligned(parts[1:], np.maximum)
            either = Scaled(powers, iv.hull(*factors))
            return _select(test.surely, parts[1], _select(test.maybe, either, b))
        ranges = {str(k): self._tightest(arguments[k], part) for k, part in enumerate(parts)}
        outer = Call(function, tuple(map(Name, ranges)))
        return Scaled(self._flat, enclose(outer, ranges, outward=True))

    def _tightest(self, tree: Tree, value: Scaled) -> Interval:
        """The range by both kinds of arithmetic. Only the plain one keeps whole numbers whole."""
        own, plain = self._plain(value), enclose(tree, self._box, outward=True)
        return Interval(np.maximum(own.low, plain.low), np.minimum(own.high, plain.high))

    def _plain(self, value: Scaled) -> Interval:
        return self._rescaled(value, self._flat)

    def _rescaled(self, value: Scaled, powers: tuple[Floats, ...]) -> Interval:
        """The factor that the value has with other powers."""
        factor = value.factor
        for t, own, wanted in zip(self._t, value.powers, powers, strict=True):
            if (gap := own - wanted).any():
                a, b = t.low**gap, t.high**gap
                # An end that has underflowed stands for a number above 0.
                scale = Interval(np.minimum(a, b), np.maximum(np.maximum(a, b), _TINY))
                factor = widen(iv.multiply(factor, scale), _ROUNDING)
        return factor

    def _aligned(
        self, parts: list[Scaled], pick: np.ufunc
    ) -> tuple[tuple[Floats, ...], list[Interval]]:
        """The least or the greatest powers of the parts that are not 0, and their factors then."""
        powers = []
        for axis in range(len(self._t)):
            own = [np.where(part.factor.maybe, part.powers[axis], np.nan) for part in parts]
            known = functools.reduce(np.fmin if pick is np.minimum else np.fmax, own)
            powers.append(np.where(np.isnan(known), 0.0, known))
        return tuple(powers), [self._rescaled(part, tuple(powers)) for part in parts]

    def _add(self, a: Scaled, b: Scaled) -> Scaled:
        powers, (x, y) = self._aligned([a, b], np.maximum)
        return Scaled(powers, widen(interval(x.low + y.low, x.high + y.high), _ROUNDING))

    def _times(self, a: Scaled, b: Scaled) -> Scaled:
        powers = tuple(p + q for p, q in zip(a.powers, b.powers, strict=True))
        return Scaled(powers, widen(iv.multiply(a.factor, b.factor), _ROUNDING))


def _select(where: Flags, a: Scaled, b: Scaled) -> Scaled:
    powers = tuple(np.where(where, p, q) for p, q in zip(a.powers, b.powers, strict=True))
    return Scaled(powers, iv.select(where, a.factor, b.factor))


def _written_out(n: Tree, k: int) -> Tree:
    """The coefficient binomial(n, k) as a product, which is 0 below n = k."""
    product: Tree = Constant(1 / math.factorial(k))
    for i in range(k):
        product = Call("*", (product, Call("-", (n, Constant(float(i))))))
    return Call("if", (Call(">=", (n, Constant(float(k)))), product, Constant(0.0)))
