"""The long-run distribution from a start: that of each closed class, times its chance.

The chances follow from the mean times in the transient states. Nothing is subtracted, and every
number has an exponent of its own, so a chance of 1e-400 has as many digits as one of 0.4.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import NORMAL, SMALLEST, Chain, Floats, Ints, total
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.extended import Extended
from ldqbd_cli.solvers.interface import Expectations, Top, Weights
from ldqbd_cli.solvers.levelwise.levels import OPERATION
from ldqbd_cli.solvers.linalg.extended import from_pairs, to_pairs
from ldqbd_cli.solvers.reducible.classes import OUT, Classes
from ldqbd_cli.solvers.reducible.part import Part, Subgraph
from ldqbd_cli.solvers.sparse.krylov import UNRESOLVED

_SMALL = 64
"""Classes of up to so many states are eliminated all at once, for there may be thousands."""
_QUICK = 0.3
"""The seconds of an elimination in extended range from which a sweep on BLAS is quicker."""
_HARMLESS = 1e-13
"""A chance that may be in doubt because of rates that underflow."""
_ROUNDING, _LONG_PATH = 1.1e-16, 10_000
"""A chance is a product along paths, so it is off by a rounding for each of their steps. Longer
paths than this are those of a walk without a drift, whose errors cancel."""
_SAFE = 1e-250
"""A mean of this share of the largest reward has lost no digit to terms that underflow."""
_SCALED = -600
"""A value below 2 to this power gets a unit of its own, well before its error underflows."""


class Solved(NamedTuple):
    """The weights of a Part, with what an iteration has left in the mean of each reward."""

    weights: Weights
    errors: Floats | float = 0.0


class Mixture:
    """The long-run distribution of a chain's rows, given that the start leads to a closed class.

    ``solve`` gives the weights of a large Part, and may iterate only if it is allowed to. A class
    that the rows cut off restarts in its first state, or has those moves dropped, as ``top`` says.
    """

    def __init__(
        self,
        chain: Chain,
        classes: Classes,
        solve: Callable[[Part, bool], Solved],
        top: Top = "cut",
        memory: float = 8e9,
    ) -> None:
        self._chain, self.classes, self._solve = chain, classes, solve
        self._top, self._memory = top, memory
        self.roots = classes.roots(classes.reached)
        """The first state of each closed class that is reached."""
        self._states = np.flatnonzero(classes.recurrent & classes.reached)
        count, number = len(self.roots), np.zeros(classes.rows.size, dtype=np.int64)
        number[classes.member[self.roots]] = np.arange(count)
        self._class = np.full(classes.rows.size + 1, count)
        """The number of each state's class. OUT and the other states come after the last."""
        self._class[self._states] = number[classes.member[self._states]]
        self.escapes = classes.leaves(classes.transient)
        """Whether the chain may leave the rows before it is in a closed class."""
        self._blur, self._error, self._errors = 0.0, 0.0, np.zeros(len(classes.rows.rewards))
        self._drift = 0.0
        """The relative error of the chances."""
        ends = self._ends() if count and (count > 1 or self.escapes) else None
        self.chances, self.escape = Extended.of(np.ones(count)), float(not count)
        """The chance of each class, given that there is no escape, and that of an escape."""
        if ends is not None:
            self.chances = ends.at(slice(count)).over(ends.at(slice(count)).sum())
            self.escape = float(ends.at(count).over(ends.sum()).doubles())

    def _ends(self) -> Extended:
        """The chance of ending up in each class, and then that of an escape."""
        classes, count = self.classes, len(self.roots)
        graph, times = self._transient_times()
        place = np.zeros(classes.rows.size, dtype=np.int64)
        place[graph.states] = np.arange(len(graph.states))
        own = classes.transient[classes.source]
        final = own & ((classes.target == OUT) | classes.recurrent[classes.target])
        flows = times.at(place[classes.source[final]]).times(classes.rate[final])
        faint = classes.source[own & (classes.rate < NORMAL)]
        doubt = float(times.at(place[faint]).sum().times(np.full(1, NORMAL)).doubles()[0])
        if doubt > _HARMLESS:
            raise NotConvergedError(
                "the chances of absorption depend on rates that underflow, such as one out of "
                f"({self._chain.label(*classes.rows.locate(int(faint[0])))})",
                remedy="Floating point ends near 1e-308. Choose a longer unit of time.",
            )
        self._blur += doubt
        steps = np.count_nonzero(
            np.bincount(classes.rows.levels()[graph.states] - classes.rows.first)
        )
        self._drift = _ROUNDING * min(2 * int(steps), _LONG_PATH)
        at_once = total(self._class[self._states], classes.start[self._states], count + 1)
        return _sums(flows, self._class[classes.target[final]], count + 1).plus(
            Extended.of(at_once)
        )

    def _transient_times(self) -> tuple[Subgraph, Extended]:
        """The transient states, and the mean time in each."""
        classes, states = self.classes, np.flatnonzero(self.classes.transient)
        graph = Subgraph.of(classes, states, classes.start[states])
        if not len(states):
            return graph, Extended.of(np.zeros(0))
        # SciPy numbers a class after those that it leads to. So this order makes little fill.
        onward = states[np.argsort(-classes.member[states], kind="stable")]
        graphs = graph, Subgraph.of(classes, onward, classes.start[onward])
        work, best = min(((_operations(g), g) for g in graphs), key=lambda pair: pair[0])
        if work * OPERATION <= _QUICK or work <= _SMALL * len(best.rate):
            return best, best.occupation(self._memory)
        entry = graph.entry / graph.entry.sum()
        part = Part(self._chain, classes.rows, replace(graph, entry=entry))
        weights = self._solve(part, False).weights
        x = _extended(weights)
        cycles = x.times(graph.leak).sum()
        if not cycles.mantissa or weights.underflows:  # the rare ways out have lost their digits
            return best, best.occupation(self._memory)
        return graph, x.over(cycles).times(graph.entry.sum(keepdims=True))

    @cached_property
    def _shares(self) -> Extended:
        """The probability of each state of a closed class, given that class."""
        classes, count, own = self.classes, len(self.roots), self._class[self._states]
        sizes = np.bincount(own, minlength=count + 1)
        alone = sizes > _SMALL
        alone[self._class[classes.source[classes.rate < NORMAL]]] = True
        mantissa, power = Extended.of(np.ones(classes.rows.size))
        if len(small := self._states[~alone[own] & (sizes[own] > 1)]):
            small = small[self._class[small].argsort(kind="stable")]
            mantissa[small], power[small] = self._small_weights(small)
        for number in np.flatnonzero(alone[:count]).tolist():
            states = self._states[own == number]
            mantissa[states], power[states] = self._large_weights(states, number)
        x = Extended(mantissa, power).at(self._states)
        return x.over(_sums(x, own, count).at(own))

    @property
    def _probabilities(self) -> Extended:
        return self._shares.times(self.chances.at(self._class[self._states]))

    def crowding(self, below: int) -> float:
        """The most that a class which the rows cut off has near their edge, however rare it is.

        Only the classes count whose first state comes ``below`` a given one.
        """
        classes, count = self.classes, len(self.roots)
        cut = np.isin(np.arange(count), self._class[classes.source[classes.target == OUT]])
        if not (cut := cut & (self.roots < below)).any():
            return 0.0
        near = self._shares.doubles() * classes.edge[self._states]
        return float(total(self._class[self._states], near, count)[cut].max())

    def _small_weights(self, states: Ints) -> Extended:
        """The weights of many classes. Each is entered and left in its first state, which does not
        change the shares of its states."""
        entry = np.isin(states, self.roots).astype(np.float64)
        graph = Subgraph.of(self.classes, states, entry)
        cut = np.flatnonzero(graph.leak * (1 - entry) * (self._top == "cut"))
        first = np.flatnonzero(entry)[entry.cumsum().astype(np.int64)[cut] - 1]
        source, target = np.append(graph.source, cut), np.append(graph.target, first)
        rate = np.append(graph.rate, graph.leak[cut])
        return Subgraph(states, source, target, rate, entry, entry).occupation(self._memory)

    def _large_weights(self, states: Ints, number: int) -> Extended:
        graph = Subgraph.of(self.classes, states, np.eye(1, len(states))[0])
        graph = replace(graph, leak=graph.leak * (self._top == "cut"))
        weights, errors = self._solve(Part(self._chain, self.classes.rows, graph), True)
        chance = float(self.chances.at(number).doubles())
        self._error, self._errors = max(self._error, weights.error), self._errors + chance * errors
        self._blur += chance * weights.blur * (not weights.error)
        return _extended(weights)

    def weights(self) -> Weights:
        """The probabilities of all the states of the rows."""
        mantissa, power = Extended.of(np.zeros(self.classes.rows.size))
        mantissa[self._states], power[self._states] = self._probabilities
        values, exponents = to_pairs(Extended(mantissa, power)).T
        blur = self._blur + UNRESOLVED * bool(self._error)
        return Weights(values, exponents, error=self._error, blur=blur)

    def expectations(self) -> Expectations:
        """The means of the rewards. They are NaN if the start leads to no closed class."""
        classes, rows = self.classes, self.classes.rows
        if not len(self.roots):
            return no_answer(rows.last, len(rows.rewards))
        x, rewards = self._probabilities, rows.rewards[:, self._states]
        mantissa, power = _means(x, rewards)
        powers, sizes = np.where(power < _SCALED, power, 0), np.abs(rewards)
        lost = x.doubles() @ np.where((sizes > 0) & (sizes < NORMAL), NORMAL, 0).T
        lost += SMALLEST * ((sizes > 0) & (sizes < NORMAL)).any(1)
        lost += self._blur * sizes.max(1) if self._blur else 0
        out = classes.target == OUT
        leaving = total(classes.source[out], classes.rate[out], rows.size)[self._states]
        outflow = float(x.times(leaving).sum().doubles())
        top = float(x.doubles()[self._states >= rows.offsets[-2]].sum())
        values = Extended(mantissa, power - powers).doubles()
        errors, lost = (Extended.of(e, -powers).doubles() for e in (self._errors, lost))
        measures = top + self.escape, outflow + self.escape, outflow, classes.sealed
        return Expectations(
            rows.last, values, *measures, errors, self._drift, lost, powers, self.escape
        )


