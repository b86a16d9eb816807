"""Draws the states on which Lyapunov functions are sought, and numbers their phases."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ldqbd_cli.chain import Floats, GeneratorRows, Ints
from ldqbd_cli.compiler.blocks.chain import BlockChain
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.scope import count_name, phase_name
from ldqbd_cli.compiler.states.half_lines import HalfLine, is_signed, outward
from ldqbd_cli.compiler.states.layout import Layout, States
from ldqbd_cli.compiler.states.scatter import Scatter
from ldqbd_cli.errors import LevelOverflowError, TooLargeError
from ldqbd_cli.expr.intervals import Interval
from ldqbd_cli.lyapunov.search.samples import Digit, Samples

_STATES = 30_000
"""About how many states are drawn."""
_MOST_STATES = 600_000
"""The most states in the coarsest grid, beyond which the model is too large to sample."""
_FEW_VARIABLES = 4
"""With more, the grid is so coarse that nearly every event leads to a state that is not in it."""
_MOST_PHASES = 20_000
"""The most phases that are told apart, since each takes coefficients of its own."""
_FARTHEST = 2**20
"""The least distance that the samples try to reach."""
_NEAREST, _CEILING = 64, 2**36
"""The limits of the farthest sample: nearer shows no growth, and farther Qv cancels too much."""
_SCALES, _BREAKPOINTS = 8192, 256
"""Samples go to these multiples of the scale and the last breakpoint, so leading terms dominate."""


def draw_samples(model: Model, observed: Sequence[Expression], scale: float) -> Samples:
    """Sample states out to far beyond the ``scale`` of the variables.

    Where rates overflow or levels get too large, it tries again with an eighth of the distance.
    """
    chain = model.observing(())
    last_breakpoint = model.breakpoints.last_breakpoint(chain.first)
    top = min(max(_FARTHEST, int(_SCALES * scale), _BREAKPOINTS * last_breakpoint), _CEILING)
    while True:
        try:
            if isinstance(chain, BlockChain):
                return _of_blocks(model, chain, observed, top)
            return _of_events(model, chain, observed, top)
        except (LevelOverflowError, TooLargeError):
            if top <= _NEAREST:
                raise
            top = max(top // 8, _NEAREST)


def _heights(count: int, top: int, breakpoints: Sequence[int], period: int) -> Ints:
    """About ``count`` runs of a period from 0 to ``top``, in geometric steps.

    Three quarters of them lie below 4096, where the lower terms of v matter. Both sides of the last
    breakpoints are added.
    """
    near = np.geomspace(2, min(top, 4096), max(count * 3 // 4, 5)) - 2
    far = np.geomspace(min(top, 4096), top, max(count // 4, 3))
    sides = [at + side for at in breakpoints[-count // 6 :] if 0 < at < top for side in (-1, 0, 1)]
    starts = np.concatenate([[0, 1, 2], near, far, sides]).round().astype(np.int64)
    return np.unique(starts[:, None] + np.arange(period))


def _residue(model: Model, level: Ints) -> list[Digit]:
    """The level modulo the period of the rates, as a digit of the phase."""
    period = model.breakpoints.period or 1
    return [Digit(f"({model.level} % {period})", period, level % period)]


def _of_blocks(
    model: Model, chain: BlockChain, observed: Sequence[Expression], top: int
) -> Samples:
    """The samples of the block form: whole levels, at most about 100 runs of them."""
    first, sizes = chain.first, list[int]()
    for power in range(top.bit_length()):  # so that growing blocks are never built far out
        sizes.append(int(chain.sizes(first + 2**power, first + 2**power)[0]))
        if sizes[-1] > max(500, 2 * sizes[0]) and sizes[-1] > sizes[-2]:
            raise TooLargeError("the levels grow too fast to sample")
    breakpoints = [level - first for level in model.breakpoints.levels]
    period = model.breakpoints.period or 1
    levels = first + _heights(min(_STATES // sizes[-1] // period, 100), top, breakpoints, period)
    pieces = [chain.rows(chain.clip(level - 1), level + 1) for level in levels.tolist()]
    starts = np.cumsum([0, *(piece.size for piece in pieces)])
    moves = [(p.source + at, p.target + at, p.rate) for p, at in zip(pieces, starts, strict=False)]
    level = np.concatenate([piece.levels() for piece in pieces])
    phase = np.concatenate([np.arange(size) for piece in pieces for size in np.diff(piece.offsets)])
    rows = np.flatnonzero(level == np.repeat(levels, np.diff(starts)))
    values = {"n": level[rows] * 1.0, "phase": phase[rows] + 1.0}
    settled = len(sizes) > 1 and sizes[-1] == sizes[-2]
    digits = [Digit("(phase - 1)", int(phase.max()) + 1, phase)] * settled + _residue(model, level)
    source, target, rate = map(np.concatenate, zip(*moves, strict=True))
    rewards = [e.numbers(values.__getitem__, len(rows)) for e in observed]
    variables = {_from_zero("n", first): (level - first) * 1.0}
    return _samples(variables, digits, level, rows, rewards, (source, target, rate))


def _of_events(
    model: Model, chain: EventChain, observed: Sequence[Expression], top: int
) -> Samples:
    """The samples of the event form: a grid in the unbounded variables, with all phases."""
    hull, unbounded = chain.space.ranges.hull, chain.space.ranges.unbounded
    lines = {name: _lines(hull[name]) for name in unbounded}
    bounded = {
        name: (int(low), int(high)) for name, (low, high) in hull.items() if name not in lines
    }
    copies = {
        name: 1 if part.active is None else float(model.range_of(part.active).high)
        for name, part in chain.parts.items()
        if part.copies.process.size > 1
    }
    counts = {
        name: int(min(chain.parts[name].copies.configurations(np.array([int(most)]))[0], 1e9))
        for name, most in copies.items()
        if most < 1e9
    }
    size = math.prod(counts.values()) * math.prod(high + 1 - low for low, high in bounded.values())
    period = model.breakpoints.period or 1
    room = _STATES / size / period / math.prod(map(len, lines.values()))
    each = min(int(room ** (1 / len(lines))), 100 if len(lines) == 1 else 48)
    axes = {}
    for name, sides in lines.items():
        marks = model.breakpoints.values.get(name, ())
        axes[name] = np.concatenate([_values(side, marks, each, top, period) for side in sides])
    neighbours = len(chain.rules) if len(axes) > _FEW_VARIABLES else 1
    if size * neighbours * math.prod(map(len, axes.values())) > _MOST_STATES:
        raise TooLargeError("the model has too many variables or phases to sample")
    axes |= {name: np.arange(low, high + 1) for name, (low, high) in bounded.items()}
    mesh = np.meshgrid(*(axes[name] * 1.0 for name in hull), indexing="ij")
    drawn = Scatter(chain.space, {n: m.ravel() for n, m in zip(hull, mesh, strict=True)})
    states, generator = _with_neighbours(chain, drawn)
    sites = states.at_states
    chosen = states.spread(drawn.find(states.points.values) >= 0)
    chosen[generator.source[generator.target < 0]] = False
    rows = np.flatnonzero(chosen)
    digits = []
    for name, (low, high) in bounded.items():
        values = sites.lookup(name).astype(np.int64) - low
        digits.append(Digit(_position(model, name, low), high + 1 - low, values))
    digits += _configurations(states, copies, counts)
    digits += _residue(model, sites.level)
    variables = {
        _distance(name, side, len(sides) > 1): np.maximum(
            side.sign * (sites.lookup(name) - side.start), 0
        )
        for name, sides in lines.items()
        for side in sides
    }
    rewards = [e.numbers(sites.lookup, states.size)[rows] for e in observed]
    transitions = generator.source, generator.target, generator.rate
    return _samples(variables, digits, sites.level, rows, rewards, transitions)


def _lines(ends: Interval) -> list[HalfLine]:
    """An unbounded range as one half-line from its end, or as two from 0 if it has no end."""
    sides = outward(ends)
    from_top = is_signed(ends) and len(sides) == 1
    return [HalfLine(int(ends.high), -1, math.inf)] if from_top else sides


def _values(line: HalfLine, marks: Sequence[int], count: int, top: int, period: int) -> Ints:
    """The ``_heights`` on a half-line, whose variable has breakpoints at the ``marks``."""
    distances = sorted(map(line.distance, marks))
    return line.start + line.sign * _heights(count, top, distances, period)


def _distance(name: str, line: HalfLine, two_sided: bool) -> str:
    """The text for how far along a half-line a variable is."""
    if two_sided:
        return f"max({'-' * (line.sign < 0)}{name}, 0)"
    return _from_zero(name, line.start) if line.sign > 0 else f"({line.start} - {name})"


def _with_neighbours(chain: EventChain, drawn: Scatter) -> tuple[States, GeneratorRows]:
    """The states of some points, and of all the points to which an event may lead from them."""

    def states_at(points: Scatter) -> States:
        where = chain.space, chain.parts, np.unique(points.level), points
        if Layout(*where).offsets[-1] > 4 * _MOST_STATES:
            raise TooLargeError("the model has too many phases to sample")
        return States(*where)

    states, reached = states_at(drawn), [drawn.values]
    for rule in chain.rules:
        sites = states.sites(*rule.update.values())
        new = {n: np.rint(e.numbers(sites.lookup, sites.count)) for n, e in rule.update.items()}
        reached.append({name: sites.lookup(name) for name in drawn.values} | new)
    every = {name: np.concatenate([part[name] for part in reached]) for name in drawn.values}
    states = states_at(Scatter(chain.space, every))
    return states, chain.rows_of(states)


def _position(model: Model, name: str, low: int) -> str:
    """The text for a variable's position within its range, from 0."""
    if labels := model.scope.labels.get(name):
        tests = [f"({name} == {label})" for label in labels]
        terms = [f"{k} * " * (k > 1) + test for k, test in enumerate(tests) if k]
        return terms[0] if len(terms) == 1 else f"({' + '.join(terms)})"
    return _from_zero(name, low)


