"""The excursions that bound a stationary expectation, after Baumann (2020).

Both sweeps meet in the *middle*: the levels up to K that a move from above K can reach. A chain
that has left through the top, level N, comes back in one of the middle's *entry* states. So its
long run is a mixture of excursions, each from an entry state to the next move above N and on to
the middle, and E[f] lies between the least and the greatest quotient of reward and time among them.
The part up to the move above N is computed. The rest is at most c (v(x) - min v) for a function v
with Qv <= -f / c above K, where x is the state entered and the minimum is over the entry states.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Chain, Floats, GeneratorRows, Ints, Progress, silent, total
from ldqbd_cli.errors import NotConvergedError, NotUniqueError
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import (
    OWN,
    TIME,
    LevelReduction,
    LongJumpError,
    OutOfRangeError,
    empty_update,
    top_update,
)
from ldqbd_cli.solvers.levelwise.underflow import losses, vetted, whole_chain, worthwhile
from ldqbd_cli.solvers.linalg.gth import absorb_watched
from ldqbd_cli.solvers.linalg.watch import Watch

_UNDERFLOW = 1e-307
"""What is added to each tail term, for the part of it that may have underflowed in the end."""


@dataclass(frozen=True)
class Excursions:
    """What the excursions earn, with one row for each entry state.

    Each row is divided by the expected time up to the move above N.
    """

    rewards: Floats
    """One column for each of the chain's rewards, which are not negative."""
    tails: Floats
    """The expected v(x) - min v, with one column for each Lyapunov function."""
    underflow: Floats | float = 0.0
    """What underflow may have changed each column of ``rewards`` by."""


class _Padded(Chain):
    """A chain with ``count`` further rewards that are 0, which make room for the tail terms."""

    def __init__(self, chain: Chain, count: int) -> None:
        self.first, self.last = chain.first, chain.last
        self._chain, self._count = chain, count

    def sizes(self, first: int, last: int) -> Ints:
        """The sizes of the underlying chain's levels."""
        return self._chain.sizes(first, last)

    def labels(self, level: int, positions: range) -> list[str]:
        """The names of the underlying chain's states."""
        return self._chain.labels(level, positions)

    def rows(self, first: int, last: int) -> GeneratorRows:
        """The underlying chain's rows, with the further rewards."""
        rows = self._chain.rows(first, last)
        return rows.with_rewards(np.pad(rows.rewards, ((0, self._count), (0, 0))))


