"""Tells what one cell of a table is: a number, a label, or neither."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.expr.rationals import read_double

_MANTISSA = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_PLAIN = re.compile(f"{_MANTISSA}(?:[eE][-+]?[0-9]+)?")
_FORTRAN = re.compile(rf"({_MANTISSA})[dDqQ]([-+]?[0-9]+)|([-+]?[0-9]?\.[0-9]+)([-+][0-9]{{3}})")
"""Fortran writes D or Q for E, and no letter at all before an exponent of three digits."""
_FRACTION = re.compile(f"({_PLAIN.pattern}) */ *([1-9][0-9]*)")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+(?:\{other}[0-9]*)?")
    for mark, other in (",.", ".,")
}
_MISSING = ("na", "nan", "inf", "infinity", "null", "n/a", "<na>", "?")
_SPOILT = re.compile(r"[-+.,#\d]|\*\*\*|[$\u20ac\u00a3~\u2248='(<>] *-?[0-9./]+\)?$")
"""The start of a mistyped number, a spreadsheet's error, or the stars of a Fortran overflow."""


class Row(NamedTuple):
    """One line of a table."""

    place: Place
    cells: list[str]
    marked: bool = False
    """Whether its first cell alone has quotes, as R writes the name of a row."""


def real(text: str) -> float | None:
    """The number that a program has written, or None if the text is none."""
    if _PLAIN.fullmatch(text):
        return read_double(text)
    parts = _FORTRAN.fullmatch(text)
    return read_double("e".join(filter(None, parts.groups()))) if parts else None


def number(cell: str, decimal: str | None = None) -> float | None:
    """The number in a cell. A known ``decimal`` mark lets the other mark group the thousands."""
    if decimal and (other := "." if decimal == "comma" else ",") in cell:
        if not _GROUPED[other].fullmatch(cell):
            return None
        cell = cell.replace(other, "")
    cell = cell.replace(",", ".")
    if (value := real(cell)) is not None:
        return value
    fraction = _FRACTION.fullmatch(cell)
    return float(fraction[1]) / float(fraction[2]) if fraction else None


def is_word(cell: str) -> bool:
    """Whether a cell is a label, as opposed to a number, a mistyped number or a gap."""
    return bool(cell) and not _SPOILT.match(cell) and cell.lower() not in _MISSING


def is_text(cell: str) -> bool:
    """Whether a cell is a word, or has one after a digit, as "2nd" and "3 servers" do."""
    return is_word(cell) or bool(re.match(r"[0-9].*[^\W\d_]{2}", cell))


def counts(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..., in any notation."""
    start = number(cells[0]) if cells else None
    return start in (0, 1) and all(number(c) == (start or 0) + i for i, c in enumerate(cells))


def written_decimals(rows: Sequence[Row]) -> int:
    """The most digits after a decimal mark, among the cells without an exponent."""
    ends = (cell.replace(",", ".").partition(".")[2] for row in rows for cell in row.cells)
    return max((len(end) for end in ends if end.isdigit()), default=0)


def check_marks(rows: Sequence[Row], delimiter: str) -> list[str]:
    """Refuses commas that may group thousands, and gives a warning for points that may."""
    found = {m: [(r.place, c) for r in rows for c in r.cells if m in c] for m in ",."}
    found = {m: cells for m, cells in found.items() if any(c[-1].isdigit() for _, c in cells)}
    remedy = "Add 'decimal: comma' or 'decimal: point' beside 'file' to name the decimal mark."
    if len(found) == 2:
        (place, comma), (_, point) = found[","][0], found["."][0]
        problem = f"'{brief(comma)}' has a comma and '{brief(point)}' a point"
        raise InputError(problem, place, f"Use one decimal mark. {remedy}")
    for mark, cells in found.items():
        usual = "," if delimiter == ";" else "."  # semicolons go with decimal commas
        if mark != usual and all(_GROUPED[mark].fullmatch(cell) for _, cell in cells):
            place, cell = cells[0]
            readings = f"it may be {cell.replace(mark, '')} or {cell.replace(',', '.')}"
            if mark == ".":
                return [f"{place}: the point in '{cell}' is read as a decimal mark. {remedy}"]
            kind = "quoted comma" if delimiter == "," else "comma"
            raise InputError(f"the {kind} in '{cell}' is ambiguous: {readings}", place, remedy)
    return []