def no_answer(level: int, count: int) -> Expectations:
    """The ``count`` expectations of a truncation that the chain is sure to leave."""
    return Expectations(level, np.full(count, np.nan), 1.0, 1.0, 1.0, False, escape=1.0)


def _means(x: Extended, rewards: Floats) -> Extended:
    """The mean of each row of rewards. Doubles serve where underflow cannot have changed it."""
    doubles = x.doubles()
    with np.errstate(over="ignore", invalid="ignore"):
        mantissa, power = means = Extended.of(np.array([(r * doubles).sum() for r in rewards]))
        peaks = np.array([np.abs(row).max() for row in rewards])
        doubtful = (peaks > 0) & (np.abs(means.doubles()) < _SAFE * np.maximum(peaks, 1))
    for at in np.flatnonzero(doubtful):
        mantissa[at], power[at] = x.times(rewards[at]).sum()
    return means


def _extended(weights: Weights) -> Extended:
    return from_pairs(np.column_stack([weights.values, weights.exponents]))


def _operations(graph: Subgraph) -> float:
    """A bound on the work of eliminating the states in their order, from the envelope of the fill.

    Only a row with a move back fills in, and only in columns that earlier rows lead to.
    """
    size = len(graph.states)
    back, entered = np.arange(size), np.arange(size)
    np.minimum.at(back, graph.source, graph.target)
    np.minimum.at(entered, graph.target, graph.source)
    # The fill of a row stays within the run of rows that moves back tie together.
    ends = np.minimum.accumulate(back[::-1])[::-1] == np.arange(size)
    run = ends.cumsum() - 1
    forward = graph.target > graph.source
    exits = np.bincount(run[graph.source[forward & (run[graph.source] != run[graph.target])]])
    within = run[entered] == run
    width = np.bincount(entered[within], minlength=size).cumsum() - within.cumsum()
    columns = width + np.pad(exits, (0, size - len(exits)))[run] + 1
    return float((np.arange(size) - back) @ columns.astype(np.float64)) + len(graph.rate)


def _sums(values: Extended, group: Ints, count: int) -> Extended:
    """The sum of the numbers in each of ``count`` groups."""
    used = values.mantissa != 0
    power = np.full(count, values.power.min(initial=0))
    np.maximum.at(power, group[used], values.power[used])
    terms = Extended(values.mantissa, values.power - power[group]).doubles()
    return Extended.of(total(group, terms, count), power)
