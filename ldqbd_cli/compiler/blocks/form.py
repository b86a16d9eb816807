"""Resolves the entries of ``blocks``, and evaluates them for runs of levels."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.origins import agreed
from ldqbd_cli.compiler.scope import Reads, Scope
from ldqbd_cli.compiler.states.half_lines import FAR
from ldqbd_cli.errors import InputError, LevelError, Place
from ldqbd_cli.expr.evaluate import evaluate
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.matrices import EvaluationError, grid
from ldqbd_cli.expr.syntax import Call, names, walk

_BATCH_ENTRIES = 100_000
"""The entries of one block, over the levels that are evaluated together."""
_USUAL_SIZE = 30
"""The phases that a batch is planned for if the size varies from level to level."""


@dataclass(frozen=True)
class Piece:
    """Consecutive levels of one size."""

    entry: "Entry"
    first: int
    count: int
    size: int
    blocks: dict[str, Floats]
    """Each with ``size`` rows and an axis in front, of length 1 if all levels share the block."""


@dataclass(frozen=True)
class Entry:
    """One entry of ``blocks`` with its names resolved. ``high`` may be infinite."""

    place: Place
    low: int
    high: float
    blocks: Mapping[str, Expression]
    labels: tuple[str, ...] = ()
    """Of the phases, if a matrix file gives any."""

    @cached_property
    def size(self) -> int | None:
        """The size of all its levels, or None if the expressions let it vary."""
        parts = (part for block in self.blocks.values() for part in walk(block.tree))
        for call in (part for part in parts if isinstance(part, Call)):
            if call.foreign or any(map(names, call.arguments[FUNCTIONS[call.function].sizes])):
                return None
        # A block may be 0 on the first level, and then it tells no size.
        return max(p.size for p in self._pieces(self.low, int(min(self.low + 1, self.high))))

    def span(self, first: int, last: int) -> range:
        """The levels from ``first`` to ``last`` that this entry covers."""
        return range(max(first, self.low), int(min(last, self.high)) + 1)

    def pieces(self, first: int, last: int) -> Iterator[Piece]:
        """Its blocks on those levels, evaluated in batches of one size."""
        levels = self.span(first, last)
        step = _BATCH_ENTRIES // (self.size or _USUAL_SIZE) ** 2 + 1 if levels else 1
        for start in levels[::step]:
            yield from self._pieces(start, min(start + step - 1, levels[-1]))

    def _pieces(self, first: int, last: int) -> Iterator[Piece]:
        levels = np.arange(first, last + 1.0)
        blocks = {}
        for name, expression in self.blocks.items():
            try:
                data = grid(evaluate(expression.tree, lambda _: levels))
                data = expression.lifted(data, lambda _: levels)
            except EvaluationError as error:
                if first == last:
                    failure = expression.failure(error)
                    problem = f"{failure.message} at n = {first}"
                    raise LevelError(problem, failure.place, failure.remedy, first) from None
                yield from self._pieces(first, (first + last) // 2)
                yield from self._pieces((first + last) // 2 + 1, last)
                return
            blocks[name] = data if data.ndim == 3 else data[None]
        yield self.arrange(first, len(levels), blocks)

    def arrange(self, first: int, count: int, blocks: dict[str, Floats]) -> Piece:
        """The Piece of evaluated blocks, with vectors turned to fit and bare zeros dropped."""
        order = [name for name in ("local", "up", "down") if name in blocks]
        told = [n for n in order if blocks[n].shape[1:] != (1, 1) or blocks[n].any()]
        size = 1
        if told:
            shape = blocks[told[0]].shape[1:]
            blank = told[0] == "local" and min(shape) <= 1 and not blocks["local"].any()
            size = max(shape) if blank else shape[0]
        arranged: dict[str, Floats] = {}
        for name in told:
            block = blocks[name]
            rows, columns = block.shape[1:]
            if size and min(rows, columns) <= 1 and not block.any():
                continue
            if rows == 1 != size and columns == size and name != "local":
                block, rows, columns = block.swapaxes(1, 2), size, 1
            if rows != size or not size or (name == "local" and columns != size):
                remedy = f"Level {first} has {size} phases, so it must have {size} rows."
                if name == told[0]:
                    remedy = "It must be square, with a row for each phase."
                elif rows == columns == 1:
                    remedy += f" For one rate in every phase, multiply by eye({size})."
                problem = f"'{name}' is {rows} x {columns} at n = {first}"
                raise LevelError(problem, self.blocks[name].place, remedy, first)
            arranged[name] = block
        return Piece(self, first, count, size, arranged)


def read_entries(scope: Scope) -> list[Entry]:
    """The entries in level order. Those with no levels, like 1..c for c = 0, are left out."""
    entries = []
    for given in scope.spec.blocks:
        low = scope.bind(given.low, "the first level").whole()
        high = scope.bind(given.high, "the last level").whole(infinite=True)
        blocks = {k: scope.bind(f, f"'{k}'", Reads(("n",))) for k, f in given.blocks.items()}
        if abs(low) > FAR or FAR < high < np.inf:
            raise InputError("these levels are too high", given.place, "Stay below 2^48.")
        if low <= high:
            entries.append(Entry(given.place, int(low), high, blocks))
    if not entries:
        place = scope.spec.blocks[0].place
        raise InputError("'blocks' covers no level", place, "Write ranges as low..high.")
    entries.sort(key=lambda entry: entry.low)
    for before, after in itertools.pairwise(entries):
        if after.low != before.high + 1:
            problem = f"level {after.low} is covered here and on line {before.place.line}"
            if after.low > before.high:
                problem = f"no entry covers level {before.high + 1:.0f}"
            raise InputError(problem, after.place, "The entries must cover every level once.")
    return _labelled(entries)


def _labelled(entries: list[Entry]) -> list[Entry]:
    """The entries with the labels of their blocks' rows, or else the only ones of their size."""
    origins = [
        [e.blocks[n].origin for n in ("local", "up", "down") if n in e.blocks] for e in entries
    ]
    every = [side for own in origins for o in own for side in (o.rows, o.columns) if side]
    if not every:
        return entries
    labelled = []
    for entry, own in zip(entries, origins, strict=True):
        size = None
        with suppress(LevelError):  # it is reported if the answer depends on that level
            size = entry.size
        rows = [origin.rows for origin in own if len(origin.rows) == size]
        fitting = {side for side in every if len(side) == size}
        labels = agreed([*rows, *sorted(fitting)], entry.place)
        labelled.append(replace(entry, labels=labels if rows or len(fitting) == 1 else ()))
    return labelled
