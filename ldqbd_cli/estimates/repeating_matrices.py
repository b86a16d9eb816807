"""The matrices and the decay rate of repeating blocks, with errors that suit the source of G.

A G that was found without subtraction is accurate in every entry. Any other is compared with that
one, or, where the blocks are so large that this would undo the gain, with its own next iterate.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.level_matrices import TINY, LevelMatrices
from ldqbd_cli.solvers.homogeneous.geometric import Tail, positive_g
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, spectral_radius

_ROUNDING = 2.3e-16
_WIDE = 100
"""From this 1 / (1 - radius of R) on, the effect of rounding is measured, as it may be far less."""
_NUDGE = 16 * _ROUNDING
"""The relative change of the rates by which it is measured."""
_SAFETY = 10
"""The factor on an error that is extrapolated from a single step."""
_DOUBTFUL = 1e-11
"""A relative error of the decay rate from which that step is no guide, as R may be defective."""


class Assessed(NamedTuple):
    """The matrices of a level, the decay rate, and the error that must meet the tolerance."""

    found: LevelMatrices
    decay: Estimate
    error: float
    """Relative to each entry, or after ``stepped`` to the largest of a matrix."""


@dataclass
class RepeatingMatrices:
    """The blocks of a superlevel that ends at ``end``, and how a level's matrices follow from G."""

    blocks: Blocks
    end: int
    width: int
    derive: Callable[[Tail], LevelMatrices]

    @cached_property
    def accurate(self) -> Assessed:
        """The answer without subtraction."""
        tail = self._tail(positive_g(self.blocks, TINY))
        if not (radius := spectral_radius(tail.r)) < 1:
            remedy = "Some phases are unstable."
            raise NotConvergedError("R has the spectral radius 1", remedy=remedy)
        found, spread = self.derive(tail), 1 / (1 - radius)
        blur = _ROUNDING * (32 + 4 * len(tail.g) ** 0.5 + 4 * min(spread, _WIDE))
        found = found.blurred({name: blur * np.abs(a) for name, a in found.arrays.items()})
        error = blur * radius
        for nudged in self._nudged() if spread > _WIDE else []:
            found = found.blurred(found.distances(self.derive(nudged)))
            error += abs(spectral_radius(nudged.r) - radius)
        return Assessed(found, self._decay(radius, error), found.relative(found.noise))

    def compared(self, g: Floats) -> Assessed:
        """The matrices from another G, with their distance from the accurate ones as errors."""
        best, found = self.accurate.found, self.derive(self._tail(g))
        found = replace(found, noise=best.noise).blurred(found.distances(best))
        return Assessed(found, self.accurate.decay, best.relative(found.noise))

    def stepped(self, g: Floats) -> Assessed | None:
        """The answer from a G, with errors from the step G <- (-U)^-1 down. None if in doubt.

        The steps shrink at least as fast as the powers of R, so they add up to a geometric sum.
        """
        tail = self._tail(g)
        if not (radius := spectral_radius(tail.r)) < 1:
            return None
        following, gain = self._tail(tail.times @ self.blocks.down), _SAFETY / (1 - radius)
        error = gain * (abs(spectral_radius(following.r) - radius) + _ROUNDING * radius)
        if not error <= _DOUBTFUL * radius:
            return None
        found, worst = self.derive(tail), 0.0
        steps = found.distances(self.derive(following))
        for name, array in found.arrays.items():
            size = float(np.abs(array).max(initial=TINY))
            share = gain * (float(steps[name].max(initial=0)) / size + _ROUNDING)
            steps[name], worst = np.full_like(array, share * size), max(worst, share)
        return Assessed(found.blurred(steps), self._decay(radius, error), worst)

    def _tail(self, g: Floats) -> Tail:
        return Tail(self.end, self.width, self.blocks, g)

    def _nudged(self) -> list[Tail]:
        """Tails with the G of slightly other rates: of a lower load, and of rates at random."""
        down, local, up = self.blocks.down, self.blocks.local, self.blocks.up
        tails = [self._tail(positive_g(Blocks(down, local, up * (1 - _NUDGE)), TINY))]
        factors = 1 + _NUDGE * np.random.default_rng(0).uniform(-1, 1, (3, *up.shape))
        with suppress(NotConvergedError):  # it may have tipped the load over 1
            tails.append(self._tail(positive_g(Blocks(*(factors * [down, local, up])), TINY)))
        return tails

    def _decay(self, radius: float, error: float) -> Estimate:
        """The decay rate per level, from the spectral radius of R and its error."""
        rate = radius ** (1 / self.width)
        error = rate * error / radius if radius else 0.0
        return Estimate(rate, error, error)
