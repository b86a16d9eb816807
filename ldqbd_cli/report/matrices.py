"""The report of ``matrices``."""

import io
from typing import Any

import numpy as np

from ldqbd_cli.analysis.matrices import Matrices
from ldqbd_cli.chain import Floats
from ldqbd_cli.report.digits import small
from ldqbd_cli.report.document import Report, Table, envelope, model_keys

_CONVENTION = {
    "R": "pi(n + 1) = pi(n) R",
    "G": "the phase on first falling from level n to n - 1",
    "U": "local + up G",
    "convention": "Baumann and Sandmann (2013); in Perez and Van Houdt (2009) A0 is down",
}

_GRID = 12
"""Larger matrices are left to the other formats."""


def matrices_report(result: Matrices, style: str) -> Report:
    """``style`` may also be ``.npz`` or ``.mat``. Only what it needs is filled in."""
    warnings = [*result.model.warnings, *result.warnings]
    report = Report(result.model.spec.name, [], [], envelope(result.status, warnings), warnings)
    if style == "json":
        report.data.update(model_keys(result.model, result.method, result.truncation))
        report.data.update({name: (array + 0.0).tolist() for name, array in result.arrays.items()})
        report.data.update(
            decay_rate=result.decay_rate,
            accuracy={"residual": result.residual},
            level=result.level,
            levels_per_block=result.width,
            repeats_from=result.repeats_from,
            convention=_CONVENTION,
            detail=result.detail,
        )
    elif style == "csv":
        report.records.append(["matrix", "row", "column", "value"])
        for name, array in result.arrays.items():
            entries = zip(np.argwhere(array).tolist(), array[array != 0].tolist(), strict=True)
            report.records.extend([name, i + 1, j + 1, value] for (i, j), value in entries)
        report.records.append(["decay_rate", None, None, result.decay_rate])
    elif style.startswith("."):
        return Report("", [], [], {}, warnings, binary=_binary(result, style))
    else:
        report.tables.extend(
            _grid(name, a)
            for name, a in result.arrays.items()
            if a.size > 0 and max(a.shape) <= _GRID
        )
        report.tables.append(_facts(result))
    return report


def _binary(result: Matrices, style: str) -> bytes:
    numbers = {"decay_rate": result.decay_rate or np.nan, "residual": result.residual}
    arrays: dict[str, Any] = {**result.arrays, **numbers}
    file: Any = io.BytesIO()
    if style == ".npz":
        np.savez(file, **arrays)
    else:
        from scipy.io import savemat

        savemat(file, arrays)
    return bytes(file.getvalue())


def _grid(name: str, array: Floats) -> Table:
    rows = [[str(i), *(f"{value:.6g}" for value in row + 0.0)] for i, row in enumerate(array, 1)]
    return Table([name, *map(str, range(1, array.shape[1] + 1))], rows)


def _facts(result: Matrices) -> Table:
    levels = str(result.level) + f"..{result.level + result.width - 1}" * (result.width > 1)
    if result.repeats_from is not None and result.level >= result.repeats_from:
        levels = f"{levels} and all above"
    sizes = ", ".join("{} {} x {}".format(name, *a.shape) for name, a in result.arrays.items())
    if max(max(array.shape) for array in result.arrays.values()) > _GRID:
        sizes += "; write them with --output FILE.npz, .mat or .csv"
    rows = [
        ["level", levels],
        ["sizes", sizes],
        ["method", f"{result.method} {result.detail}".strip()],
    ]
    rows += [["decay rate", f"{result.decay_rate:.12g}"]] if result.decay_rate is not None else []
    rows += [["started at level", str(result.truncation)]] * (result.truncation is not None)
    rows += [["residual", small(result.residual)], *map(list, _CONVENTION.items())]
    return Table(["property", "value"], rows, numeric=False)
