"""Reads off the expressions where a model has gates: rules that may open a way to other states.

A truncation that ends before a gate knows nothing of the states behind it.
"""

import itertools
from collections.abc import Iterator, Sequence, Set
from functools import partial, reduce

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.breakpoints import find_breakpoints
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.moves import CompiledEvent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import half_lines
from ldqbd_cli.expr.constants import fold
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.polynomial import shift
from ldqbd_cli.expr.syntax import Call, Name, Tree, names, walk

_DISTANCES = np.append(0, 2.0 ** np.arange(41))
"""Where the size of a rate is read, from the start of a variable's half-line."""


def gates(model: Model, cut: Sequence[str], busy: Set[str]) -> dict[str, Floats]:
    """Points in the variables that are ``cut``, at which all gates have opened, column by column.

    The ``busy`` events are those that often occur in the truncation.
    """
    chain, points = model.chain, list[tuple[int, ...]]()
    if isinstance(chain, EventChain):
        doubtful = (e for e in chain.rules if not (e.name in busy and _only_steps(e, set(cut))))
        rules = [[e.weight, e.when, *e.update.values()] for e in doubtful if e.update]
        rules += [[part.active, part.speed] for part in chain.parts.values()]
    else:
        rules = [[*entry.blocks.values()] for entry in chain.entries]
        points.append((chain.entries[-1].low,))
    for rule in rules:
        if trees := [e.tree for e in rule if e and e.names.intersection(cut)]:
            points += _corners(model, trees, cut)
    return dict(zip(cut, np.reshape(points, (-1, len(cut))).T.astype(np.float64), strict=True))


def _only_steps(event: CompiledEvent, cut: set[str]) -> bool:
    """Whether an event shifts the ``cut`` variables, by rules that read one of them at a time.

    A threshold or a capacity then changes the pace of moves that the truncation has too.
    """
    shifts = (name in cut and shift(e.tree, name) is not None for name, e in event.update.items())
    rules = [event.weight.tree, *(_conjuncts(event.when.tree) if event.when else ())]
    return all(shifts) and all(len(names(rule) & cut) < 2 for rule in rules)


def _conjuncts(guard: Tree) -> list[Tree]:
    if isinstance(guard, Call) and guard.function == "and":
        return [part for argument in guard.arguments for part in _conjuncts(argument)]
    return [guard]


def _corners(model: Model, trees: Sequence[Tree], cut: Sequence[str]) -> Iterator[tuple[int, ...]]:
    """The corners of the box around the values at which some expressions change."""
    variables: list[Tree] = [Name(name, whole=True) for name in cut]
    every = reduce(partial(fold, "+"), variables)
    breakpoints, ends = find_breakpoints(trees, (), every, model.hull).values, []
    for name in cut:
        values = [*breakpoints.get(name, ())]
        values += [at for tree in trees for at in _onsets(model, tree, name)]
        values = values or [half_lines(model.hull[name])[0].start]
        ends.append({min(values), max(values)})
    return itertools.product(*ends)


def _onsets(model: Model, tree: Tree, name: str) -> Iterator[int]:
    """The values by which an expression that opens without a breakpoint has ceased to be tiny.

    Such are ``(n / 3000)^400`` and ``n % 5000 == 4999``.
    """
    calls = (c for c in walk(tree) if isinstance(c, Call) and not c.foreign and name in names(c))
    if not any(c.function in ("exp", "^") or FUNCTIONS[c.function].periodic for c in calls):
        return
    box = dict.fromkeys(names(tree), interval(0, np.inf)) | model.hull
    for line in half_lines(model.hull[name]):
        at = line.start + line.sign * np.minimum(_DISTANCES, line.length)
        so_far = Interval(np.minimum(at, line.start), np.maximum(at, line.start))
        sizes = enclose(tree, box | {name: so_far}).high * np.ones(len(at))
        yield int(at[np.argmax(sizes >= min(sizes[-1], 1) / 2)])
