"""Builds the low levels once, as a few rows cost as much to build as a few thousand states."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Chain, GeneratorRows, Ints
from ldqbd_cli.compiler.faults import Faults
from ldqbd_cli.errors import InputError, LdqbdError

if TYPE_CHECKING:
    from ldqbd_cli.compiler.initial.reach import Reachable

CACHED_STATES = 3000
"""The most states in the cache."""
_MIN_LEVELS, _MAX_LEVELS = 24, 1100
"""A cache of fewer levels would serve too few requests, and few small solves need more."""


class _LevelCache:
    """The rows of the levels up to ``last``, whose transitions all end within ``rows``."""

    def __init__(self, rows: GeneratorRows, whole: bool) -> None:
        order = rows.source.argsort(kind="stable")
        source, target = rows.source[order], rows.target[order]
        moves = source, target, rows.rate[order]
        self.rows = GeneratorRows(rows.first, rows.offsets, *moves, rows.rewards, 0, 0)
        self.last = rows.last - (0 if whole else rows.rise)
        self._states: list[int] = rows.offsets.tolist()
        self._moves: list[int] = source.searchsorted(rows.offsets).tolist()
        levels = rows.levels()
        self._jump = levels[target] - levels[source]
        for array in (rows.offsets, rows.rewards, self.rows.rate):
            array.flags.writeable = False

    def cut(self, first: int, last: int, rewarded: bool) -> GeneratorRows:
        """The rows of some of its levels, with their rewards if ``rewarded``."""
        rows, low, high = self.rows, first - self.rows.first, last + 1 - self.rows.first
        start, stop = self._states[low], self._states[high]
        moves = slice(self._moves[low], self._moves[high])
        target, jump = rows.target[moves] - start, self._jump[moves]
        np.maximum(target, BELOW, out=target)
        target[target >= stop - start] = ABOVE
        offsets, source = rows.offsets[low : high + 1] - start, rows.source[moves] - start
        rewards = rows.rewards[: None if rewarded else 0, start:stop]
        fall, rise = -int(jump.min(initial=0)), int(jump.max(initial=0))
        return GeneratorRows(first, offsets, source, target, rows.rate[moves], rewards, fall, rise)


class CachedChain(Chain):
    """A chain that cuts its low levels out of rows that it builds once."""

    lender: "CachedChain | None" = None
    """For a chain without rewards: the same chain with them, whose cache serves both."""
    reachable: "Reachable | None" = None
    """What the initial state leads to, if the model has one."""

    @abstractmethod
    def least_size(self) -> int | None:
        """A lower bound on the size of every level, or None if that is not cheap."""

    @abstractmethod
    def measure(self, first: int, last: int) -> Ints:
        """The size of each level, without the cache."""

    @abstractmethod
    def build(self, first: int, last: int, faults: Faults = None) -> GeneratorRows:
        """The rows of a run of levels, without the cache. Given a list of ``faults``, it adds to
        that in place of raising them, and leaves the faulty moves out."""

    def _sound(self, first: int, last: int) -> GeneratorRows:
        """The same, where only the faults of states that can be reached count."""
        try:
            return self.build(first, last)
        except InputError:
            if self.reachable is None:
                raise
        return self.reachable.sound(self.build, first, last)

    @cached_property
    def _cache(self) -> _LevelCache | None:
        if self.lender is not None:
            return self.lender._cache
        try:
            count = min(CACHED_STATES // (self.least_size() or CACHED_STATES), _MAX_LEVELS)
            if count < _MIN_LEVELS:
                return None
            sizes = self.measure(self.first, self.clip(self.first + count - 1))
            count = int(sizes.cumsum(dtype=np.float64).searchsorted(CACHED_STATES, "right"))
            if count < 2:
                return None
            last = self.first + count - 1
            return _LevelCache(self._sound(self.first, last), last == self.last)
        except LdqbdError:
            return None  # it is reported if the answer depends on that level

    def sizes(self, first: int, last: int) -> Ints:
        """The size of each level, from the cache if it holds them."""
        if (cache := self._cache) and self.first <= first <= last <= cache.last:
            ends = cache.rows.offsets[first - self.first : last + 2 - self.first]
            return ends[1:] - ends[:-1]
        return self.measure(first, last)

    def rows(self, first: int, last: int) -> GeneratorRows:
        """The rows of a run of levels, from the cache if it holds them."""
        if (cache := self._cache) and self.first <= first <= last <= cache.last:
            return cache.cut(first, last, rewarded=self.lender is None)
        return self._sound(first, last)
