"""The drift of a weighted sum of the unbounded variables, which ignores the components' phases."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.moves import CompiledEvent
from ldqbd_cli.compiler.states.space import ENDLESS
from ldqbd_cli.expr.constants import fold
from ldqbd_cli.expr.intervals import Interval, enclose, interval, widen
from ldqbd_cli.expr.polynomial import shift
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree, literal, names
from ldqbd_cli.stability.boxes import Drift

_FAR = 1e6
"""The value of a variable at which its effect on the others is read."""
_ROUNDING = 1e-13
"""More than the relative error of a coefficient, which is a short sum of products."""


def weighted_sums(chain: EventChain) -> Iterator[tuple[Drift, float]]:
    """The drifts of the plain sum and of one with weights, each with its largest weight.

    In a finite chain the sum is over the variables of the level map.
    """
    ranges, level = chain.space.ranges, chain.space.level
    summed = list(ranges.unbounded or sorted(level.names))
    if not summed or any(ends.low < -ENDLESS for ends in ranges.hull.values()):
        return
    axes = {
        name: (float(low), math.inf if name in ranges.unbounded else float(high))
        for name, (low, high) in ranges.hull.items()
    }
    events = [e for e in chain.rules if e.update.keys() & set(summed)]
    rates = [_rate(chain, event) for event in events]
    steps = [
        [_step(e.update[n].tree, n) if n in e.update else Constant(0.0) for n in summed]
        for e in events
    ]
    phases = {n: interval(0, np.inf) for e in chain.expressions() for n in e.names - axes.keys()}
    hull = phases | ranges.hull
    for weights in _weights(rates, steps, summed, hull) if events else ():
        terms = [
            term
            for rate, moves in zip(rates, steps, strict=True)
            for term in _terms(*rate, moves, weights)
        ]
        yield Drift(terms, axes, level.tree, phases, ranges.conditions), float(weights.max())


def _rate(chain: EventChain, event: CompiledEvent) -> tuple[Tree, Interval]:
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
