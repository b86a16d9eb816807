"""Reads the matrix behind ``{file: path}``. The content tells the format, whatever the name."""

import io
import re
from pathlib import Path

import numpy as np

from ldqbd_cli.errors import InputError, LdqbdError, Place
from ldqbd_cli.spec.file_matrix import FileMatrix, FileOptions
from ldqbd_cli.spec.formats.arrays import MAX_BYTES, as_matrix, choose
from ldqbd_cli.spec.formats.text import decode, read_bytes

_TABLE_KEYS = ("header", "row_labels", "decimal", "match")
_KEYS = {
    "a text table": _TABLE_KEYS,
    "a workbook": (*_TABLE_KEYS, "sheet", "cells"),
    "a MATLAB file": ("variable",),
    "an Octave file": ("variable",),
    "a NumPy archive": ("variable",),
    "a NumPy array": (),
    "a Matrix Market file": (),
}
"""The formats, with the keys that go with each."""
_BY_SUFFIX = {".npy": "a NumPy array", ".mtx": "a Matrix Market file", ".xlsx": "a workbook"}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", "Save it as .xlsx or .csv."),
    b"Octave-1-": ("in Octave's binary format", "Save it with save -text or save -v7."),
    b"\x89HDF": ("a plain HDF5 file", "Save it as .npy, or in Octave with save -v7."),
    b"\x1f\x8b": ("compressed", "Unpack it. From R, write it with write.csv."),
}
_OCTAVE = re.compile(r"^[#%] name: .*\n[#%] type: ", re.MULTILINE)
_HEAD = 4096
"""The bytes at the start of a file that tell text from binary data."""


def read_matrix(path: Path, options: FileOptions, place: Place) -> FileMatrix:
    """The matrix in a file. ``place`` is where the spec names it."""
    data = read_bytes(path, MAX_BYTES, place)
    for start, (kind, remedy) in _UNREAD.items():
        if data.startswith(start):
            raise InputError(f"cannot read '{path.name}': it is {kind}", place, remedy)
    kind, text = _binary_format(data, path.suffix.lower()), ""
    if not kind:
        text = decode(data, str(path))
        kind = _text_format(text, path.suffix.lower())
    for key, value in options._asdict().items():
        if value is not None and key not in _KEYS[kind]:
            problem = f"'{key}' does not go with '{path.name}', which is {kind}"
            raise InputError(problem, place, "Remove it.")
    try:
        return _read(kind, data, text, path, options, place)
    except (LdqbdError, MemoryError):
        raise
    except Exception as error:  # the libraries raise all kinds of errors on damaged files
        remedy = "Save it again as a matrix of real numbers."
        raise InputError(f"cannot read '{path.name}': {error}", place, remedy) from None


def _binary_format(data: bytes, suffix: str) -> str:
    if data.startswith(b"\x93NUMPY"):
        return "a NumPy array"
    if data.startswith(b"PK\x03\x04"):
        return "a NumPy archive" if b".npy" in data[:_HEAD] else "a workbook"
    # Version 4 has no mark, and save -ascii writes text under the same suffix.
    binary = b"\0" in data[:_HEAD]
    if (data.startswith(b"MATLAB ") and binary) or (suffix == ".mat" and binary):
        return "a MATLAB file"
    return ""


def _text_format(text: str, suffix: str) -> str:
    if text.lstrip()[:14].lower() == "%%matrixmarket":
        return "a Matrix Market file"
    if _OCTAVE.search(text):
        return "an Octave file"
    if suffix == ".mat" and not re.search("[0-9]", text):
        return "a MATLAB file"
    return _BY_SUFFIX.get(suffix, "a text table")


def _read(
    kind: str, data: bytes, text: str, path: Path, options: FileOptions, place: Place
) -> FileMatrix:
    if kind == "a text table":
        from ldqbd_cli.spec.formats.matrix_text import parse_matrix_text

        return parse_matrix_text(text, str(path), options)
    if kind == "a workbook":
        from ldqbd_cli.spec.formats.workbook import read_workbook

        return read_workbook(data, path, options, place)
    if kind == "a MATLAB file":
        from ldqbd_cli.spec.formats.matlab import read_matlab

        array = read_matlab(data, path, options.variable, place)
    elif kind == "an Octave file":
        from ldqbd_cli.spec.formats.octave import read_octave

        array = read_octave(text, path, options.variable, place)
    elif kind == "a Matrix Market file":
        from ldqbd_cli.spec.formats.matrix_market import read_matrix_market

        array = read_matrix_market(text, str(path))
    else:
        array = np.load(io.BytesIO(data), allow_pickle=False)
        if kind == "a NumPy archive":
            array = array[choose("variable", options.variable, array.files, path, place)]
    return FileMatrix(as_matrix(array))
