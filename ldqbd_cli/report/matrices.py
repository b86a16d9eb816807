"""The report of ``matrices``."""

import io
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ldqbd_cli.analysis.matrices import GRID, Matrices
from ldqbd_cli.chain import Floats
from ldqbd_cli.estimates.estimate import finite
from ldqbd_cli.estimates.phase_labels import labelled_states
from ldqbd_cli.report.digits import MOST_DIGITS, entry_text, small
from ldqbd_cli.report.document import Records, Report, Table, report_of

_CONVENTION = {
    "R": "pi(n + 1) = pi(n) R",
    "G": "the phase on first falling from level n to n - 1",
    "U": "local + up G",
    "convention": "Baumann and Sandmann (2013); in Perez and Van Houdt (2009) A0 is down",
}


def matrices_report(result: Matrices) -> Report:
    """The matrices, with the decay rate and the convention that they follow."""
    tables = [*_grids(result), _facts(result)]
    report = report_of(result, tables, _records(result), partial(_data, result))
    return replace(_with_labels(report, result), binary=partial(_binary, result))


def _with_labels(report: Report, result: Matrices) -> Report:
    """The report with the state that each row stands for, if a matrix file labels the phases."""
    if not (states := labelled_states(result.model, result.found.level, result.found.width)):
        return report
    rows = [[str(row), state] for row, state in enumerate(states, 1)]
    tables = [Table(["row", "state"], rows, numeric=False)] * (len(rows) <= GRID)
    return replace(
        report, tables=[*tables, *report.tables], data=lambda: {**report.data(), "labels": states}
    )


def _data(result: Matrices) -> dict[str, object]:
    return {name: (array + 0.0).tolist() for name, array in result.found.arrays.items()} | {
        "decay_rate": result.decay_rate,
        "accuracy": {
            "residual": result.found.residual,
            "estimated_error": finite(result.verdict.error),
        },
        "level": result.found.level,
        "levels_per_block": result.found.width,
        "repeats_from": result.repeats_from,
        "convention": _CONVENTION,
        "detail": result.detail,
    }


def _records(result: Matrices) -> Records:
    yield ["matrix", "row", "column", "value"]
    for name, array in result.found.arrays.items():
        entries = zip(np.argwhere(array).tolist(), array[array != 0].tolist(), strict=True)
        yield from ((name, i + 1, j + 1, value) for (i, j), value in entries)
    yield "decay_rate", None, None, result.decay_rate


def _binary(result: Matrices, style: str) -> bytes:
    numbers = {"decay_rate": result.decay_rate or np.nan, "residual": result.found.residual}
    arrays: dict[str, Any] = {**result.found.arrays, **numbers}
    file: Any = io.BytesIO()
    if style == ".npz":
        np.savez(file, **arrays)
    else:
        from scipy.io import savemat

        savemat(file, arrays)
    return bytes(file.getvalue())


def _grids(result: Matrices) -> Iterator[Table]:
    """A low --N supports few digits of the model, so the truncated chain gets grids of its own."""
    found = result.found
    for name, array in found.arrays.items():
        if array.size > 0 and max(array.shape) <= GRID:
            yield _grid(name, array, found.errors(name))
            if result.verdict.status == "truncated":
                yield _grid(f"{name} at N = {result.level}", array, found.noise[name])


def _grid(name: str, array: Floats, errors: Floats) -> Table:
    pairs = zip(array.tolist(), errors.tolist(), strict=True)
    rows = [[str(i), *map(entry_text, *pair)] for i, pair in enumerate(pairs, 1)]
    return Table([name, *map(str, range(1, array.shape[1] + 1))], rows)


def _facts(result: Matrices) -> Table:
    level, width, arrays = result.found.level, result.found.width, result.found.arrays
    levels = str(level) + f"..{level + width - 1}" * (width > 1)
    if result.repeats_from is not None and level >= result.repeats_from:
        levels = f"{levels} and all above"
    sizes = ", ".join("{} {} x {}".format(name, *a.shape) for name, a in arrays.items())
    if max(max(array.shape) for array in arrays.values()) > GRID:
        sizes += "; write them with --output FILE.npz, .mat or .csv"
    rows = [
        ["level", levels],
        ["sizes", sizes],
        ["method", f"{result.method} {result.detail}".strip()],
    ]
    if decay := result.decay:
        rows.append(["decay rate", entry_text(decay.value, decay.error, MOST_DIGITS)])
    rows += [["started at level", str(result.level)]] * (result.level is not None)
    rows += [["residual", small(result.found.residual)], *map(list, _CONVENTION.items())]
    return Table(["property", "value"], rows, numeric=False)
