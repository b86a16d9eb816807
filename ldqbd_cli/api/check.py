"""The function ``check``."""

from typing import Unpack

from ldqbd_cli.analysis import check as analysis
from ldqbd_cli.api.request import Request, SolveOptions, Source
from ldqbd_cli.api.result import Result
from ldqbd_cli.chain import Floats
from ldqbd_cli.report.checkup import checkup_report


class CheckOptions(SolveOptions, total=False):
    """The options of ``check``."""

    level: int | None


class Checkup(Result):
    """The result of ``check``."""

    def __init__(self, found: analysis.Checkup) -> None:
        super().__init__(found, found.verdict, checkup_report)
        self.stability, self.method, self.N = found.stability, found.method, found.level
        self.block_sizes, shown = found.sizes, found.shown
        self.states: list[str] = shown.states if shown else []
        self.blocks: dict[str, Floats] = {b.name: b.rates for b in shown.blocks} if shown else {}


def check(model: Source, **options: Unpack[CheckOptions]) -> Checkup:
    """The facts on a valid model, and how it would be solved. ``level`` asks for its blocks."""
    request = Request.of(model, options, CheckOptions, "check")
    found = request.run(analysis.check, request.values.get("level"))
    return Checkup(found)._finish(request.values.get("quiet"))
