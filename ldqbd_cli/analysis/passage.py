"""Moments of the time that the chain takes from one level to another."""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.analysis.passage_times import Times, WindowTimes
from ldqbd_cli.chain import Floats, Progress, silent
from ldqbd_cli.compiler.model import Model, compile_spec, wide_variables
from ldqbd_cli.errors import InputError, NotConvergedError
from ldqbd_cli.estimates.moments import Moments
from ldqbd_cli.estimates.quantities import REWARD
from ldqbd_cli.estimates.times import time_moments
from ldqbd_cli.estimates.trust import caveats, moment_caveats
from ldqbd_cli.planning.geometric_tail import GEOMETRIC, GeometricTailSolver
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.solvers.homogeneous.passage_moments import passage_moments
from ldqbd_cli.solvers.interface import Expectations
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError
from ldqbd_cli.spec.load import parse_option
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.truncation.extrapolate import truncation_errors
from ldqbd_cli.truncation.initial import reached_on
from ldqbd_cli.truncation.network import NetworkProblem
from ldqbd_cli.truncation.problem import StationaryProblem
from ldqbd_cli.truncation.search import Step, TruncationSearch, listed
from ldqbd_cli.truncation.shape.estimate import ShapedEstimate, shape_errors
from ldqbd_cli.truncation.steps import doubled
from ldqbd_cli.truncation.verdict import Gap, judge

_MOST_GAIN = 12.0
"""The depth that a further shape adds where the error is unknown."""
_STEPWISE = 2000
"""With more superlevels below a repeating tail, the compiled sweeps are faster."""


