"""Stationary rewards, measures, rates and moments, with their accuracy."""

import math
from dataclasses import dataclass

from ldqbd_cli.chain import Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.moments import Moments
from ldqbd_cli.estimates.quantities import Quantities
from ldqbd_cli.estimates.trust import caveats, moment_caveats
from ldqbd_cli.planning.cost_model import Plan
from ldqbd_cli.planning.options import Options
from ldqbd_cli.truncation.level_search import LevelSearch, TruncatedEstimate
from ldqbd_cli.truncation.problem import StationaryProblem


@dataclass(frozen=True)
class Solution:
    model: Model
    options: Options
    status: str
    """``ok``, ``truncated`` or ``not-converged``."""
    plan: Plan
    level: int | None
    """None if nothing was truncated."""
    quantities: Quantities
    estimated_error: float
    """The largest relative error among the rewards, the measures and the means."""
    top_probability: float
    residual: float
    notes: list[str]
    """The warnings on the run as a whole."""
    failure: NotConvergedError | None

    @property
    def warnings(self) -> list[str]:
        found, options = self.quantities, self.options
        rates = {f"the rate of '{name}'": rate for name, rate in found.rates.items()}
        higher = (line for item in found.moments.items() for line in moment_caveats(*item, options))
        return [*self.notes, *caveats(found.essential() | rates, options), *higher]


def solve(model: Model, options: Options, progress: Progress = silent) -> Solution:
    """Raises LdqbdError if there is no answer. One that misses ``tol`` has a ``failure``."""
    problem = StationaryProblem(model, options, progress)
    problem.stability.require_stable()
    estimate, search = problem.run({})
    moments = estimate.quantities.moments
    centres = {name: _centre(m, options.tol) for name, m in moments.items()}
    if any(centres.values()) and (options.level is not None or search.done()):
        estimate, search = problem.run(centres)
    return judge(problem, estimate, search)


def _centre(moments: Moments, tol: float) -> float:
    """A round number near the mean, if cumulants from moments about 0 have cancelled. Else 0."""
    mean, variance = moments.mean.value, moments.variance
    spread = math.sqrt(max(variance.value, variance.noise, 1e-300))
    blurred = any(e.noise > tol * abs(e.value) for e in moments.all())
    if not (blurred and math.inf > abs(mean) > 3 * spread):
        return 0.0
    unit = 2.0 ** math.floor(math.log2(spread))
    return round(mean / unit) * unit


def judge(problem: StationaryProblem, estimate: TruncatedEstimate, search: LevelSearch) -> Solution:
    model, options, answer = problem.model, problem.options, estimate.answer
    whole = estimate.level == model.chain.last or estimate.plan.method == "geometric"
    essential = {
        k: e for k, e in estimate.quantities.essential().items() if e.defined or not e.final
    }
    ranked = sorted(
        essential.items(), key=lambda item: (item[1].relative_error, not item[1].defined)
    )
    name, worst = ranked[-1] if ranked else ("", None)
    error = worst.relative_error if worst else 0.0
    warnings, status, failure = model.warnings, "ok", None
    if worst and error > options.tol:
        size = f"about {error:.1g}" if error < 1 else "unknown, and may be large"
        if worst.final:
            shortfall = f"rounding leaves {name} with a relative error of {size}"
            remedy = "Raise --tol, or write it without a difference of nearly equal terms."
        else:
            shortfall = f"at level {estimate.level:,} the relative error of {name} is {size}"
            remedy = _remedy(problem, search, worst)
        if options.level is None or math.isnan(worst.value):
            status = "not-converged"
            failure = NotConvergedError(
                f"--tol {options.tol:g} was missed: {shortfall}", remedy=remedy
            )
        else:
            status = "ok" if whole else "truncated"
            warnings.append(f"{shortfall}, which is above --tol {options.tol:g}. {remedy}")
    if fault := search.fault or problem.stability.fault:
        warnings.append(f"{fault.place}: {fault.message}; that is above the levels that were used")
    return Solution(
        model=model,
        options=options,
        status=status,
        plan=estimate.plan,
        level=None if whole else estimate.level,
        quantities=estimate.quantities,
        estimated_error=error,
        top_probability=answer.top_probability,
        residual=answer.residual,
        notes=warnings,
        failure=failure,
    )


def _remedy(problem: StationaryProblem, search: LevelSearch, worst: Estimate) -> str:
    if problem.options.level is not None:
        return "Raise --N, or leave it out." + " It may be infinite." * (not worst.defined)
    needed = search.forecast()
    if math.isfinite(needed) and needed > search.estimates[-1].level:
        level = f"{needed:,.0f}" if needed < 1e9 else f"{needed:.1g}"
        cause = f"It needs level {level} or more, or a higher --tol."
    elif problem.stability.verdict == "unknown":
        cause = f"The chain may be unstable: {problem.stability.reason}."
    else:
        cause = "It needs more levels, or it is infinite."
    return f"{cause} The search ended because {search.obstacle}." if search.obstacle else cause
