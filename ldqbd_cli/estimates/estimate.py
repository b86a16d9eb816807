"""A computed number with its error."""

import math
from dataclasses import dataclass

from ldqbd_cli.expr.intervals import Interval, interval


@dataclass(frozen=True)
class Estimate:
    """A computed number, with its distance from the truth and the part of that which is noise."""

    value: float
    """NaN if there is none."""
    error: float
    """The estimated distance from the value of the whole chain."""
    noise: float
    """The part of ``error`` that a higher truncation level would not remove."""

    @property
    def defined(self) -> bool:
        """Whether it has a finite value."""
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
        """The error over the magnitude: 0 for a zero, and infinite where there is no value."""
        if self.zero:
            return 0.0
        return self.error / abs(self.value) if self.defined and self.value else math.inf

    def range(self, total: bool) -> Interval:
        """The values within the ``total`` error, or else within the noise."""
        radius = self.error if total else self.noise
        return interval(self.value - radius, self.value + radius)


def finite(value: float) -> float | None:
    """A number as strict JSON can hold it: None in place of an infinity or NaN."""
    return float(value) if math.isfinite(value) else None


UNDEFINED = Estimate(math.nan, math.inf, math.inf)
UNSETTLED = Estimate(math.nan, math.inf, 0.0)
UNDERFLOWED = Estimate(math.nan, math.inf, math.inf)
"""A measure that underflow leaves unknown. It is told from UNDEFINED by identity."""
