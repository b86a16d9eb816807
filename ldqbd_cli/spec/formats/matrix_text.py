"""Splits text into rows of cells, as spreadsheets, R, pandas, NumPy and Fortran write them."""

import csv
import re

from ldqbd_cli.errors import InputError, Place
from ldqbd_cli.spec.file_matrix import FileMatrix, FileOptions
from ldqbd_cli.spec.formats.cells import Row, is_word
from ldqbd_cli.spec.formats.table import read_table

_COMMENT = re.compile(r" *(?:%|#(?![A-Z][A-Z/0]*[!?]|N/A|###))")  # #DIV/0! is a cell
_RULE = re.compile(r" *\|?(?: *:?--+:? *\|)+(?: *:?--+:?)? *")  # under a header in Markdown
_R_COLUMNS = re.compile(r"(?: *\[,[0-9]+\])+ *")
_R_ROW = re.compile(r" *\[[0-9]+,\] ")
_R_VECTOR = re.compile(r" *\[([0-9]+)\] ")
_TYPESET = {0x2212: "-", 0x2013: "-"} | {ord(c) + 0xFEE0: c for c in "+-.0123456789"}
"""Other minus signs, and the full-width digits of East Asian keyboards."""
_SPLIT_DECIMAL = re.compile(r"-?[0-9],0[0-9]+")


def parse_matrix_text(text: str, file: str, options: FileOptions) -> FileMatrix:
    """The matrix in a text of one row on each line."""
    text = text.translate(_TYPESET)
    every = [Place(file, number, line) for number, line in enumerate(text.split("\n"), 1)]
    every = [line for line in every if line.text.strip() and not _RULE.fullmatch(line.text)]
    lines = [line for line in every if not _COMMENT.match(line.text)]
    last = next((line.text for line in reversed(lines) if line.text.strip(' \t,;"')), "")
    delimiter = _delimiter(last, options.decimal)
    if delimiter == "," and options.decimal is None:
        _refuse_split_decimals(lines)
    rows = [_row(line, delimiter) for line in lines]
    if delimiter == " ":
        rows = _unwrap_vector(_unwrap_columns(rows))
    remarks = every[: every.index(lines[0])] if lines else []
    hint = _commented_header(remarks[-1], delimiter) if remarks else []
    return read_table(rows, Place(file), options, delimiter, hint)


def _delimiter(line: str, decimal: str | None) -> str:
    if _R_ROW.match(line):
        return " "
    bare = re.sub(r'"[^"]*"', "0", line).strip().rstrip(";")
    for delimiter in ";\t|":
        if delimiter in bare:
            return delimiter
    spaced_decimals = re.search(r"[0-9] +[-+]?[0-9]", bare)
    decimal_commas = decimal == "comma" and '"' not in line
    return "," if "," in bare and not spaced_decimals and not decimal_commas else " "


def _refuse_split_decimals(lines: list[Place]) -> None:
    """A column of decimal commas looks like two columns, until one of them is like 0,05."""
    for line in lines:
        if _SPLIT_DECIMAL.fullmatch(text := line.text.strip()):
            remedy = "Add 'decimal: comma' beside 'file' if it is one, or 'decimal: point' if not."
            raise InputError(f"'{text}' may be one number or two", line, remedy)


def _row(line: Place, delimiter: str) -> Row:
    text = line.text.strip() if delimiter == " " else line.text
    if delimiter != ";":
        text = text.rstrip().removesuffix(";") if text.rstrip().endswith(";") else text
    if not text.strip(' \t,;"'):
        return Row(line, [""])
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"cannot read this row: {error}", line, "Check its quotes.") from None
    marked = text.startswith('"') and text.count('"') == 2 and "," not in cells[0]
    return Row(line, [cell.strip() for cell in cells], marked and len(cells) > 1)


def _commented_header(line: Place, delimiter: str) -> list[str]:
    """The cells of a comment that may be a header, as ``numpy.savetxt`` writes one."""
    text = line.text.lstrip("#% ").rstrip()
    cells = [] if ", " in text else text.split(delimiter)
    return cells if all(map(is_word, cells)) else []


def _unwrap_columns(rows: list[Row]) -> list[Row]:
    """Joins the parts in which R prints a wide matrix, each under a line like ``[,4] [,5]``."""
    heads = [at for at, row in enumerate(rows) if _R_COLUMNS.fullmatch(row.place.text)]
    if len(heads) < 2:
        return rows
    first, *others = (rows[a:b] for a, b in zip(heads, [*heads[1:], len(rows)], strict=True))
    for part in others:
        follows = part[0].cells[0] == f"[,{len(first[0].cells) + 1}]"
        if not follows or [r.cells[0] for r in part[1:]] != [r.cells[0] for r in first[1:]]:
            remedy = "Keep one matrix in each file."
            raise InputError("these columns do not continue those above", part[0].place, remedy)
        first[0].cells.extend(part[0].cells)
        for row, more in zip(first[1:], part[1:], strict=True):
            row.cells.extend(more.cells[1:])
    return rows[: heads[0]] + first


def _unwrap_vector(rows: list[Row]) -> list[Row]:
    """Joins the lines in which R prints a long vector, each after a position like ``[8]``."""
    printed = [row for row in rows if _R_VECTOR.match(row.place.text)]
    entries: list[str] = []
    for row in printed:
        if row.cells[0] != f"[{len(entries) + 1}]":
            return rows
        entries += row.cells[1:]
    if not printed or printed != rows[-len(printed) :]:
        return rows
    return [*rows[: -len(printed)], Row(printed[0].place, entries)]