class ExcursionSolver:
    """The solver for the Excursions of a chain, by two sweeps that meet in the middle.

    ``functions`` is the same chain with ``count`` Lyapunov functions as its rewards. No event goes
    down more than ``fall`` levels. ``width`` is at least that, unless all levels up to N are one
    superlevel. For rising K the lower sweep goes on from where it was.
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
        self._lower: LevelReduction | None = None

    def at(self, middle: int, top: int) -> Excursions:
        """The excursions for K = ``middle`` and N = ``top``.

        It raises LongJumpError if an event jumps further than ``width``.
        """
        assert middle <= top
        chain, width = self._chain, self.width
        middle += (top - middle) % width  # so that whole superlevels lie between them
        entries, least = self._entries(middle)
        update = self._through_the_top(top, least)
        levels = Levels(chain, top, width, update, (chain.first, 0), self._progress)

        def in_extended_range() -> Excursions:
            whole = whole_chain(levels, stopped=True)
            start = whole.rows.states(middle + 1 - width, middle).start
            return self._split(whole.quotients(start + entries)[:, OWN:], 0.0)

        found = vetted(levels, lambda: self._sweep(middle, top, entries, update.copy()))
        if found is None:
            return in_extended_range()
        quotients, watch, blur = found
        lost, blurred = losses(quotients.max(0, initial=0), watch, blur)
        if blurred and worthwhile(levels):
            with suppress(NotConvergedError):
                return in_extended_range()
        return self._split(quotients, lost)

    def _split(self, quotients: Floats, lost: Floats | float) -> Excursions:
        """The Excursions, from all the columns over time and what underflow has cost them."""
        rewards, tails = np.split(quotients, [-self._count], axis=1)
        own, beyond = np.split(lost + np.zeros(quotients.shape[1]), [-self._count])
        return Excursions(rewards, tails + beyond + _UNDERFLOW, own)

    def _sweep(self, middle: int, top: int, entries: Ints, update: Floats) -> tuple[Floats, Watch]:
        """The columns over time in doubles, with one row for each recurrent entry state."""
        chain, width, lower = self._chain, self.width, self._sweep_up(middle)
        highest = (top - lower.origin) // width
        upper = LevelReduction(chain, lower.origin, width, highest, update, None, self._progress)
        upper.advance(lower.superlevel)
        generator = chain.rows(lower.lowest(lower.superlevel), middle)
        if generator.reach > width and (generator.first, generator.last) != (chain.first, top):
            raise LongJumpError(generator.reach)
        size = generator.size
        with np.errstate(all="ignore"):
            front = lower.assemble(generator, upper.schur_update)[1:]
            # With restart behind the states, a move through the top is a way out.
            rows = np.hstack([front[:, 1 : size + 1], front[:, :1], front[:, size + 1 :]])
            closed = np.zeros(rows.shape[1] - size)
            watch = lower.watch.joined(upper.watch)
            watch.note_rows(generator)
            absorb_watched(rows, size + 2, closed, 0, watch)
            roots = closed[1 : 1 + min(int(closed[0]), 2)]
            classes = [*lower.classes, *upper.classes, *(generator.locate(int(s)) for s in roots)]
            if len(classes) > 1 and watch.faint:
                raise OutOfRangeError
            if len(classes) > 1:
                raise NotUniqueError(*(chain.label(*state) for state in classes[:2]))
            # An entry state that leads into a closed class is transient. The class counts instead.
            recurrent = rows[entries][rows[entries, size + 1] < 1e-100, size + 2 : -1]
            cycles = [lower.cycle, upper.cycle, closed[3:] if closed[0] else None]
            sums = np.vstack([recurrent, *(cycle for cycle in cycles if cycle is not None)])
            if not (sums[:, TIME] > 0).all():
                raise OutOfRangeError
            quotients = sums[:, OWN:] / sums[:, [TIME]]
            own = quotients[:, : -self._count]
            own[:] = np.nan_to_num(own, posinf=np.inf)
            return quotients, watch

    def _sweep_up(self, middle: int) -> LevelReduction:
        """The lower sweep, advanced to the superlevel that ends at ``middle``."""
        chain, width = self._chain, self.width
        superlevel = (middle - chain.first) // width
        origin = middle + 1 - (superlevel + 1) * width
        sweep, self._lower = self._lower, None
        if sweep is None or sweep.origin != origin or sweep.superlevel > superlevel:
            update = empty_update(chain.rows(chain.first, origin + width - 1))
            sweep = LevelReduction(chain, origin, width, 0, update, None, self._progress)
        sweep.advance(superlevel)
        self._lower = sweep
        return sweep

    def _around(self, level: int, beyond: int) -> tuple[GeneratorRows, int]:
        """The rows of ``functions`` from the superlevel that ends at ``level``, and its size."""
        clip = self._chain.clip
        rows = self._functions.rows(clip(level + 1 - self.width), clip(level + beyond))
        return rows, rows.states(rows.first, level).stop

    def _entries(self, middle: int) -> tuple[Ints, Floats]:
        """The middle's entry states, and the least value of each Lyapunov function among them."""
        rows, size = self._around(middle, self.width)
        down = (rows.source >= size) & (rows.target >= 0) & (rows.target < size)
        # A longer fall may start anywhere above, and end in any state.
        entries = np.unique(rows.target[down]) if self._fall <= self.width else np.arange(size)
        return entries, rows.rewards[:, entries].min(1, initial=np.inf)

    def _through_the_top(self, top: int, least: Floats) -> Floats:
        """The Schur update of the top superlevel, in which a move above N earns v(x) - min v."""
        own = self._chain.rows(self._chain.clip(top + 1 - self.width), top)
        update = top_update(own, "cut")
        rows, size = self._around(top, own.rise)
        up = (rows.source < size) & (rows.target >= size)
        for column, v, floor in zip(range(-1 - self._count, -1), rows.rewards, least, strict=True):
            entered = v[rows.target[up]]
            # v and its minimum are rounded, and their difference may be much smaller than they.
            gain = np.maximum(entered - floor, 0) + 1e-14 * (np.abs(entered) + np.abs(floor))
            update[:size, column] = total(rows.source[up], rows.rate[up] * gain, size)
        return update
