"""Some states of a finite chain as a chain of their own, which restarts when it leaves them."""

from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Chain, Floats, GeneratorRows, Ints, total
from ldqbd_cli.extended import Extended
from ldqbd_cli.solvers.linalg.extended import Elimination
from ldqbd_cli.solvers.reducible.classes import OUT, Classes


@dataclass(frozen=True)
class Subgraph:
    """The moves among some ``states``, which are numbered in that order.

    The moves to other states add up to the ``leak``, after which the chain starts in ``entry``.
    """

    states: Ints
    source: Ints
    target: Ints
    rate: Floats
    leak: Floats
    entry: Floats

    @staticmethod
    def of(classes: Classes, states: Ints, entry: Floats) -> "Subgraph":
        """The subgraph of some states of a chain."""
        number = np.full(classes.rows.size + 1, OUT)
        number[states] = np.arange(len(states))
        own = number[classes.source] != OUT
        source, target = number[classes.source[own]], number[classes.target[own]]
        rate, inner = classes.rate[own], target != OUT
        leak = total(source[~inner], rate[~inner], len(states))
        return Subgraph(states, source[inner], target[inner], rate[inner], leak, entry)

    def occupation(self, memory: float) -> Extended:
        """The mean time in each state until the leak, by elimination in their order."""
        size = len(self.states)
        leaking, entered = np.flatnonzero(self.leak), np.flatnonzero(self.entry)
        moves = (
            np.concatenate([self.source, leaking, np.full(len(entered), size)]),
            np.concatenate([self.target, np.full(len(leaking), size), entered]),
            np.concatenate([self.rate, self.leak[leaking], self.entry[entered]]),
        )
        return Elimination(moves, size + 1, memory=memory).weights().at(slice(size))


class Part(Chain):
    """The Chain of a Subgraph of ascending states. Levels without any of them are left out."""

    def __init__(self, whole: Chain, rows: GeneratorRows, graph: Subgraph) -> None:
        self._whole, self._rows, self._graph = whole, rows, graph
        levels = rows.offsets.searchsorted(graph.states, side="right")
        _, firsts, level = np.unique(levels, return_index=True, return_inverse=True)
        self._offsets = np.append(firsts, len(levels))
        self.first, self.last, self.top = 0, len(firsts) - 1, len(firsts) - 1
        order = graph.source.argsort(kind="stable")
        self._moves = graph.source[order], graph.target[order], graph.rate[order]
        self._jumps = level[self._moves[1]] - level[self._moves[0]]
        self._restarts = bool(graph.leak.any())

    def sizes(self, first: int, last: int) -> Ints:
        """The number of states on each of the levels ``first`` to ``last``."""
        return np.diff(self._offsets[first : last + 2])

    def labels(self, level: int, positions: range) -> list[str]:
        """The names that the states have in the whole chain."""
        states = self._graph.states[self._offsets[level] + np.array(positions)]
        return [self._whole.label(*self._rows.locate(state)) for state in states.tolist()]

    def rows(self, first: int, last: int) -> GeneratorRows:
        """The rows of some levels, with the rewards that they have in the whole chain."""
        offsets, graph = self._offsets[first : last + 2], self._graph
        start, stop = int(offsets[0]), int(offsets[-1])
        moves = slice(*self._moves[0].searchsorted([start, stop]))
        source, target, rate = self._moves[0][moves], self._moves[1][moves], self._moves[2][moves]
        return GeneratorRows(
            first=first,
            offsets=offsets - start,
            source=source - start,
            target=np.select([target < start, target >= stop], [BELOW, ABOVE], target - start),
            rate=rate,
            rewards=self._rows.rewards.take(graph.states[start:stop], axis=1),
            fall=-int(self._jumps[moves].min(initial=0)),
            rise=int(self._jumps[moves].max(initial=0)),
            leak=graph.leak[start:stop] if self._restarts else None,
            inflow=graph.entry[start:stop] if self._restarts else None,
        )
