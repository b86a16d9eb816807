"""The event form as rational functions, for the proof of a Lyapunov function.

A component whose phases some expression reads is *tracked*: all its configurations are gone
through. For any other, Qv and the event rates are affine in the counts of its phases. So they are
extreme where all its copies share one phase, and only those configurations need a look.
"""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.moves import CompiledEvent
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.row_sums import REPAIRABLE
from ldqbd_cli.compiler.scope import split_phase_name
from ldqbd_cli.compiler.states.copies import Copies
from ldqbd_cli.compiler.states.half_lines import unlimited
from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.exact.evaluate import Exact
from ldqbd_cli.expr.exact.ratio import Ratio, fractions
from ldqbd_cli.expr.exact.regions import Region
from ldqbd_cli.expr.intervals import Interval
from ldqbd_cli.expr.syntax import Call, Name
from ldqbd_cli.lyapunov.proof.pieces import MAX_PIECES, Behaviour, Symbolic

_Ranks = tuple[int, ...]
"""By component: the rank of its configuration if it is tracked, or else the shared phase."""


def symbolic_events(chain: EventChain, drift: Expression) -> Symbolic:
    """The chain and its Lyapunov function ``drift``, on boxes that hold all its states."""
    ranges = chain.space.ranges
    limits = [_limits(unlimited(ends)) for ends in ranges.hull.values()]
    rewards = [o for o in chain.observed if not isinstance(o, str)]
    expressions = [drift, *chain.expressions(), *rewards]
    read = {name for expression in expressions for name in expression.names} - ranges.hull.keys()
    owners = {split_phase_name(name)[0] for name in read}
    tracked = frozenset(name for name in owners if chain.parts[name].copies.process.size > 1)

    # The same chain, with the components' rates and chances as exact numbers.
    parts = {
        n: replace(p, copies=Copies(p.copies.process, fractions)) for n, p in chain.parts.items()
    }
    chain = replace(chain, parts=parts)

    def point(exact: Exact) -> _Point:
        values = dict(zip(ranges.hull, map(Ratio, exact.region.images), strict=True))
        return _Point(chain, exact, tracked, values)

    return Symbolic(
        regions=[Region.box(box) for box in itertools.product(*limits)],
        level=lambda exact: point(exact).level,
        behaviours=lambda exact: _behaviours(point(exact), drift),
        show=lambda values: ", ".join(a.show(v) for a, v in zip(ranges.axes, values, strict=True)),
    )


def _limits(ends: Interval) -> list[tuple[int | None, int | None]]:
    """A range as one or two that have an end, with None for infinity."""
    low, high = (int(end) if np.isfinite(end) else None for end in ends)
    return [(None, -1), (0, None)] if low is None and high is None else [(low, high)]


