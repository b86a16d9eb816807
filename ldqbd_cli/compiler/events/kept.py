"""A chain cut to the states inside a polytope."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import GeneratorRows, Ints, total
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.moves import OUTSIDE, Moves
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.states.layout import Layout, States
from ldqbd_cli.compiler.states.polytope import Polytope, PolytopeSpace


class Site(NamedTuple):
    """A state in terms that do not depend on the levels."""

    values: dict[str, float]
    configuration: int
    """Its position among the states with those values."""

    @staticmethod
    def of(layout: Layout, state: int) -> "Site":
        """The site of one state of a layout."""
        point = int(layout.start.searchsorted(state, side="right")) - 1
        values = {name: float(column[point]) for name, column in layout.points.values.items()}
        return Site(values, state - int(layout.start[point]))

    def state(self, layout: Layout) -> Ints:
        """Its number in a layout, as an array that is empty if the layout lacks it."""
        if not len(layout.points):
            return np.zeros(0, dtype=np.int64)
        point = layout.points.find({name: np.array([x]) for name, x in self.values.items()})
        return np.asarray(layout.start[point[point >= 0]] + self.configuration)


@dataclass
class KeptChain(EventChain):
    """The finite chain that starts afresh in ``restart`` whenever it leaves the kept states.

    Those moves are the ``leak`` of its rows.
    """

    restart: Site

    @staticmethod
    def of(whole: EventChain, polytope: Polytope, level: Expression, restart: Site) -> "KeptChain":
        """The part of a chain that lies inside a polytope, with any level map."""
        space = PolytopeSpace(whole.space.ranges, level, polytope)
        dynamics = whole.parts, whole.rules, whole.discrete
        return KeptChain(space, *dynamics, whole.observed, whole.warn, restart)

    def states(self, first: int, last: int) -> States:
        """The states of a run of levels."""
        return States(self.space, self.parts, np.arange(first, last + 1))

    def rows_of(self, states: States, moves: Moves | None = None) -> GeneratorRows:
        """The transitions out of some states, with their leak."""
        rows = super().rows_of(states, moves)
        out, inflow = rows.target == OUTSIDE, np.zeros(rows.size)
        leak = total(rows.source[out], rows.rate[out], rows.size)
        inflow[self.restart.state(states)] = 1
        source, target, rate = (array[~out] for array in (rows.source, rows.target, rows.rate))
        return replace(rows, source=source, target=target, rate=rate, leak=leak, inflow=inflow)
