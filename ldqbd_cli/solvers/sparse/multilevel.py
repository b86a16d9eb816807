"""Multilevel aggregation, whose work grows about linearly with the states.

Gauss-Seidel sweeps balance neighbouring states, and a smaller chain of groups of states, treated
in the same way, moves mass over long distances. ``rough_measure`` multiplies each state by its
group's answer (Horton and Leutenegger, 1994), which finds the size of rare states as soon as that
of likely ones. ``Multilevel`` adds corrections of that shape, as a preconditioner.

A chain of groups has the right drift but diffuses too fast, as if crossing a group took no time.
So both rates of each of its links are lowered by one amount. That leaves every net flow, and so
the answer, as it is, and makes the cycles converge several times faster.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import SuperLU, splu

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.interface import StalledError
from ldqbd_cli.solvers.linalg import multilevel_kernels as kernels
from ldqbd_cli.solvers.linalg.gth import flats
from ldqbd_cli.solvers.sparse.bicgstab import bicgstab
from ldqbd_cli.solvers.sparse.links import SHRINKAGE, Aggregation, Indices, Links

_LEAST_GAIN = 0.8
"""Groups that number more than this share of the states are not worth a grid."""
_SMALL = 3000
"""A grid with fewer states is factored, or else corrects only once: calls cost more than loops."""
_LEAST_FLOW = 1e-300
"""The share of the largest flow that every state keeps, so that no group loses its rates."""
_SETTLED = 1.0
"""A rough measure is done when a cycle changes no ratio of two states by more than e to this."""
_MAX_CYCLES = 30
"""The most cycles for a rough measure, which as a rule takes 4 to 10."""


class _Grid:
    """One chain in a hierarchy of ever smaller ones, with its equations x A = ``right``."""

    def __init__(self, links: Links, finest: bool = True, damped: bool = False) -> None:
        self.x, self.right, self._known, self._below = np.zeros((4, len(links.slack)))
        self._finest = finest
        self._groups: Aggregation | None = None
        self.coarse: _Grid | None = None
        self._visits = 0
        """The corrections from the coarse grid in one cycle."""
        self._factors: SuperLU[np.float64] | None = None
        self._load(links, damped)

    def _load(self, links: Links, damped: bool) -> None:
        """Takes over some rates, and lowers them in place if they are to be ``damped``."""
        self._links, total = links, links.slack.copy()
        pattern = links.start, links.lower
        if damped:
            kernels.damp(*flats(*pattern, links.up, links.down, links.inner))
        kernels.add_totals(*flats(*pattern, links.up, links.down, total))
        self.stay: Floats = 1 / np.maximum(total, _LEAST_FLOW)
        self._up, self._down = flats(*pattern, links.up), flats(*pattern, links.down)
        self._vectors = flats(self.stay, self._known, self._below, self.x)

    def coarsen(self, weight: Floats, damped: bool = True) -> "_Grid | None":
        """The grid of the groups if each state holds its ``weight``, or None for the last grid.

        The first call chooses the groups.
        """
        self._weight = weight
        if self._groups is None:
            self._groups = groups = Aggregation.repeated_pairs(self._links, weight)
            if 1 < groups.size <= _LEAST_GAIN * len(weight):
                self.coarse = _Grid(groups.chain(self._links, weight), False, damped)
                cheap = len(weight) > max(_SMALL, SHRINKAGE * groups.size)
                self._visits = 2 if cheap and not self._finest else 1
        elif self.coarse:
            self.coarse._load(self._groups.chain(self._links, weight), damped)
        return self.coarse

    def factor(self) -> bool:
        """Makes ``cycle`` exact, unless rounding leaves A singular, and says whether it did."""
        links, size = self._links, len(self.x)
        up, down = (
            csr_array((rates, links.lower, links.start), shape=(size, size))
            for rates in (links.up, links.down)
        )
        jumps = (up + down.T) @ diags_array(self.stay)
        with suppress(RuntimeError):
            matrix = (eye_array(size) - jumps).tocsc()
            self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1)
        return self._factors is not None

    def _smooth(self) -> None:
        """Sweeps up and down, from the x whose inflows from later states are in ``_known``."""
        kernels.sweep_up(*self._up, *self._vectors)
        self._known[:] = self.right
        kernels.sweep_down(*self._down, *self._vectors)

    def cycle(self) -> None:
        """Makes x an approximate solution, which is linear in ``right``."""
        if self._factors:
            self.x[:] = self._factors.solve(self.right) * self.stay
            return
        self._known[:] = self.right
        self._smooth()
        for _ in range(self._visits):
            assert self.coarse
            assert self._groups
            coarse, group = self.coarse, self._groups.group
            coarse.right[:] = 0
            kernels.restrict(*self._up, *flats(self._below, self.x, group, coarse.right))
            coarse.cycle()
            kernels.prolong(*self._down, *flats(self._weight, group, coarse.x, self._known))
            self._smooth()

    def product(self, scale: Floats, out: Floats) -> None:
        """Puts x A, divided by ``scale``, into ``out``, after a ``cycle``."""
        kernels.product(*self._up, *flats(self._below, self.x, self.right, scale, out))

    def begin(self, measure: Floats) -> None:
        """Sets x to a smoothed ``measure``, for a chain without slack."""
        self._spread(measure, np.zeros(len(measure), dtype=np.int32), np.ones(1))

    def _spread(self, measure: Floats, group: Indices, factors: Floats) -> None:
        """The same for a ``measure`` times its groups' ``factors``. The largest flow becomes 1."""
        self._known[:] = 0
        kernels.prolong(*self._down, *flats(measure, group, factors, self._known))
        self._smooth()
        self.x /= (self.x / self.stay).max()
        np.maximum(self.x, _LEAST_FLOW * self.stay, out=self.x)

    def settle(self, damped: bool) -> None:
        """Brings x nearer to the stationary measure, by one cycle that keeps it positive."""
        visits = 0
        while visits < max(self._visits, 1) and (coarse := self.coarsen(self.x, damped)):
            assert self._groups
            coarse.begin(np.ones(len(coarse.x)))
            coarse.settle(damped)
            self._spread(self.x, self._groups.group, coarse.x)
            visits += 1