class _Point:
    """The values of the variables, as rational functions on a region."""

    def __init__(
        self, chain: EventChain, exact: Exact, tracked: frozenset[str], values: Mapping[str, Ratio]
    ) -> None:
        self.chain, self.exact, self.tracked, self.values = chain, exact, tracked, values
        self._known: dict[tuple[int, _Ranks], Ratio] = {}
        self._moved: dict[tuple[str, _Ranks], _Point] = {}

    def _relevant(self, ranks: _Ranks, *expressions: Expression) -> _Ranks:
        """The part of the ranks on which some expressions can depend, as a key for caching."""
        if all(expression.names <= self.values.keys() for expression in expressions):
            return ()
        pairs = zip(self.chain.parts, ranks, strict=True)
        return tuple(rank * (name in self.tracked) for name, rank in pairs)

    def value(self, expression: Expression, ranks: _Ranks = ()) -> Ratio:
        """The value of an expression here, with the components in the configurations ``ranks``."""
        key = id(expression), self._relevant(ranks, expression)
        if key not in self._known:
            self._known[key] = self.exact.number(expression.tree, lambda n: self._read(n, ranks))
        return self._known[key]

    def _read(self, name: str, ranks: _Ranks) -> Ratio:
        if name in self.values:
            return self.values[name]
        owner, phase = split_phase_name(name)
        rank = ranks[list(self.chain.parts).index(owner)]
        if phase is None:
            if self.copies(owner) > 1:
                raise UnprovableError(f"{name} is read while several copies run")
            return self.active(owner) * (rank + 1)
        if owner not in self.tracked:
            return self.active(owner)
        running, ranked = _batch(self.copies(owner), rank)
        count = self.chain.parts[owner].copies.count(running, ranked, phase)
        return self.exact.zero.like(count[0])

    def weight(self, expression: Expression, ranks: _Ranks = ()) -> Ratio:
        """The value of a rate, chance or count. It raises UnprovableError if that is negative."""
        value = self.value(expression, ranks)
        if self.exact.positive(-value):
            raise UnprovableError(f"{expression.what} is negative")
        return value

    def active(self, name: str) -> Ratio:
        """The number of running copies of a component, which may depend on the variables."""
        active = self.chain.parts[name].active
        return (
            self.exact.zero.like(1) if active is None else self._whole(self.weight(active), active)
        )

    def _whole(self, value: Ratio, source: Expression) -> Ratio:
        """A value that the solver rounds to a whole number, and so must be one."""
        if self.exact.true(value - self.exact.floor(value)):
            raise UnprovableError(f"{source.what} is not whole")
        return value

    def copies(self, name: str) -> int:
        """The number of running copies of a tracked component, which must be constant here."""
        what = f"the number of copies of '{name}', whose phases are read,"
        return int(self.exact.constant(self.active(name), what).floor())

    @functools.cached_property
    def level(self) -> Ratio | None:
        """The level, or None outside the state space."""
        ranges = self.chain.space.ranges
        tests = [
            Call(operator, (Name(axis.name), limit.tree))
            for axis in ranges.axes
            for operator, limit in ((">=", axis.low), ("<=", axis.high))
        ]
        for tree in (*tests, *(constraint.tree for constraint in ranges.constraints)):
            if not self.exact.holds(self.exact.number(tree, self.values.__getitem__)):
                return None
        return self._whole(self.value(self.chain.space.level), self.chain.space.level)

    def after(self, rule: CompiledEvent, ranks: _Ranks) -> "_Point":
        """The point to which an event's update leads."""
        key = rule.name, self._relevant(ranks, *rule.update.values())
        if key not in self._moved:
            new = {name: self.value(update, ranks) for name, update in rule.update.items()}
            if any(self.exact.true(value - self.exact.floor(value)) for value in new.values()):
                raise UnprovableError(f"event '{rule.name}' leads to a value that is not whole")
            self._moved[key] = _Point(self.chain, self.exact, self.tracked, {**self.values, **new})
        return self._moved[key]


def _batch(*numbers: int) -> list[np.typing.NDArray[np.int64]]:
    return [np.array([number]) for number in numbers]


@functools.lru_cache(maxsize=16)
def _flows(copies: Copies) -> list[tuple[fmpq, ...]]:
    """For each phase, the rate at which one copy in it fires each mark."""
    sums = ([sum(row[row != 0], fmpq(0)) for row in rates] for rates in copies.firing.values())
    return list(zip(*sums, strict=True))


def _behaviours(point: _Point, drift: Expression) -> Iterator[Behaviour]:
    """The behaviour of each combination of configurations that needs a look."""
    choices: list[Sequence[int]] = []
    for name, part in point.chain.parts.items():
        if name in point.tracked:
            count = part.copies.configurations(*_batch(point.copies(name)))[0]
            choices.append(range(int(min(count, MAX_PIECES + 1))))
        else:
            firsts = {flows: phase for phase, flows in reversed([*enumerate(_flows(part.copies))])}
            choices.append(sorted(firsts.values()))
    for ranks in itertools.product(*choices):
        yield _State(point, ranks, drift).behaviour()


