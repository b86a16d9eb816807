"""Results to standard output or a file; warnings and errors to standard error."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ldqbd_cli.errors import InputError, LdqbdError

if TYPE_CHECKING:
    from ldqbd_cli.report.document import Report

_ELSEWHERE = "Choose another file."


def deliver(report: "Report", style: str, output: Path | None, quiet: bool) -> int:
    """Gives the exit code. A failed run goes to standard output, and leaves ``output`` alone."""
    from ldqbd_cli.report.formats import printable, render

    if output is None or report.failure:
        emit(render(report, style, terminal=sys.stdout.isatty()))
    else:
        write_whole(output, report.binary or render(report, style).encode(errors="replace"))
    for warning in [] if quiet else report.warnings:
        click.echo(f"{click.style('warning:', fg='yellow')} {printable(warning)}", err=True)
    return fail(report.failure, as_json=False) if report.failure else 0


def emit(text: str) -> None:
    try:
        text.encode(sys.stdout.encoding or "utf-8")
    except UnicodeError:
        text = text.replace("\u2500", "-").replace("\u2588", "#")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        # Python would try to flush again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write the result: {error.strerror}") from None


def fail(error: LdqbdError, as_json: bool) -> int:
    """Shows the place, the culprit and the remedy, and gives the exit code."""
    from ldqbd_cli.report import formats
    from ldqbd_cli.report.document import envelope

    place = error.place
    lines = [f"{place}: {error.message}" if place else error.message]
    if place and place.text.strip():
        text = place.text.rstrip()
        lines.append(f"{place.line:5} | {text[:200]}{'...' * (len(text) > 200)}")
    message = formats.printable("\n".join([*lines, error.remedy]).rstrip())
    click.echo(f"{click.style('error:', fg='red', bold=True)} {message}", err=True)
    if as_json:
        emit(formats.as_json(envelope(error.status, [], error)))
    return error.exit_code


def require_writable(path: Path) -> None:
    """Finds a bad path before the work is done."""
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        problem = "it is a folder" if os.path.isdir(path) else f"there is no folder '{path.parent}'"
        raise InputError(f"cannot write '{path}': {problem}", remedy=_ELSEWHERE)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Gives a draft to write to, which then replaces the file in one step."""
    try:
        if path.exists() and not path.is_file():  # a device or a pipe
            yield path
            return
        target = path.resolve()
        draft = target.with_name(f".ldqbd-{os.getpid()}.tmp")
        try:
            draft.touch()
            yield draft
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write '{path}': {error.strerror}", remedy=_ELSEWHERE) from None


def write_whole(path: Path, content: bytes) -> None:
    with whole_file(path) as draft:
        draft.write_bytes(content)
