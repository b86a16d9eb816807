"""The expectations of a chain at any truncation level, by the solver that suits that level."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ldqbd_cli.chain import Chain, Floats, Progress, silent
from ldqbd_cli.errors import (
    LevelError,
    NotConvergedError,
    NotUniqueError,
    gigabytes,
    require_memory,
)
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.notice import announce
from ldqbd_cli.planning.options import Options
from ldqbd_cli.planning.solvers import Plan, choose, named
from ldqbd_cli.solvers.interface import CUT, Boundary, Cost, Expectations, StalledError, Truncation
from ldqbd_cli.solvers.levelwise.cost import BLOCKED

_WORTH_A_CHANGE = 0.05
"""Seconds of a sweep from which an iteration that is due soon may as well start now."""


class SplitByTopError(NotConvergedError):
    """A reflecting top that leaves several closed classes."""


@dataclass
class TruncatedSolver:
    """One chain, truncated at one level after another, within the user's limits.

    A solver that the user chose is never replaced. For ``auto``, an iteration that stalls gives
    way to a sweep.
    """

    chain: Chain
    costs: CostModel
    options: Options
    boundary: Boundary = CUT
    progress: Progress = silent
    light_tail: bool = True
    stalled: bool = False
    started: bool = False
    """Whether iterations are due anyway, so that their start costs nothing more."""
    guess: Floats | None = None
    """Weights of the states for an iteration to start from."""
    least_leak: float | None = None
    """The leak down to which it must resolve the states that leak."""
    _scratch: dict[str, Any] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        chosen = named("solve", self.options.method)
        self._chosen = None if chosen and chosen.needs_tail else chosen

    def task(self, level: int, **details: Any) -> Truncation:
        """The task of solving the chain up to a level, with further fields of Truncation."""
        shared = self.boundary, self.options.tol, self.progress, self.light_tail, self._scratch
        return Truncation(
            self.chain,
            level,
            self.costs.workload,
            *shared,
            memory=self.options.max_memory,
            guess=self.guess,
            least_leak=self.least_leak,
            **details,
        )

    def plan(self, level: int) -> Plan:
        """The user's solver or else the best one, with its cost at a level."""
        if self._chosen:
            return Plan(self._chosen, self._chosen.cost(self.task(level)))
        return choose(self.task(level), self.options.max_memory, not self.stalled, self.started)

    def obstacle(self, level: int, seconds: float) -> str:
        """The limit that rules a level out, with its remedy; empty if none does."""
        options = self.options
        if options.max_level is not None and level > options.max_level:
            return f"--max-level is {options.max_level:,}; raise it"
        try:
            cost = self.plan(level).cost
        except LevelError:
            return ""  # solving that level reports it
        if cost.memory > options.max_memory:
            return f"level {level:,} needs {gigabytes(cost.memory)}; raise --max-memory"
        if cost.seconds > seconds:
            return f"level {level:,} would take long; allow it with --max-level"
        return ""

    def at(self, level: int, sure: bool) -> tuple[Expectations, Plan]:
        """The answer at a level, and its plan. Unless ``sure``, an iteration may stop early."""
        try:
            return self.costs.widening(level, lambda: self._solve(level, sure))
        except NotUniqueError:
            if self.boundary.top == "cut" or level == self.chain.last:
                raise
            raise SplitByTopError(
                f"without its moves above level {level:,} the chain falls into several classes",
                remedy="Use --top cut, or choose another --N.",
            ) from None
        except StalledError:
            if self._chosen:
                raise
            self.stalled = True
        return self.at(level, sure)

    def reflected(self, level: int) -> Expectations:
        """The answer with a reflecting top. A sweep up to that level need not be made again."""
        other = replace(self, boundary=replace(self.boundary, top="reflect"))
        if not self.plan(level).solver.iterative:
            other._scratch = self._scratch
        return other.at(level, sure=True)[0]

    def _solve(self, level: int, sure: bool) -> tuple[Expectations, Plan]:
        plan, task = self.affordable_plan(level), self.task(level, sure=sure)
        if not sure and plan.cost.route == BLOCKED and plan.cost.seconds >= _WORTH_A_CHANGE:
            with suppress(LevelError):
                ahead = self.plan(self.chain.clip(2 * level - self.chain.first)).solver
                plan = Plan(ahead, ahead.cost(task)) if ahead.iterative else plan
        self.announce(level, plan.cost)
        return plan.solver.solve(task), plan

    def announce(self, level: int, cost: Cost) -> None:
        """Gives notice of a solve up to a level that is about to start, if it is long."""
        announce(self.costs.workload(level).states, cost.seconds)

    def affordable_plan(self, level: int) -> Plan:
        """The plan at a level. Raises TooLargeError if it does not fit in memory."""
        plan, remedy = self.plan(level), "Raise --max-memory, or lower --N."
        if self.stalled:
            remedy = f"The sparse route needs less, but stalls on this chain. {remedy}"
        elif self._chosen and not self._chosen.iterative:
            remedy += " --method sparse may need less."
        work = f"at level {level:,} the {plan.solver.name} method"
        require_memory(work, plan.cost.memory, self.options.max_memory, remedy)
        return plan
