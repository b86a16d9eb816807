"""The step rules for level cuts. Heights count from the chain's first level."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ldqbd_cli.chain import Chain
from ldqbd_cli.errors import LevelError
from ldqbd_cli.planning.options import Budget
from ldqbd_cli.truncation.level_search import LevelSearch, TruncatedEstimate
from ldqbd_cli.truncation.search import Step

_LEAST_GROWTH = 8
"""A step adds at least the height over this. Closer answers are too alike to extrapolate."""
_OVERSHOOT = 1.25
"""The factor on a height that is accepted to spare a further solve."""
_DOUBT = 4
"""Where stability is unknown, a forecast counts only up to this many times the doubled level."""
_GLIMPSE = 0.14
"""The share of its budget for a lazy search without a forecast. It allows a small iteration."""
_STILL_ZERO = 5 * Budget.NEGLIGIBLE
"""The budget for one more look at a value that is exactly 0, in case it only lacks levels."""


def doubled(chain: Chain, base: int, level: int, seconds: float) -> list[Step[int]]:
    """Twice the height of ``level`` above ``base`` if that is cheap, or else half as much again.

    The caller stops at the last level, where no error is left.
    """
    steps = ((2 * level - base, min(seconds, Budget.CHEAP)), (level + (level - base) // 2, seconds))
    return [Step(chain.clip(top), budget) for top, budget in steps]


@dataclass
class Forecasting:
    """The rule that heads for the level at which the extrapolated error meets the tolerance.

    It doubles the height while that costs nothing or there is no forecast. If ``rough``, it is
    content once the mean level converges.
    """

    search: LevelSearch
    seconds: float
    rough: bool = False
    lazy: bool = False
    """Whether it gives up as soon as the forecast is beyond the budget, or dear to get."""
    _checked: int | None = None

    def run(self) -> TruncatedEstimate:
        """The last answer of the search. A fault in the spec counts if the answer rests on it."""
        return self.search.run(self, passing=(LevelError,))[-1]

    def __call__(self, answers: Sequence[TruncatedEstimate]) -> Iterator[Step[int]]:
        search, last = self.search, answers[-1] if answers else None
        if search.failed and (fault := search.fault):
            below = min(search.failed[0], fault.level) - 1
            if below >= (last.level + 1 if last else search.chain.first):
                yield Step(below)
            if not (last and ((self.rough and last.settling) or search.done())):
                raise fault
        if last is None:
            yield from self._start()
        elif not (self.rough and last.settling):
            if not search.fault and last.level != search.chain.last:
                yield from self._onward(last)
            useful = not self.lazy or search.done()
            if useful and last.plan.solver.iterative and last.level != self._checked:
                self._checked = last.level
                yield Step(last.level, sure=True)

    def _start(self) -> Iterator[Step[int]]:
        """A power of 2 within two thirds of the chain's extent, from which two doublings are free.

        Levels far below the extent would tell nothing.
        """
        chain, extent = self.search.chain, self.search.stability.extent
        height = 1 << max(((extent or chain.first) - chain.first) * 2 // 3, 1).bit_length() - 1
        while height > 4:
            third = chain.first + 4 * height
            if third == chain.clip(third) and not self.search.limits(third, Budget.NEGLIGIBLE):
                yield Step(chain.first + height)
            height //= 4
        yield from self._up_to(chain.first, chain.first + 4, Budget.CHEAP)
        yield Step(chain.first)

    def _onward(self, last: TruncatedEstimate) -> Iterator[Step[int]]:
        search, here, first = self.search, last.level, self.search.chain.first
        least = here + max((here - first) // _LEAST_GROWTH, 2 * search.solver.costs.rise)
        double, done = max(2 * here - first, least), search.done()
        wanted, further = search.forecast(), search.forecast(further=True)
        seconds = self._budget(here, math.inf if done else wanted, double)
        if self.lazy and not done and wanted < math.inf:
            if search.limits(search.chain.clip(math.ceil(min(wanted, 1e9))), self.seconds):
                return
        elif self.lazy:
            seconds = min(seconds, _GLIMPSE * self.seconds)
        if done or further - first <= _OVERSHOOT * (wanted - first):
            wanted = further
        if not here < wanted < math.inf or not search.limits(double, Budget.NEGLIGIBLE):
            wanted = double
        while wanted > double + (_OVERSHOOT - 1) * (here - first):
            wanted = (first + wanted) / 2  # so that the last step is long and its forerunner cheap
        level = search.chain.clip(max(math.ceil(wanted), least))
        if not done:
            yield from self._up_to(here, level, seconds)
            return
        # Rates and higher moments get further levels while that is cheap.
        if last.error(further=True) <= search.solver.options.tol:
            seconds = 0 if last.answer.sealed or last.answer.values.all() else _STILL_ZERO
        if not search.limits(level, min(seconds, Budget.CHEAP)):
            yield Step(level)

    def _budget(self, here: int, wanted: float, double: int) -> float:
        """Less where the search looks hopeless: the forecast would take ten times the budget, or
        there is none although the tail is not light and its last rise lies far below."""
        chain, stability = self.search.chain, self.search.stability
        hopeless = not stability.light and here >= 2 * stability.floor - chain.first
        if math.isfinite(wanted):
            wanted = min(wanted, _DOUBT * double if stability.verdict == "unknown" else 1e11)
            hopeless = bool(self.search.limits(chain.clip(math.ceil(wanted)), 10 * self.seconds))
        return (
            min(self.seconds, Budget.DOUBTFUL)
            if hopeless and self.seconds < math.inf
            else self.seconds
        )

    def _up_to(self, here: int, level: int, seconds: float) -> Iterator[Step[int]]:
        """``level``, then --max-level or half the step, while that adds half the height."""
        chain, most = self.search.chain, self.search.solver.options.max_level
        level = chain.clip(level)
        while level > here:
            yield Step(level, seconds)
            if most is not None and level > most:
                level = most
            elif level - here > (here - chain.first) // 2:
                level = (here + level) // 2
            else:
                break
