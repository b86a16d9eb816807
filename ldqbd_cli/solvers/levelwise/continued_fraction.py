"""The whole stationary distribution of a truncated chain, from the matrices R of a sweep.

Sweeping down and then forming pi(n + 1) = pi(n) R(n) is the matrix continued fraction of Baumann
and Sandmann (2010). Sweeping up and then going down is the method of Gaver, Jacobs and Latouche
(1984). With checkpoints, only every k-th carry of S steps is stored, k being the square root of S,
and each stretch of R matrices is computed again when it is needed.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Chain, Floats, Ints, Progress, Slab, clamp, silent, total
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.solvers.interface import CUT, Boundary
from ldqbd_cli.solvers.levelwise.reduction import Sweep, empty_carry, top_carry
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
class Unfolding:
    chain: Chain
    level: int
    """The highest level that gets weights."""
    width: int = 1
    boundary: Boundary = CUT
    upward: bool = False
    checkpoints: bool = False
    start: int | None = None
    """A higher level at which a downward sweep starts."""
    carry: Floats | None = None
    """What the levels above ``level`` fold into a downward sweep's first stage, if it is known."""
    progress: Progress = silent

    def weights(self) -> Weights:
        """Raises LongJumpError as the sweeps do."""
        first, top = self.chain.first, self.start or self.level
        stages = (top - first) // self.width
        origin = top + 1 - (stages + 1) * self.width
        wanted = (self.level - origin) // self.width
        ends = (0, stages) if self.upward else (wanted, 0)
        with np.errstate(over="ignore", invalid="ignore"):
            sweep, marks = self._sweep(origin, top, *ends)
            slab = self._slab(sweep, top)
            far = [top_carry(slab, self.boundary.top)] * self.upward
            sweep.close(slab, top, *far)  # finds a second closed class, and jumps that are too long
            if sweep.classes:
                # The chain ends up in stages that were eliminated, so the rest has weight 0.
                last = (sweep.classes[0][0] - origin) // self.width
                if not self.upward and last > wanted:
                    raise NotConvergedError(
                        f"the chain ends up above level {self.level}", remedy="Raise --N."
                    )
                sweep, marks = self._sweep(origin, top, ends[0], last)
                slab = self._slab(sweep, top)
                far = [self._transient_side(slab, sweep)]
            return self._substitute(sweep, marks, self._last_stage(sweep, slab, far), slab)

    def _slab(self, sweep: Sweep, top: int) -> Slab:
        return self.chain.slab(
            sweep.lowest(sweep.stage), min(sweep.lowest(sweep.stage + 1) - 1, top)
        )

    def _sweep(self, origin: int, top: int, begin: int, end: int) -> tuple[Sweep, list[Sweep]]:
        """The sweep once it has reached ``end``, and its checkpoints from ``begin`` on."""
        chain, restart = self.chain, self.boundary.restart_state(self.chain.first, top)
        stage = 0 if self.upward else (top - origin) // self.width
        sweep = Sweep(chain, origin, self.width, stage, np.zeros(0), restart, self.progress)
        slab = self._slab(sweep, top)
        sweep.restart = restart if slab.inflow is None else None
        sweep.carry = empty_carry(slab) if self.upward else top_carry(slab, self.boundary.top)
        if self.carry is not None:
            sweep.carry = self.carry.copy()
        sweep.advance(begin)
        marks = []
        sweep.kept, sweep.together = None if self.checkpoints else [], True
        stride = math.isqrt(abs(end - begin)) + 1 if self.checkpoints else abs(end - begin)
        while sweep.stage != end:
            marks += [sweep.copy()] if self.checkpoints else []
            sweep.advance(clamp(end, sweep.stage - stride, sweep.stage + stride))
        return sweep, marks

    def _transient_side(self, slab: Slab, sweep: Sweep) -> Floats:
        """A carry that sends to the sink whatever goes on to the stages not yet eliminated."""
        carry = empty_carry(slab)
        onward = slab.target == (ABOVE if self.upward else BELOW)
        carry[:-1, slab.size + 1] = total(slab.source[onward], slab.rate[onward], slab.size)
        carry[-1, slab.size + 1], sweep.restart = 1, None
        return carry

    def _last_stage(self, sweep: Sweep, slab: Slab, far: list[Floats]) -> Floats:
        """The flow through restart, and the weights of the states that are left."""
        size = slab.size + 1
        front = sweep.assemble(slab, *far)
        x = averages(front[:, :size], np.eye(size), front[:, size])
        if x is None:
            raise _out_of_range()
        return x

    def _steps(self, sweep: Sweep, marks: list[Sweep]) -> Iterator[tuple[Ints, Floats, int]]:
        """Each run of steps from the last to the first, with the number of matrices in store."""
        end, kept = sweep.stage, sweep.kept or []
        while kept or marks:
            if not kept:
                again, end_before = marks.pop(), end
                end, again.kept = again.stage, kept
                again.advance(end_before)
            held = len(marks) + sum(len(sizes) - 1 for sizes, _ in kept)
            while kept:
                yield *kept.pop(), held

    def _substitute(self, sweep: Sweep, marks: list[Sweep], last: Floats, slab: Slab) -> Weights:
        x, most = np.append(0, last), 0
        parts = [(last[1:], np.zeros(slab.size))]
        for sizes, matrices, held in self._steps(sweep, marks):
            x, most = np.pad(x, (0, max(int(sizes.max()) + 2 - len(x), 0))), max(most, held)
            found, exponents = np.zeros(sizes[:-1].sum()), np.zeros(len(sizes) - 1)
            kernels.unwind(*flats(sizes, matrices, x, found, exponents))
            stage = np.repeat(np.arange(len(exponents)), sizes[:-1])
            order = slice(None) if self.upward else np.argsort(-stage, kind="stable")
            parts.append((found[order], exponents[stage[order]]))
        values, exponents = map(
            np.concatenate, zip(*(parts[::-1] if self.upward else parts), strict=True)
        )
        if not np.isfinite(values).all():
            raise _out_of_range()
        first = self.chain.first
        below = (
            0
            if self.upward or slab.first == first
            else int(self.chain.sizes(first, slab.first - 1).sum())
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
