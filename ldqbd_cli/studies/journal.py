"""Keeps the finished points of a sweep in a file, one line of JSON for each."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ldqbd_cli.errors import InputError, Place
from ldqbd_cli.files import require_writable, writing

_FORMAT = 1
_END = "end"


def fingerprint(*values: object) -> str:
    """Of specs, formulas and options. Where things stand in a file does not count."""

    def parts(value: object) -> Iterator[bytes]:
        if isinstance(value, np.ndarray):
            yield repr(value.shape).encode() + value.tobytes()
        elif dataclasses.is_dataclass(value) and not isinstance(value, Place):
            yield from parts([getattr(value, field.name) for field in dataclasses.fields(value)])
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
    """``work`` is the fingerprint of all that the points share. A line may be cut off anywhere."""

    def __init__(self, path: Path, work: str, resume: bool) -> None:
        require_writable(path)
        self.path, self._head = path, {"ldqbd_sweep": _FORMAT, "work": work}
        self.points: dict[str, Any] = {}
        """By their own fingerprints."""
        head, *entries = self._read() or [self._head]
        if not isinstance(head, dict) or head.get("ldqbd_sweep") != _FORMAT:
            raise InputError(f"'{path}' is in the way", remedy="Move it, or choose another name.")
        earlier = dict(entry for entry in entries if isinstance(entry, list) and len(entry) == 2)
        if earlier and resume and head != self._head:
            raise InputError(
                f"the points in '{path}' are from another model, version or options",
                remedy="Resume with the same ones, or delete that file to start afresh.",
            )
        if earlier and not resume and entries[-1] != _END:
            raise InputError(
                f"'{path}' holds {len(earlier):,} points of a sweep that was interrupted",
                remedy="Add --resume to do the rest, or delete that file to start afresh.",
            )
        self.points = earlier if resume else {}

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

    def add(self, key: str, point: object) -> None:
        self._write([key, point])
        self.points[key] = point

    def end(self) -> None:
        """From now on another sweep may replace the points."""
        self._write(_END)

    def _write(self, entry: object) -> None:
        with writing(self.path), self.path.open("a" if self.points else "w") as file:
            head = "" if self.points else json.dumps(self._head)
            file.write(f"{head}\n{json.dumps(entry)}")
