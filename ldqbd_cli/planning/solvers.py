"""The table of solvers, and the rules by which ``auto`` picks one for a truncated chain."""

from typing import Any, NamedTuple

from ldqbd_cli.planning.geometric_tail import GEOMETRIC, GEOMETRIC_WEIGHTS
from ldqbd_cli.planning.qbd_methods import QBD_SOLVERS
from ldqbd_cli.solvers.interface import Cost, Solver, Truncation
from ldqbd_cli.solvers.levelwise.bright_taylor import BRIGHT_TAYLOR
from ldqbd_cli.solvers.levelwise.continued_fraction import GAVER, MCF
from ldqbd_cli.solvers.levelwise.cost import BLOCKED
from ldqbd_cli.solvers.levelwise.forward import FORWARD
from ldqbd_cli.solvers.levelwise.horner import HORNER
from ldqbd_cli.solvers.sparse.solver import SPARSE, SPARSE_WEIGHTS, START

SOLVERS: dict[str, tuple[Solver[Any, Any], ...]] = {
    "solve": (HORNER, FORWARD, SPARSE, GEOMETRIC),
    "distribution": (MCF, BRIGHT_TAYLOR, GAVER, SPARSE_WEIGHTS, GEOMETRIC_WEIGHTS),
    "matrices": QBD_SOLVERS,
}
"""By command. They give Expectations, Weights, and G or R."""

_LONG_TAIL = 100_000
"""Levels of a heavy tail from which the forward sweep loses too much to rounding."""
_MARGIN = 1.5
"""How much faster an iteration must be, since elimination is accurate in every state."""


class Plan(NamedTuple):
    """A solver with its cost for one task."""

    solver: Solver[Any, Any]
    cost: Cost


def named(command: str, method: str) -> Solver[Any, Any] | None:
    """The solver that a command's ``--method`` names, or None for ``auto``."""
    return next((solver for solver in SOLVERS[command] if solver.name == method), None)


def choose(task: Truncation, memory: float, iterate: bool = True, started: bool = False) -> Plan:
    """The best plan for the expectations of a truncated chain.

    1. Of the sweeps, ``forward`` is preferred, since it can go on from where it stopped.
    2. A sweep that fits and ends before an iteration could start is taken.
    3. If either does not fit in ``memory``, the smaller is taken.
    4. Otherwise the faster is taken, with a margin for the sweep. If iterations have ``started``,
       or soon will, their start costs nothing.
    """
    solver = FORWARD if task.light_tail or task.level - task.chain.first < _LONG_TAIL else HORNER
    sweep = Plan(solver, solver.cost(task))
    paid = START * (started and sweep.cost.route == BLOCKED)
    if not iterate or (sweep.cost.seconds < START - paid and sweep.cost.memory < memory):
        return sweep
    sparse = Plan(SPARSE, SPARSE.cost(task))
    if max(sparse.cost.memory, sweep.cost.memory) > memory:
        return min(sweep, sparse, key=lambda plan: plan.cost.memory)
    return sparse if _MARGIN * (sparse.cost.seconds - paid) < sweep.cost.seconds else sweep
