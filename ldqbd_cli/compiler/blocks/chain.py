"""The Chain of a spec in block form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Floats, GeneratorRows, Ints
from ldqbd_cli.compiler.arrays import expand, require_room, starts
from ldqbd_cli.compiler.blocks.form import Entry, Piece
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.faults import Fault, Faults, report
from ldqbd_cli.compiler.level_cache import CachedChain
from ldqbd_cli.compiler.origins import with_label
from ldqbd_cli.compiler.row_sums import check_gaps, rounding_allowance, transposed_remedy
from ldqbd_cli.compiler.states.batch import StateBatch
from ldqbd_cli.dense_rows import DenseBlock, DenseRows
from ldqbd_cli.errors import LevelError, LevelOverflowError
from ldqbd_cli.expr.evaluate import why_undefined

if TYPE_CHECKING:
    from ldqbd_cli.compiler.initial.reach import Reachable

JUMPS = {"down": -1, "local": 0, "up": 1}

_LARGE = 150
"""Phases from which full blocks are passed on as they are."""
_FULL_SHARE, _SAMPLED_ROWS = 0.1, np.s_[::16]
"""A block with more than this share of entries is cheaper dense. A sample of rows tells that."""


@dataclass(frozen=True)
class _Block:
    """A checked block of a Piece, with the diagonal of ``local`` taken out."""

    rates: Floats
    sums: Floats
    diagonal: Floats

    @cached_property
    def largest(self) -> Floats:
        """The largest rate in each row."""
        return np.asarray(self.rates.max(2))

    @cached_property
    def full(self) -> bool:
        """Whether it has enough entries to be kept dense."""
        return bool(self.rates[:, _SAMPLED_ROWS].astype(np.bool_).mean() > _FULL_SHARE)

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Floats]:
        row, column = np.nonzero(self.rates.any(0))
        return row, column, self.rates[:, row, column]

    def listed(self, rows: Ints, columns: Ints) -> tuple[Ints, Ints, Floats]:
        """Its transitions, given each level's first source and target. That may be outside."""
        row, column, rate = self._entries
        rate = np.broadcast_to(rate, (len(rows), len(row)))
        target, real = columns[:, None] + column * (columns[:, None] >= 0), rate > 0
        return (rows[:, None] + row)[real], target[real], rate[real]


