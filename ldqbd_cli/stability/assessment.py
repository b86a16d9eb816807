"""Looks at far levels before solving: is the chain stable, and how far does its mass reach?

The test is Neuts's mean-drift condition: far out, the level must fall faster than it rises.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ldqbd_cli.chain import NORMAL
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import is_signed, outward
from ldqbd_cli.errors import (
    LevelError,
    LevelOverflowError,
    NotConvergedError,
    TooLargeError,
    UnstableError,
)
from ldqbd_cli.stability.feedback import has_linear_rates, may_turn_late
from ldqbd_cli.stability.mean_drift import MARGIN, MeanDrift, MeanDriftProbe

_FARTHEST = 2**35
"""The distance from the lowest level at which the survey ends, unless a breakpoint lies beyond."""
_FAR_ENOUGH = 2**20
"""The distance from the lowest level from which a drift counts towards the verdict."""
_HOPELESS = -2000.0
"""The logarithm of a relative probability that no reward can make matter."""
_NEGLIGIBLE = -30
"""The logarithm of the relative probability at which the extent ends, about 1e-13."""
_BURSTY = 0.01
"""The share of a downward slope that is trusted with several phases, whose bursts flatten it."""
_ROUNDING = 2e-15
"""Mean rates this close, a few units in the last place, are equal: the load is 1."""
_MANY_PHASES = 200
"""With more, fewer levels are measured, because each costs the cube of the phases."""
_SPARSE_STEP = 32
"""The ratio of successive distances, in place of 2, where measuring is costly or tells little."""
_BEND = 0.01
"""Slopes that differ by less count as the same, so that flat stretches get no closer look."""


@dataclass(frozen=True)
class Stability:
    """The verdict on positive recurrence, with what the drifts tell about where the mass lies."""

    verdict: str
    """``finite``, ``stable``, ``unstable`` or ``unknown``."""
    reason: str
    floor: int
    """The level up to which the chain drifts upward, so that no lower truncation will do."""
    valley: bool
    """Whether it drifts downward before it drifts upward."""
    light: bool = False
    """Whether the chain is finite, or its tail is known to fall at least geometrically."""
    load: float = 1.0
    """The mean up rate over the mean down rate on the farthest level measured."""
    fault: LevelError | None = None
    """What is wrong with the spec on the level where the look ended."""
    extent: int | None = None
    """A low guess of the level at which the probability is down to 1e-13, for a light tail."""

    drifts: Sequence[MeanDrift] = ()
    scalar: bool = False
    """Whether the far levels have one state each, so that the drifts give their probabilities."""
    power: float = math.inf
    """The p of a tail in which the probabilities fall like n^-p."""
    selective: bool = False
    """Whether the drifts leave out phases that the chain does not seem to reach."""
    profiles: Mapping[str, Sequence[MeanDrift]] = field(default_factory=dict)
    """In a network, the drifts of each unbounded variable."""
    proved: bool = False
    """Whether the verdict rests on an exact argument. Without one, ``unstable`` is a suspicion."""
    note: str = ""
    """A warning that goes with the verdict."""
    rising: str = ""
    """A function of the state that seems to rise without end, if the verdict came from one."""
    remote: bool = False
    """Whether the suspicion comes from levels too high to build, of which no sample state tells."""

    @property
    def steady(self) -> bool:
        """Whether the two farthest drifts are the very same."""
        return len({(drift.up, drift.down) for drift in self.drifts[-2:]}) == 1 < len(self.drifts)

    def require_stable(self) -> None:
        """Checks that the verdict is not ``unstable``.

        It raises UnstableError for one that is proved, and else NotConvergedError.
        """
        if self.verdict == "unstable" and self.proved:
            raise UnstableError(
                f"the chain is unstable: {self.reason}",
                remedy="It has no stationary distribution. Lower the load, or bound the states.",
            )
        if self.verdict == "unstable":
            raise NotConvergedError(
                f"the chain appears unstable: {self.reason}",
                remedy="That rests on sample states; no proof was found either way. Lower the "
                "load, bound the states, or give a 'drift' function that shows it is stable.",
            )


def assess_stability(model: Model, thorough: bool = True, below: int | None = None) -> Stability:
    """The stability of a model, from the mean drift of its level on samples near and far.

    Unless it is ``thorough``, it measures fewer levels and may miss a rise between them. It looks
    closely at the levels just ``below`` one at which a rise is known to end.
    """
    survey = _Survey(model, thorough, below)
    drifts, scalar = survey.drifts, survey.probe.phases == 1
    verdict, reason, power = _judge(model, drifts, scalar)
    if verdict == "unknown" and survey.probe.phases == 2 and _is_two_sided(model):
        # Each side is a birth-death chain, and one whose weights are not summable is enough.
        found = _judge(model, drifts, scalar=True)
        verdict, reason, power = found if found[0] == "unstable" else (verdict, reason, power)
    rise = ""
    if thorough and verdict == "stable" and model.breakpoints.period == 1 and may_turn_late(model):
        from ldqbd_cli.stability.remote import remote_rise

        if rise := remote_rise(model):
            verdict, reason = "unstable", rise
    floor, valley = last_rise(drifts, exact=scalar)
    # One level says little if rates repeat in an unknown way. A rise that fades out has no end.
    endless = verdict == "unknown" and bool(drifts) and not drifts[-1].falling
    if floor is None or model.breakpoints.period is None or endless:
        floor, valley = model.chain.first, False
    light = verdict == "finite" or (verdict == "stable" and drifts[-1].falling)
    load = math.exp(min(drifts[-1].slope, 100)) if drifts else 1.0
    tail = survey.fault, _extent(drifts) if light else None, drifts, scalar, power
    shape = floor, valley, light, load, *tail, survey.probe.selective
    return Stability(verdict, reason, *shape, remote=bool(rise))


def _is_two_sided(model: Model) -> bool:
    return any(len(outward(ends)) == 2 for ends in model.hull.values())


def _extent(drifts: Sequence[MeanDrift]) -> int | None:
    """The level at which the steeper of neighbouring slopes make the probability negligible."""
    height = 0.0
    for before, after in itertools.pairwise(drifts):
        slope = min(before.slope, after.slope)
        if height + (after.at - before.at) * slope < _NEGLIGIBLE:
            return before.at + int((_NEGLIGIBLE - height) / slope)
        height = min(height + (after.at - before.at) * slope, 0)
    return None


def last_rise(drifts: Sequence[MeanDrift], exact: bool) -> tuple[int | None, bool]:
    """The level where the last rise that may hold mass ends, and whether a valley comes before.

    The level is None without such a rise. Unless the slopes are ``exact``, bursts may make a
    descent far less steep than they say.
    """
    end, valley, fallen, height = None, False, False, 0.0
    for before, after in itertools.pairwise(drifts):
        slope = max(before.slope, after.slope)
        trusted = 1 if exact or slope > 0 else _BURSTY
        height = min(height + (after.at - before.at) * slope * trusted, 0)
        if (before.rising or after.rising) and height > _HOPELESS:
            end, valley = after.at, fallen or before.falling
        fallen |= before.falling
    return end, valley


def tail_power(far: Sequence[MeanDrift], first: float) -> float:
    """The p of probabilities like n^-p, from two drifts that fade. It is exact for one phase."""
    if len(far) < 2 or not (far[0].up > 0 and far[0].down * far[1].down > 0):
        return math.inf
    near, beyond = far
    growth = math.log(beyond.down / near.down) / math.log(beyond.at / near.at)
    return growth - near.slope * (near.at - first)


def _judge(model: Model, drifts: list[MeanDrift], scalar: bool) -> tuple[str, str, float]:
    """The verdict, its reason and the tail's power, by the mean-drift condition on the far levels.

    Where the drift of a birth-death chain fades out, its weights go like n^-p, which is summable
    for p > 1. That p is measured, so it has to exceed 1 by a margin.
    """
    first = model.chain.first
    if model.chain.last is not None:
        return "finite", "the chain is finite", math.inf
    start = max(first + _FAR_ENOUGH, model.breakpoints.last_breakpoint(first) + 1)
    far = [drift for drift in drifts if drift.at >= start]
    if not far or model.breakpoints.period is None:
        reason = "far levels do not repeat a set of phases, so they show no single drift"
        return "unknown", reason, math.inf
    last = far[-1]
    steady = len(far) > 1 and all((d.up, d.down) == (last.up, last.down) for d in far)
    if last.falling or (steady and last.up < last.down * (1 - _ROUNDING)):
        place = "far out" if steady else f"near {last.at:,}"
        return "stable", f"{place} the level {last}", math.inf
    if last.rising or (steady and last.up > 0):
        tail = itertools.takewhile(lambda d: d.up >= d.down * (1 - _ROUNDING), reversed(drifts))
        onset = [drift for drift in tail if drift.rising or steady][-1]
        where = f"there it {onset}" if onset.slope <= last.slope else f"far out it {last}"
        return "unstable", f"from {onset.at:,} on the level never drifts back; {where}", math.inf
    near, power = far[0], tail_power(far[:2], first)
    if scalar and power < math.inf:
        weights = f"the weights of the levels go like n^{-round(power, 3) + 0.0:g}"
        verdict = "unstable" if power < 1 + 100 * MARGIN else "stable"
        return verdict, f"near {near.at:,} the level {near}, and {weights}", power
    # With bounded rates, a chain that never drifts down cannot be positive recurrent.
    bounded = len(far) > 1 and last.up > 0 and math.isclose(far[0].up, last.up, rel_tol=1e-3)
    if bounded and all(drift.up >= drift.down * (1 - 1e-14) for drift in far):
        return "unstable", f"the level never drifts back; near {last.at:,} it {last}", math.inf
    reason = f"the drift fades out on far levels: near {last.at:,} the level {last}"
    return "unknown", reason, power


def _resolved(drifts: list[MeanDrift]) -> list[MeanDrift]:
    """The drifts without those whose rates have both underflowed, if the weights still fall there.

    Otherwise they stay, and as a load of 1 they raise a suspicion.
    """
    kept = [drift for drift in drifts if not 0 < max(drift.up, drift.down) < NORMAL]
    if len(kept) == len(drifts) or len(sound := [d for d in kept if d.down >= NORMAL]) < 2:
        return drifts
    a, b = sound[-2:]
    falling = max(a.slope, b.slope) * (b.at - a.at) + math.log(a.down) - math.log(b.down) < 0
    return sound if falling else drifts


class _Survey:
    """The drift at doubling distances, on both sides of each breakpoint, and where it is near 0."""

    def __init__(self, model: Model, thorough: bool, below: int | None) -> None:
        self._chain, self._breakpoints = model.bare, model.breakpoints.levels
        self._last_breakpoint = model.breakpoints.last_breakpoint(self._chain.first)
        period = model.breakpoints.period or 1
        sided = any(map(is_signed, model.hull.values()))
        self.probe = MeanDriftProbe(self._chain, period, self._last_breakpoint, sided)
        self.drifts: list[MeanDrift] = []
        self.fault: LevelError | None = None
        try:
            self._spread(thorough)
            # Linear rates make no narrow rise, and a wider one is left to the drift function.
            if thorough and self.probe.phases <= _MANY_PHASES and not has_linear_rates(model):
                self._fill_in()
            if below is not None:
                steps = range((below - self._chain.first).bit_length() - 1)
                self.drifts += filter(None, (self.probe.measure(below - 2**k) for k in steps))
        except (LevelOverflowError, TooLargeError):
            pass
        except LevelError as error:
            self.fault = error
        by_level = {drift.at: drift for drift in self.drifts}
        self.drifts = _resolved([by_level[level] for level in sorted(by_level)])

    def _spread(self, thorough: bool) -> None:
        """Measures at doubling distances, around the last 100 breakpoints, and at the ends.

        Levels that keep growing have no drift, so beyond 30 phases they are passed over.
        """
        first, probe = self._chain.first, self.probe
        powers = [*range(_FAR_ENOUGH.bit_length()), *range(25, _FARTHEST.bit_length(), 5)]
        sides = {level + side for level in self._breakpoints[-100:] for side in (-3, -1, 0, 2)}
        last = self._last_breakpoint
        ends = {2 * last, 4 * last} if last > _FAR_ENOUGH else set()
        if self._chain.last is not None:
            ends.add(self._chain.last - 2)
        skip_to = first + 1
        levels = sorted({first + 2**power for power in powers} | sides | ends)
        probe.prepare(levels)
        for level in levels:
            if level <= first or (level < skip_to and level not in sides and level not in ends):
                continue
            drift, beyond = probe.measure(level), level > self._last_breakpoint
            if drift is not None:
                self.drifts.append(drift)
                if probe.phases > _MANY_PHASES or not thorough or (beyond and probe.repeats > 1):
                    skip_to = first + min(_SPARSE_STEP * (level - first), _FARTHEST)
            elif probe.growing and probe.phases > 30:
                if beyond:
                    return  # nothing is left that could stop the growth
                skip_to = self._last_breakpoint

    def _fill_in(self) -> None:
        """Looks closer wherever a rise could hide between two samples that fall.

        That is where the slope bends upward, has just peaked, or changes while above -1. Such a gap
        is cut in eight, if it is wide enough for that.
        """
        spread, levels = self.drifts, list[int]()
        for at, (before, after) in enumerate(itertools.pairwise(spread)):
            change = after.slope - before.slope
            turns = at > 0 and before.slope > spread[at - 1].slope + _BEND and change < 0
            close = max(before.slope, after.slope) > -1 and abs(change) > _BEND
            gap = after.at - before.at
            suspect = close or turns or change > _BEND
            if gap >= 16 and after.falling and before.falling and suspect:
                levels += [before.at + gap * k // 8 for k in range(1, 8)]
        self.probe.prepare(levels)
        self.drifts += filter(None, map(self.probe.measure, levels))
