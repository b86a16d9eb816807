"""Reads off the events what no path from the initial state can change.

These are the conservation laws and the weighted sums that never grow (the place invariants of a
Petri net), each variable's residue, the values that a narrow variable can take, and those that a
wide one cannot pass. Every event keeps them, so the states that meet them include all that are
reached.
"""

import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from ldqbd_cli.chain import Flags
from ldqbd_cli.compiler.events.moves import CompiledEvent
from ldqbd_cli.compiler.expression import WHOLE_TOLERANCE
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree, literal

_NARROW = 256
"""The most values of a variable that are gone through one by one."""
_LOOKED_AHEAD = 2048
"""The values of a wider variable, on either side of its start, that may prove to be a barrier."""
_MAX_SUMS = 200
"""The most sums that are followed up. Leaving one out only leaves more states to be searched."""

Weights: TypeAlias = tuple[int, ...]
"""A whole number for each variable."""
_Box: TypeAlias = Mapping[str, Interval]
_ONE = Constant(1.0)


def _range(tree: Tree, box: _Box, names: set[str]) -> Interval:
    """The range of an expression that may read phases too."""
    return enclose(tree, dict.fromkeys(names, interval(0, np.inf)) | dict(box))


def _may_fire(event: CompiledEvent, box: _Box) -> Flags:
    possible = _range(event.weight.tree, box, event.weight.names).maybe
    if event.when is None:
        return possible
    return possible & _range(event.when.tree, box, event.when.names).maybe


def value_sets(
    hull: _Box, events: Sequence[CompiledEvent], start: Mapping[str, int]
) -> tuple[dict[str, list[int]], list[CompiledEvent]]:
    """The values that each narrow variable may take, and the events that may then happen."""
    box, live = dict(hull), [event for event in events if _may_fire(event, hull)]
    narrow = {name: ends for name, ends in hull.items() if ends.high - ends.low < _NARROW}
    sets = {name: list(range(int(low), int(high) + 1)) for name, (low, high) in narrow.items()}
    before = None
    while before != (before := (len(live), sum(map(len, sets.values())))):
        for name in sets:
            sets[name] = _followed(name, sets[name], box, live, start[name])
            values = np.array(sets[name], dtype=np.float64)
            box[name] = interval(values[0], values[-1])
            live = [e for e in live if _may_fire(e, box | {name: Interval(values, values)}).any()]
    return sets, live


def _followed(
    name: str, known: list[int], box: _Box, events: Sequence[CompiledEvent], start: int
) -> list[int]:
    """Those of the ``known`` values that ``start`` leads to, whatever the other variables are."""
    values = np.array(known, dtype=np.float64)
    each, leads = {**box, name: Interval(values, values)}, np.eye(len(known), dtype=np.bool_)
    for event in (event for event in events if name in event.update):
        low, high = _range(event.update[name].tree, each, event.update[name].names)
        lands = (values[:, None] >= low - WHOLE_TOLERANCE) & (values[:, None] <= high + 0.5)
        leads |= (lands & _may_fire(event, each)).T
    found = [known.index(start)]
    for at in found:
        found += set(np.flatnonzero(leads[at]).tolist()).difference(found)
    return [known[at] for at in sorted(found)]


def barrier(
    name: str, sign: int, box: _Box, events: Sequence[CompiledEvent], start: int
) -> int | None:
    """The nearest value that a variable cannot pass, upward or for a negative ``sign`` downward.

    It is None if there is none within the range, or close to the ``start``.
    """
    behind, ahead = (sign * float(end) for end in box[name][::sign])
    values = np.arange(sign * start, min(sign * start + _LOOKED_AHEAD, ahead))
    if not len(values):
        return None
    # The first entry stands for all values behind the start too.
    ends = sign * np.append(behind, values[1:]), sign * values
    each, farthest = {**box, name: Interval(*ends[::sign])}, values
    for event in (event for event in events if name in event.update):
        image = _range(event.update[name].tree, each, event.update[name].names)
        reached = np.floor(sign * image[sign > 0] + WHOLE_TOLERANCE)
        farthest = np.maximum(farthest, np.where(_may_fire(event, each), reached, -np.inf))
    stops = values[np.maximum.accumulate(farthest) == values]
    return sign * int(stops[0]) if len(stops) else None


