"""The marginals of a distribution with their errors, from a second truncation or the closed tail.

The error of a mean says little of single probabilities. A cut leaves those near the top too small,
and its restarts may swamp a rare value at the bottom, or a mode that seldom changes.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.estimates.marginals import Coordinate, Marginal, summarise
from ldqbd_cli.estimates.probabilities import Errors, differences_of
from ldqbd_cli.planning.distribution_solver import DistributionMethod, WeightedStates, weigh
from ldqbd_cli.planning.options import Budget
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF
from ldqbd_cli.truncation.problem import StationaryProblem

if TYPE_CHECKING:
    from ldqbd_cli.truncation.shape.estimate import ShapedEstimate

_UNDERFLOW = 1e-300
"""Probabilities below this lose digits, and then turn into 0."""
_NEGLIGIBLE = 1e-40
"""A probability at the top whose square root covers any effect of the cut."""
_SAFETY = 4
"""The factor on an error that is extrapolated from two truncations."""
_SLOWEST = 0.9
"""The share of its error that the higher of two truncations is taken to keep, at most."""
_MARGIN = 8
"""The fewest jumps by which a higher truncation lies above."""


@dataclass(frozen=True)
class Summary:
    """A distribution with its marginals, of which the level's is the first."""

    model: Model
    weighted: WeightedStates
    pi: Floats
    marginals: list[Marginal]
    residual: float


@dataclass(frozen=True)
class Appraisal:
    """A distribution with the errors of each marginal."""

    summary: Summary
    own: Errors
    """As the answer for the truncated chain."""
    errors: list[Errors]
    """As the answer for the whole chain."""
    better: "Appraisal | None" = None
    """The one at a higher level that the errors come from, if any."""
    distance: float = 0.0
    """The most by which the probability of some values differs from that one's."""


