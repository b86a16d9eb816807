"""Moments of the time to go down through a level-independent tail and the levels below it.

The Laplace transform G(s) of one step down solves (s - local - up G'(s)) G(s) = down, where G' is
that of the superlevel above. Its coefficients in powers of -s are not negative, and follow one by
one.
"""

import numpy as np

from ldqbd_cli.chain import Chain, Floats
from ldqbd_cli.solvers.homogeneous.geometric import Tail
from ldqbd_cli.solvers.homogeneous.qbd import Blocks

_Series = list[Floats]


def passage_moments(
    chain: Chain, tail: Tail, source: int, target: int, entry: Floats, count: int, unit: float
) -> Floats:
    """The moments E[(T / unit)^k] / k!, for k = 1 to ``count``, of a downward passage time T.

    It starts in the distribution ``entry`` on level ``source``, and ends at or below level
    ``target``. The tail must start a whole number of superlevels above that.
    """
    width, superlevels = tail.width, (source - target - 1) // tail.width + 1
    lower = (tail.level - target) // width - 1  # the superlevels below the tail's first
    start = target + 1 + (superlevels - 1) * width
    sizes = chain.sizes(start, start + width - 1)
    before = int(sizes[: source - start].sum())
    row = np.pad(entry, (before, int(sizes.sum()) - before - len(entry)))[None]
    path = [row, *(0 * row for _ in range(count))]
    step = repeated = _repeating(tail, count, unit)
    left = max(superlevels - lower, 0)
    while left:
        path = _product(path, repeated) if left % 2 else path
        repeated, left = _product(repeated, repeated) if left > 1 else repeated, left // 2
    for superlevel in range(lower, 0, -1):
        blocks = Blocks.of(chain, target + 1 + (superlevel - 1) * width, width)
        times = blocks.times(blocks.up @ step[0])
        above, step = step, [times @ blocks.down]
        for k in range(1, count + 1):
            returns = sum(above[j] @ step[k - j] for j in range(1, k + 1))
            step.append(times @ (step[k - 1] / unit + blocks.up @ returns))
        path = _product(path, step) if superlevel <= superlevels else path
    return np.array([term.sum() for term in path[1:]])


def _product(a: _Series, b: _Series) -> _Series:
    """The product of two power series of matrices, cut to their length."""
    return [np.sum([a[j] @ b[k - j] for j in range(k + 1)], axis=0) for k in range(len(a))]


def _repeating(tail: Tail, count: int, unit: float) -> _Series:
    """The series of G(s) in the tail.

    There G' = G, so each coefficient X solves X = known + B X G(0). Doubling sums that.
    """
    climb, series = tail.times @ tail.blocks.up, [tail.g]
    for k in range(1, count + 1):
        earlier = sum((series[j] @ series[k - j] for j in range(1, k)), 0 * tail.g)
        x, left, right = tail.times @ series[k - 1] / unit + climb @ earlier, climb, tail.g
        while left.sum(1).max() > 1e-20:
            x, left, right = x + left @ x @ right, left @ left, right @ right
            right /= right.sum(1, keepdims=True)
        series.append(x)
    return series
