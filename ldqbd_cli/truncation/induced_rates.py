"""The event rates of the induced chains by which a network's stability is judged."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import is_unbounded
from ldqbd_cli.errors import NotConvergedError, UnstableError
from ldqbd_cli.estimates.quantities import RATE
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.interface import Expectations
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.stability.saturation import FAR_OUT, ROUGH
from ldqbd_cli.truncation.level_search import TruncatedEstimate
from ldqbd_cli.truncation.search import Step, TruncationSearch, listed

_ROUGH_HEIGHTS = (16, 128)
"""The cuts that are tried for an induced chain whose rates need only a few digits."""


class Problem(Protocol):
    """The part of a StationaryProblem that is needed here."""

    stability: Stability

    def estimate(self, centres: Mapping[str, float], seconds: float) -> TruncatedEstimate:
        """The best answer within a budget."""


def event_rates(
    pose: Callable[[Model, Options], Problem], model: Model, exact: bool
) -> Mapping[str, float]:
    """The event rates of an induced chain, to seven digits or, unless ``exact``, to about five.

    If it is a network itself, it gets little time, and its rates are only ROUGH.
    """
    chain = model.chain
    network = sum(map(is_unbounded, model.hull.values())) > 1
    if exact:
        problem = pose(model, Options(tol=ROUGH if network else 1e-11))
        if problem.stability.verdict == "unstable":
            raise UnstableError(problem.stability.reason)
        if problem.stability.floor - chain.first > FAR_OUT // 4:
            raise UnstableError("the other variables catch up with those that are held")
        if network and model.breakpoints.last_breakpoint(chain.first) > FAR_OUT // 4:
            raise NotConvergedError("the other variables may catch up with those that are held")
        seconds = 2 * Budget.NEGLIGIBLE if network else 2 * Budget.CHEAP
        rates = problem.estimate({}, seconds).quantities.groups[RATE]
        if all(rate.relative_error < (ROUGH if network else 1e-7) for rate in rates.values()):
            return {name: rate.value for name, rate in rates.items()}
    else:

        def settled(answers: Sequence[Expectations]) -> bool:
            return any(
                a.outflow <= 1e-5 * a.values.min(initial=np.inf, where=a.values > 0)
                for a in answers
            )

        solver = TruncatedSolver(chain, CostModel(chain), Options())
        search = TruncationSearch[int, Expectations](
            lambda step, _: solver.at(step.kept, False)[0].in_units(), solver.obstacle
        )
        cuts = (Step(chain.clip(chain.first + h), 2 * Budget.NEGLIGIBLE) for h in _ROUGH_HEIGHTS)
        if settled(search.run(listed(cuts, settled))):
            return dict(zip(model.outputs.rates, search.answers[-1].values.tolist(), strict=True))
    raise NotConvergedError("the rates do not settle soon enough")
