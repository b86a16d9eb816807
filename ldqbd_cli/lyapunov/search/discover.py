"""Seeks a Lyapunov function. Each that it fits to sample states is then proved like a user's."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ldqbd_cli.chain import Progress, total
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import NotConvergedError, Place, TooLargeError
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.lyapunov.certify import Certifier, LyapunovFunction
from ldqbd_cli.lyapunov.search.family import Family, Phased
from ldqbd_cli.lyapunov.search.fit import Fit, Program
from ldqbd_cli.lyapunov.search.sampler import draw_samples
from ldqbd_cli.lyapunov.search.samples import Samples

PATIENCE = 45.0
"""Seconds for the search and its proofs. One program gets a quarter of them."""

_MAX_DEGREE = 12
"""Rewards of this degree or more get no polynomial of their own, and may stay unbounded."""
_FEW_PHASES = 30
"""The most phases that get a coefficient for each power at once. More make a program slow."""
_MAX_CANDIDATES = 4
"""If so many functions for one demand all have flaws, those are put down to the model."""
_SCALE_RATIO = 30
"""The extent over the unit of length, since the probability falls by e^-30 over the extent."""
_SIMPLICITY = 1.5
"""A function is preferred to the next more complex one up to this ratio of their levels."""
_BASE_POWERS = (1.05, 1.005)
"""A reward like z^n is met by these powers of z: enough to outgrow it, yet leave Qv < 0."""
_LAST_BASES = (1.002, 1.05, 2.0)
"""Geometric functions for when no polynomial serves. The heavier the load, the lower the base."""
_SUPPLY = (
    "Give one under 'drift' or with --drift: an expression that grows with the level, and falls "
    "on average in every state above some level."
)

_Way: TypeAlias = Phased | Literal["work"]
"""How the phases come in: as in a Family, or through ``Discovery._work``."""


class _Growth(NamedTuple):
    """An order of growth, base^n n^degree. Tuples compare as the growths do."""

    base: float
    degree: int


class _Flaws(NamedTuple):
    """The shortcomings of a Lyapunov function, the worst first, so that the least tuple is best."""

    out_of_reach: bool
    sampled: bool
    unbounded: int
    """The rewards that it was meant to bound, and does not."""
    level: int


class Mass(NamedTuple):
    """Where sampled drifts put the stationary distribution."""

    extent: int | None
    """The level at which the probability is negligible, if that is known."""
    floor: int
    """The level up to which the chain drifts upward."""


@dataclass(frozen=True)
class LevelConstraints:
    """What the caller needs of the level above which a Lyapunov function holds."""

    level: int | None
    """The user's K or N, above which the function must hold."""
    first_try: Callable[[int], int | None]
    """The K to start with for a function that holds above a level. None if that is out of reach."""
    free: int
    """Up to this level nothing is lost by proving nothing."""


