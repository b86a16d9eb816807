"""The whole stationary distribution of a truncated chain, from the matrices R of a sweep.

Sweeping down and then forming pi(n + 1) = pi(n) R(n) is the matrix continued fraction of Baumann
and Sandmann (2010). Sweeping up and then going down is the method of Gaver, Jacobs and Latouche
(1984). With checkpoints, only every k-th Schur update of S steps is stored, k being the square root
of S, and each stretch of R matrices is computed again when it is needed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Floats, GeneratorRows, Ints, clamp, total
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.solvers.interface import Cost, Solver, Truncation, Weights
from ldqbd_cli.solvers.levelwise.cost import sweep_cost
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import (
    LevelReduction,
    OutOfRangeError,
    empty_update,
    top_update,
)
from ldqbd_cli.solvers.levelwise.underflow import sound_weights
from ldqbd_cli.solvers.linalg import kernels
from ldqbd_cli.solvers.linalg.gth import averages, flats
from ldqbd_cli.solvers.linalg.watch import Watch, least_positive

_Marks = list[LevelReduction]

_ITEM_BYTES = 10
"""For each state and transition, which covers the probabilities and their marginals."""


def stored_bytes(task: Truncation) -> float:
    """The memory that all the R matrices take."""
    work = task.workload(task.level)
    return 8 * work.total(work.sizes * (work.sizes * work.jump + 1))


def fraction_cost(task: Truncation) -> Cost:
    """The cost of a sweep that keeps its R matrices, or about 2 sqrt(S) of them."""
    sweep, work, stored = sweep_cost(task), task.workload(task.level), stored_bytes(task)
    if task.checkpoints:
        stored = min(stored, 2 * math.sqrt(work.levels / sweep.width) * 8 * sweep.block**2)
    return replace(sweep, memory=stored + sweep.memory + _ITEM_BYTES * work.items)


def continued_fraction(
    task: Truncation, above: Floats | None = None, upward: bool = False
) -> Weights:
    """The weights of all states up to the task's level. Raises LongJumpError as the sweeps do.

    ``above`` is the Schur update from the levels above, if that is known.
    """
    chain, top, width = task.chain, task.start or task.level, sweep_cost(task).width
    if above is None:
        above = top_update(chain.rows(chain.clip(top + 1 - width), top), task.boundary.top)
    fraction = _ContinuedFraction(task, width, above, upward)
    found = sound_weights(Levels.of(task, top, width, above), fraction.weights)
    size = chain.count(task.level)
    if not found.values[:size].any():
        raise _ends_above(task.level)
    return replace(found, values=found.values[:size], exponents=found.exponents[:size])


MCF = Solver("mcf", fraction_cost, continued_fraction, takes=("--memory sqrt", "--preprocess-to"))
GAVER = Solver(
    "gaver", fraction_cost, partial(continued_fraction, upward=True), takes=("--memory sqrt",)
)


@dataclass(frozen=True)
class _ContinuedFraction:
    """The two passes of ``continued_fraction``: the sweep, and the substitution back."""

    task: Truncation
    width: int
    above: Floats
    upward: bool

    def weights(self) -> tuple[Weights, Watch]:
        """The weights, from both passes, and the watch over these."""
        first, top = self.task.chain.first, self.task.start or self.task.level
        superlevels = (top - first) // self.width
        origin = top + 1 - (superlevels + 1) * self.width
        wanted = (self.task.level - origin) // self.width
        ends = (0, superlevels) if self.upward else (wanted, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            sweep, marks = self._sweep(origin, top, *ends)
            rows = self._rows(sweep, top)
            far = [self.above] * self.upward
            # This also finds a second closed class, and jumps that are too long.
            watch = sweep.close(rows, top, *far)[1]
            if sweep.classes and watch.faint:
                raise OutOfRangeError
            if sweep.classes:
                # The chain ends up in superlevels that were eliminated, so the rest has weight 0.
                last = (sweep.classes[0][0] - origin) // self.width
                if not self.upward and last > wanted:
                    raise _ends_above(self.task.level)
                sweep, marks = self._sweep(origin, top, ends[0], last)
                rows = self._rows(sweep, top)
                far = [self._transient_side(rows, sweep)]
            x = self._last_weights(sweep, rows, far)
            return self._substitute(sweep, marks, x, rows, watch), watch

    def _rows(self, sweep: LevelReduction, top: int) -> GeneratorRows:
        low, high = (sweep.lowest(sweep.superlevel + step) for step in (0, 1))
        return self.task.chain.rows(low, min(high - 1, top))

    def _sweep(self, origin: int, top: int, begin: int, end: int) -> tuple[LevelReduction, _Marks]:
        """The sweep once it has reached ``end``, and its checkpoints from ``begin`` on."""
        task, restart = self.task, self.task.boundary.restart_state(self.task.chain.first, top)
        at = 0 if self.upward else (top - origin) // self.width
        sweep = LevelReduction(task.chain, origin, self.width, at, np.zeros(0), None, task.progress)
        rows = self._rows(sweep, top)
        sweep.restart = restart if rows.inflow is None else None
        sweep.schur_update = empty_update(rows) if self.upward else self.above.copy()
        sweep.advance(begin)
        marks = []
        sweep.kept, sweep.together = None if self.task.checkpoints else [], True
        stride = math.isqrt(abs(end - begin)) + 1 if self.task.checkpoints else abs(end - begin)
        while sweep.superlevel != end:
            marks += [sweep.copy()] if self.task.checkpoints else []
            sweep.advance(clamp(end, sweep.superlevel - stride, sweep.superlevel + stride))
        return sweep, marks

    def _transient_side(self, rows: GeneratorRows, sweep: LevelReduction) -> Floats:
        """A Schur update that sends to the sink what goes on to the levels not yet eliminated."""
        update = empty_update(rows)
        onward = rows.target == (ABOVE if self.upward else BELOW)
        update[:-1, rows.size + 1] = total(rows.source[onward], rows.rate[onward], rows.size)
        update[-1, rows.size + 1], sweep.restart = 1, None
        return update

    def _last_weights(
        self, sweep: LevelReduction, rows: GeneratorRows, far: list[Floats]
    ) -> Floats:
        """The flow through restart, and the weights of the states that are left."""
        size = rows.size + 1
        front = sweep.assemble(rows, *far)
        x = averages(front[:, :size], np.eye(size), front[:, size])
        if x is None:
            raise OutOfRangeError
        return x

    def _steps(self, sweep: LevelReduction, marks: _Marks) -> Iterator[tuple[Ints, Floats, int]]:
        """Each run of steps from the last to the first, with the number of matrices in store."""
        end, kept = sweep.superlevel, sweep.kept or []
        while kept or marks:
            if not kept:
                again, end_before = marks.pop(), end
                end, again.kept = again.superlevel, kept
                again.advance(end_before)
            held = len(marks) + sum(len(sizes) - 1 for sizes, _ in kept)
            while kept:
                yield *kept.pop(), held

    def _substitute(
        self, sweep: LevelReduction, marks: _Marks, last: Floats, rows: GeneratorRows, watch: Watch
    ) -> Weights:
        x, most = np.append(0, last), 0
        watch.note_rates(least_positive(last))
        parts = [(last[1:], np.zeros(rows.size))]
        for sizes, matrices, held in self._steps(sweep, marks):
            x, most = np.pad(x, (0, max(int(sizes.max()) + 2 - len(x), 0))), max(most, held)
            found, exponents = np.zeros(sizes[:-1].sum()), np.zeros(len(sizes) - 1)
            watch.note_rates(kernels.unwind(*flats(sizes, matrices, x, found, exponents)))
            superlevel = np.repeat(np.arange(len(exponents)), sizes[:-1])
            order = slice(None) if self.upward else np.argsort(-superlevel, kind="stable")
            parts.append((found[order], exponents[superlevel[order]]))
        values, exponents = map(
            np.concatenate, zip(*(parts[::-1] if self.upward else parts), strict=True)
        )
        if not np.isfinite(values).all():
            raise OutOfRangeError
        below = 0 if self.upward else self.task.chain.count(rows.first - 1)
        size = self.task.chain.count(self.task.level)
        room = below, max(size - below - len(values), 0)
        return Weights(np.pad(values, room)[:size], np.pad(exponents, room)[:size], most)


def _ends_above(level: int) -> NotConvergedError:
    return NotConvergedError(f"the chain ends up above level {level}", remedy="Raise --N.")