@dataclass
class BlockChain(CachedChain):
    """A chain that is given by its blocks ``down``, ``local`` and ``up``."""

    entries: Sequence[Entry]
    discrete: bool
    fill_diagonal: bool
    observed: Sequence[Expression | str]
    """The rewards. The texts ``down`` and ``up`` stand for the rates of those blocks."""
    warn: Callable[[str], None]
    reachable: "Reachable | None" = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        high = self.entries[-1].high
        self.first, self.last = self.entries[0].low, None if high == np.inf else int(high)
        if self.reachable:
            self.start, self.last = self.reachable.start, self.reachable.last
        self._constant: dict[tuple[int, str], _Block] = {}
        self._recent: dict[int, tuple[Piece, dict[str, _Block]]] = {}

    def least_size(self) -> int | None:
        """The size of the smallest level, or None if an entry's size varies."""
        sizes = [entry.size or 0 for entry in self.entries]
        return min(sizes) or None

    def measure(self, first: int, last: int, faults: Faults = None) -> Ints:
        """The number of phases of each level."""
        runs: list[tuple[int, int]] = []
        for entry in self.entries:
            if count := len(entry.span(first, last)):
                varying = ((piece.size, piece.count) for piece in entry.pieces(first, last))
                runs += varying if entry.size is None else [(entry.size, count)]
        sizes, counts = np.array(runs, dtype=np.int64).reshape(-1, 2).T
        return np.repeat(sizes, counts)

    def labels(self, level: int, positions: range) -> list[str]:
        """Some states of a level, in words."""
        own = next((entry.labels for entry in self.entries if entry.span(level, level)), ())
        return [f"n = {level}, phase = {with_label(position, own)}" for position in positions]

    def build(self, first: int, last: int, faults: Faults = None) -> GeneratorRows:
        """The checked rows of a run of levels. Large, full blocks stay dense."""
        sizes = self.measure(first, last)
        offsets = starts(sizes)
        require_room(offsets[-1])
        flows = {name: np.zeros(offsets[-1]) for name in JUMPS}
        large = bool(len(sizes) and sizes.min() >= _LARGE)
        none = np.zeros(0, dtype=np.int64)
        moves, held = [(none, none, np.zeros(0))], list[tuple[Ints, Ints, _Block]]()
        own: Faults = None if faults is None else []
        for piece, blocks in self._pieces(first, last, large, own):
            at = np.arange(piece.count) + (piece.first - first)
            for name, block in blocks.items():
                to = at + JUMPS[name]
                inside = (to >= 0) & (to < len(sizes))
                self._check_width(piece, name, block, np.where(inside, sizes[to * inside], -1), own)
                outside = BELOW if name == "down" else ABOVE
                where = offsets[at], np.where(inside, offsets[to * inside], outside)
                if large:
                    held.append((*where, block))
                else:
                    moves.append(block.listed(*where))
                states = slice(offsets[at[0]], offsets[at[-1] + 1])
                flows[name][states].reshape(len(at), -1)[:] = block.sums
            while own and faults is not None:  # a row that all levels share is wrong on each
                wrong, error, _ = own.pop(0)
                spread = np.resize(wrong, piece.count * piece.size)
                faults.append(Fault(spread, error, int(offsets[at[0]])))
        fall, rise = (int(flows[name].any()) for name in ("down", "up"))
        rewards = self._rewards(first, sizes, flows, faults)
        if any(block.full for _, _, block in held):
            dense = [DenseBlock(int(r[0]), int(c[0]), b.rates[0], b.sums[0]) for r, c, b in held]
            return DenseRows(first, offsets, dense, rewards, fall, rise)
        moves += [block.listed(rows, columns) for rows, columns, block in held]
        source, target, rate = map(np.concatenate, zip(*moves, strict=True))
        return GeneratorRows(first, offsets, source, target, rate, rewards, fall, rise)

    def _pieces(
        self, first: int, last: int, large: bool, faults: Faults
    ) -> Iterator[tuple[Piece, dict[str, _Block]]]:
        """The checked pieces. ``large`` levels come singly, and are kept for a second use."""
        if not large or faults is not None:
            step = 1 if large else last + 1 - first
            runs = ((n, min(n + step - 1, last)) for n in range(first, last + 1, max(step, 1)))
            pieces = (piece for run in runs for e in self.entries for piece in e.pieces(*run))
            yield from ((piece, self._checked(piece, faults)) for piece in pieces)
            return
        for level in range(first, last + 1):
            if level not in self._recent:
                (piece,) = (piece for entry in self.entries for piece in entry.pieces(level, level))
                self._recent[level] = piece, self._checked(piece, None)
            yield self._recent[level]
        self._recent = {n: kept for n, kept in self._recent.items() if first <= n <= last}

    def _rewards(self, first: int, sizes: Ints, flows: dict[str, Floats], faults: Faults) -> Floats:
        index, position = expand(sizes)
        level = index + first
        values = {"n": level.astype(np.float64), "phase": (position + 1).astype(np.float64)}
        batch = StateBatch(
            values.__getitem__, level, lambda i: self.label(level[i], position[i]), faults
        )
        rows = [flows[o] if isinstance(o, str) else batch.values(o) for o in self.observed]
        return np.array(rows).reshape(len(rows), len(level))

    def _block(self, piece: Piece, name: str, faults: Faults) -> _Block:
        """Checks the entries of a block. One that does not read the level is checked once."""
        key, given = (piece.entry.low, name), piece.blocks[name]
        if key in self._constant and self._constant[key].rates.shape == given.shape:
            return self._constant[key]
        rates, diagonal = given, np.zeros(given.shape[:2])
        if name == "local":
            rates, diagonal = given.copy(), np.diagonal(given, 0, 1, 2)
            rates[:, np.arange(piece.size), np.arange(piece.size)] = 0
        with np.errstate(all="ignore"):
            block = _Block(rates, rates @ np.ones(rates.shape[2]), diagonal)
        signed = given if self.discrete and not self.fill_diagonal else rates
        finite = np.isfinite(block.sums + diagonal).all() or np.isfinite(given).all()
        if not (finite and signed.min() >= 0):
            shown = np.where(np.isfinite(given), signed, given)
            bad = ~np.isfinite(shown) | (shown < 0)
            report(faults, bad.any(2).ravel(), partial(_bad_entry, piece, name, shown))
            rates = np.where(bad, 0.0, rates)
            return _Block(rates, rates.sum(2), np.where(np.isfinite(diagonal), diagonal, 0.0))
        if not piece.entry.blocks[name].names:
            self._constant[key] = block
        return block

    def _checked(self, piece: Piece, faults: Faults) -> dict[str, _Block]:
        """Checks a piece's entries and rows."""
        blocks = {name: self._block(piece, name, faults) for name in piece.blocks}
        if self.fill_diagonal and not self.discrete:
            return blocks
        diagonal = blocks["local"].diagonal if "local" in blocks else np.zeros((1, piece.size))
        sums = sum((block.sums for block in blocks.values()), np.zeros_like(diagonal))
        # The diagonal of a generator is rebuilt anyway. A row of probabilities is scaled.
        sums = np.maximum(sums, 1) if self.fill_diagonal else sums + diagonal
        largest = np.abs(diagonal) * (not self.fill_diagonal) + np.zeros_like(sums)
        for block in blocks.values():
            largest = np.maximum(largest, block.largest)

        def fault(index: int) -> LevelError:
            step, row = divmod(index, piece.size)
            remedy = f"Each row must sum to {int(self.discrete)}."
            if not self.fill_diagonal:
                remedy += " Correct 'local', or let 'diagonal: auto' fill in its diagonal."
            given = [block[step % len(block)] for block in piece.blocks.values()]
            if {block.shape for block in given} == {(piece.size, piece.size)}:
                remedy = transposed_remedy(np.sum(given, axis=0), int(self.discrete)) or remedy
            level, name = piece.first + step, with_label(row, piece.entry.labels)
            problem = f"row {name} of down + local + up sums to {sums[step % len(sums), row]:.6g}"
            local = piece.entry.blocks.get("local")
            place = local.place if local else piece.entry.place
            return LevelError(f"{problem} at n = {level}", place, remedy, level)

        def allowed() -> Floats:
            parts = [np.broadcast_to(b, (*sums.shape, b.shape[2])) for b in piece.blocks.values()]
            files = {file for e in piece.entry.blocks.values() for file in e.origin.files}
            rows = np.concatenate([np.zeros((*sums.shape, 1)), *parts], axis=2)
            return rounding_allowance(rows, list(files))

        gaps = (sums - self.discrete).ravel()
        check_gaps(gaps, largest.ravel(), fault, self.warn, allowed, faults)
        if not self.discrete:
            return blocks
        scale = np.where(sums > 0, sums, 1)  # a row of zeros is a fault that is yet to be judged
        by_row = scale[:, :, None]
        return {n: _Block(b.rates / by_row, b.sums / scale, b.diagonal) for n, b in blocks.items()}

    def _check_width(
        self, piece: Piece, name: str, block: _Block, wanted: Ints, faults: Faults
    ) -> None:
        """Checks a block against the sizes of the levels it leads to (-1 if unknown)."""
        place, jump = piece.entry.blocks[name].place, JUMPS[name]
        end = {-1: self.first, 1: self.entries[-1].high}.get(jump, np.inf)
        step = -1 if end == np.inf else int(end) - piece.first
        if 0 <= step < piece.count and block.sums[step % len(block.sums)].any():
            level = piece.first + step
            problem = f"'{name}' is not 0 at n = {level}, but there is no level {level + jump}"
            remedy = f"Give level {level} an entry of its own, without '{name}'."
            leaving = (block.sums > 0) & (np.arange(piece.count) == step)[:, None]
            error = LevelError(problem, place, remedy, level)
            report(faults, leaving.ravel(), lambda _: error)
        wrong = (wanted >= 0) & (wanted != block.rates.shape[2]) & block.sums.any(1)
        if wrong.any():
            level, size = piece.first + int(wrong.argmax()), wanted[wrong.argmax()]
            problem = f"'{name}' is {piece.size} x {block.rates.shape[2]} at n = {level}"
            remedy = f"Level {level + jump} has {size} phases, so it must have {size} columns."
            raise LevelError(problem, place, remedy, level)


def _bad_entry(piece: Piece, name: str, block: Floats, state: int) -> LevelError:
    step, row = divmod(state, piece.size)
    entries = block[step % len(block), row]
    column = int((~np.isfinite(entries) | (entries < 0)).argmax())
    value, level = entries[column], piece.first + step
    expression = piece.entry.blocks[name]
    remedy = "It cannot be negative."
    if not np.isfinite(value):
        cause = why_undefined(expression.tree, lambda _: np.array([float(level)]))
        remedy = f"{cause} Give this level an entry of its own."
    where = f"row {with_label(row, piece.entry.labels)}, column {column + 1}"
    problem = f"'{name}' has {value:.12g} in {where} at n = {level}"
    kind = LevelOverflowError if np.isinf(value) else LevelError
    return kind(problem, expression.place, remedy, level)
