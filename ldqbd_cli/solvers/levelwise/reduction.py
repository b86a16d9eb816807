"""Linear level reduction: block GTH elimination, level by level, upward or downward.

Eliminating a level leaves a Schur complement, which folds its rates and rewards into its neighbour
n. With ``back`` the block from n to the eliminated level e and ``onward`` that from e to n:

    U(n) = local(n) + back (-U(e))^-1 onward        Z(n) = f(n) + back (-U(e))^-1 Z(e)

Only the folded-in part, the *Schur update*, passes from step to step. It is a front (see
``kernels``) with one more state, *restart*, which takes no time and stands for a move through the
top of a cut chain. Where events jump up to w levels, runs of w levels form one *superlevel*.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ldqbd_cli.chain import Chain, Floats, GeneratorRows, Ints, Progress, clamp
from ldqbd_cli.errors import NotUniqueError
from ldqbd_cli.solvers.interface import Expectations, Top
from ldqbd_cli.solvers.linalg import kernels
from ldqbd_cli.solvers.linalg.gth import (
    LOOP_LIMIT,
    absorb_watched,
    add_rewards,
    eliminate_all,
    flat,
    flats,
    keep_freed_memory,
    rescaled,
)
from ldqbd_cli.solvers.linalg.watch import Watch

_BATCH_LOAD = 100_000
"""The states plus transitions in a batch: enough to hide Python's overhead, few for the cache."""

# The rewards that the sweep puts before those of the chain.
TIME, TOP, OUTFLOW, OWN = range(4)


class LongJumpError(Exception):
    """The signal that an event jumps ``reach`` levels, further than the superlevels are wide."""

    def __init__(self, reach: int) -> None:
        super().__init__(f"an event jumps {reach} levels")
        self.reach = reach


class OutOfRangeError(Exception):
    """The signal that a sweep in doubles has no answer, which may only be due to their range."""


