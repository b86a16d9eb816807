"""Reads one sheet of an ``.xlsx`` workbook as rows of cells, with openpyxl."""

import datetime
import io
import re
import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.spec.file_matrix import FileMatrix, FileOptions
from ldqbd_cli.spec.formats.arrays import MAX_BYTES, check_shape, choose, require_library
from ldqbd_cli.spec.formats.cells import Row
from ldqbd_cli.spec.formats.table import read_table
from ldqbd_cli.spec.formats.text import clean

_Cells = dict[tuple[int, int], Any]
"""The cells that are not empty, by row and column from 1."""
_AREA = re.compile(r"[A-Z]{1,3}[1-9][0-9]{0,6}(?::[A-Z]{1,3}[1-9][0-9]{0,6})?")
_STALE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
"""Libraries that cannot calculate set this, and may store 0 as the value of every formula."""
_PART = "Or name the part of the sheet that holds the matrix, as in 'cells: B2:D4'."


def read_workbook(data: bytes, path: Path, options: FileOptions, place: Place) -> FileMatrix:
    """The matrix on a sheet, or on the only one that is not empty."""
    stale = _inspect(data)
    require_library("openpyxl", path, place, "Or save the sheet as .csv.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on styles and extensions, which hold no values
        written = _sheets(data, options.sheet, values=False)
        names = [name for name, cells in written.items() if cells or options.sheet]
        name = choose("sheet", options.sheet, names, path, place)
        cells = written[name]
        formulas = {at for at, cell in cells.items() if cell.data_type == "f"}
        values = _sheets(data, name, values=True)[name] if formulas and not stale else {}
    file = f"{path}[{name}]" if len(written) > 1 else str(path)
    rows, columns = _area(cells, options.cells, place)

    def text(at: tuple[int, int]) -> str:
        if at in formulas and at not in values:
            problem = f"cell {cells[at].coordinate} has a formula, but no calculated value"
            remedy = "Open the workbook in a spreadsheet program and save it, or write the number."
            raise InputError(problem, Place(file, at[0], str(cells[at].value)), remedy)
        return _text(values.get(at, cells[at]), Place(file, at[0])) if at in cells else ""

    texts = {row: [text((row, column)) for column in columns] for row in rows}
    table = [Row(Place(file, row, " | ".join(own)), own) for row, own in texts.items()]
    if options.cells:
        _require_filled(table)
    try:
        return read_table(table, Place(file), options, "|")
    except InputError as error:
        raise InputError(error.message, error.place, f"{error.remedy} {_PART}") from None


def _inspect(data: bytes) -> bool:
    """Checks the archive, and tells whether the values of its formulas are yet to be calculated."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("it is an archive, but no .xlsx workbook")
        if sum(item.file_size for item in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_BYTES // 2**20} MB")
        return bool(_STALE.search(archive.read("xl/workbook.xml")))


def _sheets(data: bytes, only: str | None, values: bool) -> dict[str, _Cells]:
    """The cells of all sheets, or ``only`` of one. Formulas come as written, or as ``values``."""
    import openpyxl

    book: Any = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
    sheets: dict[str, _Cells] = {}
    with closing(book):
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare a wrong size
            rows = sheet.iter_rows() if only in (None, sheet.title) else ()
            filled = (cell for row in rows for cell in row if cell.value is not None)
            sheets[sheet.title] = {(cell.row, cell.column): cell for cell in filled}
    return sheets


def _area(cells: _Cells, wanted: str | None, place: Place) -> tuple[range, range]:
    """The rows and columns of an area such as B2:D4, or else of all that is filled."""
    from openpyxl.utils.cell import coordinate_to_tuple

    corners = list(cells)
    if wanted is not None:
        if not _AREA.fullmatch(area := wanted.upper().replace("$", "")):
            raise InputError(f"'cells' is '{brief(wanted)}'", place, "Write an area such as B2:D4.")
        corners = [coordinate_to_tuple(corner) for corner in area.split(":")]
    if not corners:
        raise ValueError("the sheet is empty")
    rows, columns = (range(min(along), max(along) + 1) for along in zip(*corners, strict=True))
    check_shape((len(rows), len(columns)))
    return rows, columns


def _require_filled(table: list[Row]) -> None:
    """Refuses an empty row or column in an area that the user has named."""
    remedy = "Write 0 in its cells, or name a smaller area."
    for row in table:
        if not any(row.cells):
            raise InputError("this row of 'cells' is empty", row.place, remedy)
    for at, column in enumerate(zip(*(row.cells for row in table), strict=True), 1):
        if not any(column):
            raise InputError(f"column {at} of 'cells' is empty", table[0].place, remedy)


def _text(cell: Any, place: Place) -> str:
    """A cell as the text that gives its exact value back."""
    if isinstance(cell.value, datetime.date | datetime.time | datetime.timedelta):
        problem = f"cell {cell.coordinate} holds the date or time {cell.value}"
        remedy = "A spreadsheet may take 1/2 or 1.5 for a date. Format the cell as a number, and "
        raise InputError(problem, place, f"{remedy}type it again. {_PART}")
    if isinstance(cell.value, bool):
        problem = f"cell {cell.coordinate} holds {str(cell.value).upper()}"
        raise InputError(problem, place, f"Write {int(cell.value)}. {_PART}")
    return " ".join(clean(str(cell.value)).replace("\u2212", "-").split())
