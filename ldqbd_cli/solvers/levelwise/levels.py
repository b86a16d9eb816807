"""A truncated chain as the sweeps see it, and what it costs to solve in extended range."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Chain, Floats, Progress
from ldqbd_cli.solvers.interface import Truncation
from ldqbd_cli.solvers.linalg.gth import COMPILED

OPERATION = 3e-9 if COMPILED else 5e-7
"""Seconds for one product and sum in extended range."""
_ITEM_SECONDS = 2e-7
"""For each state and transition, apart from the elimination."""
_ITEMS = 6
"""A guess of the states and transitions for each state."""


@dataclass(frozen=True)
class Levels:
    """A chain up to the level ``top``, with the Schur ``update`` of its last ``width`` levels."""

    chain: Chain
    top: int
    width: int
    update: Floats
    restart: tuple[int, int]
    """The level and position that restart leads to, unless the rows' ``inflow`` tells."""
    progress: Progress
    memory: float = 8e9

    @staticmethod
    def of(task: Truncation, top: int, width: int, update: Floats) -> "Levels":
        """The levels of a task that is cut at ``top``."""
        restart = task.boundary.restart_state(task.chain.first, top)
        return Levels(task.chain, top, width, update, restart, task.progress, task.memory)

    @cached_property
    def _sizes(self) -> Floats:
        """The states on eight evenly spaced levels."""
        levels = np.linspace(self.chain.first, self.top, 8).astype(int).tolist()
        return np.array([self.chain.sizes(n, n)[0] for n in levels], dtype=np.float64)

    @property
    def items(self) -> float:
        """About how many states and transitions there are."""
        return _ITEMS * float(self._sizes.mean()) * (self.top + 1 - self.chain.first)

    @property
    def seconds(self) -> float:
        """About how long ``WholeChain`` takes, if every superlevel fills in."""
        fill = float(np.mean(self._sizes**3) / self._sizes.mean()) * self.width**2
        return self.items * (_ITEM_SECONDS + OPERATION * fill / _ITEMS)
