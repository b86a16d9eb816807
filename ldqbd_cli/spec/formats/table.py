"""Finds the numbers, the header and the row labels in rows of cells.

Words above and before the numbers are labels. A cell that holds a number is a label only if the
table marks it as one. Where it might be one, the result carries a Doubt.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.spec.file_matrix import Doubt, FileMatrix, FileOptions
from ldqbd_cli.spec.formats.cells import (
    Row,
    check_marks,
    counts,
    is_text,
    is_word,
    number,
    written_decimals,
)
from ldqbd_cli.spec.formats.labels import is_markovian, is_numbered, labelled, same_labels

_TOTALS = ("total", "totals", "sum", "grand total")
_TITLE_WORDS = ("matrix", "table", "generator", "rates", "probabilities", "vector", "of", "=")
_CORNER = re.compile(r"(?i)(?:state|phase|regime|from|index|row|unnamed: 0).*|id|name|i|x|.*\\.*")
"""What people and programs write above a column of row labels."""
_HEADER = "Add 'header: true' beside 'file' to skip it, or 'header: false' to keep it."
_LABELS = "Add 'row_labels: true' beside 'file' to skip it, or 'row_labels: false' to keep it."


@dataclass(frozen=True)
class _Table:
    """Rows of equal length, below a header if there is one."""

    header: Row | None
    body: list[Row]
    options: FileOptions
    delimiter: str
    titled: bool
    """Whether any words stand above the numbers."""

    @property
    def width(self) -> int:
        """The number of cells in a row."""
        return len(self.body[0].cells)

    @property
    def first_column(self) -> list[str]:
        """The first cell of each row."""
        return [row.cells[0] for row in self.body]

    def matrix(self, row_labels: bool) -> FileMatrix:
        """Its numbers, which start in the second column if it has ``row_labels``."""
        rows = [Row(row.place, row.cells[row_labels:]) for row in self.body]
        if not rows[0].cells:
            raise InputError("this row holds no numbers", rows[0].place, "Write them after it.")
        decimal = self.options.decimal
        warnings = [] if decimal else check_marks(rows, self.delimiter)
        data = np.array([_numbers(row, decimal) for row in rows])
        found = FileMatrix(data, decimals=written_decimals(rows), warnings=tuple(warnings))
        heads = self.header.cells if self.header else []
        heads = heads[-data.shape[1] :] if len(heads) in (data.shape[1], self.width) else []
        place = (self.header or self.body[0]).place
        return labelled(found, self.first_column * row_labels, heads, place, self.options.match)


def read_table(
    rows: list[Row], file: Place, options: FileOptions, delimiter: str, hint: Sequence[str] = ()
) -> FileMatrix:
    """The matrix in rows of cells, without titles and labels. A ``hint`` may name the columns."""
    header, body = _split([row for row in rows if any(row.cells)], options, delimiter)
    if not body:
        raise InputError("the file holds no numbers", file, "Write one row on each line.")
    titled = any(any(r.cells) and (r.place.line or 0) < (body[0].place.line or 0) for r in rows)
    table = _Table(header, body, options, delimiter, titled)
    _check_rows(table)
    if header is None and hint:
        # With spaces between its words, a comment is more likely a sentence.
        plain = delimiter != " " and len(hint) == table.width and not is_word(body[0].cells[0])
        if plain or same_labels(hint[-len(body) :], table.first_column):
            return replace(table, header=Row(file, list(hint))).matrix(not plain)
    found = _read(table)
    return replace(found, warnings=(*found.warnings, *_check_gaps(rows, body, found)))


def _split(rows: list[Row], options: FileOptions, delimiter: str) -> tuple[Row | None, list[Row]]:
    """The header and the rows below it, without titles and without empty columns at the sides."""
    while rows and not any(row.cells[0] for row in rows):
        rows = [row._replace(cells=row.cells[1:]) for row in rows]
    start = next((k for k, r in enumerate(rows) if not _is_heading(r.cells, rows[-1].cells)), None)
    if start is None:
        return None, []
    above = [_trimmed(row) for row in rows[:start] if not _is_title(row, delimiter)]
    body, named = rows[start:], above[-1].cells if above and len(above[-1].cells) > 1 else []
    # A column that has a name is kept even if it is empty, and is then an error.
    width = max(len(named), *(len(_trimmed(row).cells) for row in body))
    body = [r if any(r.cells[width:]) else r._replace(cells=r.cells[:width]) for r in body]
    while not any(row.cells[0] for row in body) and not any(named[:1]):
        above, body = ([r._replace(cells=r.cells[1:]) for r in part] for part in (above, body))
        named = named[1:]
    width = len(body[-1].cells)
    fitting = [row for row in above if width - 1 <= len(row.cells) <= width and row.cells]
    labels = [row.cells[0] for row in body]

    def aptness(row: Row) -> tuple[bool, int]:
        return same_labels(row.cells[-len(labels) :], labels), len(row.cells)

    header = max(reversed(fitting), key=aptness, default=None)
    if options.header is False:
        return None, body
    # One word above two columns is a title, unless the first column holds labels.
    found = header and (len(header.cells) > 1 or width == 1 or options.row_labels or body[0].marked)
    if len(body) > 1 and ((options.header and not found) or _is_numeric_header(body)):
        return body[0], body[1:]
    return header, body


def _is_title(row: Row, delimiter: str) -> bool:
    """Whether words between spaces are a phrase, even if there is one for each column."""
    phrase = delimiter == " " and len(row.cells) > 1 and '"' not in row.place.text
    return phrase and any(cell.lower() in _TITLE_WORDS for cell in row.cells)


def _trimmed(row: Row) -> Row:
    end = len(row.cells)
    while end and not row.cells[end - 1]:
        end -= 1
    return row if end == len(row.cells) else row._replace(cells=row.cells[:end])


def _is_heading(cells: list[str], last: list[str]) -> bool:
    """Whether a row is a title or a header of words, as opposed to a row like the ``last``."""
    filled = [cell for cell in cells if cell]
    if len(filled) == 1:
        return is_text(filled[0]) or (number(filled[0]) is None and sum(map(bool, last)) > 2)
    if all(number(cell) is None for cell in filled):
        # A label before cells such as NA or 5% starts a faulty row, unless other rows have none.
        return any(map(is_text, filled[1:])) or (is_word(filled[0]) and not is_word(last[0]))
    # Over rows without labels, a word is a mistake only where it stands among as many numbers.
    unlike = number(last[0]) is not None and (
        len(filled) != sum(map(bool, last)) or filled[0].lower() in ("table", "matrix")
    )
    words = sum(map(is_word, filled))
    return is_word(filled[0]) and (unlike or words > 1 + sum(map(is_word, last)))


def _is_numeric_header(rows: list[Row]) -> bool:
    """Whether the first row labels the columns with numbers. Its corner or its quotes tell."""
    first, labels = rows[0], [row.cells[0] for row in rows[1:]]
    short = len(first.cells) == len(rows[1].cells) - 1
    corner, *columns = [""] * short + first.cells
    if first.place.text.count('"') == 2 * len(first.cells) and all(r.marked for r in rows[1:]):
        return True
    if corner:
        named = is_word(corner) and not any(map(is_word, labels))
        return named and (same_labels(columns, labels) or (counts(columns) and counts(labels)))
    if same_labels(columns, labels):
        return True
    words = all(map(is_word, labels))
    return (words and not short) or (counts(columns) and (words or counts(labels)))


def _check_rows(table: _Table) -> None:
    first, last = table.body[0], table.body[-1]
    if last.cells[0].lower().rstrip(":") in _TOTALS:
        problem = f"the row '{last.cells[0]}' may be a sum and not part of the matrix"
        raise InputError(problem, last.place, "Remove it, or give it another label.")
    for place, cells, _ in table.body:
        if len(cells) != table.width:
            problem = f"this row has {len(cells)} entries, but line {first.place.line} has"
            remedy = "Give every row the same number of entries."
            raise InputError(f"{problem} {table.width}", place, remedy)


def _check_gaps(rows: list[Row], body: list[Row], found: FileMatrix) -> list[str]:
    """Refuses an empty cell in a single column, and warns of empty rows and columns that matter."""
    first, last = body[0].place.line or 0, body[-1].place.line or 0
    gaps = [r.place for r in rows if not any(r.cells) and first < (r.place.line or 0) < last]
    height, width = found.data.shape
    if gaps and width == 1:
        raise InputError("entry 1 of this row is empty", gaps[0], "Write a number, or remove it.")
    unnamed = height == width + 1 > 2 and len(rows) == height and width == len(body[0].cells)
    if unnamed and all(len(row.cells) > width for row in rows):
        return [f"{body[0].place}: the empty last column is skipped, so the matrix is not square"]
    return [f"{gap}: this row of empty cells is skipped" for gap in gaps[:1] if height != width]


def _numbers(row: Row, decimal: str | None) -> list[float | None]:
    values = [number(cell, decimal) for cell in row.cells]
    if None in values:
        at = values.index(None)
        found = f"'{brief(row.cells[at])}'" if row.cells[at] else "empty"
        remedy = "Write a number." if row.cells[at] else "Write a number, even if it is 0."
        if at == 0:
            remedy += " For labels, add 'header: true' or 'row_labels: true' beside 'file'."
        elif at == len(values) - 1 and is_word(row.cells[at]):
            remedy += " Labels belong in the first column, and notes in lines that start with #."
        raise InputError(f"entry {at + 1} of this row is {found}", row.place, remedy)
    return values


def _read(table: _Table) -> FileMatrix:
    """The matrix, once it is decided whether the first column holds labels."""
    stated, column = table.options.row_labels, table.first_column
    marked = all(row.marked for row in table.body)
    worded = table.width > 1 and any(column) and all(is_word(cell) or not cell for cell in column)
    if stated or (stated is None and (marked or worded)):
        return table.matrix(True)
    if table.header is None:
        found = table.matrix(False)
        return replace(found, doubt=_first_row_doubt(table, found) or _index_doubt(table, found))
    return table.matrix(False) if stated is False else _read_under(table.header, table)


def _read_under(header: Row, table: _Table) -> FileMatrix:
    """The matrix of a table with a header, whose first column does not consist of words."""
    heads, column = header.cells, table.first_column
    short = len(heads) == table.width - 1
    from_r = is_numbered(heads) or header.place.text.count('"') == 2 * len(heads)
    if table.width == 1 or (not short and is_numbered(heads) and heads[0]):
        return table.matrix(False)
    if not heads[0] or same_labels(heads[not short :], column):
        return table.matrix(True)
    if not (counts(column) and all(map(str.isdigit, column))):
        return table.matrix(all(map(is_text, column)))
    indented = header.place.text[:1] == " " != table.body[0].place.text[:1]  # as print leaves it
    if (from_r or indented) if short else counts(heads[1:]):
        return table.matrix(True)
    square, corner = len(column) == table.width - 1, not short and _CORNER.fullmatch(heads[0])
    if not square and not ((short or corner) and len(column) == 1):
        found = table.matrix(False)
        if (
            short and column[0] == "1" and not is_markovian(found.data)
        ):  # a title, or R's header without quotes
            return replace(found, doubt=Doubt(_index_error(table), found, "warn"))
        return found
    found = table.matrix(True)
    if square and (corner or is_markovian(found.data)):
        return found
    error = _index_error(table)
    return replace(found, doubt=Doubt(error, found if square else None, "refuse"))


def _index_error(table: _Table) -> InputError:
    problem = f"the first column, {_listed(table.first_column)}, may hold entries or row numbers"
    return InputError(problem, table.body[0].place, _LABELS)


def _listed(cells: list[str]) -> str:
    return f"'{brief(', '.join(cells), 30)}'"


def _typed_apart(line: list[str], rest: list[str]) -> bool:
    """Whether a line counts 0, 1, 2 in whole numbers while all else has a point, as in pandas."""
    whole = line == [str(i) for i in range(len(line))]
    return whole and all("." in cell or "e" in cell for cell in rest)


def _first_row_doubt(table: _Table, found: FileMatrix) -> Doubt | None:
    """The doubt on a first row 0, 1, 2, ..., which pandas writes as a header."""
    (first, *others), size = table.body, table.width
    if table.options.header is not None or not others or not counts(first.cells):
        return None
    rest = [cell for row in others for cell in row.cells]
    apart, square = _typed_apart(first.cells, rest), len(others) == size
    pandas_like = apart or (size > 2 and first.cells[0] == "0")
    elsewhere: Literal["refuse", "warn", "accept"] = "warn" if pandas_like else "accept"
    if apart and any(cell.endswith(".0") for cell in rest):
        elsewhere = "refuse"
    if square and size > 1 and (pandas_like or (size > 2 and is_markovian(found.data[1:]))):
        elsewhere = "refuse"
    problem = f"the first row, {_listed(first.cells)}, may hold entries or column numbers"
    error = InputError(problem, first.place, _HEADER)
    if not square:
        return None if elsewhere == "accept" else Doubt(error, found, elsewhere)
    reading = replace(found, data=found.data[1:])
    likely = apart or first.cells[:2] == ["0", "1"] or is_markovian(reading.data)
    return Doubt(error, reading if likely else None, elsewhere)


def _index_doubt(table: _Table, found: FileMatrix) -> Doubt | None:
    """The doubt on a first column 0, 1, 2, ... or 1, 2, 3, ..., which may be an index."""
    column, size = table.first_column, len(table.body)
    if table.options.row_labels is not None or table.width == 1 or not counts(column):
        return None
    rest = [cell for row in table.body for cell in row.cells[1:]]
    apart = _typed_apart(column, rest) and any(cell.endswith(".0") for cell in rest)
    if size != table.width - 1:
        # Two columns are the usual form of a look-up table.
        return Doubt(_index_error(table), found, "warn") if apart and table.width > 2 else None
    reading = replace(found, data=found.data[:, 1:].copy())
    headed = table.titled and all(map(str.isdigit, column))  # the title may be meant as a header
    likely = headed or _typed_apart(column, rest) or is_markovian(reading.data)
    sure = headed or (size > 1 and apart) or (size > 2 and is_markovian(reading.data))
    return Doubt(_index_error(table), reading if likely else None, "refuse" if sure else "accept")
