"""The report of ``passage``."""

from dataclasses import replace

from ldqbd_cli.analysis.passage import Passage
from ldqbd_cli.estimates.estimate import finite
from ldqbd_cli.report.document import Report, Table, report_of
from ldqbd_cli.report.estimates import HEADER, Presenter


def passage_report(result: Passage) -> Report:
    """The moments of the time, and where it starts."""
    show, moments = Presenter(result), result.moments
    start = f"the long-run distribution on level {result.source}, not that on entering it"
    if result.only_state is not None:
        start = f"{result.only_state}, the only state of level {result.source}"
    data = {
        "from": result.source,
        "to": result.target,
        "start": start,
        "moments": {"time": show.moment_data(moments)},
    }
    data["accuracy"] = {"estimated_error": finite(result.verdict.error)}
    records = [HEADER, *show.moment_records("time", moments)]
    facts = Table(["property", "value"], [["start", start]], numeric=False)
    report = report_of(result, [*show.moment_tables({"time": moments}), facts], records, data.copy)
    return replace(
        report, title=f"{report.title}: from level {result.source} to level {result.target}"
    )
