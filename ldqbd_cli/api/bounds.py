"""``bounds``."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Unpack

from ldqbd_cli.analysis import bounds as analysis
from ldqbd_cli.api.request import ModelOptions, Request, Source, several
from ldqbd_cli.api.result import Result, require_known
from ldqbd_cli.lyapunov.enclosures import Bound
from ldqbd_cli.report.bounds import bounds_report
from ldqbd_cli.report.document import Report
from ldqbd_cli.spec.load import parse_option


class BoundsOptions(ModelOptions, total=False):
    K: int | None
    drift: str | Sequence[str] | None


class Interval(NamedTuple):
    """Either end may be infinite."""

    lower: float
    upper: float


def _intervals(group: Mapping[str, Bound]) -> dict[str, Interval]:
    return {name: Interval(bound.lower, bound.upper) for name, bound in group.items()}


class Bounds(Result):
    """``bounds[name]`` is the interval of a reward or a measure."""

    def __init__(self, found: analysis.Bounds) -> None:
        self._found, groups = found, found.enclosures
        self.rewards = _intervals(groups.rewards)
        self.measures = _intervals(groups.measures)
        self.rates = _intervals(groups.rates)
        self.means = _intervals(groups.means)
        self.variances = _intervals(groups.variances)
        self.certificate: str = found.kind
        self.drift: list[str] = [drift.function.text for drift in found.drifts]
        self.N: int | None = found.level
        self.K: int | None = found.middle

    def _build(self, style: str) -> Report:
        return bounds_report(self._found)

    def __getitem__(self, name: str) -> Interval:
        known = self.rewards | self.measures
        require_known(name, known)
        return known[name]


def bounds(model: Source, **options: Unpack[BoundsOptions]) -> Bounds:
    """Guaranteed intervals for the rewards, measures, rates, means and variances."""
    request = Request.of(model, options, BoundsOptions)
    texts = several(options.get("drift"))
    functions = None if texts == ["auto"] else [parse_option("--drift", text) for text in texts]
    middle = request.values.get("K")
    found = request.run(lambda m, o: analysis.bounds(m, o, middle, functions, request.progress))
    return Bounds(found)._finish(request.values.get("quiet"), found.failure)
