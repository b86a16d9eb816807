"""The sweep from the lowest level up, after Gaver, Jacobs and Latouche (1984)."""

from ldqbd_cli.chain import Chain, Progress, silent
from ldqbd_cli.solvers.interface import CUT, Boundary, Expectations
from ldqbd_cli.solvers.levelwise.reduction import LevelReduction, empty_update, top_update


class Forward:
    """Truncates a chain at one level after another. Rising levels cost a single pass in all."""

    def __init__(
        self, chain: Chain, boundary: Boundary = CUT, width: int = 1, progress: Progress = silent
    ) -> None:
        self.chain = chain
        self.width = width
        self._boundary = boundary
        self._progress = progress
        self._sweep: LevelReduction | None = None
        self._restart = (chain.first, 0)

    def at(self, level: int) -> Expectations:
        """The same as ``horner`` gives. Raises LongJumpError likewise."""
        chain, first = self.chain, self.chain.first
        # The last superlevel also takes the levels that are too few for a superlevel of their own.
        superlevel = max((level + 1 - first) // self.width - 1, 0)
        sweep, self._sweep = self._sweep, None  # a sweep that fails midway is of no further use
        restart = self._boundary.restart_state(first, level)
        if sweep is None or not 0 < sweep.superlevel <= superlevel or restart != self._restart:
            update = empty_update(chain.rows(first, min(first + self.width - 1, level)))
            sweep = LevelReduction(chain, first, self.width, 0, update, restart, self._progress)
        sweep.advance(superlevel)
        self._sweep, self._restart = sweep, restart
        rows = chain.rows(sweep.lowest(superlevel), level)
        return sweep.close(rows, level, top_update(rows, self._boundary.top))
