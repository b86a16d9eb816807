"""Approximate solves of y A = b for an M-matrix A, by BiCGStab with ILU(0).

With the transpose of A written as (D + L) + (D + U) + K, where (D + L) D^-1 (D + U) is its
incomplete factorisation, K has few entries. So the preconditioned product costs one pass over
the entries in place of two (Eisenstat, 1981). The speed of memory limits it, so the matrices are
scaled beforehand.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.linalg import sparse_kernels as kernels
from ldqbd_cli.solvers.linalg.gth import COMPILED, flats
from ldqbd_cli.solvers.sparse.bicgstab import Operator, bicgstab

_Matrix: TypeAlias = "csr_array[np.float64]"


class IncompleteLU:
    """The ILU(0) preconditioner of an M-matrix A, and the iteration that uses it."""

    def __init__(self, rates: _Matrix, slack: Floats) -> None:
        """Factors the A that has minus the ``rates`` off its diagonal, and row sums ``slack``."""
        rates.sort_indices()
        factors, self._pivots = rates.copy(), np.empty(len(slack))
        arrays = factors.indptr, factors.indices, factors.data, slack.copy(), self._pivots
        kernels.incomplete_lu(*flats(*arrays, np.full(len(slack), -1, dtype=np.int32)))
        diagonal = np.asarray(rates.sum(1)) + slack - 2 * self._pivots
        self._rest = csr_array((factors - rates + diags_array(diagonal)).T)
        self._lower, self._upper = _triangles(csr_array(factors.T))
        for matrix in (self._lower, self._upper, self._rest):
            _rescale(matrix, 1 / self._pivots, np.ones(len(slack)))

    def solve(
        self, right: Floats, unit: Floats, reduction: float, tick: Callable[[], None]
    ) -> Floats:
        """An approximate y with y A = ``right``, whose residual is smaller by ``reduction``.

        Each unknown is measured in its ``unit``. ``tick`` is called once in each iteration. The
        goal may be missed, so the caller has to check the residual.
        """
        matrices = [matrix.copy() for matrix in (self._lower, self._upper, self._rest)]
        for matrix in matrices:
            _rescale(matrix, 1 / unit, unit)
        lower, upper, product = _operators(*matrices)
        start, result = np.empty((2, len(unit)))
        lower(right / (unit * self._pivots), start)
        size = np.abs(start).max()
        if not 0 < size < np.inf:
            return start
        upper(bicgstab(product, start / size, reduction, tick), result)
        return np.asarray(result * (size * unit))


def _triangles(matrix: _Matrix) -> tuple[_Matrix, _Matrix]:
    """The parts below and above the diagonal, which is empty."""
    rows = np.arange(matrix.shape[0], dtype=np.int32).repeat(np.diff(matrix.indptr))
    below, counts = matrix.indices < rows, np.zeros(matrix.nnz + 1, dtype=np.int32)
    np.cumsum(below, out=counts[1:])
    starts, above = counts[matrix.indptr], ~below
    lower = matrix.data[below], matrix.indices[below], starts
    upper = matrix.data[above], matrix.indices[above], matrix.indptr - starts
    return csr_array(lower, matrix.shape), csr_array(upper, matrix.shape)


def _rescale(matrix: _Matrix, rows: Floats, columns: Floats) -> None:
    kernels.rescale(*flats(*_arrays(matrix), rows, columns))


def _arrays(matrix: _Matrix) -> tuple[np.typing.NDArray[np.generic], ...]:
    return matrix.indptr, matrix.indices, matrix.data


def _operators(lower: _Matrix, upper: _Matrix, rest: _Matrix) -> tuple[Operator, ...]:
    """The solves with I - lower and with I - upper, and the preconditioned product."""
    t, w = np.empty((2, rest.shape[0]))

    def solver(triangle: _Matrix, step: int) -> Operator:
        if COMPILED:
            return lambda v, out: kernels.substitute(step, *flats(*_arrays(triangle), v, out))
        from scipy.sparse.linalg import splu

        # As plain Python the loop would take minutes. SuperLU leaves a triangle as it is.
        whole = (eye_array(len(t)) - triangle).tocsc()
        solve = splu(whole, "NATURAL", diag_pivot_thresh=0, relax=1).solve
        return lambda v, out: np.copyto(out, solve(v))

    below, above = solver(lower, 1), solver(upper, -1)

    def product(v: Floats, out: Floats) -> None:
        above(v, t)
        if COMPILED:
            kernels.eisenstat(*flats(*_arrays(rest), *_arrays(lower), v, t, w, out))
        else:
            below(v + np.asarray(rest @ t), out)
            out += t

    return below, above, product