@dataclass
class LevelReduction:
    """A sweep that eliminates one superlevel after another, and keeps only the Schur update.

    Superlevel s holds the chain's levels from ``origin + s * width`` on, ``width`` of them.
    """

    chain: Chain
    origin: int
    width: int
    superlevel: int
    """The first superlevel that has not been eliminated."""
    schur_update: Floats
    restart: tuple[int, int] | None
    """The level and position that restart leads to. None once that move is in the update."""
    progress: Progress
    _closed: Floats = field(default_factory=lambda: np.zeros(0))
    classes: list[tuple[int, int]] = field(default_factory=list)
    """The level and position of a state from each closed class found."""
    _stride: int = 1
    kept: list[tuple[Ints, Floats]] | None = None
    """A list, if wanted, of each batch's superlevel sizes and matrices R, for ``unwind``."""
    together: bool = False
    """Whether to round as with ``kept``, so that steps done again give the same digits."""
    watch: Watch = field(default_factory=Watch)

    @staticmethod
    def downward(
        chain: Chain,
        level: int,
        width: int,
        update: Floats,
        restart: tuple[int, int],
        progress: Progress,
    ) -> "LevelReduction":
        """A sweep that starts with the superlevel that ends at ``level``, and its ``update``."""
        highest = (level - chain.first) // width
        origin = level + 1 - (highest + 1) * width
        return LevelReduction(chain, origin, width, highest, update, restart, progress)

    def copy(self) -> "LevelReduction":
        """A sweep that can go on independently from here. Only the list ``kept`` is shared."""
        update, closed = self.schur_update.copy(), self._closed.copy()
        classes, watch = [*self.classes], self.watch.copy()
        return replace(self, schur_update=update, _closed=closed, classes=classes, watch=watch)

    def lowest(self, superlevel: int) -> int:
        """The lowest level of a superlevel."""
        return max(self.chain.first, self.origin + superlevel * self.width)

    def advance(self, stop: int) -> None:
        """Eliminates superlevels until ``stop`` is the one at hand.

        It raises LongJumpError if they are too narrow, and NotUniqueError at a second closed class,
        or OutOfRangeError if underflow may have closed it.
        """
        while self.superlevel != stop:
            end = clamp(stop, self.superlevel - self._stride, self.superlevel + self._stride)
            entry = (self.restart[0] - self.origin) // self.width if self.restart else None
            if entry is not None and min(self.superlevel, end) < entry < max(self.superlevel, end):
                end = entry
            low, high = sorted((self.superlevel, end))
            rows = self.chain.rows(self.lowest(low), self.lowest(high + 1) - 1)
            if rows.reach > self.width:
                raise LongJumpError(rows.reach)
            edges = self.origin + self.width * np.arange(low, high + 2) - rows.first
            bounds = rows.offsets[np.maximum(edges, 0)]
            if self.restart and entry == self.superlevel:
                self.schur_update[-1, rows.state(*self.restart) - bounds[entry - low]] += 1
                self.restart = None
            with np.errstate(over="ignore", invalid="ignore"):
                self._cross(rows, bounds, self.superlevel - low, end - low)
            if self.watch.turn is None and self.watch.seen[2] >= 0:
                self.watch.turn = rows.locate(int(self.watch.seen[2]))[0]
            self._note_classes(rows)
            load = (rows.size + rows.count) / (high - low + 1) + 1
            self.superlevel, self._stride = end, clamp(_BATCH_LOAD / load, 1, 32 * self._stride)

    def _cross(self, rows: GeneratorRows, bounds: Ints, start: int, stop: int) -> None:
        if not len(self._closed):
            self._closed = np.zeros(3 + OWN + len(rows.rewards))
        sizes = np.diff(bounds)
        self.watch.note_rows(rows)
        if sizes.max() <= LOOP_LIMIT:
            self.progress(f"level {rows.first:,}")
            self._loop(rows, bounds, start, stop)
            return
        keep_freed_memory()
        rewards = _with_bookkeeping(rows)
        step = 1 if stop > start else -1
        for superlevel in range(start, stop, step):
            low = min(superlevel, superlevel + step)
            pair = rows.leaving(range(bounds[low], bounds[low + 2]))
            level = rows.first + superlevel * self.width
            self.progress(f"level {level:,}, {sizes[superlevel]:,} states")
            here, there = (range(*bounds[s : s + 2]) for s in (superlevel, superlevel + step))
            self._fold(pair, rewards[:, here.start : here.stop].T, here, there)
            if self.watch.seen[1] > 2.0**200 and self.watch.seen[2] < 0:
                self.watch.seen[2] = here.start

    def _loop(self, rows: GeneratorRows, bounds: Ints, start: int, stop: int) -> None:
        """The route for small blocks: all steps of a batch in one call of the compiled loop."""
        row_start = np.zeros(rows.size + 1, dtype=np.int64)
        np.bincount(rows.source, minlength=rows.size).cumsum(out=row_start[1:])
        target, rate = np.empty_like(rows.target), np.empty_like(rows.rate)
        unsorted = rows.source, rows.target, rows.rate
        kernels.group_rows(*flats(*unsorted, row_start.copy(), target, rate))
        most, extra = 2 * int(np.diff(bounds).max()) + 1, OWN + len(rows.rewards) + 2
        update, front = np.zeros((2, most * (most + extra)))
        update[: self.schur_update.size] = self.schur_update.ravel()
        outside, kept = np.zeros((2, 0))
        if rows.leak is not None and rows.inflow is not None:
            outside = np.concatenate([rows.leak, rows.inflow])
        if self.kept is not None:
            sizes = np.diff(bounds)[:: 1 if stop > start else -1].copy()
            kept = np.empty(sizes[:-1] @ (sizes[1:] + 1))
            self.kept.append((sizes, kept))
        arrays = row_start, target, rate, rows.rewards, outside, update, front, self._closed, kept
        together = self.together or self.kept is not None
        kernels.sweep(flat(bounds), start, stop, together, *flats(*arrays, self.watch.seen))
        size = int(bounds[stop + 1] - bounds[stop]) + 1
        self.schur_update = update[: size * (size + extra)].reshape(size, -1).copy()

    def _fold(self, generator: GeneratorRows, rewards: Floats, here: range, there: range) -> None:
        """The route for large blocks: one step, on the columns of ``onward`` that are not 0."""
        a, b, extra = len(here), len(there), rewards.shape[1] + 3
        if generator.leak is not None and generator.inflow is not None:
            self.schur_update[:a, a] += generator.leak[here.start : here.stop]
            self.schur_update[a, :a] += generator.inflow[here.start : here.stop]
        # To get R, each state earns a reward of its own. The others would only upset its scale.
        spare = 0 if self.kept is None else a
        if self.kept is not None:
            if self.schur_update[:, -1].any():  # so would the time now, which only the watch needs
                self.schur_update[:, a + 2 :], self.watch.seen[1] = 0, np.inf
            self.schur_update[:, a + 3 + TIME :], rewards = 0, np.hstack([rewards, np.eye(a)])
        used = generator.entered(here, there)
        rates = a + len(used) + 2
        rows = np.empty((a, rates + rewards.shape[1] + 1))
        generator.write(rows[:, :a], here, here, base=self.schur_update[:a, :a])
        generator.write(rows[:, a : rates - 2], here, there, kept=used)
        rows[:, rates - 2 : -1 - spare], rows[:, -1 - spare : -1] = self.schur_update[:a, a:-1], 0
        rows[:, -1] = self.schur_update[:a, -1]
        restart, self.schur_update = self.schur_update[a].copy(), np.zeros(0)
        add_rewards(rows, rewards)
        closed = np.pad(self._closed, (0, spare))
        absorb_watched(rows, rates, closed, here.start, self.watch)
        self._closed[:], exponent = closed[: len(self._closed)], rows[:, -1].max(initial=0)
        back, folded = generator.factor(there, here), np.empty((b + 1, rows.shape[1] - a))
        if isinstance(back, np.ndarray):
            np.matmul(back, rows[:, a:], out=folded[:b])
        else:
            folded[:b] = back @ rows[:, a:]
        folded[b] = restart[:a] @ rows[:, a:]
        if self.kept is not None:
            times = rescaled(folded[:, -1 - spare : -1], exponent)
            self.kept.append((np.array([a, b]), times.ravel()))
        self.schur_update = folded
        if spare or len(used) < b:
            self.schur_update = np.zeros((b + 1, b + extra))
            self.schur_update[:, used] = folded[:, : len(used)]
            self.schur_update[:, b:-1] = folded[:, len(used) : -1 - spare]
        self.schur_update[:, -1] = exponent * (self.schur_update[:, b + 2 + TIME] > 0)
        self.schur_update[b, b : b + 2] += restart[a : a + 2]
        add_rewards(self.schur_update[b:], restart[a + 2 : -1], restart[-1])

    def _note_classes(self, rows: GeneratorRows) -> None:
        for found in range(len(self.classes), min(int(self._closed[0]), 2)):
            self.classes.append(rows.locate(max(int(self._closed[1 + found]), 0)))
        if len(self.classes) > 1 and self.watch.faint:
            raise OutOfRangeError
        if len(self.classes) > 1:
            raise NotUniqueError(*(self.chain.label(*state) for state in self.classes))

    def assemble(self, rows: GeneratorRows, *others: Floats, spare: int = 0) -> Floats:
        """The front of the levels that are left, ``rows``, with the Schur updates from both sides.

        ``others`` are those of other sweeps. Restart is its first state. It has ``spare`` further
        rewards, all 0.
        """
        size, rewards = rows.size, _with_bookkeeping(rows)
        front = np.zeros((size + 1, size + len(rewards) + spare + 3))
        front[1:, 1 : size + 1] = rows.dense(range(size), range(size))
        if self.restart:
            front[0, 1 + rows.state(*self.restart)] = 1
        if rows.leak is not None and rows.inflow is not None:
            front[1:, 0], front[0, 1 : size + 1] = rows.leak, rows.inflow
        for update in (self.schur_update, *others):
            part = len(update) - 1
            update = np.concatenate([update[-1:], update[:-1]])
            front[: part + 1, 1 : part + 1] += update[:, :part]
            front[: part + 1, 0] += update[:, part]
            front[: part + 1, size + 1] += update[:, part + 1]
            add_rewards(front[: part + 1], _widened(update[:, part + 2 : -1], spare), update[:, -1])
        add_rewards(front[1:], _widened(rewards.T, spare))
        return front

    @property
    def cycle(self) -> Floats | None:
        """The rewards of one cycle through a closed class among the eliminated states, or None."""
        return self._closed[3:] if self.classes else None

    def close(self, rows: GeneratorRows, level: int, *others: Floats) -> tuple[Expectations, Watch]:
        """The expectations of the chain up to ``level``, from the front that ``assemble`` gives.

        They hold only as far as the watch says. The sweep itself stays as it is, and can go on.
        """
        if rows.reach > self.width and (rows.first, rows.last) != (self.chain.first, level):
            raise LongJumpError(rows.reach)
        size = rows.size
        with np.errstate(over="ignore", invalid="ignore"):
            # Each state gets a reward of its own, which yields its probability.
            front = self.assemble(rows, *others, spare=size)
            add_rewards(front[1:], np.eye(size))
            rates = front[1:, 1 : size + 1] + np.outer(front[1:, 0], front[0, 1 : size + 1])
            final = self.copy()
            final._closed = np.zeros(front.shape[1] - size)
            final._closed[: len(self._closed)] = self._closed
            final.watch.note_rows(rows)
            eliminate_all(front, final._closed, -1, final.watch)
            final._note_classes(rows)
            cycle = final._closed[3:]
            if not 0 < cycle[TIME] < np.inf:
                raise OutOfRangeError
            averages, split = cycle / cycle[TIME], len(cycle) - size
            means, x = averages[:split], averages[split:]
            np.fill_diagonal(rates, 0)
            residual = means[OUTFLOW] + np.abs(x @ rates - x * rates.sum(1)).sum()
        top, outflow = float(means[TOP]), float(means[OUTFLOW])
        return Expectations(level, means[OWN:], top, outflow, float(residual), False), final.watch


def _widened(columns: Floats, spare: int) -> Floats:
    return np.concatenate([columns, np.zeros((len(columns), spare))], axis=1)


def _with_bookkeeping(rows: GeneratorRows) -> Floats:
    rewards = np.empty((OWN + len(rows.rewards), rows.size))
    rewards[TIME], rewards[TOP:OWN], rewards[OWN:] = 1, 0, rows.rewards
    return rewards


def empty_update(rows: GeneratorRows) -> Floats:
    """The Schur update of a superlevel into which nothing has been folded."""
    return np.zeros((rows.size + 1, rows.size + OWN + len(rows.rewards) + 3))


def top_update(rows: GeneratorRows, top: Top) -> Floats:
    """The Schur update for the top superlevel of a truncated chain.

    It holds the moves to restart if the chain is cut, and the rewards that measure the truncation.
    """
    update, size, outflow = empty_update(rows), rows.size, rows.outflow()
    update[:size, size] = outflow if top == "cut" else 0
    update[:size, size + 2 + OUTFLOW] = outflow
    update[rows.offsets[-2] : size, size + 2 + TOP] = 1
    return update
