"""Algorithm 2 of Baumann and Sandmann (2013): from the top level down, storing no R matrices."""

from ldqbd_cli.chain import Chain, Progress, silent
from ldqbd_cli.solvers.interface import CUT, Boundary, Truncated
from ldqbd_cli.solvers.levelwise.reduction import Sweep, top_carry


def horner(
    chain: Chain, level: int, boundary: Boundary = CUT, width: int = 1, progress: Progress = silent
) -> Truncated:
    """The expectations of the chain truncated at ``level``, in memory that does not grow with it.

    Z(n) = f(n) + R(n) Z(n + 1), with R(n) = up(n) (-U(n + 1))^-1 used once and never formed.
    Raises LongJumpError if an event jumps more than ``width`` levels.
    """
    carry = top_carry(chain.slab(chain.clip(level + 1 - width), level), boundary.top)
    restart = boundary.restart_state(chain.first, level)
    sweep = Sweep.downward(chain, level, width, carry, restart, progress)
    sweep.advance(0)
    return sweep.close(chain.slab(chain.first, sweep.lowest(1) - 1), level)
