"""Decides whether to sum a level-independent tail in closed form, and does so."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Floats, Progress
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import TooLargeError
from ldqbd_cli.estimates.quantities import MomentChain, highest_power
from ldqbd_cli.planning.cost_model import CostModel, Plan, choose
from ldqbd_cli.planning.options import Options
from ldqbd_cli.planning.qbd_methods import QbdMethod, is_restricted, reduction_seconds, solve_blocks
from ldqbd_cli.solvers.homogeneous.geometric import Tail, geometric, positive_g
from ldqbd_cli.solvers.homogeneous.qbd import Blocks
from ldqbd_cli.solvers.levelwise.continued_fraction import ContinuedFraction, Weights
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.stability.homogeneity import MAX_DEGREE, HomogeneousRegion, repeating_part
from ldqbd_cli.truncation.level_search import TRIFLE, TruncatedEstimate

_RARE = 1e-4
"""A value this far below its reward's size needs a G whose small entries are right."""

_WIDE = 1000
"""For a tail of more superlevels, the effect of rounding on each reward is measured."""


class GeometricTailSolver:
    """The part of a chain in which the blocks repeat and the rewards are polynomials."""

    def __init__(
        self,
        model: Model,
        beyond: HomogeneousRegion,
        shape: CostModel,
        stability: Stability,
        options: Options,
    ) -> None:
        self._model, self._beyond, self._shape, self._options = model, beyond, shape, options
        self._stability = stability
        self.width = shape.width(beyond.level + 8)
        self.width = shape.width(beyond.level + 8 + 3 * self.width)
        # A superlevel's blocks also read the superlevel below it.
        self.start = max(beyond.level, model.chain.first) + self.width
        """The first level of a superlevel from which on all have the same blocks."""
        self.level = self.start + self.width - 1
        self.size = int(model.chain.sizes(self.start, self.level).sum())
        self._g: dict[tuple[int, bool], Tail] = {}

    @staticmethod
    def find(
        model: Model, shape: CostModel, stability: Stability, options: Options
    ) -> "GeometricTailSolver | None":
        beyond = repeating_part(model, model.outputs.observed)
        if beyond is None:
            return None
        powers = highest_power(options.order)
        if any(
            (beyond.degree(x) or 0) * powers > MAX_DEGREE for x in model.outputs.moments.values()
        ):
            return None
        return GeometricTailSolver(model, beyond, shape, stability, options)

    @cached_property
    def plan(self) -> Plan:
        sweep = self._shape.elimination(self.level, "horner")
        memory = sweep.memory + 8 * 40 * self.size**2
        fits = memory <= self._options.max_memory
        speed = 0.3 if fits and self.size > 100 and self._restricted else 1
        reason = f"the blocks repeat from level {self.start:,} on, so nothing is truncated"
        seconds = sweep.seconds + speed * reduction_seconds(self.size)
        return replace(sweep, method="geometric", seconds=seconds, memory=memory, reason=reason)

    @cached_property
    def _restricted(self) -> bool:
        return is_restricted(self.blocks(self.level))

    def is_cheaper(self) -> bool:
        """Than the levels that a truncation would need, by a guess from the load."""
        options, stability = self._options, self._stability
        if stability.verdict != "stable" or self.plan.memory > options.max_memory:
            return False
        if options.max_level is not None and self.level > options.max_level:
            return False
        guess = stability.floor + int(min(80 / max(1 - stability.load, 1e-9), 1e10))
        plan = choose(self._shape, guess, "auto", options.max_memory, iterate=True)
        return self.plan.seconds <= max(plan.seconds, 10 * TRIFLE)

    def blocks(self, level: int) -> Blocks:
        return Blocks.of(self._model.bare, level + 1 - self.width, self.width)

    def require_memory(self) -> None:
        if self.plan.memory > self._options.max_memory:
            needed = f"the matrix-geometric method needs about {self.plan.memory / 1e9:.3g} GB"
            raise TooLargeError(needed, remedy="Raise --max-memory, or use --method sparse.")

    def tail(self, level: int, positive: bool) -> Tail:
        """With a superlevel ending at ``level``. If ``positive``, G is found without a
        subtraction."""
        self.require_memory()
        if (level, positive) not in self._g:
            blocks = self.blocks(level)
            with np.errstate(all="ignore"):
                if positive:
                    g = positive_g(blocks)
                else:
                    g = solve_blocks(blocks, QbdMethod(), self._stability.load).g()
            self._g[level, positive] = Tail(level, self.width, blocks, g)
        return self._g[level, positive]

    def solve(self, columns: MomentChain, progress: Progress) -> TruncatedEstimate:
        self.require_memory()
        degrees = columns.degrees(lambda item: self._beyond.degree(item) or 0)
        sizes = np.abs(columns.rows(self.level, self.level).rewards).max(1, initial=0)
        for positive in (not self._restricted, True):
            progress(f"solving the repeating blocks of {self.size:,} states")
            tail = self.tail(self.level, positive)
            answer = geometric(columns, tail, degrees, columns.magnitudes, progress)
            rare = (np.abs(answer.values) < _RARE * sizes)[: columns.plain].any()
            if positive or not (rare or tail.spread > _WIDE):
                break
        # Higher differences lose digits, and (I - R)^-1 magnifies the error of R.
        orders, size = np.array(degrees), np.abs(answer.values)
        gain = tail.spread * orders.clip(1) * size
        if tail.spread > _WIDE:
            nudged = replace(tail, damping=max(1e-4 / tail.spread, 1e-13))
            moved = geometric(columns, nudged, degrees, columns.magnitudes, progress)
            gain = np.abs(moved.values - answer.values) / nudged.damping
        blur = 4.6e-16 if positive else 1e-14
        errors = 2.3e-16 * 3.0**orders * size + (8e-17 if self.size == 1 else blur) * gain
        answer = replace(answer, top_probability=0.0, sealed=True, errors=errors)
        return TruncatedEstimate.of(columns, answer, self.plan, np.zeros(len(degrees)))

    def weights(self, level: int, checkpoints: bool, progress: Progress) -> Weights:
        """Of the states up to ``level``, where a superlevel ends."""
        chain = self._model.bare
        update = self.tail(level, positive=True).schur_update(chain)
        return ContinuedFraction(
            chain,
            level,
            self.width,
            checkpoints=checkpoints,
            schur_update=update,
            progress=progress,
        ).weights()

    def all_weights(self, checkpoints: bool, progress: Progress) -> tuple[int, Weights]:
        """Up to the level, given first, beyond which too little lies to matter to any mean."""
        low, options = self.weights(self.level, checkpoints, progress), self._options
        high = self.tail(self.level, positive=True).extend(
            low.values[-self.size :], options.tol / 1000, options.max_memory / 100
        )
        exponents = np.pad(low.exponents, (0, high.size), "edge")
        found = Weights(np.append(low.values, high), exponents, low.matrices + 1)
        return self.level + len(high) * self.width, found

    def phases(self, level: int, progress: Progress) -> Floats:
        """Their distribution on one level. All 0 if the chain is never there."""
        chain, end = self._model.bare, self.end(level)
        weights = self.weights(end, False, progress)
        size = int(chain.sizes(level, level)[0])
        if level <= end:
            upto = int(chain.sizes(chain.first, level).sum())
            return weights.distribution(slice(upto - size, upto))
        tail = self.tail(end, positive=True)
        x = tail.shape_above(weights.values[-self.size :], (level - end) // self.width)[-size:]
        return np.asarray(x / (x.sum() or 1))

    def end(self, level: int) -> int:
        """The last level of the lowest repeating superlevel, if a superlevel is to end at
        ``level``."""
        return self.level + (level - self.level) % self.width
