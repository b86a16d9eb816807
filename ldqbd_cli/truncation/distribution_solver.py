"""Gets the probabilities of a truncated chain's states, by the method asked for or the best one."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ldqbd_cli.chain import Chain, Floats, Progress
from ldqbd_cli.errors import InputError, TooLargeError
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Options
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.interface import Boundary
from ldqbd_cli.solvers.levelwise.bright_taylor import doublings
from ldqbd_cli.solvers.levelwise.continued_fraction import ContinuedFraction, Weights
from ldqbd_cli.truncation.level_search import CHEAP

Scheme: TypeAlias = Literal["auto", "mcf", "bright-taylor", "gaver", "sparse", "geometric"]

_STORED_SHARE = 0.6
"""Of --max-memory, for the R matrices."""


@dataclass(frozen=True)
class DistributionMethod:
    method: Scheme = "auto"
    memory: Literal["auto", "full", "sqrt"] = "auto"
    start: int | None = None
    """The level from which the continued fraction starts, if that is above the truncation."""
    doublings: int | None = None
    """L of Bright and Taylor's start. None lets it grow while it matters and is cheap."""


@dataclass(frozen=True)
class WeightedStates:
    weights: Weights
    recipe: DistributionMethod
    """With the choices that were made."""
    error: float = 0.0
    """Relative, as an iteration leaves it."""


class DistributionSolver:
    """The sparse route resolves the chain's rewards, however small. The sweeps resolve all."""

    def __init__(
        self,
        chain: Chain,
        shape: CostModel,
        options: Options,
        boundary: Boundary,
        progress: Progress,
    ) -> None:
        self._chain, self._shape, self._options = chain, shape, options
        self._boundary, self._progress = boundary, progress

    def weigh(
        self,
        level: int,
        recipe: DistributionMethod,
        bare: Chain | None = None,
        solver: TruncatedSolver | None = None,
    ) -> WeightedStates:
        """``bare`` is the chain without rewards. An ``solver`` may know this level already."""
        if recipe.method == "sparse" or (recipe.method == "auto" and recipe.start is None):
            method: Literal["auto", "sparse"] = "sparse" if recipe.method == "sparse" else "auto"
            if solver is None or solver.sparse is None or solver.boundary != self._boundary:
                options = replace(self._options, method=method)
                solver = TruncatedSolver(
                    self._chain, self._shape, options, self._boundary, self._progress
                )
            if method == "sparse" or (
                solver.plan(level).route == "sparse" and recipe.memory == "auto"
            ):
                _, plan = solver.at(level, sure=True)
                if plan.route == "sparse" and solver.sparse is not None:
                    x = solver.sparse.weights()
                    found = DistributionMethod("sparse", "full")
                    return WeightedStates(
                        Weights(x, np.zeros(len(x))), found, self._options.tol / 10
                    )
        recipe = replace(
            recipe, method="mcf" if recipe.method in ("auto", "sparse") else recipe.method
        )
        return self._shape.widening(level, lambda: self._unfold(bare or self._chain, level, recipe))

    def _unfold(self, chain: Chain, level: int, recipe: DistributionMethod) -> WeightedStates:
        top = recipe.start or level
        plan = self._shape.elimination(top, "horner")
        full, room = self._shape.stored(level), self._options.max_memory
        if recipe.memory == "auto":
            recipe = replace(recipe, memory="full" if full <= _STORED_SHARE * room else "sqrt")
        steps = (level + 1 - chain.first) / plan.width
        stored = full if recipe.memory == "full" else min(full, 16 * plan.block**2 * steps**0.5)
        if (needed := stored + plan.memory + 10 * self._shape.items(level)) > room:
            raise TooLargeError(
                f"the distribution up to level {level:,} needs about {needed / 1e9:.3g} GB; "
                f"the limit is {room / 1e9:.3g} GB",
                remedy="Raise --max-memory, lower --N, or try --memory sqrt or --method sparse.",
            )
        update = None
        if recipe.method == "bright-taylor" and level != chain.last:
            if self._shape.width(level) > level + 1 - chain.first:
                raise InputError(
                    f"--method bright-taylor cannot look above level {level:,}, because events "
                    "jump further than that",
                    remedy="Choose another method.",
                )
            order, update = self._doubling_start(chain, level, plan.width, recipe.doublings)
            recipe = replace(recipe, doublings=order)
        upward, checkpoints = recipe.method == "gaver", recipe.memory == "sqrt"
        unfolding = ContinuedFraction(
            chain,
            level,
            plan.width,
            self._boundary,
            upward,
            checkpoints,
            recipe.start,
            update,
            self._progress,
        )
        return WeightedStates(unfolding.weights(), recipe)

    def _doubling_start(
        self, chain: Chain, level: int, width: int, wanted: int | None
    ) -> tuple[int, Floats]:
        step = 4 * self._shape.elimination(level, "horner").block ** 3 * 1e-10 + 2e-3
        for order, start in enumerate(doublings(chain, level, width)):
            self._progress(f"doubling {order} above level {level:,}")
            enough = start.lost <= self._options.tol / 100 or step * 2 ** (order + 1) > 4 * CHEAP
            if order == wanted or (wanted is None and enough):
                break
        return order, start.schur_update
