"""Files of every state with its probability, written a run of levels at a time."""

import csv
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ldqbd_cli.analysis.distribution import Distribution
from ldqbd_cli.chain import Flags, Floats, GeneratorRows
from ldqbd_cli.estimates.marginals import Coordinate, state_coordinates, states_with
from ldqbd_cli.estimates.phase_labels import every_label, label_columns
from ldqbd_cli.report.formats import inert
from ldqbd_cli.truncation.initial import reached_on


def write_states(result: Distribution, path: Path, kind: str) -> None:
    """Writes every state to a file of the ``kind`` ``.csv`` or ``.npz``."""
    columns = state_coordinates(result.model)
    names = [column.name for column in columns]
    names.append("probability" + "_" * ("probability" in names))
    runs = states_with(result.listed, columns, result.probabilities, result.weighted.level)
    model, coordinates = result.model, names[:-1]
    labelled = list(label_columns(model, coordinates, np.zeros((len(columns), 0))))
    listed = np.ones(len(result.probabilities), dtype=np.bool_)
    if model.initial and result.listed is not model:
        listed = result.probabilities > 0
    elif model.initial:
        listed = reached_on(model, model.chain.first, result.weighted.level)
        listed = listed | (result.probabilities > 0)
    chunks = (
        (values, x, label_columns(model, coordinates, values)) for values, x in _only(listed, runs)
    )
    if kind == ".npz":
        label_type = np.array(["", *every_label(model)]).dtype
        types = [np.array(c.labels).dtype if c.labels else np.dtype(np.int64) for c in columns]
        types += [np.dtype(np.float64), *[label_type] * len(labelled)]
        _write_npz(path, names + labelled, types, columns, chunks, int(listed.sum()))
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names + labelled)
        for values, x, labels in chunks:
            shown = (column.shown(row) for column, row in zip(columns, values, strict=True))
            words = (map(inert, own) for own in labels.values())
            writer.writerows(zip(*shown, x.tolist(), *words, strict=True))


def _only(
    listed: Flags, runs: Iterator[tuple[GeneratorRows, range, Floats]]
) -> Iterator[tuple[Floats, Floats]]:
    """The coordinates and the probabilities of the ``listed`` states of each run."""
    for rows, _, x in runs:
        own, listed = listed[: rows.size], listed[rows.size :]
        yield rows.rewards[:, own], x[own]


def _write_npz(
    path: Path,
    names: Sequence[str],
    types: Sequence[np.dtype[Any]],
    columns: Sequence[Coordinate],
    chunks: Iterator[tuple[Floats, Floats, dict[str, list[str]]]],
    count: int,
) -> None:
    """A zip file takes one array after another, so each column first grows in a file of its own."""
    with tempfile.TemporaryDirectory(dir=path.parent if path.is_file() else None) as folder:
        parts = [Path(folder) / f"{k}.npy" for k in range(len(names))]
        with ExitStack() as stack:
            files = [stack.enter_context(part.open("wb")) for part in parts]
            for file, dtype in zip(files, types, strict=True):
                header = {"descr": dtype.str, "fortran_order": False, "shape": (count,)}
                np.lib.format.write_array_header_1_0(file, header)
            for values, x, labels in chunks:
                for file, column, row in zip(files, columns, values.astype(np.int64), strict=False):
                    file.write((np.array(column.labels)[row] if column.labels else row).tobytes())
                files[len(columns)].write(x.tobytes())
                for at, words in enumerate(labels.values(), len(columns) + 1):
                    files[at].write(np.array(words, dtype=types[at]).tobytes())
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, part in zip(names, parts, strict=True):
                archive.write(part, f"{name}.npy")
