"""The probabilities of a truncated chain's states, by the method asked for or the best one."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Protocol, runtime_checkable

from ldqbd_cli.errors import InputError, require_memory
from ldqbd_cli.planning.solvers import SOLVERS, named
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.interface import Solver, Weights
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF, stored_bytes
from ldqbd_cli.solvers.sparse.solver import SPARSE_WEIGHTS

_STORED_SHARE = 0.6
"""Of --max-memory, for the R matrices. The rest is for the sweep and the probabilities."""


@dataclass(frozen=True)
class DistributionMethod:
    """The options of ``distribution`` that choose and tune its solver."""

    method: str = "auto"
    memory: Literal["auto", "full", "sqrt"] = "auto"
    preprocess_to: int | None = None
    """The level from which the continued fraction starts, if that is above the truncation."""
    doublings: int | None = None
    """L of Bright and Taylor's start. None lets it grow while it matters and is cheap."""

    @property
    def solver(self) -> Solver[Any, Weights] | None:
        """The solver that was asked for, or None for ``auto``."""
        return named("distribution", self.method)

    def check(self, level: int | None) -> None:
        """Raises InputError if the options do not go with the solver, or with --N ``level``."""
        given = {"--preprocess-to": self.preprocess_to, "--doublings": self.doublings}
        for option, value in (given | {"--memory sqrt": self.memory == "sqrt" or None}).items():
            if value is not None and option not in (self.solver or MCF).takes:
                takers = [
                    solver.name for solver in SOLVERS["distribution"] if option in solver.takes
                ]
                problem = f"{option} only goes with --method {' or '.join(takers)}"
                raise InputError(problem, remedy="Leave it out, or choose such a method.")
        if self.preprocess_to is not None and (level is None or self.preprocess_to < level):
            raise InputError("--preprocess-to needs an --N below it", remedy="Give one.")


AUTO = DistributionMethod()


class WeightedStates(NamedTuple):
    """The weights of all states up to a level, with the choices that were made."""

    level: int
    weights: Weights
    solver: Solver[Any, Any]
    checkpoints: bool


@runtime_checkable
class Weighing(Protocol):
    """A solver that has its own way to the weights."""

    def weigh(self, level: int, method: DistributionMethod) -> WeightedStates:
        """The weights up to a level."""


def weigh(
    truncated: TruncatedSolver, level: int, method: DistributionMethod = AUTO, sure: bool = True
) -> WeightedStates:
    """The weights up to a level. ``auto`` iterates where ``solve`` would, and otherwise sweeps.

    An iteration resolves the chain's rewards, however small. The sweeps resolve every state.
    """
    if isinstance(truncated, Weighing):
        return truncated.weigh(level, method)
    solver, costs, room = method.solver, truncated.costs, truncated.options.max_memory
    wanted = (
        solver.iterative if solver else method == AUTO and truncated.plan(level).solver.iterative
    )
    if wanted and truncated.at(level, sure)[1].solver.iterative:  # unless it stalls
        solver = solver or SPARSE_WEIGHTS
        return WeightedStates(level, solver.solve(truncated.task(level, sure=sure)), solver, False)
    sweeper, start = solver or MCF, method.preprocess_to
    start = start and costs.chain.clip(max(start, level))
    task = replace(
        truncated.task(level, start=start, doublings=method.doublings), chain=costs.chain
    )

    def attempt() -> WeightedStates:
        large = method.memory == "auto" and stored_bytes(task) > _STORED_SHARE * room
        own = replace(task, checkpoints=large or method.memory == "sqrt")
        remedy = "Raise --max-memory, lower --N, try --memory sqrt, or try --method sparse."
        cost = sweeper.cost(own)
        require_memory(f"the distribution up to level {level:,}", cost.memory, room, remedy)
        truncated.announce(level, cost)
        return WeightedStates(level, sweeper.solve(own), sweeper, own.checkpoints)

    return costs.widening(level, attempt)
