"""The stationary problem of a model: whole, with a geometric tail, or cut at some level."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ldqbd_cli.chain import Chain, Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import (
    InputError,
    LevelError,
    NotConvergedError,
    NotUniqueError,
    TooLargeError,
)
from ldqbd_cli.estimates.moment_chain import MomentChain, highest_power
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.distribution_solver import AUTO, DistributionMethod, WeightedStates, weigh
from ldqbd_cli.planning.geometric_tail import GEOMETRIC, GeometricTailSolver
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.solvers import Plan, named
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.homogeneous.geometric import EndlessTailError
from ldqbd_cli.solvers.interface import CUT, Boundary
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError
from ldqbd_cli.stability.assessment import assess_stability
from ldqbd_cli.stability.homogeneity import MAX_DEGREE, HomogeneousRegion, repeating_part
from ldqbd_cli.stability.recurrence import recurrent_state
from ldqbd_cli.stability.saturation import Saturation
from ldqbd_cli.truncation.induced_rates import event_rates
from ldqbd_cli.truncation.level_search import LevelSearch, TruncatedEstimate
from ldqbd_cli.truncation.search import Step, listed
from ldqbd_cli.truncation.steps import Forecasting
from ldqbd_cli.truncation.verdict import Gap, Verdict, judge

if TYPE_CHECKING:
    from ldqbd_cli.stability.foster import FosterProver
    from ldqbd_cli.stability.suspicion import Suspicion
    from ldqbd_cli.truncation.initial import Mixed

_DECAYS = 80
"""Levels, times 1 - load, that a truncation is guessed to need for the fourth moment."""
_MAX_REVIEWS = 12
"""A review may ask for twice the levels each time, so this many reach far enough."""


class StationaryProblem:
    """A model with the user's options, and what is known of its stability.

    Without ``tails``, a level-independent tail is truncated like any other.
    """

    def __init__(
        self,
        model: Model,
        options: Options,
        progress: Progress,
        thorough: bool = True,
        tails: bool = True,
    ) -> None:
        self.model, self.options, self.progress, self._tails = model, options, progress, tails
        self.costs, chain = CostModel(model.bare), model.chain
        self.search: LevelSearch | None = None
        """The last search for a level, if there was one."""
        given, most = options.level, options.max_level
        for option, level in (("--N", given), ("--max-level", most)):
            if level is not None and level < chain.first:
                remedy = f"The lowest level is {chain.first}."
                raise InputError(f"{option} {level} leaves no state", remedy=remedy)
        if given is not None and most is not None and chain.clip(given) > most:
            raise TooLargeError(f"--N {given} is above --max-level {most}", remedy="Change one.")
        # Mistakes at the edges come first, and one at the top counts however rare that is.
        self.costs.width(chain.first)
        if chain.last is not None:
            self.costs.width(chain.last)
        progress("looking at far levels")
        levels = assess_stability(model, thorough)
        rates = partial(event_rates, partial(StationaryProblem, progress=silent, thorough=False))
        self.stability = Saturation(model, rates).refine(levels, thorough)
        self.mixed: Mixed | None = None
        """What solves the chain in place of the usual solvers, if its long run needs the start."""
        if model.initial:
            from ldqbd_cli.truncation.initial import start_matters

            self.mixed = start_matters(model, options, self.stability)
            self.stability = self.mixed.refine(self.stability) if self.mixed else self.stability
        self._thorough = thorough
        self.proved = False
        """Whether it is proved that the levels above the last estimate hide no mode."""
        self._infinite, self._note = False, ""

    @cached_property
    def _prover(self) -> "FosterProver":
        from ldqbd_cli.stability.foster import FosterProver

        return FosterProver(self.model, self.stability, self.progress)

    def _suspicion(self) -> "Suspicion":
        from ldqbd_cli.stability.suspicion import Suspicion

        return Suspicion(self.model, self.stability, self.costs, self._prover, self.progress)

    def require_stable(self) -> None:
        """Checks that the chain is not unstable, by exact arguments where samples say that it is.

        It raises UnstableError if that is proved, and NotConvergedError if it only appears so.
        """
        if self.stability.verdict == "unstable" and not self.stability.proved:
            self.stability = self._suspicion().settled()
        self.stability.require_stable()

    def floor(self, level: int) -> int:
        """The level that a window from ``level`` must reach, for a rise that samples may miss."""
        found, solver = self._prover.by_intervals(level), self.solver(self.model.bare)
        if found and found.floor > max(level, self.stability.floor):
            floor = self.model.chain.clip(found.floor)
            if not solver.obstacle(floor, Budget.WORTH_A_PROOF):
                self.stability = replace(self.stability, floor=floor, valley=True)
        return self.stability.floor

    def solver(self, chain: Chain, boundary: Boundary = CUT) -> TruncatedSolver:
        """A solver for the model's chain with any rewards."""
        light = self.stability.light
        kind = self.mixed.solver if self.mixed else TruncatedSolver
        return kind(chain, self.costs, self.options, boundary, self.progress, light)

    @cached_property
    def whole(self) -> bool:
        """Whether the chain is solved without truncation."""
        last, given = self.model.chain.last, self.options.level
        if last is None or given is not None:
            return last is not None and given is not None and given >= last
        return not self.solver(self.model.chain).obstacle(last, Budget.WHOLE)

    @cached_property
    def boundary(self) -> Boundary:
        """The user's ``top``, with a restart in a recurrent state. Raises NotUniqueError."""
        restart = None if self.whole or self.mixed else recurrent_state(self.model, self.costs)
        return Boundary(self.options.top, restart)

    @property
    def safe_boundary(self) -> Boundary:
        """The same, but reflecting above a valley, beyond which a cut would drain the mass."""
        return replace(self.boundary, top="reflect") if self.stability.valley else self.boundary

    def tail_solver(self, region: HomogeneousRegion) -> GeometricTailSolver:
        """The solver for a region in which the blocks repeat."""
        load = self.stability.load
        return GeometricTailSolver(self.costs, region.level, load, self.options, self.progress)

    def pays(self, tail: GeometricTailSolver) -> bool:
        """Whether a closed-form tail is cheaper than the levels that a truncation would need."""
        options, stability = self.options, self.stability
        if self.mixed or stability.verdict != "stable" or tail.cost.memory > options.max_memory:
            return False
        if options.max_level is not None and tail.level > options.max_level:
            return False
        guess = stability.floor + int(min(_DECAYS / max(1 - stability.load, 1e-9), 1e10))
        cost = self.solver(self.model.bare).plan(guess).cost
        return tail.cost.seconds <= max(cost.seconds, 10 * Budget.NEGLIGIBLE)

    @cached_property
    def _region(self) -> HomogeneousRegion | None:
        """Where the blocks repeat and all that is reported is a polynomial of low degree."""
        region = repeating_part(self.model, self.model.outputs.observed)
        degrees = [region.degree(x) or 0 for x in self.model.outputs.moments.values() if region]
        return (
            region
            if max(degrees, default=0) * highest_power(self.options.order) <= MAX_DEGREE
            else None
        )

    @cached_property
    def repeating(self) -> GeometricTailSolver | None:
        """The solver for a level-independent tail, if that is the way to solve the chain."""
        chosen, fault = named("solve", self.options.method), self.stability.fault
        if chosen is None or not chosen.needs_tail:
            free = not (chosen or fault) and self.options.level is None and self._tails
            with suppress(TooLargeError):
                if free and self._region and self.pays(tail := self.tail_solver(self._region)):
                    return tail
            return None
        if self.options.level is not None:
            raise InputError(f"--method {chosen.name} truncates nothing", remedy="Leave out --N.")
        if fault or self._region is None:
            problem = (
                "there is no level from which the blocks repeat and the rewards are polynomials"
            )
            raise fault or InputError(problem, remedy="Choose another --method.")
        return self.tail_solver(self._region)

    def level_search(self, centres: Mapping[str, float]) -> LevelSearch:
        """A new search for the expectations, with moments about these centres."""
        chain, breakpoints = (
            MomentChain(self.model, self.options.order, centres),
            self.model.breakpoints,
        )
        solver, restart = self.solver(chain, self.safe_boundary), self.boundary.restart
        floor = max(self.stability.floor, restart[0] if restart else chain.first)
        if self.stability.valley:  # an iteration is slow to cross it, so a cheap sweep is better
            sweeping = replace(solver, stalled=True)
            solver = solver if sweeping.obstacle(chain.clip(2 * floor), Budget.WHOLE) else sweeping
        last = max(breakpoints.last_breakpoint(chain.first), breakpoints.corner or chain.first)
        self.search = LevelSearch(
            chain, solver, replace(self.stability, floor=floor), chain.clip(last + 1)
        )
        return self.search

    def estimate(
        self, centres: Mapping[str, float], seconds: float = Budget.PATIENT, lazy: bool = False
    ) -> TruncatedEstimate:
        """The best answer within the limits. If ``lazy``, a sufficient level below --N will do.

        The search starts again for as long as a review or a look ahead asks for more levels.
        """
        return self._reviewed(self._estimate(centres, seconds, lazy), centres, seconds, lazy)

    def _reviewed(
        self, best: TruncatedEstimate, centres: Mapping[str, float], seconds: float, lazy: bool
    ) -> TruncatedEstimate:
        for _ in range(_MAX_REVIEWS if self._thorough else 0):
            if best.cut is None or self.stability.proved or not self.search:
                self.proved = True
                return best
            from ldqbd_cli.truncation.review import review

            search, before = self.search, self.stability
            found, infinite = review(self.model, self.options, self._prover, search)
            if found.adrift and before.verdict == "unknown" and not best.answer.sealed:
                self._require_no_runaway(best)
            self.proved, self._infinite, self._note = found.proved, bool(infinite.any()), found.note
            truncation = np.where(infinite, np.inf, best.truncation)
            best = replace(best, truncation=truncation, withheld=best.withheld | infinite)
            if found.precaution and (other := self._without_levels(found.floor, seconds)):
                return other
            if self.stability is not before:  # that has found a second mode
                found = found._replace(
                    floor=max(found.floor or 0, self.stability.floor), needed=True
                )
            if found.floor is None or (before.valley and found.floor <= before.floor):
                break
            self.stability = replace(before, floor=max(found.floor, before.floor), valley=True)
            try:
                further = self._estimate(centres, seconds, lazy)
                if found.needed or self.search.done() or not search.done():
                    best = further
                    continue
            except (LevelError, NotConvergedError, TooLargeError):
                if found.needed:
                    raise
            self.search, self.stability = search, before
            break
        return best

    def _without_levels(self, floor: int | None, seconds: float) -> TruncatedEstimate | None:
        """A reviewed answer that spares the levels up to a floor. Here there is none."""
        return None

    def _require_no_runaway(self, best: TruncatedEstimate) -> None:
        """Checks that nothing rises without end, far out. Answers that do not settle will fail
        anyway, so for those only a proof counts."""
        if (doubt := self._suspicion().runaway()) and (doubt.proved or best.settling):
            doubt.require_stable()

    def _estimate(
        self, centres: Mapping[str, float], seconds: float, lazy: bool
    ) -> TruncatedEstimate:
        """The answer of one search, which trusts the floor that it is given."""
        first, last, floor = self.model.chain.first, self.model.chain.last, self.stability.floor
        if estimate := self.costs.widening(first, lambda: self._sum_tail(centres)):
            return estimate
        search, seconds = self.level_search(centres), self.options.patience(seconds)
        if self.whole and last is not None:
            return search.visit(Step(last, sure=True))
        if self.options.level is not None:
            return self._at_given(search, self.options.level, lazy)
        if floor > first and (obstacle := search.limits(floor, seconds)):
            problem = (
                f"the chain may drift upward until about level {floor:,}, so that many are needed"
            )
            raise TooLargeError(problem, remedy=f"But {obstacle}.")
        return Forecasting(search, seconds).run()

    def _sum_tail(self, centres: Mapping[str, float]) -> TruncatedEstimate | None:
        if (tail := self.repeating) is None or (region := self._region) is None:
            return None
        chain = MomentChain(self.model, self.options.order, centres)
        degrees = chain.degrees(lambda item: region.degree(item) or 0)
        try:
            answer = GEOMETRIC.solve(tail, chain, degrees, chain.magnitudes, chain.plain)
        except LongJumpError:
            del self.repeating  # it is found anew, with wider superlevels
            raise
        except NotConvergedError as error:
            if named("solve", self.options.method) or isinstance(error, EndlessTailError):
                raise
            self.repeating = None
            return None
        answer, plan = chain.in_units(answer), Plan(GEOMETRIC, tail.cost)
        return TruncatedEstimate(chain, answer, plan, np.zeros(len(degrees)), chain.noise(answer))

    def _at_given(self, search: LevelSearch, level: int, lazy: bool) -> TruncatedEstimate:
        """The answer at the user's level. Lower ones, and cheap higher ones, tell its error."""
        first, height = search.chain.first, level - search.chain.first
        search.solver.affordable_plan(level)
        halves = {height >> shift for shift in range(1, height.bit_length() + 1)} | {
            height * 3 // 4
        }
        lower = (
            Step(first + h)
            for h in sorted(halves)
            if min(4 * self.costs.rise, height // 4) <= h < height
        )
        # A low cut may split the chain.
        search.run(
            listed(lower, lambda _: search.done()), passing=(NotConvergedError, NotUniqueError)
        )
        if lazy and search.done() and not search.answers[-1].plan.solver.iterative:
            return search.answers[-1]
        own = search.visit(Step(level, sure=True))
        if self.stability.valley:
            answer, plan = self.solver(search.chain, self.boundary).at(level, sure=True)
            answer = search.chain.in_units(answer)
            own = replace(own, answer=answer, plan=plan, noise=search.chain.noise(answer))
        with suppress(LevelError, NotConvergedError):  # the answer does not rest on those levels
            Forecasting(search, Budget.ABOVE_N).run()
        if doubtful := self.stability.verdict == "unknown":
            with suppress(LevelError, NotConvergedError):
                Forecasting(search, Budget.DOUBTFUL, rough=True).run()
        best = search.answers[-1]
        if (adrift := doubtful and not best.settling) and search.fault:
            raise search.fault
        return replace(own, truncation=own.distance(best), withheld=adrift or search.diverging())

    @property
    def warnings(self) -> list[str]:
        """The model's warnings, and one for any fault in the spec above the levels that count."""
        fault = (self.search and self.search.fault) or self.stability.fault
        above = (
            [f"{fault.place}: {fault.message}; that is above the levels that were used"]
            if fault
            else []
        )
        return [*self.model.warnings, *filter(None, (self.stability.note, self._note)), *above]

    def verdict(self, estimate: TruncatedEstimate, options: Options | None = None) -> Verdict:
        """The verdict on an estimate, by ``options`` if those are not the search's own."""
        search = self.search
        named = estimate.quantities.labelled(essential=True)
        gaps = [Gap.of(name, e) for name, e in named.items() if e.defined or not e.final]
        needed, cause = search.forecast() if search else math.inf, ""
        if self._infinite and any(gap.withheld for gap in gaps):
            cause = "It grows faster than the probabilities fall, so it appears to be infinite."
        elif search and search.answers[-1].level < needed < math.inf:
            level = f"{needed:,.0f}" if needed < 1e9 else f"{needed:.1g}"
            cause = f"It needs level {level} or more, or a higher --tol."
        elif self.stability.verdict == "unknown":
            cause = f"The chain may be unstable: {self.stability.reason}."
        obstacle, cause = self._ending(cause)
        return judge(gaps, options or self.options, estimate.cut, self.warnings, obstacle, cause)

    def _ending(self, cause: str) -> tuple[str, str]:
        """The limit that ended the search, and the ``cause`` of a miss if there is one to add."""
        return self.search.obstacle if self.search else "", cause

    def weights(
        self, level: int, boundary: Boundary, method: DistributionMethod = AUTO
    ) -> WeightedStates:
        """The weights of the states up to a level. It goes on from what the search has solved."""
        reusable = (
            self.search.solver if self.search and self.search.solver.boundary == boundary else None
        )
        return weigh(reusable or self.solver(self.model.chain, boundary), level, method)
