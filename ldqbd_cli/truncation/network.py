"""The stationary problem of a model that may be a network, and then be cut to a polytope."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from ldqbd_cli.compiler.model import Model, wide_variables
from ldqbd_cli.errors import LevelError
from ldqbd_cli.planning.geometric_tail import GEOMETRIC
from ldqbd_cli.planning.options import Budget
from ldqbd_cli.solvers.linalg.gth import COMPILED, LOOP_LIMIT
from ldqbd_cli.solvers.sparse.solver import SPARSE
from ldqbd_cli.truncation.level_search import TruncatedEstimate
from ldqbd_cli.truncation.problem import StationaryProblem
from ldqbd_cli.truncation.steps import Forecasting

if TYPE_CHECKING:
    from ldqbd_cli.truncation.shape.route import ShapedRoute
    from ldqbd_cli.truncation.shape.search import ShapeSearch

_PLAIN_PYTHON = 15
"""About the factor by which an iteration is slower without the compiled loops."""
_HIGH = 1000
"""Levels that are small up to this height are thin enough as they are."""


class NetworkProblem(StationaryProblem):
    """A problem whose truncation follows the mass, where level cuts are not cheap."""

    shaped: "ShapeSearch | None" = None
    """The search for a polytope, if the last estimate rests on it."""
    strips = False
    """Whether the answer may come from a strip, which gives no probabilities of states."""
    pilot: float | None = None
    """The budget for level cuts before a polytope is sought, if that is not the usual one."""

    @property
    def shapeable(self) -> bool:
        """Whether a polytope may take the place of the level cut."""
        options, chain = self.options, self.model.chain
        free = options.level is None and options.method in ("auto", SPARSE.name)
        if self.mixed or self.stability.valley or not free or len(wide_variables(self.model)) < 2:
            return False
        try:
            thin = self.costs.workload(chain.clip(chain.first + _HIGH)).sizes.max() <= LOOP_LIMIT
        except LevelError:
            return False  # lower levels may do without the faulty states
        summed = self.repeating and self.repeating.cost.seconds < 2 * Budget.CHEAP
        return not (thin or summed or self.whole)

    def cheap_levels(self, centres: Mapping[str, float]) -> TruncatedEstimate | None:
        """The answer of level cuts that are quicker than finding a shape, if it meets ``tol``."""
        search, floor = self.level_search(centres), self.model.chain.clip(self.stability.floor)
        seconds = Budget.PILOT if self.pilot is None else self.pilot
        seconds *= 1 if COMPILED else _PLAIN_PYTHON
        if not search.limits(floor, seconds / 8):
            Forecasting(search, seconds, lazy=True).run()
        return search.answers[-1] if search.done() else None

    def route(self) -> "ShapedRoute":
        """The route by polytopes."""
        from ldqbd_cli.truncation.shape.route import ShapedRoute

        start = self.boundary.restart or (self.model.chain.first, 0)
        known = self.stability, self._prover, self.costs, start
        return ShapedRoute(self.model, self.options, *known, self.progress)

    def estimate(
        self, centres: Mapping[str, float], seconds: float = Budget.PATIENT, lazy: bool = False
    ) -> TruncatedEstimate:
        """The best answer within the limits: from cheap level cuts, a polytope, or any cut."""
        if self.shapeable:
            if cheap := self.cheap_levels(centres):
                return self._reviewed(cheap, centres, seconds, lazy)
            if shaped := self._on_a_shape(self.options.patience(seconds)):
                return shaped
        return super().estimate(centres, seconds, lazy)

    def _without_levels(self, floor: int | None, seconds: float) -> TruncatedEstimate | None:
        dear = floor is None or self.solver(self.model.bare).obstacle(floor, Budget.PILOT)
        return self._on_a_shape(self.options.patience(seconds)) if dear and self.shapeable else None

    def _on_a_shape(self, seconds: float) -> TruncatedEstimate | None:
        """The reviewed answer. There is none if level cuts must take over, as for a second mode."""

        def doubt(last: TruncatedEstimate) -> None:
            if self.stability.verdict == "unknown":
                self._require_no_runaway(last)

        if (
            shaped := self.route().run(seconds, self._strip if self.strips else None, doubt)
        ) is None:
            return None
        found, before = shaped.finding, self.stability
        if found.floor is not None:
            self.stability = replace(before, floor=max(found.floor, before.floor), valley=True)
            return None
        if found.adrift and not shaped.infinite:
            doubt(shaped.estimate)
        self.proved, self._infinite, self._note = found.proved, shaped.infinite, found.note
        self.shaped, self.search = shaped.search, None
        return shaped.estimate

    def _strip(self, model: Model, centres: Mapping[str, float]) -> TruncatedEstimate | None:
        """The closed-form answer for a strip of the network, if it is stable and that is cheap."""
        options = replace(self.options, method=GEOMETRIC.name, max_level=None)
        problem = StationaryProblem(model, options, self.progress, thorough=False)
        tail = problem.repeating if problem.stability.verdict == "stable" else None
        cheap = tail is not None and tail.cost.seconds < Budget.WORTH_A_PROOF
        return problem.estimate(centres) if cheap else None

    def _ending(self, cause: str) -> tuple[str, str]:
        if self.shaped is None:
            return super()._ending(cause)
        return self.shaped.obstacle, cause or "It needs more states, or a higher --tol."
