"""The interface between models and solvers: a Chain gives the generator's rows by level."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

Progress: TypeAlias = Callable[[str], None]
"""Receives a few words on what a long computation is doing."""

BELOW = -1
"""The target of a transition that ends below the levels of its GeneratorRows."""
ABOVE = -2
"""The target of a transition that ends above the levels of its GeneratorRows."""

SMALLEST = 5e-324
"""The least positive double."""
NORMAL = 2.2250738585072014e-308
"""The least double with all its digits. Of a rate or reward below it, only that is known."""


def silent(_: str) -> None:
    """The Progress that shows nothing."""


@dataclass(frozen=True)
class GeneratorRows:
    """The rows of the generator for a run of levels, with the rewards of their states.

    States are numbered from 0 in level order; level ``first + i`` holds those from
    ``offsets[i]`` up to ``offsets[i + 1]``, and may be empty. Transition ``j`` leads from
    ``source[j]`` to ``target[j]`` (a state, BELOW or ABOVE) at ``rate[j] > 0``. Transitions come in
    any order and a pair of states may occur twice. There are no self-loops and no diagonal: it is
    always minus the sum of a row's rates. A discrete-time chain is given as P - I.
    """

    first: int
    offsets: Ints
    source: Ints
    target: Ints
    rate: Floats
    rewards: Floats
    """One row per reward, one column per state."""
    fall: int
    """The most levels that one of the transitions goes down."""
    rise: int
    """The most levels that one of the transitions goes up."""
    leak: Floats | None = None
    inflow: Floats | None = None
    """A chain may have one more state, outside the levels, that takes no time. These are each
    state's rate of moving to it, and the chance that it leads to each state."""

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.offsets[-1])

    @property
    def last(self) -> int:
        """The highest level."""
        return self.first + len(self.offsets) - 2

    @property
    def reach(self) -> int:
        """The most levels that one of the transitions jumps, either way."""
        return max(self.fall, self.rise)

    @property
    def count(self) -> int:
        """The number of stored transitions."""
        return len(self.rate)

    def extremes(self) -> tuple[float, float]:
        """The least and the greatest rate, or 1 if that lies further out."""
        return float(self.rate.min(initial=1)), float(self.rate.max(initial=1))

    def with_rewards(self, rewards: Floats) -> "GeneratorRows":
        """A copy that shares the transitions and has other rewards."""
        other = copy.copy(self)
        vars(other)["rewards"] = rewards
        return other

    def states(self, first: int, last: int) -> range:
        """The states of the levels ``first`` to ``last``, as far as these rows hold them."""
        ends = (clamp(n - self.first, 0, len(self.offsets) - 1) for n in (first, last + 1))
        return range(*(self.offsets[end] for end in ends))

    def levels(self) -> Ints:
        """The level of each state."""
        return np.arange(self.first, self.last + 1).repeat(self.offsets[1:] - self.offsets[:-1])

    def state(self, level: int, position: int) -> int:
        """The number of the state at a position in a level. It is the inverse of ``locate``."""
        return int(self.offsets[level - self.first]) + position

    def locate(self, state: int) -> tuple[int, int]:
        """A state's level, and its position in that level."""
        index = int(np.searchsorted(self.offsets, state, side="right")) - 1
        return self.first + index, state - int(self.offsets[index])

    def between(self, rows: range, columns: range) -> tuple[Ints, Ints, Floats]:
        """Row, column and rate of the transitions between two runs of states, counted from 0."""
        chosen = (self.source >= rows.start) & (self.source < rows.stop)
        chosen &= (self.target >= columns.start) & (self.target < columns.stop)
        row, column = self.source[chosen] - rows.start, self.target[chosen] - columns.start
        return row, column, self.rate[chosen]

    def dense(self, rows: range, columns: range) -> Floats:
        """The rates between two runs of states as a matrix, with zeros on any diagonal."""
        row, column, rate = self.between(rows, columns)
        flat = total(row * len(columns) + column, rate, len(rows) * len(columns))
        return flat.reshape(len(rows), len(columns))

    @cached_property
    def _by_source(self) -> tuple[Ints, Ints]:
        order = self.source.argsort(kind="stable")
        return order, self.source[order]

    def leaving(self, rows: range) -> "GeneratorRows":
        """Rows that keep the transitions out of some states, and may drop others to save time."""
        order, source = self._by_source
        own = order[slice(*source.searchsorted([rows.start, rows.stop]))]
        return replace(self, source=self.source[own], target=self.target[own], rate=self.rate[own])

    def entered(self, rows: range, columns: range) -> Ints:
        """The indices of the columns of ``dense`` that are not 0."""
        return np.flatnonzero(np.bincount(self.between(rows, columns)[1]))

    def write(
        self,
        out: Floats,
        rows: range,
        columns: range,
        base: Floats | None = None,
        kept: Ints | None = None,
    ) -> None:
        """Fills ``out`` with ``base`` plus ``dense``, or plus its ``entered`` columns ``kept``."""
        row, column, rate = self.between(rows, columns)
        out[:] = 0 if base is None else base
        np.add.at(out, (row, column if kept is None else kept.searchsorted(column)), rate)

    def factor(self, rows: range, columns: range) -> "Floats | csr_array[np.float64]":
        """The matrix of ``dense`` in the form that is quickest to multiply by.

        It is sparse if at most one entry in 30 is used. The caller must not change it.
        """
        from scipy.sparse import csr_array

        row, column, rate = self.between(rows, columns)
        if len(rate) > len(rows) * len(columns) / 30:
            return self.dense(rows, columns)
        return csr_array((rate, (row, column)), shape=(len(rows), len(columns)))

    def outflow(self) -> Floats:
        """Each state's rate of moving above the highest level."""
        leaving = self.target == ABOVE
        return total(self.source[leaving], self.rate[leaving], self.size)


