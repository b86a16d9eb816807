"""The stationary distribution, its marginals and their quantiles."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ldqbd_cli.analysis.absorption import absorption, absorption_in
from ldqbd_cli.analysis.marginal_errors import Appraisal, Appraiser
from ldqbd_cli.analysis.outcome import Stationary
from ldqbd_cli.chain import Floats, Progress, silent
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import TooLargeError
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.marginals import Coordinate, Marginal, coordinate, coordinates
from ldqbd_cli.estimates.probabilities import Errors, Quantile, quantile
from ldqbd_cli.estimates.quantities import REWARD
from ldqbd_cli.estimates.trust import caveats
from ldqbd_cli.expr.syntax import Call, Constant
from ldqbd_cli.planning.distribution_solver import AUTO, DistributionMethod, WeightedStates
from ldqbd_cli.planning.geometric_tail import GEOMETRIC_WEIGHTS
from ldqbd_cli.planning.options import Options
from ldqbd_cli.truncation.network import NetworkProblem
from ldqbd_cli.truncation.problem import StationaryProblem
from ldqbd_cli.truncation.search import Step, TruncationSearch
from ldqbd_cli.truncation.verdict import Gap, Verdict, judge

QUANTILES = (0.5, 0.9, 0.95, 0.99, 0.999)

_AIM = 10
"""The search aims this many times below --tol, so that sums over the distribution meet it too."""
_LARGE_LEVEL = 200
"""States from which a further try of Bright and Taylor's rule costs more than it can save."""


@dataclass(frozen=True)
class Wanted:
    """The marginals, tail thresholds and quantiles that were asked for."""

    marginals: Sequence[str] = ()
    thresholds: Sequence[float] = ()
    shares: Sequence[float] = QUANTILES


@dataclass(frozen=True)
class Distribution(Stationary):
    """The result of ``distribution``."""

    wanted: Wanted
    listed: Model
    """The model whose states are listed, which for a network has only the kept ones."""
    weighted: WeightedStates
    probabilities: Floats
    """Of the states up to ``weighted.level``, in their order."""
    marginals: dict[str, Marginal]
    tails: dict[str, dict[float, Estimate]]
    """The probabilities of exceeding the thresholds."""
    errors: dict[str, Errors]
    """Of each marginal, as that of the whole chain."""
    rounding: Errors
    """Of any marginal, as that of the truncated chain."""
    quantiles: dict[str, dict[float, Quantile]]
    """Of each numeric marginal of the whole chain."""

    def reported_quantiles(self, name: str) -> dict[float, float | None]:
        """A marginal's quantiles, with None for the open ones. A low --N gives its own chain's."""
        found, marginal = self.quantiles.get(name, {}), self.marginals[name]
        if self.verdict.status == "truncated":
            found = {share: quantile(marginal, self.rounding, share) for share in found}
        return {share: q.value for share, q in found.items()}


def distribution(
    model: Model,
    options: Options,
    method: DistributionMethod,
    wanted: Wanted,
    progress: Progress = silent,
) -> Distribution:
    """The distribution, with marginals of the level and those ``wanted`` or in ``moments``."""
    method.check(options.level)
    texts, thresholds = ["level", *(wanted.marginals or model.outputs.moments)], wanted.thresholds
    groups = {",".join(c.name for c in g): g for g in (coordinates(model, text) for text in texts)}
    numeric = [group[0] for group in groups.values() if len(group) == 1 and not group[0].labels]
    aim = replace(options, tol=options.tol / (_AIM if options.level is None else 1))
    probe, chain = _probe(model, numeric, thresholds), model.chain
    kind = NetworkProblem if method == AUTO else StationaryProblem
    problem = kind(probe, aim, progress, tails=method == AUTO)
    problem.require_stable()
    _ = problem.boundary  # raises if there are several closed classes
    verdict, level, exceeds = Verdict(), chain.last, {}
    if level is None or problem.repeating or not problem.whole or thresholds:
        estimate = problem.estimate({}, lazy=True)
        verdict, exceeds = problem.verdict(estimate, options), estimate.quantities.groups[REWARD]
        level = estimate.level if options.level is None else chain.clip(options.level)
    appraiser = Appraiser(model, problem, list(groups.values()))
    shapes = (
        problem.shaped.answers if isinstance(problem, NetworkProblem) and problem.shaped else []
    )
    try:
        if shapes:
            appraisal = appraiser.on_shapes(shapes, verdict.error)
        else:
            appraisal = _appraise(appraiser, options, method, level, verdict)
    except TooLargeError as error:
        raise verdict.failure or error from None
    summary = appraisal.summary
    weighted, pi, found = summary.weighted, summary.pi, summary.marginals
    level, solver = weighted.level, weighted.solver
    cut = None if (level == chain.last and not shapes) or solver.needs_tail else level
    rounding = 2.3e-16 * (16 + math.sqrt(level - chain.first)) + weighted.weights.error
    gaps = [Gap("the relative error of the probabilities", rounding, final=True)]
    if appraisal.distance > options.tol:
        gaps += [Gap("the error of the probabilities", appraisal.distance, final=cut is None)]
    uncut = solver.looks_above or method.preprocess_to is not None
    if problem.search and uncut and not verdict.failure:
        # This is no cut chain, so its mean level is compared with the best that is known.
        best = problem.search.answers[-1].quantities.moments["level"].mean
        distance = abs(float(found[0].values[0] @ found[0].probabilities) - best.value) + best.error
        size = distance / max(abs(best.value), best.value - chain.first, 1e-300)
        gaps += [Gap("the relative error of the mean level", size)]
        gaps += [Gap.of(*tail) for tail in exceeds.items()]
        verdict = judge(gaps, options, cut, problem.warnings)
    elif verdict.error <= options.tol:
        own = judge(gaps, options, cut, verdict.notes)
        verdict = replace(own, error=max(verdict.error, own.error))
    absorbed = (
        absorption(problem, estimate.quantities) if shapes else absorption_in(problem, pi, level)
    )
    verdict = verdict.after([*model.warnings, *absorbed])
    quantiles = _quantiles(appraisal.better or appraisal, list(groups), wanted.shares)
    lines = [*caveats(exceeds, options), *_open(quantiles) * (verdict.status == "ok")]
    common = model, options, verdict.with_caveats(lines), solver.name, cut
    tails = {c.name: {x: exceeds[exceeding(c.name, x)] for x in thresholds} for c in numeric}
    top = float(
        found[0].probabilities[-1] * (found[0].values[0, -1] == level and not solver.needs_tail)
    )
    top = shapes[-1].answer.top_probability if shapes else top
    marginals = dict(zip(groups, found, strict=True))
    errors = dict(zip(groups, appraisal.errors, strict=True))
    states, noise = None if solver.needs_tail else len(pi), appraisal.own
    accuracy = top, summary.residual, problem.proved or problem.whole, states
    return Distribution(
        *common,
        *accuracy,
        wanted,
        summary.model,
        weighted,
        pi,
        marginals,
        tails,
        errors,
        noise,
        quantiles,
    )


