"""The closed classes of some rows, and the states that a start leads to.

The rows may be a truncation. A class that it cuts off is recognised by its extent: it holds states
deep inside the truncation and near its edge. States near the edge from which no way leads back are
taken to lie outside.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from ldqbd_cli.chain import Flags, Floats, GeneratorRows, Ints
from ldqbd_cli.solvers.sparse.classes import rate_matrix, reaching

OUT = -1
"""The target of a move that leaves the truncation."""
_CORE, _EDGE = 0.5, 0.75
"""The heights up to which a state is deep inside a truncation, and from which it is at the edge."""


class Classes:
    """The graph of some rows with a ``start``, which gives each state a chance.

    ``height`` tells how far out each state lies, from 0 to 1. The default goes by the level. A
    ``leak`` of the rows counts as a move out of them.
    """

    def __init__(self, rows: GeneratorRows, start: Floats, height: Floats | None = None) -> None:
        self.rows, self.start, size = rows, start, rows.size
        self.source, self.target, self.rate = rows.source, np.maximum(rows.target, OUT), rows.rate
        if rows.leak is not None:
            leaking = np.flatnonzero(rows.leak)
            self.source = np.append(self.source, leaking)
            self.target = np.append(self.target, np.full(len(leaking), OUT))
            self.rate = np.append(self.rate, rows.leak[leaking])
        graph = rate_matrix(self.source, self.target, self.rate, size)
        self.member: Ints = connected_components(graph, connection="strong")[1].astype(np.int64)
        """The number of each state's communicating class."""
        self.reached = self._following(np.ones(size, dtype=np.bool_))
        """Whether the start leads to each state."""
        self.sealed = not self.reached[self.source[self.target == OUT]].any()
        """Whether the start never leads out of the rows."""
        if height is None:
            height = (rows.levels() - rows.first) / max(rows.last - rows.first, 1)
        self.core: Flags = height <= _CORE
        """Whether each state lies deep inside."""
        self.edge: Flags = height > _EDGE
        """Whether each state lies near the edge."""
        self.recurrent = self._closed()
        """Whether each state lies in a closed class, reached or not."""
        self.transient = self._following(~self.recurrent) & ~self.recurrent
        """Whether each state may be visited before a closed class is."""

    def _following(self, passable: Flags) -> Flags:
        """The states that the start leads to by moves out of ``passable`` states."""
        moves = (self.target != OUT) & passable[self.source]
        return reaching(self.target[moves], self.source[moves], self.start > 0)

    def _spread(self, states: Ints | Flags) -> Flags:
        """Whether each state shares its communicating class with one of some states."""
        marked = np.zeros(self.rows.size, dtype=np.bool_)
        marked[self.member[states]] = True
        return marked[self.member]

    def _left(self) -> tuple[Flags, Flags]:
        """Whether each state's class has a move to another class, and one out of the rows."""
        out = self.target == OUT
        across = ~out & (self.member[self.source] != self.member[self.target])
        return self._spread(self.source[across]), self._spread(self.source[out])

    def _closed(self) -> Flags:
        """Flags the states of the closed classes, and leads the moves without a way back out."""
        across, out = self._left()
        if out.any():
            returns = reaching(self.source, self.target, self.core | ~(across | out))
            self.target = np.where(returns[self.target], self.target, OUT)
            across, out = self._left()
        return ~across & (~out | (self._spread(self.core) & self._spread(self.edge)))

    def roots(self, among: Flags) -> Ints:
        """The first state of each closed class ``among`` some states, ascending."""
        states = np.flatnonzero(self.recurrent & among)
        return np.sort(states[np.unique(self.member[states], return_index=True)[1]])

    def leaves(self, among: Flags) -> bool:
        """Whether one of some states has a move out of the truncation."""
        return bool(among[self.source[self.target == OUT]].any())
