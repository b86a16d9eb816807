"""The values of the state variables: lists those of a run of levels, and finds them again.

Variables are filled in one after the other. Interval arithmetic on the level map and the
constraints narrows each one's range first, so only the levels asked for are built. Where wide
ranges may have holes, ``cover`` finds the points instead.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ldqbd_cli.chain import Flags, Floats, Ints
from ldqbd_cli.compiler.arrays import expand, require_room, starts
from ldqbd_cli.compiler.expression import WHOLE_TOLERANCE, Expression
from ldqbd_cli.compiler.states.grid import Grid
from ldqbd_cli.compiler.states.half_lines import ENDLESS, FAR, is_unbounded
from ldqbd_cli.compiler.states.ranges import Axis, Ranges
from ldqbd_cli.errors import InputError, LevelError
from ldqbd_cli.expr.interval_rules import both
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.polynomial import summands

if TYPE_CHECKING:
    from ldqbd_cli.compiler.states.cover import Gapped

_TRIM_PER_ROW, _TRIM_FIXED = 8, 2000
"""What trimming costs, as the number of combinations that could be listed in that time."""
_FEW = 5000
"""A box of so few points is quicker to list than to narrow."""
_WIDE = 64
"""A range of more values can hide a hole that is worth a search."""

_Box = dict[str, Interval]
_Values = Mapping[str, Floats]
_Wanted = Callable[[_Box], Flags]


@dataclass(frozen=True)
class _Branching:
    """The values that one variable takes after each combination of the variables before it."""

    low: Floats
    count: Floats
    start: Floats

    def child(self, node: Ints, value: Floats) -> tuple[Floats, Flags]:
        """The combination that extends each ``node`` by a value, and whether there is one."""
        step = value - self.low[node]
        return self.start[node] + step, (step >= 0) & (step < self.count[node])


@dataclass(frozen=True)
class Points:
    """The combinations of the variables on a run of levels, by level and then lexicographic."""

    values: dict[str, Floats]
    level: Ints
    _tree: "Sequence[_Branching | Gapped]"
    _position: Ints | None

    def __len__(self) -> int:
        return len(self.level)

    def find(self, values: _Values) -> Ints:
        """The index of each given combination of whole numbers, or -1 if it is not listed."""
        node: Ints = np.zeros(1, dtype=np.int64)
        found = np.ones(1, dtype=np.bool_)
        for name, branching in zip(self.values, self._tree, strict=True):
            child, listed = branching.child(node, values[name])
            found = found & listed
            node = np.where(found, child, 0).astype(np.int64)
        return np.where(found, node if self._position is None else self._position[node], -1)


def _volume(box: _Box) -> float:
    return math.prod(float(high - low) + 1 for low, high in box.values())


class Space:
    """The state variables, arranged in levels."""

    _plain = True
    """Whether only the ranges limit the states."""

    def __init__(self, ranges: Ranges, level: Expression) -> None:
        self.ranges = ranges
        self.level = level
        self._corners = False
        self._terms = summands(level.tree)
        """The variables whose sum is the level, if it is that."""
        self.grid: Grid | None = None
        box = self._plain and not (ranges.tied or ranges.signed)
        if box and len(self._terms) == 1 and set(ranges.unbounded) <= set(self._terms):
            self.grid = Grid(self._terms[0], ranges.hull)
            self.first, self.last = self.grid.low, None if ranges.unbounded else self.grid.high
            if abs(self.first) < ENDLESS:
                return
        low, high = (float(end) for end in enclose(level.tree, ranges.hull))
        if ranges.signed:
            low = min(float(enclose(level.tree, box).low) for box in ranges.orthants())
        elif ranges.unbounded and (low < -ENDLESS or self._endless(self.hull_of(low, low + 1))):
            # Intervals lose track in maps such as x + y - min(x, y). Use that it never decreases.
            self._corners = True
            low, high = (float(end) for end in self._level_range(ranges.hull))
        if not -ENDLESS < low <= high or not (ranges.unbounded or high < FAR):
            raise self._bad_map("has no lowest or no highest value")
        self.first = self._occupied(int(np.floor(low)), int(np.ceil(min(high, FAR))), 1)
        self.last = None if ranges.unbounded else self._occupied(int(np.ceil(high)), self.first, -1)

    def _occupied(self, start: int, end: int, step: int) -> int:
        """The level nearest to ``start`` that has a state."""
        width = 1
        while (end - start) * step >= 0:
            other = start + (width - 1) * step
            levels = self.points(min(start, other), max(start, other)).level
            if len(levels):
                return int(levels[0 if step > 0 else -1])
            start, width = other + step, width * 2
        raise self.ranges.empty()

    def _bad_map(self, problem: str) -> InputError:
        ranges = self.ranges
        remedy = "It must never decrease in an unbounded variable, and leave each level finite."
        if ranges.signed:
            remedy = "It must grow in each direction in which a variable is unbounded."
        if ranges.unbounded:
            remedy += f" Try 'level: {ranges.distance(ranges.unbounded)}'."
        return self.level.error(f"'{self.level.text}' {problem}", remedy)

    def _level_range(self, box: _Box) -> Interval:
        if not self._corners:
            return enclose(self.level.tree, box)
        low, high = (
            box | {n: Interval(box[n][end], box[n][end]) for n in self.ranges.unbounded}
            for end in (0, 1)
        )
        return Interval(enclose(self.level.tree, low).low, enclose(self.level.tree, high).high)

    def _meets(self, first: float, last: float) -> _Wanted:
        def wanted(box: _Box) -> Flags:
            low, high = self._level_range(box)
            # Half a level to spare, so that a level that is not whole is found and refused.
            return (high >= first - 0.5) & (low <= last + 0.5)

        return wanted

    def _summand(self, name: str, box: _Box, first: float, last: float) -> Interval:
        """The values with which a variable can bring the sum to those levels."""
        others = [box[other] for other in self._terms if other != name]
        low, high = (sum(ends[side] for ends in others) for side in (0, 1))
        own = box[name]
        return Interval(np.maximum(own.low, first - high), np.minimum(own.high, last - low))

    def hull_of(self, first: float, last: float) -> _Box | None:
        """A box around the states of some levels, or None if they have none."""
        hull = self.ranges.hull
        if self._terms:
            hull = hull | {name: self._summand(name, hull, first, last) for name in self._terms}
            if any(low > high for low, high in hull.values()):
                return None
            if not self.ranges.tied or _volume(hull) <= _FEW:
                return hull
            if self._has_holes(hull) and not self._endless(hull):
                return hull
        return self.ranges.narrow(hull, self._meets(first, last), self.level.names)

    def _has_holes(self, hull: _Box) -> bool:
        """Whether filling in one variable after the other may try far more points than it keeps."""
        ranges = self.ranges
        if (self._terms and not ranges.tied) or _volume(hull) <= _FEW:
            return False
        wide = [n for n, (low, high) in hull.items() if high - low > _WIDE]
        linked = sum(ranges.matters(name, self.level.names) for name in wide)
        if set(wide) & set(ranges.signed):
            return True
        return linked > 1 and (bool(ranges.constraints) or len(ranges.unbounded) > 1)

    def _endless(self, hull: _Box | None) -> list[str]:
        return [name for name in self.ranges.unbounded if hull and is_unbounded(hull[name])]

    def levels(self, values: _Values, inside: Flags) -> Ints:
        """The level of each combination. Only those ``inside`` the state space count."""
        exact = self.level.numbers(values.__getitem__, len(inside))
        level = np.rint(np.where(inside & (np.abs(exact) <= FAR), exact, 0))
        whole = ~inside | (np.abs(exact - level) <= WHOLE_TOLERANCE)
        self.ranges.require(self.level, whole, values, exact, "a whole number")
        return level.astype(np.int64)

    def keeps(self, values: _Values) -> Flags:
        """Whether each combination of the state space gets listed. Here all of them do."""
        return np.ones(1, dtype=np.bool_)

    def _may_keep(self, box: _Box) -> Interval:
        """The truth of ``keeps`` on boxes."""
        return interval(1, 1)

    def _allowed(self, axis: Axis, values: _Values, hull: _Box, ends: Interval) -> Interval:
        """The part of a variable's ``ends`` that may get listed, after the earlier ``values``."""
        return ends

    def points(self, first: int, last: int) -> Points:
        """The combinations on the levels ``first`` to ``last``."""
        hull = self.hull_of(first, last)
        if endless := self._endless(hull):
            problem = self._bad_map(f"does not grow with '{endless[0]}'")
            raise LevelError(problem.message, problem.place, problem.remedy, first)
        if hull is not None and self._has_holes(hull):
            return self._covered(hull, first, last)
        values: dict[str, Floats] = {}
        tree = []
        count = int(hull is not None)
        for axis in self.ranges.axes:
            low, high = self._range(axis, values, count, hull, first, last)
            sizes = np.maximum(high - low + 1, 0)
            require_room(sizes.sum())
            lengths = sizes.astype(np.int64)
            parent, step = expand(lengths)
            tree.append(_Branching(low, sizes, starts(lengths).astype(np.float64)))
            values = {n: v[parent] for n, v in values.items()} | {axis.name: low[parent] + step}
            count = len(parent)
        keep = self.ranges.satisfied(values, np.ones(count, dtype=np.bool_))
        level = self.levels(values, keep)
        keep &= (level >= first) & (level <= last)
        if keep.all() and (level[:-1] <= level[1:]).all():
            return Points(values, level, tree, None)
        order = np.flatnonzero(keep)
        order = order[np.argsort(level[order], kind="stable")]
        position = np.full(count, -1)
        position[order] = np.arange(len(order))
        return Points({n: v[order] for n, v in values.items()}, level[order], tree, position)

    def _covered(self, hull: _Box, first: int, last: int) -> Points:
        """The same as ``points``, from boxes that cover them."""
        from ldqbd_cli.compiler.states.cover import Gapped, cover

        ranges = self.ranges

        def judge(box: _Box) -> Interval:
            low, high = self._level_range(box)
            meets = (high >= first - 0.5) & (low <= last + 0.5)
            truth = interval((low >= first) & (high <= last), meets)
            for condition in ranges.conditions:
                truth = both(truth, enclose(condition, box))
            return both(truth, self._may_keep(box))

        read = self.level.names if self._plain else set(hull)
        values = cover(hull, [n for n in hull if ranges.matters(n, read)], judge)
        keep = ranges.contains(values, len(values[ranges.axes[0].name])) & self.keeps(values)
        level = self.levels(values, keep)
        keep &= (level >= first) & (level <= last)
        values, level = {n: v[keep] for n, v in values.items()}, level[keep]
        tree, listed = Gapped.tree(values)
        by_level = level[listed].argsort(kind="stable")
        order = listed[by_level]
        values = {n: v[order] for n, v in values.items()}
        return Points(values, level[order], tree, by_level.argsort())

    def _range(
        self, axis: Axis, values: _Values, count: int, hull: _Box | None, first: int, last: int
    ) -> Interval:
        """The values to try for a variable, after each combination of the earlier ones."""
        if hull is None or count == 0:
            return Interval(np.zeros(0), np.zeros(0))
        low, high = (limit.numbers(values.__getitem__, count) for limit in axis.ends)
        for limit, value in ((axis.low, low), (axis.high, high)):
            if limit.names:
                self.ranges.require(limit, ~np.isnan(value), values, value, "a number")
        ends = Interval(
            np.maximum(low, hull[axis.name].low),
            np.minimum(high, hull[axis.name].high),
        )
        ends = self._allowed(axis, values, hull, ends)
        if axis.name in self._terms:
            known = {name: Interval(v, v) for name, v in values.items()}
            ends = self._summand(axis.name, hull | known | {axis.name: ends}, first, last)
        if self._terms and not self.ranges.tied:
            return ends
        wide = np.maximum(ends.high - ends.low, 0).sum() > _TRIM_PER_ROW * count + _TRIM_FIXED
        if not (values and wide and self.ranges.matters(axis.name, self.level.names)):
            return ends
        fixed = {name: Interval(v[:, None], v[:, None]) for name, v in values.items()}
        return self.ranges.trim(axis.name, ends, fixed, hull, self._meets(first, last))
