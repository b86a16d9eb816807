"""The Chain of a spec in event form."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ldqbd_cli.chain import Flags, Floats, GeneratorRows, Ints, total
from ldqbd_cli.compiler.arrays import require_room
from ldqbd_cli.compiler.events.moves import Batch, CompiledEvent, Moves
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.faults import Faults
from ldqbd_cli.compiler.level_cache import CachedChain
from ldqbd_cli.compiler.row_sums import check_gaps, rounding_allowance, transposed_remedy
from ldqbd_cli.compiler.states.layout import CompiledComponent, Layout, States
from ldqbd_cli.compiler.states.space import Space
from ldqbd_cli.errors import LevelError
from ldqbd_cli.expr.evaluate import refined
from ldqbd_cli.expr.float_rules import cancels
from ldqbd_cli.expr.matrices import number
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree

if TYPE_CHECKING:
    from ldqbd_cli.compiler.initial.reach import Reachable

_SCATTERED = 20_000
"""The most states of scattered levels."""


@dataclass
class EventChain(CachedChain):
    """A chain that is given by state variables, components (``parts``) and events (``rules``)."""

    space: Space
    parts: Mapping[str, CompiledComponent]
    rules: Sequence[CompiledEvent]
    discrete: bool
    observed: Sequence[Expression | str]
    """The rewards. A text stands for the rate of that event, component or ``component.mark``."""
    warn: Callable[[str], None]
    reachable: "Reachable | None" = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self.first, self.last = self.space.first, self.space.last
        if self.reachable:
            self.start, self.last = self.reachable.start, self.reachable.last

    def expressions(self) -> list[Expression]:
        """All expressions that bear on the states and transitions."""
        ranges = self.space.ranges
        found = list(ranges.constraints)
        found += [limit for axis in ranges.axes for limit in (axis.low, axis.high)]
        found += [e for part in self.parts.values() for e in (part.active, part.speed) if e]
        return found + [e for r in self.rules for e in (r.weight, r.when, *r.update.values()) if e]

    def least_size(self) -> int | None:
        """The points of each level of a grid, or None if the space is no grid."""
        return self.space.grid.size if self.space.grid else None

    def count(self, level: int) -> int:
        """The number of states up to a level. A grid without phases needs no listing."""
        grid = self.space.grid
        if grid is None or any(part.copies.process.size > 1 for part in self.parts.values()):
            return super().count(level)
        return grid.size * max(min(level, grid.high) + 1 - max(self.first, grid.low), 0)

    def measure(self, first: int, last: int, faults: Faults = None) -> Ints:
        """The number of states of each level."""
        faults = self._overlooked if faults is None else faults
        return np.diff(Layout(self.space, self.parts, _levels(first, last), None, faults).offsets)

    @property
    def _overlooked(self) -> Faults:
        """The list for faults that ``rows`` will judge, since their states may not be reached."""
        return [] if self.reachable else None

    def labels(self, level: int, positions: range) -> list[str]:
        """Some states of a level, in words."""
        states = States(self.space, self.parts, np.array([level]), faults=self._overlooked)
        return [states.label(position) for position in positions]

    def scattered(self, levels: Ints) -> GeneratorRows | None:
        """The rows of levels that may be far apart, or None if that is not cheap."""
        if self.space.grid is None or len(levels) * self.space.grid.size > _SCATTERED:
            return None
        if self.parts and Layout(self.space, self.parts, levels).offsets[-1] > _SCATTERED:
            return None
        return self.rows_of(States(self.space, self.parts, levels))

    def build(self, first: int, last: int, faults: Faults = None) -> GeneratorRows:
        """The rows of a run of levels. Any list of ``faults`` takes those in place of an error."""
        rows = self.rows_of(
            states := States(self.space, self.parts, _levels(first, last), None, faults)
        )
        if faults:
            faults[:] = map(states.by_state, faults)
        return rows

    def rows_of(self, states: States, moves: Moves | None = None) -> GeneratorRows:
        """The transitions out of some states, with their rewards. ``moves`` gathers them."""
        moves = moves or Moves(states)
        rewards = np.empty((len(self.observed), states.size))
        if states.size:
            rates = self.event_rates(states, moves)
            for row, item in zip(rewards, self.observed, strict=True):
                row[:] = rates[item] if isinstance(item, str) else states.values(item)
        return moves.rows(rewards)

    def event_rates(self, states: States, moves: Moves | None = None) -> dict[str, Floats]:
        """The rate of each event, component and mark in some states. It adds up their ``moves``."""
        moves = moves or Moves(states)
        with np.errstate(over="ignore", invalid="ignore"):
            rates = self._timed(states, moves)
            for name in self.parts:
                rates = self._triggered(name, states, moves) | rates
        return rates

    def _timed(self, states: States, moves: Moves) -> dict[str, Floats]:
        """Adds the events that have a rate or a chance of their own, and gives their rates."""
        events = [event for event in self.rules if event.component is None]
        rates = {event.name: _weights(event, states, None) for event in events}
        if self.discrete:
            scale = self._limit_to_one(rates, states, "in one step")
            rates = {name: rate / scale for name, rate in rates.items()}
        for event in events:
            if event.update:
                source = np.flatnonzero(rates[event.name] > 0)
                moves.add(Batch(source, rates[event.name][source]), event)
        return rates

    def _triggered(self, name: str, states: States, moves: Moves) -> dict[str, Floats]:
        """Adds all that a component does, and gives its rates and those of its events."""
        part = self.parts[name]
        active, rank = states.configuration(name)
        speed = states.values(part.speed, active > 0, negative=False) if part.speed else None

        def batch(source: Ints, after: Ints, rate: Floats) -> Batch:
            plain = Batch(source, rate, name, after)
            return plain if speed is None else plain.shared(speed)

        if name in states.ways:
            moves.change_phase(name, batch(*part.copies.moves(active, rank)))
        marks = part.copies.process.firing
        firings = {mark: batch(*part.copies.firings(mark, active, rank)) for mark in marks}
        flows = {mark: total(b.source, b.rate, states.size) for mark, b in firings.items()}
        events = [event for event in self.rules if event.component == name]
        fires = {e.name: np.any([flows[m] > 0 for m in e.marks], axis=0) for e in events}
        shares = {event.name: _weights(event, states, fires[event.name]) for event in events}
        rates = {f"{name}.{mark}": flow for mark, flow in flows.items()}
        rates[name] = np.sum(list(flows.values()), axis=0)
        rates |= {event.name: np.zeros(states.size) for event in events}
        for mark, firing in firings.items():
            sharing = [event for event in events if mark in event.marks]
            own = {event.name: shares[event.name] * (flows[mark] > 0) for event in sharing}
            scale = self._limit_to_one(own, states, f"of '{name}{mark and '.'}{mark}'")
            left = np.ones(states.size)
            for event in sharing:
                share = own[event.name] / scale
                moves.add(firing.shared(share), event)
                rates[event.name] += share * flows[mark]
                left -= share
            if any(not _is_whole(event.weight) for event in sharing):
                left = _left_over(sharing, own, states, left)
            moves.add(firing.shared(left), None)
        return rates

    def _limit_to_one(self, shares: Mapping[str, Floats], states: States, of: str) -> Floats:
        """Checks that shares add up to at most 1, and gives the divisor that makes them."""
        added = sum(shares.values(), np.zeros(states.size))
        if added.max() > 1:
            files = [f for e in self.rules if e.name in shares for f in e.weight.origin.files]

            def fault(state: int) -> LevelError:
                culprits = [e for e in self.rules if e.name in shares and shares[e.name][state]]
                terms = ", ".join(f"'{e.name}' has {shares[e.name][state]:.10g}" for e in culprits)
                problem = f"the events' chances {of} add up to {added[state]:.10g}"
                remedy = f"There {terms}. Use 'probability' and 'when' to keep the sum at most 1."
                remedy = next(filter(None, (transposed_remedy(f.data, 1) for f in files)), remedy)
                place, level = culprits[-1].weight.place, int(states.at_states.level[state])
                return LevelError(f"{problem} at {states.label(state)}", place, remedy, level)

            rows = np.array(list(shares.values())).T
            allowed = partial(rounding_allowance, rows[:, None], list(dict.fromkeys(files)))
            check_gaps(
                np.maximum(added - 1, 0), rows.max(1), fault, self.warn, allowed, states.faults
            )
        return np.maximum(added, 1)


def _levels(first: int, last: int) -> Ints:
    require_room(last + 1 - first)
    return np.arange(first, last + 1)


def _is_whole(share: Expression) -> bool:
    return isinstance(share.tree, Constant) and share.tree.whole


def _left_over(
    events: Sequence[CompiledEvent], shares: Mapping[str, Floats], states: States, left: Floats
) -> Floats:
    """The share that some events leave, given its floating-point value ``left``.

    Where that has lost digits it is computed exactly, so that p + (1 - p) leaves no transition.
    """
    doubts = cancels(left, np.ones(()))
    if not doubts.any():
        return left
    # No name of a spec holds a space.
    enabled = {f"{e.name} is on": np.sign(shares[e.name]) for e in events}
    terms: list[Tree] = [
        Call("if", (Name(name, whole=True), event.weight.tree, Constant(0.0)))
        for name, event in zip(enabled, events, strict=True)
    ]
    while len(terms) > 1:  # in pairs, which keeps the tree shallow
        terms = [*terms[2:], Call("+", (terms[0], terms[1]))]
    rest = Call("-", (Constant(1.0), terms[0]))
    state = states.at_states.lookup
    # Where Python functions give the shares, what rounding leaves is no transition either.
    left = np.where(left <= (len(events) - 1) * np.finfo(float).eps, 0.0, left)
    exact = refined(rest, lambda n: enabled[n] if n in enabled else state(n), left, doubts)
    return np.maximum(number(exact), 0)


def _weights(event: CompiledEvent, states: States, possible: Flags | None) -> Floats:
    """An event's weight in each state where it is ``possible`` and enabled, and 0 elsewhere."""
    if event.when is not None:
        possible = states.values(event.when, possible) != 0
    return states.values(event.weight, possible, negative=False)