def rough_measure(
    rates: "csr_array[np.float64]", guess: Floats | None, floor: float, tick: Callable[[], None]
) -> Floats:
    """A positive measure near the stationary one of an irreducible chain, whose largest flow is 1.

    As a rule it is right to a factor of 2 wherever the flow is above ``floor``. ``tick`` is called
    once in each cycle. It raises StalledError if the numbers leave the range of doubles. A
    ``guess`` with zeros is ignored, since it takes three times the cycles of an even flow.
    """
    grid = _Grid(Links.of(rates, np.zeros(rates.shape[0])))
    grid.begin(guess if guess is not None and guess.all() else grid.stay)
    last, damped = np.inf, True
    for _ in range(_MAX_CYCLES):
        tick()
        before = grid.x.copy()
        grid.settle(damped)
        if not np.isfinite(grid.x).all():
            raise StalledError
        change = (grid.x / before)[np.maximum(grid.x, before) > floor * grid.stay]
        spread = np.log(change.max() / change.min())
        if spread < _SETTLED:
            break
        last, damped = spread, damped and spread < last  # damped cycles can overshoot for ever
    return grid.x.copy()


class Multilevel:
    """The multilevel preconditioner of an M-matrix A, and the iteration that uses it."""

    def __init__(self, rates: "csr_array[np.float64]", slack: Floats, shape: Floats) -> None:
        """Prepares for the A that has minus the ``rates`` off its diagonal, and row sums ``slack``.

        ``shape`` is positive, and solutions should be smooth multiples of it, as they are of the
        ``rough_measure`` of a chain that restarts whenever it leaves.
        """
        self._grid = _Grid(Links.of(rates, slack))
        grid = self._grid.coarsen(shape)
        while grid and not (len(grid.x) < _SMALL and grid.factor()):
            grid = grid.coarsen(np.ones(len(grid.x)))

    def solve(
        self, right: Floats, unit: Floats, reduction: float, tick: Callable[[], None]
    ) -> Floats:
        """An approximate y with y A = ``right``, on the terms of ``IncompleteLU.solve``."""
        grid = self._grid
        scale = unit / grid.stay
        start = right / scale
        size = np.abs(start).max()
        if not 0 < size < np.inf:
            return start

        def product(v: Floats, out: Floats) -> None:
            np.multiply(v, scale, out=grid.right)
            grid.cycle()
            grid.product(scale, out)

        np.multiply(bicgstab(product, start / size, reduction, tick), scale, out=grid.right)
        grid.cycle()
        return np.asarray(grid.x * size)
