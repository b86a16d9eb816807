"""The report of ``solve``."""

from collections.abc import Iterator

from ldqbd_cli.analysis.solve import Solution
from ldqbd_cli.report.document import Records, Report, Table, report_of
from ldqbd_cli.report.estimates import HEADER, Presenter, accuracy_data, accuracy_table


def solution_report(result: Solution) -> Report:
    """The quantities of each kind, the moments and the accuracy."""
    show, groups, moments = Presenter(result), result.quantities.groups, result.quantities.moments

    def tables() -> Iterator[Table]:
        yield from (show.table(kind.header, group) for kind, group in groups.items() if group)
        yield from show.moment_tables(moments)
        yield accuracy_table(result, f"{result.method} ({result.route.description})")

    def records() -> Records:
        yield HEADER
        yield from (show.record(k.name, *item) for k, own in groups.items() for item in own.items())
        yield from (row for item in moments.items() for row in show.moment_records(*item))
        facts = {"N": result.level, **accuracy_data(result), "stability_proved": int(result.proved)}
        del facts["stability"]  # the column holds only numbers
        yield from (["accuracy", name, value, None] for name, value in facts.items())

    def data() -> dict[str, object]:
        numbers = {f"{kind.name}s": show.numbers(group) for kind, group in groups.items()}
        numbers["moments"] = {name: show.moment_data(each) for name, each in moments.items()}
        return {"route": result.route.name, **numbers, "accuracy": accuracy_data(result)}

    return report_of(result, tables(), records(), data)
