"""Algorithm 2 of Baumann and Sandmann (2013): from the top level down, storing no R matrices."""

from ldqbd_cli.solvers.interface import Expectations, Solver, Truncation
from ldqbd_cli.solvers.levelwise.cost import sweep_cost
from ldqbd_cli.solvers.levelwise.reduction import LevelReduction, top_update


def horner(task: Truncation) -> Expectations:
    """The expectations of a truncated chain, in memory that does not grow with the level.

    Z(n) = f(n) + R(n) Z(n + 1), with R(n) = up(n) (-U(n + 1))^-1 used once and never formed.
    Raises LongJumpError if an event jumps further than the workload says.
    """
    chain, level, width = task.chain, task.level, task.workload(task.level).width
    update = top_update(chain.rows(chain.clip(level + 1 - width), level), task.boundary.top)
    restart = task.boundary.restart_state(chain.first, level)
    sweep = LevelReduction.downward(chain, level, width, update, restart, task.progress)
    sweep.advance(0)
    return sweep.close(chain.rows(chain.first, sweep.lowest(1) - 1), level)


HORNER = Solver("horner", sweep_cost, horner)
