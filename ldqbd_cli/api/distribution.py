"""``distribution``."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli.analysis import distribution as analysis
from ldqbd_cli.api.request import Request, Source, TruncationOptions, checked, several
from ldqbd_cli.api.result import Result, number
from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError
from ldqbd_cli.estimates.marginals import state_coordinates, states_with
from ldqbd_cli.files import require_plottable, require_writable, whole_file
from ldqbd_cli.planning.options import Options
from ldqbd_cli.report.distribution import QUANTILES, distribution_report
from ldqbd_cli.report.document import Report
from ldqbd_cli.settings import NUMBER, SHARE
from ldqbd_cli.truncation.distribution_solver import DistributionMethod

STATE_FILES = (".csv", ".npz")


class DistributionOptions(TruncationOptions, total=False):
    marginal: str | Sequence[str] | None
    quantile: float | Sequence[float] | None
    tail: float | Sequence[float] | None
    method: str | None
    memory: str | None
    preprocess_to: int | None
    doublings: int | None


@dataclass(frozen=True)
class Marginal:
    values: NDArray[Any]
    """Ascending numbers, or labels. A joint marginal has one column for each variable."""
    probabilities: Floats
    quantiles: dict[float, float]
    exceeds: dict[float, float]
    """The probability of exceeding each ``tail`` that was asked for."""


class Distribution(Result):
    def __init__(
        self, found: analysis.Distribution, options: Options, shares: list[float], asked: list[str]
    ) -> None:
        self._found, self._options, self._shares, self._asked = found, options, shares, asked
        self.method: str = found.recipe.method
        self.N: int | None = None if found.whole else found.level
        self.estimated_error: float = found.estimated_error
        self.residual: float = found.residual
        self.probabilities: Floats = found.probabilities

    def _build(self, style: str) -> Report:
        return distribution_report(self._found, self._options, self._shares, style)

    @cached_property
    def marginals(self) -> dict[str, Marginal]:
        return {
            name: Marginal(
                np.array(data["values"]),
                np.array(data["probabilities"]),
                {float(share): value for share, value in data["quantiles"].items()},
                {float(value): number(chance) for value, chance in data["exceeds"].items()},
            )
            for name, data in self._data["marginals"].items()
        }

    @cached_property
    def states(self) -> dict[str, NDArray[Any]]:
        """The level, variables and phases of each state, in the order of ``probabilities``."""
        found, columns = self._found, state_coordinates(self._found.model)
        runs = states_with(found.model, columns, found.probabilities, found.level)
        values = np.hstack([rows.rewards for rows, _, _ in runs])
        return {c.name: np.array(c.shown(row)) for c, row in zip(columns, values, strict=True)}

    def save_states(self, path: str | os.PathLike[str]) -> None:
        """Every state with its probability, as ``.csv`` or ``.npz``."""
        from ldqbd_cli.report.states import write_states

        require_writable(path := Path(path), STATE_FILES)
        with whole_file(path) as draft:
            write_states(self._found, draft, path.suffix.lower())

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draws the marginals, as ``.png``, ``.svg`` or ``.pdf``."""
        require_plottable(path := Path(path))
        from ldqbd_cli.report.plots import plot_marginals

        level, *drawn = self._found.marginals.values()
        if "level" in self._asked or not drawn:
            drawn.insert(0, level)
        if any(len(marginal.coordinates) > 2 for marginal in drawn):
            raise InputError(
                "--plot shows at most two variables together", remedy="Split the --marginal."
            )
        floor = max(min(100 * self.estimated_error, 1e-4), 1e-10)
        with whole_file(path) as draft:
            plot_marginals(drawn[:8], floor, draft, path.suffix.lower())


def distribution(model: Source, **options: Unpack[DistributionOptions]) -> Distribution:
    """The stationary distribution, with its marginals, quantiles and tails."""
    request = Request.of(model, options, DistributionOptions, "distribution")
    asked = several(options.get("marginal"))
    shares = [checked("quantile", share, SHARE) for share in several(options.get("quantile"))]
    tails = [checked("tail", value, NUMBER) for value in several(options.get("tail"))]
    recipe = DistributionMethod(
        start=request.values.get("preprocess_to"), **request.pick("method", "memory", "doublings")
    )
    found = request.run(
        lambda m, o: analysis.distribution(m, o, recipe, asked, tails, request.progress)
    )
    result = Distribution(found, request.options, shares or list(QUANTILES), asked)
    return result._finish(request.values.get("quiet"))
