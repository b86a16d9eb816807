"""Finds the closed class of a chain that is about to be truncated.

A cut joins every class that reaches the top to the restart state. So it would hide a second
class, and it would give mass to transient states unless it restarted in a recurrent one.
"""

import numpy as np

from ldqbd_cli.analysis.route import Shape
from ldqbd_cli.chain import Ints, Slab
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LevelError, NotUniqueError
from ldqbd_cli.solvers.front import averages

_MAX_ITEMS = 3_000_000
_SMALL = 400
_MARGIN = 8


def recurrent_state(model: Model, shape: Shape) -> tuple[int, int] | None:
    """The level and position of the first recurrent state, or None if there is no telling.

    It looks at the levels up to well past the last switch, beyond which no new kind of move
    appears, and raises NotUniqueError if they hold two closed classes.
    """
    chain = model.bare
    middle = model.switches.horizon(chain.first) + _MARGIN * shape.rise
    top = chain.clip(2 * middle - chain.first)
    try:
        if shape.items(top) > _MAX_ITEMS:
            return None
        slab = chain.slab(chain.first, top)
    except LevelError:
        return None  # the solver reports it if the answer depends on that level
    if slab.size <= _SMALL:  # the usual case, which needs no SciPy
        states = range(slab.size)
        share = averages(slab.dense(states, states), np.eye(slab.size, 1))
        if share is not None and share[0] > 0:
            return chain.first, 0
    roots = [slab.locate(root) for root in _roots(slab, middle)[:2]]
    if len(roots) == 2 and model.switches.settled:
        raise NotUniqueError(*(chain.label(*state) for state in roots))
    return roots[0] if len(roots) == 1 else None


def _roots(slab: Slab, middle: int) -> Ints:
    """The first state of each class that is closed in the whole chain, judging by ``slab``."""
    from ldqbd_cli.solvers.classes import closed_classes, rate_matrix, reaching

    level = slab.levels()
    # States near the top whose way back leads over it are left out, like those above it.
    returns = reaching(slab.source, slab.target, level <= middle)
    target = np.where((slab.target >= 0) & returns[slab.target], slab.target, -1)
    member, roots = closed_classes(rate_matrix(slab.source, target, slab.rate, slab.size))
    leaks = np.isin(member[roots], member[slab.source[target < 0]])
    # A class with a way up is closed only if the chain comes back, and then it extends far up.
    tall = np.isin(member[roots], member[level > (middle + slab.last) / 2])
    return np.asarray(roots[(level[roots] <= middle) & (tall | ~leaks)])
