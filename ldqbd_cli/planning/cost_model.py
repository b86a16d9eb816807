"""Estimates what each route would cost, and picks one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ldqbd_cli.chain import Chain, Floats
from ldqbd_cli.errors import LevelError, TooLargeError
from ldqbd_cli.planning.options import Method
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError
from ldqbd_cli.solvers.linalg.gth import COMPILED, LOOP_LIMIT

_T = TypeVar("_T")

_PROBE_STATES = 20_000
_PROBE_LEVELS = 4
_LONG_TAIL = 100_000
_SPARSE_START = 0.25
"""Seconds, mostly for importing SciPy."""


@dataclass(frozen=True)
class Plan:
    method: Method
    route: str
    """``loop``, ``blocked`` or ``sparse``."""
    width: int
    """The levels in one superlevel of a sweep."""
    block: int
    """The states in its largest superlevel."""
    seconds: float
    memory: float
    reason: str


class CostModel:
    """What sample levels tell about a chain's size, density and jumps."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.rise = 1
        """The longest upward jump seen."""
        self.light = True
        """Whether the tail is known to fall at least geometrically."""
        self._sizes: dict[int, float] = {}
        self._reach: dict[int, int] = {}
        self._density = 1.0
        self._plans: dict[tuple[int, Method, int, int], Plan] = {}
        self._last_profile = (0, -1), np.zeros(0), np.zeros(0)

    def _sample(self, level: int) -> None:
        if level in self._sizes:
            return
        low = self.chain.clip(level + 1 - _PROBE_LEVELS)
        try:
            sizes = self.chain.sizes(low, level)
        except TooLargeError:
            self._sizes[level] = 1e12
            return
        count = int(sizes.sum())
        self._sizes[level] = count / len(sizes)
        if count <= _PROBE_STATES:
            rows = self.chain.rows(low, level)
            self.note_jump(level, rows.reach)
            self.rise = max(self.rise, rows.rise)
            self._density = max(self._density, rows.count / max(rows.size, 1))

    def note_jump(self, level: int, reach: int) -> None:
        self._reach[level] = max(reach, self._reach.get(level, 1))

    def widening(self, level: int, attempt: Callable[[], _T]) -> _T:
        """Tries again, with wider superlevels up to ``level``, for as long as a jump is too
        long."""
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

    def _profile(self, level: int) -> tuple[Floats, Floats]:
        """Sample sizes up to a level, each with the number of levels that it stands for."""
        first = self.chain.first
        if self._last_profile[0] != (level, len(self._sizes)):
            self._sample(level)
            for power in range(0, (level - first).bit_length(), 2):
                try:
                    self._sample(first + 2**power)
                except LevelError:
                    break  # the solver will come across it
            levels = sorted(at for at in self._sizes if at <= level)
            spans = np.full(32, (level + 1 - first) / 32)
            sizes = np.interp(first - 1 + spans.cumsum(), levels, [self._sizes[n] for n in levels])
            self._last_profile = (level, len(self._sizes)), sizes, spans
        return self._last_profile[1:]

    def items(self, level: int) -> float:
        """About how many states and transitions there are up to a level."""
        sizes, spans = self._profile(level)
        return float(sizes @ spans) * (1 + self._density)

    def stored(self, level: int) -> float:
        """About how many bytes the R matrices up to a level take."""
        sizes, spans = self._profile(level)
        return 8 * float((sizes * (sizes * self.width(level) + 1)) @ spans)

    def elimination(self, level: int, method: Method) -> Plan:
        sizes, spans = self._profile(level)
        width = min(self.width(level), level + 1 - self.chain.first)
        key = level, method, width, len(self._sizes)
        if key not in self._plans:
            self._plans[key] = self._sweep(level, method, width, sizes, spans)
        return self._plans[key]

    def _sweep(self, level: int, method: Method, width: int, sizes: Floats, spans: Floats) -> Plan:
        superlevel = sizes * width
        slowdown = 1 if COMPILED else 300
        loop = (3e-10 * superlevel**2 * (superlevel + 20) + 5e-8) * slowdown
        blocked = (
            5e-4 + 3e-8 * superlevel**2 + 7e-11 * superlevel**3 + (not COMPILED) * 1e-4 * superlevel
        )
        steps = np.where(superlevel <= LOOP_LIMIT, loop, blocked)
        seconds = 6e-8 * self.items(level) + float(steps @ spans) / width + 3 * float(steps.max())
        largest = math.ceil(superlevel.max())
        merged = f" in stages of {width:,} levels" if width > 1 else ""
        if largest <= LOOP_LIMIT:
            route, reason = "loop", f"blocks of up to {largest} states{merged} suit the loop"
        else:
            route, reason = "blocked", f"blocks of up to {largest:,} states{merged} suit BLAS"
        memory = 5e7 + 130 * (largest * min(width, 2)) ** 2
        return Plan(method, route, width, largest, seconds, memory, reason)

    def iteration(self, level: int) -> Plan:
        items = self.items(level)
        # News has to cross the levels, so long chains take more iterations.
        stretch = min(1 + (level - self.chain.first) / 1000, 5)
        seconds = _SPARSE_START + (8e-7 if COMPILED else 1e-5) * items * stretch
        cause = "the blocks are large and sparse"
        if self.width(level) > 1:
            cause = f"events jump up to {self.width(level):,} levels"
        reason = (
            f"{cause}, so iteration on about {items / (1 + self._density):,.0f} states is faster"
        )
        return Plan("sparse", "sparse", 1, 0, seconds, 1e8 + 110 * items, reason)


def choose(shape: CostModel, level: int, method: Method, memory: float, iterate: bool) -> Plan:
    """The plan for the user's method, or else the best one.

    Elimination is preferred, since it is accurate in every state however stiff the chain is. The
    forward sweep can go on from where it stopped. But it adds a tail's terms last, and unless that
    tail is light, rounding swallows enough of them to matter.
    """
    method = "auto" if method == "geometric" else method
    if method == "sparse":
        return shape.iteration(level)
    upward = shape.light or level - shape.chain.first < _LONG_TAIL
    sweep = shape.elimination(
        level, ("forward" if upward else "horner") if method == "auto" else method
    )
    if method != "auto" or not iterate or (sweep.seconds < _SPARSE_START and sweep.memory < memory):
        return sweep
    sparse = shape.iteration(level)
    if max(sparse.memory, sweep.memory) > memory:
        return min(sweep, sparse, key=lambda plan: plan.memory)
    return sparse if 1.5 * sparse.seconds < sweep.seconds else sweep