@dataclass
class _State:
    """A point with a configuration for each component. It adds up Qv over the moves from there."""

    point: _Point
    ranks: _Ranks
    function: Expression

    def __post_init__(self) -> None:
        self._value = self.point.value(self.function, self.ranks)
        self._drift = self._speed = self._zero = self.point.exact.zero
        self._rates: dict[str, Ratio] = {}
        self._falls: list[Ratio] = []
        self._moves: list[tuple[Ratio, Ratio]] = []

    def behaviour(self) -> Behaviour:
        """The values of v, Qv and the rewards in this state. Call it only once."""
        chain = self.point.chain
        timed = [rule for rule in chain.rules if rule.component is None]
        rates = self._weights(timed, limited=chain.discrete)
        for rule, rate in zip(timed, rates, strict=True):
            self._move(rate, rule, self.ranks, None)
        for index, name in enumerate(chain.parts):
            self._component(index, name)
        rewards = [self._reward(observed) for observed in chain.observed]
        motion = self._speed, self._falls, self._moves
        return Behaviour(self._phases(), self._value, self._drift, rewards, *motion)

    def _reward(self, observed: Expression | str) -> Ratio:
        if isinstance(observed, str):
            return self._rates.get(observed, self._zero)
        return self.point.value(observed, self.ranks)

    def _phases(self) -> str:
        words = []
        for (name, part), rank in zip(self.point.chain.parts.items(), self.ranks, strict=True):
            if name in self.point.tracked:
                words.append(part.copies.label(name, self.point.copies(name), rank))
            elif part.copies.process.size > 1 and self.point.active(name):
                words.append(f"phase({name}) = {rank + 1}")
        return ", ".join(filter(None, words))

    def _weights(self, rules: Sequence[CompiledEvent], limited: bool) -> list[Ratio]:
        """The rates or chances of some events. If ``limited``, they add up to at most 1."""
        point, ranks = self.point, self.ranks
        enabled = [not r.when or point.exact.holds(point.value(r.when, ranks)) for r in rules]
        weights = [
            point.weight(r.weight, ranks) if on else self._zero
            for r, on in zip(rules, enabled, strict=True)
        ]
        added = sum(weights, self._zero)
        if not limited or not point.exact.positive(added - 1):
            return weights
        if point.exact.positive(added - (1 + REPAIRABLE)):
            raise UnprovableError("some chances add up to more than 1")
        return [weight / added for weight in weights]

    def _component(self, index: int, name: str) -> None:
        """Takes in the silent moves and the firings of one component."""
        point, part = self.point, self.point.chain.parts[name]
        factor = point.active(name)
        if part.speed is not None and point.exact.positive(factor):
            speed = point.weight(part.speed, self.ranks)
        else:
            speed = factor.like(bool(part.speed is None and factor))
        if not speed:
            return

        def outcomes(mark: str | None) -> list[tuple[_Ranks, Ratio]]:
            """The ranks after each firing of a mark, or after each silent move, with its rate."""
            if name not in point.tracked:
                flows = _flows(part.copies)[self.ranks[index]]
                flow = 0 if mark is None else flows[list(part.copies.firing).index(mark)]
                return [(self.ranks, factor * speed * factor.like(flow))]
            copies, batch = part.copies, _batch(point.copies(name), self.ranks[index])
            _, ranks, rates = copies.moves(*batch) if mark is None else copies.firings(mark, *batch)
            before, after = self.ranks[:index], self.ranks[index + 1 :]
            moves = zip(ranks, rates, strict=True)
            return [((*before, int(rank), *after), speed * rate) for rank, rate in moves]

        for ranks, rate in outcomes(None):
            self._move(rate, None, ranks, None)
        ended = name if part.copies.process.alpha is not None else None
        for mark in part.copies.process.firing:
            rules = [r for r in point.chain.rules if r.component == name and mark in r.marks]
            for ranks, rate in outcomes(mark):
                if not point.exact.positive(rate):
                    continue
                self._count(rate, name, f"{name}.{mark}")
                shares = self._weights(rules, limited=True)
                for rule, share in zip(rules, shares, strict=True):
                    self._move(rate * share, rule, ranks, ended)
                self._move(rate * (1 - sum(shares, self._zero)), None, ranks, ended)

    def _count(self, rate: Ratio, *names: str) -> None:
        for name in names:
            self._rates[name] = self._rates.get(name, self._zero) + rate

    def _move(
        self, rate: Ratio, rule: CompiledEvent | None, ranks: _Ranks, ended: str | None
    ) -> None:
        """Adds one move to Qv. ``ended`` is the component that has lost a copy by completing."""
        source = target = self.point
        if not rate or not source.exact.positive(rate):
            return
        if rule is not None:
            self._count(rate, rule.name)
        if rule is not None and rule.update:
            target = source.after(rule, self.ranks)
            if source.level is None or target.level is None:
                raise UnprovableError(f"event '{rule.name}' leaves the state space")
            self._speed += rate
            self._falls.append(source.level - target.level)
        options = []
        for (name, part), rank in zip(source.chain.parts.items(), ranks, strict=True):
            running = source.copies(name) - (name == ended) if name in source.tracked else 0
            if name not in source.tracked or running == target.copies(name):
                options.append([(rank, 1.0)])
                continue
            _, matched, chances = part.copies.match(*_batch(running, rank, target.copies(name)))
            options.append(list(zip(matched.tolist(), chances.tolist(), strict=True)))
        for outcome in itertools.product(*options):
            change = target.value(self.function, tuple(rank for rank, _ in outcome)) - self._value
            share = rate
            for _, chance in outcome:
                share = share if chance == 1 else share * chance
            self._moves.append((share, change))
            self._drift += share * change
