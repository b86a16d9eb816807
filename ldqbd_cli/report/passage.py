"""The report of ``passage``."""

from dataclasses import replace

from ldqbd_cli.analysis.passage import Passage
from ldqbd_cli.estimates.estimate import finite
from ldqbd_cli.report.document import Report, report_of
from ldqbd_cli.report.estimates import HEADER, Presenter


def passage_report(result: Passage) -> Report:
    """The moments of the time."""
    show, moments = Presenter(result), result.moments
    data = {
        "from": result.source,
        "to": result.target,
        "moments": {"time": show.moment_data(moments)},
    }
    data["accuracy"] = {"estimated_error": finite(result.verdict.error)}
    records = [HEADER, *show.moment_records("time", moments)]
    report = report_of(result, show.moment_tables({"time": moments}), records, data.copy)
    return replace(
        report, title=f"{report.title}: from level {result.source} to level {result.target}"
    )
