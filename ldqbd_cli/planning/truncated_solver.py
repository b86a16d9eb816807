"""Solves a chain at any truncation level, by the route that suits that level."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ldqbd_cli.chain import Chain, Progress
from ldqbd_cli.errors import LevelError, NotConvergedError, NotUniqueError, TooLargeError
from ldqbd_cli.planning.cost_model import CostModel, Plan, choose
from ldqbd_cli.planning.options import Options
from ldqbd_cli.solvers.interface import Boundary, Expectations, StalledError
from ldqbd_cli.solvers.levelwise.forward import Forward
from ldqbd_cli.solvers.levelwise.horner import horner

if TYPE_CHECKING:
    from ldqbd_cli.solvers.sparse.solver import Sparse

_WORTH_A_SWITCH = 0.05
"""Seconds."""


class TruncatedSolver:
    def __init__(
        self,
        chain: Chain,
        shape: CostModel,
        options: Options,
        boundary: Boundary,
        progress: Progress,
    ) -> None:
        self.chain = chain
        self.shape = shape
        self.max_level = options.max_level
        self._options = options
        self.boundary = boundary
        self._progress = progress
        self._forward: Forward | None = None
        self.sparse: Sparse | None = None
        self._stalled = False

    def plan(self, level: int) -> Plan:
        options = self._options
        return choose(self.shape, level, options.method, options.max_memory, not self._stalled)

    def obstacle(self, level: int, seconds: float) -> str:
        """The limit that rules a level out, with its remedy; empty if none does."""
        options = self._options
        if options.max_level is not None and level > options.max_level:
            return f"--max-level is {options.max_level:,}; raise it"
        try:
            plan = self.plan(level)
        except LevelError:
            return ""  # solving that level reports it
        if plan.memory > options.max_memory:
            return f"level {level:,} needs about {plan.memory / 1e9:.3g} GB; raise --max-memory"
        if plan.seconds > seconds:
            return f"level {level:,} would take long; allow it with --max-level"
        return ""

    def at(self, level: int, sure: bool) -> tuple[Expectations, Plan]:
        """Unless ``sure``, an iterative answer may be as rough as the truncation is."""
        try:
            return self.shape.widening(level, lambda: self._solve(level, sure))
        except NotUniqueError:
            if self.boundary.top == "cut" or level == self.chain.last:
                raise
            raise NotConvergedError(
                f"without its moves above level {level:,} the chain falls into several classes",
                remedy="Use --top cut, or another --N.",
            ) from None
        except StalledError:
            if self._options.method != "auto":
                raise
            self._stalled, self.sparse = True, None
        return self.at(level, sure)

    def _solve(self, level: int, sure: bool) -> tuple[Expectations, Plan]:
        plan = self.require_memory(level)
        if not sure and self._heading_for_sparse(plan, level):
            plan = self.shape.iteration(level)
        return self._run(plan, level, sure), plan

    def _heading_for_sparse(self, plan: Plan, level: int) -> bool:
        """Whether the blocks grow so fast that the next levels will go by iteration anyway."""
        if plan.route != "blocked" or plan.seconds < _WORTH_A_SWITCH:
            return False
        try:
            return self.plan(self.chain.clip(2 * level - self.chain.first)).route == "sparse"
        except LevelError:
            return False

    def _run(self, plan: Plan, level: int, sure: bool) -> Expectations:
        if plan.method == "horner":
            return horner(self.chain, level, self.boundary, plan.width, self._progress)
        if plan.method == "forward":
            if self._forward is None or self._forward.width != plan.width:
                self._forward = Forward(self.chain, self.boundary, plan.width, self._progress)
            answer = self._forward.at(level)
            swallowed = 0 if self.shape.light else 5e-17 * (level - self.chain.first)
            return replace(answer, swallowed=swallowed)
        from ldqbd_cli.solvers.sparse.solver import Sparse

        if self.sparse is None:
            self.sparse = Sparse(self.chain, self.boundary, self._options.tol, self._progress)
        return self.sparse.at(level, sure)

    def require_memory(self, level: int) -> Plan:
        plan = self.plan(level)
        if plan.memory <= self._options.max_memory:
            return plan
        remedy = "Raise --max-memory, or lower --N."
        if self._stalled:
            remedy = f"The sparse route needs less, but stalls on this chain. {remedy}"
        elif self._options.method in ("horner", "forward"):
            remedy += " --method sparse may need less."
        raise TooLargeError(
            f"the {plan.method} method needs about {plan.memory / 1e9:.3g} GB at level {level:,}; "
            f"the limit is {self._options.max_memory / 1e9:.3g} GB",
            remedy=remedy,
        )
