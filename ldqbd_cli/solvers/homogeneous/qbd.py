"""The blocks of a level-independent chain, and its matrices G, R and U.

down + local G + up G^2 = 0        U = local + up G        R = up (-U)^-1
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Chain, Floats
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError
from ldqbd_cli.solvers.linalg.gth import sojourns

_SQUARINGS = 64
"""The 2^64th root of any float is 1, so more would change nothing."""


class IterationCapError(NotConvergedError):
    """The failure of an iteration to converge within its cap."""

    def __init__(self, method: str, cap: int) -> None:
        super().__init__(
            f"{method} has not converged after {cap:,} iterations",
            remedy="Raise --max-iterations, or choose another --method.",
        )


def stuck() -> NotConvergedError:
    """The error for repeating levels on which G is not stochastic."""
    return NotConvergedError(
        "the repeating levels have phases from which the chain does not come down",
        remedy="Leave phases that it never reaches out of the states, or choose another --method.",
    )


@dataclass(frozen=True)
class Blocks:
    """The rates from a superlevel to the one below, itself and the one above.

    ``local`` has zeros on its diagonal.
    """

    down: Floats
    local: Floats
    up: Floats

    @staticmethod
    def of(chain: Chain, level: int, width: int) -> "Blocks":
        """The blocks of the superlevel of ``width`` levels that starts at ``level``.

        It raises LongJumpError if an event jumps further than that.
        """
        rows = chain.rows(chain.clip(level - width), chain.clip(level + 2 * width - 1))
        if rows.reach > width:
            raise LongJumpError(rows.reach)
        superlevels = [rows.states(n, n + width - 1) for n in (level - width, level, level + width)]
        return Blocks(*(rows.dense(superlevels[1], superlevel) for superlevel in superlevels))

    @cached_property
    def outflow(self) -> Floats:
        """Each state's total rate, which is minus the diagonal of the generator."""
        return np.asarray(self.down.sum(1) + self.local.sum(1) + self.up.sum(1))

    def uniformised(self) -> tuple[Floats, Floats, Floats]:
        """The stochastic down, local and up of the chain uniformised at its largest rate."""
        rate = self.outflow.max(initial=0) or 1.0
        local = self.local / rate
        np.fill_diagonal(local, 1 - self.outflow / rate)
        return self.down / rate, local, self.up / rate

    def times(self, returns: Floats, leak: Floats | float = 0.0) -> Floats:
        """The expected times (-U)^-1, for the rates ``returns`` = up G of coming back down."""
        return sojourns(self.local + returns, self.down.sum(1) + leak)


def cleaned(g: Floats) -> Floats:
    """A G that was found with subtraction, as the stochastic matrix that it is.

    It raises NotConvergedError if G is further from one than rounding explains.
    """
    if not (g.min() > -1e-8 and np.abs(g.sum(1) - 1).max() < 1e-6):
        raise stuck()
    g = np.maximum(g, 0)
    return np.asarray(g / g.sum(1, keepdims=True))


def spectral_radius(matrix: Floats) -> float:
    """The spectral radius of a non-negative matrix, as accurate as its entries in relative terms.

    It is the largest among the irreducible classes, so a defective matrix loses nothing.
    """
    rows = np.flatnonzero(matrix.any(1))
    matrix = matrix[np.ix_(rows, rows)]
    leads = (matrix > 0) | np.eye(len(rows), dtype=np.bool_)
    while not leads.all():
        paths = leads.astype(np.float32)
        if ((further := paths @ paths > 0) == leads).all():
            break
        leads = further
    together = leads & leads.T
    classes = [row for at, row in enumerate(together) if row.argmax() == at]
    return max((_perron_root(matrix[np.ix_(own, own)]) for own in classes), default=0.0)


def _perron_root(power: Floats) -> float:
    """The spectral radius of an irreducible matrix, from its repeated squares.

    The radius of each square lies between its least and its largest row sum, periodic or not.
    A diagonal similarity by a few steps of the power method evens those sums out. That saves
    squarings, and keeps the entries in range.
    """
    radius = 1.0
    for k in range(_SQUARINGS):
        x = np.ones(len(power))
        for _ in range(1 + len(power) // 8):  # about as dear as one squaring
            x = power @ x
            x = np.maximum(x / (x.max() or 1), 1e-100)
        power = power * (x / x[:, None])
        sums = power.sum(1)
        if not (largest := float(sums.max())):
            return 0.0
        radius *= largest ** (0.5**k)
        if (sums.min() / largest) ** (0.5**k) > 1 - 2e-15:
            break
        power /= largest
        power = power @ power
    return radius
