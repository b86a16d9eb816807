"""The cost of eliminating one level after another. ``benchmarks/costs.py`` checks the constants."""

import math
from functools import lru_cache

import numpy as np

from ldqbd_cli.solvers.interface import Cost, Route, Truncation, Workload
from ldqbd_cli.solvers.linalg.gth import COMPILED, LOOP_LIMIT

LOOP, BLOCKED = Route("loop", "loop over levels"), Route("blocked", "blocked elimination")

_BUILD = 6e-8
"""Seconds to build one state or transition."""
_LOOP_STEP = np.array([3e-10, 6e-9, 0, 5e-8]) * (1 if COMPILED else 300)
"""Seconds for a step of the loop, as a polynomial in the size of a block, highest power first."""
_BLOCKED_STEP = np.array([7e-11, 3e-8, 0 if COMPILED else 1e-4, 5e-4])
"""The same for a step on BLAS."""
_CLOSING_STEPS = 3
"""The last superlevel is solved with a reward for each state, which costs so many steps."""
_BASE_BYTES, _ENTRY_BYTES = 5e7, 130
"""The memory of the process, and that for each entry of the largest block."""


def sweep_cost(task: Truncation) -> Cost:
    """The cost of one sweep over the levels, which holds two superlevels at a time."""
    return _cost(task.workload(task.start or task.level))


@lru_cache(maxsize=64)
def _cost(work: Workload) -> Cost:
    width, sizes = work.width, work.sizes * work.width
    powers = np.vander(sizes, 4)
    steps = np.where(sizes <= LOOP_LIMIT, powers @ _LOOP_STEP, powers @ _BLOCKED_STEP)
    seconds = _BUILD * work.items + work.total(steps) / width + _CLOSING_STEPS * float(steps.max())
    block, merged = math.ceil(sizes.max()), f" in superlevels of {width:,} levels" * (width > 1)
    route, suits = (LOOP, "the loop") if block <= LOOP_LIMIT else (BLOCKED, "BLAS")
    reason = f"blocks of up to {block:,} states{merged} suit {suits}"
    memory = _BASE_BYTES + _ENTRY_BYTES * (block * min(width, 2)) ** 2
    return Cost(seconds, memory, route, reason, width, block)
