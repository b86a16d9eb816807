"""The solver for sparse blocks that grow with the level, and for long jumps: all states at once.

``benchmarks/costs.py`` checks the constants of its cost.
"""

import numpy as np

from ldqbd_cli.solvers.interface import Cost, Expectations, Route, Solver, Truncation, Weights
from ldqbd_cli.solvers.linalg.gth import COMPILED

START = 0.25
"""Seconds, mostly for importing SciPy."""
_ITEM = 8e-7 if COMPILED else 1e-5
"""Seconds for each state and transition of a short chain."""
_LONG, _MOST_STRETCH = 1000, 2 if COMPILED else 5
"""News has to cross the levels, so every so many of them add that time again, up to a factor.

Multilevel cycles, which need the compiled loops, keep that factor small.
"""
_BASE_BYTES, _ITEM_BYTES = 1e8, 125


def _cost(task: Truncation) -> Cost:
    work = task.workload(task.level)
    seconds = START + _ITEM * work.items * min(1 + (work.levels - 1) / _LONG, _MOST_STRETCH)
    cause = "the blocks are large and sparse"
    if work.jump > 1:
        cause = f"events jump up to {work.jump:,} levels"
    reason = f"{cause}, so iteration on about {work.total(work.sizes):,.0f} states is faster"
    route = Route("sparse", "multilevel or ILU, BiCGStab")
    return Cost(seconds, _BASE_BYTES + _ITEM_BYTES * work.items, route, reason)


def _expectations(task: Truncation) -> Expectations:
    """Each level starts from the answer at the last one."""
    from ldqbd_cli.solvers.sparse.system import System

    system: System | None = task.scratch.pop("system", None)
    if system is None or system.level != task.level:
        known, system = system.guess() if system else task.guess, None  # frees it for the next
        system = System(task, known)
    answer, task.scratch["system"] = system.expectations(task.tol, task.sure), system
    return answer


def _weights(task: Truncation) -> Weights:
    from ldqbd_cli.solvers.sparse.krylov import UNRESOLVED

    _expectations(task)
    x = task.scratch["system"].measure()
    return Weights(x / x.sum(), np.zeros(len(x)), error=task.tol / 10, blur=UNRESOLVED)


SPARSE = Solver("sparse", _cost, _expectations, iterative=True)
SPARSE_WEIGHTS = Solver("sparse", _cost, _weights, iterative=True)