def clamp(value: float, low: int, high: int) -> int:
    """The value held between ``low`` and ``high``, as an integer."""
    return int(max(low, min(value, high)))


def total(index: Ints, weight: Floats, size: int) -> Floats:
    """The sum of the weights for each index from 0 to ``size - 1``."""
    return np.bincount(index, weight, size).astype(np.float64, copy=False)


STAYING_ERROR = 4.5e-16
"""The absolute error of a chance of staying: the rounding of a sum near 1."""


def staying(outflow: Floats) -> Floats:
    """The chance that a discrete-time chain stays put. What rounding leaves of 1 - 1 is none."""
    return np.where(1 - outflow > STAYING_ERROR, 1 - outflow, 0)


@dataclass(frozen=True)
class Start:
    """The initial distribution: the chances of some states, which all lie on one level."""

    level: int
    chances: Floats
    locate: Callable[[], Ints]
    """Gives their positions in the level. It lists that level, so it is put off until needed."""

    @cached_property
    def positions(self) -> Ints:
        """The position of each of the states in the level."""
        return self.locate()

    def over(self, rows: GeneratorRows) -> Floats:
        """The chance of each state of some rows. All are 0 if the rows lack the level."""
        if not rows.first <= self.level <= rows.last:
            return np.zeros(rows.size)
        return total(rows.state(self.level, 0) + self.positions, self.chances, rows.size)


class Chain(ABC):
    """A Markov chain whose states are grouped in levels, each of them finite."""

    first: int
    """The lowest level. It is not empty."""
    last: int | None
    """The highest level, or None if there are infinitely many."""
    start: Start | None = None
    """The initial distribution, if the model has one."""

    @abstractmethod
    def sizes(self, first: int, last: int) -> Ints:
        """The number of states on each of the levels ``first`` to ``last``."""

    @abstractmethod
    def rows(self, first: int, last: int) -> GeneratorRows:
        """The transitions and rewards of the levels ``first`` to ``last``."""

    @abstractmethod
    def labels(self, level: int, positions: range) -> list[str]:
        """The names of some states of a level, in the model's own words."""

    def scattered(self, levels: Ints) -> GeneratorRows | None:
        """The rows of any ascending levels side by side, or None if they are slow to build."""
        return None

    def label(self, level: int, position: int) -> str:
        """The name of one state, in the model's own words."""
        return self.labels(level, range(position, position + 1))[0]

    def clip(self, level: int) -> int:
        """The nearest level that the chain has."""
        return max(self.first, level if self.last is None else min(level, self.last))

    def runs(self, first: int, last: int, states: int = 30_000) -> Iterator[tuple[int, int]]:
        """The first and last levels of runs of roughly ``states`` states that cover a range.

        A run is at most 32 times as long as the one before, in case the levels grow.
        """
        length = 1
        while first <= last:
            end = min(first + length - 1, last)
            yield first, end
            size = int(self.sizes(end, end)[0])
            first, length = end + 1, clamp(states // (size + 1), 1, 32 * length)

    def count(self, level: int) -> int:
        """The number of states up to a level."""
        return sum(int(self.sizes(*run).sum()) for run in self.runs(self.first, level, 10**5))

    def block(self, level: int, jump: int) -> Floats:
        """The block of the generator from ``level`` to ``level + jump``."""
        other = level + jump
        generator = self.rows(self.clip(min(level, other)), self.clip(max(level, other)))
        rows = generator.states(level, level)
        block = generator.dense(rows, generator.states(other, other))
        if jump == 0:
            np.fill_diagonal(block, -total(generator.source, generator.rate, generator.size))
        return block

    def down(self, level: int) -> Floats:
        """The block Q(n, n - 1) for n = ``level``."""
        return self.block(level, -1)

    def local(self, level: int) -> Floats:
        """The block Q(n, n) for n = ``level``, with its diagonal."""
        return self.block(level, 0)

    def up(self, level: int) -> Floats:
        """The block Q(n, n + 1) for n = ``level``."""
        return self.block(level, 1)

    def rewards(self, level: int) -> Floats:
        """The rewards of a level, with one row per state and one column per reward."""
        return self.rows(level, level).rewards.T
