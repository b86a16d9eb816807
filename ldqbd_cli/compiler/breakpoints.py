"""Reads off the expressions at which levels a model changes its behaviour."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.compiler.states.half_lines import ENDLESS, FAR, HalfLine, half_lines, is_signed
from ldqbd_cli.compiler.states.ranges import first_true
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree, literal, names, walk

_NEAR = 8
"""A peak below this value is among the first levels that get solved, as that of x (x - 1) is."""
_MAX_PERIOD = 1000
"""A longer period counts as unknown."""


@dataclass(frozen=True)
class Breakpoints:
    """The places at which a model's expressions have a kink or a jump."""

    levels: tuple[int, ...]
    """Ascending. From each on, some condition, minimum or maximum has made up its mind."""
    values: dict[str, tuple[int, ...]]
    """The same, as values of each variable that the level grows with."""
    corner: int | None
    """The level on which all those variables can be past their last breakpoint at once."""
    settled: bool
    """Whether all conditions settle. Those in ``n % 2`` or ``x < y`` never do."""
    period: int | None
    """The levels after which rounded quotients repeat: 1 if there are none, None if unknown."""

    def last_breakpoint(self, first: int) -> int:
        """The highest breakpoint, or ``first`` if none is above that level."""
        return max((first, *self.levels))


def find_breakpoints(
    dynamics: Sequence[Tree],
    rewards: Sequence[Tree],
    level: Tree,
    hull: Mapping[str, Interval],
    known: Sequence[int] = (),
) -> Breakpoints:
    """The breakpoints of a model. Only ``dynamics`` bear on ``settled`` and ``period``."""
    wide = (name for name, ends in hull.items() if ends.high > 1 or is_signed(ends))
    growing = {name: half_lines(hull[name]) for name in wide if name in names(level)}
    lowest = {**hull, **{name: _point(lines[0].start) for name, lines in growing.items()}}
    values: dict[str, set[int]] = {name: set() for name in growing}
    tests = {test: False for tree in rewards for test in _tests(tree)}
    tests |= {test: False for tree in (*rewards, *dynamics) for test in _turns(tree)}
    tests |= {test: True for tree in dynamics for test in _tests(tree)}
    swings = [part for tree in dynamics for part in walk(tree) if _swings(part, [*growing], hull)]
    unsettled = []
    for test, dynamic in tests.items():
        for name in names(test).intersection(growing):
            for line in growing[name]:
                start = _settles_from(test, name, line, hull)
                if start is None:
                    unsettled += [test] * (dynamic and line.endless)
                    start = _settles_from(test, name, line, lowest)  # as x > y + 100
                values[name] |= set() if start is None else {start}
    for name, (_, *others) in growing.items():  # the levels shrink where one side of 0 ends
        values[name] |= {line.at(int(line.length) + 1) for line in others if not line.endless}

    def level_at(point: Mapping[str, int]) -> int | None:
        box = lowest | {name: _point(v) for name, v in point.items()}
        reached = enclose(level, box).high
        return math.ceil(reached) if reached < FAR else None

    levels = {level_at({name: value}) for name in growing for value in values[name]}
    last = {n: max(v, key=abs) if is_signed(hull[n]) else max(v) for n, v in values.items() if v}
    return Breakpoints(
        levels=tuple(sorted({*known, *(at for at in levels if at is not None)})),
        values={name: tuple(sorted(found)) for name, found in values.items()},
        corner=level_at(last),
        settled=not (unsettled or swings),
        period=None if swings else _period(unsettled, level),
    )


def _point(value: int) -> Interval:
    at = np.asarray(float(value))
    return Interval(at, at)


def _settles_from(test: Tree, name: str, line: HalfLine, box: Mapping[str, Interval]) -> int | None:
    """The first value on a half-line from which a test keeps its outcome, if there is one."""
    low, high = line.ends

    def decided(start: Floats) -> Flags:
        rest = Interval(start, high) if line.sign > 0 else Interval(low, -start)
        ends = enclose(test, {**box, name: rest})
        return np.asarray(ends.low == ends.high)

    near, far = (low, high) if line.sign > 0 else (-high, -low)
    start = first_true(decided, near.reshape(1), far.reshape(1))[0]
    return line.sign * int(start) if start <= min(float(far), ENDLESS) else None


def _period(trees: Iterable[Tree], level: Tree) -> int | None:
    period = 1
    for tree in trees:
        if not isinstance(tree, Call) or not names(tree) & names(level):
            continue
        own = _period(tree.arguments, level)
        if own is not None and FUNCTIONS[tree.function].periodic:
            own = own * divisor if (divisor := _divisor(tree)) and isinstance(level, Name) else None
        if own is None or own > _MAX_PERIOD:
            return None
        period = math.lcm(period, own)
    return period


def _divisor(rounded: Call) -> int | None:
    quotient = rounded if len(rounded.arguments) == 2 else rounded.arguments[0]
    if not (isinstance(quotient, Call) and quotient.function in ("/", "//", "%")):
        return None
    divisor = literal(quotient.arguments[-1])
    return int(divisor) if divisor in range(_MAX_PERIOD + 1) else None


def _swings(part: Tree, growing: Sequence[str], hull: Mapping[str, Interval]) -> bool:
    """Whether it is a power like (-1)^n, whose sign changes without end."""
    if not (isinstance(part, Call) and part.function == "^"):
        return False
    base, exponent = part.arguments
    box = dict.fromkeys(names(base), interval(0, np.inf)) | dict(hull)
    return bool(names(exponent).intersection(growing) and enclose(base, box).low < 0)


def _turns(tree: Tree, bent: bool = False) -> Iterator[Tree]:
    """Tests that change where a smooth expression may peak, as exp(-(n - 500)^2) does at 500.

    That is where a difference or a logarithm changes its sign inside a function that is ``bent``.
    """
    if not isinstance(tree, Call) or tree.foreign:
        return
    function, arguments = tree.function, tree.arguments
    reading = [bool(names(argument)) for argument in arguments]
    if bent and any(reading):
        near = function == "-" and isinstance(arguments[0], Name) and literal(arguments[1]) < _NEAR
        lowered = function == "+" and any(literal(argument) < 0 for argument in arguments)
        if (function in ("-", "log") and not near) or lowered:
            yield Call("<", (tree, Constant(0.0)))
    for at, argument in enumerate(arguments):
        product = function == "*" and all(reading)
        bends = product or function in ("^", "exp") or (function, at) == ("/", 1)
        yield from _turns(argument, bent or bends)


def _tests(tree: Tree) -> Iterator[Tree]:
    """Expressions that are constant wherever ``tree`` is smooth."""
    for call in (part for part in walk(tree) if isinstance(part, Call) and not part.foreign):
        if callable(rule := FUNCTIONS[call.function].breakpoints):
            yield from rule(call)
