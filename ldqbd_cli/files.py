"""Writes files whole or not at all."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from ldqbd_cli.errors import InputError

_ELSEWHERE = "Choose another file."


def require_writable(path: Path, suffixes: Sequence[str] = ()) -> None:
    """Checks a path's suffix and folder, so that InputError comes before the work is done."""
    if suffixes and path.suffix.lower() not in suffixes:
        remedy = f"End the name in {' or '.join(suffixes)}."
        raise InputError(f"cannot write '{path}'", remedy=remedy)
    if os.path.isdir(path) or not os.path.isdir(path.parent):
        problem = "it is a folder" if os.path.isdir(path) else f"there is no folder '{path.parent}'"
        raise InputError(f"cannot write '{path}': {problem}", remedy=_ELSEWHERE)


def require_apart(path: Path, spec: Path) -> None:
    """Checks that writing to ``path`` would not overwrite the spec, or raises InputError."""
    if os.path.realpath(path) == os.path.realpath(spec):
        raise InputError(f"the result would overwrite the spec '{path}'", remedy=_ELSEWHERE)


def require_plottable(path: Path) -> None:
    """Checks that ``path`` suits a plot and matplotlib is installed, or raises InputError."""
    require_writable(path, (".png", ".svg", ".pdf"))
    if find_spec("matplotlib") is None:
        remedy = 'Install it with: pip install matplotlib (or, in a clone: pip install ".[plot]").'
        raise InputError("--plot needs matplotlib", remedy=remedy)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """A context that turns an OSError into an InputError about ``path``."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write '{path}': {error.strerror}", remedy=_ELSEWHERE) from None


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Gives a draft to write to, which then replaces the file in one step."""
    with writing(path):
        if path.exists() and not path.is_file():  # a device or a pipe
            yield path
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name[:100]}-{os.getpid()}.tmp")
        try:
            draft.touch()
            yield draft
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_whole(path: Path, content: bytes) -> None:
    """Replaces a file's content in one step, so that a failure leaves the old file."""
    with whole_file(path) as draft:
        draft.write_bytes(content)
