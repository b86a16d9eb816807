"""Writes results to standard output or a file, and warnings and errors to standard error."""

import io
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ldqbd_cli.errors import EXIT_CODES, InputError, LdqbdError
from ldqbd_cli.files import write_whole

if TYPE_CHECKING:
    from ldqbd_cli.report.document import Report


def style_of(output: Path | None) -> str | None:
    """The format that a file's name asks for."""
    styles = {".csv": "csv", ".json": "json", ".tex": "latex"}
    return styles.get(output.suffix.lower()) if output else None


def deliver(report: "Report", style: str, output: Path | None, quiet: bool) -> int:
    """Writes a report and its warnings, and gives the exit code.

    A failed run goes to standard output, and leaves ``output`` alone.
    """
    from ldqbd_cli.report.formats import render

    verdict = report.verdict
    if output is None or verdict.failure:
        emit(render(report, style, terminal=sys.stdout.isatty()), utf8=style == "latex")
    elif report.binary and style.startswith("."):
        write_whole(output, report.binary(style))
    else:
        write_whole(output, render(report, style).encode(errors="replace"))
    warn([] if quiet else verdict.warnings)
    return fail(verdict.failure, False) if verdict.failure else EXIT_CODES.get(verdict.status, 0)


def warn(warnings: list[str]) -> None:
    """Prints warnings to standard error."""
    from ldqbd_cli.report.formats import printable

    for warning in warnings:
        click.echo(f"{click.style('warning:', fg='yellow')} {printable(warning)}", err=True)


def emit_text(text: str, output: Path | None) -> int:
    """Writes a result with one form only to ``output`` or standard output, and gives 0."""
    if output is None:
        emit(text)
    else:
        write_whole(output, text.encode())
    return 0


def emit(text: str, utf8: bool = False) -> None:
    """Writes to standard output, in ASCII lines and bars if need be. A closed pipe is no error.

    A file or a pipe gets UTF-8 if that is asked for, or if its own encoding lacks a letter.
    """
    if not _fits(text):
        text = text.replace("\u2500", "-").replace("\u2588", "#")
    try:
        if (
            (utf8 or not _fits(text))
            and isinstance(sys.stdout, io.TextIOWrapper)
            and not sys.stdout.isatty()
        ):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        # Python would try to flush again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write the result: {error.strerror}") from None


def _fits(text: str) -> bool:
    try:
        text.encode(sys.stdout.encoding or "utf-8")
    except UnicodeError:
        return False
    return True


def fail(error: LdqbdError, as_json: bool) -> int:
    """Shows the place, the culprit and the remedy, and gives the exit code."""
    from ldqbd_cli.report import formats
    from ldqbd_cli.report.document import envelope
    from ldqbd_cli.truncation.verdict import Verdict

    message = formats.printable(str(error))
    click.echo(f"{click.style('error:', fg='red', bold=True)} {message}", err=True)
    if as_json:
        emit(formats.as_json(envelope(Verdict.of(error))))
    return error.exit_code
