"""The whole stationary distribution of a truncated chain, from the matrices R of a sweep.

Sweeping down and then forming pi(n + 1) = pi(n) R(n) is the matrix continued fraction of Baumann
and Sandmann (2010). Sweeping up and then going down is the method of Gaver, Jacobs and Latouche
(1984). With checkpoints, only every k-th update of S steps is stored, k being the square root of S,
and each stretch of R matrices is computed again when it is needed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import (
    ABOVE,
    BELOW,
    Chain,
    Floats,
    GeneratorRows,
    Ints,
    Progress,
    clamp,
    silent,
    total,
)
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.solvers.interface import CUT, Boundary
from ldqbd_cli.solvers.levelwise.reduction import LevelReduction, empty_update, top_update
from ldqbd_cli.solvers.linalg import kernels
from ldqbd_cli.solvers.linalg.gth import averages, flats, rescaled


@dataclass(frozen=True)
class Weights:
    """A stationary measure in level order. Each state's weight has an exponent, as in a front."""

    values: Floats
    exponents: Floats
    matrices: int = 0
    """The most that were stored at one time."""

    def distribution(self, states: slice = slice(None)) -> Floats:
        """Given that the chain is in those states. All 0 if it never is."""
        values, exponents = self.values[states], self.exponents[states]
        x = rescaled(
            values[:, None],
            exponents - exponents.max(where=values > 0, initial=-np.inf).clip(-1e18),
        )
        return np.asarray(x[:, 0] / (x.sum() or 1))


@dataclass(frozen=True)
class ContinuedFraction:
    chain: Chain
    level: int
    """The highest level that gets weights."""
    width: int = 1
    boundary: Boundary = CUT
    upward: bool = False
    checkpoints: bool = False
    start: int | None = None
    """A higher level at which a downward sweep starts."""
    schur_update: Floats | None = None
    """What the levels above ``level`` fold into a downward sweep's first superlevel, if it is
    known."""
    progress: Progress = silent

    def weights(self) -> Weights:
        """Raises LongJumpError as the sweeps do."""
        first, top = self.chain.first, self.start or self.level
        superlevels = (top - first) // self.width
        origin = top + 1 - (superlevels + 1) * self.width
        wanted = (self.level - origin) // self.width
        ends = (0, superlevels) if self.upward else (wanted, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            sweep, marks = self._sweep(origin, top, *ends)
            rows = self._rows(sweep, top)
            far = [top_update(rows, self.boundary.top)] * self.upward
            sweep.close(rows, top, *far)  # finds a second closed class, and jumps that are too long
            if sweep.classes:
                # The chain ends up in superlevels that were eliminated, so the rest has weight 0.
                last = (sweep.classes[0][0] - origin) // self.width
                if not self.upward and last > wanted:
                    raise NotConvergedError(
                        f"the chain ends up above level {self.level}", remedy="Raise --N."
                    )
                sweep, marks = self._sweep(origin, top, ends[0], last)
                rows = self._rows(sweep, top)
                far = [self._transient_side(rows, sweep)]
            return self._substitute(sweep, marks, self._last_stage(sweep, rows, far), rows)

    def _rows(self, sweep: LevelReduction, top: int) -> GeneratorRows:
        return self.chain.rows(
            sweep.lowest(sweep.superlevel), min(sweep.lowest(sweep.superlevel + 1) - 1, top)
        )

    def _sweep(
        self, origin: int, top: int, begin: int, end: int
    ) -> tuple[LevelReduction, list[LevelReduction]]:
        """The sweep once it has reached ``end``, and its checkpoints from ``begin`` on."""
        chain, restart = self.chain, self.boundary.restart_state(self.chain.first, top)
        superlevel = 0 if self.upward else (top - origin) // self.width
        sweep = LevelReduction(
            chain, origin, self.width, superlevel, np.zeros(0), restart, self.progress
        )
        rows = self._rows(sweep, top)
        sweep.restart = restart if rows.inflow is None else None
        sweep.schur_update = (
            empty_update(rows) if self.upward else top_update(rows, self.boundary.top)
        )
        if self.schur_update is not None:
            sweep.schur_update = self.schur_update.copy()
        sweep.advance(begin)
        marks = []
        sweep.kept, sweep.together = None if self.checkpoints else [], True
        stride = math.isqrt(abs(end - begin)) + 1 if self.checkpoints else abs(end - begin)
        while sweep.superlevel != end:
            marks += [sweep.copy()] if self.checkpoints else []
            sweep.advance(clamp(end, sweep.superlevel - stride, sweep.superlevel + stride))
        return sweep, marks

    def _transient_side(self, rows: GeneratorRows, sweep: LevelReduction) -> Floats:
        """A Schur update that sends to the sink whatever goes on to the superlevels not yet
        eliminated."""
        update = empty_update(rows)
        onward = rows.target == (ABOVE if self.upward else BELOW)
        update[:-1, rows.size + 1] = total(rows.source[onward], rows.rate[onward], rows.size)
        update[-1, rows.size + 1], sweep.restart = 1, None
        return update

    def _last_stage(self, sweep: LevelReduction, rows: GeneratorRows, far: list[Floats]) -> Floats:
        """The flow through restart, and the weights of the states that are left."""
        size = rows.size + 1
        front = sweep.assemble(rows, *far)
        x = averages(front[:, :size], np.eye(size), front[:, size])
        if x is None:
            raise _out_of_range()
        return x

    def _steps(
        self, sweep: LevelReduction, marks: list[LevelReduction]
    ) -> Iterator[tuple[Ints, Floats, int]]:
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
        self, sweep: LevelReduction, marks: list[LevelReduction], last: Floats, rows: GeneratorRows
    ) -> Weights:
        x, most = np.append(0, last), 0
        parts = [(last[1:], np.zeros(rows.size))]
        for sizes, matrices, held in self._steps(sweep, marks):
            x, most = np.pad(x, (0, max(int(sizes.max()) + 2 - len(x), 0))), max(most, held)
            found, exponents = np.zeros(sizes[:-1].sum()), np.zeros(len(sizes) - 1)
            kernels.unwind(*flats(sizes, matrices, x, found, exponents))
            superlevel = np.repeat(np.arange(len(exponents)), sizes[:-1])
            order = slice(None) if self.upward else np.argsort(-superlevel, kind="stable")
            parts.append((found[order], exponents[superlevel[order]]))
        values, exponents = map(
            np.concatenate, zip(*(parts[::-1] if self.upward else parts), strict=True)
        )
        if not np.isfinite(values).all():
            raise _out_of_range()
        first = self.chain.first
        below = (
            0
            if self.upward or rows.first == first
            else int(self.chain.sizes(first, rows.first - 1).sum())
        )
        size = sum(
            int(self.chain.sizes(*run).sum()) for run in self.chain.runs(first, self.level, 10**6)
        )
        room = below, max(size - below - len(values), 0)
        return Weights(np.pad(values, room)[:size], np.pad(exponents, room)[:size], most)


def _out_of_range() -> NotConvergedError:
    return NotConvergedError(
        "the probabilities within a level span more than floating point can hold",
        remedy="Use --method sparse, or a 'level' that follows the widest variable.",
    )
