"""The moments of the time until a chain leaves a window of its levels.

Let the chain start afresh, in the distribution y(k - 1), each time that it arrives. Its stationary
distribution is then y(k), and if it arrives at the rate r(k), E[T^k] = k E[T^(k-1)] / r(k). The
sweeps give each r(k) with a small relative error, however rare an arrival is.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Chain, Floats
from ldqbd_cli.errors import NotConvergedError, NotUniqueError
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.distribution_solver import weigh
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.interface import CUT, Expectations
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import empty_update
from ldqbd_cli.solvers.levelwise.underflow import whole_chain, worthwhile
from ldqbd_cli.solvers.levelwise.window import Window
from ldqbd_cli.truncation.problem import StationaryProblem

_LONGEST = 1e295
"""A mean time whose reciprocal, the rate of arriving, floating point still holds in full."""


class Times(NamedTuple):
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


@dataclass
class WindowTimes:
    """The first ``count`` moments of the passage from ``source`` to ``target``, in any window."""

    problem: StationaryProblem
    source: int
    target: int
    count: int

    def solve(self, chain: Chain, entry: Floats, low: int, high: int) -> Times:
        """The moments of the time in the window of these levels."""
        problem, downward = self.problem, self.target < self.source
        reflect = downward and problem.stability.valley
        window = Window(chain, low, high, reflect, leaks_up=downward)
        start = window.offsets[self.source - low]
        window.entry[start : start + len(entry)] = entry
        first = window.entry
        if problem.model.initial:
            window.confine()
        costs, exits, flows, blurred = CostModel(window), window.exit_rates(), [], 0.0
        for order in range(1, self.count + 1):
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
            flows.append((rate, (up if downward else down) / rate))
        (rate, lost), noise = flows[0], found.weights.error
        unit = self.unit(1 / rate)
        with np.errstate(over="ignore"):
            moments = np.cumprod([k / (rate * unit) for k, (rate, _) in enumerate(flows, 1)])
        sealed = not exits[int(downward)].any()
        answer = Expectations(high, moments, lost, lost, 0.0, sealed, noise)
        return Times(answer, unit, found.solver.name, noise + blurred)

    def _extended(self, window: Window, high: int, entry: Floats, exits: Floats) -> Times | None:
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
        moments = whole.time_moments(entry, self.count)
        unit = self.unit(float(moments.doubles()[0]))
        mantissa, power = math.frexp(unit)
        orders = np.arange(1, self.count + 1)
        values = moments._replace(power=moments.power - power * orders).doubles() / mantissa**orders
        lost_at = exits[int(self.target < self.source)]
        lost = float(whole.earned(lost_at).times(entry).sum().doubles())
        sealed = not lost_at.any()
        return Times(Expectations(high, values, lost, lost, 0.0, sealed), unit, MCF.name, 0.0)

    def unit(self, mean: float) -> float:
        """The unit of time for a mean. It is 1 where no moment up to the 20th can overflow."""
        if not mean < _LONGEST:
            raise self._never()
        return 1.0 if 1e-3 < mean < 1e3 else mean

    def _never(self) -> NotConvergedError:
        return NotConvergedError(
            f"the mean time to level {self.target} is infinite, or above 1e295",
            remedy="Check that the chain can get there from every state that it can reach.",
        )
