"""The function ``sweep``."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli.api.request import BatchOptions, Request, Source, several
from ldqbd_cli.api.result import Result, require_known
from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError
from ldqbd_cli.estimates.quantities import KINDS, column_names
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.files import require_plottable, whole_file
from ldqbd_cli.planning.notice import announcing
from ldqbd_cli.report.digits import PAPER_DIGITS
from ldqbd_cli.report.sweep import point_document, sweep_report
from ldqbd_cli.spec.commas import split_at_commas
from ldqbd_cli.spec.formats.python_reader import read_value
from ldqbd_cli.spec.vary import MAX_POINTS, parse_values
from ldqbd_cli.studies.journal import Journal
from ldqbd_cli.studies.sweep import Study, Swept, plain, resumed
from ldqbd_cli.studies.workers import Workers

_PANELS = 12
"""The most that are still legible on one page."""


class SweepOptions(BatchOptions, total=False):
    """The options of ``sweep``."""

    show: str | Sequence[str] | None
    digits: int | None
    journal: str | os.PathLike[str] | None
    resume: bool | None


class Sweep(Result):
    """The result of ``sweep``. ``[name]`` has an axis for each varied name, and NaN at failures."""

    def __init__(self, found: Swept) -> None:
        super().__init__(found, found.verdict, sweep_report)
        self._found, self._shape = found, tuple(map(len, found.axes.values()))
        self.axes: dict[str, NDArray[Any]] = {n: np.array(v) for n, v in found.axes.items()}
        self.columns = list(found.columns)
        self.statuses: NDArray[np.str_] = np.reshape([p.status for p in found.points], self._shape)

    def __getitem__(self, name: str) -> Floats:
        points = self._found.points
        require_known(name, {known: 0 for point in points for known in point.numbers} or [name])
        return np.array([point.value(name) for point in points], np.float64).reshape(self._shape)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draws the table's columns, as ``.png``, ``.svg`` or ``.pdf``."""
        require_plottable(path := Path(path))
        from ldqbd_cli.report.plots import plot_sweep

        results = {name: self[name] for name in self._found.shown[:_PANELS]}
        if not results:
            raise InputError("there is nothing to plot", remedy="Add a reward to the spec.")
        with whole_file(path) as draft:
            plot_sweep(self._found.axes, results, draft, path.suffix.lower())


def sweep(
    model: Source, vary: Mapping[str, str | Iterable[Any]], **options: Unpack[SweepOptions]
) -> Sweep:
    """The solutions for every combination of the values. A point that fails raises nothing.

    ``vary`` gives parameters, or ``N``, their values: an iterable, or a text as in ``--vary``.
    """
    request = Request.of(model, options, SweepOptions)
    study = Study(request.spec, request.options, point_document)
    axes = _axes(study, vary, options)
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    columns = column_names(sample := study.first_model(grid))
    chosen = [name for text in several(options.get("show")) for name in split_at_commas(text)]
    for name in chosen:
        require_known(name, columns)
    usual = [
        kind.column.format(n) for kind in KINDS if kind.essential for n in kind.formulas(sample)
    ]
    shown = chosen or usual or [name for name in columns if not name.startswith("rate(")]
    path, resume = options.get("journal"), bool(options.get("resume"))
    if resume and path is None:
        raise InputError("--resume needs the --output of the earlier run", remedy="Add it.")
    journal = None if path is None else Journal(Path(path), study.spec, study.options, resume)
    notes = resumed(journal, grid) if journal and resume else []
    workers = Workers(request.values.get("jobs"), options.get("scheduler"), request.progress)
    with announcing(request.values.get("quiet")):
        points = study.points(grid, workers, journal)
    digits = request.values.get("digits", PAPER_DIGITS)
    values = {name: list(map(plain, own)) for name, own in axes.items()}
    found = Swept(request.spec.name, values, points, chosen or columns, shown, digits, notes)
    return Sweep(found)._finish(request.values.get("quiet"))


def _axes(
    study: Study, vary: Mapping[str, str | Iterable[Any]], options: SweepOptions
) -> dict[str, list[Formula]]:
    axes = {
        name: parse_values(name, values)
        if isinstance(values, str)
        else [read_value(value, f"vary['{name}']") for value in several(values)]
        for name, values in vary.items()
    }
    if not (axes and 0 < math.prod(map(len, axes.values())) <= MAX_POINTS):
        remedy = "Give them as in --vary k=1,2,4."
        raise InputError(f"a sweep has 1 to {MAX_POINTS:,} points", remedy=remedy)
    for name, values in axes.items():
        is_level = name == "N" and name not in study.spec.parameters
        if name in (options.get("set") or {}) or (is_level and options.get("N") is not None):
            raise InputError(f"'{name}' is both set and varied", remedy="Leave one out.")
        for value in values if is_level else values[:1]:
            study.at({name: value})
    return axes
