"""Looks at far levels before solving: is the chain stable, and how far does its mass reach?

Where consecutive levels have the same size, their blocks add up to a generator of the phases.
Averaging the up and the down rates over its stationary distribution gives the drift there.
"""

from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Chain, Floats
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LevelError, LevelOverflowError, TooLargeError, UnstableError
from ldqbd_cli.solvers.front import averages

_FARTHEST = 2**35
_FAR_ENOUGH = 2**20
_MAX_PHASES = 2500
_MARGIN = 1e-6
"""A drift this small, relative to the rates, may be fading out as the level grows."""


@dataclass(frozen=True)
class Drift:
    """The mean rates at which a chain gains and loses levels, near one level."""

    level: int
    up: float
    down: float

    def __str__(self) -> str:
        load = f" (load {self.up / self.down:.10g})" if self.down else ""
        return f"the level rises at mean rate {self.up:.10g} and falls at {self.down:.10g}{load}"


@dataclass(frozen=True)
class Outlook:
    verdict: str
    """``finite``, ``stable``, ``unstable`` or ``unknown``."""
    reason: str
    floor: int
    """The chain drifts upward as far as this, so no lower truncation will do."""
    valley: bool
    """Whether it drifts downward before it drifts upward."""
    fault: LevelError | None
    """What is wrong with the spec on the level where the look ended."""

    def require_stable(self) -> None:
        if self.verdict == "unstable":
            raise UnstableError(
                f"the chain is unstable: {self.reason}",
                remedy="It has no stationary distribution. Lower the load, or bound the states.",
            )


def look_ahead(model: Model) -> Outlook:
    chain = model.bare
    drifts, fault = _survey(chain, model.switches.levels)
    rising = [i for i, drift in enumerate(drifts) if drift.up > drift.down * (1 + _MARGIN)]
    floor, valley = chain.first, False
    if rising:
        floor = drifts[min(rising[-1] + 1, len(drifts) - 1)].level
        valley = any(drift.up < drift.down for drift in drifts[: rising[-1]])
    verdict, reason = _judge(model, drifts)
    if verdict == "unknown" and rising and rising[-1] == len(drifts) - 1:
        floor, valley = chain.first, False  # single levels mislead where rates are periodic
    return Outlook(verdict, reason, floor, valley, fault)


def _judge(model: Model, drifts: list[Drift]) -> tuple[str, str]:
    chain = model.bare
    if chain.last is not None:
        return "finite", "the chain is finite"
    far = [drift for drift in drifts if drift.level - chain.first >= _FAR_ENOUGH]
    beyond = [drift for drift in far if drift.level > model.switches.horizon(chain.first)]
    if not beyond or not model.switches.settled:
        return "unknown", "far levels do not repeat a set of phases, so they show no single drift"
    last = beyond[-1]
    steady = len(beyond) > 1 and all((d.up, d.down) == (last.up, last.down) for d in beyond)
    margin = 2e-15 if steady else _MARGIN
    if last.up < last.down * (1 - margin):
        return "stable", f"far out {last}" if steady else f"at level {last.level:,} {last}"
    if last.up > last.down * (1 + margin) or (steady and last.up > 0):
        start = last
        for drift in reversed(drifts):
            if drift.up < drift.down * (1 - margin):
                break
            start = drift if drift.up > drift.down * (1 + margin) or steady else start
        return "unstable", f"at level {start.level:,} {start}, and no higher level drifts back"
    return "unknown", "the drift fades out on far levels"


def _survey(chain: Chain, switches: tuple[int, ...]) -> tuple[list[Drift], LevelError | None]:
    """The drift at doubling distances, and on both sides of each switch."""
    powers = [*range(_FAR_ENOUGH.bit_length()), *range(25, _FARTHEST.bit_length(), 5)]
    sides = {level + side for level in switches[-40:] for side in (-3, 2)}
    ends = {level * 2**power for level in switches[-1:] for power in (1, 2) if level > _FAR_ENOUGH}
    levels = sorted({chain.first + 2**power for power in powers} | sides | ends)
    gauge, drifts, skip_to = _Gauge(chain), list[Drift](), chain.first + 1
    for level in levels:
        if level < skip_to and (level not in sides or level <= chain.first):
            continue
        try:
            drift = gauge.measure(level)
        except (LevelOverflowError, TooLargeError):
            break
        except LevelError as error:
            return drifts, error
        if drift is not None:
            drifts.append(drift)
        elif gauge.growing and gauge.phases > 30:
            if level > max(switches, default=level - 1):
                break  # nothing is left that could stop the growth
            skip_to = max(switches)
        if drift is not None and gauge.phases > 200:
            skip_to = min(chain.first + 16 * (level - chain.first), _FARTHEST)
    return drifts, None


class _Gauge:
    def __init__(self, chain: Chain) -> None:
        self._chain = chain
        self._width = 1
        self._last: tuple[Floats, Floats | None] = (np.zeros(0), None)
        self.phases = 0
        self.growing = False

    def measure(self, level: int) -> Drift | None:
        """None where neighbouring levels differ in size or the phases have several classes."""
        chain, width = self._chain, self._width
        low, high = level - width, level + 2 * width - 1
        if (chain.clip(low), chain.clip(high)) != (low, high):
            return None
        if 3 * width > _MAX_PHASES or chain.sizes(low, high).sum() > 3 * _MAX_PHASES:
            raise TooLargeError("the levels are too large to measure their drift")
        slab = chain.slab(low, high)
        if slab.reach > width:
            self._width = slab.reach
            return self.measure(level)
        stages = [slab.states(start, start + width - 1) for start in (low, level, level + width)]
        self.phases = len(stages[1])
        self.growing = len(stages[0]) < len(stages[1]) < len(stages[2])
        if not self.phases or any(len(stage) != self.phases for stage in stages):
            return None
        down, local, up = (slab.dense(stages[1], stage) for stage in stages)
        folded = np.column_stack([down + local + up, up.sum(1), down.sum(1)])
        if not np.array_equal(folded, self._last[0]):
            with np.errstate(all="ignore"):
                self._last = folded, averages(folded[:, :-2], folded[:, -2:] * width)
        rates = self._last[1]
        return None if rates is None else Drift(level, float(rates[0]), float(rates[1]))
