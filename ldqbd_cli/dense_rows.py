"""A slab that holds large, full blocks as they are."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import ABOVE, Floats, GeneratorRows, Ints


class DenseBlock(NamedTuple):
    """The rates from one level to another, with zeros on any diagonal."""

    row: int
    column: int
    """The first state of either level. For a level outside the slab, BELOW or ABOVE."""
    rates: Floats
    sums: Floats
    """Of its rows."""


class DenseRows(GeneratorRows):
    """It lists its transitions only for those who ask. That costs more than a step of a sweep."""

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
        return sum(block.rates.size for block in self.blocks)

    def _within(self, rows: range, columns: range) -> Iterator[tuple[slice, slice, Floats]]:
        """The runs must consist of whole levels."""
        for row, column, rates, _ in self.blocks:
            if row in rows and column in columns:
                top, left = row - rows.start, column - columns.start
                yield slice(top, top + len(rates)), slice(left, left + rates.shape[1]), rates

    def leaving(self, rows: range) -> GeneratorRows:
        return self

    def entered(self, rows: range, columns: range) -> Ints:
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
        rates = self.factor(rows, columns)
        rates = rates if kept is None or len(kept) == len(columns) else rates[:, kept]
        if base is None:
            out[:] = rates
        else:
            np.add(base, rates, out=out)

    def dense(self, rows: range, columns: range) -> Floats:
        out = np.zeros((len(rows), len(columns)))
        for down, across, rates in self._within(rows, columns):
            out[down, across] = rates
        return out

    def factor(self, rows: range, columns: range) -> Floats:
        found = [rates for _, _, rates in self._within(rows, columns)]
        whole = len(found) == 1 and found[0].shape == (len(rows), len(columns))
        return found[0] if whole else self.dense(rows, columns)

    def outflow(self) -> Floats:
        flow = np.zeros(self.size)
        for block in self.blocks:
            flow[block.row : block.row + len(block.sums)] += block.sums * (block.column == ABOVE)
        return flow
