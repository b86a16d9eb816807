"""One polytope's finite chain: its solution, and the flow that shows where to go next."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import NORMAL, Floats, GeneratorRows, Ints, total
from ldqbd_cli.compiler.arrays import expand
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.kept import KeptChain, Site
from ldqbd_cli.compiler.events.moves import Moves
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.layout import States
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.estimates.moment_chain import MomentChain
from ldqbd_cli.estimates.moments import centre_of
from ldqbd_cli.expr.syntax import Name
from ldqbd_cli.solvers.interface import Expectations, Weights
from ldqbd_cli.solvers.linalg.blas import dot
from ldqbd_cli.truncation.shape.facets import Cloud, Flow

_RARE = 1e-3
"""A class with less of the flow is too rare to shape the tails of the whole."""
_MAX_CLASSES = 64
"""A component with more configurations is not split into classes."""


@dataclass(frozen=True, eq=False)
class Shape:
    """A proposal of the states to keep."""

    polytope: Polytope
    restart: Site
    depth: float
    """The depth that it is meant to have."""
    generation: int = 0
    """It holds the shapes of this generation that came before it. Any other may be replaced."""
    turn: int = 0

    def __lt__(self, other: "Shape") -> bool:
        return self.generation == other.generation and self.turn < other.turn


class KeptMoments(MomentChain):
    """The columns of a model on the states that a ``chain`` keeps. Heights are the model's."""

    def __init__(
        self, model: Model, chain: KeptChain, order: int, centres: Mapping[str, float]
    ) -> None:
        assert isinstance(model.chain, EventChain)
        self.kept = replace(chain, observed=[*model.outputs.observed, model.chain.space.level])
        super().__init__(replace(model, chain=self.kept), order, centres)
        self._lowest = model.chain.first

    def rows(self, first: int, last: int) -> GeneratorRows:
        """The transitions of some levels, with all the columns as their rewards."""
        return self.completed(self.kept.rows(first, last))

    def completed(self, rows: GeneratorRows) -> GeneratorRows:
        """Rows of the kept chain with all the columns."""
        return self.with_columns(rows, rows.rewards[-1] - self._lowest)


class KeptStates:
    """The states of a model inside a shape, in levels along its longest side or ``by_level``."""

    def __init__(self, model: Model, shape: Shape, by_level: bool = False) -> None:
        whole = model.chain
        assert isinstance(whole, EventChain)
        self.model, self.shape, self._level = model, shape, whole.space.level
        box = shape.polytope.box
        longest = max(box, key=lambda name: float(box[name].high - box[name].low))
        level = replace(self._level, tree=Name(longest, whole=True), text=longest)
        self.chain = KeptChain.of(
            whole, shape.polytope, self._level if by_level else level, shape.restart
        )
        assert self.chain.last is not None
        self.last = self.chain.last

    @cached_property
    def states(self) -> States:
        """All of them."""
        return self.chain.states(self.chain.first, self.last)

    @cached_property
    def top(self) -> int:
        """The highest of the model's levels among them."""
        return int(self.states.at_points.values(self._level).max())

    @property
    def finite(self) -> Model:
        """The model with only these states."""
        return replace(self.model, chain=self.chain)

    def classes(self) -> Iterator[tuple[str, Ints]]:
        """The ways to sort the states by a variable without facets, or by a phase."""
        states = self.states
        for name, values in states.points.values.items():
            if name not in self.shape.polytope.names:
                yield name, states.spread((values - self.model.hull[name].low).astype(np.int64))
        for name, ways in states.ways.items():
            if ways.max() <= _MAX_CLASSES:
                yield f"phase({name})", states.rank[name]

    def centres(self, pi: Floats, present: Mapping[str, float]) -> dict[str, float]:
        """The centres about which the moments do not cancel under a distribution."""
        found = {}
        for name, expression in self.model.outputs.moments.items():
            values = self.states.values(expression)
            mean = float(dot(values, pi))
            spread = math.sqrt(dot(np.square(values - mean), pi))
            found[name] = centre_of(mean, spread, present.get(name, 0.0))
        return found

    def carried(self, other: "KeptStates", weights: Floats) -> Floats:
        """Weights of the states of another shape, as weights of these. New states get 0."""
        theirs, own = other.states, self.states
        point = own.points.find(theirs.points.values)
        source, position = expand(np.diff(theirs.start))
        shared, found = np.flatnonzero(point[source] >= 0), np.zeros(own.size)
        found[own.start[point[source[shared]]] + position[shared]] = weights[shared]
        return found


