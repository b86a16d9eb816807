"""The matrix-geometric solver: a level-independent tail in closed form, and a sweep below it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Chain, Floats, Progress
from ldqbd_cli.errors import require_memory
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.notice import announce
from ldqbd_cli.planning.options import Options
from ldqbd_cli.planning.qbd_methods import Qbd, reduction_cost, solve_qbd
from ldqbd_cli.solvers.homogeneous.geometric import Tail, geometric, positive_g
from ldqbd_cli.solvers.homogeneous.qbd import Blocks
from ldqbd_cli.solvers.interface import Cost, Expectations, Solver, Truncation, Weights, Workload
from ldqbd_cli.solvers.levelwise.continued_fraction import continued_fraction
from ldqbd_cli.solvers.levelwise.cost import sweep_cost

_RARE = 1e-4
"""A value this far below its reward's size needs a G whose small entries are right."""
_WIDE = 1000
"""For a tail of more superlevels, the effect of rounding on each reward is measured."""
_RESTRICTED_SHARE = 0.3
"""Of the time of cyclic reduction, where transitions are restricted."""
_SCALAR_BLUR, _POSITIVE_BLUR, _SIGNED_BLUR = 8e-17, 4.6e-16, 1e-14
"""The relative error of R: for one phase, from a G without subtraction, and from any other."""


