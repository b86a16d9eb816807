"""The matrices R, G and U of one level, with an error for each entry."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ldqbd_cli.chain import STAYING_ERROR, Floats, Progress, staying
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.solvers.homogeneous.geometric import Tail
from ldqbd_cli.solvers.homogeneous.qbd import Blocks
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import top_update
from ldqbd_cli.solvers.levelwise.underflow import folded_from_above

TINY = 1e-300
"""The absolute error of an entry that is not 0, since terms underflow near there."""


@dataclass(frozen=True)
class LevelMatrices:
    """R, G and U of the ``width`` levels from ``level`` on."""

    level: int
    width: int
    arrays: dict[str, Floats]
    """In discrete time U holds probabilities, and otherwise it is a generator."""
    residual: float
    noise: dict[str, Floats]
    """The error of each entry that no higher start would remove."""
    truncation: dict[str, Floats]
    """A bound on what the moves that get past the swept levels would add to each entry."""
    lost: float = 0.0
    """The largest chance that a move up gets past those levels."""

    def errors(self, name: str) -> Floats:
        """The estimated error of each entry of a matrix."""
        return self.noise[name] + self.truncation[name]

    def blurred(self, extra: dict[str, Floats]) -> "LevelMatrices":
        """The same matrices with more noise."""
        return replace(self, noise={name: own + extra[name] for name, own in self.noise.items()})

    def distances(self, other: "LevelMatrices") -> dict[str, Floats]:
        """How far each entry is from that of another answer."""
        return {name: np.abs(own - other.arrays[name]) for name, own in self.arrays.items()}

    def relative(self, errors: dict[str, Floats]) -> float:
        """The largest of some errors over its entry, among the entries that are not about 0."""
        sizes = {name: np.abs(array) for name, array in self.arrays.items()}
        shown = {name: size > math.sqrt(TINY) for name, size in sizes.items()}
        return max(float((errors[n][at] / sizes[n][at]).max(initial=0)) for n, at in shown.items())


def of_tail(model: Model, level: int, tail: Tail, progress: Progress) -> LevelMatrices:
    """The matrices of a level in or below a repeating tail."""
    own, width = tail.blocks, tail.width
    if tail.level != level + width - 1:
        return swept(model, level, tail.level, width, tail.schur_update(model.bare), progress)
    # The superlevel above has the same G, so the residual tells how well it has converged.
    g, gap = tail.times @ own.down, _gap_of_r(own, tail.r, own, tail.returns)
    return _assemble(model, level, width, own, tail.r, g, own.up @ g, np.zeros(len(g)), 0, gap)


def swept(
    model: Model, level: int, end: int, width: int, update: Floats, progress: Progress
) -> LevelMatrices:
    """The matrices, by a sweep down from ``end``, above which the Schur ``update`` is known.

    A lost move comes back in the whole chain, in some phase. So it adds at most its own chance to
    an entry of G, and to one of R that chance times the time in a phase from a start there.
    """
    chain = model.bare
    own = Blocks.of(chain, level, width)
    rising, reached = own.up.sum(1), min(end, chain.clip(end))
    if level + width > reached:  # no move up comes back, and R has no columns
        r, back, lost, gaps = own.up[:, :0], np.zeros_like(own.local), rising, []
        stays, landing = np.zeros(0), np.ones(len(back), dtype=np.bool_)
    else:
        superlevels = (chain.clip(end) - level) // width
        last = level + superlevels * width  # where the highest superlevel that has levels starts
        if last + width <= end:
            update = top_update(chain.rows(last, chain.clip(end)), "cut")
        levels = Levels(chain, chain.clip(end), width, update, (chain.first, 0), progress)
        returns, leak = folded_from_above(levels, level + width)
        above = Blocks.of(chain, level + width, width)
        times = above.times(returns, leak)
        r = own.up @ times
        back, lost, gaps = r @ above.down, r @ leak, [_gap_of_r(own, r, above, returns)]
        falling = (times @ above.down.sum(1)).min(initial=1)
        stays, landing = times.diagonal() / max(falling, TINY), np.asarray(above.down.any(0))
    g, astray = own.down, np.zeros(len(lost))  # the first level has no G
    if own.down.size:
        times = own.times(back, lost)
        g, astray = times @ own.down, times @ lost
    found = _assemble(model, level, width, own, r, g, back, lost, reached - level, *gaps)
    truncation = {
        "R": np.outer(lost, stays),
        "G": np.outer(astray, own.down.any(0)),
        "U": np.outer(lost, landing),
    }
    share = float((lost[rising > 0] / rising[rising > 0]).max(initial=0))
    return replace(found, truncation=truncation, lost=share)


def _gap_of_r(own: Blocks, r: Floats, above: Blocks, returns: Floats) -> Floats:
    """What is left in the equation of R. ``returns`` is up G of the superlevel above."""
    return np.asarray(own.up + r @ (above.local - np.diag(above.outflow) + returns))


def _assemble(
    model: Model,
    level: int,
    width: int,
    own: Blocks,
    r: Floats,
    g: Floats,
    back: Floats,
    lost: Floats,
    height: int,
    *gaps: Floats,
) -> LevelMatrices:
    """The matrices with U and the rounding of a sweep over ``height`` levels.

    Moves up come ``back`` or are ``lost`` at these rates. The residual is the largest row sum in
    ``gaps`` and the equation of G, uniformised.
    """
    if not (np.isfinite(r).all() and np.isfinite(g).all()):
        remedy = "Choose a higher --level."
        raise NotConvergedError("the chain does not come down from there", remedy=remedy)
    u = own.local + back
    gap = own.down + (u - np.diag(own.outflow)) @ g
    largest = max(np.abs(each).sum(1).max(initial=0) for each in (gap, *gaps))
    if model.spec.discrete:
        u += np.diag(stays := staying(own.outflow))
    else:  # the diagonal follows from the row sums, since back - outflow would cancel
        np.fill_diagonal(u, stays := np.zeros(len(u)))
        u -= np.diag(u.sum(1) + own.down.sum(1) + lost)
    arrays = {"R": r, "G": g, "U": u}
    rounding = 2.3e-16 * (16 + 4 * math.sqrt(len(u) + height))
    noise = {name: rounding * np.abs(a) + TINY * (a != 0) for name, a in arrays.items()}
    noise["U"] += np.diag(STAYING_ERROR * (stays > 0))
    none = {name: np.broadcast_to(0.0, a.shape) for name, a in arrays.items()}
    residual = float(largest / (own.outflow.max(initial=0) or 1))
    return LevelMatrices(level, width, arrays, residual, noise, none)
