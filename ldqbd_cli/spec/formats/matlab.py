"""Reads one variable of a MATLAB file: up to version 7 with SciPy, and 7.3 with h5py."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from ldqbd_cli.errors import Place
from ldqbd_cli.spec.formats.arrays import check_shape, choose, require_library

_NUMERIC = ("double", "single", "logical", "int", "uint")
_HDF5_START = 512
"""A file of version 7.3 is HDF5 after a header of this many bytes."""


def read_matlab(data: bytes, path: Path, variable: str | None, place: Place) -> Any:
    """The dense or sparse array of a variable, or of the only one."""
    file: Any = io.BytesIO(data)
    if data.startswith(b"\x89HDF", _HDF5_START):
        require_library("h5py", path, place, "Or save the file with save(..., '-v7').")
        import h5py

        with h5py.File(file, "r") as content:
            names = [name for name in content if not name.startswith("#")]  # MATLAB's own groups
            return _from_hdf5(_member(content, choose("variable", variable, names, path, place)))
    import scipy.io

    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(file)}
    variable = choose("variable", variable, shapes, path, place)
    check_shape(shapes[variable])
    return scipy.io.loadmat(file, variable_names=[variable])[variable]


def _member(group: Any, name: str) -> Any:
    """A member of a group, within the limits. HDF5 could also point into other files."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"'{name}' is missing or only a link")
    item = group[name]
    if isinstance(item, h5py.Dataset):
        if item.external or item.is_virtual:
            raise ValueError(f"'{name}' is stored in another file")
        check_shape(item.shape if item.size else ())
    return item


def _from_hdf5(item: Any) -> Any:
    """MATLAB stores by columns, so a dense array is found transposed and a sparse one as CSC."""
    kind = item.attrs.get("MATLAB_class", b"unknown")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if kind.rstrip("0123456789") not in _NUMERIC:
        raise ValueError(f"the variable is of class {kind}")
    if item.attrs.get("MATLAB_empty", 0):
        raise ValueError("the variable is empty")
    if "MATLAB_sparse" not in item.attrs:
        return np.ascontiguousarray(item[()].T)
    from scipy.sparse import csc_array

    starts = _member(item, "jc")[()].ravel().astype(np.int64)
    check_shape(shape := (int(np.ravel(item.attrs["MATLAB_sparse"])[0]), len(starts) - 1))
    if not starts[-1]:  # a matrix of zeros has no entries to store
        return np.zeros(shape)
    values, rows = (_member(item, name)[()].ravel()[: starts[-1]] for name in ("data", "ir"))
    if values.dtype.names:
        raise ValueError("its entries are not real numbers")
    matrix = csc_array((values, rows.astype(np.int64), starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix
