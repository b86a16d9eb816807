"""The usual state space: the level is one variable, and the others range over a fixed box.

Its points need no search, and most events lead from every level to the same place in the box.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Floats, Ints
from ldqbd_cli.compiler.arrays import require_room
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.errors import InputError
from ldqbd_cli.expr.intervals import Interval
from ldqbd_cli.expr.polynomial import shift

_NOWHERE = -(2**62)
"""An index that stays negative when any real one is added to it."""


class Grid:
    """A state space in which every level holds the same box of cells."""

    def __init__(self, variable: str, hull: Mapping[str, Interval]) -> None:
        self.variable, self.names = variable, list(hull)
        self.low, self.high = (int(end) for end in hull[variable])
        self._box = {n: (int(low), int(high - low) + 1) for n, (low, high) in hull.items()}
        del self._box[variable]
        counts = [count for _, count in self._box.values()]
        self.size = math.prod(counts)
        """The number of cells in the box."""
        require_room(self.size)
        steps = np.indices(counts, dtype=np.float64).reshape(len(counts), self.size)
        self.cells = {n: self._box[n][0] + row for n, row in zip(self._box, steps, strict=True)}
        self._moves: dict[str, tuple[int, Ints] | None] = {}

    def points(self, levels: Ints) -> "GridPoints":
        """The points of any ascending levels. Those out of range have none."""
        if levels[0] < self.low or levels[-1] > self.high:
            levels = levels[(levels >= self.low) & (levels <= self.high)]
        require_room(len(levels) * self.size)
        values = {name: np.empty((len(levels), self.size)) for name in self.names}
        for name, table in values.items():
            table[:] = levels[:, None] if name == self.variable else self.cells[name]
        flat = {name: table.ravel() for name, table in values.items()}
        return GridPoints(flat, levels.repeat(self.size), self, levels)

    def cell(self, values: Mapping[str, Floats], count: int) -> Ints:
        """The position of each combination within the box, or else a large negative number."""
        cell, inside = np.zeros(count), np.ones(count, dtype=np.bool_)
        for name, (low, length) in self._box.items():
            step = values[name] - low
            inside &= (step >= 0) & (step < length) & (step == np.rint(step))
            cell = cell * length + step
        return np.where(inside, cell, _NOWHERE).astype(np.int64)

    def move(self, event: str, update: Mapping[str, Expression]) -> tuple[int, Ints] | None:
        """An event's jump and the cell to which it leads each cell, if all levels share them."""
        if event not in self._moves:
            self._moves[event] = self._move(update)
        return self._moves[event]

    def _move(self, update: Mapping[str, Expression]) -> tuple[int, Ints] | None:
        jump = shift(update[self.variable].tree, self.variable) if self.variable in update else 0
        others = {name: e for name, e in update.items() if name != self.variable}
        if jump is None or not all(e.names <= self.cells.keys() for e in others.values()):
            return None
        try:
            new = {n: e.numbers(self.cells.__getitem__, self.size) for n, e in others.items()}
        except InputError:
            return None  # perhaps only where the event cannot happen
        return jump, self.cell(self.cells | new, self.size)


@dataclass(frozen=True)
class GridPoints:
    """The points of some levels of a Grid, with the interface of ``Points``."""

    values: dict[str, Floats]
    level: Ints
    _grid: Grid
    _levels: Ints

    def __len__(self) -> int:
        return len(self.level)

    def _rows(self, levels: Floats | Ints) -> Ints:
        """The first point of each of the levels, or else a large negative number."""
        at = np.minimum(self._levels.searchsorted(levels), len(self._levels) - 1)
        return np.where(self._levels[at] == levels, at * self._grid.size, _NOWHERE)

    def find(self, values: Mapping[str, Floats]) -> Ints:
        """The index of each given combination, or -1 if it is not listed."""
        rows = self._rows(values[self._grid.variable])
        return np.asarray(np.maximum(rows + self._grid.cell(values, len(rows)), -1))

    def follow(
        self, event: str, update: Mapping[str, Expression], origin: Ints
    ) -> tuple[int, Ints] | None:
        """An event's jump, and the point, BELOW or ABOVE to which it leads from each ``origin``.

        None if that takes the general way, as it does when the event leaves the state space.
        """
        grid, levels = self._grid, self._levels
        if (move := grid.move(event, update)) is None:
            return None
        jump, cells = move
        outside: slice | Ints
        if levels[-1] - levels[0] < len(levels):
            rows = np.arange(jump, jump + len(levels)) * grid.size
            outside = slice(max(len(levels) - jump, 0), None) if jump >= 0 else slice(-jump)
        else:
            rows = self._rows(levels + jump)
            outside = np.flatnonzero(rows < 0)
        table = rows[:, None] + cells
        if jump:
            table[outside] = np.where(cells < 0, _NOWHERE, ABOVE if jump > 0 else BELOW)
        point = table.ravel()[origin]
        ends = self.level[origin[0]] + jump, self.level[origin[-1]] + jump
        sound = grid.low <= ends[0] and ends[1] <= grid.high and point.min() >= ABOVE
        return (jump, point) if sound else None
