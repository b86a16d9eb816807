"""Proves by Foster's criterion that a chain comes back from above a level, and comes back soon.

A function v with Qv <= -c above a level shows that the chain is stable. It also bounds the mean
time of a stay above that level, by the spread of v around it over c. So no mode can hide there.
The cheap proofs come first; those that load SciPy or python-flint come last.
"""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import NORMAL, Progress
from ldqbd_cli.compiler.arrays import state_limit
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LdqbdError, TooLargeError
from ldqbd_cli.expr.intervals import enclose, interval
from ldqbd_cli.expr.syntax import is_foreign
from ldqbd_cli.lyapunov.certify import Certifier, LyapunovFunction
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.stability.boxes import Drift
from ldqbd_cli.stability.far_rates import FarRates, far_rates
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.stability.mean_drift import MeanDriftProbe
from ldqbd_cli.stability.mixing import longest_rise
from ldqbd_cli.stability.offsets import offset_drifts
from ldqbd_cli.stability.weighted_sum import SumDrift, weighted_sums

_HIGHER = (4, 64, 4096, 2**24)
"""The multiples of a height for which offsets are sought, until some serve."""
_BOUNDED = 1.01
"""A mean rate that grows by less between the two farthest samples is taken to be bounded."""
_MAX_STATES = 300_000
"""The most states that are listed for the spread of a function."""


class Return(NamedTuple):
    """The evidence that a chain soon comes back from above the level ``floor``."""

    floor: int
    proved: bool = True
    """If not, the drift condition holds on sample levels."""
    function: Expression | None = None
    """The drift function, if it was found as an expression."""


class Burst(NamedTuple):
    """The mean rise of the level from the worst phase, and about the time that undoes it."""

    levels: float
    time: float
    """It is infinite if the burst outlasts the measurement."""


