"""The report of ``sweep``."""

from collections.abc import Iterator
from typing import Any

from ldqbd_cli.analysis.solve import Solution
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.report.digits import small, supported
from ldqbd_cli.report.document import Records, Report, Table, distinct, envelope, model_keys
from ldqbd_cli.report.solution import solution_report
from ldqbd_cli.studies.point import Point
from ldqbd_cli.studies.sweep import Swept
from ldqbd_cli.truncation.verdict import Verdict


def point_document(outcome: Solution | LdqbdError, model: Model | str) -> dict[str, Any]:
    """The JSON document of one point, given its model or else the model's name."""
    if isinstance(outcome, Solution):
        return solution_report(outcome).document()
    return envelope(Verdict.of(outcome)) | (
        {"model": model} if isinstance(model, str) else model_keys(model)
    )


def sweep_report(swept: Swept) -> Report:
    """A row for each point."""

    def records() -> Records:
        yield distinct([*swept.axes, *swept.columns, "N", "estimated_error", "status"])
        for place, p in swept.rows():
            yield [*place.values(), *map(p.value, swept.columns), p.level, p.error, p.status]

    def data() -> dict[str, object]:
        runs = [point.document | {"point": place} for place, point in swept.rows()]
        return {"model": swept.title, "vary": swept.axes, "runs": runs}

    return Report(swept.title, swept.verdict, _tables(swept), records(), data)


def _tables(swept: Swept) -> Iterator[Table]:
    def cell(point: Point, name: str) -> str:
        value, error = point.numbers.get(name, (None, None))
        if value is None or error is None:
            return "-"
        return (supported(value, error, swept.digits) or "-") if value else "0"

    caption, cuts = "", {p.level or 0 for p in swept.points if p.status == "truncated"}
    if cuts:
        level = f"N = {min(cuts)}" if len(cuts) == 1 else "N"
        caption = f"The chain truncated at {level}, and its relative error for the whole chain"
    rows, mixed = [], swept.verdict.status != "ok"
    for place, p in swept.rows():
        error = ["-" if p.error is None else small(p.error)] * bool(cuts)
        values = (cell(p, name) for name in swept.shown)
        rows.append([*map(str, place.values()), *values, *error, *[p.status] * mixed])
    yield Table(
        [*swept.axes, *swept.shown, *["error"] * bool(cuts), *["status"] * mixed],
        rows,
        caption=caption,
    )
