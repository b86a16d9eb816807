"""Checks Foster's criterion on sample levels, in floating point. That proves nothing."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Chain, Floats, total
from ldqbd_cli.compiler.arrays import state_limit
from ldqbd_cli.errors import LevelOverflowError, TooLargeError
from ldqbd_cli.lyapunov.certificate import RefutedError, Witness

_FARTHEST = 2**32
"""The highest sample level in an infinite chain, unless the survey starts near or above it."""
_MAX_STATES = 300_000
"""The most states in the window around one sample level."""
_RUN_STATES = 100_000
"""About how many states are checked without a gap, before the levels thin out."""
_SAFETY = 2.0
"""The factor on the largest sampled quotient, for the levels between the samples."""
_GROWTH = 1.05
"""A quotient that rises by this factor over the last three quarters of the way is unbounded."""


@dataclass(frozen=True)
class _Sample:
    """What a run of levels, up to ``last``, shows about v."""

    last: int
    witness: Witness | None
    ratios: Floats
    """The largest f / -Qv and -f / -Qv, as in ``Certificate.scales``."""
    least: float
    """The least value of v."""


class Sampling:
    """A Certificate for the levels looked at.

    The last reward of ``chain`` is v. ``breakpoints`` are levels that deserve a look. The
    constructor raises RefutedError if the highest sample fails, or if v falls far out.
    """

    def __init__(self, chain: Chain, breakpoints: Sequence[int]) -> None:
        self._chain = chain
        self._breakpoints = breakpoints
        self._rise = 1
        self.fall = 1.0
        self.witness: Witness | None = None
        self.checked_to = chain.first
        samples = self._survey(chain.first)
        failing = [i for i, sample in enumerate(samples) if sample.witness]
        if not samples or (chain.last is None and samples[-1].witness):
            found = samples[-1].witness if samples else "Qv overflows at once"
            raise RefutedError(f"{found}, on the highest level that was sampled")
        if chain.last is None and samples[-1].least < samples[len(samples) // 2].least:
            raise RefutedError("it falls as the level rises")
        if failing:
            self._narrow_down(samples[failing[-1]], samples[min(failing[-1] + 1, len(samples) - 1)])

    def _narrow_down(self, failing: _Sample, holding: _Sample) -> None:
        """Moves the witness up by bisection between a failing sample and one that holds."""
        self.witness, high = failing.witness, holding.last
        low = failing.last
        while self.witness and self.witness.level > low - 4 and high - low > 1:
            sample = self._sample((low + high) // 2, (low + high) // 2 + 3)
            if sample and sample.witness:
                self.witness, low = sample.witness, max(sample.witness.level, low + 1)
            else:
                high = (low + high) // 2

    def _survey(self, start: int) -> list[_Sample]:
        """Samples of all levels for a stretch from ``start``, then of ever sparser ones."""
        chain, samples = self._chain, list[_Sample]()
        level, length, states = start, 1, 0
        while states < _RUN_STATES and level == chain.clip(level) and length < 2**14:
            if (sample := self._sample(level, level + length - 1)) is None:
                return samples
            samples.append(sample)
            states += int(chain.sizes(level, sample.last).sum())
            level, length = sample.last + 1, 2 * length
        for far in self._far_levels(level):
            if (sample := self._sample(far, far + 3)) is None:
                break
            samples.append(sample)
        return samples

    def _far_levels(self, start: int) -> Iterable[int]:
        chain = self._chain
        end = max(_FARTHEST, 4 * start) if chain.last is None else chain.last
        steps = math.ceil(2 * math.log2(max(end - chain.first, 1)))
        levels = {chain.first + round(2 ** (step / 2)) for step in range(steps + 1)}
        levels |= {level + side for level in self._breakpoints for side in (-4, 0)} | {end - 3}
        return sorted(level for level in levels if start <= level <= end)

    def _sample(self, first: int, last: int) -> _Sample | None:
        """The sample of some levels.

        It is None if they are too large, or if v overflows or is lost in rounding there.
        """
        chain, last = self._chain, self._chain.clip(last)
        try:
            while True:
                low, high = chain.clip(first - int(self.fall)), chain.clip(last + self._rise)
                with state_limit(4 * _MAX_STATES):
                    if high - low > _MAX_STATES or chain.sizes(low, high).sum() > _MAX_STATES:
                        return None
                rows = chain.rows(low, high)
                own = rows.states(first, last)
                inside = (rows.source >= own.start) & (rows.source < own.stop)
                if (rows.target[inside] >= 0).all():
                    break
                self.fall, self._rise = max(self.fall, rows.fall), max(self._rise, rows.rise)
        except (LevelOverflowError, TooLargeError):
            return None
        source, target, rate = rows.source[inside], rows.target[inside], rows.rate[inside]
        v = rows.rewards[-1]
        with np.errstate(all="ignore"):
            step = v[target] - v[source]
            terms = step, np.abs(step), np.abs(v[source])
            drift, change, size = (total(source - own.start, rate * t, len(own)) for t in terms)
            noise = 1e-15 * (size + change)
            unclear = (np.abs(drift) <= 2 * noise) & (noise > 1e-9 * change) & (change > 0)
            if not np.isfinite(noise).all() or (unclear.any() and first > self.checked_to > 1000):
                return None
            rewards = np.vstack([np.ones(len(own)), rows.rewards[:-1, own.start : own.stop]])
            ratios = rewards / (-drift - noise)
        witness = None
        if len(failing := np.flatnonzero(drift >= -noise)):
            level, position = rows.locate(own.start + int(failing[-1]))
            witness = Witness(chain.label(level, position), level, float(drift[failing[-1]]))
        self.checked_to = max(self.checked_to, last)
        extremes = np.array([ratios.max(1, initial=0), (-ratios).max(1, initial=0)])
        return _Sample(last, witness, extremes, float(v[own.start : own.stop].min(initial=np.inf)))

    def scales(self, level: int, deadline: float = math.inf) -> Floats:
        """Estimates of the numbers c with f <= -c Qv above ``level``, as in Certificate."""
        samples = self._survey(level + 1)
        for sample in reversed(samples):
            if sample.witness:
                raise RefutedError(f"{sample.witness}, among levels on which it is negative")
        if len(samples) < 4 and self._chain.last is None:
            reason = f"the levels above {level:,} are too large to sample, or v overflows"
            raise RefutedError(reason)
        scales = _SAFETY * np.max([sample.ratios for sample in samples], axis=0)
        if self._chain.last is None:
            # A quotient that still grows at the far end is taken to grow for ever.
            quarter = (samples[-1].last - level) / 4
            earlier = [s.ratios for s in samples if s.last - level <= quarter]
            before = np.max(earlier or samples[0].ratios[None], axis=0)
            scales[samples[-1].ratios > _GROWTH * before] = np.inf
        return np.asarray(scales)