class Discovery:
    """The search for a Lyapunov function whose -Qv grows at least like all that is ``observed``.

    For each order of growth, from the highest down, it fits families of functions to sample states,
    the simplest first, and certifies the fits. The variables are measured in the length over which
    the probability falls by a factor of e, or in that of the upward drift if that is longer. Where
    the extent of the mass is unknown, it is taken to be 100 levels.
    """

    def __init__(
        self,
        model: Model,
        observed: Sequence[Expression | str],
        certifier: Certifier,
        mass: Mass,
        constraints: LevelConstraints,
        progress: Progress,
        patience: float = math.inf,
    ) -> None:
        self._model, self._certifier, self._constraints = model, certifier, constraints
        self._progress, self._patience = progress, min(patience, PATIENCE)
        self._deadline = time.monotonic() + self._patience
        self._scaled_by = self._deadline if patience < math.inf else math.inf
        self._first = first = model.chain.first
        self._tried: list[Family] = []
        self._refusals: list[str] = []
        extent = 100 if mass.extent is None else mass.extent - first
        self._scale = max(extent / _SCALE_RATIO, mass.floor - first, 2)
        self._low = first + max(extent // 3, 10)
        """A function that holds from here is as good as any."""
        self._low = self._low if constraints.level is None else min(self._low, constraints.level)
        progress("drawing states for the search of a drift function")
        expressions = [o for o in observed if not isinstance(o, str)]
        try:
            samples = draw_samples(model, expressions, self._scale)
        except TooLargeError as error:
            raise self._none(error.message) from None
        self._samples, rewards = samples, iter(samples.observed)
        rates = total(samples.source, samples.rate, len(samples.rows))
        growths = (samples.growth(rates if isinstance(o, str) else next(rewards)) for o in observed)
        self._growths = [_Growth(1.0, 0), *(_Growth(*growth) for growth in growths)]
        """Of 1 and of each thing observed."""

    def run(self) -> LyapunovFunction:
        """The first function without a flaw, or else the best. NotConvergedError if none holds."""
        found: list[tuple[_Flaws, LyapunovFunction]] = []
        for demand in self._demands():
            for count, (flaws, drift) in enumerate(self._certified(demand), 1):
                if not any(flaws[:-1]):
                    return drift
                found.append((flaws, drift))
                if count == _MAX_CANDIDATES or (count > 1 and flaws.sampled):
                    break  # the trouble is the model's, not the function's
            if any(not flaws.out_of_reach for flaws, _ in found):
                break
        if not found:
            raise self._none(self._story())
        return min(found, key=lambda pair: pair[0])[1]

    def _demands(self) -> list[_Growth]:
        """The growths to ask of -Qv: those observed, fastest first, and last geometric ones."""
        demands = []
        for base, degree in sorted(set(self._growths), reverse=True):
            if base == 1:
                demands += [_Growth(1.0, degree)] * (degree < _MAX_DEGREE)
                continue
            demands += [_Growth(base, 0)] * (not degree and base == float(f"{base:.6g}"))
            demands += [_Growth(float(f"{base**power:.5g}"), 0) for power in _BASE_POWERS]
        return [*demands, *(_Growth(base, 0) for base in _LAST_BASES)]

    def _fits(self, demand: _Growth) -> Iterator[Fit]:
        """The fits that hold from a low level, the others by their levels, and then long shots.

        All is tried again with the extent as the unit of length.
        """
        usual, remote = self._ways(demand)
        for scale in (self._scale, _SCALE_RATIO * self._scale):
            waiting: list[Fit] = []
            for fit in filter(None, (self._lowest_degree(way, demand, scale) for way in usual)):
                if self._level(fit) <= self._low:
                    yield fit
                else:
                    waiting.append(fit)
            levels = [self._level(fit) - self._first + 4 for fit in waiting]
            costs = {fit: levels[k] * _SIMPLICITY**k for k, fit in enumerate(waiting)}
            yield from sorted(waiting, key=costs.__getitem__)
            yield from filter(None, (self._lowest_degree(way, demand, scale) for way in remote))

    def _ways(self, demand: _Growth) -> tuple[list[_Way], list[_Way]]:
        """The usual ways to bring in the phases, and the long shots, the simplest first."""
        samples = self._samples
        if samples.phase.used == 1:
            return ["no"], []
        if demand.base > 1:
            return ["no", "all"], []
        if samples.phase.used <= _FEW_PHASES:
            return ["no", "lower"], ["work", "all"]
        return ["no", "work" if len(samples.variables) == 1 else "additive"], ["lower", "all"]

    @cached_property
    def _work(self) -> Samples | None:
        """The samples in terms of n + h(phase), if that falls in all phases far out.

        Polynomials in it take one unknown for each phase, and not one for each phase and degree.
        """
        if len(self._samples.variables) > 1:
            return None
        last_breakpoint = self._model.breakpoints.last_breakpoint(self._first)
        above = max(last_breakpoint, self._first + int(4 * self._scale))
        with np.errstate(all="ignore"):
            program = Program(self._samples, Family(1, "lower"), 0, self._scale)
            fit = program.solve(above, self._time_limit())
        return None if fit is None else self._samples.along(fit.text, fit.offsets)

    def _time_limit(self) -> float:
        return min(self._deadline, time.monotonic() + self._patience / 4)

    def _lowest_degree(self, way: _Way, demand: _Growth, scale: float) -> Fit | None:
        """The fit of the lowest degree that meets a demand, if there is one.

        Q lowers the degree of v by one, and rates that grow with the level raise it. A fit that
        holds only in the top fifth below the user's level, or not even there, is redone for that
        level.
        """
        if (samples := self._work if way == "work" else self._samples) is None:
            return None
        lowest = max(demand.degree + 1 - self._samples.growth(self._samples.speed)[1], 1)
        given = self._constraints.level
        too_high = np.inf if given is None else given - (given - self._first) // 5
        for degree in range(lowest, demand.degree + 3) if demand.base == 1 else [0]:
            if time.monotonic() > self._deadline:
                break
            family = Family(degree, "no" if way == "work" else way, demand.base)
            self._tried.append(family)
            self._progress(f"fitting a drift function, try {len(self._tried)}")
            with np.errstate(all="ignore"):
                program = Program(samples, family, demand.degree, scale)
                fit = program.solve(None, self._time_limit())
                if fit and self._level(fit) >= too_high:
                    fit = program.solve(given, self._time_limit()) or fit
            if fit:
                return fit
        return None

    def _level(self, fit: Fit) -> int:
        return self._first - 1 if fit.fails_at is None else fit.fails_at

    def _certified(self, demand: _Growth) -> Iterator[tuple[_Flaws, LyapunovFunction]]:
        """The fits for a demand that get a certificate, each after its flaws."""
        constraints, meant = self._constraints, [growth <= demand for growth in self._growths]
        for fit in self._fits(demand):
            if time.monotonic() > self._deadline:
                return
            formula = parse_formula(fit.text, Place(self._model.spec.file))
            function = self._model.bind(formula, "the drift function")
            try:
                floor = max(self._level(fit), constraints.free)
                drift = self._certifier.certify(function, floor, self._deadline)
                level = drift.holds_above(self._first)
                start = constraints.first_try(level)
                scales = (
                    None if start is None else self._certifier.scales(drift, start, self._scaled_by)
                )
            except NotConvergedError as refusal:
                self._refusals.append(refusal.message)
                continue
            unbounded = 0 if scales is None else int(np.isinf(scales[:, meant]).sum())
            yield _Flaws(start is None, bool(drift.doubt), unbounded, level), drift

    def _story(self) -> str:
        """What was tried, for the message of a failed search."""
        degrees = [family.degree for family in self._tried if family.base == 1]
        bases = sorted({family.base for family in self._tried} - {1})
        kinds = [f"polynomials of degree {min(degrees)} to {max(degrees)}"] if degrees else []
        kinds += [f"geometric functions (bases {', '.join(map(str, bases))})"] * bool(bases)
        samples, story = self._samples, f"it tried {' and '.join(kinds) or 'nothing'}"
        story += f" in {', '.join(samples.variables)}"
        story += f", with coefficients for {samples.phase.used:,} phases" * (samples.phase.used > 1)
        if time.monotonic() > self._deadline:
            story += f", and stopped after {self._patience:g} seconds"
        return story + "".join(f"; {refusal}" for refusal in self._refusals[:1])

    def _none(self, reason: str) -> NotConvergedError:
        message = f"the search found no drift function: {reason}"
        return NotConvergedError(message, Place(self._model.spec.file), _SUPPLY)
