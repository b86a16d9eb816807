"""Cyclic and logarithmic reduction for the G of a recurrent chain, on stochastic blocks.

Both first move the eigenvalue 1 of G to 0, by solving for G - 1 u with u 1 = 1. That keeps the
convergence quadratic, and the equation well conditioned, as the load approaches 1.
"""

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.homogeneous.qbd import IterationCapError

CAP = 64
"""The most steps. Each doubles the levels covered, so more would be of no use."""
_DONE = 1e-17
"""A change in a stochastic matrix that is below its rounding."""


def _norm(matrix: Floats) -> float:
    return float(np.abs(matrix).sum(1).max())


def _shifted(down: Floats, local: Floats, up: Floats) -> tuple[Floats, Floats, Floats]:
    """The new down, I minus the new local, and u."""
    u = down.sum(0) / down.sum()
    return down - np.outer(down.sum(1), u), np.eye(len(up)) - local - np.outer(up.sum(1), u), u


def _solve_both(stay: Floats, down: Floats, up: Floats) -> list[Floats]:
    """stay^-1 down and stay^-1 up, from one factorisation."""
    return np.hsplit(np.linalg.solve(stay, np.hstack([down, up])), 2)


def cyclic_reduction(down: Floats, local: Floats, up: Floats, cap: int = CAP) -> Floats:
    """The minimal solution of G = down + local G + up G^2, by cyclic reduction (Bini and Meini).

    The blocks are m x m, add up to a stochastic matrix, and belong to a recurrent chain. It raises
    IterationCapError after ``cap`` steps.
    """
    first, stay, u = _shifted(down, local, up)
    down, edge = first, stay.copy()
    for _ in range(cap):
        falls, rises = _solve_both(stay, down, up)
        returns = up @ falls
        edge -= returns
        if _norm(returns) < _DONE:
            return np.asarray(np.linalg.solve(edge, first) + u)
        stay, down, up = stay - returns - down @ rises, down @ falls, up @ rises
        if _norm(down) * _norm(up) < _DONE * 1e-6:
            return np.asarray(np.linalg.solve(edge, first) + u)
    raise IterationCapError("cyclic reduction", cap)


def logarithmic_reduction(down: Floats, local: Floats, up: Floats, cap: int = CAP) -> Floats:
    """The G of ``cyclic_reduction``, by logarithmic reduction (Latouche and Ramaswami, 1993).

    It takes the same blocks, and raises IterationCapError after ``cap`` steps.
    """
    first, stay, u = _shifted(down, local, up)
    falls, rises = _solve_both(stay, first, up)
    g, climbed = falls.copy(), rises
    for _ in range(cap):
        stay = np.eye(len(up)) - falls @ rises - rises @ falls
        falls, rises = _solve_both(stay, falls @ falls, rises @ rises)
        term = climbed @ falls
        g += term
        if _norm(term) < _DONE:
            return np.asarray(g + u)
        climbed = climbed @ rises
    raise IterationCapError("logarithmic reduction", cap)
