"""A small slab costs as much to build as a few thousand states, so low levels are built once."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Chain, Ints, Slab
from ldqbd_cli.errors import LdqbdError

STOCK = 3000
"""States."""


class _Stock:
    """The levels up to ``last``, whose transitions all end within ``slab``."""

    def __init__(self, slab: Slab, whole: bool) -> None:
        order = slab.source.argsort(kind="stable")
        source, target = slab.source[order], slab.target[order]
        self.slab = Slab(
            slab.first, slab.offsets, source, target, slab.rate[order], slab.rewards, 0, 0
        )
        self.last = slab.last - (0 if whole else slab.rise)
        self._states: list[int] = slab.offsets.tolist()
        self._moves: list[int] = source.searchsorted(slab.offsets).tolist()
        levels = slab.levels()
        self._jump = levels[target] - levels[source]
        for array in (slab.offsets, slab.rewards, self.slab.rate):
            array.flags.writeable = False

    def cut(self, first: int, last: int, rewards: bool) -> Slab:
        slab, low, high = self.slab, first - self.slab.first, last + 1 - self.slab.first
        start, stop = self._states[low], self._states[high]
        moves = slice(self._moves[low], self._moves[high])
        target, jump = slab.target[moves] - start, self._jump[moves]
        np.maximum(target, BELOW, out=target)
        target[target >= stop - start] = ABOVE
        return Slab(
            first,
            slab.offsets[low : high + 1] - start,
            slab.source[moves] - start,
            target,
            slab.rate[moves],
            slab.rewards[: None if rewards else 0, start:stop],
            -int(jump.min(initial=0)),
            int(jump.max(initial=0)),
        )


class Stocked(Chain):
    """A chain that cuts its low levels out of one slab."""

    lender: "Stocked | None" = None
    """For a chain without rewards: the same chain with them, whose stock serves both."""

    @abstractmethod
    def least_size(self) -> int | None:
        """Of all levels, or None if it is not cheap to tell their sizes."""

    @abstractmethod
    def measure(self, first: int, last: int) -> Ints:
        """What ``sizes`` gives."""

    @abstractmethod
    def build(self, first: int, last: int) -> Slab:
        """What ``slab`` gives."""

    @cached_property
    def _stock(self) -> _Stock | None:
        if self.lender is not None:
            return self.lender._stock
        try:
            count = min(STOCK // (self.least_size() or STOCK), 1100)
            if count < 24:
                return None
            sizes = self.measure(self.first, self.clip(self.first + count - 1))
            last = self.first + int(sizes.cumsum(dtype=np.float64).searchsorted(STOCK, "right")) - 1
            return (
                _Stock(self.build(self.first, last), last == self.last)
                if last > self.first
                else None
            )
        except LdqbdError:
            return None  # it is reported if the answer depends on that level

    def sizes(self, first: int, last: int) -> Ints:
        if (stock := self._stock) and self.first <= first <= last <= stock.last:
            ends = stock.slab.offsets[first - self.first : last + 2 - self.first]
            return ends[1:] - ends[:-1]
        return self.measure(first, last)

    def slab(self, first: int, last: int) -> Slab:
        if (stock := self._stock) and self.first <= first <= last <= stock.last:
            return stock.cut(first, last, rewards=self.lender is None)
        return self.build(first, last)
