"""Moments of the time that the chain takes from one level to another.

Let the chain start afresh, in the distribution y(k - 1), each time that it arrives. Its stationary
distribution is then y(k), and if it arrives at the rate r(k), E[T^k] = k E[T^(k-1)] / r(k). The
sweeps give each r(k) with a small relative error, however rare an arrival is.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.chain import Floats, Progress, silent
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import InputError, NotConvergedError, NotUniqueError
from ldqbd_cli.estimates.moments import Moments
from ldqbd_cli.estimates.quantities import REWARD
from ldqbd_cli.estimates.times import time_moments
from ldqbd_cli.estimates.trust import caveats, moment_caveats
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.distribution_solver import weigh
from ldqbd_cli.planning.geometric_tail import GEOMETRIC, GeometricTailSolver
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.homogeneous.passage_moments import passage_moments
from ldqbd_cli.solvers.interface import CUT, Expectations
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError, empty_update
from ldqbd_cli.solvers.levelwise.underflow import whole_chain, worthwhile
from ldqbd_cli.solvers.levelwise.window import Window
from ldqbd_cli.spec.load import parse_option
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.truncation.extrapolate import truncation_errors
from ldqbd_cli.truncation.initial import reached_on
from ldqbd_cli.truncation.problem import StationaryProblem
from ldqbd_cli.truncation.search import Step, TruncationSearch, listed
from ldqbd_cli.truncation.steps import doubled
from ldqbd_cli.truncation.verdict import Gap, judge

_STEPWISE = 2000
"""With more superlevels below a repeating tail, the compiled sweeps are faster."""
_LONGEST = 1e295
"""A mean time whose reciprocal, the rate of arriving, floating point still holds in full."""


@dataclass(frozen=True)
class Passage(Outcome):
    """The result of ``passage``."""

    source: int
    target: int
    moments: Moments
    only_state: str | None
    """The state of the level ``source``, if it has no other."""


class _Times(NamedTuple):
    """The moments of the time as multiples of the powers of a ``unit``, since they may overflow."""

    answer: Expectations
    unit: float
    method: str
    noise: float
    """The relative error that the solver leaves in each step from one moment to the next."""

    def scaled(self, unit: float) -> Expectations:
        """The answer in another unit."""
        with np.errstate(all="ignore"):
            factors = (self.unit / unit) ** np.arange(1.0, len(self.answer.values) + 1)
            return replace(self.answer, values=self.answer.values * factors)


def passage(
    model: Model, options: Options, source: int, target: int, progress: Progress = silent
) -> Passage:
    """The moments of the time from ``source`` until the level reaches or passes ``target``."""
    chain = model.chain
    for option, level in (("--from", source), ("--to", target)):
        if chain.clip(level) != level or (option == "--from" and not chain.sizes(level, level)[0]):
            raise InputError(f"{option} {level} is no level", remedy="'ldqbd check' lists them.")
    if source == target:
        raise InputError("--from and --to are the same level", remedy="Choose two levels.")
    if options.level is not None and options.level < source:
        raise InputError(f"--N {options.level} is below --from {source}", remedy="Raise --N.")
    here = parse_option("--from", f"({model.level}) == {source}")
    spec = replace(model.spec, rewards={"start": here}, measures={}, moments=(), expect=())
    problem = StationaryProblem(compile_spec(spec), options, progress, tails=False)
    region = None if options.level is not None or problem.stability.fault else repeating_part(model)
    if region and problem.pays(tail := problem.tail_solver(region)):
        with suppress(NotConvergedError, LongJumpError):
            return _Passage(model, problem, source, target, tail).run()
    return _Passage(model, problem, source, target, None).run()


@dataclass
class _Passage:
    """The steps of ``passage``, with or without a closed-form ``tail``."""

    model: Model
    problem: StationaryProblem
    source: int
    target: int
    tail: GeometricTailSolver | None

    def __post_init__(self) -> None:
        self._count, self._obstacle = max(self.problem.options.order, 4), ""
        self._reached = reached_on(self.model, self.source)
        if not self._reached.any():
            problem = f"from its initial state the chain never reaches level {self.source}"
            raise InputError(problem, remedy="Choose another --from, or change 'initial'.")

    def run(self) -> Passage:
        """The result."""
        chain, options = self.model.chain, self.problem.options
        entry, level, error = self._entry()
        truncation = np.zeros(self._count)
        if self.target > self.source:
            times = self._solve(entry, chain.first, self.target - 1)
        elif exact := self._through_tail(entry):
            times = exact
        else:
            times, truncation = self._descend(entry)
            level = times.answer.level
        values, level = times.answer.values, None if level == chain.last else level
        steps = 16 + abs(self.target - self.source) + math.sqrt(times.answer.level - chain.first)
        noise = values * np.arange(1, self._count + 1) * (2.3e-16 * steps + times.noise)
        with np.errstate(invalid="ignore"):  # a moment may overflow
            table = np.array([values, np.fmin(truncation + noise + error * values, np.inf), noise])
        moments = time_moments(table, times.unit, self.model.spec.discrete, options.order)
        gap = Gap.of("the mean time", moments.mean)
        verdict = judge([gap], options, level, self.model.warnings, self._obstacle)
        lines = (
            *caveats({"the mean time": moments.mean}, options),
            *moment_caveats("time", moments, options),
        )
        common = self.model, options, verdict.with_caveats(lines), times.method, level
        only_state = (
            chain.label(self.source, int(entry.argmax())) if self._reached.sum() == 1 else None
        )
        return Passage(*common, self.source, self.target, moments, only_state)

    def _entry(self) -> tuple[Floats, int | None, float]:
        """The phases' distribution at the start, the level that it rests on, and its error."""
        problem, source, chain = self.problem, self.source, self.model.bare
        size, level, error = len(self._reached), chain.last, 0.0
        if self._reached.sum() == 1:
            return self._reached.astype(np.float64), None, 0.0
        problem.require_stable()
        if self.tail:
            entry, level = self.tail.phases(source), None
        else:
            if level is None or not problem.whole:
                estimate = problem.estimate({})
                share, level = estimate.quantities.groups[REWARD]["start"], estimate.level
                error = share.relative_error
                if math.isnan(share.value) and (failure := problem.verdict(estimate).failure):
                    raise failure
                if not share.value and problem.options.level is None:  # too rare to converge
                    level, error = chain.clip(source + level - chain.first), 0.0
            weights = problem.weights(level, problem.safe_boundary).weights
            end = int(chain.sizes(chain.first, source).sum())
            entry, error = weights.distribution(slice(end - size, end)), error + weights.error
        if not entry.any():
            raise InputError(
                f"level {source} has stationary probability 0, so its phases have no distribution",
                remedy="Start from a level that the chain returns to, or that has a single state.",
            )
        return entry, level, error

    def _through_tail(self, entry: Floats) -> _Times | None:
        """The moments of a passage down through a level-independent tail, if there is one."""
        part, target = self.tail, self.target
        if part is None or part.level - target > _STEPWISE * part.width:
            return None
        tail = part.tail(max(part.end(target), target + part.width))
        between = partial(passage_moments, self.model.bare, tail, self.source, target, entry)
        with np.errstate(all="ignore"):
            unit = self._unit(float(between(1, 1.0)[0]))
            values = between(self._count, unit) * np.cumprod(np.arange(1.0, self._count + 1))
        answer = Expectations(tail.level, values, 0.0, 0.0, 0.0, True)
        return _Times(answer, unit, GEOMETRIC.name, 2.3e-16 * tail.spread)

    def _descend(self, entry: Floats) -> tuple[_Times, Floats]:
        """The moments of a passage down, and their errors, from windows with ever higher tops."""
        problem, chain, options = self.problem, self.model.bare, self.problem.options
        problem.require_stable()
        base, chosen = max(self.source, problem.floor(self.source)), None
        solve = partial(self._solve, entry, self.target + 1)
        search = TruncationSearch[int, _Times](
            lambda s, _: solve(s.kept), problem.solver(chain).obstacle
        )

        def settled(answers: Sequence[_Times], orders: int = 1) -> bool:
            allowed = options.tol / 10 * answers[-1].answer.values if answers else 0
            return bool(answers) and bool((self._errors(answers) <= allowed)[:orders].all())

        def rule(answers: Sequence[_Times]) -> list[Step[int]]:
            if not answers:
                return [Step(chain.clip(base + 8))]
            seconds = (
                Budget.CHEAP if chosen or settled(answers) else options.patience(Budget.DOUBTFUL)
            )
            level = max(answers[-1].answer.level, base + 4)  # --N may lie below the base
            return [] if settled(answers, self._count) else doubled(chain, base, level, seconds)

        if options.level is not None:
            given, tops = chain.clip(options.level), (base + 2**k for k in itertools.count(3))
            search.run(listed(map(Step, itertools.takewhile(given.__gt__, tops)), settled))
            chosen = search.visit(Step(given))
        *_, best = answers = search.run(rule)
        final, self._obstacle = (chosen or best).scaled(best.unit), search.obstacle
        with np.errstate(invalid="ignore"):  # a moment may overflow
            gap = self._errors(answers) + np.abs(final.values - best.answer.values)
        return best._replace(answer=final), gap

    def _errors(self, answers: Sequence[_Times]) -> Floats:
        last = answers[-1]
        if last.answer.sealed:
            return np.zeros(self._count)
        noise = last.answer.values * (1e-14 + 10 * last.noise)
        return truncation_errors([times.scaled(last.unit) for times in answers], self.target, noise)

    def _solve(self, entry: Floats, low: int, high: int) -> _Times:
        """The moments of the time in the window of these levels."""
        problem, downward = self.problem, self.target < self.source
        reflect = downward and problem.stability.valley
        window = Window(self.model.bare, low, high, reflect)
        start = window.offsets[self.source - low]
        window.entry[start : start + len(entry)] = entry
        first = window.entry
        if self.model.initial:
            window.confine()
        costs, exits, flows, blurred = CostModel(window), window.exit_rates(), [], 0.0
        for order in range(1, self._count + 1):
            problem.progress(f"moment {order}, levels {low:,} to {high:,}")
            try:
                found = weigh(
                    TruncatedSolver(window, costs, problem.options, CUT, problem.progress), high
                )
            except NotUniqueError:
                raise self._never() from None
            if found.weights.underflows and (times := self._extended(window, high, first, exits)):
                return times
            window.entry = found.weights.distribution()
            down, up = (exits @ window.entry).tolist()
            if not (rate := down + up * (not reflect)) * _LONGEST > 1:
                raise self._never()
            blurred += found.weights.blur * exits.max() / rate
            flows.append((rate, up / rate))
        (rate, lost), noise = flows[0], found.weights.error
        unit = self._unit(1 / rate)
        with np.errstate(over="ignore"):
            moments = np.cumprod([k / (rate * unit) for k, (rate, _) in enumerate(flows, 1)])
        sealed = not downward or not exits[1].any()
        answer = Expectations(high, moments, lost, lost, 0.0, sealed, noise)
        return _Times(answer, unit, found.solver.name, noise + blurred)

    def _extended(self, window: Window, high: int, entry: Floats, exits: Floats) -> _Times | None:
        """The same in extended range, if that is cheap or there is a valley.

        A state that is too rare for doubles may hold the chain so long that it rules a moment.
        """
        problem = self.problem
        blank, memory = empty_update(window.rows(high, high)), problem.options.max_memory
        levels = Levels(window, high, 1, blank, (window.first, 0), problem.progress, memory)
        if not (problem.stability.valley or worthwhile(levels)):
            return None
        whole = whole_chain(levels, stopped=True)
        if whole.coarse:
            return None
        if len(whole.roots):
            raise self._never()
        moments = whole.time_moments(entry, self._count)
        unit = self._unit(float(moments.doubles()[0]))
        mantissa, power = math.frexp(unit)
        orders = np.arange(1, self._count + 1)
        values = moments._replace(power=moments.power - power * orders).doubles() / mantissa**orders
        lost = float(whole.earned(exits[1]).times(entry).sum().doubles())
        sealed = self.target > self.source or not exits[1].any()
        return _Times(Expectations(high, values, lost, lost, 0.0, sealed), unit, MCF.name, 0.0)

    def _unit(self, mean: float) -> float:
        """The unit of time for a mean. It is 1 where no moment up to the 20th can overflow."""
        if not mean < _LONGEST:
            raise self._never()
        return 1.0 if 1e-3 < mean < 1e3 else mean

    def _never(self) -> NotConvergedError:
        return NotConvergedError(
            f"the mean time to level {self.target} is infinite, or above 1e295",
            remedy="Check that the chain can get there from every state that it can reach.",
        )
