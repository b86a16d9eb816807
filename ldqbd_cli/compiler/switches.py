"""Reads off the expressions at which levels a model changes its behaviour."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.compiler.space import FAR, first_true
from ldqbd_cli.spec.intervals import Interval, enclose
from ldqbd_cli.spec.syntax import COMPARISONS, Call, Constant, Tree, names, walk


@dataclass(frozen=True)
class Switches:
    levels: tuple[int, ...]
    """Ascending. From each on, some condition, minimum or maximum has made up its mind."""
    settled: bool
    """Whether all of them do. Those in ``n % 2`` or ``x < y`` never do."""

    def horizon(self, first: int) -> int:
        """The last of the levels, in a chain that starts at ``first``."""
        return max((first, *self.levels))


def find_switches(
    trees: Iterable[Tree], level: Tree, hull: Mapping[str, Interval], known: Sequence[int] = ()
) -> Switches:
    growing = [name for name in hull if name in names(level) and hull[name].high > 1]
    levels, settled = set(known), True
    for test in dict.fromkeys(test for tree in trees for test in _tests(tree)):
        for name in names(test).intersection(growing):
            start = _settles_from(test, name, hull)
            if start > min(float(hull[name].high), FAR / 1024):
                settled &= bool(hull[name].high < FAR / 1024)
                continue
            # The level when this variable has got there and the other growing ones have not moved.
            box = {**hull, **{n: Interval(hull[n].low, hull[n].low) for n in growing}}
            reached = enclose(level, box | {name: Interval(start, start)}).high
            if reached < FAR:
                levels.add(int(np.ceil(reached)))
    return Switches(tuple(sorted(levels)), settled)


def _settles_from(test: Tree, name: str, hull: Mapping[str, Interval]) -> Floats:
    low, high = hull[name]

    def decided(start: Floats) -> Flags:
        ends = enclose(test, {**hull, name: Interval(start, high)})
        return np.asarray(ends.low == ends.high)

    return np.asarray(first_true(decided, low.reshape(1), high.reshape(1))[0])


def _tests(tree: Tree) -> Iterator[Tree]:
    """Expressions that are constant wherever ``tree`` is smooth."""
    zero = Constant(0.0)
    for part in walk(tree):
        if not isinstance(part, Call):
            continue
        function, arguments = part.function, part.arguments
        if function in (*COMPARISONS, "floor", "ceil", "//"):
            yield part
        elif function == "%":
            yield Call("//", arguments)
        elif function in ("min", "max", "binomial"):
            yield from (Call("<", pair) for pair in itertools.combinations(arguments[:20], 2))
        elif function == "abs":
            yield Call("<", (arguments[0], zero))
        elif function in ("if", "not", "and", "or"):
            tested = arguments[:1] if function == "if" else arguments
            yield from (Call("==", (argument, zero)) for argument in tested)
        elif function == "[]":
            yield from arguments[1:]
