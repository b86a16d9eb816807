"""Turns the invariants of the initial state into narrower ranges, and a few constraints.

A sum becomes a limit on each of its variables in terms of the earlier ones, so that the states are
still listed directly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.events.moves import CompiledEvent
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.initial.invariants import Steps, Weights, barrier, value_sets
from ldqbd_cli.compiler.states.half_lines import ENDLESS
from ldqbd_cli.compiler.states.ranges import Ranges
from ldqbd_cli.expr.constants import fold
from ldqbd_cli.expr.syntax import Constant, Name, Tree

_HEAVIEST = 16
"""The greatest weight in a sum over unbounded variables. With it the terms stay below 2^53."""


def narrowed(
    declared: Ranges, events: Sequence[CompiledEvent], values: Mapping[str, Floats]
) -> Ranges:
    """Ranges within the ``declared`` ones that hold all that the initial ``values`` lead to."""
    start = {name: int(value[0]) for name, value in values.items()}
    sets, live = value_sets(declared.hull, events, start)
    limits = _Limits(declared, start)
    for name, own in sets.items():
        limits.keep_values(name, own)
    for name in (name for name in start if name not in sets):
        limits.keep_between(
            name, *(barrier(name, s, declared.hull, live, start[name]) for s in (-1, 1))
        )
    steps = Steps(limits.names, live, declared.hull)
    for weights in steps.conserved():
        limits.conserve(weights)
    for weights in steps.never_growing():
        limits.cap(weights, steps.keep(weights))
    for name, modulus in zip(limits.names, steps.moduli, strict=True):
        if modulus > 1 and name not in sets:
            limits.keep_residue(name, modulus)
    return limits.ranges()


def _number(value: float) -> Constant:
    return Constant(float(value))


def _variable(name: str) -> Name:
    return Name(name, whole=True)


class _Limits:
    """The further limits and constraints of some ranges, as far as they are gathered."""

    def __init__(self, declared: Ranges, start: Mapping[str, int]) -> None:
        self._declared, self._start = declared, start
        self.names = [axis.name for axis in declared.axes if not axis.labels]
        """The variables that sums are made of."""
        self._lows: dict[str, list[Tree]] = {name: [] for name in start}
        self._highs: dict[str, list[Tree]] = {name: [] for name in start}
        self._constraints: list[Tree] = []
        self._determined: set[str] = set()

    def keep_values(self, name: str, values: list[int]) -> None:
        """Leaves a variable only some ascending values."""
        low, high = self._declared.hull[name]
        least, most = values[0], values[-1]
        self.keep_between(name, least if least > low else None, most if most < high else None)
        gaps = sorted(set(range(least, most)).difference(values))
        self._constraints += [fold("!=", _variable(name), _number(gap)) for gap in gaps]

    def keep_between(self, name: str, low: int | None, high: int | None) -> None:
        """Gives a variable those further limits that are not None."""
        self._lows[name] += [] if low is None else [_number(low)]
        self._highs[name] += [] if high is None else [_number(high)]

    def keep_residue(self, name: str, modulus: int) -> None:
        """Leaves a variable the values that differ from its start by multiples of ``modulus``."""
        if name not in self._determined:
            residue = fold("%", _variable(name), _number(modulus))
            self._constraints.append(fold("==", residue, _number(self._start[name] % modulus)))

    def conserve(self, weights: Weights) -> None:
        """Makes the last variable of a sum that never changes follow from the others."""
        *earlier, (name, weight) = terms = self._terms(weights)
        if self._is_exact(terms):
            value = _solved(self._initially(terms), earlier, weight)
            self._lows[name].append(value)
            self._highs[name].append(value)
            self._determined.add(name)

    def cap(self, weights: Weights, conserved: bool) -> None:
        """Limits each variable of a sum that never grows, with the later ones at their lowest.

        If the sum is ``conserved``, the variables that follow from others need no such limit.
        """
        terms, hull = self._terms(weights), self._declared.hull
        most = self._initially(terms)
        if sum(weight * hull[name].high for name, weight in terms) <= most:
            return
        if any(hull[name].low <= -ENDLESS for name, _ in terms) or not self._is_exact(terms):
            return
        for at, (name, weight) in enumerate(terms):
            if not (conserved and name in self._determined):
                left = most - sum(w * int(hull[later].low) for later, w in terms[at + 1 :])
                self._highs[name].append(_solved(left, terms[:at], weight))

    def _terms(self, weights: Weights) -> list[tuple[str, int]]:
        return [(name, weight) for name, weight in zip(self.names, weights, strict=True) if weight]

    def _initially(self, terms: Sequence[tuple[str, int]]) -> int:
        return sum(weight * self._start[name] for name, weight in terms)

    def _is_exact(self, terms: Sequence[tuple[str, int]]) -> bool:
        """Whether doubles hold a sum's value, and its terms in the states that can have it."""
        signs = {weight > 0 for _, weight in terms}
        light = len(signs) == 1 or max(abs(weight) for _, weight in terms) <= _HEAVIEST
        return light and abs(self._initially(terms)) < ENDLESS

    def ranges(self) -> Ranges:
        """The declared ranges with all that has been gathered."""
        declared = self._declared
        axes = tuple(
            replace(
                axis,
                low=_tightest(axis.low, "max", self._lows[axis.name]),
                high=_tightest(axis.high, "min", self._highs[axis.name]),
            )
            for axis in declared.axes
        )
        if axes == declared.axes and not self._constraints:
            return declared
        what, place = "an invariant of 'initial'", axes[0].low.place
        further = (Expression(tree, what, what, place) for tree in self._constraints)
        ranges = Ranges(axes, [*declared.constraints, *further])
        ranges.declared = declared
        return ranges


def _solved(total: int, others: Sequence[tuple[str, int]], weight: int) -> Tree:
    """The x for which ``weight`` x and the ``others`` add up to ``total``."""
    sign = 1 if weight > 0 else -1
    rest: Tree = _number(sign * total)
    for name, own in others:
        term = fold("*", _number(abs(own)), _variable(name)) if abs(own) > 1 else _variable(name)
        rest = fold("-" if sign * own > 0 else "+", rest, term)
    return fold("/", rest, _number(abs(weight))) if abs(weight) > 1 else rest


def _tightest(limit: Expression, pick: str, further: Sequence[Tree]) -> Expression:
    """The ``max`` or ``min`` of a limit and further ones. A constant one is a whole number."""
    if not further:
        return limit
    endless = isinstance(limit.tree, Constant) and np.isinf(limit.tree.grid).all()
    trees = dict.fromkeys([*further, *[limit.tree] * (not endless)])
    tree = reduce(lambda one, other: fold(pick, one, other), trees)
    if isinstance(tree, Constant):
        tree = fold("ceil" if pick == "max" else "floor", tree)
    return replace(limit, tree=tree)
