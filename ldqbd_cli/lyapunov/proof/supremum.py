"""Bounds a quotient of polynomials from above, over many regions, by branch and bound."""

import math
from collections import deque

from flint import fmpq

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.exact.ratio import Poly, at_origin, to_float
from ldqbd_cli.expr.exact.regions import Region

_MAX_SPLITS = 200
"""The most splits of one region, in search of any finite bound."""
_TINY = 1e-300
"""The least positive bound, which keeps one from underflowing to 0."""
_MAX_TIGHTENINGS = 24
"""The splits of one region after which any finite bound will do."""
_LOOSENESS = fmpq(3, 2)
"""A tight bound is within this factor of a value seen. It only scales the small tail term."""


class Supremum:
    """A running upper bound on quotients of polynomials over the regions given to ``cover``.

    A ``tight`` search tries to stay within half as much again as the largest value seen.
    """

    def __init__(self, tight: bool) -> None:
        self._tight = tight
        self._seen = fmpq()
        self._bound: fmpq | None = fmpq()

    @property
    def bound(self) -> float:
        """The bound: at least 0, and up to rounding at least every value so far, or infinite."""
        if self._bound is None:
            return math.inf
        return max(to_float(self._bound), _TINY) if self._bound > 0 else 0.0

    def note(self, top: Poly, bottom: Poly) -> None:
        """Takes in the value at t = 0. Doing so for all regions first saves splits."""
        if (below := at_origin(bottom)) > 0:
            self._seen = max(self._seen, at_origin(top) / below)

    def cover(self, region: Region, top: Poly, bottom: Poly) -> None:
        """Takes in all values of top / bottom on a region where ``bottom`` is positive."""
        pending, splits = deque([Region(region.extent, (top, bottom), region.diagonals)]), 0
        while pending and self._bound is not None:
            part = pending.popleft()
            top, bottom = part.images
            self.note(top, bottom)
            self._bound = max(self._bound, self._seen)
            if max((top - bottom * self._bound).coeffs(), default=0) <= 0:
                continue
            found, goal = part.supremum(top, bottom), _LOOSENESS * self._seen
            content = not self._tight or splits >= _MAX_TIGHTENINGS
            if found is not None and (content or found <= max(goal, self._bound)):
                self._bound = max(self._bound, found)
                continue
            splits += 1
            hopeless = found is None and part.signs(top)[0] >= 0 and part.outgrows(top, bottom)
            parts = [] if hopeless or splits > _MAX_SPLITS else self._split(part, found, goal)
            pending.extend(parts)
            if not parts:
                self._bound = None if found is None else max(self._bound, found)

    def _split(self, part: Region, found: fmpq | None, goal: fmpq) -> list[Region]:
        top, bottom = part.images
        if found is None:  # some term of ``top`` has none to match it in these coordinates
            mixed = bottom if part.signs(bottom)[0] < 0 else bottom * fmpq(2**200) - top
        else:
            mixed = bottom * max(goal, found / 8) - top
        try:
            return part.split(mixed)
        except UnprovableError:
            return []
