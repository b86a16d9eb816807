"""The drift of a weighted sum of the unbounded variables, which ignores the components' phases."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.moves import CompiledEvent
from ldqbd_cli.compiler.states.half_lines import is_signed, unlimited
from ldqbd_cli.expr.constants import fold
from ldqbd_cli.expr.interval_rules import negate
from ldqbd_cli.expr.intervals import Interval, enclose, interval, widen
from ldqbd_cli.expr.polynomial import shift
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree, literal, names, replaced
from ldqbd_cli.stability.boxes import Drift

_FAR = 1e6
"""The value of a variable at which its effect on the others is read."""
_MAX_SIGNED = 4
"""Each signed variable doubles the parts of a proof."""
_ROUNDING = 1e-13
"""More than the relative error of a coefficient, which is a short sum of products."""


class SumDrift(NamedTuple):
    """The drift of a sum, in parts for each side of 0 on which its signed variables can be."""

    parts: Sequence[Drift]

    def holds_above(self, content: float, margin: float = 0.0) -> int | None:
        """The same as ``Drift.holds_above``, for all parts."""
        for part in self.parts:
            if (floor := part.holds_above(content, margin)) is None:
                return None
            content = floor
        return math.floor(content)


def weighted_sums(chain: EventChain) -> Iterator[tuple[SumDrift, float]]:
    """The drifts of the plain sum and of one with weights, each with its largest weight.

    A signed variable counts by its distance from 0. In a finite chain the sum is over the variables
    of the level map.
    """
    ranges = chain.space.ranges
    summed = list(ranges.unbounded or sorted(chain.space.level.names))
    events = [e for e in chain.rules if e.update.keys() & set(summed)]
    if not events or len(ranges.signed) > _MAX_SIGNED:
        return
    orthants = [_Orthant(chain, events, summed, box) for box in ranges.orthants()]
    first = orthants[0]
    for weights in _weights(first.rates, first.steps, summed, first.phases | first.hull):
        yield SumDrift([orthant.drift(weights) for orthant in orthants]), float(weights.max())


class _Orthant:
    """The events in a box, in which the name of a signed variable stands for its size."""

    def __init__(
        self,
        chain: EventChain,
        events: Sequence[CompiledEvent],
        summed: Sequence[str],
        box: Mapping[str, Interval],
    ) -> None:
        self._space, self._summed = chain.space, summed
        below = [name for name in chain.space.ranges.signed if is_signed(box[name])]
        self._flips: dict[Tree, Tree] = {Name(n): fold("(-)", Name(n, whole=True)) for n in below}
        self.hull = {n: negate(ends) if n in below else ends for n, ends in box.items()}
        self.phases = {
            n: interval(0, np.inf) for e in chain.expressions() for n in e.names - box.keys()
        }
        rates = (event_rate(chain, event) for event in events)
        self.rates = [(self._mirrored(tree), flow) for tree, flow in rates]

        def step(event: CompiledEvent, name: str) -> Tree:
            if name not in event.update:
                return Constant(0.0)
            tree = self._mirrored(_step(event.update[name].tree, name))
            return fold("(-)", tree) if name in below else tree

        self.steps = [[step(event, name) for name in summed] for event in events]

    def _mirrored(self, tree: Tree) -> Tree:
        return replaced(tree, self._flips) if self._flips else tree

    def drift(self, weights: Floats) -> Drift:
        """The drift of the sum with these weights."""
        ranges, terms = self._space.ranges, list[tuple[Tree, Interval]]()
        for (rate, flow), steps in zip(self.rates, self.steps, strict=True):
            terms += _terms(rate, flow, steps, weights)
            for name, step, weight in zip(self._summed, steps, weights, strict=True):
                if name in ranges.signed and literal(step) != 0:
                    # A step across 0 ends at the size -after, which is 2 * -after more than after.
                    after = Call("+", (Name(name, whole=True), step))
                    over = Call("if", (Call("<", (after, Constant(0.0))), after, Constant(0.0)))
                    factor = interval(-2 * weight * flow.high, -2 * weight * flow.low)
                    terms.append((Call("*", (rate, over)), widen(factor, _ROUNDING)))
        ends = {name: unlimited(ends) for name, ends in self.hull.items()}
        axes = {name: (float(low), float(high)) for name, (low, high) in ends.items()}
        level, *conditions = map(self._mirrored, (self._space.level.tree, *ranges.conditions))
        return Drift(terms, axes, level, self.phases, conditions)


def event_rate(chain: EventChain, event: CompiledEvent) -> tuple[Tree, Interval]:
    """An event's rate: an expression, times the range of its trigger's rate over the phases."""
    tree, flow = event.weight.tree, interval(1, 1)
    if event.component is not None:
        part = chain.parts[event.component]
        for factor in filter(None, (part.active, part.speed)):
            tree = fold("*", tree, factor.tree)
        flows = np.sum([part.copies.process.firing[mark].sum(1) for mark in event.marks], axis=0)
        flow = interval(flows.min(), flows.max())
    return fold("if", event.when.tree, tree, Constant(0.0)) if event.when else tree, flow


def _step(update: Tree, name: str) -> Tree:
    """The update less its variable, in a form in which that has cancelled if it can."""
    if (whole := shift(update, name)) is not None:
        return Constant(float(whole))
    if isinstance(update, Call) and not update.foreign:
        function, (first, *others) = update.function, update.arguments
        if function in ("+", "-") and name in names(first):
            return fold(function, _step(first, name), *others)
        if function in ("min", "max"):
            return fold(function, *(_step(argument, name) for argument in update.arguments))
        if function == "if":
            return fold("if", first, *(_step(branch, name) for branch in others))
    return Call("-", (update, Name(name, whole=True)))


def _terms(
    rate: Tree, flow: Interval, steps: Sequence[Tree], weights: Floats
) -> Iterator[tuple[Tree, Interval]]:
    """One event's part of the drift. Its constant steps make one term, so that they cancel."""
    sizes = np.array([literal(step) for step in steps])
    for step, weight, size in zip(steps, weights, sizes, strict=True):
        if math.isnan(size):
            yield Call("*", (rate, step)), widen(interval(*(weight * f for f in flow)), _ROUNDING)
    ends = [math.fsum(np.nan_to_num(sizes) * weights) * end for end in flow]
    yield rate, widen(interval(min(ends), max(ends)), _ROUNDING)


def _weights(
    rates: Sequence[tuple[Tree, Interval]],
    steps: Sequence[Sequence[Tree]],
    summed: Sequence[str],
    hull: dict[str, Interval],
) -> Iterator[Floats]:
    """Ones, and then the w with w A = -1, where column i of A is the mean change far along axis i.

    They are whole numbers, so that sums of steps are exact.
    """
    count = len(summed)
    yield np.ones(count)
    points = {n: hull[n].low + _FAR * np.eye(count)[k] for k, n in enumerate(summed)}
    box, change = hull | {n: Interval(x, x) for n, x in points.items()}, np.zeros((count, count))
    with np.errstate(all="ignore"):
        for (rate, flow), moves in zip(rates, steps, strict=True):
            most = enclose(rate, box).high * flow.high
            for row, step in zip(change, moves, strict=True):
                row += most * enclose(step, box).high
        change /= np.abs(np.diag(change))
        if count > 1 and np.isfinite(change).all() and np.linalg.det(change):
            weights = np.linalg.solve(change.T, -np.ones(count))
            if weights.min() > 0:
                yield np.rint(np.minimum(weights / weights.min(), 1e6) * 2**20)
