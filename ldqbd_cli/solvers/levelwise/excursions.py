"""The excursions that bound a stationary expectation, after Baumann (2020).

Both sweeps meet in the *middle*: the levels up to K that a move from above K can reach. A chain
that has left through the top, level N, comes back in one of the middle's *entry* states. So its
long run is a mixture of excursions, each from an entry state to the next move above N and on to
the middle, and E[f] lies between the least and the greatest quotient of reward and time among them.
The part up to the move above N is computed. The rest is at most c (v(x) - min v) for a function v
with Qv <= -f / c above K, where x is the state entered and the minimum is over the entry states.
"""

from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Chain, Floats, Ints, Progress, Slab, silent, total
from ldqbd_cli.errors import NotUniqueError
from ldqbd_cli.solvers.levelwise.reduction import (
    OWN,
    TIME,
    LongJumpError,
    Sweep,
    empty_carry,
    top_carry,
)
from ldqbd_cli.solvers.linalg.gth import absorb

_UNDERFLOW = 1e-290


@dataclass(frozen=True)
class Excursions:
    """One row for each entry state, divided by the expected time up to the move above N."""

    rewards: Floats
    """One column for each of the chain's rewards, which are not negative."""
    tails: Floats
    """The expected v(x) - min v, with one column for each drift function."""


class _Padded(Chain):
    """A chain with further rewards that are 0."""

    def __init__(self, chain: Chain, count: int) -> None:
        self.first, self.last = chain.first, chain.last
        self._chain, self._count = chain, count

    def sizes(self, first: int, last: int) -> Ints:
        return self._chain.sizes(first, last)

    def labels(self, level: int, positions: range) -> list[str]:
        return self._chain.labels(level, positions)

    def slab(self, first: int, last: int) -> Slab:
        slab = self._chain.slab(first, last)
        return slab.with_rewards(np.pad(slab.rewards, ((0, self._count), (0, 0))))


class Censor:
    """``functions`` is the same chain with ``count`` drift functions as its rewards.

    No event goes down more than ``fall`` levels. ``width`` is at least that, unless all levels up
    to N are one stage. For rising K the lower sweep goes on from where it was.
    """

    def __init__(
        self,
        chain: Chain,
        functions: Chain,
        count: int,
        width: int,
        fall: float,
        progress: Progress = silent,
    ) -> None:
        self.width, self._fall = width, fall
        self._chain, self._functions, self._count = _Padded(chain, count), functions, count
        self._progress = progress
        self._lower: Sweep | None = None

    def at(self, middle: int, top: int) -> Excursions:
        """For K = ``middle`` and N = ``top``. Raises LongJumpError as the sweeps do."""
        assert middle <= top
        chain, width = self._chain, self.width
        middle += (top - middle) % width  # so that whole stages lie between them
        lower = self._sweep_up(middle)
        entries, least = self._entries(middle)
        carry = self._through_the_top(top, least)
        highest = (top - lower.origin) // width
        upper = Sweep(chain, lower.origin, width, highest, carry, None, self._progress)
        upper.advance(lower.stage)
        slab = chain.slab(lower.lowest(lower.stage), middle)
        if slab.reach > width and (slab.first, slab.last) != (chain.first, top):
            raise LongJumpError(slab.reach)
        size = slab.size
        with np.errstate(all="ignore"):
            front = lower.assemble(slab, upper.carry)[1:]
            # With restart behind the states, a move through the top is a way out.
            rows = np.hstack([front[:, 1 : size + 1], front[:, :1], front[:, size + 1 :]])
            closed = np.zeros(rows.shape[1] - size)
            absorb(rows, size + 2, closed, 0)
            classes = [*lower.classes, *upper.classes]
            classes += [slab.locate(int(state)) for state in closed[1 : 1 + min(int(closed[0]), 2)]]
            if len(classes) > 1:
                raise NotUniqueError(*(chain.label(*state) for state in classes[:2]))
            # An entry state that leads into a closed class is transient. The class counts instead.
            recurrent = rows[entries][rows[entries, size + 1] < 1e-100, size + 2 : -1]
            cycles = [lower.cycle, upper.cycle, closed[3:] if closed[0] else None]
            sums = np.vstack([recurrent, *(cycle for cycle in cycles if cycle is not None)])
            time = sums[:, [TIME]]
            rewards, tails = np.split(sums[:, OWN:], [-self._count], axis=1)
            return Excursions(
                np.nan_to_num(rewards / time, posinf=np.inf), (tails + _UNDERFLOW) / time
            )

    def _sweep_up(self, middle: int) -> Sweep:
        chain, width = self._chain, self.width
        stage = (middle - chain.first) // width
        origin = middle + 1 - (stage + 1) * width
        sweep, self._lower = self._lower, None
        if sweep is None or sweep.origin != origin or sweep.stage > stage:
            carry = empty_carry(chain.slab(chain.first, origin + width - 1))
            sweep = Sweep(chain, origin, width, 0, carry, None, self._progress)
        sweep.advance(stage)
        self._lower = sweep
        return sweep

    def _around(self, level: int, beyond: int) -> tuple[Slab, int]:
        """The drift functions on the stage up to a level and above it, and that stage's size."""
        clip = self._chain.clip
        slab = self._functions.slab(clip(level + 1 - self.width), clip(level + beyond))
        return slab, slab.states(slab.first, level).stop

    def _entries(self, middle: int) -> tuple[Ints, Floats]:
        """The middle's entry states, and the least value of each drift function among them."""
        slab, size = self._around(middle, self.width)
        down = (slab.source >= size) & (slab.target >= 0) & (slab.target < size)
        # A longer fall may start anywhere above, and end in any state.
        entries = np.unique(slab.target[down]) if self._fall <= self.width else np.arange(size)
        return entries, slab.rewards[:, entries].min(1, initial=np.inf)

    def _through_the_top(self, top: int, least: Floats) -> Floats:
        own = self._chain.slab(self._chain.clip(top + 1 - self.width), top)
        carry = top_carry(own, "cut")
        slab, size = self._around(top, own.rise)
        up = (slab.source < size) & (slab.target >= size)
        for column, v, floor in zip(range(-1 - self._count, -1), slab.rewards, least, strict=True):
            entered = v[slab.target[up]]
            # v and its minimum are rounded, and their difference may be much smaller than they.
            gain = np.maximum(entered - floor, 0) + 1e-14 * (np.abs(entered) + np.abs(floor))
            carry[:size, column] = total(slab.source[up], slab.rate[up] * gain, size)
        return carry