class GeometricTailSolver:
    """A chain whose blocks repeat from the level ``repeats_from`` on.

    ``load`` is the mean up rate over the mean down rate there.
    """

    def __init__(
        self, costs: CostModel, repeats_from: int, load: float, options: Options, progress: Progress
    ) -> None:
        self._chain, self._costs, self._load = costs.chain, costs, load
        self._options, self._progress = options, progress
        self.width = costs.width(repeats_from + 8)  # a sample of levels that all repeat
        self.width = costs.width(repeats_from + 8 + 3 * self.width)
        # A superlevel's blocks also read the one below it.
        self.start = max(repeats_from, self._chain.first) + self.width
        """The first level of a superlevel from which on all have the same blocks."""
        self.level = self.start + self.width - 1
        self.size = int(self._chain.sizes(self.start, self.level).sum())
        self._tails: dict[tuple[int, bool], Tail] = {}

    @cached_property
    def cost(self) -> Cost:
        """The cost of G, and of the sweep over the levels below the tail."""
        sweep, g = sweep_cost(self._task(self.level)), reduction_cost(self.size)
        memory = sweep.memory + g.memory
        quick = memory <= self._options.max_memory and self.size > 100 and self._restricted
        seconds = sweep.seconds + g.seconds * (_RESTRICTED_SHARE if quick else 1)
        reason = f"the blocks repeat from level {self.start:,} on, so nothing is truncated"
        return replace(sweep, seconds=seconds, memory=memory, reason=reason)

    def _task(self, level: int) -> Truncation:
        def workload(top: int) -> Workload:
            return replace(self._costs.workload(top), jump=self.width)

        return Truncation(
            self._chain, level, workload, progress=self._progress, memory=self._options.max_memory
        )

    @cached_property
    def _restricted(self) -> bool:
        return self.qbd(self.level).restricted

    def qbd(self, level: int) -> Qbd:
        """The repeating blocks, for a superlevel that ends at ``level``."""
        return Qbd(Blocks.of(self._chain, level + 1 - self.width, self.width), self._load)

    def require_memory(self) -> None:
        """Raises TooLargeError if the solver does not fit in memory."""
        work, remedy = "the matrix-geometric method", "Raise --max-memory, or use --method sparse."
        require_memory(work, self.cost.memory, self._options.max_memory, remedy)

    def tail(self, level: int, positive: bool = True) -> Tail:
        """The tail above ``level``. If ``positive``, its G is found without a subtraction."""
        self.require_memory()
        if (level, positive) not in self._tails:
            announce(self._costs.workload(level).states, self.cost.seconds)
            task = self.qbd(level)
            with np.errstate(all="ignore"):
                g = positive_g(task.blocks) if positive else solve_qbd(task)[1]
            self._tails[level, positive] = Tail(
                level, self.width, task.blocks, g, thorough=positive
            )
        return self._tails[level, positive]

    def expectations(
        self, chain: Chain, degrees: Sequence[int], magnitudes: Sequence[int], reported: int
    ) -> Expectations:
        """The means of the rewards of ``chain``, which are polynomials of these ``degrees``.

        The first ``reported`` keep their relative accuracy. The ``magnitudes`` are summed roughly.
        """
        self.require_memory()
        sizes = np.abs(chain.rows(self.level, self.level).rewards).max(1, initial=0)
        for positive in (not self._restricted, True):
            self._progress(f"solving the repeating blocks of {self.size:,} states")
            tail = self.tail(self.level, positive)
            answer = geometric(chain, tail, degrees, magnitudes, self._progress)
            rare = (np.abs(answer.in_units().values) < _RARE * sizes)[:reported].any()
            if positive or not (rare or tail.spread > _WIDE):
                break
        # Higher differences lose digits, and (I - R)^-1 magnifies the error of R.
        orders, size = np.array(degrees), np.abs(answer.values)
        gain = tail.spread * orders.clip(1) * size
        if tail.spread > _WIDE:
            nudged = replace(tail, damping=max(1e-4 / tail.spread, 1e-13))
            moved = geometric(chain, nudged, degrees, magnitudes, self._progress)
            gain = np.abs(moved.in_units(answer.powers).values - answer.values) / nudged.damping
        blur = _SCALAR_BLUR if self.size == 1 else _POSITIVE_BLUR if positive else _SIGNED_BLUR
        errors = 2.3e-16 * 3.0**orders * size + blur * gain
        return replace(answer, top_probability=0.0, sealed=True, errors=errors)

    def _weights(self, level: int, checkpoints: bool = False) -> Weights:
        """The weights of the states up to ``level``, where a superlevel ends."""
        task = replace(self._task(level), checkpoints=checkpoints)
        return continued_fraction(task, self.tail(level).schur_update(self._chain))

    def weights(self, checkpoints: bool) -> tuple[int, Weights]:
        """A level beyond which too little lies to matter to any mean, and the weights up to it."""
        low, tol = self._weights(self.level, checkpoints), self._options.tol
        most = self._options.max_memory / 100  # states, each with its share of the marginals
        last, exponent = low.aligned(slice(-self.size, None))
        high = self.tail(self.level).extend(last, tol / 1000, most)
        values, exponents = np.append(low.values, high), np.full(high.size, exponent)
        exponents = np.append(low.exponents, exponents)
        found = Weights(values, exponents, low.matrices + 1, tol / 10, low.blur)
        return self.level + len(high) * self.width, found

    def phases(self, level: int) -> Floats:
        """The distribution of the phases on one level; all 0 if the chain is never there."""
        chain, end = self._chain, self.end(level)
        weights, size = self._weights(end), int(chain.sizes(level, level)[0])
        if level <= end:
            upto = int(chain.sizes(chain.first, level).sum())
            return weights.distribution(slice(upto - size, upto))
        steps = (level - end) // self.width
        last = weights.distribution(slice(-self.size, None))
        x = self.tail(end).shape_above(last, steps)[-size:]
        return np.asarray(x / (x.sum() or 1))

    def end(self, level: int) -> int:
        """The last level of the lowest repeating superlevel, if one is to end at ``level``."""
        return self.level + (level - self.level) % self.width


GEOMETRIC = Solver(
    "geometric", lambda tail: tail.cost, GeometricTailSolver.expectations, needs_tail=True
)
GEOMETRIC_WEIGHTS = Solver(
    "geometric",
    GEOMETRIC.cost,
    GeometricTailSolver.weights,
    needs_tail=True,
    takes=("--memory sqrt",),
)
