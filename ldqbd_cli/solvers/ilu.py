"""Approximate solves of y A = b for an M-matrix A, by BiCGStab with ILU(0).

With the transpose of A written as (D + L) + (D + U) + K, where (D + L) D^-1 (D + U) is its
incomplete factorisation, K has few entries. So the preconditioned product costs one pass over
the entries in place of two (Eisenstat, 1981).
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array, tril, triu
from scipy.sparse.linalg import LinearOperator, bicgstab, splu

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers import kernels
from ldqbd_cli.solvers.front import COMPILED, flats

_MAX_ITERATIONS = 1000


class IncompleteLU:
    def __init__(self, rates: "csr_array[np.float64]", slack: Floats) -> None:
        """A has minus the ``rates`` off its diagonal, and its rows sum to ``slack``."""
        rates.sort_indices()
        factors, self._pivots = rates.copy(), np.empty(len(slack))
        arrays = factors.indptr, factors.indices, factors.data, slack.copy(), self._pivots
        kernels.incomplete_lu(*flats(*arrays, np.full(len(slack), -1, dtype=np.int32)))
        diagonal = np.asarray(rates.sum(1)) + slack - 2 * self._pivots
        self._rest = csr_array((factors - rates + diags_array(diagonal)).T)
        self._lower = _triangle(csr_array(triu(factors).T), self._pivots, 1)
        self._upper = _triangle(csr_array(tril(factors).T), self._pivots, -1)

    def solve(
        self, right: Floats, unit: Floats, reduction: float, tick: Callable[[Floats], None]
    ) -> Floats:
        """Reduces the residual by ``reduction``, with each unknown measured in its ``unit``."""
        inward, outward = unit * self._pivots, 1 / unit

        def product(v: Floats) -> Floats:
            v = v * inward
            t = self._upper(v.copy())
            v += np.asarray(self._rest @ t)
            t += self._lower(v)
            t *= outward
            return t

        start = self._lower(right.copy()) * outward
        size = np.abs(start).max()
        if not 0 < size < np.inf:
            return start
        operator = LinearOperator(self._rest.shape, product, dtype=np.float64)
        v, _ = bicgstab(
            operator, start / size, rtol=reduction, maxiter=_MAX_ITERATIONS, callback=tick
        )
        return self._upper(np.asarray(v * size * inward))


def _triangle(
    rates: "csr_array[np.float64]", pivots: Floats, step: int
) -> Callable[[Floats], Floats]:
    """Solves with the ``pivots`` minus strictly triangular ``rates``, overwriting its argument."""
    if not COMPILED:
        # As plain Python the loop would take minutes. SuperLU leaves a triangle as it is.
        triangle = (diags_array(pivots) - rates).tocsc()
        solve = splu(triangle, "NATURAL", diag_pivot_thresh=0, relax=1).solve
        return lambda x: np.asarray(solve(x), dtype=np.float64)
    arrays = rates.indptr, rates.indices, rates.data, 1 / pivots

    def substitute(x: Floats) -> Floats:
        kernels.substitute(step, *flats(*arrays, x))
        return x

    return substitute
