"""Algorithm 2 of Baumann and Sandmann (2013): from the top level down, storing no R matrices."""

from ldqbd_cli.chain import Chain, Progress, silent
from ldqbd_cli.solvers.interface import CUT, Boundary, Expectations
from ldqbd_cli.solvers.levelwise.reduction import LevelReduction, top_update


def horner(
    chain: Chain, level: int, boundary: Boundary = CUT, width: int = 1, progress: Progress = silent
) -> Expectations:
    """The expectations of the chain truncated at ``level``, in memory that does not grow with it.

    Z(n) = f(n) + R(n) Z(n + 1), with R(n) = up(n) (-U(n + 1))^-1 used once and never formed.
    Raises LongJumpError if an event jumps more than ``width`` levels.
    """
    update = top_update(chain.rows(chain.clip(level + 1 - width), level), boundary.top)
    restart = boundary.restart_state(chain.first, level)
    sweep = LevelReduction.downward(chain, level, width, update, restart, progress)
    sweep.advance(0)
    return sweep.close(chain.rows(chain.first, sweep.lowest(1) - 1), level)