def _terms(tree: Tree, factor: int = 1) -> Counter[Tree]:
    """An expression as a sum of whole multiples of 1, of names, and of other parts."""
    terms = Counter[Tree]()
    if isinstance(tree, Constant) and tree.whole and not math.isnan(literal(tree)):
        terms[_ONE] = factor * int(literal(tree))
    elif isinstance(tree, Call) and tree.function in ("+", "-", "(-)"):
        *before, last = tree.arguments
        for part in before:
            terms.update(_terms(part, factor))
        terms.update(_terms(last, factor if tree.function == "+" else -factor))
    else:
        terms[tree] = factor
        if isinstance(tree, Call) and tree.function == "*":
            for one, other in itertools.permutations(tree.arguments):
                if (own := _terms(one)).keys() == {_ONE}:
                    return _terms(other, factor * own[_ONE])
    return terms


class Steps:
    """How the events move some variables. Each step is a sum of ``rows`` times a number each."""

    def __init__(self, names: Sequence[str], events: Sequence[CompiledEvent], box: _Box) -> None:
        self._count = len(names)
        self.rows: set[Weights] = set()
        """Each is taken a number of times that is never negative. Others come in both signs."""
        self.moduli = [0] * len(names)
        """For each variable, what all of its steps are multiples of; 0 if it has none."""
        for event in events:
            updates = (event.update[n].tree if n in event.update else Name(n) for n in names)
            steps = [_terms(Call("-", (u, Name(n)))) for u, n in zip(updates, names, strict=True)]
            read = {name for update in event.update.values() for name in update.names}
            for part in {part for step in steps for part in step}:
                row, ends = tuple(step[part] for step in steps), _range(part, box, read)
                self.rows |= {row} if ends.high > 0 else set()
                self.rows |= {tuple(-x for x in row)} if ends.low < 0 else set()
                whole = part == _ONE or isinstance(part, Name)
                factors = row if whole else (int(x != 0) for x in row)
                self.moduli = list(map(math.gcd, self.moduli, factors))

    def _units(self) -> list[Weights]:
        return [tuple(int(i == k) for i in range(self._count)) for k in range(self._count)]

    def keep(self, weights: Weights) -> bool:
        """Whether no step changes a sum."""
        return not any(_dot(weights, row) for row in self.rows)

    def conserved(self) -> list[Weights]:
        """A basis of the sums that never change. No two of them end in the same variable."""
        basis = self._units()
        for row in sorted(self.rows):
            if pivot := next((w for w in basis if _dot(w, row)), None):
                basis = [_cancel(w, pivot, row) for w in basis if w != pivot]
        return basis

    def never_growing(self) -> list[Weights]:
        """The extreme sums without a negative weight that never grow, by Farkas's elimination."""
        sums, done = self._units(), self._units()
        for row in sorted(self.rows):
            rising = [w for w in sums if _dot(w, row) > 0]
            falling = [w for w in sums if _dot(w, row) < 0]
            pairs = itertools.islice(itertools.product(rising, falling), _MAX_SUMS)
            sums = [w for w in sums if w not in rising] + [_cancel(*pair, row) for pair in pairs]
            done.append(row)
            # A sum is extreme if no other is slack in only a part of the same conditions.
            slack = {frozenset(r for r in done if _dot(w, r)): w for w in sums}
            sums = [w for own, w in slack.items() if not any(map(own.__gt__, slack))][:_MAX_SUMS]
        return sums


def _dot(weights: Weights, row: Weights) -> int:
    return sum(w * x for w, x in zip(weights, row, strict=True))


def _cancel(one: Weights, other: Weights, row: Weights) -> Weights:
    """A positive multiple of ``one`` plus the multiple of ``other`` that no ``row`` changes."""
    a, b = _dot(one, row), _dot(other, row)
    mixed = [abs(b) * x - (a if b > 0 else -a) * y for x, y in zip(one, other, strict=True)]
    common = math.gcd(*mixed)
    return tuple(x // common for x in mixed)
