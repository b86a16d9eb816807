"""Stationary expectations at rising level cuts, each with its estimated error."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.errors import LevelError
from ldqbd_cli.estimates.moment_chain import HEIGHT, MomentChain
from ldqbd_cli.estimates.quantities import Estimates
from ldqbd_cli.planning.options import Budget
from ldqbd_cli.planning.solvers import Plan
from ldqbd_cli.planning.truncated_solver import SplitByTopError, TruncatedSolver
from ldqbd_cli.solvers.interface import Expectations
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.truncation.extrapolate import truncation_errors
from ldqbd_cli.truncation.search import Step, TruncationSearch

_HUGE = 1e200
"""A reward from which even a flow that underflows may still matter."""
_TELLING = 32
"""Levels below which a growing expectation may only be the start of a settling one."""
_PESSIMISM = 0.85
"""The share of the outflow's decay that errors are taken to have, since rewards grow."""


@dataclass(frozen=True)
class TruncatedEstimate:
    """The answer at one level, with each column's two kinds of error."""

    chain: MomentChain
    answer: Expectations
    plan: Plan
    truncation: Floats
    noise: Floats
    withheld: Flags | bool = False
    """The columns that only follow the cut-off."""

    @cached_property
    def quantities(self) -> Estimates:
        """All that is reported."""
        values = np.where(self.withheld, np.nan, self.answer.values)
        return self.chain.read(self.answer, values, self.truncation, self.noise)

    def distance(self, other: "TruncatedEstimate") -> Floats:
        """How far each column may be from its limit, judging by a better estimate."""
        theirs = replace(other.answer, errors=other.truncation).in_units(self.answer.powers)
        with np.errstate(invalid="ignore"):
            return np.asarray(np.abs(self.answer.values - theirs.values) + theirs.errors)

    @property
    def settling(self) -> bool:
        """Whether the mean level converges, which it cannot if the chain is unstable."""
        return bool(np.isfinite(self.truncation[HEIGHT]))

    @property
    def level(self) -> int:
        """The highest level that was solved for."""
        return self.answer.level

    @property
    def cut(self) -> int | None:
        """That level, or None if nothing was truncated."""
        return None if self.level == self.chain.last or self.plan.solver.needs_tail else self.level

    @property
    def states(self) -> int | None:
        """The states that were solved for, or None if a tail was summed in closed form."""
        return None if self.plan.solver.needs_tail else self.chain.count(self.level)

    def error(self, further: bool = False) -> float:
        """The largest relative error that more levels would reduce, among the quantities that
        must meet the tolerance or, if ``further``, among all."""
        if np.isinf(self.truncation).all():
            return math.inf
        found = self.quantities.every() if further else self.quantities.labelled(True).values()
        return max((e.relative_error for e in found if not e.final), default=0.0)


class LevelSearch(TruncationSearch[int, TruncatedEstimate]):
    """The search over the level cuts of a chain, whose errors come from the last three.

    No cut below ``stability.floor`` is trusted. No expression changes its branch from the level
    ``last_breakpoint`` on.
    """

    def __init__(
        self,
        chain: MomentChain,
        solver: TruncatedSolver,
        stability: Stability,
        last_breakpoint: int,
    ) -> None:
        super().__init__(self._estimate, solver.obstacle)
        self.chain, self.solver, self.stability = chain, solver, stability
        self._last_breakpoint, self._tol = last_breakpoint, solver.options.tol

    def _estimate(self, step: Step[int], lower: list[TruncatedEstimate]) -> TruncatedEstimate:
        level, chain = step.kept, self.chain
        try:
            answer, plan = self.solver.at(level, step.sure)
        except SplitByTopError:
            if level >= self.stability.floor:
                raise
            cutting = replace(self.solver, boundary=replace(self.solver.boundary, top="cut"))
            answer, plan = cutting.at(level, step.sure)  # no answer below the floor counts
        if level == chain.last:
            answer = replace(answer, sealed=True)
        noise = chain.noise(answer := chain.in_units(answer))
        earlier = [e.answer.in_units(answer.powers) for e in lower]
        # A rough iterate's error may not pass for noise, or it would hide a real change.
        jitter = noise + (np.minimum(lower[-1].noise, 10 * noise) if lower else 0)
        truncation = truncation_errors([*earlier, answer], chain.first, jitter)
        if answer.sealed:
            peak = np.abs(chain.rows(level, level).rewards).max(1, initial=0)
            truncation[(peak < _HUGE) | (level == chain.last)] = 0
        doubtful = self.stability.verdict == "unknown" and np.isinf(truncation[HEIGHT])
        if level < self.stability.floor or doubtful or answer.escape > self._tol:
            truncation[:] = np.inf
        elif level < self._last_breakpoint and not answer.sealed:
            truncation[answer.values == 0] = np.inf  # it may be switched on further up
        return TruncatedEstimate(chain, answer, plan, truncation, noise)

    @property
    def fault(self) -> LevelError | None:
        """What is wrong with the spec above the levels that were solved."""
        return self.failed[1] if self.failed and isinstance(self.failed[1], LevelError) else None

    def done(self) -> bool:
        """Whether the tolerance is met, after a look at any breakpoint that is cheap to reach."""
        answers, last = self.answers, self._last_breakpoint
        if (
            not answers
            or answers[-1].level < self.stability.floor
            or answers[-1].error() > self._tol
        ):
            return False
        unseen = answers[-1].level < last and not self.limits(last, Budget.CHEAP)
        return answers[-1].answer.sealed or (len(answers) > 2 and not unseen)

    def diverging(self) -> Flags | bool:
        """The columns that keep growing with the cut-off, although the mean level has settled."""
        if len(self.answers) < 3 or self.answers[-1].level < self.chain.first + _TELLING:
            return False
        last = self.answers[-1]
        before = self.answers[-2].answer.in_units(last.answer.powers).values
        values, light = last.answer.values, self.stability.light
        high = last.truncation[HEIGHT] <= (1e-6 if light else 1e-2) * values[HEIGHT]
        growing = (np.abs(values) > 1.001 * np.abs(before)) & (before != 0)
        return np.asarray(
            np.isinf(last.truncation) & growing & (high or not (light or last.settling))
        )

    def forecast(self, further: bool = False) -> float:
        """The level at which the tolerance should be met, or infinity if there is no telling.

        Errors fall like the outflow, or in a heavy tail like a power of the level. It aims two or
        three times below the tolerance, so that the next step is likely the last.
        """
        *lower, last = self.answers
        first, excess = self.chain.first, last.error(further) / self._tol
        if excess <= 1 or len(lower) < 2:
            return last.level if excess <= 1 else math.inf
        before = lower[-1]
        if not (math.isfinite(excess) and 0 < last.answer.outflow < before.answer.outflow):
            return math.inf
        if self.stability.verdict == "stable" and not self.stability.light:
            gain = math.log(max(before.error(further) / self._tol / excess, 1.001))
            power = gain / math.log((last.level + 1 - first) / (before.level + 1 - first))
            return first + (last.level - first) * math.exp(min(math.log(2 * excess) / power, 99))
        decay = math.log(before.answer.outflow / last.answer.outflow) / (last.level - before.level)
        return last.level + math.log(3 * excess) / (_PESSIMISM * decay)
