"""Compares the labels of rows and columns, and puts the columns in the order of the rows."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.spec.file_matrix import Doubt, FileMatrix
from ldqbd_cli.spec.formats.cells import counts, number

_AUTOMATIC = re.compile(r"(?:V|X|Var|Column|Col|Row)([0-9]+)|\[,?([0-9]+),?\]")
"""The names that R, MATLAB and spreadsheets give to columns and rows that have none."""
_NEARLY = 0.02
"""A row of probabilities or rates, printed to two decimals, sums to within this share."""


def _number_in(label: str) -> str:
    automatic = _AUTOMATIC.fullmatch(label)
    return automatic[1] or automatic[2] if automatic else label


def is_numbered(labels: Sequence[str]) -> bool:
    """Whether labels only count, as 0, 1, 2 and V1, V2, V3 do, and so name nothing."""
    return counts([_number_in(label) for label in labels])


def _key(label: str) -> str:
    """A label without what differs between a row and its column: case, 1.0 for 1, "to", dots."""
    if (value := number(_number_in(label))) is not None:
        return repr(value)
    return re.sub(r"^(?:from|to)[ _.]|[ _.-]", "", label.casefold())


def positions(wanted: Sequence[str], given: Sequence[str]) -> list[int] | None:
    """Where each ``wanted`` label stands among those ``given``, or None if the two sets differ."""
    if list(wanted) == list(given):
        return list(range(len(given)))
    for key in (str, _key):
        index = {key(label): at for at, label in enumerate(given)}
        found = [index.get(key(label), -1) for label in wanted]
        if sorted(found) == list(range(len(given))):
            return found
    return None


def same_labels(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether two lists hold the same labels, in any order."""
    return bool(one) and positions(one, other) is not None


def is_markovian(data: Floats) -> bool:
    """Whether a matrix has the row sums of a generator or of a transition matrix."""
    with np.errstate(all="ignore"):
        sums, scale = data.sum(1), np.abs(data).max(1)
        generator = data.any() and (np.abs(sums) <= _NEARLY * scale).all()
        return len(data) > 1 and bool(generator or (np.abs(sums - 1) <= _NEARLY).all())


def _names(labels: Sequence[str]) -> tuple[str, ...]:
    useful = all(labels) and len(set(labels)) == len(labels) and not is_numbered(labels)
    return tuple(labels) if useful else ()


def labelled(
    found: FileMatrix, rows: list[str], columns: list[str], place: Place, match: str | None
) -> FileMatrix:
    """The matrix with its labels. If it is square, its columns are matched to its rows."""
    found = replace(found, rows=_names(rows), columns=_names(columns))
    if len(found.data) != found.data.shape[1] or len(found.data) == 1:
        return found
    if match != "position" and rows and (order := positions(rows, columns)) is not None:
        return replace(found, data=found.data.take(order, axis=1), columns=found.rows)
    nameless = not (any(rows) and any(columns)) or is_numbered(rows) or is_numbered(columns)
    if nameless or match == "position":
        names = found.rows or found.columns
        return replace(found, rows=names, columns=names)
    own, theirs = list(map(_key, rows)), list(map(_key, columns))
    odd = [f"row '{brief(r)}' has no column" for r in rows if _key(r) not in theirs][:1]
    odd += [f"column '{brief(c)}' has no row" for c in columns if _key(c) not in own][:1]
    problem = f"the labels of the rows and columns differ: {' and '.join(odd) or 'one repeats'}"
    remedy = "Give both the same labels, or add 'match: position' beside 'file'."
    error = InputError(problem, place, remedy)
    if set(own) & set(theirs) or is_markovian(found.data):
        raise error
    # A table of other things, such as rates by class and server, may happen to be square.
    return replace(found, doubt=Doubt(error, None, "accept"))
