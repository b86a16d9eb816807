"""Gathers the transitions of a run of levels, and works out where an event leads."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, NORMAL, SMALLEST, Floats, GeneratorRows, Ints
from ldqbd_cli.compiler.expression import WHOLE_TOLERANCE, Expression
from ldqbd_cli.compiler.faults import report
from ldqbd_cli.compiler.states.grid import GridPoints
from ldqbd_cli.compiler.states.layout import States
from ldqbd_cli.compiler.states.ranges import Ranges
from ldqbd_cli.compiler.states.space import Points
from ldqbd_cli.errors import LevelError, NotConvergedError, Place, brief
from ldqbd_cli.expr.evaluate import Lookup

_State = dict[str, Floats]

OUTSIDE = -3
"""The target of a transition to a state that the space does not keep."""


@dataclass(frozen=True)
class CompiledEvent:
    """An event, with its names resolved."""

    name: str
    place: Place
    weight: Expression
    """Its rate, its chance in one step, or its share of a trigger."""
    when: Expression | None
    update: Mapping[str, Expression]
    component: str | None
    marks: tuple[str, ...]
    unit: str
    """What messages call its rate."""


def _product(rate: Floats, share: Floats) -> Floats:
    """Rates times shares. A product that underflows is not 0, and none may rest on lost digits."""
    product, least = rate * share, np.minimum(rate, share)
    if least.min(initial=1) < NORMAL and ((least < NORMAL) & (product >= NORMAL)).any():
        raise NotConvergedError(
            "a rate, speed or probability below 1e-308 is multiplied by a large one",
            remedy="Its digits are lost. Rescale the two, or write their product as one rate.",
        )
    return np.asarray(np.maximum(product, SMALLEST * (least > 0)))


@dataclass(frozen=True)
class Batch:
    """Transitions under way. Their sources ascend."""

    source: Ints
    rate: Floats
    fired: str | None = None
    """The component that fired, if one did."""
    rank: Ints | None = None
    """Its configuration afterwards."""

    def shared(self, share: Floats) -> "Batch":
        """The same transitions, with each rate multiplied by the share of its source state."""
        kept = np.flatnonzero(share[self.source])
        rate = _product(self.rate, share[self.source])
        rank = None if self.rank is None else self.rank[kept]
        return Batch(self.source[kept], rate[kept], self.fired, rank)


class Moves:
    """The transitions out of some states, as far as they are gathered."""

    def __init__(self, states: States) -> None:
        self._states = states
        self._first, self._last = int(states.levels[0]), int(states.levels[-1])
        self._kept = [(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))]
        self._fall = self._rise = 0
        self.exits: list[tuple[Batch, _State]] = []
        """The transitions that end OUTSIDE, with the values that they lead to."""

    def rows(self, rewards: Floats) -> GeneratorRows:
        """All gathered transitions as GeneratorRows."""
        source, target, rate = map(np.concatenate, zip(*self._kept, strict=True))
        offsets, fall, rise = self._states.offsets, self._fall, self._rise
        return GeneratorRows(self._first, offsets, source, target, rate, rewards, fall, rise)

    def _keep(self, source: Ints, target: Ints, rate: Floats) -> None:
        real = (source != target) & (rate > 0)
        if not real.all():
            source, target, rate = source[real], target[real], rate[real]
        self._kept.append((source, target, rate))

    def change_phase(self, name: str, batch: Batch) -> None:
        """Adds transitions in which one component's configuration changes, and nothing else."""
        states = self._states
        later = list(states.ways.values())[list(states.ways).index(name) + 1 :]
        stride = np.prod([np.ones_like(states.ways[name]), *later], axis=0)
        assert batch.rank is not None
        change = batch.rank - states.rank[name][batch.source]
        shift = change * stride[states.points_of(batch.source)]
        self._keep(batch.source, batch.source + shift, batch.rate)

    def add(self, batch: Batch, event: CompiledEvent | None) -> None:
        """Adds transitions that update the variables by an event, and then match the copies."""
        states = self._states
        if not len(batch.source):
            return
        origin = states.points_of(batch.source)
        point = self._destinations(batch, event) if event and event.update else origin
        if not states.ways:
            self._keep(batch.source, point, batch.rate)
            return
        outside = point < 0
        self._keep(batch.source[outside], point[outside], batch.rate[outside])
        at = np.flatnonzero(~outside)
        rate, position = batch.rate[at], np.zeros(len(at), dtype=np.int64)
        for name, ways in states.ways.items():
            copies, destination = states.parts[name].copies, point[at]
            active, wanted = states.active[name][origin[at]], states.active[name][destination]
            if name == batch.fired and batch.rank is not None:
                rank, active = batch.rank[at], active - (copies.process.alpha is not None)
            else:
                rank = states.rank[name][batch.source[at]]
            position = position * ways[destination]
            # A single fresh copy that starts in phase 1, or none, has rank 0 and needs no search.
            simple = (wanted == 0) | ((active == 0) & (wanted == 1) & copies.starts_in_first)
            rank = np.where(simple, 0, rank)
            if (changed := (active != wanted) & ~simple).any():
                same, changed = np.flatnonzero(~changed), np.flatnonzero(changed)
                which, new, chance = copies.match(active[changed], rank[changed], wanted[changed])
                which, rank = np.append(same, changed[which]), np.append(rank[same], new)
                at, rate, position = at[which], rate[which], position[which]
                rate[len(same) :] = _product(rate[len(same) :], chance)
            position += rank
        self._keep(batch.source[at], states.start[point[at]] + position, rate)

    def _destinations(self, batch: Batch, event: CompiledEvent) -> Ints:
        """The point that each transition leads to, or else BELOW or ABOVE."""
        states = self._states
        if isinstance(states.points, GridPoints) and (
            found := states.points.follow(event.name, event.update, states.points_of(batch.source))
        ):
            self._fall, self._rise = max(self._fall, -found[0]), max(self._rise, found[0])
            return found[1]
        at = states.sites(*event.update.values())
        spot = states.points_of(batch.source) if at is states.at_points else batch.source
        fresh = np.append(True, spot[1:] != spot[:-1])
        used = spot if fresh.all() else spot[fresh]
        old, count = {name: at.lookup(name)[used] for name in states.points.values}, len(used)
        new, whole = dict(old), np.ones(count, dtype=np.bool_)
        for name, expression in event.update.items():
            exact = expression.numbers(lambda n: old[n] if n in old else at.lookup(n)[used], count)
            new[name] = np.rint(exact)
            if (new[name] != exact).any():
                close = np.abs(new[name] - exact) <= WHOLE_TOLERANCE
                new[name], whole = np.where(close, new[name], exact), whole & close
        point = np.where(whole, states.points.find(new), -1)
        level = states.points.level[point]
        if len(missing := np.flatnonzero(point < 0)):
            values = {name: value[missing] for name, value in new.items()}
            inside = states.space.ranges.contains(values, len(missing))
            level[missing] = landing = states.space.levels(values, inside)
            kept = states.space.keeps(values)
            within = kept & (landing >= self._first) & (landing <= self._last)
            lost = ~inside | (within & isinstance(states.points, Points))  # others may have gaps
            point[missing] = np.where(kept, np.where(landing < self._first, BELOW, ABOVE), OUTSIDE)
            if len(stuck := missing[lost]):
                self._report_escapes(event, batch, np.cumsum(fresh) - 1, stuck, new)
                point[stuck] = states.points_of(batch.source[fresh][stuck])
                level[stuck] = at.level[used[stuck]]
            if not kept.all():
                level[missing[~kept]] = at.level[used[missing[~kept]]]  # it is no jump
                own = np.cumsum(fresh) - 1
                out = np.flatnonzero(point[own] == OUTSIDE)
                ends = {name: value[own[out]] for name, value in new.items()}
                self.exits.append((Batch(batch.source[out], batch.rate[out]), ends))
        jump = level - at.level[used]
        self._fall = max(self._fall, -int(jump.min()))
        self._rise = max(self._rise, int(jump.max()))
        return point if used is spot else point[np.cumsum(fresh) - 1]

    def _report_escapes(
        self, event: CompiledEvent, batch: Batch, entry: Ints, stuck: Ints, new: _State
    ) -> None:
        """Reports the transitions whose ``entry`` of the ``new`` values is among the ``stuck``."""
        wrong = np.zeros(self._states.size, dtype=np.bool_)
        wrong[batch.source[np.isin(entry, stuck)]] = True

        def error(state: int) -> LevelError:
            own = entry[[batch.source.searchsorted(state)]]
            return self._escape(event, batch, state, {name: v[own] for name, v in new.items()})

        report(self._states.faults, wrong, error)

    def _escape(self, event: CompiledEvent, batch: Batch, state: int, to: _State) -> LevelError:
        states = self._states
        ranges = states.space.ranges.declared
        rate = batch.rate[batch.source == state].sum()
        details = (
            f"From {states.label(state)} it leads to {ranges.show(to, 0)} "
            f"{event.unit} {rate:.6g}. {_guard(event, ranges, states.at_states.lookup, state, to)}"
        )
        problem = f"event '{event.name}' leaves the state space"
        return LevelError(problem, event.place, details, int(states.at_states.level[state]))


def _guard(event: CompiledEvent, ranges: Ranges, lookup: Lookup, state: int, to: _State) -> str:
    """How to keep an event from leading to ``to``."""
    for axis in ranges.axes:
        value = to[axis.name][0]
        if not np.isfinite(value) or value % 1:
            return f"'{axis.name}' must stay a whole number, or one of its labels."
        for limit, sign, operator in ((axis.low, -1, ">"), (axis.high, 1, "<")):
            if sign * (value - limit.numbers(to.__getitem__, 1)[0]) <= 0:
                continue
            if axis.name not in event.update or axis.labels:
                return f"That is outside the range of '{axis.name}'. Guard the event with 'when'."
            condition = f"{event.update[axis.name].text} {operator}= {limit.text}"
            if value - lookup(axis.name)[state] == sign:
                condition = f"{axis.name} {operator} {limit.text}"
            if event.when:
                return f"Add \"and {condition}\" to its 'when'."
            return f'Add "when: {condition}".'
    for constraint in ranges.constraints:
        if not constraint.numbers(to.__getitem__, 1)[0]:
            return f"That breaks the constraint '{brief(constraint.text)}'. Guard it with 'when'."
    return (
        "The level must never decrease in an unbounded variable, and values must stay below 2^48."
    )
