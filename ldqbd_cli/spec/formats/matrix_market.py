"""Reads Matrix Market text. SciPy would read 5.0D-01 or 5,5 as 5, so the lines are checked."""

import io
import re
from typing import Any

import scipy.io

from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.spec.formats.arrays import check_shape
from ldqbd_cli.spec.formats.cells import real

_HEAD = re.compile(r"(?:[ \t]*(?:%.*)?\n)*.*\n")
"""The banner, the comments and the line of sizes."""
_WHOLE = r"[-+]?[0-9]+"
_REAL = r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"


def read_matrix_market(text: str, file: str) -> Any:
    """The dense or sparse array in a text."""
    skipped = text[: len(text) - len(text.lstrip())].count("\n")
    text = text.strip() + "\n"
    rows, columns, _, form, field, symmetry = scipy.io.mminfo(io.BytesIO(text.encode()))
    check_shape((rows, columns))
    if field == "complex":
        raise ValueError("its entries are not real numbers")
    indices = 2 * (form == "coordinate")
    value = [] if field == "pattern" else [_WHOLE if "integer" in field else _REAL]
    usual = r"[ \t]+".join([_WHOLE] * indices + value)
    head = _HEAD.match(text)
    start = head.end() if head else 0

    def mended(line: re.Match[str]) -> str:
        words = line[0].split()
        number = real(words[-1]) if value == [_REAL] else None
        rewritten = " ".join([*words[:-1], repr(number)])
        if re.fullmatch(usual, rewritten):
            return rewritten
        at = skipped + text.count("\n", 0, start + line.start()) + 1
        wanted = ["a row", "a column"][:indices] + [f"one {field} number"] * len(value)
        problem, remedy = f"cannot read '{brief(line[0])}'", f"Write {', '.join(wanted)}."
        raise InputError(problem, Place(file, at, line[0]), remedy)

    body = re.sub(rf"(?m)^(?![ \t]*(?:{usual})?[ \t]*$).+", mended, text[start:])
    matrix: Any = scipy.io.mmread(io.BytesIO((text[:start] + body).encode()))
    if indices and symmetry != "general" and matrix.tocsr().nnz < matrix.nnz:
        problem = f"the file is called {symmetry}, but gives an entry and its mirror image"
        remedy = "List one triangle only, or write 'general' in the first line."
        raise InputError(problem, Place(file, skipped + 1, text.partition("\n")[0]), remedy)
    return matrix