class FosterProver:
    """The proofs for one model, whose sampled drifts are in ``survey``."""

    def __init__(self, model: Model, survey: Stability, progress: Progress) -> None:
        self._model, self._survey, self._progress = model, survey, progress
        self._first = model.chain.first
        self._dimensions = (
            len(model.chain.space.ranges.unbounded) if isinstance(model.chain, EventChain) else 1
        )
        self._certifier = Certifier(model, (), progress)
        self._functions: list[LyapunovFunction] | None = None

    @cached_property
    def rates(self) -> FarRates | None:
        """The rates of the far levels, if they have that form."""
        return far_rates(self._model)

    def by_intervals(self, level: int, stay: float = math.inf) -> Return | None:
        """The best proof for a linear function, that a stay above ``level`` takes under ``stay``.

        If it cannot show that, its floor is a higher level at which to ask again.
        """
        floors = []
        for drift, spread in self._linear(level):
            floor = drift.holds_above(level, spread / stay)
            if floor is None and stay < math.inf:
                floor = drift.holds_above(self._doubled(level))
            if floor == level:
                return Return(level)
            floors += [] if floor is None else [floor]
            if len(floors) > 1:
                break
        return Return(min(floors)) if floors else None

    def _linear(self, level: int) -> Iterator[tuple[Drift | SumDrift, float]]:
        """The drifts of linear functions, each with about the spread of the function on a level."""
        chain, rates = self._model.chain, self.rates
        if rates:
            for drift, offsets in offset_drifts(rates, level):
                yield drift, 1 + float(offsets.max())
        if isinstance(chain, EventChain):
            yield from weighted_sums(chain)
        for higher in (self._first + factor * (level + 1 - self._first) for factor in _HIGHER):
            for drift, offsets in offset_drifts(rates, higher) if rates else ():
                yield drift, 1 + float(offsets.max())

    def burst(self, level: int) -> Burst | None:
        """The longest Burst above a level, or None if the far levels show no phases or no fall.

        Rates that grow without end would overstate it far out, so then the level itself counts too.
        """
        survey, breakpoints = self._survey, self._model.breakpoints
        if survey.verdict != "stable" or survey.scalar or len(survey.drifts) < 2:
            return None
        near, far = survey.drifts[-2:]
        known = breakpoints.period or 1, breakpoints.last_breakpoint(self._first)
        probe, found = MeanDriftProbe(self._model.bare, *known), []
        for at in (far.at, level)[: 1 if far.up <= _BOUNDED * near.up else 2]:
            with suppress(LdqbdError):  # it is reported if the answer depends on that level
                drift = probe.measure(at)
                if drift and drift.up < drift.down and (moves := probe.moves(drift.at)):
                    rise, ends = longest_rise(moves) if len(moves.rate) else (0, True)
                    time = (1 + rise) / (drift.down - drift.up) if ends else math.inf
                    found.append(Burst(rise, time))
        return min(found, default=None)

    def by_neuts(self, level: int, stay: float = math.inf) -> Return | None:
        """The same as ``by_intervals`` by the mean-drift condition, where the blocks repeat."""
        exact = self._survey.verdict == "stable" and not self._survey.selective
        region = repeating_part(self._model) if exact else None
        if region is None or has_faint_rates(self._model, region.level):
            return None
        burst = self.burst(level)
        slow = burst is not None and burst.time > stay
        return Return(max(region.level, self._doubled(level) if slow else level))

    def by_algebra(self, level: int, seconds: float, stay: float = math.inf) -> Return | None:
        """The same as ``by_intervals`` for the spec's functions, or else for one that it seeks."""
        deadline = time.monotonic() + seconds
        if self._functions is None:
            # A proof that starts well below the level has room for a coarse staircase there.
            free = self._first + (level - self._first) // (8 if self._dimensions > 2 else 2)
            self._functions = list(self._certified(free, level, seconds))
        found = []
        for v in self._functions:
            floor = max(v.holds_above(self._first), level)
            with suppress(LdqbdError):
                slowness = self._certifier.scales(v, self._clear(floor, level), deadline)[0, 0]
                if floor == level and stay < math.inf and slowness * self._spread(v, level) > stay:
                    floor = self._doubled(level)
                found.append(Return(floor, not v.doubt, v.function))
        return min(found, key=lambda one: (not one.proved, one.floor), default=None)

    def _doubled(self, level: int) -> int:
        return 2 * level + 1 - self._first

    def _clear(self, floor: int, level: int) -> int:
        """The level above which to scale a function that holds above ``floor``.

        Unless that is the ``level`` asked for, any will do, and one far from the edge is quickest.
        """
        return level if floor <= level else self._model.chain.clip(self._doubled(floor))

    def _spread(self, v: LyapunovFunction, level: int) -> float:
        """The range of a function's values on a level and its neighbours."""
        chain = self._model.observing([v.function])
        try:
            with state_limit(_MAX_STATES):
                values = chain.rows(chain.clip(level - 1), chain.clip(level + 1)).rewards[0]
        except TooLargeError:
            if not isinstance(chain, EventChain):
                raise
            box = chain.space.hull_of(level - 1, level + 1) or {}
            phases = dict.fromkeys(v.function.names, interval(0, np.inf))
            low, high = enclose(v.function.tree, phases | box)
            return float(high - low)
        return float(np.ptp(values)) if len(values) else 0.0

    def _certified(self, free: int, level: int, seconds: float) -> Iterator[LyapunovFunction]:
        model, deadline = self._model, time.monotonic() + seconds
        for formula in model.spec.drift:
            with suppress(LdqbdError):
                function = model.bind(formula, "the drift function")
                yield (v := self._certifier.certify(function, free, deadline))
                if not v.doubt and v.holds_above(self._first) <= level:
                    return
        if model.chain.last is None and not counts_without_end(model):
            from ldqbd_cli.lyapunov.search.discover import Discovery, LevelConstraints, Mass

            mass = Mass(self._survey.extent, self._survey.floor)
            constraints = LevelConstraints(None, partial(self._clear, level=level), free)
            with suppress(LdqbdError):
                given = model, (), self._certifier, mass, constraints, self._progress
                yield Discovery(*given, patience=seconds).run()


def counts_without_end(model: Model) -> bool:
    """Whether a component with phases runs any number of copies, which no search covers."""
    parts = model.chain.parts.values() if isinstance(model.chain, EventChain) else ()
    counts = (part.active for part in parts if part.active and part.copies.process.size > 1)
    return any(model.range_of(active).high == math.inf for active in counts)


def has_faint_rates(model: Model, level: int) -> bool:
    """Whether a rate has underflowed just above a level. The mean drift there is then a guess."""
    return model.bare.rows(level + 1, level + 1).extremes()[0] < NORMAL


def opaque(model: Model) -> bool:
    """Whether the rates come from Python functions, which no proof can read."""
    chain = model.chain
    entries = () if isinstance(chain, EventChain) else chain.entries
    return any(is_foreign(block.tree) for entry in entries for block in entry.blocks.values())
