"""The function ``distribution``."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli.analysis import distribution as analysis
from ldqbd_cli.api.request import Request, Source, TruncationOptions, several
from ldqbd_cli.api.result import Result, number
from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError
from ldqbd_cli.estimates.marginals import state_coordinates, states_with
from ldqbd_cli.files import require_plottable, require_writable, whole_file
from ldqbd_cli.planning.distribution_solver import DistributionMethod
from ldqbd_cli.report.distribution import distribution_report
from ldqbd_cli.settings import NUMBER, SHARE, checked

STATE_FILES = (".csv", ".npz")


class DistributionOptions(TruncationOptions, total=False):
    """The options of ``distribution``."""

    marginal: str | Sequence[str] | None
    quantile: float | Sequence[float] | None
    tail: float | Sequence[float] | None
    method: str | None
    memory: str | None
    preprocess_to: int | None
    doublings: int | None


@dataclass(frozen=True)
class Marginal:
    """The distribution of one or several variables."""

    values: NDArray[Any]
    """Ascending numbers, or labels. A joint marginal has one column for each variable."""
    probabilities: Floats
    quantiles: dict[float, float]
    exceeds: dict[float, float]
    """The probability of exceeding each ``tail`` that was asked for."""
    labels: NDArray[Any] | None = None
    """The ``values`` with labels for the phases, if a matrix file gives any."""


class Distribution(Result):
    """The result of ``distribution``."""

    def __init__(self, found: analysis.Distribution) -> None:
        super().__init__(found, found.verdict, distribution_report)
        self._found, self.method, self.N = found, found.method, found.level
        self.estimated_error, self.residual = found.verdict.error, found.residual
        self.probabilities, self.stability = found.probabilities, found.stability

    @cached_property
    def marginals(self) -> dict[str, Marginal]:
        """The marginal of the level, and the others by their names."""
        found, marginals = self._found, {}
        for name, own in found.marginals.items():
            exceeds = {x: number(e, found.options) for x, e in found.tails.get(name, {}).items()}
            reported = found.reported_quantiles(name).items()
            quantiles = {share: math.nan if q is None else q for share, q in reported}
            labels = np.array(words) if (words := own.labelled()) else None
            marginals[name] = Marginal(
                np.array(own.shown()), own.probabilities.copy(), quantiles, exceeds, labels
            )
        return marginals

    @cached_property
    def states(self) -> dict[str, NDArray[Any]]:
        """The level, variables and phases of each state, in the order of ``probabilities``."""
        found, columns = self._found, state_coordinates(self._found.model)
        runs = states_with(found.listed, columns, found.probabilities, found.weighted.level)
        values = np.hstack([rows.rewards for rows, _, _ in runs])
        return {c.name: np.array(c.shown(row)) for c, row in zip(columns, values, strict=True)}

    def save_states(self, path: str | os.PathLike[str]) -> None:
        """Writes every state with its probability, as ``.csv`` or ``.npz``."""
        from ldqbd_cli.report.states import write_states

        require_writable(path := Path(path), STATE_FILES)
        with whole_file(path) as draft:
            write_states(self._found, draft, path.suffix.lower())

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draws the marginals, as ``.png``, ``.svg`` or ``.pdf``."""
        require_plottable(path := Path(path))
        from ldqbd_cli.report.plots import plot_marginals

        level, *drawn = self._found.marginals.values()
        if "level" in self._found.wanted.marginals or not drawn:
            drawn.insert(0, level)
        if any(len(marginal.coordinates) > 2 for marginal in drawn):
            remedy = "Split the --marginal."
            raise InputError("--plot shows at most two variables together", remedy=remedy)
        floor = max(min(100 * self.estimated_error, 1e-4), 1e-10)
        with whole_file(path) as draft:
            plot_marginals(drawn[:8], floor, draft, path.suffix.lower())


def distribution(model: Source, **options: Unpack[DistributionOptions]) -> Distribution:
    """The stationary distribution, with its marginals, quantiles and tails."""
    request = Request.of(model, options, DistributionOptions, "distribution")
    shares = [checked("quantile", share, SHARE) for share in several(options.get("quantile"))]
    tails = [checked("tail", value, NUMBER) for value in several(options.get("tail"))]
    wanted = analysis.Wanted(several(options.get("marginal")), tails, shares or analysis.QUANTILES)
    method = DistributionMethod(**request.pick("method", "memory", "preprocess_to", "doublings"))
    found = request.run(analysis.distribution, method, wanted)
    return Distribution(found)._finish(request.values.get("quiet"))
