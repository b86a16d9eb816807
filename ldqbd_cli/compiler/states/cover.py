"""Lists a thin set of points, by cutting a box into parts and dropping those that miss the set.

The work is about proportional to the points, whatever holes lie between them.
"""

import itertools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Flags, Floats, Ints
from ldqbd_cli.compiler.arrays import expand, require_room
from ldqbd_cli.expr.intervals import Interval

_BATCH = 1024
"""Boxes that take hardly longer to judge than one, so that few are cut into many at once."""
_MAX_PARTS = 32
"""The most parts into which one cut divides a range."""
_LEAF = 16
"""A box of so few points is quicker to list than to cut and judge again."""
_STATES_PER_BOX = 4
"""The memory that judging a box takes, in states."""


def cover(
    hull: Mapping[str, Interval],
    read: Collection[str],
    judge: Callable[[dict[str, Interval]], Interval],
) -> dict[str, Floats]:
    """Distinct points of the ``hull``, among which are all those of a set.

    ``judge`` gives the range of the truth of being in the set, for a batch of boxes. It depends
    only on the variables ``read``.
    """
    low, high = np.array(list(hull.values()), dtype=np.float64).T[:, :, None]
    axes = [k for k, name in enumerate(hull) if name in read]
    turns, leaves = itertools.cycle(axes), []
    while low.size:
        truth = judge({name: Interval(low[k], high[k]) for k, name in enumerate(hull)})
        done = truth.surely | ((high - low + 1)[axes].prod(0) <= _LEAF)
        listed, left = truth.maybe & done, truth.maybe & ~done
        leaves.append((low[:, listed], high[:, listed]))
        low, high = low[:, left], high[:, left]
        parts = int(np.clip((_BATCH / max(left.sum(), 1)) ** (1 / len(axes)), 2, _MAX_PARTS))
        enough = max(left.sum() + 1, _BATCH)
        for axis in itertools.islice(turns, len(axes)):
            low, high = _cut(low, high, axis, parts)
            if low.shape[1] >= enough:
                break
    low, high = (np.hstack(ends) for ends in zip(*leaves, strict=True))
    return dict(zip(hull, _points(low, high), strict=True))


def _cut(low: Floats, high: Floats, axis: int, parts: int) -> tuple[Floats, Floats]:
    """The boxes, which have a row for each variable, cut into equal parts along one axis."""
    width = high[axis] - low[axis] + 1
    length = np.ceil(width / parts)
    counts = np.ceil(width / length).astype(np.int64)
    require_room(_STATES_PER_BOX * int(counts.sum()))
    box, part = expand(counts)
    low, high, length = low[:, box], high[:, box], length[box]
    low[axis] += part * length
    high[axis] = np.minimum(high[axis], low[axis] + length - 1)
    return low, high


def _points(low: Floats, high: Floats) -> list[Floats]:
    """The value of each variable in all points of the boxes."""
    require_room((high - low + 1).prod(0).sum())
    widths = (high - low + 1).astype(np.int64)
    box, rest = expand(widths.prod(0))
    columns = []
    for start, width in zip(low[::-1], widths[::-1], strict=True):
        rest, step = np.divmod(rest, width[box])
        columns.append(start[box] + step)
    return columns[::-1]


@dataclass(frozen=True)
class Gapped:
    """The values, with gaps, that one variable takes after each combination of earlier ones."""

    values: Floats
    """All that occur, ascending."""
    keys: Ints
    """For each longer combination: the shorter one times len(values), plus the value's place."""

    @staticmethod
    def tree(points: Mapping[str, Floats]) -> tuple[list["Gapped"], Ints]:
        """The branchings of some distinct points, and their lexicographic order."""
        node, tree = np.zeros(1, dtype=np.int64), []
        for column in points.values():
            values, place = np.unique(column, return_inverse=True)
            keys, node = np.unique(node * len(values) + place, return_inverse=True)
            tree.append(Gapped(values, keys))
        return tree, node.argsort()

    def child(self, node: Ints, value: Floats) -> tuple[Ints, Flags]:
        """The combination that extends each ``node`` by a value, and whether there is one."""
        place = np.minimum(self.values.searchsorted(value), len(self.values) - 1)
        key = node * len(self.values) + place
        child = np.minimum(self.keys.searchsorted(key), len(self.keys) - 1)
        return child, (self.values[place] == value) & (self.keys[child] == key)
