"""The report of ``passage``."""

from ldqbd_cli.analysis.passage import Passage
from ldqbd_cli.estimates.trust import caveats, moment_caveats
from ldqbd_cli.report.document import Report, envelope, finite, model_keys
from ldqbd_cli.report.estimates import HEADER, Presenter


def passage_report(result: Passage) -> Report:
    show, moments, options = (
        Presenter(result.options, result.status),
        result.moments,
        result.options,
    )
    warnings = [*result.warnings, *caveats({"the mean time": moments.mean}, options)]
    warnings += moment_caveats("time", moments, options)
    data = envelope(result.status, warnings) | model_keys(result.model, result.method, result.level)
    data |= {"from": result.source, "to": result.target}
    data["moments"] = {"time": show.moment_data(moments)}
    data["accuracy"] = {"estimated_error": finite(moments.mean.relative_error)}
    title = f"{result.model.spec.name}: from level {result.source} to level {result.target}"
    records = [HEADER, *show.moment_records("time", moments)]
    return Report(title, list(show.moment_tables({"time": moments})), records, data, warnings)
