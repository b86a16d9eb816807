"""The closed class of a chain that is about to be truncated.

A cut joins every class that reaches the top to the restart state. So it would hide a second
class, and it would give mass to transient states unless it restarted in a recurrent one.
"""

import numpy as np

from ldqbd_cli.chain import Chain, GeneratorRows, Ints
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LevelError, NotConvergedError, NotUniqueError
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.solvers.linalg.gth import averages
from ldqbd_cli.stability.reachable import MAX_ITEMS

_SMALL = 400
"""States up to which a dense elimination is quicker than importing SciPy."""
_MARGIN = 8
"""Jumps beyond the last breakpoint, within which phases are taken to have mixed."""


def recurrent_state(model: Model, costs: CostModel) -> tuple[int, int] | None:
    """The level and position of the first recurrent state, or None if there is no telling.

    It looks at the levels up to well past the last breakpoint, beyond which no new kind of move
    appears, and raises NotUniqueError if they hold two closed classes.
    """
    chain, breakpoints = model.bare, model.breakpoints
    first, margin = chain.first, _MARGIN * max(costs.rise, breakpoints.period or 1)
    wanted = breakpoints.last_breakpoint(first) + margin
    middle, roots = wanted, None
    try:
        while middle > first + margin and not _affordable(costs, middle):
            middle = max((first + middle) // 2, first + margin)
        while roots is None or (len(roots) > 1 and not breakpoints.settled):
            if not _affordable(costs, middle):
                break
            # Where conditions never settle, the classes may yet meet further up.
            roots, middle = _low_roots(chain, middle), 4 * middle - 3 * first
            if chain.last is not None and middle > 4 * chain.last - 3 * first:
                break
    except LevelError:
        return None  # the solver reports it if the answer depends on that level
    if not roots or len(roots) == 1:
        return roots[0] if roots else None
    error = NotUniqueError(*(chain.label(*state) for state in roots))
    if (middle + 3 * first) // 4 >= wanted:
        raise error
    raise NotConvergedError(
        "the chain may have several stationary distributions",
        remedy=f"Its rules change at level {wanted - margin:,}, which is too high to look at. "
        f"Below it: {error.remedy}",
    )


def _affordable(costs: CostModel, middle: int) -> bool:
    return costs.workload(costs.chain.clip(2 * middle - costs.chain.first)).items <= MAX_ITEMS


def _low_roots(chain: Chain, middle: int) -> list[tuple[int, int]]:
    """The first states of up to two closed classes, as level and position."""
    rows = chain.rows(chain.first, chain.clip(2 * middle - chain.first))
    if rows.size <= _SMALL:  # the usual case, which needs no SciPy
        states = range(rows.size)
        share = averages(rows.dense(states, states), np.eye(rows.size, 1))
        if share is not None and share[0] > 0:
            return [(chain.first, 0)]
    return [rows.locate(root) for root in _roots(rows, middle)[:2]]


def _roots(rows: GeneratorRows, middle: int) -> Ints:
    """The first state of each class that is closed in the whole chain, judging by ``rows``."""
    from ldqbd_cli.solvers.sparse.classes import closed_classes, rate_matrix, reaching

    level = rows.levels()
    # States near the top whose way back leads over it are left out, like those above it.
    returns = reaching(rows.source, rows.target, level <= middle)
    target = np.where((rows.target >= 0) & returns[np.maximum(rows.target, 0)], rows.target, -1)
    member, roots = closed_classes(rate_matrix(rows.source, target, rows.rate, rows.size))
    leaks = np.isin(member[roots], member[rows.source[target < 0]])
    # A class with a way up is closed only if the chain comes back, and then it extends far up.
    tall = np.isin(member[roots], member[level > (middle + rows.last) / 2])
    return np.asarray(roots[(level[roots] <= middle) & (tall | ~leaks)])
