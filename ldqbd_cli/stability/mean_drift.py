"""Measures the mean drift of the level, as in Neuts's mean-drift condition.

Where consecutive levels have the same size, their blocks add up to a generator of the phases.
Averaging the up and the down rates over its stationary distribution gives the drift there.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import BELOW, Chain, Flags, Floats, GeneratorRows, Ints, total
from ldqbd_cli.compiler.arrays import state_limit
from ldqbd_cli.dense_rows import DenseRows
from ldqbd_cli.errors import LevelError, TooLargeError
from ldqbd_cli.solvers.linalg.gth import all_averages, averages
from ldqbd_cli.stability.reachable import reached

MARGIN = 1e-6
"""The relative size below which a drift may be fading out as the level grows."""

_MAX_PHASES = 2500
"""The most phases for which the drift is measured, since each level takes a dense solve."""
_PREPARED_PHASES = 100
"""The most phases for which levels are built together, since all are held as dense matrices."""
_MAX_STATES = 300_000
"""About the most states that are counted, or searched for the phases that the chain reaches."""
_LOST = 32
"""A fall by more levels than this, or by over half the height, may be counted as a loss."""


@dataclass(frozen=True)
class MeanDrift:
    """The mean rates at which something grows and shrinks, near one of its values."""

    at: int
    up: float
    down: float

    @property
    def rising(self) -> bool:
        """Whether the up rate exceeds the down rate by more than the MARGIN."""
        return self.up > self.down * (1 + MARGIN)

    @property
    def falling(self) -> bool:
        """Whether the up rate is below the down rate by more than the MARGIN."""
        return self.up < self.down * (1 - MARGIN)

    @cached_property
    def slope(self) -> float:
        """The logarithm of up / down: roughly, the change of the log probability in one step."""
        return math.log(self.up or 1e-300) - math.log(self.down or 1e-300)

    def __str__(self) -> str:
        load = f" (load {self.up / self.down:.10g})" if self.down else ""
        return f"rises at mean rate {self.up:.10g} and falls at {self.down:.10g}{load}"


class PhaseMoves(NamedTuple):
    """Transitions between the phases of a superlevel, each with the levels that it goes up."""

    source: Ints
    target: Ints
    jump: Ints
    rate: Floats


def _fold(rows: GeneratorRows, starts: Ints, size: int) -> Floats:
    """The generator of the phases for the superlevel of ``size`` states at each start.

    Its neighbours must have that size too. A row holds a phase's rates to all phases, and the rates
    at which the level rises and falls.
    """
    row = np.full(rows.size, -1)
    row[starts[:, None] + np.arange(size)] = np.arange(len(starts) * size).reshape(-1, size)
    own = np.flatnonzero(row[rows.source] >= 0)
    source, target, rate = rows.source[own], rows.target[own], rows.rate[own]
    levels, row = rows.levels(), row[source]
    jump, at = levels[target] - levels[source], row * (size + 2)
    cells = np.concatenate([at + (target - source + row) % size, at + size + (jump < 0)])
    weights = np.concatenate([rate, rate * np.abs(jump)])
    folded = total(cells, weights, len(starts) * size * (size + 2))
    return folded.reshape(len(starts), size, size + 2)


class MeanDriftProbe:
    """The instrument that measures a chain's MeanDrift at any level.

    ``period`` levels are taken together. No rule changes above the level ``last_breakpoint``. After
    a measurement, ``phases`` is the size of the superlevel, and ``growing`` tells whether the sizes
    rise there. If the chain is ``sided``, a level holds states on both sides of 0, and the drift is
    that of the more loaded side.
    """

    def __init__(
        self, chain: Chain, period: int, last_breakpoint: int, sided: bool = False
    ) -> None:
        self._chain, self._period, self._last_breakpoint = chain, period, last_breakpoint
        self._width, self._sided = period, sided
        self._last: tuple[bytes, Floats | None] = (b"", None)
        self._prepared: dict[int, tuple[Floats, Floats | None]] = {}
        self.phases = 0
        self.growing = False
        self.selective = False
        """Whether it left out a class of phases that the chain does not seem to reach."""
        self.repeats = 0
        """How many times in a row the rates were the same as the time before."""

    def prepare(self, levels: Iterable[int]) -> None:
        """Builds at once what ``measure`` needs for many levels, where the chain can do that."""
        chain = self._chain
        centres = np.array([n for n in levels if chain.clip(n - 1) < n < chain.clip(n + 1)])
        if self._width > 1 or not len(centres):
            return
        listed = np.array(sorted({n + side for n in centres.tolist() for side in (-1, 0, 1)}))
        try:
            rows = chain.scattered(listed)
        except (LevelError, TooLargeError):
            return  # ``measure`` finds the lowest level at fault
        if rows is None or rows.reach > 1:
            return
        at, sizes = listed.searchsorted(centres), np.diff(rows.offsets)
        size = int(sizes[at[-1]])
        even = (sizes[at - 1] == size) & (sizes[at] == size) & (sizes[at + 1] == size)
        if 0 < size <= _PREPARED_PHASES:
            folded = _fold(rows, rows.offsets[at[even]], size)
            with np.errstate(all="ignore"):
                rates = all_averages(folded[..., :-2], folded[..., -2:])
            results = zip(folded, rates, strict=True)
            self._prepared |= zip(centres[even].tolist(), results, strict=True)

    def measure(self, level: int) -> MeanDrift | None:
        """The mean drift near a level, or None where neighbouring levels differ in size.

        It raises TooLargeError if they are large.
        """
        level += (self._chain.first - level) % self._period
        prepared = self._prepared.get(level) if self._width == 1 else None
        folded, rates = prepared or (None, None)
        if folded is not None:
            self.phases, self.growing = len(folded), False
        elif (folded := self._build(level)) is None:
            return None
        key = folded.tobytes()
        self.repeats = self.repeats + 1 if key == self._last[0] else 0
        if rates is None and self.repeats:
            rates = self._last[1]
        if rates is None:
            with np.errstate(all="ignore"):
                rates = averages(folded[:, :-2], folded[:, -2:])
                rates = self._worst_class(folded, level) if rates is None else rates
        self._last = key, rates
        return None if rates is None else MeanDrift(level, *rates.tolist())

    def moves(self, level: int) -> PhaseMoves | None:
        """The moves out of the superlevel at a level that was measured, if it has any.

        Past the last breakpoint, phases that the chain does not reach have none.
        """
        window = self._window(level)
        return None if window is None else self._moves(level, *window)

    def moves_with_losses(self, level: int) -> PhaseMoves | None:
        """The same, but a long fall has the target BELOW. There are none with a long rise."""
        chain, width = self._chain, self._width
        level += (chain.first - level) % width
        margin = min(_LOST, (level - chain.first) // 2)
        low, high = level - margin, level + width - 1 + _LOST
        if margin < 1 or high != chain.clip(high):
            return None
        with state_limit(_MAX_STATES):
            if chain.sizes(level, level + width - 1).sum() > _MAX_PHASES:
                raise TooLargeError("the levels are too large to measure their decay")
            sizes = chain.sizes(low, high)
        if (sizes[width:] != sizes[:-width]).any() or (rows := chain.rows(low, high)).rise > _LOST:
            return None
        self.phases = len(own := rows.states(level, level + width - 1))
        return self._moves(level, rows, own) if own else None

    def _moves(self, level: int, rows: GeneratorRows, own: range) -> PhaseMoves:
        kept = np.flatnonzero((rows.source >= own.start) & (rows.source < own.stop))
        if level > self._last_breakpoint and (found := self._reached) is not None:
            sizes = self._chain.sizes(level, level + self._width - 1)
            if (sizes == found.shape[1]).all():
                kept = kept[np.resize(found, len(own))[rows.source[kept] - own.start]]
        source, target, levels = rows.source[kept], rows.target[kept], rows.levels()
        lost = target == BELOW
        phases = source - own.start, np.where(lost, BELOW, (target - own.start) % len(own))
        jump = np.where(lost, 0, levels[target] - levels[source])
        return PhaseMoves(*phases, jump, rows.rate[kept])

    def _build(self, level: int) -> Floats | None:
        """The folded superlevel that starts at ``level``, or None."""
        if (window := self._window(level)) is None:
            return None
        rows, own = window
        if isinstance(rows, DenseRows) and self._width == 1:
            down, local, up = (
                rows.factor(own, rows.states(n, n)) for n in range(level - 1, level + 2)
            )
            return np.column_stack([down + local + up, up.sum(1), down.sum(1)])
        return np.asarray(_fold(rows, np.array([own.start]), self.phases)[0])

    def _window(self, level: int) -> tuple[GeneratorRows, range] | None:
        """The rows around the superlevel that starts at ``level``, and its states among them.

        It is widened to the longest jump. The result is None if its neighbours differ in size.
        """
        chain, width = self._chain, self._width
        low, high = level - width, level + 2 * width - 1
        if (chain.clip(low), chain.clip(high)) != (low, high):
            return None
        with state_limit(_MAX_STATES):
            if width > _MAX_PHASES or chain.sizes(low, high).sum() > 3 * _MAX_PHASES:
                raise TooLargeError("the levels are too large to measure their drift")
        rows = chain.rows(low, high)
        if rows.reach > width:
            self._width = rows.reach + -rows.reach % self._period
            return self._window(level)
        below, own, above = (rows.states(n, n + width - 1) for n in (low, level, level + width))
        self.phases, self.growing = len(own), len(below) < len(own) < len(above)
        return (rows, own) if 0 < len(below) == len(own) == len(above) else None

    def _worst_class(self, folded: Floats, level: int) -> Floats | None:
        """The mean rates of the most loaded closed class of phases that the chain can reach."""
        from ldqbd_cli.solvers.sparse.classes import closed_classes, rate_matrix

        if level > self._last_breakpoint and self._reached is not None:
            if (self._chain.sizes(level, level + self._width - 1) != self._reached.shape[1]).any():
                return None
            reached = np.resize(self._reached, len(folded))
        elif self._sided:
            reached = np.ones(len(folded), dtype=np.bool_)
        else:
            return None
        source, target = np.nonzero(folded[:, :-2])
        graph = rate_matrix(source, target, np.ones(len(source)), len(folded))
        member, roots = closed_classes(graph)
        found = []
        for phases in (np.flatnonzero(member == member[root]) for root in roots):
            if reached[phases].any():
                found.append(averages(folded[phases][:, phases], folded[phases, -2:]))
        self.selective |= len(found) < len(roots)
        known = [rates for rates in found if rates is not None]
        return max(known, key=lambda rates: MeanDrift(level, *rates).slope, default=None)

    @cached_property
    def _reached(self) -> Flags | None:
        """The phases that the chain reaches from its start, past the last breakpoint.

        With an initial state, there is a row for each level of a period. Otherwise one serves all.
        """
        # A path may have to go through every phase, one level after the other.
        jumps = max(16, min(2 * self.phases, _MAX_STATES // (4 * self.phases)))
        chain, margin = self._chain, jumps * self._width
        base = max(self._last_breakpoint, chain.start.level if chain.start else chain.first)
        middle, top = chain.clip(base + margin), chain.clip(base + 2 * margin)
        if (top - chain.first) * self.phases > _MAX_STATES * self._width:
            return None
        try:
            rows = chain.rows(chain.first, top)
        except LevelError:
            return None
        found = reached(rows, chain.start)
        period = self._period if chain.start else 1
        middle += (chain.first - middle) % period
        superlevel = range(middle, min(middle + self._width, top + 1))
        levels = [found[rows.states(n, n)] for n in superlevel]
        if len({len(flags) for flags in levels}) != 1 or len(levels) % period:
            return None
        return np.asarray(np.reshape(levels, (len(levels) // period, period, -1)).any(0))
