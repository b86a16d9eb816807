"""The states that a chain can reach from its start, by a search of its graph.

Without an initial state, the first state stands in for it.
"""

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Chain, Flags, GeneratorRows, Start
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.planning.cost_model import CostModel

MAX_ITEMS = 3_000_000
"""States and transitions in a graph that is still quick to search."""
_FEW_MOVES = 20_000
"""Plain Python walks through so many in a few milliseconds."""
_LOW, _QUICK_STEPS = 3, 60
"""If so many moves lead to all states of so many levels above the first, no phase is cut off."""


def reached(rows: GeneratorRows, start: Start | None) -> Flags:
    """A flag for each state of the lowest rows: whether the start leads to it within them."""
    if rows.count <= _FEW_MOVES:
        found = np.zeros(rows.size, dtype=np.bool_)
        found[walk_from(rows, np.flatnonzero(_origin(rows, start)).tolist())[0]] = True
        return found
    from ldqbd_cli.solvers.sparse.classes import reaching

    inside = rows.target >= 0
    return reaching(rows.target[inside], rows.source[inside], _origin(rows, start))


def walk_from(rows: GeneratorRows, starts: list[int]) -> tuple[list[int], bool]:
    """The states that some ``starts`` lead to within the rows, and whether they lead beyond them.

    It does without SciPy, whose import would take longer than a small solve.
    """
    order = rows.source.argsort()
    edges = rows.source[order].searchsorted(np.arange(rows.size + 1)).tolist()
    targets, seen, queue = rows.target[order].tolist(), set(starts), [*starts]
    for state in queue:
        fresh = set(targets[edges[state] : edges[state + 1]]) - seen
        seen |= fresh
        queue += [target for target in fresh if target >= 0]
    return queue, len(seen) > len(queue)


def _origin(rows: GeneratorRows, start: Start | None) -> Flags:
    return np.asarray(np.arange(rows.size) == 0 if start is None else start.over(rows) > 0)


class Reach:
    """What the start leads to, up to the level ``wanted`` or the highest that is cheap.

    If the blocks repeat from the level ``repeating`` on, it ends once the reach is ``endless``.
    """

    def __init__(
        self, chain: Chain, costs: CostModel, wanted: int, repeating: int | None = None
    ) -> None:
        self.top, self.closed = chain.first - 1, False
        """The level that was searched to, and whether the chain never gets above it."""
        self.highest, self.endless = chain.first, False
        """The highest level that was reached, and whether the chain reaches any level at all."""
        self.rewards = np.zeros((0, 0))
        """Those of the states that were reached."""
        height = 16
        if chain.start:
            height += chain.start.level - chain.first
            wanted = max(wanted, chain.first + height + max(wanted - chain.first, 0))
        while self.top < chain.clip(wanted) and not (self.closed or self.endless):
            top = chain.clip(min(chain.first + height, wanted))
            height = (
                4 * height if repeating is None else max(2 * height, repeating - chain.first + 16)
            )
            try:
                if costs.workload(top).items > MAX_ITEMS:
                    return
                rows = chain.rows(chain.first, top)
            except LdqbdError:
                return  # it is reported if the answer depends on that level
            found = reached(rows, chain.start)
            self.top, self.closed = top, not found[rows.source[rows.target == ABOVE]].any()
            self.highest, self.rewards = int(rows.levels()[found].max()), rows.rewards[:, found]
            self.endless = repeating is not None and _recurs(rows, found, repeating)


def _recurs(rows: GeneratorRows, found: Flags, start: int) -> bool:
    """Whether the same phases are reached on two superlevels from ``start`` on.

    The paths from the lower to the higher then lead on from the higher in the same way, for ever.
    """
    width = max(rows.reach, 1)
    bands = (rows.states(n, n + width - 1) for n in range(start, rows.last + 2 - width, width))
    patterns = [flags.tobytes() for band in bands if (flags := found[band]).any()]
    return len(set(patterns)) < len(patterns)


def detour(chain: Chain, costs: CostModel, level: int) -> int | None:
    """A level above ``level`` by way of which the start reaches further low states, if any.

    A truncation below it lacks those states, however likely they are.
    """
    first = chain.first
    rows = chain.rows(first, min(first + 2 * _LOW, level))
    inside, found = rows.target >= 0, _origin(rows, chain.start)
    source, target, low = rows.source[inside], rows.target[inside], rows.states(first, first + _LOW)
    for _ in range(_QUICK_STEPS):  # the usual case, which needs no SciPy
        found[target[found[source]]] = True
        if found[: low.stop].all():
            return None
    top = chain.clip(level + 2 * int(chain.sizes(level, level)[0]) * costs.rise)
    try:
        while top > level and costs.workload(top).items > MAX_ITEMS:
            top = (level + top) // 2
        if top == level:
            return None
        own, more = (reached(chain.rows(first, end), chain.start) for end in (level, top))
    except LdqbdError:
        return None  # it is reported if the answer depends on those levels
    half = int(chain.sizes(first, (first + level) // 2).sum())
    return top if (more[:half] & ~own[:half]).any() else None


def traps(chain: Chain, level: int, margin: int) -> bool:
    """Whether some state near a level has no way down, within twice the ``margin`` of levels."""
    from ldqbd_cli.solvers.sparse.classes import reaching

    low, high = chain.clip(level - 2 * margin), chain.clip(level + 2 * margin)
    try:
        if low == chain.first or chain.sizes(low, high).sum() > MAX_ITEMS / 30:
            return False
        rows = chain.rows(low, high)
    except LdqbdError:
        return False  # it is reported if the answer depends on that level
    leaving = np.isin(np.arange(rows.size), rows.source[rows.target == BELOW])
    return not reaching(rows.source, rows.target, leaving)[rows.states(low, level + margin)].all()
