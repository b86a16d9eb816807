"""Settles on a truncation level: the whole chain, the user's level, or one that meets --tol."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Chain, Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import (
    InputError,
    LevelError,
    NotConvergedError,
    NotUniqueError,
    TooLargeError,
    UnstableError,
)
from ldqbd_cli.estimates.quantities import MomentChain
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Options
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.interface import Boundary
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError
from ldqbd_cli.stability.assessment import assess_stability
from ldqbd_cli.stability.recurrence import recurrent_state
from ldqbd_cli.stability.saturation import FAR_OUT, Saturation
from ldqbd_cli.truncation.geometric_tail import GeometricTailSolver
from ldqbd_cli.truncation.level_search import (
    CHEAP,
    HOPEFUL,
    PATIENT,
    TRIFLE,
    LevelSearch,
    TruncatedEstimate,
)

WHOLE = 10.0
"""A finite chain is solved in one go if that takes fewer seconds, by the cost model."""

_ROUGH_LEVELS = (16, 128)


class StationaryProblem:
    """Without ``tails``, a level-independent tail is truncated like any other."""

    def __init__(
        self,
        model: Model,
        options: Options,
        progress: Progress,
        thorough: bool = True,
        tails: bool = True,
    ) -> None:
        self._tails = tails
        self.model, self.options, self.progress = model, options, progress
        self.shape = CostModel(model.bare)
        chain = model.chain
        for option, level in (("--N", options.level), ("--max-level", options.max_level)):
            if level is not None and level < chain.first:
                remedy = f"The lowest level is {chain.first}."
                raise InputError(f"{option} {level} leaves no state", remedy=remedy)
        given, most = options.level, options.max_level
        if given is not None and most is not None and chain.clip(given) > most:
            raise TooLargeError(f"--N {given} is above --max-level {most}", remedy="Change one.")
        # Mistakes at the edges come first, and one at the top counts however rare that is.
        self.shape.width(chain.first)
        if chain.last is not None:
            self.shape.width(chain.last)
        progress("looking at far levels")
        self.stability = Saturation(model, _event_rates).refine(
            assess_stability(model, thorough), thorough
        )
        self.shape.light = self.stability.light

    def solver(self, chain: Chain, boundary: Boundary) -> TruncatedSolver:
        return TruncatedSolver(chain, self.shape, self.options, boundary, self.progress)

    @cached_property
    def whole(self) -> bool:
        """Whether the chain is solved without truncation."""
        last, given = self.model.chain.last, self.options.level
        if last is None or given is not None:
            return last is not None and given is not None and given >= last
        return not self.solver(self.model.chain, Boundary()).obstacle(last, WHOLE)

    @cached_property
    def restart(self) -> tuple[int, int] | None:
        return None if self.whole else recurrent_state(self.model, self.shape)

    @cached_property
    def repeating(self) -> GeometricTailSolver | None:
        """The level-independent tail, if that is the way to solve the chain."""
        method, given = self.options.method, self.options.level
        if method == "geometric" and given is not None:
            raise InputError("--method geometric truncates nothing", remedy="Leave out --N.")
        if method not in ("auto", "geometric") or given is not None or not self._tails:
            return None
        if self.stability.fault:
            if method == "geometric":
                raise self.stability.fault
            return None
        found = GeometricTailSolver.find(self.model, self.shape, self.stability, self.options)
        if found is None and method == "geometric":
            raise InputError(
                "there is no level from which the blocks repeat and the rewards are polynomials",
                remedy="Choose another --method.",
            )
        return found if found and (method == "geometric" or found.is_cheaper()) else None

    def search(self, columns: MomentChain) -> LevelSearch:
        chain, breakpoints = self.model.chain, self.model.breakpoints
        # A cut drains the mass beyond a valley, unless it lies deeper still than the valley.
        top = "reflect" if self.stability.valley else self.options.top
        solver = self.solver(columns, Boundary(top, self.restart))
        floor = max(self.stability.floor, self.restart[0] if self.restart else chain.first)
        last_breakpoint = chain.clip(
            max(breakpoints.last_breakpoint(chain.first), breakpoints.corner or chain.first) + 1
        )
        return LevelSearch(
            columns, solver, self.options.tol, replace(self.stability, floor=floor), last_breakpoint
        )

    def run(
        self, centres: Mapping[str, float], seconds: float = PATIENT, lazy: bool = False
    ) -> tuple[TruncatedEstimate, LevelSearch]:
        """If ``lazy``, a level below --N that meets the tolerance will do."""
        columns = MomentChain(self.model, self.options.order, centres)
        if estimate := self.shape.widening(columns.first, lambda: self._sum_tail(columns)):
            solver = self.solver(columns, Boundary())
            search = LevelSearch(columns, solver, self.options.tol, self.stability, estimate.level)
            return search.accept(estimate), search
        search = self.search(columns)
        if self.whole and columns.last is not None:
            return search.visit(columns.last, sure=True), search
        if self.options.level is not None:
            return self._reach(columns, search, self.options.level, lazy), search
        seconds = seconds if self.options.max_level is None else math.inf
        floor = self.stability.floor
        if floor > columns.first and (
            obstacle := self.solver(columns, Boundary()).obstacle(floor, seconds)
        ):
            raise TooLargeError(
                f"the chain drifts upward until about level {floor:,}, so that many are needed",
                remedy=f"But {obstacle}.",
            )
        return search.climb(seconds), search

    def _sum_tail(self, columns: MomentChain) -> TruncatedEstimate | None:
        try:
            return self.repeating.solve(columns, self.progress) if self.repeating else None
        except LongJumpError:
            vars(self).pop("repeating", None)  # it is found anew, with wider superlevels
            raise
        except NotConvergedError:
            if self.options.method == "geometric":
                raise
            self.repeating = None
            return None

    def _reach(
        self, columns: MomentChain, search: LevelSearch, level: int, lazy: bool
    ) -> TruncatedEstimate:
        """The answer at the user's level. Lower ones, and cheap higher ones, tell its error."""
        solver = self.solver(columns, Boundary(self.options.top, self.restart))
        solver.require_memory(level)
        height = level - columns.first
        lower = {height >> shift for shift in range(1, height.bit_length() + 1)} | {height * 3 // 4}
        for step in sorted(lower):
            if min(4 * self.shape.rise, height // 4) <= step < height and not search.done():
                with suppress(NotConvergedError, NotUniqueError):  # a low cut may split the chain
                    search.visit(columns.first + step, sure=False)
        if lazy and search.done() and search.estimates[-1].plan.route != "sparse":
            return search.estimates[-1]
        estimate = search.visit(level, sure=True)
        answer, plan = (
            solver.at(level, sure=True)
            if self.stability.valley
            else (estimate.answer, estimate.plan)
        )
        best = self._look_above(search)
        with np.errstate(invalid="ignore"):
            truncation = np.abs(answer.values - best.answer.values) + best.truncation
        return TruncatedEstimate.of(columns, answer, plan, truncation, withheld=search.diverging())

    def _look_above(self, search: LevelSearch) -> TruncatedEstimate:
        with suppress(LevelError, NotConvergedError):  # the answer does not rest on those levels
            search.climb(CHEAP)
        if self.stability.verdict == "unknown":
            with suppress(LevelError, NotConvergedError):
                search.climb(HOPEFUL, rough=True)
            if not search.estimates[-1].settling:
                raise search.fault or NotConvergedError(
                    f"the chain may be unstable: its answers follow the cut-off up to level "
                    f"{search.estimates[-1].level:,}, and {self.stability.reason}",
                    remedy="Lower the load, or bound the states to study the finite chain.",
                )
        return search.estimates[-1]


def _event_rates(model: Model, exact: bool) -> Mapping[str, float]:
    """For the faces of a network."""
    if exact:
        problem = StationaryProblem(model, Options(tol=1e-11), silent, thorough=False)
        problem.stability.require_stable()
        if problem.stability.floor - model.chain.first > FAR_OUT // 4:
            raise UnstableError("the other variables catch up with those that are held")
        rates = problem.run({}, 2 * CHEAP)[0].quantities.rates
        if all(rate.relative_error < 1e-7 for rate in rates.values()):
            return {name: rate.value for name, rate in rates.items()}
    else:
        chain = model.chain
        solver = TruncatedSolver(chain, CostModel(chain), Options(), Boundary(), silent)
        for level in (chain.clip(chain.first + height) for height in _ROUGH_LEVELS):
            if solver.obstacle(level, 2 * TRIFLE):
                break
            answer, _ = solver.at(level, sure=False)
            if answer.outflow <= 1e-5 * answer.values.min(initial=np.inf, where=answer.values > 0):
                return dict(zip(model.outputs.rates, answer.values.tolist(), strict=True))
    raise NotConvergedError("the rates do not settle soon enough")
