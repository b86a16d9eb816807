"""The configurations of a component: how many of its running copies are in each phase.

The configurations of ``a`` copies are ranked with phase 1 first: (2, 0), (1, 1), (0, 2). A rank
fixes the counts in phases 2 and up, whatever ``a`` is, so one table of ranks serves every ``a``.
A MAP is a single copy that never stops.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldqbd_cli.chain import Floats, Ints
from ldqbd_cli.compiler.arrays import Links, expand, require_room, starts
from ldqbd_cli.compiler.components import Process
from ldqbd_cli.compiler.origins import remark, with_label
from ldqbd_cli.expr.syntax import Constant


@dataclass(frozen=True)
class _Tables:
    """The tables for up to ``most`` copies. The rows of Links are ``base[a] + rank``."""

    most: int
    base: Ints
    counts: Ints
    """By rank and phase. The column of phase 1 holds minus the sum of the others."""
    moves: Links
    firing: dict[str, Links]
    added: Links
    removed: Links


class Copies:
    """The running copies of a component, in batches of ``active`` counts and ``rank``."""

    def __init__(self, process: Process, exactly: Callable[[Constant], Any] | None = None) -> None:
        """Rates and chances are doubles, or the objects that ``exactly`` makes of a constant."""
        self.process = process
        self._read = exactly or (lambda constant: constant.grid)
        self._one = self._read(Constant(1.0))[0]
        self.firing = {mark: self._read(rates) for mark, rates in process.marked.items()}
        self.starts_in_first = process.alpha is not None and not process.alpha[1:].any()
        self._tables: _Tables | None = None

    def configurations(self, active: Ints) -> Floats:
        """The number of configurations, as a float because it may be huge."""
        count = np.ones(len(active))
        spare = self.process.size - 1
        fewer, more = np.minimum(active, spare), np.maximum(active, spare)
        with np.errstate(over="ignore"):
            for i in range(1, int(fewer.max(initial=0)) + 1):
                count = np.where(i <= fewer, np.rint(count * (more + i) / i), count)
        return count

    def _for(self, active: Ints) -> _Tables:
        most = int(active.max(initial=1))
        if self._tables is None or self._tables.most < most:
            require_room(self.configurations(np.array([most]))[0] * (most + self.process.size))
            sizes = self.configurations(np.arange(most + 1)).astype(np.int64)
            self._tables = _build_tables(self.process, sizes, self._read)
        return self._tables

    def count(self, active: Ints, rank: Ints, phase: int) -> Ints:
        """The copies in a phase, counted from 0."""
        if self.process.size == 1:
            return active
        counts: Ints = self._for(active).counts[rank, phase]
        return counts + active if phase == 0 else counts

    def label(self, name: str, active: int, rank: int) -> str:
        """One configuration in words; empty if no copy runs."""
        if active <= 1:
            return f"phase({name}) = {with_label(rank, self.process.labels)}" * active
        batch = np.array([active]), np.array([rank])
        counts = [str(self.count(*batch, phase)[0]) for phase in range(self.process.size)]
        named = (f"{k} {w}" for k, w in zip(counts, self.process.labels, strict=False) if k != "0")
        return f"count({name}) = [{' '.join(counts)}]{remark(', '.join(named))}"

    def moves(self, active: Ints, rank: Ints) -> tuple[Ints, Ints, Floats]:
        """The changes of phase: the index into the batch, the new rank and the rate."""
        tables = self._for(active)
        return tables.moves.follow(tables.base[active] + rank)

    def firings(self, mark: str, active: Ints, rank: Ints) -> tuple[Ints, Ints, Floats]:
        """The arrivals or completions, in the form of ``moves``. A completion ends a copy."""
        if self.process.size == 1:
            rate = active * self.firing[mark][0]
            which = np.flatnonzero(rate)
            return which, np.zeros_like(which), rate[which]
        tables = self._for(active)
        return tables.firing[mark].follow(tables.base[active] + rank)

    def match(self, active: Ints, rank: Ints, wanted: Ints) -> tuple[Ints, Ints, Floats]:
        """Starts or removes copies until ``wanted`` run: the index, the rank and its chance."""
        tables = self._for(np.maximum(active, wanted))
        which, chance = np.arange(len(rank)), self._one.repeat(len(rank))
        active, rank = np.where(wanted > 0, active, 0), np.where(wanted > 0, rank, 0)
        finished = []
        while True:
            change = np.sign(wanted[which] - active[which])
            finished.append((which[change == 0], rank[change == 0], chance[change == 0]))
            if not change.any():
                which, rank, chance = map(np.concatenate, zip(*finished, strict=True))
                return which, rank, chance
            steps = []
            for sign, links in ((1, tables.added), (-1, tables.removed)):
                at = np.flatnonzero(change == sign)
                entry, new, weight = links.follow(tables.base[active[which[at]]] + rank[at])
                steps.append((which[at[entry]], new, chance[at[entry]] * weight))
            active = active + np.sign(wanted - active)
            which, rank, chance = map(np.concatenate, zip(*steps, strict=True))
            if len(finished) > 1:  # two orders of steps can end in the same configuration
                keys, place = np.unique(which * len(tables.counts) + rank, return_inverse=True)
                which, rank = np.divmod(keys, len(tables.counts))
                parts, chance = chance, np.zeros(len(keys), chance.dtype)
                np.add.at(chance, place, parts)


def _build_tables(process: Process, sizes: Ints, read: Callable[[Constant], Any]) -> _Tables:
    counts, plus, minus = _rank_tables(process.size, sizes)
    base = starts(sizes)
    active, rank = expand(sizes)
    # One entry for each configuration and each phase that it occupies.
    later = Links.from_dense(np.maximum(counts, 0).astype(np.float64)).follow(rank)
    in_first = active + counts[rank, 0]
    first = np.flatnonzero(in_first)
    row = np.concatenate([first, later[0]])
    order = np.argsort(row, kind="stable")
    row = row[order]
    phase = np.concatenate([np.zeros_like(first), later[1]])[order]
    copies = np.concatenate([in_first[first], later[2].astype(np.int64)])[order]
    copies = copies * read(Constant(1.0))[0]
    without = minus[rank[row], phase]

    def transfers(rates: Floats) -> Links:
        entry, to, rate = Links.from_dense(rates).follow(phase)
        return Links.of(row[entry], plus[without[entry], to], copies[entry] * rate, len(rank))

    # A completion is listed as a move to phase 1, which leaves the rank as it is.
    firing = {mark: transfers(read(rates)) for mark, rates in process.marked.items()}
    alpha = read(process.start or Constant(0.0))
    growing, to, chance = Links.from_dense(alpha).follow(np.zeros(base[-2], np.int64))
    return _Tables(
        most=len(sizes) - 1,
        base=base,
        counts=counts,
        moves=transfers(read(process.silent)),
        firing=firing,
        added=Links.of(growing, plus[rank[growing], to], chance, len(rank)),
        removed=Links.of(row, without, copies / active[row], len(rank)),
    )


def _rank_tables(phases: int, sizes: Ints) -> tuple[Ints, Ints, Ints]:
    """By rank and phase: the counts, and the rank with one copy more or fewer in that phase.

    With r copies in the last k phases, the rank is the sum over k of C(r + k - 1, k).
    """
    ways = np.ones((phases, len(sizes)), dtype=np.int64)  # ways[k, r] = C(r + k, k)
    for k in range(1, phases):
        ways[k] = np.cumsum(ways[k - 1])
    rest = np.arange(sizes[-1])
    beyond = np.zeros((sizes[-1], phases + 1), dtype=np.int64)  # copies from this phase on
    gain = np.zeros((sizes[-1], phases), dtype=np.int64)
    for phase in range(1, phases):
        below = np.append(0, ways[phases - phase, :-1])
        beyond[:, phase] = r = np.searchsorted(below, rest, side="right") - 1
        rest = rest - below[r]
        gain[:, phase] = ways[phases - phase - 1, r]
    fewer = np.arange(sizes[-2])[:, None]
    plus = fewer + np.cumsum(gain[: sizes[-2]], axis=1)
    minus = np.zeros_like(gain)
    minus[plus, np.arange(phases)] = fewer
    return -np.diff(beyond, axis=1), plus, minus
