"""The function ``solve``."""

from typing import Unpack

from ldqbd_cli.analysis import solve as analysis
from ldqbd_cli.api.request import Request, SolveOptions, Source
from ldqbd_cli.api.result import Result, number, plain_moments, require_known
from ldqbd_cli.estimates.quantities import MEASURE, RATE, REWARD
from ldqbd_cli.report.solution import solution_report


class Solution(Result):
    """The result of ``solve``. ``[name]`` is any column of a sweep, and NaN if it is withheld."""

    _withholds = True

    def __init__(self, found: analysis.Solution) -> None:
        super().__init__(found, found.verdict, solution_report)
        own, options = found.quantities, found.options
        numbers = {k: {n: number(e, options) for n, e in g.items()} for k, g in own.groups.items()}
        self._columns = {name: number(e, options) for name, e in own.columns().items()}
        self.rewards, self.measures, self.rates = numbers[REWARD], numbers[MEASURE], numbers[RATE]
        self.moments = {n: plain_moments(m, options) for n, m in own.moments.items()}
        self.method, self.N, self.residual = found.method, found.level, found.residual
        self.estimated_error, self.stability = found.verdict.error, found.stability

    def __getitem__(self, name: str) -> float:
        require_known(name, self._columns)
        return self._columns[name]


def solve(model: Source, **options: Unpack[SolveOptions]) -> Solution:
    """Rewards, measures, event rates and moments in the stationary distribution."""
    request = Request.of(model, options, SolveOptions)
    return Solution(request.run(analysis.solve))._finish(request.values.get("quiet"))
