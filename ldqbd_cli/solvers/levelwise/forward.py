"""The sweep from the lowest level up, after Gaver, Jacobs and Latouche (1984)."""

from ldqbd_cli.chain import Chain, Progress, silent
from ldqbd_cli.solvers.interface import CUT, Boundary, Truncated
from ldqbd_cli.solvers.levelwise.reduction import Sweep, empty_carry, top_carry


class Forward:
    """Truncates a chain at one level after another. Rising levels cost a single pass in all."""

    def __init__(
        self, chain: Chain, boundary: Boundary = CUT, width: int = 1, progress: Progress = silent
    ) -> None:
        self.chain = chain
        self.width = width
        self._boundary = boundary
        self._progress = progress
        self._sweep: Sweep | None = None
        self._restart = (chain.first, 0)

    def at(self, level: int) -> Truncated:
        """The same as ``horner`` gives. Raises LongJumpError likewise."""
        chain, first = self.chain, self.chain.first
        # The last stage also takes the levels that are too few for a stage of their own.
        stage = max((level + 1 - first) // self.width - 1, 0)
        sweep, self._sweep = self._sweep, None  # a sweep that fails midway is of no further use
        restart = self._boundary.restart_state(first, level)
        if sweep is None or not 0 < sweep.stage <= stage or restart != self._restart:
            carry = empty_carry(chain.slab(first, min(first + self.width - 1, level)))
            sweep = Sweep(chain, first, self.width, 0, carry, restart, self._progress)
        sweep.advance(stage)
        self._sweep, self._restart = sweep, restart
        slab = chain.slab(sweep.lowest(stage), level)
        return sweep.close(slab, level, top_carry(slab, self._boundary.top))
