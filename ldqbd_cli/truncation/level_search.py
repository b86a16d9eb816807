"""Climbs through truncation levels until the answer has settled."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.errors import LevelError
from ldqbd_cli.estimates.quantities import HEIGHT, Columns, Quantities
from ldqbd_cli.planning.cost_model import Plan
from ldqbd_cli.planning.truncated_solver import Engine
from ldqbd_cli.solvers.interface import Truncated
from ldqbd_cli.stability.assessment import Outlook
from ldqbd_cli.truncation.extrapolate import truncation_errors

# Budgets in seconds for one level. They apply to the cost model's estimate, never to a clock, so
# the same input always ends at the same level.
TRIFLE = 0.02
CHEAP = 0.5
HOPEFUL = 10.0
"""While no convergence is in sight."""
PATIENT = 200.0


@dataclass(frozen=True)
class Rung:
    """The answer at one level, with each column's two kinds of error."""

    answer: Truncated
    plan: Plan
    truncation: Floats
    noise: Floats
    read: Callable[[], Quantities]

    @staticmethod
    def of(
        columns: Columns,
        answer: Truncated,
        plan: Plan,
        truncation: Floats,
        withheld: Flags | bool = False,
    ) -> "Rung":
        noise, values = columns.noise(answer), np.where(withheld, np.nan, answer.values)
        return Rung(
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


class Ladder:
    """From the level ``horizon`` on, no expression switches."""

    def __init__(
        self, columns: Columns, engine: Engine, tol: float, outlook: Outlook, horizon: int
    ) -> None:
        self._columns, self.engine, self._tol = columns, engine, tol
        self._first, self._floor, self._horizon = columns.first, outlook.floor, horizon
        self._outlook = outlook
        self.rungs: list[Rung] = []
        """The last three."""
        self.obstacle = ""
        """The limit that held the climb back, if one did."""
        self.fault: LevelError | None = None
        """What is wrong with the spec above the levels that were solved."""

    def visit(self, level: int, sure: bool) -> Rung:
        answer, plan = self.engine.at(level, sure)
        if level == self._columns.last:
            answer = replace(answer, sealed=True)
        lower = [rung for rung in self.rungs if rung.level < level]
        noise = self._columns.noise(answer)
        # A rough iterate's error may not pass for noise, or it would hide a real change.
        jitter = noise + (np.minimum(lower[-1].noise, 10 * noise) if lower else 0)
        answers = [*(rung.answer for rung in lower), answer]
        truncation = truncation_errors(answers, self._first, jitter)
        if answer.sealed:
            # A flow that underflows may still carry a reward that is about to overflow.
            peak = np.abs(self._columns.slab(level, level).rewards).max(1, initial=0)
            truncation[(peak < 1e200) | (level == self._columns.last)] = 0
        doubtful = self._outlook.verdict == "unknown" and np.isinf(truncation[HEIGHT])
        if level < self._floor or doubtful:
            truncation[:] = np.inf
        elif level < self._horizon and not answer.sealed:
            truncation[answer.values == 0] = np.inf  # it may be switched on further up
        self.rungs = [*lower[-2:], Rung.of(self._columns, answer, plan, truncation)]
        return self.rungs[-1]

    def accept(self, rung: Rung) -> Rung:
        """Takes an answer for the whole chain that was found another way."""
        self.rungs, self._floor = [rung], self._first
        return rung

    def climb(self, seconds: float, rough: bool = False) -> Rung:
        """Goes up until the answer has settled, or if ``rough`` begun to, or a limit is reached."""
        if not self.rungs:
            self._attempt(self._lowest())
        checked = None
        while True:
            if rough and self.rungs[-1].settling:
                return self.rungs[-1]
            if (level := self._next(seconds)) is not None:
                self._attempt(level)
                continue
            rung = self.rungs[-1]
            if self.fault and not self.done():
                raise self.fault
            if rung.plan.route != "sparse" or rung.level == checked:
                return rung
            checked = self.visit(rung.level, sure=True).level

    def _lowest(self) -> int:
        """The first level to visit. Those far below the chain's extent would tell nothing."""
        first, extent = self._first, self._outlook.extent
        height = 1 << max(((extent or first) - first) * 2 // 3, 1).bit_length() - 1
        while height > 4:
            level = first + 4 * height
            if level == self._columns.clip(level) and self._affordable(level, TRIFLE):
                return first + height
            height //= 4
        return self._within(first, first + 4, CHEAP) or first

    def _attempt(self, level: int) -> None:
        """Visits a level, or else the highest one below a fault in the spec."""
        while not self.rungs or level > self.rungs[-1].level:
            try:
                self.visit(level, sure=False)
            except LevelError as error:
                self.fault, level = error, min(level, error.level) - 1
                if level < self._first:
                    raise

    def _excess(self, strict: bool, rung: int = -1) -> float:
        """The largest error that more levels would reduce, as a multiple of the tolerance."""
        if np.isinf(self.rungs[rung].truncation).all():
            return math.inf
        quantities = self.rungs[rung].quantities
        estimates = [*quantities.essential().values(), *(quantities.further() if strict else ())]
        return max((e.relative_error for e in estimates if not e.final), default=0.0) / self._tol

    def done(self) -> bool:
        if not self.rungs or self.rungs[-1].level < self._floor or self._excess(strict=False) > 1:
            return False
        rung = self.rungs[-1]
        # Rules that change further up are worth a look, if that is cheap.
        unseen = rung.level < self._horizon and self._affordable(self._horizon, CHEAP)
        return rung.answer.sealed or (len(self.rungs) > 2 and not unseen)

    def diverging(self) -> Flags | bool:
        """The columns that keep growing with the cut-off, although it is high enough to tell."""
        if len(self.rungs) < 3 or self.rungs[-1].level < self._first + 32:
            return False
        before, rung = self.rungs[-2:]
        values, light = rung.answer.values, self._outlook.light
        high = rung.truncation[HEIGHT] <= (1e-6 if light else 1e-2) * values[HEIGHT]
        growing = np.abs(values) > 1.001 * np.abs(before.answer.values)
        telling = high or not (light or rung.settling)
        return np.asarray(
            np.isinf(rung.truncation) & growing & (before.answer.values != 0) & telling
        )

    def forecast(self, strict: bool = False) -> float:
        """The level at which the tolerance should be met, or infinity if there is no telling."""
        excess = self._excess(strict)
        if excess <= 1 or len(self.rungs) < 3:
            return self.rungs[-1].level if excess <= 1 else math.inf
        before, rung = self.rungs[-2:]
        if not (math.isfinite(excess) and 0 < rung.answer.outflow < before.answer.outflow):
            return math.inf
        if self._outlook.verdict == "stable" and not self._outlook.light:  # a heavy tail
            heights = (rung.level + 1 - self._first) / (before.level + 1 - self._first)
            power = math.log(max(self._excess(strict, -2) / excess, 1.001)) / math.log(heights)
            return self._first + (rung.level - self._first) * math.exp(
                min(math.log(2 * excess) / power, 99)
            )
        decay = math.log(before.answer.outflow / rung.answer.outflow) / (rung.level - before.level)
        return rung.level + math.log(3 * excess) / (0.85 * decay)

    def _next(self, seconds: float) -> int | None:
        here, first = self.rungs[-1].level, self._first
        if self.fault or here == self._columns.last:
            return None
        least = here + max((here - first) // 8, 2 * self.engine.shape.rise)
        double = max(2 * here - first, least)
        done = self.done()
        wanted, more = self.forecast(), self.forecast(strict=True)
        hopeless = not self._outlook.light and here >= 2 * self._floor - first
        if math.isfinite(wanted) and not done:
            hopeless = not self._affordable(
                self._columns.clip(
                    math.ceil(
                        min(wanted, 4 * double if self._outlook.verdict == "unknown" else 1e11)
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
        answer = self.rungs[-1].answer
        if self._excess(strict=True) <= 1:
            seconds = 0 if answer.sealed or answer.values.all() else 5 * TRIFLE
        return level if self._affordable(level, min(seconds, CHEAP)) else None

    def _within(self, here: int, level: int, seconds: float) -> int | None:
        """The highest level up to ``level`` that the limits allow, if it is worth the step."""
        level, most = self._columns.clip(level), self.engine.max_level
        while level > here:
            if not (obstacle := self.engine.obstacle(level, seconds)):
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
        return not self.engine.obstacle(level, seconds)
