"""A run of a chain's levels, as a finite chain that starts afresh whenever it leaves them."""

import numpy as np

from ldqbd_cli.chain import ABOVE, BELOW, Chain, Flags, Floats, GeneratorRows, Ints, total


class Window(Chain):
    """The levels ``first`` to ``last`` of a chain, with a restart whenever it leaves them.

    The new state is drawn from ``entry``, which runs over all the window's states. The two rewards
    are the rates of leaving downward and upward. ``reflect`` bars the latter. Any leak of the
    chain counts as upward if it ``leaks_up``, and else as downward.
    """

    def __init__(
        self, chain: Chain, first: int, last: int, reflect: bool = False, leaks_up: bool = True
    ) -> None:
        self.first, self.last, self._last = first, last, last
        self._chain, self._reflect, self._leaks_up = chain, reflect, leaks_up
        sizes = np.concatenate([chain.sizes(*run) for run in chain.runs(first, last, 10**6)])
        self.offsets = np.append(0, np.cumsum(sizes))
        self.entry = np.zeros(self.offsets[-1])
        self._idle: Flags | None = None

    def confine(self) -> None:
        """Makes the states that ``entry`` does not lead to restart at once, so that a closed class
        among them does not count."""
        from ldqbd_cli.solvers.sparse.classes import reaching

        rows = self._chain.rows(self.first, self._last)
        inside = rows.target >= 0
        self._idle = ~reaching(rows.target[inside], rows.source[inside], self.entry > 0)

    def sizes(self, first: int, last: int) -> Ints:
        """The number of states on each of the levels ``first`` to ``last``."""
        return np.diff(self.offsets[first - self.first : last + 2 - self.first])

    def labels(self, level: int, positions: range) -> list[str]:
        """The names of the underlying chain's states."""
        return self._chain.labels(level, positions)

    def rows(self, first: int, last: int) -> GeneratorRows:
        """The rows of some levels, with the moves out of the window as ``leak`` and as rewards."""
        rows = self._chain.rows(first, last)
        # Where a move may end on either side of an edge, only rows up to that edge tell which.
        low = self.first if first - rows.fall < self.first else first
        high = self._last if last + rows.rise > self._last else last
        if (low, high) != (first, last):
            rows = self._chain.rows(low, high)
        own = rows.states(first, last)
        chosen = (rows.source >= own.start) & (rows.source < own.stop)
        offsets = self.offsets[first - self.first : last + 2 - self.first]
        idle = np.zeros(len(own), dtype=np.bool_)
        if self._idle is not None:
            idle = self._idle[offsets[0] : offsets[-1]]
            chosen[chosen] = ~idle[rows.source[chosen] - own.start]
        source, target, rate = rows.source[chosen], rows.target[chosen], rows.rate[chosen]
        exits = (target == BELOW) & (low == self.first), (target == ABOVE) & (high == self._last)
        leaving = np.array([total(source[out] - own.start, rate[out], len(own)) for out in exits])
        leaving[0] += idle
        if rows.leak is not None:
            leaving[int(self._leaks_up)] += rows.leak[own.start : own.stop]
        source, target, rate = (array[~(exits[0] | exits[1])] for array in (source, target, rate))
        levels = rows.levels()
        jumps = np.select(
            [target == BELOW, target == ABOVE],
            [-rows.fall, rows.rise],
            levels[np.maximum(target, 0)] - levels[source],
        )
        below = (target < own.start) & (target != ABOVE)
        above = (target >= own.stop) | (target == ABOVE)
        return GeneratorRows(
            first=first,
            offsets=offsets - offsets[0],
            source=source - own.start,
            target=np.select([below, above], [BELOW, ABOVE], target - own.start),
            rate=rate,
            rewards=leaving,
            fall=-int(jumps.min(initial=0)),
            rise=int(jumps.max(initial=0)),
            leak=leaving[0] if self._reflect else leaving.sum(0),
            inflow=self.entry[offsets[0] : offsets[-1]],
        )

    def exit_rates(self) -> Floats:
        """The rates of leaving downward and upward, as two rows with a column for each state."""
        runs = self.runs(self.first, self._last)
        return np.hstack([self.rows(*run).rewards for run in runs])