class Survey:
    """What one pass over the transitions of some kept states tells, given their weights."""

    def __init__(
        self, kept: KeptStates, columns: KeptMoments, weights: Weights, sums: bool
    ) -> None:
        """It adds up the ``columns`` only if ``sums`` are wanted."""
        self._kept, self._blur = kept, weights.blur
        self.pi = weights.distribution()
        self.flows = np.empty(len(self.pi))
        """Through each state."""
        chain, done = columns.kept if sums else replace(kept.chain, observed=()), 0
        names = kept.shape.polytope.names
        exits, parts, peaks = [Cloud(np.zeros((len(names), 0)), np.zeros(0))], [], []
        self.edge = 0.0
        """The probability of the states from which a move leads out."""
        self.sealed = True
        """Whether no state that is visited has such a move."""
        for run in chain.runs(chain.first, kept.last):
            states = chain.states(*run)
            moves, own = Moves(states), slice(done, done + states.size)
            rows = chain.rows_of(states, moves)
            assert rows.leak is not None
            x, done = self.pi[own], own.stop
            self.flows[own] = x * (total(rows.source, rows.rate, rows.size) + rows.leak)
            self.edge += float(x[rows.leak > 0].sum())
            self.sealed &= not weights.values[own][rows.leak > 0].any()
            for batch, ends in moves.exits:
                exits.append(
                    Cloud(np.array([ends[n] for n in names]), x[batch.source] * batch.rate)
                )
            if sums:
                rewards = columns.completed(rows).rewards
                parts.append(dot(rewards, x))
                peaks.append(np.abs(rewards).max(1, initial=0))
        self._exits = Cloud(*map(np.hstack, zip(*exits, strict=True)))
        self._sums, self._peaks = np.array(parts), np.array(peaks)
        self.outflow = float(self._exits.weights.sum())

    def expectations(self, iterated: Expectations | None) -> Expectations:
        """The means of the columns, or those of an iteration, with the facts on the exits."""
        if iterated:
            residual = iterated.residual + self.outflow
            edges = self.edge, self.outflow, residual, self.sealed, iterated.errors
            return Expectations(
                iterated.level, iterated.values, *edges, underflow=iterated.underflow
            )
        values = np.array([math.fsum(column) for column in self._sums.T])
        lost = self._peaks.max(0) * (self._blur + NORMAL * len(self.pi))
        facts = self.edge, self.outflow, self.outflow, self.sealed
        return Expectations(self._kept.last, values, *facts, underflow=lost)

    @cached_property
    def shares(self) -> dict[str, Floats]:
        """The probabilities of the classes."""
        return {name: total(keys, self.pi, 0) for name, keys in self._kept.classes()}

    def flow(self, resolved: float, rates: Mapping[str, float]) -> Flow:
        """The flow through the points, given the depth that is ``resolved`` and the event rates."""
        kept, whole = self._kept, self.flows.sum()
        states, polytope = kept.states, kept.shape.polytope
        weights = np.add.reduceat(self.flows, states.start[:-1]) / whole
        used = np.flatnonzero(weights > 0)
        points = np.array([states.points.values[name][used] for name in polytope.names])
        rare = []
        for _, keys in kept.classes():
            sizes = np.bincount(keys, self.flows)
            for key in np.flatnonzero((sizes > 0) & (sizes < _RARE * whole)):
                own = np.add.reduceat(self.flows * (keys == key), states.start[:-1])[used]
                rare.append((at := np.flatnonzero(own > 0), own[at] / sizes[key]))
        taken = self._exits.weights > 0
        exits = Cloud(self._exits.points[:, taken], self._exits.weights[taken] / whole)
        changes = [
            sum(rates[e.name] for e in kept.chain.rules if n in e.update) for n in polytope.names
        ]
        inside = Cloud(points, weights[used])
        return Flow(
            polytope, kept.model.hull, inside, exits, rare, resolved, np.array(changes) / whole
        )

    def centre(self, flow: Flow) -> Site:
        """A state with much flow near the mean, or near the exits if the chain runs out."""
        states, (points, weights) = self._kept.states, flow.inside
        mean = points @ weights
        variance = np.square(points - mean[:, None]) @ weights + 1
        if flow.swept:
            mean = flow.exits.points @ flow.exits.weights / flow.exits.weights.sum()
        names = flow.polytope.names
        away = sum(
            (states.points.values[n] - m) ** 2 / v
            for n, m, v in zip(names, mean, variance, strict=True)
        )
        return Site.of(
            states, int((self.flows / states.spread(np.asarray(1 + away) ** 2)).argmax())
        )
