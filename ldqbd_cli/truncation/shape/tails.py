"""The tail of a distribution along one direction, and its extrapolation.

The *depth* of a place is minus the logarithm of the share of the flow that lies beyond it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Floats

_BINS, _BEHIND = 128, 3
"""The bins from the mean to the end, and those before the mean that a short tail needs."""
_MARKS = np.array([0.4, 0.6, 0.8])
"""The shares of the range at which the tail is read. Beyond them the cut has thinned it out."""
_AHEAD = np.linspace(0.8, 3.0, 45)
"""The multiples of the range to which it is extrapolated."""
_FALLS = np.geomspace(0.1, 30, 60)
"""The candidates for the true fall between the last two marks."""
_HEAVY = 0.88
"""A slope that falls to less than this share between the marks goes on like a power law."""
_BEND = 1.2
"""The most by which a slope grows in an e-fold of the distance. A normal tail has 0.85."""


@dataclass(frozen=True)
class Tail:
    """The depths at some ascending places, which reach three times as far as the data do."""

    places: Floats
    depths: Floats
    centre: float
    """About the mean."""
    end: float
    """The farthest place that has any flow."""
    slope: float
    """The depth for each unit of distance, beyond the places."""

    @staticmethod
    def of(places: Floats, weights: Floats, resolved: float) -> "Tail":
        """The tail of positive ``weights`` that sum to 1 and hold down to the depth ``resolved``.

        The slope goes on like the logarithm of the distance from the mean. That is constant in a
        queue, and about right for Poisson counts.
        """
        centre, end = math.floor(places @ weights + 0.5), float(places.max())
        step = max(math.ceil((end - centre) / _BINS), 1)
        bins = np.ceil(np.maximum((places - centre) / step + _BEHIND, 0)).astype(np.intp)
        beyond = np.bincount(bins, weights, _BEHIND + 2)[:0:-1].cumsum()[::-1]
        seen = -np.log(np.append(beyond, 0).clip(math.exp(-resolved), 1))
        count = max(int(seen.searchsorted(seen[-1])), 1)  # the cut or rounding spoils the rest
        grid, reach = np.arange(len(seen)) - float(_BEHIND), max(count - _BEHIND, _BEHIND)
        last = min(_MARKS[-1] * reach, grid[count - 1])
        if count <= _BEHIND:  # nothing beyond the mean
            last = max(last, 0.0)
        at = last + (_MARKS - _MARKS[-1]) * reach
        marks = _uncut(np.interp(at, grid, seen), (grid[len(beyond)] - at) / (at[2] - at[1]))
        near, far = np.maximum(np.diff(marks) / np.diff(_MARKS), 0)
        bend = np.clip((far - near) / math.log(0.7 / 0.5), 0, _BEND * far)
        slopes = far + bend * np.log(_AHEAD / 0.7)
        if far < _HEAVY * near:
            slopes = far * np.maximum(far / near, 0.5 / 0.7) ** (
                np.log(_AHEAD / 0.7) / math.log(0.7 / 0.5)
            )
        slopes = np.maximum(slopes, 1e-3)
        ahead = marks[-1] + np.append(0, np.cumsum(slopes[1:] * np.diff(_AHEAD)))
        inner = grid < last
        at = np.append(grid[inner], last + (_AHEAD - _AHEAD[0]) * reach)
        # An atom at the end, as at a full buffer, is no less likely than it was seen to be.
        cap = np.interp(at, grid[:count], seen[:count], right=np.inf)
        depths = np.minimum(np.append(seen[inner], ahead), cap)
        depths = np.minimum.accumulate(depths[::-1])[::-1]
        return Tail(centre + step * at, depths, centre, end, slopes[-1] / (step * reach))

    def place(self, depth: float) -> float:
        """Where the tail reaches a depth, or the farthest of the places."""
        return float(np.interp(depth, self.depths, self.places))

    def depth(self, places: Floats) -> Floats:
        """The depth of any places."""
        further = self.slope * np.maximum(places - self.places[-1], 0)
        return np.asarray(np.interp(places, self.places, self.depths) + further)


def _uncut(marks: Floats, left: Floats) -> Floats:
    """The depths that the marks would have without the cut, which is ``left`` gaps from each.

    A cut at n leaves r^i - r^n of a geometric law, so its tail lacks the share (1 + y) e^-y at the
    depth y before the cut.
    """
    depths = np.outer(_FALLS, np.maximum(left, 0.5))
    lacking = -np.log1p(-(1 + depths) * np.exp(-depths))
    seen = _FALLS + lacking[:, 2] - lacking[:, 1]
    return np.asarray(marks - [np.interp(marks[2] - marks[1], seen, own) for own in lacking.T])
