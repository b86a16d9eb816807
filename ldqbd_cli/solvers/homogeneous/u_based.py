"""The iteration U <- local + up (I - U)^-1 down, on stochastic blocks. It converges linearly.

If only r rows of ``up`` are not 0, only those rows of U change. Then one inverse serves all the
steps, and each costs r m^2 in place of m^3 (Grassmann and Tavakoli). Likewise for few columns of
``down``.
"""

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.homogeneous.qbd import IterationCapError

CAP = 100_000
"""The most steps. It is high because the convergence slows down as the load nears 1."""


def u_based(down: Floats, local: Floats, up: Floats, cap: int = CAP) -> Floats:
    """The minimal solution of G = down + local G + up G^2.

    The blocks are m x m and add up to a stochastic matrix. It converges linearly, and raises
    IterationCapError after ``cap`` steps.
    """
    stay = np.eye(len(up)) - local
    if down.any(0).sum() < up.any(1).sum():
        returns = _returns(up.T, stay.T, down.T, cap).T
    else:
        returns = _returns(down, stay, up, cap)
    columns, g = np.flatnonzero(down.any(0)), np.zeros_like(down)
    g[:, columns] = np.linalg.solve(stay - returns, down[:, columns])
    return g


def _returns(down: Floats, stay: Floats, up: Floats, cap: int) -> Floats:
    """U - local, by the formula of Sherman, Morrison and Woodbury."""
    rows = np.flatnonzero(up.any(1))
    solved = np.linalg.solve(stay, np.hstack([down, np.eye(len(up))[:, rows]]))
    direct, via = np.hsplit(up[rows] @ solved, [len(up)])
    y = direct
    for _ in range(cap):
        onward, loops = np.hsplit(y @ solved, [len(up)])
        y, before = direct + via @ np.linalg.solve(np.eye(len(rows)) - loops, onward), y
        if (y - before).sum() <= 2e-16 * y.sum():  # it rises until rounding takes over
            returns = np.zeros_like(up)
            returns[rows] = y
            return returns
    raise IterationCapError("the U-based iteration", cap)
