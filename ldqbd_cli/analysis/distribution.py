"""The stationary distribution, its marginals and their quantiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ldqbd_cli.analysis.solve import judge
from ldqbd_cli.chain import Floats, Progress, silent
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import InputError
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.marginals import Coordinate, Marginal, coordinate, coordinates, summarise
from ldqbd_cli.expr.syntax import Call, Constant, Formula
from ldqbd_cli.planning.options import Method, Options
from ldqbd_cli.solvers.interface import Boundary
from ldqbd_cli.truncation.distribution_solver import (
    DistributionMethod,
    DistributionSolver,
    WeightedStates,
)
from ldqbd_cli.truncation.level_search import LevelSearch
from ldqbd_cli.truncation.problem import StationaryProblem


@dataclass(frozen=True)
class Distribution:
    model: Model
    status: str
    recipe: DistributionMethod
    """With the choices that were made."""
    matrices: int
    """The most R matrices and checkpoints that were stored at one time."""
    level: int
    probabilities: Floats
    """Of the states up to ``level``, in their order."""
    marginals: dict[str, Marginal]
    tails: dict[str, dict[float, Estimate]]
    """The probabilities of exceeding the thresholds that were asked for."""
    estimated_error: float
    rounding: float
    """The part of it that is not due to truncation."""
    top_probability: float
    residual: float
    warnings: list[str]

    @property
    def whole(self) -> bool:
        return self.level == self.model.chain.last or self.recipe.method == "geometric"


def distribution(
    model: Model,
    options: Options,
    recipe: DistributionMethod,
    marginals: Sequence[str] = (),
    thresholds: Sequence[float] = (),
    progress: Progress = silent,
) -> Distribution:
    """Without ``marginals`` it gives those of the model's ``moments``. The level's always comes."""
    _check(recipe, options)
    texts = ["level", *(marginals or model.outputs.moments)]
    groups = {",".join(c.name for c in g): g for g in (coordinates(model, text) for text in texts)}
    numeric = [group[0] for group in groups.values() if len(group) == 1 and not group[0].labels]
    method: Method = recipe.method if recipe.method in ("sparse", "geometric") else "auto"
    # Sums over the distribution should meet --tol too, so the search aims a little higher.
    aim = replace(options, method=method, tol=options.tol / (10 if options.level is None else 1))
    tails = method == "geometric" or recipe == DistributionMethod()
    problem = StationaryProblem(_probe(model, numeric, thresholds), aim, progress, tails=tails)
    problem.stability.require_stable()
    top = "reflect" if problem.stability.valley and options.level is None else options.top
    weigher = DistributionSolver(
        problem.model.chain, problem.shape, options, Boundary(top, problem.restart), progress
    )
    status, error, warnings = "ok", 0.0, list[str]()
    estimate, search, level = None, None, model.chain.last
    if level is None or problem.repeating or not problem.whole or thresholds:
        estimate, search = problem.run({}, lazy=True)
        verdict = judge(problem, estimate, search)
        if verdict.failure and not verdict.estimated_error <= options.tol:
            raise verdict.failure
        status = "truncated" if verdict.status == "truncated" else "ok"
        error, level = verdict.estimated_error, estimate.level
        level = level if options.level is None else model.chain.clip(options.level)
        warnings = verdict.notes
    if recipe.start is not None:
        recipe = replace(recipe, start=model.chain.clip(max(recipe.start, level)))
    if problem.repeating:
        level, weights = problem.repeating.all_weights(recipe.memory == "sqrt", progress)
        memory = "full" if recipe.memory == "auto" else recipe.memory
        weighing = WeightedStates(weights, DistributionMethod("geometric", memory), aim.tol / 10)
    elif recipe.method == "bright-taylor" and options.level is None and not problem.whole:
        level, weighing = _bright_taylor(problem, weigher, recipe, level)
    else:
        weighing = weigher.weigh(level, recipe, model.bare, search.solver if search else None)
    pi = weighing.weights.distribution()
    progress("summing the marginals")
    found, residual = summarise(model, list(groups.values()), pi, level, problem.shape.width(level))
    if search is not None and (recipe.method == "bright-taylor" or recipe.start is not None):
        error = _error_against(found[0], search, model.chain.first)
        if error <= options.tol:
            status, warnings = "ok", []
    rounding = 2.3e-16 * (16 + math.sqrt(level - model.chain.first)) + weighing.error
    rewards = estimate.quantities.rewards if estimate else {}
    topmost = found[0].values[0, -1] == level and not problem.repeating
    return Distribution(
        model=model,
        status=status,
        recipe=weighing.recipe,
        matrices=weighing.weights.matrices,
        level=level,
        probabilities=pi,
        marginals=dict(zip(groups, found, strict=True)),
        tails={c.name: {x: rewards[_exceeds(c, x)] for x in thresholds} for c in numeric},
        estimated_error=max(error, rounding),
        rounding=rounding,
        top_probability=float(found[0].probabilities[-1] * topmost),
        residual=residual,
        warnings=list(dict.fromkeys([*model.warnings, *warnings])),
    )


def _check(recipe: DistributionMethod, options: Options) -> None:
    if recipe.start is not None and recipe.method not in ("auto", "mcf"):
        raise InputError("--preprocess-to only goes with --method mcf", remedy="Leave one out.")
    if recipe.start is not None and (options.level is None or recipe.start < options.level):
        raise InputError("--preprocess-to needs an --N below it", remedy="Give one.")
    if recipe.doublings is not None and recipe.method != "bright-taylor":
        raise InputError("--doublings only goes with --method bright-taylor", remedy="Add that.")
    if recipe.memory == "sqrt" and recipe.method == "sparse":
        raise InputError("--memory sqrt does not go with --method sparse", remedy="Leave one out.")


def _exceeds(variable: Coordinate, threshold: float) -> str:
    return f"P({variable.name} > {threshold:g})"


def _probe(model: Model, numeric: Sequence[Coordinate], thresholds: Sequence[float]) -> Model:
    """The model with the means and tails whose accuracy decides on the truncation level."""
    formulas = {c.name: c.formula for c in (coordinate(model, "level"), *numeric)}
    rewards = {
        _exceeds(c, x): replace(c.formula, tree=Call(">", (c.formula.tree, Constant(x))))
        for c in numeric
        for x in thresholds
    }
    moments: tuple[Formula, ...] = tuple(replace(f, text=name) for name, f in formulas.items())
    return compile_spec(
        replace(model.spec, rewards=rewards, measures={}, moments=moments, expect=())
    )


def _bright_taylor(
    problem: StationaryProblem, weigher: DistributionSolver, recipe: DistributionMethod, enough: int
) -> tuple[int, WeightedStates]:
    """Their rule: raise the level until it has less than a set probability.

    That threshold is a hundredth of --tol for each level, so that the means meet --tol too. The
    first try is half the level that is ``enough`` for a cut.
    """
    chain, tol = problem.model.bare, problem.options.tol
    first = chain.first
    level = max((first + enough) // 2, min(problem.stability.floor, enough))
    while True:
        weighing = weigher.weigh(level, recipe, chain)
        pi, sizes = weighing.weights.distribution(), chain.sizes(first, level)
        if level >= enough or 0 < pi[len(pi) - sizes[-1] :].sum() < tol / 100 / (level + 1 - first):
            return level, weighing
        level = (
            enough
            if level > (first + 3 * enough) / 4 or sizes[-1] > 200
            else (level + enough + 1) // 2
        )


def _error_against(levels: Marginal, search: LevelSearch, first: int) -> float:
    """For a start other than the cut: how far the mean level is from the best that is known."""
    best = search.estimates[-1].quantities.moments["level"].mean
    mean = float(levels.values[0] @ levels.probabilities)
    return (abs(mean - best.value) + best.error) / max(abs(best.value), best.value - first, 1e-300)
