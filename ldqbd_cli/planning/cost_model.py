"""The size of a chain, from sample levels. Each solver turns that into its own cost.

The constants of those costs stand beside the solvers. To measure them again, run
``benchmarks/costs.py``: each of its cases rests on one constant, and prints the factor by which
that is off. Only their ratios choose a solver, and their size sets where a search gives up.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numpy as np

from ldqbd_cli.chain import Chain
from ldqbd_cli.errors import LevelError, TooLargeError
from ldqbd_cli.solvers.interface import Workload
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError

_T = TypeVar("_T")

_PROBE_LEVELS = 4
"""In one sample, so that levels which alternate in size are averaged."""
_PROBE_STATES = 20_000
"""The transitions of a larger sample are not built."""
_COUNTED = 25_000
"""The size of a larger level of a growing chain is extrapolated, since counting lists it."""
_TOO_LARGE = 1e12
"""The states of a level that cannot even be counted. No budget allows so many."""
_EVEN_SAMPLES = 7
_SHARES = np.arange(1, 33) / 32
"""Where the sizes of a workload lie, between the lowest level and the top."""


class CostModel:
    """What sample levels tell about a chain's size, density and jumps."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.rise = 1
        """The longest upward jump seen."""
        self._sizes: dict[int, float] = {}
        self._reach: dict[int, int] = {}
        self._density = 1.0
        self._known: dict[int, Workload] = {}

    def _sample(self, level: int) -> None:
        if level in self._sizes:
            return
        low, self._known = self.chain.clip(level + 1 - _PROBE_LEVELS), {}
        if (size := self._extrapolated(level)) > _COUNTED:
            self._sizes[level] = size
            return
        try:
            sizes = self.chain.sizes(low, level)
        except TooLargeError:
            self._sizes[level] = _TOO_LARGE
            return
        self._sizes[level] = int(sizes.sum()) / len(sizes)
        if sizes.sum() <= _PROBE_STATES:
            rows = self.chain.rows(low, level)
            self.note_jump(level, rows.reach)
            self.rise = max(self.rise, rows.rise)
            self._density = max(self._density, rows.count / max(rows.size, 1))

    def sample_all(self) -> None:
        """Samples a finite chain evenly, for levels that may grow and shrink again."""
        assert self.chain.last is not None
        for level in np.linspace(self.chain.first, self.chain.last, _EVEN_SAMPLES):
            self._sample(int(level))

    def _extrapolated(self, level: int) -> float:
        """A level's size by the power law through two lower samples, or 0 unless those grow."""
        first = self.chain.first
        if self.chain.last is not None or level - first <= 4 * _PROBE_LEVELS:
            return 0
        far = 4 ** (((level - first - 1).bit_length() - 1) // 2)
        with suppress(LevelError):  # the solver will come across it
            self._sample(first + far)
            self._sample(first + far // 4)
            large, small = self._sizes[first + far], self._sizes[first + far // 4]
            if large > 2 * small > 0:
                power = math.log(large / small, 4)
                return min(large * math.pow((level - first) / far, power), _TOO_LARGE)
        return 0

    def note_jump(self, level: int, reach: int) -> None:
        """Records that a truncation at ``level`` or above holds a jump of ``reach`` levels."""
        self._reach[level], self._known = max(reach, self._reach.get(level, 1)), {}

    def widening(self, level: int, attempt: Callable[[], _T]) -> _T:
        """What ``attempt`` gives, once the superlevels up to ``level`` are wide enough for it."""
        least = 0
        while True:
            try:
                return attempt()
            except LongJumpError as jump:
                self.note_jump(level, max(jump.reach, least))
                least = self.width(level) * 3 // 2  # jumps may grow with the level

    def width(self, level: int) -> int:
        """The longest jump seen up to a level."""
        self._sample(level)
        return max((reach for at, reach in self._reach.items() if at <= level), default=1)

    def workload(self, level: int) -> Workload:
        """The size of the chain up to a level, from samples at the powers of 4."""
        if level not in self._known:
            first, count = self.chain.first, level + 1 - self.chain.first
            self._sample(level)
            for power in range(0, (level - first).bit_length(), 2):
                try:
                    self._sample(first + 2**power)
                except LevelError:
                    break  # the solver will come across it
            levels = sorted(at for at in self._sizes if at <= level)
            sizes = np.interp(first - 1 + count * _SHARES, levels, [self._sizes[n] for n in levels])
            self._known[level] = Workload(count, self.width(level), sizes, self._density)
        return self._known[level]
