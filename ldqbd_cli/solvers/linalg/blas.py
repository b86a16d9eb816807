"""C += A B on parts of larger matrices, without the temporary that NumPy needs for it.

SciPy's BLAS could do that, but its threads would compete with NumPy's. So this calls the BLAS that
NumPy's own wheels carry, and with any other build it falls back on NumPy.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from ldqbd_cli.chain import Floats

_ROW_MAJOR, _PLAIN = 101, 111
_FLOPS_PER_CALL = 2e10
"""The most work in one call of BLAS, because Ctrl-C has to wait for the one under way."""


@cache
def _dgemm() -> Any:
    """The dgemm of NumPy's own BLAS, or None if this build does not export it."""
    try:
        # The name itself says that its integers have 64 bits.
        function = ctypes.CDLL(vars(np)["_core"]._multiarray_umath.__file__).scipy_cblas_dgemm64_
    except (AttributeError, KeyError, OSError):
        return None
    flag, size, scalar = ctypes.c_int, ctypes.c_int64, ctypes.c_double
    matrix = ctypes.c_void_p, size
    function.argtypes = (*[flag] * 3, *[size] * 3, scalar, *matrix, *matrix, scalar, *matrix)
    function.restype = None
    return function


def _fits(matrix: Floats) -> bool:
    """Whether BLAS can take a matrix as it lies in memory."""
    rows, columns = matrix.strides
    row_major = columns == 8 and rows >= 8 * matrix.shape[1] and not rows % 8
    return matrix.dtype == np.float64 and row_major


def add_product(result: Floats, left: Floats, right: Floats) -> None:
    """Adds ``left @ right`` to ``result`` in place. It must share no entry with them."""
    if (result.shape, left.shape[1]) != ((len(left), right.shape[1]), len(right)):
        raise ValueError("the shapes do not match")
    step = max(256, int(_FLOPS_PER_CALL / (2 * right.size + 1)))
    for at in range(0, len(result) if right.size else 0, step):
        c, a = result[at : at + step], left[at : at + step]
        if not (a[0].any() or a.any()):
            continue
        if (dgemm := _dgemm()) is None or not all(map(_fits, (a, right, c))):
            c += a @ right
            continue
        pa, pb, pc = ((m.ctypes.data, m.strides[0] // 8) for m in (a, right, c))
        dgemm(_ROW_MAJOR, _PLAIN, _PLAIN, *c.shape, len(right), 1.0, *pa, *pb, 1.0, *pc)


def dot(rows: Floats, vector: Floats) -> Floats:
    """The product ``rows @ vector`` on one core. Waking BLAS's threads costs more than it saves."""
    return np.asarray(np.einsum("...i,i", rows, vector))
