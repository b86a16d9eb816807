"""The function ``bounds``."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Unpack

from ldqbd_cli.analysis import bounds as analysis
from ldqbd_cli.api.request import ModelOptions, Request, Source, several
from ldqbd_cli.api.result import Result, require_known
from ldqbd_cli.estimates.quantities import MEASURE, RATE, REWARD, STATISTICS
from ldqbd_cli.lyapunov.enclosures import Bound
from ldqbd_cli.report.bounds import bounds_report
from ldqbd_cli.spec.load import parse_option


class BoundsOptions(ModelOptions, total=False):
    """The options of ``bounds``."""

    K: int | None
    drift: str | Sequence[str] | None


class Interval(NamedTuple):
    """A guaranteed interval. Either end may be infinite."""

    lower: float
    upper: float


def _intervals(group: Mapping[str, Bound]) -> dict[str, Interval]:
    return {name: Interval(bound.lower, bound.upper) for name, bound in group.items()}


class Bounds(Result):
    """The result of ``bounds``. ``[name]`` is the interval of a reward or a measure."""

    _withholds = True

    def __init__(self, found: analysis.Bounds) -> None:
        super().__init__(found, found.verdict, bounds_report)
        own, kinds = found.enclosures, (REWARD, MEASURE, RATE)
        self.rewards, self.measures, self.rates = (_intervals(own.groups[kind]) for kind in kinds)
        self.means, self.variances = (_intervals(own.statistic(key)) for key in STATISTICS)
        self.certificate, self.N, self.K = found.kind, found.level, found.middle
        self.drift = [v.function.text for v in found.functions]

    def __getitem__(self, name: str) -> Interval:
        known = self.rewards | self.measures
        require_known(name, known)
        return known[name]


def bounds(model: Source, **options: Unpack[BoundsOptions]) -> Bounds:
    """Guaranteed intervals for the rewards, measures, rates, means and variances."""
    request = Request.of(model, options, BoundsOptions, "bounds")
    texts = several(options.get("drift"))
    functions = None if texts == ["auto"] else [parse_option("--drift", text) for text in texts]
    found = request.run(analysis.bounds, request.values.get("K"), functions)
    return Bounds(found)._finish(request.values.get("quiet"))
