"""Sweeps: ``solve`` at every point of a grid of parameter values."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from ldqbd_cli import __version__
from ldqbd_cli.analysis.solve import Solution, solve
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import EXIT_CODES, InternalError, LdqbdError, as_failure
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.planning.notice import batch
from ldqbd_cli.planning.options import Options, compiled
from ldqbd_cli.settings import LEVEL, checked
from ldqbd_cli.spec.load import override
from ldqbd_cli.spec.model import Spec
from ldqbd_cli.studies.journal import Journal, fingerprint
from ldqbd_cli.studies.point import Point
from ldqbd_cli.studies.workers import Workers, lost
from ldqbd_cli.truncation.verdict import Verdict

Changes: TypeAlias = Mapping[str, Formula]

_MESSAGES = 6
"""The most that are shown, since each point may have its own."""


@dataclass(frozen=True)
class Study:
    """A spec with its options, to be solved with some parameters or ``N`` changed."""

    spec: Spec
    options: Options
    describe: Callable[[Solution | LdqbdError, Model | str], dict[str, Any]]
    """The document of an outcome, given the model or, if that did not compile, its name."""

    def at(self, changes: Changes) -> tuple[Spec, Options]:
        """The spec and the options at one point."""
        changes, options = dict(changes), self.options
        if "N" in changes and "N" not in self.spec.parameters:
            options = replace(options, level=checked("N", changes.pop("N").text, LEVEL))
        return override(self.spec, changes), options

    def first_model(self, grid: Sequence[Changes]) -> Model:
        """The model at the first point that has one. A spec with none is wrong as a whole."""
        errors = []
        for changes in grid:
            try:
                with compiled(*self.at(changes)) as model:
                    return model
            except LdqbdError as error:
                errors.append(error)
        raise errors[0]

    def point(self, changes: Changes) -> Point:
        """The outcome at one point. A failure raises nothing."""
        known: Model | str = self.spec.name
        try:
            spec, options = self.at(changes)
            with compiled(spec, options) as known:
                result = solve(known, options).fitted_to("sweep")
            return Point.solved(self.describe(result, known), result)
        except Exception as error:
            return Point.failed(self.describe(failure := as_failure(error), known), failure)

    def points(
        self, grid: Sequence[Changes], workers: Workers, journal: Journal | None
    ) -> list[Point]:
        """The outcomes on a grid. Those in the journal are taken from there, and others added."""
        keys = [fingerprint(sorted(changes.items())) for changes in grid] if journal else []
        kept = {
            at: journal.points[k] for at, k in enumerate(keys) if journal and k in journal.points
        }
        todo = [at for at in range(len(grid)) if at not in kept]
        try:
            each = workers.each(self.point, [grid[at] for at in todo])
            with batch(len(todo), "points") as count_one, closing(each) as results:
                workers.progress(f"{len(kept):,} of {len(grid):,} points")
                for index, point in results:
                    if journal and point and point.status != InternalError.status:
                        journal.add(keys[todo[index]], point)
                    kept[todo[index]] = point or Point.failed(
                        self.describe(lost(), self.spec.name), lost()
                    )
                    workers.progress(f"{len(kept):,} of {len(grid):,} points")
                    count_one()
        except KeyboardInterrupt as stop:
            if journal and journal.points:
                note = f"{len(kept):,} of {len(grid):,} points are kept in '{journal.path}'"
                stop.add_note(f"{note}, and --resume does the rest")
            raise
        if journal:
            journal.end()
        return [kept[at] for at in range(len(grid))]


def resumed(journal: Journal, grid: Sequence[Changes]) -> list[str]:
    """The notes on what a journal contributes to a grid."""
    count = sum(fingerprint(sorted(changes.items())) in journal.points for changes in grid)
    older = f"version {journal.version} computed them; delete '{journal.path}' to solve them anew"
    notes = [f"{count:,} of {len(grid):,} points are from the earlier run"]
    return notes + [older] * (count > 0 and journal.version != __version__)


def plain(value: Formula) -> float | str:
    """A value of an axis as a number if it is one, and otherwise as its text."""
    with suppress(ValueError):
        if math.isfinite(found := float(value.text)):
            return int(found) if found.is_integer() and abs(found) < 1e15 else found
    return value.text


@dataclass(frozen=True)
class Swept:
    """The result of ``sweep``."""

    title: str
    axes: dict[str, list[float | str]]
    """The values of each name that is varied."""
    points: list[Point]
    """The last axis runs fastest."""
    columns: list[str]
    shown: list[str]
    """Those of the columns that tables and plots have."""
    digits: int
    notes: Sequence[str]

    def rows(self) -> Iterator[tuple[dict[str, float | str], Point]]:
        """Each point, after the values that it has on the axes."""
        for values, point in zip(itertools.product(*self.axes.values()), self.points, strict=True):
            yield dict(zip(self.axes, values, strict=True)), point

    @cached_property
    def verdict(self) -> Verdict:
        """The worst status, and each message once with the first point that has it."""
        status = max(
            (p.status for p in self.points), key=lambda s: (EXIT_CODES.get(s, 0), s != "ok")
        )
        failures, notes = dict[str, list[str]](), dict[str, list[str]]()
        for place, point in self.rows():
            for found, messages in ((notes, point.warnings), (failures, [point.failure])):
                for message in filter(None, messages):
                    label = ", ".join(f"{name} = {value}" for name, value in place.items())
                    found.setdefault(message, []).append(label)
        lines = [
            f"at {label}{f' and {len(others):,} more' * bool(others)}: {message}"
            for message, (label, *others) in (failures | notes).items()
        ]
        more = f"--format json has {len(lines) - _MESSAGES:,} more messages, under 'runs'"
        return Verdict(
            status, [*self.notes, *lines[:_MESSAGES], *[more] * (len(lines) > _MESSAGES)]
        )
