"""Rows of the generator that hold large, full blocks as matrices."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import ABOVE, Floats, GeneratorRows, Ints


class DenseBlock(NamedTuple):
    """The rates from one level to another, with zeros on any diagonal."""

    row: int
    column: int
    """The first state of either level. For a level outside the rows, BELOW or ABOVE."""
    rates: Floats
    sums: Floats
    """The row sums of ``rates``."""


class DenseRows(GeneratorRows):
    """GeneratorRows that are stored as dense blocks.

    The transitions are listed only on demand, since that costs more than eliminating a level.
    Ranges of states that are passed to the methods must consist of whole levels.
    """

    blocks: Sequence[DenseBlock]

    def __init__(
        self,
        first: int,
        offsets: Ints,
        blocks: Sequence[DenseBlock],
        rewards: Floats,
        fall: int,
        rise: int,
    ) -> None:
        vars(self).update(
            first=first, offsets=offsets, blocks=blocks, rewards=rewards, fall=fall, rise=rise
        )

    @cached_property
    def _listed(self) -> tuple[Ints, Ints, Floats]:
        parts = []
        for block in self.blocks:
            row, column = np.nonzero(block.rates)
            target = block.column + column * (block.column >= 0)
            parts.append((block.row + row, target, block.rates[row, column]))
        source, target, rate = map(np.concatenate, zip(*parts, strict=True))
        return source, target, rate

    source = property(lambda self: self._listed[0])
    target = property(lambda self: self._listed[1])
    rate = property(lambda self: self._listed[2])

    @property
    def count(self) -> int:
        """The number of stored entries, zeros included."""
        return sum(block.rates.size for block in self.blocks)

    def extremes(self) -> tuple[float, float]:
        """The least rate and the greatest row sum of a block, or 1 if that lies further out."""
        least = (
            b.rates.min(initial=1) or b.rates.min(initial=1, where=b.rates > 0) for b in self.blocks
        )
        most = (block.sums.max(initial=1) for block in self.blocks)
        return float(min(least, default=1)), float(max(most, default=1))

    def _within(self, rows: range, columns: range) -> Iterator[tuple[slice, slice, Floats]]:
        """The blocks between two runs of whole levels, each after the slices that it fills."""
        for row, column, rates, _ in self.blocks:
            if row in rows and column in columns:
                top, left = row - rows.start, column - columns.start
                yield slice(top, top + len(rates)), slice(left, left + rates.shape[1]), rates

    def leaving(self, rows: range) -> GeneratorRows:
        """These rows themselves, since blocks are quick to search as they are."""
        return self

    def entered(self, rows: range, columns: range) -> Ints:
        """The indices of the columns of ``dense`` that are not 0."""
        used = np.zeros(len(columns), dtype=np.bool_)
        for _, part, rates in self._within(rows, columns):
            used[part] |= rates[0].all() or rates.any(0)
        return np.flatnonzero(used)

    def write(
        self,
        out: Floats,
        rows: range,
        columns: range,
        base: Floats | None = None,
        kept: Ints | None = None,
    ) -> None:
        """Fills ``out`` with ``base`` plus ``dense``, or plus its ``entered`` columns ``kept``."""
        rates = self.factor(rows, columns)
        rates = rates if kept is None or len(kept) == len(columns) else rates[:, kept]
        if base is None:
            out[:] = rates
        else:
            np.add(base, rates, out=out)

    def dense(self, rows: range, columns: range) -> Floats:
        """The rates between two runs of states as a new matrix, with zeros on any diagonal."""
        out = np.zeros((len(rows), len(columns)))
        for down, across, rates in self._within(rows, columns):
            out[down, across] = rates
        return out

    def factor(self, rows: range, columns: range) -> Floats:
        """The matrix of ``dense``, not copied if it is one block. The caller must not change it."""
        found = [rates for _, _, rates in self._within(rows, columns)]
        whole = len(found) == 1 and found[0].shape == (len(rows), len(columns))
        return found[0] if whole else self.dense(rows, columns)

    def outflow(self) -> Floats:
        """Each state's rate of moving above the highest level."""
        flow = np.zeros(self.size)
        for block in self.blocks:
            flow[block.row : block.row + len(block.sums)] += block.sums * (block.column == ABOVE)
        return flow
