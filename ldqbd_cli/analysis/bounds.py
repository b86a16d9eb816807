"""Lower and upper bounds on stationary expectations, from a Lyapunov function."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.chain import Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError, NotConvergedError
from ldqbd_cli.estimates.quantities import Quantities
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.lyapunov.certify import Certifier, LyapunovFunction, refusal
from ldqbd_cli.lyapunov.enclosures import Bound, Splitter, allowance
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.solvers.interface import Cost
from ldqbd_cli.solvers.levelwise.excursions import Excursions, ExcursionSolver
from ldqbd_cli.solvers.levelwise.forward import FORWARD
from ldqbd_cli.truncation.problem import StationaryProblem
from ldqbd_cli.truncation.search import Step, TruncationSearch
from ldqbd_cli.truncation.verdict import Gap, Verdict, judge

_A = TypeVar("_A")
_B = TypeVar("_B")

_UNPROVED_LEVELS = 1000
"""Up to so many levels below the last breakpoint are swept sooner than their cases are proved."""


@dataclass(frozen=True)
class Bounds(Outcome):
    """The result of ``bounds``."""

    enclosures: Quantities[Bound]
    allowance: float
    middle: int | None = None
    """K."""
    functions: Sequence[LyapunovFunction] = ()
    """Those that were used."""

    @property
    def kind(self) -> str:
        """The certificate: ``finite``, ``proved`` or ``sampled``."""
        if not self.functions:
            return "finite"
        return "sampled" if any(v.doubt for v in self.functions) else "proved"


def bounds(
    model: Model,
    options: Options,
    middle: int | None = None,
    formulas: Sequence[Formula] | None = (),
    progress: Progress = silent,
) -> Bounds:
    """Intervals for all quantities, from the drift condition above the level ``middle``.

    ``formulas`` replace the spec's Lyapunov functions. Where there are none, or it is None, one
    is sought.
    """
    if middle is not None and middle < model.chain.first:
        raise InputError(f"--K {middle} is no level", remedy=f"The lowest is {model.chain.first}.")
    for option, level in (("--N", options.level), ("--max-level", options.max_level)):
        if middle is not None and level is not None and middle > level:
            raise InputError(f"--K {middle} is above {option} {level}", remedy="Lower --K.")
    problem = StationaryProblem(model, replace(options, method=FORWARD.name), progress)
    return _Bounder(problem, middle).run(() if formulas is None else formulas or model.spec.drift)


class _Bounder:
    """The steps of ``bounds``: the choice of Lyapunov functions, and of the level."""

    def __init__(self, problem: StationaryProblem, middle: int | None) -> None:
        self._problem, self._model, self._options = problem, problem.model, problem.options
        self._splitter, self._middle = Splitter(problem.model), middle
        self._chain = problem.model.observing(self._splitter.parts)
        self._solver, self._first = problem.solver(self._chain), self._chain.first
        self._search = TruncationSearch[int, Bounds](self._at, self._solver.obstacle)
        self._certifier = Certifier(problem.model, self._splitter.observed, problem.progress)
        self._functions: list[LyapunovFunction] = []
        self._excursions: tuple[list[LyapunovFunction], ExcursionSolver] | None = None
        self._notes: list[str] = []
        self._patience = problem.options.patience(Budget.PATIENT)

    def run(self, formulas: Sequence[Formula]) -> Bounds:
        """The result, with these Lyapunov functions or else with one that it finds."""
        problem, given, last = self._problem, self._options.level, self._chain.last
        functions = [self._model.bind(formula, "the drift function") for formula in formulas]
        if problem.stability.fault:
            raise problem.stability.fault  # the bounds speak for all levels
        problem.require_stable()
        if last is not None and (problem.whole or not functions or problem.mixed):
            if given is not None and given < last:
                self._notes.append(
                    "without a drift function, --N is ignored and the whole chain solved"
                )
            return self._judge(self._at(Step(last)))
        if problem.mixed and problem.mixed.split:
            raise problem.mixed.refusal("'bounds' with a drift function")
        _ = problem.boundary  # raises if there are several closed classes
        highest = given if self._middle is None else self._middle
        found = (
            self._serving(functions, self._certifier.certify)
            if functions
            else [self._discover(highest)]
        )
        self._functions = self._serving(found, lambda v: self._require_level(v, highest))
        return self._judge(
            self._search.run(self._steps)[-1] if given is None else self._at(Step(given))
        )

    def _discover(self, level: int | None) -> LyapunovFunction:
        from ldqbd_cli.lyapunov.search.discover import Discovery, LevelConstraints, Mass

        def first_try(holds_above: int) -> int | None:
            if level is not None:
                return level if holds_above <= level else None
            start = self._above(holds_above)
            return None if self._solver.obstacle(start, self._patience) else start

        problem, free = self._problem, self._model.breakpoints.last_breakpoint(self._first)
        if level is not None:
            free = min(free, level)
        elif free > self._first + _UNPROVED_LEVELS or self._solver.obstacle(free + 4, Budget.CHEAP):
            free = self._first - 1
        mass = Mass(problem.stability.extent, problem.stability.floor)
        given = self._model, self._splitter.observed, self._certifier, mass
        return Discovery(*given, LevelConstraints(level, first_try, free), problem.progress).run()

    def _serving(self, candidates: Sequence[_A], attempt: Callable[[_A], _B]) -> list[_B]:
        """The results for the functions that do not fail. It raises if all of them do."""
        results, failures = [], []
        for candidate in candidates:
            try:
                results.append(attempt(candidate))
            except NotConvergedError as failure:
                failures.append(failure)
        if not results:
            raise failures[0]
        self._notes += [f"{failure.message}; it is not used" for failure in failures]
        return results

    def _require_level(self, v: LyapunovFunction, level: int | None) -> LyapunovFunction:
        if level is None or (needed := v.holds_above(self._first)) <= level:
            return v
        option = "--N" if self._middle is None else "--K"
        remedy = f"Raise {option} to at least {needed}, or leave it out."
        raise refusal(v.function, v.limit(self._first), remedy)

    def _at(self, step: Step[int], _: object = None) -> Bounds:
        level, common = step.kept, (self._model, self._options, Verdict())
        if level == self._chain.last:
            answer, plan = self._solver.at(level, sure=True)
            share = allowance(level + 1 - self._first, plan.cost)
            answer = answer.in_units()
            whole = Excursions(answer.values[None], np.zeros((1, 0)), answer.underflow)
            found = self._splitter.enclose(whole, [], share)
            return Bounds(*common, FORWARD.name, None, found, share)
        middle = level if self._middle is None else self._middle
        ready = [v for v in self._functions if v.holds_above(self._first) <= middle]
        scaled = dict(self._serving(ready, lambda v: (v, self._certifier.scales(v, middle))))
        self._functions = [v for v in self._functions if v in scaled or v not in ready]
        self._allow_for_falls(level)
        cost, excursions = self._problem.costs.widening(
            level, lambda: self._sweep([*scaled], middle, level)
        )
        share = allowance(level + 1 - self._first, cost)
        found = self._splitter.enclose(excursions, [*scaled.values()], share)
        method = FORWARD.name if middle == level else "two-sided"
        return Bounds(*common, method, level, found, share, middle, [*scaled])

    def _sweep(
        self, used: list[LyapunovFunction], middle: int, level: int
    ) -> tuple[Cost, Excursions]:
        cost, known = self._solver.affordable_plan(level).cost, self._excursions
        if known is None or (known[0], known[1].width) != (used, cost.width):
            chains = self._chain, self._model.observing([v.function for v in used])
            fall, progress = max(v.certificate.fall for v in used), self._problem.progress
            known = self._excursions = (
                used,
                ExcursionSolver(*chains, len(used), cost.width, fall, progress),
            )
        self._solver.announce(level, cost)
        return cost, known[1].at(middle, level)

    def _allow_for_falls(self, level: int) -> None:
        """Widens the superlevels below a level for the falls that start above it."""
        fall = max(v.certificate.fall for v in self._functions)
        self._problem.costs.note_jump(level, math.ceil(min(fall, level + 1 - self._first)))

    def _excess(self, result: Bounds, further: bool) -> float:
        """The largest width that more levels would reduce, as a multiple of the tolerance."""
        named = result.enclosures.labelled(True) | (
            result.enclosures.labelled(False) if further else {}
        )
        widths = (self._width(bound, result) for bound in named.values() if not bound.final)
        return max(widths, default=0.0) / self._options.tol

    def _width(self, bound: Bound, result: Bounds) -> float:
        """The relative width, or the absolute one of what is still 0 past every breakpoint."""
        if bound.lower <= 0 <= bound.upper and bound.final:
            return 0.0
        past = result.level is None or result.level > self._model.breakpoints.last_breakpoint(
            self._first
        )
        return bound.width if 0 in (bound.lower, bound.upper) and past else bound.relative_width

    def _above(self, start: int) -> int:
        """The first level to try for a function that holds above ``start``: an eighth higher,
        since just above ``start`` its drift is near 0 and its scale large."""
        first = self._first
        level = max(start + (start - first) // 8 + 4, first + 4, self._middle or first)
        return self._chain.clip(min(level, max(self._options.max_level or level, start, first)))

    def _start(self) -> Step[int]:
        """Above the level from which all functions hold, unless one holds only far out."""
        ranked = sorted(self._functions, key=lambda v: v.holds_above(self._first))
        far = self._solver.obstacle(ranked[-1].holds_above(self._first) + 4, 10 * Budget.CHEAP)
        level, v = self._above(ranked[0 if far else -1].holds_above(self._first)), ranked[0]
        if obstacle := self._solver.obstacle(level, self._patience):
            raise refusal(v.function, v.limit(self._first), f"That is out of reach: {obstacle}.")
        return Step(level)

    def _steps(self, answers: Sequence[Bounds]) -> Iterator[Step[int]]:
        """The step rule: twice the height while that is free, half as much again once it is not
        cheap, and no further than the widths' geometric decay asks, but a sixteenth at least."""
        if not answers:
            yield self._start()
        elif (here := answers[-1].level) is not None and self._excess(answers[-1], True) > 1:
            further, earlier = self._excess(answers[-1], False) <= 1, answers[-2:][0]
            before, now = (self._excess(result, further) for result in (earlier, answers[-1]))
            step, most = here - self._first, self._options.max_level
            if self._solver.obstacle(here + step, Budget.NEGLIGIBLE):
                step = step // 2 if self._solver.obstacle(here + step, Budget.CHEAP) else step
                if 1 < now < before < 0.1 / self._options.tol:
                    decay = math.log(before / now) / (here - (earlier.level or self._first))
                    step = min(step, math.ceil(math.log(2 * now) / decay))
            width = self._excursions[1].width if self._excursions else 1
            step = max(step, (here - self._first) // 16, 1)
            step += -step % width if width <= step else 0  # so that the lower sweep can go on
            level = self._chain.clip(
                here + step if most is None or most <= here else min(here + step, most)
            )
            self._allow_for_falls(level)
            spent = self._solver.plan(here).cost.seconds
            yield Step(level, max(Budget.CHEAP, 2 * spent) if further else self._patience)

    def _judge(self, result: Bounds) -> Bounds:
        essential, warnings = (
            result.enclosures.labelled(True),
            [*self._model.warnings, *self._notes],
        )
        warnings += self._problem.mixed.warnings if self._problem.mixed else []
        warnings += [
            f"the drift condition is only sampled, because {v.doubt}"
            for v in result.functions
            if v.doubt
        ]
        for name, bound in (essential | result.enclosures.labelled(False)).items():
            if math.isinf(bound.width) and bound.final:
                cause = "it grows faster than -Qv. A drift function of higher degree may bound it"
                warnings.append(
                    f"{name} is unbounded: {cause if bound.open else 'it may divide by 0'}"
                )
        gaps = [
            Gap(
                f"the relative width of the interval of {name}",
                self._width(bound, result),
                bound.final,
            )
            for name, bound in essential.items()
            if not (bound.open or (math.isinf(bound.width) and bound.final))
        ]
        verdict = judge(
            gaps,
            self._options,
            result.level,
            warnings,
            self._search.obstacle,
            "It needs more levels.",
        )
        return replace(result, verdict=verdict)
