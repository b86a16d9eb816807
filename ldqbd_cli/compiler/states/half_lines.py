"""The directions in which the range of a variable runs, from the value where the level is least."""

import math
from typing import NamedTuple

from ldqbd_cli.expr.intervals import Interval, interval

FAR = 2.0**48
"""Stands for infinity as the value of a variable."""
ENDLESS = FAR / 1024
"""A range that reaches it is unbounded. The margin allows for limits such as n / 2 at FAR."""


class HalfLine(NamedTuple):
    """The values ``start`` + ``sign`` * d, for the distances d from 0 to ``length``."""

    start: int
    sign: int
    length: float

    @property
    def endless(self) -> bool:
        """Whether it has no end."""
        return self.length >= ENDLESS / 2

    @property
    def ends(self) -> Interval:
        """Its least and its greatest value."""
        return interval(*sorted((float(self.start), self.start + self.sign * self.length)))

    def at(self, distance: int) -> int:
        """The value at a distance from the start."""
        return self.start + self.sign * distance

    def distance(self, value: int) -> int:
        """How far a value is from the start. It is negative on the other side of that."""
        return self.sign * (value - self.start)


def is_signed(ends: Interval) -> bool:
    """Whether a range has no lowest value."""
    return bool(ends.low <= -ENDLESS)


def is_unbounded(ends: Interval) -> bool:
    """Whether a range lacks a lowest or a highest value."""
    return is_signed(ends) or bool(ends.high >= ENDLESS)


def half_lines(ends: Interval) -> list[HalfLine]:
    """A range from its lowest value on, or if it has none, from the value nearest to 0 outward."""
    low, high = float(ends.low), float(ends.high)
    if not is_signed(ends):
        return [HalfLine(int(low), 1, high - low)]
    start = int(min(high, 0))
    return [HalfLine(start, -1, start - low), *[HalfLine(0, 1, high)] * (high > 0)]


def unlimited(ends: Interval) -> Interval:
    """The range with true infinities in place of the ends that stand for them."""
    low, high = ends
    return interval(low if low > -ENDLESS else -math.inf, high if high < ENDLESS else math.inf)


def outward(ends: Interval) -> list[HalfLine]:
    """The half-lines of a range that have no end."""
    return [line for line in half_lines(ends) if line.endless]