def _appraise(
    appraiser: Appraiser, options: Options, method: DistributionMethod, level: int, means: Verdict
) -> Appraisal:
    """The distribution at the ``level`` that the means need, or higher if the probabilities do."""
    problem = appraiser.problem

    def solve(step: Step[int], lower: Sequence[Appraisal]) -> Appraisal:
        if lower:
            weighted = problem.weights(step.kept, problem.safe_boundary, method)
        else:
            weighted = _weigh(problem, AUTO if means.failure else method, level)
        return appraiser.appraise(weighted, means.error)

    def rule(answers: Sequence[Appraisal]) -> Iterator[Step[int]]:
        if not answers:
            yield Step(level)
        elif (last := answers[-1]).better and options.level is None and not means.failure:
            higher = last.better.summary.weighted.level
            if last.distance > options.tol and higher > last.summary.weighted.level:
                yield Step(higher)

    limits = problem.solver(problem.model.bare).obstacle
    return TruncationSearch[int, Appraisal](solve, limits).run(rule)[-1]


def _quantiles(
    best: Appraisal, names: Sequence[str], shares: Sequence[float]
) -> dict[str, dict[float, Quantile]]:
    return {
        name: {share: quantile(marginal, errors, share) for share in shares}
        for name, marginal, errors in zip(names, best.summary.marginals, best.errors, strict=True)
        if marginal.numeric
    }


def _open(quantiles: dict[str, dict[float, Quantile]]) -> list[str]:
    """A warning if the errors leave some quantiles open."""
    shares = {share for own in quantiles.values() for share, q in own.items() if q.value is None}
    listed = ", ".join(map(repr, sorted(shares)))
    return [f"the errors leave the quantiles at {listed} open. Lower --tol."] * bool(shares)


def exceeding(name: str, threshold: float) -> str:
    """The name of a tail probability."""
    return f"P({name} > {threshold_text(threshold)})"


def threshold_text(value: float) -> str:
    """A threshold in six digits, or in as many as it takes."""
    return f"{value:g}" if float(f"{value:g}") == value else repr(value).removesuffix(".0")


def _probe(model: Model, numeric: Sequence[Coordinate], thresholds: Sequence[float]) -> Model:
    """The model with the means and tails whose accuracy decides on the truncation level."""
    formulas = {c.name: c.formula for c in (coordinate(model, "level"), *numeric)}
    rewards = {
        exceeding(c.name, x): replace(c.formula, tree=Call(">", (c.formula.tree, Constant(x))))
        for c in numeric
        for x in thresholds
    }
    moments = tuple(replace(formula, text=name) for name, formula in formulas.items())
    return compile_spec(
        replace(model.spec, rewards=rewards, measures={}, moments=moments, expect=())
    )


def _weigh(problem: StationaryProblem, method: DistributionMethod, enough: int) -> WeightedStates:
    """The weights, given the level that is ``enough`` for a cut.

    A solver that looks above its top needs fewer levels. By the rule of Bright and Taylor (1995)
    they rise, from half as many, until the top one has a probability below tol / (100 N).
    """
    if tail := problem.repeating:
        level, weights = GEOMETRIC_WEIGHTS.solve(tail, checkpoints := method.memory == "sqrt")
        return WeightedStates(level, weights, GEOMETRIC_WEIGHTS, checkpoints)
    free, chain = problem.options.level is None, problem.model.bare
    boundary, first = problem.safe_boundary if free else problem.boundary, chain.first
    if not (method.solver and method.solver.looks_above and free and not problem.whole):
        return problem.weights(enough, boundary, method)

    def rule(answers: Sequence[WeightedStates]) -> Iterator[Step[int]]:
        if not answers:
            yield Step(max((first + enough) // 2, min(problem.stability.floor, enough)))
        elif (level := answers[-1].level) < enough:
            pi, size = answers[-1].weights.distribution(), int(chain.sizes(level, level)[0])
            if not 0 < pi[len(pi) - size :].sum() < problem.options.tol / 100 / (level + 1 - first):
                close = level > (first + 3 * enough) / 4 or size > _LARGE_LEVEL
                yield Step(enough if close else (level + enough + 1) // 2)

    limits = problem.solver(chain).obstacle
    search = TruncationSearch[int, WeightedStates](
        lambda s, _: problem.weights(s.kept, boundary, method), limits
    )
    return search.run(rule)[-1]