@dataclass(frozen=True)
class Passage(Outcome):
    """The result of ``passage``."""

    source: int
    target: int
    moments: Moments
    only_state: str | None
    """The state of the level ``source``, if it has no other."""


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
        self._times = WindowTimes(self.problem, self.source, self.target, self._count)
        self._reached = reached_on(self.model, self.source)
        if not self._reached.any():
            problem = f"from its initial state the chain never reaches level {self.source}"
            raise InputError(problem, remedy="Choose another --from, or give another 'initial'.")

    def run(self) -> Passage:
        """The result."""
        chain, options = self.model.chain, self.problem.options
        times, truncation, level = self._on_shapes() or self._on_levels()
        values = times.answer.values
        steps = 16 + abs(self.target - self.source) + math.sqrt(times.answer.level - chain.first)
        noise = values * np.arange(1, self._count + 1) * (2.3e-16 * steps + times.noise)
        with np.errstate(invalid="ignore"):  # a moment may overflow
            table = np.array([values, np.fmin(truncation + noise, np.inf), noise])
        moments = time_moments(table, times.unit, self.model.spec.discrete, options.order)
        gap = Gap.of("the mean time", moments.mean)
        verdict = judge([gap], options, level, self.model.warnings, self._obstacle)
        lines = (
            *caveats({"the mean time": moments.mean}, options),
            *moment_caveats("time", moments, options),
        )
        common = self.model, options, verdict.with_caveats(lines), times.method, level
        single = self._reached.sum() == 1
        only_state = chain.label(self.source, int(self._reached.argmax())) if single else None
        return Passage(*common, self.source, self.target, moments, only_state)

    def _on_levels(self) -> tuple[Times, Floats, int | None]:
        """The moments, their errors, and the level cut that they rest on."""
        chain, (entry, level, error) = self.model.bare, self._entry()
        truncation = np.zeros(self._count)
        if self.target > self.source:
            times = self._times.solve(chain, entry, chain.first, self.target - 1)
        elif exact := self._through_tail(entry):
            times = exact
        else:
            times, truncation = self._descend(entry)
            level = times.answer.level
        with np.errstate(invalid="ignore"):  # a moment may overflow
            errors = truncation + error * times.answer.values
        return times, errors, None if level == chain.last else level

    def _on_shapes(self) -> tuple[Times, Floats, int | None] | None:
        """The same on the polytopes that hold both ends of the passage, if a network needs them."""
        model, options = self.model, self.problem.options
        if self.tail or options.level is not None or len(wide_variables(model)) < 2:
            return None
        if self.target > self.source and self._reached.sum() == 1:  # the long run does not count
            cheap = not self.problem.solver(model.bare).obstacle(self.target, Budget.WORTH_A_PROOF)
            if cheap or self.problem.stability.verdict == "unstable":
                return None
        side = ">=" if self.target > self.source else "<="
        end = parse_option("--to", f"({model.level}) {side} {self.target}")
        spec = self.problem.model.spec
        spec = replace(spec, rewards=spec.rewards | {"end": end})
        problem = NetworkProblem(compile_spec(spec), options, self.problem.progress, tails=False)
        problem.require_stable()
        problem.pilot = Budget.PILOT / 2 / self._count  # each moment takes a solve, on higher cuts
        estimate = problem.estimate({}) if problem.shapeable else None
        if (
            not (estimate and (search := problem.shaped) and search.done())
            or estimate.answer.sealed
        ):
            return None
        found = [self._within(shape) for shape in search.answers]
        while True:
            last = found[-1]
            answers = [times.scaled(last.unit) for times in found[-3:]]
            noise = last.answer.values * (1e-14 + 10 * last.noise)
            errors = shape_errors(search.answers, answers, noise)
            excess = errors[0] / last.answer.values[0] / options.tol
            seconds = options.patience(Budget.DOUBTFUL)
            if excess <= 1 or not search.deepen(min(3 + math.log(excess), _MOST_GAIN), seconds):
                self._obstacle = search.obstacle
                return last, errors, search.answers[-1].level
            found.append(self._within(search.answers[-1]))

    def _within(self, shape: ShapedEstimate) -> Times:
        """The moments on the states of one shape. A passage that leaves them ends there."""
        kept, pi = shape.in_level_order(self.model)
        chain, offsets = kept.finite.bare, kept.states.offsets
        low, high = chain.first, min(self.target - 1, kept.last)
        if self.target < self.source:
            low, high = max(self.target + 1, chain.first), kept.last
        at = self.source - chain.first
        entry = pi[offsets[at] : offsets[at + 1]] if low <= self.source <= high else pi[:0]
        if not entry.any():  # this shape is too small to tell anything
            return Times(replace(shape.answer, values=np.zeros(self._count)), 1.0, "", 0.0)
        return self._times.solve(chain, entry / entry.sum(), low, high)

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

    def _through_tail(self, entry: Floats) -> Times | None:
        """The moments of a passage down through a level-independent tail, if there is one."""
        part, target = self.tail, self.target
        if part is None or part.level - target > _STEPWISE * part.width:
            return None
        tail = part.tail(max(part.end(target), target + part.width))
        between = partial(passage_moments, self.model.bare, tail, self.source, target, entry)
        with np.errstate(all="ignore"):
            unit = self._times.unit(float(between(1, 1.0)[0]))
            values = between(self._count, unit) * np.cumprod(np.arange(1.0, self._count + 1))
        answer = Expectations(tail.level, values, 0.0, 0.0, 0.0, True)
        return Times(answer, unit, GEOMETRIC.name, 2.3e-16 * tail.spread)

    def _descend(self, entry: Floats) -> tuple[Times, Floats]:
        """The moments of a passage down, and their errors, from windows with ever higher tops."""
        problem, chain, options = self.problem, self.model.bare, self.problem.options
        problem.require_stable()
        base, chosen = max(self.source, problem.floor(self.source)), None
        solve = partial(self._times.solve, chain, entry, self.target + 1)
        search = TruncationSearch[int, Times](
            lambda s, _: solve(s.kept), problem.solver(chain).obstacle
        )

        def settled(answers: Sequence[Times], orders: int = 1) -> bool:
            allowed = options.tol / 10 * answers[-1].answer.values if answers else 0
            return bool(answers) and bool((self._errors(answers) <= allowed)[:orders].all())

        def rule(answers: Sequence[Times]) -> list[Step[int]]:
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

    def _errors(self, answers: Sequence[Times]) -> Floats:
        last = answers[-1]
        if last.answer.sealed:
            return np.zeros(self._count)
        noise = last.answer.values * (1e-14 + 10 * last.noise)
        return truncation_errors([times.scaled(last.unit) for times in answers], self.target, noise)
