"""The errors of a marginal's probabilities, and the quantiles that they leave possible."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Flags, Floats, Ints
from ldqbd_cli.estimates.marginals import Marginal, grouped

_TIE = 1e-9
"""A sum that meets a share within this relative distance, and within its error, is a tie."""


class Quantile(NamedTuple):
    """The least and the greatest value that a quantile may have."""

    low: float
    high: float | None
    """None if it may lie beyond the listed values."""

    @property
    def value(self) -> float | None:
        """The quantile, or None if the errors leave it open."""
        return self.low if self.low == self.high else None


@dataclass(frozen=True)
class Errors:
    """How far sums of the probabilities of a marginal may be from the truth."""

    relative: float
    """Of any sum."""
    absolute: float = 0.0
    """Of any sum, in addition."""
    each: Floats | None = None
    """What each value adds, if that is known."""
    unlisted: float = 0.0
    """What the values that are not listed add."""

    def of(self, total: float, values: slice | Ints, rest: bool = False) -> float:
        """The error of the ``total`` of some values and, if ``rest``, of all unlisted ones."""
        own = 0.0 if self.each is None else float(self.each[values].sum())
        return self.relative * total + self.absolute + own + self.unlisted * rest

    def against(self, own: Marginal, better: Marginal, slack: float) -> "Errors":
        """The errors by a ``better`` marginal, whose sums are right to within ``slack``.

        They are twice the differences, for safety.
        """
        listed, differences = differences_of(own, better)
        unlisted = 2 * float(differences[~listed].sum())
        return replace(self, absolute=slack, each=2 * differences[listed], unlisted=unlisted)


def differences_of(one: Marginal, other: Marginal) -> tuple[Flags, Floats]:
    """For the values of either marginal: whether the first has it, and how far they differ."""
    values = np.hstack([one.values, other.values])
    _, signed = grouped(values, np.append(one.probabilities, -other.probabilities))
    _, counts = grouped(values, (np.arange(values.shape[1]) < one.values.shape[1]) * 1.0)
    return counts > 0, np.abs(signed)


def quantile(marginal: Marginal, errors: Errors, share: float) -> Quantile:
    """The least value that is not exceeded with at least the probability ``share``.

    It sums from the nearer end, so that a share such as 1e-15 or 1 - 1e-15 keeps its digits.
    """
    p = marginal.probabilities
    each = np.zeros(len(p)) if errors.each is None else errors.each
    if share <= 0.5:
        sums, goal, spread = np.cumsum(p), share, np.cumsum(each)
        excess = sums - goal
    else:
        sums, goal = marginal.tail, float(1 - Decimal(repr(share)))
        spread = np.append(np.cumsum(each[:0:-1])[::-1], 0) + errors.unlisted
        excess = goal - sums
    spread += errors.absolute + errors.relative * (sums + goal)
    possible = excess >= -spread
    certain = (excess > spread) | (possible & (spread <= _TIE * goal))
    at = [int(flags.argmax()) if flags.any() else len(p) - 1 for flags in (possible, certain)]
    low, high = marginal.coordinates[0].shown(marginal.values[0, at])
    assert not isinstance(low, str)
    assert not isinstance(high, str)
    return Quantile(low, high if certain.any() else None)