@dataclass
class Appraiser:
    """The marginals of some ``groups`` of coordinates, for distributions of one model."""

    model: Model
    problem: StationaryProblem
    groups: Sequence[Sequence[Coordinate]]

    def appraise(self, weighted: WeightedStates, mean_error: float) -> Appraisal:
        """The marginals with their errors. ``mean_error`` is the relative one of the means."""
        summary, problem, count = self._summarise(weighted), self.problem, len(self.groups)
        own = self._rounding(summary)
        if weighted.solver.needs_tail:
            return self._with_tail(summary, own)
        top = self._top(summary) if weighted.level != problem.model.chain.last else 0.0
        converged = mean_error <= problem.options.tol
        if not weighted.solver.iterative and top < _NEGLIGIBLE and converged:
            errors = replace(own, absolute=own.absolute + math.sqrt(top))
            return Appraisal(summary, own, [errors] * count)
        if higher := self._higher(weighted.level):
            return self._from_above(summary, own, higher)
        slack = 0.0
        if weighted.level != problem.model.chain.last:
            lower = self._lower(weighted.level)
            slack = max(mean_error, self._remainder(lower, summary) if lower else 0.0)
        return Appraisal(summary, own, [replace(own, absolute=own.absolute + slack)] * count)

    def on_shapes(self, shapes: Sequence["ShapedEstimate"], mean_error: float) -> Appraisal:
        """The same for the last of some growing shapes, whose errors come from the one before."""
        from ldqbd_cli.truncation.shape.estimate import remaining

        summaries, slack = [], mean_error
        for shape in shapes[-1:] if shapes[-1].answer.sealed else shapes[-2:]:
            kept, pi = shape.in_level_order(self.model)
            weights = replace(shape.weighted.weights, values=pi, exponents=np.zeros(len(pi)))
            weighted = shape.weighted._replace(level=kept.last, weights=weights)
            summaries.append(self._summarise(weighted, kept.finite))
        if len(summaries) > 1:
            slack = max(slack, _SAFETY * _distance(*summaries) * remaining(*shapes[-2:]))
        own = self._rounding(summaries[-1])
        errors = replace(own, absolute=own.absolute + slack)
        return Appraisal(summaries[-1], own, [errors] * len(self.groups))

    def _summarise(self, weighted: WeightedStates, model: Model | None = None) -> Summary:
        model = model or self.model
        pi, level = weighted.weights.distribution(), weighted.level
        self.problem.progress("summing the marginals")
        reach = self.problem.costs.width(level)
        return Summary(model, weighted, pi, *summarise(model, self.groups, pi, level, reach))

    def _rounding(self, summary: Summary) -> Errors:
        """A sweep leaves relative errors, and an iteration absolute ones."""
        weighted, height = summary.weighted, summary.weighted.level - self.model.chain.first
        underflows = ((weighted.weights.values > 0) & (summary.pi < _UNDERFLOW)).any()
        absolute = _UNDERFLOW * bool(underflows) + weighted.weights.blur
        absolute += weighted.weights.error * weighted.solver.iterative
        return Errors(2.3e-16 * (32 + height / 2), absolute)

    def _with_tail(self, summary: Summary, own: Errors) -> Appraisal:
        """A geometric tail tells the mass above the listed levels, which joins the level's tail.

        In other marginals that mass may belong to any value.
        """
        tail, levels = self.problem.repeating, summary.marginals[0].values
        assert tail is not None
        closed = tail.tail(tail.level)
        left = float(summary.pi[-tail.size :] @ closed.r @ closed.total(np.ones(tail.size)))
        own = replace(own, relative=own.relative + left)
        marginals = [
            replace(m, beyond=left) if m.values is levels else m for m in summary.marginals
        ]
        errors = [
            own if m.beyond else replace(own, absolute=own.absolute + left) for m in marginals
        ]
        return Appraisal(replace(summary, marginals=marginals), own, errors)

    def _from_above(self, summary: Summary, own: Errors, higher: Summary) -> Appraisal:
        rounding = self._rounding(higher)
        slack = rounding.absolute + self._remainder(summary, higher)
        pairs = list(zip(summary.marginals, higher.marginals, strict=True))
        errors = [rounding.against(*pair, slack) for pair in pairs]
        better = Appraisal(higher, rounding, [replace(rounding, absolute=slack)] * len(pairs))
        return Appraisal(summary, own, errors, better, _distance(summary, higher))

    def _top(self, summary: Summary) -> float:
        """The probability of the levels from which a jump may leave the truncation."""
        level, marginal = summary.weighted.level, summary.marginals[0]
        near = marginal.values[0] > level - self.problem.costs.rise
        return float(marginal.probabilities[near].sum())

    def _remainder(self, lower: Summary, higher: Summary) -> float:
        """The error of the higher of two truncations, in any sum of probabilities.

        It falls like the probability at the top times the time that a return from there takes,
        which grows at most like the square of the height.
        """
        chain, level = self.model.chain, higher.weighted.level
        if level == chain.last:
            return 0.0
        if level < self.problem.stability.floor:
            return math.inf
        before, after = (
            self._top(s) * (s.weighted.level + 1 - chain.first) ** 2 for s in (lower, higher)
        )
        kept = min(after / before, _SLOWEST) if before else _SLOWEST * bool(after)
        return _SAFETY * _distance(lower, higher) * kept / (1 - kept)

    def _higher(self, level: int) -> Summary | None:
        """A sweep to half as high again, and to where the search ended, if that is cheap."""
        problem, chain = self.problem, self.model.bare
        wanted = level + max((level - chain.first) // 2, _MARGIN * problem.costs.rise)
        best = problem.search.answers[-1].level if problem.search else level
        with suppress(LdqbdError):  # the answer does not rest on those levels
            solver = problem.solver(chain, problem.safe_boundary)
            for top in map(chain.clip, (max(wanted, best), wanted)):
                cheap = MCF.cost(solver.task(top)).seconds <= Budget.CHEAP
                if cheap and not solver.obstacle(top, math.inf):
                    return self._summarise(weigh(solver, top, DistributionMethod(MCF.name)))
        return None

    def _lower(self, level: int) -> Summary | None:
        """The distribution halfway down to the end of the upward drift."""
        problem = self.problem
        with suppress(LdqbdError):  # a low cut may split the chain
            if (top := (problem.stability.floor + level) // 2) < level:
                return self._summarise(
                    weigh(problem.solver(self.model.bare, problem.boundary), top)
                )
        return None


def _distance(one: Summary, other: Summary) -> float:
    """The largest total variation distance between their marginals."""
    pairs = zip(one.marginals, other.marginals, strict=True)
    return max(float(differences_of(*pair)[1].sum()) / 2 for pair in pairs)
