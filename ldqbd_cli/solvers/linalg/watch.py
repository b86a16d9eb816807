"""The cheap test of whether underflow can have spoilt an elimination in doubles.

Underflow changes a rate by less than 1e-300. That is harmless if either of two things holds.

1. No rate or chance was *faint*. Then no product of them has underflowed at all.
2. The chain reaches one state from everywhere within a mean time T that is far below 1e300. A
   change d in the rates then moves the stationary distribution by about d T at most. Adding up the
   mean times until each eliminated state is left for a later one gives such a T.

A chain with two modes and a deep valley between them fails both.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ldqbd_cli.chain import Floats, GeneratorRows
from ldqbd_cli.solvers.linalg import kernels

FAINT = 1e-90
"""A rate or chance below this is faint. Three that are not can be multiplied."""
HARMLESS = 1e-30
"""A change in the probabilities that only rare events can feel."""

_RATE_LOSS = 1e-300
"""The most that underflow takes from a rate, in a chain whose rates are at most 1."""
_REWARD_LOSS = 1e-260
"""The same for a reward, relative to the time in its row, which may be 2^200 times its unit."""


@dataclass
class Watch:
    """What an elimination has seen that bears on underflow."""

    seen: Floats = field(default_factory=lambda: np.array([1.0, 0.0, -1.0]))
    """The record of ``kernels.survey``, and the state that ``kernels.sweep`` adds to it."""
    fastest: float = 1.0
    """The largest rate, but at least 1."""
    states: int = 0
    limits: Floats = field(default_factory=lambda: np.zeros((2, 1)))
    """The least and the greatest value of each reward, or 0 if that lies further out."""
    turn: int | None = None
    """The first level that takes over 2^200 to leave. It lies a little past a mode."""
    last: int = 0
    """The level of the states that were eliminated last."""

    def copy(self) -> "Watch":
        """A watch that goes on independently."""
        return replace(self, seen=self.seen.copy())

    def joined(self, other: "Watch") -> "Watch":
        """The watch of two eliminations of different states of one chain."""
        seen = np.array([min(self.seen[0], other.seen[0]), max(self.seen[1], other.seen[1]), -1])
        both = Watch(
            seen, max(self.fastest, other.fastest), self.states + other.states, self.limits
        )
        both.note_rewards(other.limits.T)
        both.turn = other.turn if self.turn is None else self.turn
        return both

    def note_rates(self, least: float, most: float = 1.0) -> None:
        """Takes note of the extremes of some positive rates or chances."""
        self.seen[0], self.fastest = min(self.seen[0], least), max(self.fastest, most)

    def note_rewards(self, rewards: Floats) -> None:
        """Takes note of some states' rewards, which have one row for each reward."""
        low, high = rewards.min(1, initial=0), rewards.max(1, initial=0)
        self.limits = np.array([np.minimum(self.limits[0], low), np.maximum(self.limits[1], high)])

    def note_rows(self, rows: GeneratorRows) -> None:
        """Takes note of the rates and rewards of some levels that are being eliminated."""
        self.states, self.last = self.states + rows.size, rows.first
        self.note_rates(*rows.extremes())
        self.note_rewards(rows.rewards)
        if rows.leak is not None and rows.inflow is not None:
            self.note_rates(least_positive(rows.leak, rows.inflow), rows.leak.max(initial=1))

    def survey(self, rows: Floats, first: int, rates: int) -> None:
        """Takes note of eliminated rows of a front: their times, and columns from ``first`` on."""
        views: list[Any] = [rows.ravel().data, self.seen.data]
        kernels.survey(views[0], len(rows), first, rates, rows.shape[1], views[1])

    @property
    def faint(self) -> bool:
        """Whether a rate may have underflowed."""
        return bool(self.seen[0] < FAINT * self.fastest)

    @property
    def blur(self) -> float:
        """The most that underflow can have moved the probabilities in all. It may be infinite."""
        smallest, longest = self.seen[:2].tolist()
        by_rates = math.inf if self.faint else _REWARD_LOSS * self.fastest / smallest
        by_time = _REWARD_LOSS + _RATE_LOSS * longest * self.fastest * self.states
        return float(min(by_rates, by_time))

    @property
    def peaks(self) -> Floats:
        """The largest magnitude of each reward."""
        return np.asarray(np.abs(self.limits).max(0))


def least_positive(*arrays: Floats) -> float:
    """The least positive entry of some arrays, or 1 if that is less."""
    return min(float(array.min(initial=1.0, where=array > 0)) for array in arrays)
