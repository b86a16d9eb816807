"""Files of every state with its probability, written a run of levels at a time."""

import csv
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ldqbd_cli.analysis.distribution import Distribution
from ldqbd_cli.chain import Floats
from ldqbd_cli.estimates.marginals import Coordinate, state_coordinates, states_with


def write_states(result: Distribution, path: Path, kind: str) -> None:
    """Writes every state to a file of the ``kind`` ``.csv`` or ``.npz``."""
    columns = state_coordinates(result.model)
    names = [column.name for column in columns]
    names.append("probability" + "_" * ("probability" in names))
    runs = states_with(result.model, columns, result.probabilities, result.weighted.level)
    chunks = ((rows.rewards, x) for rows, _, x in runs)
    if kind == ".npz":
        _write_npz(path, names, columns, chunks, len(result.probabilities))
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(names)
        for values, x in chunks:
            shown = (column.shown(row) for column, row in zip(columns, values, strict=True))
            writer.writerows(zip(*shown, x.tolist(), strict=True))


def _write_npz(
    path: Path,
    names: Sequence[str],
    columns: Sequence[Coordinate],
    chunks: Iterator[tuple[Floats, Floats]],
    count: int,
) -> None:
    """A zip file takes one array after another, so each column first grows in a file of its own."""
    types = [np.array(c.labels).dtype if c.labels else np.dtype(np.int64) for c in columns]
    with tempfile.TemporaryDirectory(dir=path.parent if path.is_file() else None) as folder:
        parts = [Path(folder) / f"{k}.npy" for k in range(len(names))]
        with ExitStack() as stack:
            files = [stack.enter_context(part.open("wb")) for part in parts]
            for file, dtype in zip(files, [*types, np.dtype(np.float64)], strict=True):
                header = {"descr": dtype.str, "fortran_order": False, "shape": (count,)}
                np.lib.format.write_array_header_1_0(file, header)
            for values, x in chunks:
                for file, column, row in zip(files, columns, values.astype(np.int64), strict=False):
                    file.write((np.array(column.labels)[row] if column.labels else row).tobytes())
                files[-1].write(x.tobytes())
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, part in zip(names, parts, strict=True):
                archive.write(part, f"{name}.npy")
