"""Climbs through truncation levels until the answer has settled."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.errors import LevelError
from ldqbd_cli.estimates.quantities import HEIGHT, MomentChain, Quantities
from ldqbd_cli.planning.cost_model import Plan
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.interface import Expectations
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.truncation.extrapolate import truncation_errors

# Budgets in seconds for one level. They apply to the cost model's estimate, never to a clock, so
# the same input always ends at the same level.
TRIFLE = 0.02
CHEAP = 0.5
HOPEFUL = 10.0
"""While no convergence is in sight."""
PATIENT = 200.0


@dataclass(frozen=True)
class TruncatedEstimate:
    """The answer at one level, with each column's two kinds of error."""

    answer: Expectations
    plan: Plan
    truncation: Floats
    noise: Floats
    read: Callable[[], Quantities]

    @staticmethod
    def of(
        columns: MomentChain,
        answer: Expectations,
        plan: Plan,
        truncation: Floats,
        withheld: Flags | bool = False,
    ) -> "TruncatedEstimate":
        noise, values = columns.noise(answer), np.where(withheld, np.nan, answer.values)
        return TruncatedEstimate(
            answer, plan, truncation, noise, partial(columns.read, values, truncation, noise)
        )

    @cached_property
    def quantities(self) -> Quantities:
        return self.read()

    @property
    def settling(self) -> bool:
        """Whether the mean level converges, which it cannot if the chain is unstable."""
        return bool(np.isfinite(self.truncation[HEIGHT]))

    @property
    def level(self) -> int:
        return self.answer.level


