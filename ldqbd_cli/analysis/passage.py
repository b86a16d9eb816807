"""Moments of the time that the chain takes from one level to another.

Let the chain start afresh, in the distribution y(k - 1), each time that it arrives. Its stationary
distribution is then y(k), and if it arrives at the rate r(k), E[T^k] = k E[T^(k-1)] / r(k). The
sweeps give each r(k) with a small relative error, however rare an arrival is.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ldqbd_cli.chain import Floats, Progress, silent
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import InputError, NotConvergedError, NotUniqueError
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.moments import Moments, derive_moments
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Options
from ldqbd_cli.solvers.homogeneous.passage_moments import passage_moments
from ldqbd_cli.solvers.interface import CUT, Boundary, Expectations
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError
from ldqbd_cli.solvers.levelwise.window import Window
from ldqbd_cli.spec.load import parse_option
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.truncation.distribution_solver import DistributionMethod, DistributionSolver
from ldqbd_cli.truncation.extrapolate import truncation_errors
from ldqbd_cli.truncation.geometric_tail import GeometricTailSolver
from ldqbd_cli.truncation.level_search import CHEAP, HOPEFUL
from ldqbd_cli.truncation.problem import StationaryProblem

_STEPWISE = 2000
"""With more superlevels below a repeating tail, the compiled sweeps are faster."""


@dataclass(frozen=True)
class Passage:
    model: Model
    options: Options
    source: int
    target: int
    status: str
    method: str
    level: int | None
    moments: Moments
    warnings: list[str]


def passage(
    model: Model, options: Options, source: int, target: int, progress: Progress = silent
) -> Passage:
    """The passage ends on first reaching or passing ``target``."""
    chain = model.chain
    for option, level in (("--from", source), ("--to", target)):
        if chain.clip(level) != level or (option == "--from" and not chain.sizes(level, level)[0]):
            raise InputError(f"{option} {level} is no level", remedy="'ldqbd check' lists them.")
    if source == target:
        raise InputError("--from and --to are the same level", remedy="Choose two levels.")
    if options.level is not None and options.level < source:
        raise InputError(f"--N {options.level} is below --from {source}", remedy="Raise --N.")
    return _Passage(model, options, source, target, progress).run()


class _Passage:
    def __init__(
        self, model: Model, options: Options, source: int, target: int, progress: Progress
    ) -> None:
        self._model, self._options, self._progress = model, options, progress
        self._source, self._target = source, target
        here = parse_option("--from", f"({model.level}) == {source}")
        spec = replace(model.spec, rewards={"start": here}, measures={}, moments=(), expect=())
        self._problem = StationaryProblem(compile_spec(spec), options, progress, tails=False)
        self._count = max(options.order, 4)
        self._method, self._noise = "mcf", 0.0
        self._unit = 1.0
        """Of time. Moments are held as multiples of its powers, since they may overflow."""

    def run(self) -> Passage:
        chain, options = self._model.chain, self._options
        try:
            entry, level, error = self._entry()
            exact = self._descend_exactly(entry)
        except (NotConvergedError, LongJumpError):
            if self._repeating is None:
                raise
            self._repeating = None
            return self.run()
        truncation = np.zeros(self._count)
        if self._target > self._source:
            answer = self._solve(chain.first, self._target - 1, entry)
        elif exact is not None:
            answer = exact
        else:
            answer, truncation = self._descend(entry)
            level = None if answer.level == chain.last else answer.level
        steps = 16 + abs(self._target - self._source) + math.sqrt(answer.level - chain.first)
        noise = answer.values * np.arange(1, self._count + 1) * (2.3e-16 * steps + self._noise)
        errors = truncation + noise + error * answer.values
        moments = self._moments(answer.values, np.fmin(errors, np.inf), noise)
        status, warnings = "ok", self._model.warnings
        if (missed := moments.mean.relative_error) > options.tol and not moments.mean.final:
            shortfall = (
                f"the mean time has a relative error of about {missed:.1g}, which is above --tol"
            )
            if options.level is None:
                raise NotConvergedError(
                    shortfall, remedy="It may be infinite. If not, raise --max-level or --tol."
                )
            status = "truncated"
            warnings.append(f"{shortfall}. Raise --N, or leave it out.")
        return Passage(
            self._model,
            options,
            self._source,
            self._target,
            status,
            self._method,
            level,
            moments,
            warnings,
        )

    def _entry(self) -> tuple[Floats, int | None, float]:
        """The phases' distribution at the start, the level that it rests on, and its error."""
        problem, source, chain = self._problem, self._source, self._model.bare
        size = int(chain.sizes(source, source)[0])
        if size == 1:
            return np.ones(1), None, 0.0
        problem.stability.require_stable()
        if self._repeating is not None:
            return self._visited(self._repeating.phases(source, self._progress)), None, 0.0
        level, error, solver = chain.last, 0.0, None
        if level is None or not problem.whole:
            estimate, search = problem.run({})
            share, level, solver = (
                estimate.quantities.rewards["start"],
                estimate.level,
                search.solver,
            )
            error = share.relative_error
            if not share.value and self._options.level is None:  # too rare to converge by itself
                level, error = chain.clip(source + level - chain.first), 0.0
        top = "reflect" if problem.stability.valley else self._options.top
        boundary = Boundary(top, problem.restart)
        weigher = DistributionSolver(
            problem.model.chain, problem.shape, self._options, boundary, self._progress
        )
        weighing = weigher.weigh(level, DistributionMethod(), chain, solver)
        before = int(chain.sizes(chain.first, source).sum()) - size
        entry = weighing.weights.distribution(slice(before, before + size))
        level = None if level == chain.last else level
        return self._visited(entry), level, error + weighing.error

    def _visited(self, entry: Floats) -> Floats:
        if not entry.any():
            raise InputError(
                f"level {self._source} has stationary probability 0, so its phases have no "
                "distribution",
                remedy="Start from a level that the chain returns to, or that has a single state.",
            )
        return entry

    @cached_property
    def _repeating(self) -> GeometricTailSolver | None:
        problem, options = self._problem, self._options
        if options.level is not None or problem.stability.fault:
            return None
        beyond = repeating_part(self._model)
        part = beyond and GeometricTailSolver(
            self._model, beyond, problem.shape, problem.stability, options
        )
        return part if part and part.is_cheaper() else None

    def _descend_exactly(self, entry: Floats) -> Expectations | None:
        """Through a level-independent tail, if the passage leads down and there is one."""
        part, source, target = self._repeating, self._source, self._target
        if part is None or target > source or part.level - target > _STEPWISE * part.width:
            return None
        tail = part.tail(max(part.end(target), target + part.width), positive=True)
        between = partial(passage_moments, self._model.bare, tail, source, target, entry)
        with np.errstate(all="ignore"):
            mean = float(between(1, 1.0)[0])
            if not mean < 1e295:
                raise self._never()
            self._unit = 1.0 if 1e-3 < mean < 1e3 else mean
            values = between(self._count, self._unit)
        values *= np.cumprod(np.arange(1.0, self._count + 1))
        self._method, self._noise = "geometric", 2.3e-16 * tail.spread
        return Expectations(tail.level, values, 0.0, 0.0, 0.0, True, self._noise)

    def _descend(self, entry: Floats) -> tuple[Expectations, Floats]:
        """Raises the top of the window until the moments settle. Gives their truncation errors."""
        problem, chain, options = self._problem, self._model.bare, self._options
        problem.stability.require_stable()
        low, given = self._target + 1, options.level and chain.clip(options.level)
        base = max(self._source, problem.stability.floor)
        answers: list[Expectations] = []
        chosen, height = None, 8
        while True:
            top = chain.clip(base + height)
            if given is not None and chosen is None and (top >= given or self._settled(answers, 1)):
                top = given
            unit, answer = self._unit, self._solve(low, top, entry)
            if self._unit != unit:
                answers, chosen = [], chosen and self._rescaled(chosen, unit)
            answers = [a for a in answers[-2:] if a.level < top] + [answer]
            errors = self._errors(answers)
            chosen = answers[-1] if top == given else chosen
            height = 2 * max(height, top - base) if top != given or top >= base else height
            if given is not None and chosen is None:
                continue
            cheap = chosen is not None or self._settled(answers, 1)
            patience = math.inf if options.max_level and not cheap else CHEAP if cheap else HOPEFUL
            blocked = problem.solver(chain, CUT).obstacle(chain.clip(base + height), patience)
            if blocked or top == chain.last or self._settled(answers, self._count):
                final = chosen or answers[-1]
                return final, errors + np.abs(final.values - answers[-1].values)

    def _rescaled(self, answer: Expectations, unit: float) -> Expectations:
        """From an earlier unit of time to the present one."""
        factors = (unit / self._unit) ** np.arange(1.0, self._count + 1)
        return replace(answer, values=answer.values * factors)

    def _errors(self, answers: list[Expectations]) -> Floats:
        last = answers[-1]
        if last.sealed:
            return np.zeros(self._count)
        noise = last.values * (1e-14 + 10 * self._noise)
        return truncation_errors(answers, self._target, noise)

    def _settled(self, answers: list[Expectations], orders: int) -> bool:
        allowed = self._options.tol / 10 * answers[-1].values if answers else np.zeros(0)
        return bool(answers) and bool((self._errors(answers) <= allowed)[:orders].all())

    def _solve(self, low: int, high: int, entry: Floats) -> Expectations:
        """The moments for the window of these levels, in the present unit of time."""
        downward = self._target < self._source
        window = Window(self._model.bare, low, high, downward and self._problem.stability.valley)
        start = window.offsets[self._source - low]
        window.entry[start : start + len(entry)] = entry
        shape, exits = CostModel(window), window.exit_rates()
        moments, lost = [1.0], 0.0
        for order in range(1, self._count + 1):
            self._progress(f"moment {order}, levels {low:,} to {high:,}")
            weigher = DistributionSolver(window, shape, self._options, CUT, self._progress)
            try:
                weighing = weigher.weigh(high, DistributionMethod())
            except NotUniqueError:
                raise self._never() from None
            window.entry = weighing.weights.distribution()
            down, up = (exits @ window.entry).tolist()
            rate = down + up * (not (downward and self._problem.stability.valley))
            if not rate > 1e-295:
                raise self._never()
            if order == 1 and not 1e-3 < rate * self._unit < 1e3:
                self._unit = 1 / rate
            lost = up / rate if order == 1 else lost
            moments.append(order * moments[-1] / (rate * self._unit))
            self._method, self._noise = weighing.recipe.method, weighing.error
        sealed = not downward or not exits[1].any() or (lost < 1e-295 and not self._noise)
        return Expectations(high, np.array(moments[1:]), lost, lost, 0.0, sealed, self._noise)

    def _never(self) -> NotConvergedError:
        return NotConvergedError(
            f"the mean time to level {self._target} is infinite, or above 1e295",
            remedy="Check that the chain can get there from every state that it can reach.",
        )

    def _moments(self, values: Floats, errors: Floats, noise: Floats) -> Moments:
        table = np.array([values, errors, noise])
        if self._model.spec.discrete:
            # These are the moments of T (T + 1) ... (T + k - 1), for the number of steps T.
            change = np.zeros((self._count, self._count))
            change[0, 0] = 1
            for k in range(1, self._count):
                change[k] = (
                    np.roll(change[k - 1], 1)
                    - np.arange(1, self._count + 1) * change[k - 1] / self._unit
                )
            weights = [change, np.abs(change), np.abs(change)]
            table = np.array(
                [
                    [w[k, : k + 1] @ row[: k + 1] for k in range(self._count)]
                    for w, row in zip(weights, table, strict=True)
                ]
            )
        scaled = derive_moments(
            0.0, [Estimate(*map(float, column)) for column in table.T], self._options.order
        )

        def real(estimate: Estimate, power: int) -> Estimate:
            with np.errstate(over="ignore", invalid="ignore"):
                factor = np.float64(self._unit) ** power
                return Estimate(
                    *(
                        float(part * factor)
                        for part in (estimate.value, estimate.error, estimate.noise)
                    )
                )

        return replace(
            scaled,
            raw=[real(e, k) for k, e in enumerate(scaled.raw, 1)],
            cumulants=[real(e, k) for k, e in enumerate(scaled.cumulants, 1)],
            mean=real(scaled.mean, 1),
            variance=real(scaled.variance, 2),
        )
