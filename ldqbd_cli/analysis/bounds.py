"""Lower and upper bounds on stationary expectations, from a drift condition."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ldqbd_cli.chain import Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError, NotConvergedError
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.lyapunov.certify import Certifier, LyapunovFunction, refusal
from ldqbd_cli.lyapunov.enclosures import Bound, Enclosures, Splitter, allowance
from ldqbd_cli.planning.cost_model import Plan
from ldqbd_cli.planning.options import Options
from ldqbd_cli.solvers.interface import Boundary
from ldqbd_cli.solvers.levelwise.excursions import Excursions, ExcursionSolver
from ldqbd_cli.truncation.level_search import CHEAP, PATIENT, TRIFLE
from ldqbd_cli.truncation.problem import StationaryProblem

_A = TypeVar("_A")
_B = TypeVar("_B")


@dataclass(frozen=True)
class Bounds:
    model: Model
    enclosures: Enclosures
    allowance: float
    level: int | None
    """N. None if nothing was truncated."""
    middle: int | None
    """K."""
    drifts: Sequence[LyapunovFunction]
    """The drift functions that were used."""
    status: str = "ok"
    warnings: Sequence[str] = ()
    failure: NotConvergedError | None = None

    @property
    def kind(self) -> str:
        if not self.drifts:
            return "finite"
        return "sampled" if any(drift.doubt for drift in self.drifts) else "proved"


def bounds(
    model: Model,
    options: Options,
    middle: int | None = None,
    functions: Sequence[Formula] | None = (),
    progress: Progress = silent,
) -> Bounds:
    """``middle`` is K, and ``functions`` replace the spec's drift functions.

    Where there are none, or ``functions`` is None, one is sought.
    """
    if middle is not None and middle < model.chain.first:
        raise InputError(f"--K {middle} is no level", remedy=f"The lowest is {model.chain.first}.")
    for option, level in (("--N", options.level), ("--max-level", options.max_level)):
        if middle is not None and level is not None and middle > level:
            raise InputError(f"--K {middle} is above {option} {level}", remedy="Lower --K.")
    bounder = _Bounder(model, replace(options, method="forward"), middle, progress)
    return bounder.run(() if functions is None else functions or model.spec.drift)


class _Bounder:
    def __init__(
        self, model: Model, options: Options, middle: int | None, progress: Progress
    ) -> None:
        self._model, self._options, self._middle, self._progress = model, options, middle, progress
        self._problem = StationaryProblem(model, options, progress)
        self._splitter = Splitter(model)
        self._chain = model.observing(self._splitter.parts)
        self._solver = self._problem.solver(self._chain, Boundary())
        self._certifier = Certifier(model, self._splitter.observed, progress)
        self._drifts: list[LyapunovFunction] = []
        self._excursions: ExcursionSolver | None = None
        self._used: list[LyapunovFunction] = []
        self._notes: list[str] = []
        self._obstacle = ""
        self._patience = PATIENT if options.max_level is None else math.inf

    def run(self, formulas: Sequence[Formula]) -> Bounds:
        problem, given = self._problem, self._options.level
        functions = [self._model.bind(formula, "the drift function") for formula in formulas]
        if problem.stability.fault:
            raise problem.stability.fault  # the bounds speak for all levels
        problem.stability.require_stable()
        if self._chain.last is not None and (problem.whole or not functions):
            if given is not None and given < self._chain.last:
                self._notes.append(
                    "without a drift function, --N is ignored and the whole chain solved"
                )
            return self._judge(self._whole(self._chain.last))
        _ = problem.restart  # raises if there are several closed classes
        highest = self._middle if self._middle is not None else given
        if functions:
            self._drifts = self._serving(functions, self._certifier.certify)
        else:
            self._drifts = [self._discover(highest)]
        if highest is not None:
            self._drifts = self._serving(self._drifts, lambda d: self._require_level(d, highest))
        return self._judge(self._climb() if given is None else self._at(given))

    def _discover(self, level: int | None) -> LyapunovFunction:
        from ldqbd_cli.lyapunov.search.discover import Discovery, LevelConstraints

        def first_try(holds_above: int) -> int | None:
            if level is not None:
                return level if holds_above <= level else None
            start = self._above(holds_above)
            return None if self._solver.obstacle(start, self._patience) else start

        # The cases below the last switch are often many, and the sweep covers them sooner.
        first = self._chain.first
        free = self._model.breakpoints.last_breakpoint(first)
        if level is not None:
            free = min(free, level)
        elif free > first + 1000 or self._solver.obstacle(free + 4, CHEAP):
            free = first - 1
        problem, observed = self._problem, self._splitter.observed
        wishes = LevelConstraints(level, first_try, free)
        return Discovery(
            self._model, observed, self._certifier, problem.stability, wishes, self._progress
        ).run()

    def _serving(self, candidates: Sequence[_A], attempt: Callable[[_A], _B]) -> list[_B]:
        """Drops the drift functions that fail, with a warning, as long as another one serves."""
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

    def _require_level(self, drift: LyapunovFunction, level: int) -> LyapunovFunction:
        needed = drift.holds_above(self._chain.first)
        if needed <= level:
            return drift
        option = "--N" if self._middle is None else "--K"
        problem = drift.limit(self._chain.first)
        raise refusal(
            drift.function, problem, f"Raise {option} to at least {needed}, or leave it out."
        )

    def _whole(self, last: int) -> Bounds:
        answer, plan = self._solver.at(last, sure=True)
        share = allowance(last + 1 - self._chain.first, plan)
        exact = Excursions(answer.values[None, :], np.zeros((1, 0)))
        return Bounds(self._model, self._splitter.enclose(exact, [], share), share, None, None, ())

    def _at(self, level: int) -> Bounds:
        if level == self._chain.last:
            return self._whole(level)
        middle = level if self._middle is None else self._middle
        ready = [d for d in self._drifts if d.holds_above(self._chain.first) <= middle]
        scaled = self._serving(ready, lambda d: (d, self._certifier.scales(d, middle)))
        used = [drift for drift, _ in scaled]
        self._drifts = [drift for drift in self._drifts if drift in used or drift not in ready]
        self._allow_for_falls(level)
        plan, excursions = self._problem.shape.widening(
            level, lambda: self._sweep(used, middle, level)
        )
        share = allowance(level + 1 - self._chain.first, plan)
        enclosures = self._splitter.enclose(excursions, [scales for _, scales in scaled], share)
        return Bounds(self._model, enclosures, share, level, middle, used)

    def _sweep(
        self, used: list[LyapunovFunction], middle: int, level: int
    ) -> tuple[Plan, Excursions]:
        plan = self._solver.require_memory(level)
        if self._excursions is None or (self._excursions.width, self._used) != (plan.width, used):
            functions = self._model.observing([drift.function for drift in used])
            fall = max(drift.certificate.fall for drift in used)
            self._excursions = ExcursionSolver(
                self._chain, functions, len(used), plan.width, fall, self._progress
            )
            self._used = used
        return plan, self._excursions.at(middle, level)

    def _allow_for_falls(self, level: int) -> None:
        """Falls that start above a level widen the superlevels below it."""
        fall = max(drift.certificate.fall for drift in self._drifts)
        self._problem.shape.note_jump(level, math.ceil(min(fall, level + 1 - self._chain.first)))

    def _excess(self, result: Bounds, strict: bool) -> float:
        """The largest width that more levels would reduce, as a multiple of the tolerance."""
        found = result.enclosures
        named = found.essential() | (found.further() if strict else {})
        widths = (self._width(bound, result) for bound in named.values() if not bound.final)
        return max(widths, default=0.0) / self._options.tol

    def _width(self, bound: Bound, result: Bounds) -> float:
        """Relative, but absolute for what is still 0 when every breakpoint has been passed."""
        last_breakpoint = self._model.breakpoints.last_breakpoint(self._chain.first)
        if bound.lower <= 0 <= bound.upper and bound.final:
            return 0.0
        if 0 in (bound.lower, bound.upper) and (
            result.level is None or result.level > last_breakpoint
        ):
            return bound.width
        return bound.relative_width

    def _above(self, start: int) -> int:
        """The first level to try, for a function that holds above ``start``."""
        first = self._chain.first
        level = max(start + (start - first) // 8 + 4, first + 4, self._middle or first)
        return self._chain.clip(min(level, max(self._options.max_level or level, start, first)))

    def _climb(self) -> Bounds:
        first, limit = self._chain.first, self._patience
        needed = sorted(drift.holds_above(first) for drift in self._drifts)
        # Wait for all the functions, unless one of them holds only far beyond the others.
        start = needed[-1] if not self._solver.obstacle(needed[-1] + 4, 10 * CHEAP) else needed[0]
        level = self._above(start)
        if obstacle := self._solver.obstacle(level, limit):
            drift = min(self._drifts, key=lambda d: d.holds_above(first))
            raise refusal(drift.function, drift.limit(first), f"That is out of reach: {obstacle}.")
        history = [self._at(level)]
        while (following := self._next(history, limit)) is not None:
            history = [history[-1], self._at(following)]
        return history[-1]

    def _next(self, history: list[Bounds], limit: float) -> int | None:
        here, first = history[-1].level, self._chain.first
        if here is None or self._excess(history[-1], strict=True) <= 1:
            return None
        strict = self._excess(history[-1], strict=False) <= 1
        before, now = (self._excess(result, strict) for result in (history[0], history[-1]))
        step = here - first
        if self._solver.obstacle(here + step, TRIFLE):
            step = step // 2 if self._solver.obstacle(here + step, CHEAP) else step
            if 1 < now < before < 0.1 / self._options.tol:
                decay = math.log(before / now) / (here - (history[0].level or first))
                step = min(step, math.ceil(math.log(2 * now) / decay))
        width = self._excursions.width if self._excursions else 1
        step = max(step, (here - first) // 16, 1)
        step += -step % width if width <= step else 0  # so that the lower sweep can go on
        most = self._options.max_level
        level = self._chain.clip(
            here + step if most is None or most <= here else min(here + step, most)
        )
        self._allow_for_falls(level)
        spent = self._solver.plan(here).seconds
        self._obstacle = self._solver.obstacle(level, max(CHEAP, 2 * spent) if strict else limit)
        return None if self._obstacle else level

    def _judge(self, result: Bounds) -> Bounds:
        found, tol = result.enclosures, self._options.tol
        warnings = [*self._model.warnings, *self._notes]
        for drift in result.drifts:
            if drift.doubt:
                warnings.append(f"the drift condition is only sampled, because {drift.doubt}")
        for name, bound in (found.essential() | found.further()).items():
            if math.isinf(bound.width) and bound.final:
                cause = "it may divide by 0"
                if bound.open:
                    cause = (
                        "it grows faster than -Qv. A drift function of higher degree may bound it"
                    )
                warnings.append(f"{name} is unbounded: {cause}")
        widths = {
            name: self._width(bound, result)
            for name, bound in found.essential().items()
            if not (bound.open or (math.isinf(bound.width) and bound.final))
        }
        name = max(widths, key=widths.__getitem__, default="")
        if not name or widths[name] <= tol:
            return replace(result, warnings=warnings)
        shortfall = f"the interval of {name} has a relative width of {widths[name]:.1g}"
        remedy = f"The search ended because {self._obstacle}."
        if found.essential()[name].final:
            remedy = "The allowance for rounding leaves no less. Raise --tol."
        elif self._options.level is not None:
            remedy = "Raise --N, or leave it out."
        if self._options.level is not None:
            warnings.append(f"{shortfall}, which is above --tol {tol:g}. {remedy}")
            return replace(result, status="truncated" if result.drifts else "ok", warnings=warnings)
        failure = NotConvergedError(f"--tol {tol:g} was missed: {shortfall}", remedy=remedy)
        return replace(result, status="not-converged", warnings=warnings, failure=failure)
