"""A computed number with its error."""

import math
from dataclasses import dataclass

from ldqbd_cli.expr.intervals import Interval, interval


@dataclass(frozen=True)
class Estimate:
    value: float
    """NaN if there is none."""
    error: float
    """The estimated distance from the value of the whole chain."""
    noise: float
    """The part of ``error`` that a higher truncation level would not remove."""

    @property
    def defined(self) -> bool:
        return math.isfinite(self.value) and math.isfinite(self.noise)

    @property
    def final(self) -> bool:
        """Whether a higher truncation level would gain nothing."""
        return self.error <= 2 * self.noise

    @property
    def zero(self) -> bool:
        """Whether it is 0, or so close that rounding hides the difference."""
        return self.defined and self.final and abs(self.value) <= self.error

    @property
    def relative_error(self) -> float:
        if self.zero:
            return 0.0
        return self.error / abs(self.value) if self.defined and self.value else math.inf

    def range(self, total: bool) -> Interval:
        """The values within the ``total`` error, or else within the noise."""
        radius = self.error if total else self.noise
        return interval(self.value - radius, self.value + radius)


UNDEFINED = Estimate(math.nan, math.inf, math.inf)
UNSETTLED = Estimate(math.nan, math.inf, 0.0)
