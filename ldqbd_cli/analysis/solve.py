"""Stationary rewards, measures, rates and moments, with their accuracy."""

import math
from dataclasses import dataclass, replace

from ldqbd_cli.analysis.absorption import absorption
from ldqbd_cli.analysis.outcome import Stationary
from ldqbd_cli.chain import Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.estimates.moments import Moments, centre_of
from ldqbd_cli.estimates.quantities import Estimates
from ldqbd_cli.estimates.trust import caveats, moment_caveats
from ldqbd_cli.planning.options import Options
from ldqbd_cli.solvers.interface import Route
from ldqbd_cli.truncation.network import NetworkProblem


@dataclass(frozen=True)
class Solution(Stationary):
    """The result of ``solve``."""

    route: Route
    quantities: Estimates


def solve(model: Model, options: Options, progress: Progress = silent) -> Solution:
    """The stationary expectations. Raises LdqbdError if there is no answer at all."""
    problem = NetworkProblem(model, options, progress)
    problem.strips = True
    problem.require_stable()
    best = problem.estimate({})
    centres = {name: _centre(m, options.tol) for name, m in best.quantities.moments.items()}
    settled = options.level is not None or not problem.search or problem.search.done()
    if any(centres.values()) and settled and not problem.shaped:
        best = problem.estimate(centres)
    found, (solver, cost), answer = best.quantities, best.plan, best.answer
    lines = [
        *caveats(found.labelled(True) | replace(found, statistics={}).labelled(False), options)
    ]
    lines += [line for item in found.moments.items() for line in moment_caveats(*item, options)]
    verdict = problem.verdict(best).after(absorption(problem, found))
    common = model, options, verdict.with_caveats(lines), solver.name, best.cut
    accuracy = answer.top_probability, answer.residual, problem.proved, best.states
    return Solution(*common, *accuracy, cost.route, found)


def _centre(moments: Moments, tol: float) -> float:
    """A round number near the mean, if cumulants from moments about 0 have cancelled. Else 0."""
    blurred = any(e.noise > tol * abs(e.value) for e in moments.all())
    spread = math.sqrt(max(moments.variance.value, moments.variance.noise, 0))
    return centre_of(moments.mean.value, spread) if blurred else 0.0
