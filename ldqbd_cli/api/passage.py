"""The function ``passage``."""

from typing import Unpack

from ldqbd_cli.analysis import passage as analysis
from ldqbd_cli.api.request import ModelOptions, Request, Source
from ldqbd_cli.api.result import Result, plain_moments
from ldqbd_cli.report.passage import passage_report
from ldqbd_cli.settings import LEVEL, checked


class PassageOptions(ModelOptions, total=False):
    """The options of ``passage``."""

    order: int | None


class Passage(Result):
    """The result of ``passage``."""

    def __init__(self, found: analysis.Passage) -> None:
        super().__init__(found, found.verdict, passage_report)
        self.method, self.N = found.method, found.level
        self.time = plain_moments(found.moments, found.options)


def passage(model: Source, source: int, target: int, **options: Unpack[PassageOptions]) -> Passage:
    """Moments of the time from the level ``source`` to the level ``target``.

    The chain starts in the long-run distribution of the states of ``source``.
    """
    request = Request.of(model, options, PassageOptions, "passage")
    source, target = checked("source", source, LEVEL), checked("target", target, LEVEL)
    found = request.run(analysis.passage, source, target)
    return Passage(found)._finish(request.values.get("quiet"))
