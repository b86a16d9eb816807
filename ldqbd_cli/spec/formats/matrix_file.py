"""Reads the matrix behind ``{file: path}``."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, LdqbdError, Place, suggest
from ldqbd_cli.expr.matrices import MAX_ENTRIES
from ldqbd_cli.spec.formats.matrix_text import parse_matrix_text
from ldqbd_cli.spec.formats.text import decode, read_bytes

MAX_BYTES = 512 * 2**20

_TEXT = (".csv", ".tsv", ".txt")
_BINARY = (".npy", ".mtx", ".mat")


def read_matrix(path: Path, variable: str | None, place: Place) -> Floats:
    """The matrix in a file of the kind that its suffix names. ``variable`` is for .mat."""
    suffix = path.suffix.lower()
    if suffix not in _TEXT + _BINARY:
        remedy = f"Its name must end in one of {', '.join(_TEXT + _BINARY)}."
        raise InputError(f"'{path.name}' is not a known kind of matrix file", place, remedy)
    if variable is not None and suffix != ".mat":
        raise InputError("'variable' only goes with a .mat file", place, "Remove it.")
    data = read_bytes(path, MAX_BYTES, place)
    if suffix in _TEXT:
        return parse_matrix_text(decode(data, str(path)), str(path))
    try:
        return _as_matrix(_load(data, path, variable, place))
    except LdqbdError:
        raise
    except Exception as error:  # the readers raise all kinds of errors on damaged files
        remedy = "Save it again as a matrix of real numbers"
        remedy += ", in MATLAB with save(..., '-v7')." if suffix == ".mat" else "."
        raise InputError(f"cannot read '{path.name}': {error}", place, remedy) from None


def _load(data: bytes, path: Path, variable: str | None, place: Place) -> Any:
    if path.suffix.lower() == ".npy":
        return np.load(io.BytesIO(data), allow_pickle=False)
    import scipy.io

    if path.suffix.lower() == ".mtx":
        text = (decode(data, str(path)).strip() + "\n").encode()
        _check_shape(scipy.io.mminfo(io.BytesIO(text))[:2])
        return scipy.io.mmread(io.BytesIO(text))
    file: Any = io.BytesIO(data)
    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    if variable is None and len(shapes) == 1:
        (variable,) = shapes
    if variable is None:
        remedy = f"Add 'variable:' with one of {', '.join(shapes)}."
        raise InputError(f"'{path.name}' holds {len(shapes)} variables", place, remedy)
    if variable not in shapes:
        remedy = suggest(variable, shapes, "variables")
        raise InputError(f"'{path.name}' has no variable '{variable}'", place, remedy)
    _check_shape(shapes[variable])
    return scipy.io.loadmat(file, variable_names=[variable])[variable]


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) > 2:
        raise ValueError(f"it has {len(shape)} dimensions")
    if not 0 < np.prod(shape, dtype=float) <= MAX_ENTRIES:
        raise ValueError(f"it is empty or has more than {MAX_ENTRIES:,} entries")


def _as_matrix(array: Any) -> Floats:
    _check_shape(array.shape)
    if array.dtype.kind not in "biuf":
        raise ValueError("its entries are not real numbers")
    dense = array.toarray() if hasattr(array, "toarray") else array
    return np.atleast_2d(np.asarray(dense, dtype=np.float64))
