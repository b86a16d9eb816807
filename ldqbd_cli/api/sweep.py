"""``sweep``."""

import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, Unpack

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli import __version__
from ldqbd_cli.analysis.solve import solve
from ldqbd_cli.api.request import Request, SolveOptions, Source, checked, several
from ldqbd_cli.api.result import Result, number, require_known
from ldqbd_cli.chain import Floats, silent
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import InputError, InternalError, LdqbdError, Place, as_failure
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.files import require_plottable, whole_file
from ldqbd_cli.planning.options import Options
from ldqbd_cli.report import sweep as report
from ldqbd_cli.report.digits import PAPER_DIGITS
from ldqbd_cli.report.document import Report, plain_parameters
from ldqbd_cli.settings import LEVEL
from ldqbd_cli.spec.commas import split_at_commas
from ldqbd_cli.spec.formats.python_reader import read_value
from ldqbd_cli.spec.load import override
from ldqbd_cli.spec.vary import MAX_POINTS, parse_values
from ldqbd_cli.studies.journal import Journal, fingerprint
from ldqbd_cli.studies.workers import WorkerOptions, each, lost

_Changes: TypeAlias = dict[str, Formula]

_PANELS = 12


class SweepOptions(SolveOptions, WorkerOptions, total=False):
    show: str | Sequence[str] | None
    digits: int | None
    journal: str | os.PathLike[str] | None
    resume: bool | None


class Sweep(Result):
    """``sweep[name]`` is an array with one axis for each varied name, and NaN at failed points."""

    def __init__(self, found: report.Swept) -> None:
        self._found, self._shape = found, tuple(map(len, found.axes.values()))
        self.axes: dict[str, NDArray[Any]] = {n: np.array(v) for n, v in found.axes.items()}
        self.columns: list[str] = list(found.columns)
        self.statuses: NDArray[np.str_] = np.reshape(
            [point["run"]["status"] for point in found.points], self._shape
        )

    def _build(self, style: str) -> Report:
        return report.sweep_report(self._found, style)

    def __getitem__(self, name: str) -> Floats:
        points = self._found.points
        require_known(name, list({known: 0 for p in points for known in p["numbers"]}) or [name])
        return np.reshape([number(report.value_of(point, name)) for point in points], self._shape)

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
    """Solves every combination of the values. A point that fails raises nothing.

    ``vary`` gives parameters, or ``N``, their values: an iterable, or a text as in ``--vary``.
    """
    request = Request.of(model, options, SweepOptions)
    axes = _axes(request, vary, options)
    grid = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    sample = _first_model(request, grid)
    columns = report.column_names(sample)
    chosen = [name for text in several(options.get("show")) for name in split_at_commas(text)]
    for name in chosen:
        require_known(name, columns)
    usual = [*sample.outputs.rewards, *sample.outputs.measures]
    points, warnings = _solve_all(request, grid, options)
    found = report.Swept(
        title=request.spec.name,
        axes={name: list(map(_plain, values)) for name, values in axes.items()},
        points=points,
        columns=chosen or columns,
        shown=chosen or usual or [name for name in columns if not name.startswith("rate(")],
        digits=request.values.get("digits", PAPER_DIGITS),
        warnings=warnings,
    )
    return Sweep(found)._finish(request.values.get("quiet"))


def _axes(
    request: Request, vary: Mapping[str, str | Iterable[Any]], options: SweepOptions
) -> dict[str, list[Formula]]:
    axes = {
        name: parse_values(name, values)
        if isinstance(values, str)
        else [read_value(value, f"vary['{name}']") for value in several(values)]
        for name, values in vary.items()
    }
    if not (axes and 0 < math.prod(map(len, axes.values())) <= MAX_POINTS):
        raise InputError(
            f"a sweep has 1 to {MAX_POINTS:,} points", remedy="Give them as in --vary k=1,2,4."
        )
    for name, values in axes.items():
        is_level = name == "N" and name not in request.spec.parameters
        if name in (options.get("set") or {}) or (is_level and options.get("N") is not None):
            raise InputError(f"'{name}' is both set and varied", remedy="Leave one out.")
        for value in values if is_level else values[:1]:
            _at(request, {name: value})
    return axes


def _plain(value: Formula) -> float | str:
    with suppress(ValueError):
        if math.isfinite(found := float(value.text)):
            return int(found) if found.is_integer() and abs(found) < 1e15 else found
    return value.text


def _at(request: Request, changes: _Changes) -> Request:
    values, changes = dict(request.values), dict(changes)
    if "N" in changes and "N" not in request.spec.parameters:
        values["N"] = checked("N", changes.pop("N").text, LEVEL)
    return Request(override(request.spec, changes), values)


def _first_model(request: Request, grid: Sequence[_Changes]) -> Model:
    """A spec that compiles at no point is wrong as a whole."""
    errors = []
    for changes in grid:
        try:
            return compile_spec(_at(request, changes).spec)
        except LdqbdError as error:
            errors.append(error)
    errors[0].place = errors[0].place or Place(request.spec.file)
    raise errors[0]


def _solve_point(request: Request, changes: _Changes) -> report.Point:
    known: dict[str, object] = {"model": request.spec.name}

    def work(model: Model, options: Options) -> report.Point:
        known["parameters"] = plain_parameters(model)
        return report.solved_point(solve(model, options))

    try:
        return _at(request, changes).run(work)
    except Exception as error:
        return report.failed_point(as_failure(error), known)


def _open_journal(request: Request, options: SweepOptions) -> Journal | None:
    if (path := options.get("journal")) is None:
        if options.get("resume"):
            raise InputError("--resume needs the --output of the earlier run", remedy="Add it.")
        return None
    spec = replace(request.spec, file="", folder=Path(), solver={}, expect=(), warnings=())
    work = fingerprint(__version__, spec, request.options)
    return Journal(Path(path), work, bool(options.get("resume")))


def _solve_all(
    request: Request, grid: Sequence[_Changes], options: SweepOptions
) -> tuple[list[report.Point], list[str]]:
    """The points, and the warnings on the run as a whole."""
    journal, points = _open_journal(request, options), dict[int, report.Point]()
    keys = [fingerprint(sorted(changes.items())) for changes in grid] if journal else []
    if journal:
        points = {at: journal.points[key] for at, key in enumerate(keys) if key in journal.points}
    warnings = []
    if options.get("resume"):
        warnings.append(f"{len(points):,} of {len(grid):,} points are from the earlier run")
    todo = [at for at in range(len(grid)) if at not in points]
    results = each(
        partial(_solve_point, replace(request, progress=silent)),
        [grid[at] for at in todo],
        request.values.get("jobs"),
        options.get("scheduler"),
        request.progress,
    )
    try:
        with closing(results):
            request.progress(f"{len(points):,} of {len(grid):,} points")
            for index, point in results:
                if journal and point and point["run"]["status"] != InternalError.status:
                    journal.add(keys[todo[index]], point)
                points[todo[index]] = point or report.failed_point(lost(), {})
                request.progress(f"{len(points):,} of {len(grid):,} points")
    except KeyboardInterrupt as stop:
        if journal and journal.points:
            kept = f"{len(points):,} of {len(grid):,} points are kept in '{journal.path}'"
            stop.add_note(f"{kept}, and --resume does the rest")
        raise
    if journal:
        journal.end()
    return [points[at] for at in range(len(grid))], warnings
