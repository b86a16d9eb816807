"""The output formats of a Report. Users' text stays text in all of them."""

import csv
import io
import itertools
import json
import re
import shutil
from collections.abc import Callable
from dataclasses import replace

from ldqbd_cli.report.document import Cell, Records, Report, Table

_GAP = "   "
_BAR = 30
"""The characters in the longest bar."""
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"(-?[0-9.]+)(?:e([-+]?[0-9]+))?")


def printable(text: str) -> str:
    """A text without the control characters that a terminal would act on."""
    return _CONTROL.sub("\ufffd", text)


def render(report: Report, style: str, terminal: bool = False) -> str:
    """A report as text, in the format ``style``."""
    if style == "json":
        return as_json(report.document())
    if style == "csv":
        return as_csv(report.records)
    return _latex(report) if style == "latex" else _tables(report, terminal)


def as_json(data: dict[str, object]) -> str:
    """A document as strict JSON."""
    return json.dumps(data, indent=2, allow_nan=False) + "\n"


def inert(cell: Cell) -> Cell:
    """A cell that a spreadsheet does not take for a formula, whatever its text starts with."""
    if not isinstance(cell, str):
        return cell
    return "'" * cell.lstrip(" ").startswith(tuple("=+-@\t\r")) + printable(cell)


def as_csv(records: Records) -> str:
    """Rows as CSV that a spreadsheet shows and does not run."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in records)
    return text.getvalue()


def _latex(report: Report) -> str:
    from ldqbd_cli.report.latex import DEFINITION, MACRO, latex_comment, latex_text, latex_value

    def line(cells: list[str], form: Callable[[str], str]) -> str:
        return " & ".join(form(printable(cell)) for cell in cells) + r" \\"

    lines = []
    for table in report.tables:
        columns = "l" + ("r" if table.numeric else "l") * (len(table.header) - 1)
        lines += [latex_comment(printable(table.caption))] * bool(table.caption)
        lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline"]
        lines += [line(table.header, latex_text), r"\hline"]
        lines += [line(row, latex_value) for row in table.rows]
        lines += [r"\hline", r"\end{tabular}", ""]
    macros = [DEFINITION] * any(MACRO in text for text in lines)
    return "\n".join([latex_comment(printable(report.title)), *macros, *lines])


def _tables(report: Report, terminal: bool) -> str:
    def bold(text: str) -> str:
        return f"\x1b[1m{text}\x1b[0m" if terminal else text

    parts = [bold(printable(report.title))] * bool(report.title)
    for table in map(_with_bars, report.tables):
        columns = [
            [" ".join(printable(c).split("\n")) for c in column]
            for column in itertools.zip_longest(table.header, *table.rows, fillvalue="")
        ]
        if table.numeric:
            columns[1:] = ([heading, *_align(cells)] for heading, *cells in columns[1:])
        widths = [max(map(_width, column)) for column in columns]
        total = sum(widths) + len(_GAP) * (len(widths) - 1)
        # In a file or a pipe nothing is wrapped, so that each row stays one line.
        if terminal and total > shutil.get_terminal_size().columns:
            lines = _wrapped(columns)
        else:
            head, *rows = (
                _GAP.join(c + " " * (w - _width(c)) for c, w in zip(row, widths, strict=True))
                for row in zip(*columns, strict=True)
            )
            lines = [bold(head.rstrip()), "\u2500" * total, *rows]
        caption = [bold(table.caption)] * bool(table.caption)
        parts.append("\n".join(line.rstrip() for line in [*caption, *lines]))
    return "\n\n".join(parts) + "\n"


def _with_bars(table: Table) -> Table:
    bars = itertools.chain(
        ("\u2588" * round(_BAR * bar) for bar in table.bars), itertools.repeat("")
    )
    rows = [[*row, bar] for row, bar in zip(table.rows, bars, strict=False)]
    return replace(table, header=[*table.header, ""], rows=rows) if table.bars else table


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _wrapped(columns: list[list[str]]) -> list[str]:
    """By rich, which takes too long to load and to lay out for every table."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in columns:
        table.add_column(Text(column[0]), overflow="fold")
    for row in zip(*(column[1:] for column in columns), strict=True):
        table.add_row(*map(Text, row))
    console = Console(force_terminal=True)
    with console.capture() as capture:
        console.print(table)
    return capture.get().splitlines()


def _align(cells: list[str]) -> list[str]:
    """Lines up the decimal points."""
    whole = [len(re.split("[.e]", cell)[0]) if _NUMBER.fullmatch(cell) else 0 for cell in cells]
    return [" " * (max(whole) - n if n else 0) + cell for cell, n in zip(cells, whole, strict=True)]
