"""The file in which a sweep keeps its finished points, one line of JSON for each.

The first line holds the format, the fingerprint of the model and options, and the tool's version.
Each further line holds a point under the fingerprint of its parameters. Fingerprints hash the
fields of Spec and of its parts in order, so a new field must not count while it is unused.
"""

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ldqbd_cli import __version__
from ldqbd_cli.errors import InputError, Place
from ldqbd_cli.files import require_writable, writing
from ldqbd_cli.planning.options import Options
from ldqbd_cli.spec.model import Spec
from ldqbd_cli.studies.point import Point

_FORMAT = 1
_FIRST_VERSION = "0.1.0"
"""That which began the format. Its journals name no version, and all fingerprints start with it."""
_OPTIONS = ("level", "tol", "order", "top", "method", "max_level", "max_memory")
_END = "end"


def _counts(field: "dataclasses.Field[Any]", value: object) -> bool:
    rule = field.metadata.get("fingerprint", True)
    return value is not None if rule == "if given" else bool(rule)


def fingerprint(*values: object) -> str:
    """A hash of specs, formulas and options. Where things stand in a file does not count."""

    def parts(value: object) -> Iterator[bytes]:
        if isinstance(value, np.ndarray):
            yield repr(value.shape).encode() + value.tobytes()
        elif dataclasses.is_dataclass(value) and not isinstance(value, Place):
            fields = ((f, getattr(value, f.name)) for f in dataclasses.fields(value))
            yield from parts([own for field, own in fields if _counts(field, own)])
        elif isinstance(value, Mapping):
            yield from parts(list(value.items()))
        elif isinstance(value, list | tuple):
            yield b"("
            for item in value:
                yield from parts(item)
            yield b")"
        elif not isinstance(value, Place):
            yield repr(value).encode() + b","

    digest = hashlib.sha256()
    for part in parts(values):
        digest.update(part)
    return digest.hexdigest()[:32]


class Journal:
    """The points of a sweep of one model with the same options. A line may be cut off anywhere."""

    def __init__(self, path: Path, spec: Spec, options: Options, resume: bool) -> None:
        require_writable(path)
        spec = dataclasses.replace(spec, file="", folder=Path(), solver={}, expect=(), warnings=())
        work = fingerprint(_FIRST_VERSION, spec, [getattr(options, name) for name in _OPTIONS])
        self.path, self._head = path, {"ldqbd_sweep": _FORMAT, "work": work, "version": __version__}
        head, *entries = self._read() or [self._head]
        if not isinstance(head, dict) or head.get("ldqbd_sweep") != _FORMAT:
            raise InputError(f"'{path}' is in the way", remedy="Move it, or choose another name.")
        earlier: dict[str, Any] = dict(e for e in entries if isinstance(e, list) and len(e) == 2)
        if earlier and resume and head.get("work") != work:
            raise InputError(
                f"the points in '{path}' are from another model or other options",
                remedy="Resume with the same ones, or delete that file to start afresh.",
            )
        if earlier and not resume and entries[-1] != _END:
            raise InputError(
                f"'{path}' holds {len(earlier):,} points of a sweep that was interrupted",
                remedy="Add --resume to do the rest, or delete that file to start afresh.",
            )
        self.version: str = head.get("version", _FIRST_VERSION)
        """That of the tool which began the file."""
        self.points = {key: _point(entry) for key, entry in earlier.items() if resume}
        """By their own fingerprints."""

    def _read(self) -> list[Any]:
        with writing(self.path):
            lines = self.path.read_bytes().splitlines() if self.path.exists() else []
        entries = []
        for line in lines:
            try:
                entries.append(json.loads(line))
            except ValueError:
                entries += [] if entries else [None]
        return entries

    def add(self, key: str, point: Point) -> None:
        """Writes a point at once."""
        self._write([key, {"run": point.document, "numbers": point.numbers}])
        self.points[key] = point

    def end(self) -> None:
        """Marks the sweep as finished. From now on another sweep may replace the points."""
        self._write(_END)

    def _write(self, entry: object) -> None:
        with writing(self.path), self.path.open("a" if self.points else "w") as file:
            head = "" if self.points else json.dumps(self._head)
            file.write(f"{head}\n{json.dumps(entry)}")


def _point(entry: Any) -> Point:
    """A point from its line, which holds its document and its columns."""
    run, numbers = entry["run"], entry["numbers"]
    error, accuracy = run.get("error"), run.get("accuracy", {}).get("estimated_error")
    failure = (
        f"{error['file']}:{error['line']}: " * bool(error["line"]) + error["message"]
        if error
        else ""
    )
    return Point(run, run["status"], failure, run["warnings"], run.get("N"), accuracy, numbers)