def _from_zero(name: str, low: int) -> str:
    return f"({name} {'-' if low > 0 else '+'} {abs(low)})" if low else name


def _configurations(
    states: States, copies: dict[str, float], counts: dict[str, int]
) -> Iterator[Digit]:
    """A digit for each component, which has at most ``copies`` with ``counts`` configurations."""
    for name, count in counts.items():
        (active, rank), part = states.configuration(name), states.parts[name]
        if part.active is None:
            yield Digit(f"({phase_name(name)} - 1)", count, rank)
        elif copies[name] <= 1:
            yield Digit(phase_name(name), count + 1, active * (rank + 1))
        else:  # the rank, as ``compiler.states.copies`` defines it
            size, terms = part.copies.process.size, []
            for k in range(1, size):
                last = " + ".join(count_name(name, i) for i in range(size + 1 - k, size + 1))
                terms.append(last if k == 1 else f"binomial({last} + {k - 1}, {k})")
            yield Digit(f"({' + '.join(terms)})" if size > 2 else terms[0], count, rank)


def _samples(
    variables: dict[str, Floats],
    digits: Sequence[Digit],
    level: Ints,
    rows: Ints,
    rewards: Sequence[Floats],
    transitions: tuple[Ints, Ints, Floats],
) -> Samples:
    """The Samples of some states, of which ``rows`` have all their transitions listed.

    ``variables`` are expressions that start at 0. ``transitions`` are the sources, targets and
    rates, and may start outside ``rows``.
    """
    kept: list[Digit] = []
    for digit in digits:
        if 1 < digit.count <= _MOST_PHASES // math.prod(other.count for other in kept):
            kept.append(digit)
    source, target, rate = transitions
    row = np.full(len(level), -1)
    row[rows] = np.arange(len(rows))
    own = row[source] >= 0
    return Samples(
        variables=tuple(variables),
        x=np.array(list(variables.values())),
        digits=kept,
        rows=rows,
        level=level[rows],
        observed=np.nan_to_num(np.abs(rewards), posinf=np.inf).reshape(len(rewards), len(rows)),
        source=row[source[own]],
        target=target[own],
        rate=rate[own],
    )
