"""The BiCGStab iteration (van der Vorst, 1992).

The speed of memory limits it, so each step is a single pass over its vectors. That is why SciPy's
is not used: its temporaries take a third as long again as the products.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.linalg import sparse_kernels as kernels
from ldqbd_cli.solvers.linalg.blas import dot
from ldqbd_cli.solvers.linalg.gth import COMPILED, flats

_MAX_ITERATIONS = 1000

Operator: TypeAlias = Callable[[Floats, Floats], None]
"""Writes the image of its first argument into its second."""


def bicgstab(
    product: Operator, right: Floats, reduction: float, tick: Callable[[], None]
) -> Floats:
    """An x whose ``product`` misses ``right`` by the share ``reduction`` of its norm.

    It starts from 0, calls ``tick`` once in each iteration, and gives what it has if it breaks down
    or takes too long.
    """
    x, v, t = np.zeros((3, len(right)))
    r, p = right.copy(), right.copy()
    rho = float(dot(right, right))
    goal = reduction**2 * rho
    for _ in range(_MAX_ITERATIONS):
        tick()
        product(p, v)
        if not abs(along := float(dot(right, v))) > 0:
            break
        alpha = rho / along
        if _combine(r, 1.0, -alpha, v, 0.0, v) <= goal:
            _combine(x, 1.0, alpha, p, 0.0, p)
            break
        product(r, t)
        omega = float(dot(t, r)) / (float(dot(t, t)) or np.inf)
        _combine(x, 1.0, alpha, p, omega, r)
        left, before, rho = _combine(r, 1.0, -omega, t, 0.0, t), rho, float(dot(right, r))
        if not (left > goal and abs(rho) > 0 and abs(omega) > 0):
            break
        beta = rho / before * alpha / omega
        _combine(p, beta, -beta * omega, v, 1.0, r)
    return np.asarray(x)


def _combine(x: Floats, a: float, b: float, y: Floats, c: float, z: Floats) -> float:
    """Sets x = a x + b y + c z, and gives the square of its norm."""
    if COMPILED:
        return kernels.combine(a, b, c, *flats(x, y, z))
    x[:] = a * x + b * y + c * z
    return float(dot(x, x))
