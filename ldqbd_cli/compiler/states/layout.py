"""The states of a run of levels: the variables' values times the components' configurations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli.chain import Flags, Floats, Ints
from ldqbd_cli.compiler.arrays import expand, require_room, starts
from ldqbd_cli.compiler.expression import WHOLE_TOLERANCE, Expression
from ldqbd_cli.compiler.faults import Fault, Faults, report
from ldqbd_cli.compiler.scope import split_phase_name
from ldqbd_cli.compiler.states.batch import StateBatch
from ldqbd_cli.compiler.states.copies import Copies
from ldqbd_cli.compiler.states.grid import GridPoints
from ldqbd_cli.compiler.states.scatter import Scatter
from ldqbd_cli.compiler.states.space import Points, Space
from ldqbd_cli.errors import InputError

_T = TypeVar("_T", bound=np.generic)

AnyPoints: TypeAlias = Points | GridPoints | Scatter


@dataclass(frozen=True)
class CompiledComponent:
    """A component as it runs in a model."""

    copies: Copies
    active: Expression | None
    speed: Expression | None


@dataclass(eq=False)
class Layout:
    """How many states each combination of the variables has. It builds none of them.

    The ``levels`` are consecutive, unless the space has a grid or a ``scatter`` of points is given.
    """

    space: Space
    parts: Mapping[str, CompiledComponent]
    levels: Ints
    scatter: AnyPoints | None = None
    faults: Faults = None
    """If it is a list, faults go there, with a flag for each point or for each state."""

    def __post_init__(self) -> None:
        space, parts, levels, points = self.space, self.parts, self.levels, self.scatter
        if points is None:
            grid = space.grid
            points = grid.points(levels) if grid else space.points(int(levels[0]), int(levels[-1]))
        self.points = points
        label = partial(space.ranges.show, points.values)
        self.at_points = StateBatch(points.values.__getitem__, points.level, label, self.faults)
        self.active = {name: self._active(part) for name, part in parts.items()}
        phased = {name: c.copies for name, c in parts.items() if c.copies.process.size > 1}
        ways = {name: copies.configurations(self.active[name]) for name, copies in phased.items()}
        self.start = np.arange(len(points) + 1)
        """The first state of each point."""
        if ways:
            with np.errstate(over="ignore"):
                sizes = np.prod(list(ways.values()), axis=0)
            require_room(sizes.max(initial=0))
            self.start = starts(sizes.astype(np.int64))
        self.ways = {name: count.astype(np.int64) for name, count in ways.items()}
        """The configurations at each point, for the components that have several phases."""
        self.offsets = np.append(self.start[points.level.searchsorted(levels)], self.start[-1])

    def _active(self, part: CompiledComponent) -> Ints:
        if part.active is None:
            return np.ones(len(self.points), dtype=np.int64)
        exact = self.at_points.values(part.active, negative=False)
        active = np.rint(np.minimum(exact, 2.0**62))  # so that it fits 64 bits
        wrong = np.abs(exact - active) > WHOLE_TOLERANCE
        self.at_points.refuse(part.active, exact, wrong, "It must be a whole number of copies.")
        return active.astype(np.int64)


class States(Layout):
    """The states themselves, in the order of the variables and then of the components."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.size = int(self.start[-1])
        require_room(self.size)
        self.point: Ints | None = None
        """The point of each state, or None if no component has phases: each point is one state."""
        self.rank: dict[str, Ints] = {}
        if self.ways:
            self.point, rest = expand(np.diff(self.start))
            for name, ways in reversed(self.ways.items()):
                rest, self.rank[name] = np.divmod(rest, ways[self.point])
        self._known: dict[str, Floats] = {}

    @property
    def at_states(self) -> StateBatch:
        """The batch of all states, in which an expression can read the phases."""
        # As an attribute it would form a cycle, and states would pile up until a collection.
        return StateBatch(self._lookup, self.spread(self.points.level), self.label, self.faults)

    def spread(self, values: NDArray[_T]) -> NDArray[_T]:
        """Values by state, from values by point or by state."""
        return values if self.point is None or len(values) == self.size else values[self.point]

    def points_of(self, states: Ints) -> Ints:
        """The point of each of the given states."""
        return states if self.point is None else self.point[states]

    def sites(self, *expressions: Expression | None) -> StateBatch:
        """The batch to evaluate on: the points, unless an expression reads a phase."""
        read = {name for expression in expressions if expression for name in expression.names}
        return self.at_points if read <= self.points.values.keys() else self.at_states

    def values(
        self, expression: Expression, where: Flags | None = None, negative: bool = True
    ) -> Floats:
        """An expression's checked value in each state, and 0 outside ``where``."""
        batch = self.sites(expression)
        if where is not None and self.faults is not None:  # a fault may spare some of the phases
            batch = self.at_states
        if where is None or len(where) == batch.count:
            return self.spread(batch.values(expression, where, negative))
        somewhere = np.logical_or.reduceat(where, self.start[:-1])
        return np.where(where, self.spread(batch.values(expression, somewhere, negative)), 0.0)

    def configuration(self, name: str) -> tuple[Ints, Ints]:
        """A component's running copies and their rank, in each state."""
        rank = self.rank[name] if name in self.rank else np.zeros(self.size, dtype=np.int64)
        return self.spread(self.active[name]), rank

    def _lookup(self, name: str) -> Floats:
        if name not in self._known:
            known = self.points.values.get(name)
            self._known[name] = self._read(name) if known is None else self.spread(known)
        return self._known[name]

    def _read(self, name: str) -> Floats:
        """The value of ``phase(c)`` or ``count(c, i)``."""
        owner, phase = split_phase_name(name)
        part = self.parts[owner]
        active, rank = self.configuration(owner)
        if phase is not None:
            return part.copies.count(active, rank, phase).astype(np.float64)

        def error(state: int) -> InputError:
            runs = f"'{owner}' runs {active[state]} copies at {self.label(state)}"
            remedy = f"Use count({owner}, i) for the number of copies in phase i."
            place = part.active.place if part.active else None
            return InputError(f"{name} is read, but {runs}", place, remedy)

        report(self.faults, active > 1, error)
        return (active * (rank + 1)).astype(np.float64)

    def by_state(self, fault: Fault) -> Fault:
        """A fault with a flag for each state, from one that may have a flag for each point."""
        index = self.spread(np.arange(len(fault.wrong)))
        return Fault(fault.wrong[index], lambda state: fault.error(int(index[state])))

    def label(self, state: int) -> str:
        """One state in words."""
        point = int(self.points_of(np.array([state]))[0])
        words = [self.at_points.label(point)]
        for name in self.ways:
            active, rank = int(self.active[name][point]), int(self.rank[name][state])
            words.append(self.parts[name].copies.label(name, active, rank))
        return ", ".join(filter(None, words))