class LevelSearch:
    """From the level ``last_breakpoint`` on, no expression breakpoints."""

    def __init__(
        self,
        columns: MomentChain,
        solver: TruncatedSolver,
        tol: float,
        stability: Stability,
        last_breakpoint: int,
    ) -> None:
        self._columns, self.solver, self._tol = columns, solver, tol
        self._first, self._floor, self._last_breakpoint = (
            columns.first,
            stability.floor,
            last_breakpoint,
        )
        self._stability = stability
        self.estimates: list[TruncatedEstimate] = []
        """The last three."""
        self.obstacle = ""
        """The limit that held the climb back, if one did."""
        self.fault: LevelError | None = None
        """What is wrong with the spec above the levels that were solved."""

    def visit(self, level: int, sure: bool) -> TruncatedEstimate:
        answer, plan = self.solver.at(level, sure)
        if level == self._columns.last:
            answer = replace(answer, sealed=True)
        lower = [estimate for estimate in self.estimates if estimate.level < level]
        noise = self._columns.noise(answer)
        # A rough iterate's error may not pass for noise, or it would hide a real change.
        jitter = noise + (np.minimum(lower[-1].noise, 10 * noise) if lower else 0)
        answers = [*(estimate.answer for estimate in lower), answer]
        truncation = truncation_errors(answers, self._first, jitter)
        if answer.sealed:
            # A flow that underflows may still carry a reward that is about to overflow.
            peak = np.abs(self._columns.rows(level, level).rewards).max(1, initial=0)
            truncation[(peak < 1e200) | (level == self._columns.last)] = 0
        doubtful = self._stability.verdict == "unknown" and np.isinf(truncation[HEIGHT])
        if level < self._floor or doubtful:
            truncation[:] = np.inf
        elif level < self._last_breakpoint and not answer.sealed:
            truncation[answer.values == 0] = np.inf  # it may be switched on further up
        self.estimates = [
            *lower[-2:],
            TruncatedEstimate.of(self._columns, answer, plan, truncation),
        ]
        return self.estimates[-1]

    def accept(self, estimate: TruncatedEstimate) -> TruncatedEstimate:
        """Takes an answer for the whole chain that was found another way."""
        self.estimates, self._floor = [estimate], self._first
        return estimate

    def climb(self, seconds: float, rough: bool = False) -> TruncatedEstimate:
        """Goes up until the answer has settled, or if ``rough`` begun to, or a limit is reached."""
        if not self.estimates:
            self._attempt(self._lowest())
        checked = None
        while True:
            if rough and self.estimates[-1].settling:
                return self.estimates[-1]
            if (level := self._next(seconds)) is not None:
                self._attempt(level)
                continue
            estimate = self.estimates[-1]
            if self.fault and not self.done():
                raise self.fault
            if estimate.plan.route != "sparse" or estimate.level == checked:
                return estimate
            checked = self.visit(estimate.level, sure=True).level

    def _lowest(self) -> int:
        """The first level to visit. Those far below the chain's extent would tell nothing."""
        first, extent = self._first, self._stability.extent
        height = 1 << max(((extent or first) - first) * 2 // 3, 1).bit_length() - 1
        while height > 4:
            level = first + 4 * height
            if level == self._columns.clip(level) and self._affordable(level, TRIFLE):
                return first + height
            height //= 4
        return self._within(first, first + 4, CHEAP) or first

    def _attempt(self, level: int) -> None:
        """Visits a level, or else the highest one below a fault in the spec."""
        while not self.estimates or level > self.estimates[-1].level:
            try:
                self.visit(level, sure=False)
            except LevelError as error:
                self.fault, level = error, min(level, error.level) - 1
                if level < self._first:
                    raise

    def _excess(self, strict: bool, estimate: int = -1) -> float:
        """The largest error that more levels would reduce, as a multiple of the tolerance."""
        if np.isinf(self.estimates[estimate].truncation).all():
            return math.inf
        quantities = self.estimates[estimate].quantities
        estimates = [*quantities.essential().values(), *(quantities.further() if strict else ())]
        return max((e.relative_error for e in estimates if not e.final), default=0.0) / self._tol

    def done(self) -> bool:
        if (
            not self.estimates
            or self.estimates[-1].level < self._floor
            or self._excess(strict=False) > 1
        ):
            return False
        estimate = self.estimates[-1]
        # Rules that change further up are worth a look, if that is cheap.
        unseen = estimate.level < self._last_breakpoint and self._affordable(
            self._last_breakpoint, CHEAP
        )
        return estimate.answer.sealed or (len(self.estimates) > 2 and not unseen)

    def diverging(self) -> Flags | bool:
        """The columns that keep growing with the cut-off, although it is high enough to tell."""
        if len(self.estimates) < 3 or self.estimates[-1].level < self._first + 32:
            return False
        before, estimate = self.estimates[-2:]
        values, light = estimate.answer.values, self._stability.light
        high = estimate.truncation[HEIGHT] <= (1e-6 if light else 1e-2) * values[HEIGHT]
        growing = np.abs(values) > 1.001 * np.abs(before.answer.values)
        telling = high or not (light or estimate.settling)
        return np.asarray(
            np.isinf(estimate.truncation) & growing & (before.answer.values != 0) & telling
        )

    def forecast(self, strict: bool = False) -> float:
        """The level at which the tolerance should be met, or infinity if there is no telling."""
        excess = self._excess(strict)
        if excess <= 1 or len(self.estimates) < 3:
            return self.estimates[-1].level if excess <= 1 else math.inf
        before, estimate = self.estimates[-2:]
        if not (math.isfinite(excess) and 0 < estimate.answer.outflow < before.answer.outflow):
            return math.inf
        if self._stability.verdict == "stable" and not self._stability.light:  # a heavy tail
            heights = (estimate.level + 1 - self._first) / (before.level + 1 - self._first)
            power = math.log(max(self._excess(strict, -2) / excess, 1.001)) / math.log(heights)
            return self._first + (estimate.level - self._first) * math.exp(
                min(math.log(2 * excess) / power, 99)
            )
        decay = math.log(before.answer.outflow / estimate.answer.outflow) / (
            estimate.level - before.level
        )
        return estimate.level + math.log(3 * excess) / (0.85 * decay)

    def _next(self, seconds: float) -> int | None:
        here, first = self.estimates[-1].level, self._first
        if self.fault or here == self._columns.last:
            return None
        least = here + max((here - first) // 8, 2 * self.solver.shape.rise)
        double = max(2 * here - first, least)
        done = self.done()
        wanted, more = self.forecast(), self.forecast(strict=True)
        hopeless = not self._stability.light and here >= 2 * self._floor - first
        if math.isfinite(wanted) and not done:
            hopeless = not self._affordable(
                self._columns.clip(
                    math.ceil(
                        min(wanted, 4 * double if self._stability.verdict == "unknown" else 1e11)
                    )
                ),
                10 * seconds,
            )
        if hopeless and math.isfinite(seconds):
            seconds = min(seconds, HOPEFUL)
        if done or more - first <= 1.25 * (wanted - first):
            wanted = more
        if not here < wanted < math.inf or self._affordable(double, TRIFLE):
            wanted = double
        while wanted > double + (here - first) / 4:
            wanted = (first + wanted) / 2  # so that the last step is long and its forerunner cheap
        level = self._columns.clip(max(math.ceil(wanted), least))
        if not done:
            return self._within(here, level, seconds)
        # Rates and higher moments get further levels while that is cheap. So does a value that is
        # still exactly 0, in case that is only for want of levels.
        answer = self.estimates[-1].answer
        if self._excess(strict=True) <= 1:
            seconds = 0 if answer.sealed or answer.values.all() else 5 * TRIFLE
        return level if self._affordable(level, min(seconds, CHEAP)) else None

    def _within(self, here: int, level: int, seconds: float) -> int | None:
        """The highest level up to ``level`` that the limits allow, if it is worth the step."""
        level, most = self._columns.clip(level), self.solver.max_level
        while level > here:
            if not (obstacle := self.solver.obstacle(level, seconds)):
                return level
            self.obstacle = obstacle
            if most is not None and level > most:
                level = most
            elif level - here > (here - self._first) // 2:
                level = (here + level) // 2
            else:
                break
        return None

    def _affordable(self, level: int, seconds: float) -> bool:
        return not self.solver.obstacle(level, seconds)
