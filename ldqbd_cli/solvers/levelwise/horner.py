"""Algorithm 2 of Baumann and Sandmann (2013): from the top level down, storing no R matrices."""

from ldqbd_cli.solvers.interface import Expectations, Solver, Truncation
from ldqbd_cli.solvers.levelwise.cost import sweep_cost
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import LevelReduction, top_update
from ldqbd_cli.solvers.levelwise.underflow import sound_expectations
from ldqbd_cli.solvers.linalg.watch import Watch


def horner(task: Truncation) -> Expectations:
    """The expectations of a truncated chain, in memory that does not grow with the level.

    Z(n) = f(n) + R(n) Z(n + 1), with R(n) = up(n) (-U(n + 1))^-1 used once and never formed.
    Raises LongJumpError if an event jumps further than the workload says.
    """
    chain, level, width = task.chain, task.level, task.workload(task.level).width
    update = top_update(chain.rows(chain.clip(level + 1 - width), level), task.boundary.top)
    return sweep_down(Levels.of(task, level, width, update))


def sweep_down(levels: Levels) -> Expectations:
    """The expectations of some levels, from the Schur update at their top."""
    chain, restart = levels.chain, levels.restart

    def in_doubles() -> tuple[Expectations, Watch]:
        start = levels.top, levels.width, levels.update.copy(), restart
        sweep = LevelReduction.downward(chain, *start, levels.progress)
        sweep.advance(0)
        return sweep.close(chain.rows(chain.first, sweep.lowest(1) - 1), levels.top)

    return sound_expectations(levels, in_doubles)


HORNER = Solver("horner", sweep_cost, horner)
