"""The solver for a chain whose long run depends on its initial state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.distribution_solver import (
    AUTO,
    DistributionMethod,
    WeightedStates,
    weigh,
)
from ldqbd_cli.planning.solvers import Plan
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.interface import CUT, Expectations, Route, Solver
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF
from ldqbd_cli.solvers.levelwise.cost import sweep_cost
from ldqbd_cli.solvers.reducible.classes import Classes
from ldqbd_cli.solvers.reducible.mixture import Mixture, Solved, no_answer
from ldqbd_cli.solvers.reducible.part import Part

_ROUTE = Route("classes", "each closed class by itself")
_ITEM_BYTES, _ITEM_SECONDS = 250, 1e-6
"""For each state and transition, all of which are held and searched."""
_CROWDED = 1e-4
"""A class with this much of its mass near the top may be unstable, so that counts as an escape."""


@dataclass
class MixtureSolver(TruncatedSolver):
    """A TruncatedSolver for the states that the model's start leads to.

    If ``cyclic``, the chances of absorption cost a sweep. Each Mixture is passed to ``found``. The
    classes that begin up to the level ``floor`` must each settle, however unlikely they are.
    """

    found: Callable[[Mixture], None] = lambda _: None
    cyclic: bool = True
    floor: int = 0

    def plan(self, level: int) -> Plan:
        """The cost of the solver that a single class would get, and of the search of the graph."""
        task = self.task(level)
        solver, cost = super().plan(level)
        sweep, items = sweep_cost(task), task.workload(level).items
        cost = replace(
            sweep,
            seconds=max(cost.seconds, sweep.seconds * self.cyclic) + _ITEM_SECONDS * items,
            memory=max(cost.memory, sweep.memory * self.cyclic) + _ITEM_BYTES * items,
            route=_ROUTE,
            reason="the long run depends on the initial state",
        )
        return Plan(Solver("mixture", lambda _: cost, solver.solve), cost)

    def _mixture(self, level: int, method: DistributionMethod = AUTO) -> Mixture | None:
        """The Mixture up to a level, or None if the start lies above."""
        start = self.costs.chain.start
        assert start is not None
        if level < start.level:
            return None

        def solve(part: Part, may_iterate: bool) -> Solved:
            solver = TruncatedSolver(part, CostModel(part), self.options, CUT, self.progress)
            found = weigh(solver, part.top, method if may_iterate else DistributionMethod(MCF.name))
            if not found.solver.iterative:
                return Solved(found.weights)
            return Solved(found.weights, solver.at(part.top, sure=True)[0].errors)

        self.affordable_plan(level)
        self.progress(f"searching the states up to level {level:,}")
        rows = self.chain.rows(self.chain.first, level)
        classes, memory = Classes(rows, start.over(rows)), self.options.max_memory
        mixture = Mixture(self.chain, classes, solve, self.boundary.top, memory)
        self.found(mixture)
        return mixture

    def _solve(self, level: int, sure: bool) -> tuple[Expectations, Plan]:
        if mixture := self._mixture(level):
            answer, rows = mixture.expectations(), mixture.classes.rows
            if (share := mixture.crowding(rows.states(rows.first, self.floor).stop)) > _CROWDED:
                answer = replace(answer, escape=max(answer.escape, share))
            return answer, self.plan(level)
        count = len(self.chain.rows(self.chain.first, self.chain.first).rewards)
        return no_answer(level, count), self.plan(level)

    def weigh(self, level: int, method: DistributionMethod) -> WeightedStates:
        """The probabilities up to a level. The ``method`` is for the large classes."""
        mixture = self._mixture(level, method)
        if mixture is None or not len(mixture.roots):
            problem = f"from its initial state the chain gets above level {level:,} for sure"
            raise NotConvergedError(problem, remedy="Raise --N, or leave it out.")
        weights, solver = mixture.weights(), self.plan(level).solver
        return WeightedStates(level, weights, replace(solver, iterative=weights.error > 0), False)
