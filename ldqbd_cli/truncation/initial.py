"""Decides whether a model's long run depends on ``initial``, and then stands for that fact.

With one closed class that the chain is sure to get into, it does not, and every route is open.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ldqbd_cli.chain import Flags, Start
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import is_unbounded
from ldqbd_cli.errors import InputError
from ldqbd_cli.planning.options import Options
from ldqbd_cli.planning.solvers import named
from ldqbd_cli.stability.assessment import Stability

if TYPE_CHECKING:
    from ldqbd_cli.compiler.initial.reach import Survey
    from ldqbd_cli.extended import Extended
    from ldqbd_cli.solvers.reducible.mixture import Mixture

_LISTED = 4
"""The likeliest classes, which the warning names."""
_UNSEEN = 1e-7
"""A chance of escaping the truncation that does not show in the six digits of that warning."""
_SEVERAL = (
    "from its initial state the chain ends in one of several closed classes, so the results are "
    "their mixture by the chances of absorption"
)


class Mixed:
    """A model that is solved as a mixture of the closed classes that its start leads to."""

    def __init__(self, model: Model, survey: "Survey") -> None:
        from ldqbd_cli.planning.mixture_solver import MixtureSolver

        self._model, self._survey = model, survey
        self.split = survey.split
        """If false, the only doubt is whether the chain gets into its one closed class."""
        self.warnings: list[str] = []
        """What the last solve has to say about the classes."""
        self.solver = partial(
            MixtureSolver, found=self._describe, cyclic=survey.cyclic, floor=survey.floor
        )
        """Takes the place of TruncatedSolver."""

    def refine(self, stability: Stability) -> Stability:
        """The stability with a floor from which a truncation holds the start and the classes."""
        network = sum(map(is_unbounded, self._model.hull.values())) > 1
        if stability.verdict == "stable" and network:
            reason = "its mean drifts are averages over the closed classes"
            stability = replace(stability, verdict="unknown", reason=reason, light=False)
        reason = stability.reason
        if stability.verdict == "unstable" and self._survey.may_escape:
            reason += ". So from its initial state it may escape, or its mean time to absorption "
            reason += "is infinite"
        return replace(stability, reason=reason, floor=max(stability.floor, self._survey.floor))

    def _describe(self, mixture: "Mixture") -> None:
        classes, roots, chances = mixture.classes, mixture.roots, mixture.chances
        sizes = np.bincount(classes.member)[classes.member[roots]]

        def name(at: int) -> str:
            state = self._model.chain.label(*classes.rows.locate(int(roots[at])))
            return f"({state})" if sizes[at] == 1 else f"the class of ({state})"

        self.warnings = []
        if mixture.escape > _UNSEEN or classes.rows.last < self._survey.floor:
            self.warnings = [_SEVERAL] * (len(roots) > 1)  # the chances are not known yet
        elif len(roots) > 1:
            likeliest = np.sort(np.lexsort((-chances.mantissa, -chances.power))[:_LISTED]).tolist()
            listed = [f"{_shown(chances.at(at))} for {name(at)}" for at in likeliest]
            listed += [f"and {len(roots) - _LISTED:,} more"] * (len(roots) > _LISTED)
            self.warnings = [f"{_SEVERAL}: {', '.join(listed)}"]
        elif len(roots) and sizes[0] == 1 and classes.transient.any():
            where = f"in the state {name(0)}"
            self.warnings = [
                f"the chain is absorbed {where}, so the results describe only that state"
            ]

    def refusal(self, what: str) -> InputError:
        """The error for a command or a method that cannot solve such a model."""
        return _refusal(
            self._model,
            f"{what} cannot follow 'initial' here: the ranges hold several closed classes, or "
            "states that must be left out",
        )


def _shown(chance: "Extended") -> str:
    value = float(chance.doubles())
    return f"{value:.6g}" if value > 1e-300 else "less than 1e-300"


def _refusal(model: Model, problem: str) -> InputError:
    place = next((formula.place for formula in (model.spec.initial or {}).values()), None)
    remedy = "Narrow the states to one closed class, or use 'ldqbd solve' as it is by default."
    return InputError(problem, place, remedy)


def start_matters(model: Model, options: Options, stability: Stability) -> Mixed | None:
    """The Mixed of a model whose long run depends on its start, and otherwise None."""
    if (reachable := model.chain.reachable) is None:
        return None
    survey, start = reachable.survey, reachable.start
    if not (survey.split or (survey.may_escape and stability.verdict != "stable")):
        return None
    mixed = Mixed(model, survey)
    if (chosen := named("solve", options.method)) and chosen.needs_tail:
        raise mixed.refusal(f"--method {chosen.name}")
    for option, level in (("--N", options.level), ("--max-level", options.max_level)):
        if level is not None and level < start.level:
            raise below_the_start(option, level, start)
    return mixed


def below_the_start(option: str, level: int, start: Start) -> InputError:
    """The error for an option that cuts off the initial state."""
    remedy = f"That lies on level {start.level:,}."
    return InputError(f"{option} {level} leaves out the initial state", remedy=remedy)


def reached_on(model: Model, first: int, last: int | None = None) -> Flags:
    """Whether ``initial`` leads to each state of some levels. It is true without that key, and for
    levels that are too far out to tell."""
    chain, reachable, found = model.bare, model.chain.reachable, None
    last = first if last is None else last
    if reachable and (reachable.survey.split or not reachable.survey.complete):
        found = reachable.among(chain.rows(first, last))
    return np.ones(int(chain.sizes(first, last).sum()), dtype=np.bool_) if found is None else found


def require_all_reached(model: Model, mixed: Mixed | None, what: str) -> None:
    """Refuses a model whose blocks hold states that ``initial`` does not lead to."""
    if mixed and mixed.split:
        raise mixed.refusal(what)
    if (reachable := model.chain.reachable) and not reachable.survey.complete:
        problem = (
            f"{what} cannot follow 'initial' here: its blocks hold states that are not reached"
        )
        raise _refusal(model, problem)
