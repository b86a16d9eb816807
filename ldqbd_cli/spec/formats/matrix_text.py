"""Reads a matrix from delimited text, as spreadsheets, MATLAB and R write it."""

import csv
import re

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, Place, brief

_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_FRACTION = re.compile(f"({_NUMBER.pattern}) */ *([1-9][0-9]*)")
_COMMENT = re.compile(r" *(?:%|#(?![A-Z][A-Z/0]*[!?]|N/A|###))")  # #DIV/0! is a cell
_MISSING = ("na", "nan", "inf", "-inf", "null", "n/a")
_TOTALS = ("total", "totals", "sum", "grand total")
_Row = tuple[Place, list[str]]


def parse_matrix_text(text: str, file: str) -> Floats:
    """The matrix in a text, without empty rows, comments, titles, header and labels."""
    text = text.translate({0x2212: "-", 0x2013: "-"})
    lines = [
        Place(file, number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not _COMMENT.match(line)
    ]
    delimiter = _delimiter(lines[-1].text if lines else "")
    rows = _drop_labels([(line, _cells(line, delimiter)) for line in lines])
    if not rows:
        raise InputError("the file holds no numbers", Place(file), "Write one row on each line.")
    _require_one_decimal_mark(rows)
    width = len(rows[0][1])
    for place, cells in rows:
        if len(cells) != width:
            problem = f"this row has {len(cells)} entries, but line {rows[0][0].line} has {width}"
            raise InputError(problem, place, "Give every row the same number of entries.")
    return np.array([[_entry(p, row, i) for i in range(width)] for p, row in rows])


def _require_one_decimal_mark(rows: list[_Row]) -> None:
    """Refuses commas beside points: next to 0.5, 1,200 may be over a thousand."""
    marked = {m: (place, c) for place, cells in rows for c in cells for m in ",." if m in c}
    if len(marked) == 2:
        (place, comma), (_, point) = marked[","], marked["."]
        problem = f"'{brief(comma)}' has a comma and '{brief(point)}' a point"
        raise InputError(problem, place, "Use one decimal mark, and no thousands separators.")


def _delimiter(line: str) -> str:
    line = re.sub(r'"[^"]*"', "0", line).strip().rstrip(";")
    for delimiter in ";\t|":
        if delimiter in line:
            return delimiter
    spaced_decimals = re.search(r"[0-9] +[-+]?[0-9]", line)
    return "," if "," in line and not spaced_decimals else " "


def _cells(line: Place, delimiter: str) -> list[str]:
    text = line.text.strip() if delimiter == " " else line.text
    if delimiter != ";":
        text = text.rstrip().removesuffix(";") if text.rstrip().endswith(";") else text
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"cannot read this row: {error}", line, "Check its quotes.") from None
    return [cell.strip() for cell in cells]


def _number(cell: str) -> float | None:
    cell = cell.replace(",", ".")
    if _NUMBER.fullmatch(cell):
        return float(cell)
    fraction = _FRACTION.fullmatch(cell)
    return float(fraction[1]) / float(fraction[2]) if fraction else None


def _is_word(cell: str) -> bool:
    """Whether a cell is a label, as opposed to a number, a mistyped number or a gap."""
    return bool(cell) and cell[0] not in "0123456789+-.,#" and cell.lower() not in _MISSING


def _is_heading(cells: list[str], last: list[str]) -> bool:
    """Whether a row is a title such as "Table 2": a word first, and unlike the ``last`` row."""
    filled = [cell for cell in cells if cell]
    if all(_number(cell) is None for cell in filled):
        return len(filled) == 1 or any(map(_is_word, filled))
    words = sum(map(_is_word, filled))
    # Over rows without labels, a word is a mistake only where it stands among as many numbers.
    unlike = _number(last[0]) is not None and (
        len(filled) != sum(map(bool, last)) or filled[0].lower() in ("table", "matrix")
    )
    return _is_word(filled[0]) and (unlike or words > 1 + sum(map(_is_word, last)))


def _drop_labels(rows: list[_Row]) -> list[_Row]:
    header: list[str] = []
    while rows and _is_heading(rows[0][1], rows[-1][1]):
        header = rows.pop(0)[1]
    while rows and all(cells and not cells[-1] for _, cells in rows):
        rows = [(place, cells[:-1]) for place, cells in rows]
    if not rows:
        return rows
    if rows[-1][1][0].lower().rstrip(":") in _TOTALS:
        problem = f"the row '{rows[-1][1][0]}' may be a sum and not part of the matrix"
        raise InputError(problem, rows[-1][0], "Remove it, or give it another label.")
    width = len(rows[-1][1])
    if len(rows) > 1 and _is_numbered_header(rows):
        header = rows.pop(0)[1]
    # R and pandas number the rows, and leave the corner of the header empty or out.
    counted = _counts([cells[0] for _, cells in rows]) and bool(header)
    corner = counted and (not header[0] or len(rows) == width - 1)
    if corner or all(_is_word(cells[0]) or not cells[0] for _, cells in rows):
        return [(place, cells[1:]) for place, cells in rows]
    return rows


def _is_numbered_header(rows: list[_Row]) -> bool:
    """Whether the first row is a corner and then 0, 1, 2, ... or 1, 2, 3, ..."""
    corner, *columns = rows[0][1]
    labels = [cells[0] for _, cells in rows[1:]]
    if not corner:
        return _counts(columns) and (_counts(labels) or all(map(_is_word, labels)))
    return _is_word(corner) and _counts(columns) and columns == labels


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))


def _entry(place: Place, cells: list[str], column: int) -> float:
    value = _number(cells[column])
    if value is None:
        found = f"'{brief(cells[column])}'" if cells[column] else "empty"
        raise InputError(f"entry {column + 1} of this row is {found}", place, "Write a number.")
    return value
