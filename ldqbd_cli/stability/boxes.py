"""Proves that a drift is negative above some level, by branch and bound on boxes of states."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.expr.intervals import Interval, enclose
from ldqbd_cli.expr.scaled import Scaling
from ldqbd_cli.expr.syntax import Tree, names

_MAX_CELLS, _MAX_ROUNDS = 60_000, 60
"""The most boxes, times phases, and the most rounds. Beyond them the proof costs seconds."""
_MAX_BOXES = 20_000
"""The most boxes in all rounds together. A proof that works needs far fewer."""
_BATCH = 256
"""Cells that take hardly longer than one, so that few boxes are cut into many parts at once."""
_LAST_CUT = 2.0**46
"""An infinite box that still fails from here on is given up."""
_FINE = 1e-3
"""A box that spans less than this share of its level is not cut again."""


@dataclass(frozen=True)
class Drift:
    """The drift Qv as a sum of expressions, each times a coefficient that may vary by phase."""

    terms: Sequence[tuple[Tree, Interval]]
    axes: Mapping[str, tuple[float, float]]
    """The limits of the names that the boxes span. An upper limit may be infinite."""
    level: Tree
    fixed: Mapping[str, Interval] = field(default_factory=dict)
    """The ranges of all other names, for all phases or for each."""
    constraints: Sequence[Tree] = ()
    start: float = -math.inf
    """The level from which the terms are right."""

    def holds_above(self, content: float, margin: float = 0.0) -> int | None:
        """A level above which Qv < -``margin`` in every state, or None if it finds none.

        It does not try to get below the level ``content``.
        """
        read = set().union(*(names(tree) for tree in (self.level, *self.constraints)))
        read = read.union(*(names(tree) for tree, _ in self.terms))
        axes = [k for k, name in enumerate(self.axes) if name in read]
        phases = max(np.size(coefficient.low) for _, coefficient in self.terms)
        low, high = np.array(list(self.axes.values()), dtype=np.float64).T[:, None, :]
        content = max(content, self.start - 1)
        origin, settled, turn, judged = low[0], content, 0, 0
        for rounds_left in reversed(range(_MAX_ROUNDS)):
            for _ in range(1 if turn else len(axes)):
                axis, turn = axes[turn % len(axes)], turn + 1
                parts = max(2, int(_BATCH / phases / len(low)) if len(axes) == 1 else 2)
                low, high = _cut(low, high, axis, origin[axis], min(parts, 16))
            levels, open_, failing = self._judge(low, high, margin)
            small = levels.high - levels.low <= _FINE * (levels.low - content)
            hopeless = failing | small | (low == high).all(1) | (low > _LAST_CUT).any(1)
            judged += len(low)
            if not rounds_left or open_.sum() * phases > _MAX_CELLS or judged > _MAX_BOXES:
                hopeless[:] = True
            settled = levels.high.max(initial=settled, where=open_ & hopeless)
            open_ &= levels.high > settled
            if not open_.any():
                break
            low, high = low[open_], high[open_]
        return math.floor(settled) if settled < math.inf else None

    def _judge(self, low: Floats, high: Floats, margin: float) -> tuple[Interval, Flags, Flags]:
        """The levels of each box, whether the drift may be too high there, and whether it is."""
        box = {name: Interval(low[:, [k]], high[:, [k]]) for k, name in enumerate(self.axes)}
        lowest = {name: ends[0] for name, ends in self.axes.items() if ends[1] == math.inf}
        drift = Scaling({**self.fixed, **box}, lowest).combination(self.terms)
        column = np.ones((len(low), 1), dtype=np.bool_)
        open_, failing = column & ~(drift.high < -margin), column & (drift.low >= -margin)
        for constraint in self.constraints:
            inside = enclose(constraint, box)
            open_, failing = open_ & inside.maybe, failing & inside.surely
        levels = Interval(*((column * end)[:, 0] for end in enclose(self.level, box)))
        return levels, np.asarray(open_.any(1)), np.asarray(failing.any(1))


def _cut(low: Floats, high: Floats, axis: int, origin: float, parts: int) -> tuple[Floats, Floats]:
    """The boxes cut along one axis in geometric steps. An infinite one keeps an infinite part."""
    start, stop = low[:, axis, None] + 1 - origin, high[:, axis, None] + 2 - origin
    ratio = np.where(stop < np.inf, stop / start, 4.0**parts)
    edges = np.ceil(start * ratio ** (np.arange(parts + 1) / parts))
    edges[:, 1:] = np.minimum(edges[:, 1:], np.maximum(stop - 1, start))
    edges[:, :1], edges[:, -1:] = start, stop
    box, part = np.nonzero(edges[:, 1:] > edges[:, :-1])
    low, high = low[box], high[box]
    low[:, axis], high[:, axis] = edges[box, part] - 1 + origin, edges[box, part + 1] - 2 + origin
    return low, high
