"""Sets of states on which the sign of a polynomial can be read off its coefficients.

A region is the image of the whole numbers 0 <= t[i] <= extent[i] under an affine map. Where t[i] is
unbounded, a polynomial without negative coefficients is nowhere negative. A bounded t[i] is first
replaced by extent[i] s / (1 + s), which brings it to the same case. If the coefficients have
mixed signs, the region is split along an axis or a diagonal, without losing or repeating a point.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from flint import fmpq

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.exact.ratio import Poly, at_origin, ring

_FAR = 2**50
"""A sign must settle before this value, which is beyond that of any state."""
_MAX_DIAGONALS = 40
"""Splits along diagonals in a row. They need not end, as for x^2 - 2 y^2."""

_Terms = dict[tuple[int, ...], fmpq]


@dataclass(frozen=True)
class Region:
    """The whole numbers 0 <= t[i] <= extent[i], where an extent of None is infinite."""

    extent: tuple[int | None, ...]
    images: tuple[Poly, ...]
    """The coordinates that the region was cut out of, in terms of t."""
    diagonals: int = 0

    @staticmethod
    def box(limits: Sequence[tuple[int | None, int | None]]) -> "Region":
        """The points between the limits. One of each pair may be None, for infinity."""
        whole = Region((None,) * len(limits), ()).restarted()
        for axis, (low, high) in enumerate(limits):
            if low is not None:
                whole = whole._narrow(axis, low, high)
            elif high is not None:
                whole = whole._narrow(axis, high, None, step=-1)
        return whole

    def restarted(self) -> "Region":
        """The same region, with its own t as the coordinates."""
        return replace(self, images=tuple(ring(len(self.extent)).gens()))

    @property
    def bounded(self) -> bool:
        """Whether it has finitely many points."""
        return None not in self.extent

    def corner(self, far: bool) -> "Region":
        """Its point at t = 0, or with every bounded t[i] at its end."""
        point = self
        for axis, extent in enumerate(self.extent):
            value = (extent or 0) * far
            point = point._narrow(axis, value, value)
        return point

    def _terms(self, poly: Poly, degrees: Sequence[int]) -> _Terms:
        """The coefficients once each bounded axis is stretched to infinity."""
        terms = {tuple(map(int, powers)): value for powers, value in poly.terms()}
        for axis, (extent, degree) in enumerate(zip(self.extent, degrees, strict=True)):
            if extent is None or degree <= 0:
                continue
            stretched: _Terms = defaultdict(fmpq)
            for powers, value in terms.items():
                own = powers[axis]
                for power in range(own, degree + 1):
                    weight = extent**own * math.comb(degree - own, power - own)
                    stretched[(*powers[:axis], power, *powers[axis + 1 :])] += value * weight
            terms = stretched
        return terms

    def signs(self, poly: Poly) -> tuple[int, int]:
        """The least and the greatest sign that a polynomial may have here."""
        values = poly.coeffs() or [fmpq()]
        low, high = _sign(min(values)), _sign(max(values))
        if low == high:  # then it is closest to 0 at t = 0
            nearest = _sign(at_origin(poly))
            return min(nearest, low), max(nearest, high)
        degrees = _degrees(poly)
        terms = self._terms(poly, degrees)
        low, high = _sign(min(terms.values())), _sign(max(terms.values()))
        if low < 0 < high:
            return low, high
        ends = [{0} if e is None else {0, d} for e, d in zip(self.extent, degrees, strict=True)]
        strict = all(terms.get(vertex) for vertex in itertools.product(*ends))
        return (int(strict), 1) if high > 0 else (-1, -int(strict))

    def positive(self, poly: Poly) -> bool | None:
        """Whether it is above 0 everywhere or nowhere. None if the region must be split."""
        low, high = self.signs(poly)
        return True if low > 0 else False if high <= 0 else None

    def supremum(self, top: Poly, bottom: Poly) -> fmpq | None:
        """A number that is at least top / bottom here, or None. ``bottom`` is positive."""
        degrees = list(map(max, _degrees(top), _degrees(bottom)))
        above, below = self._terms(top, degrees), self._terms(bottom, degrees)
        if any(value < 0 for value in below.values()):
            return None
        if any(value > 0 and not below.get(powers) for powers, value in above.items()):
            return None
        return max(above.get(powers, fmpq()) / value for powers, value in below.items() if value)

    def outgrows(self, top: Poly, bottom: Poly) -> bool:
        """Whether ``top`` has a positive term of a higher degree than ``bottom`` on some axis."""
        most = _degrees(bottom)
        return any(
            value > 0 and extent is None and power > degree
            for powers, value in top.terms()
            for power, degree, extent in zip(powers, most, self.extent, strict=True)
        )

    def _mapped(self, images: Sequence[Poly], extent: Sequence[int | None]) -> "Region":
        return Region(tuple(extent), tuple(p.compose(*images) for p in self.images), self.diagonals)

    def _narrow(self, axis: int, low: int, high: int | None, step: int = 1) -> "Region":
        """The points with t[axis] at low, low + step, ... up to high."""
        images, extent = list(ring(len(self.extent)).gens()), list(self.extent)
        extent[axis] = None if high is None else (high - low) // step
        images[axis] = images[axis] * (step if extent[axis] != 0 else 0) + low
        return self._mapped(images, extent)

    def _cut(self, axis: int, at: int) -> "list[Region]":
        return [self._narrow(axis, 0, at - 1), self._narrow(axis, at, self.extent[axis])]

    def residues(self, axis: int, modulus: int) -> "list[Region]":
        """Its parts by the remainder of t[axis] over ``modulus``."""
        extent = self.extent[axis]
        count = modulus if extent is None else min(modulus, extent + 1)
        return [self._narrow(axis, rest, extent, modulus) for rest in range(count)]

    def halves(self, poly: Poly) -> "list[Region]":
        """Its halves along the longest bounded axis that a polynomial reads, if there is one."""
        lengths = [(self.extent[axis] or 0, axis) for axis in _axes(poly)]
        length, axis = max(lengths, default=(0, 0))
        return self._cut(axis, (length + 1) // 2) if length else []

    def split(self, poly: Poly) -> "list[Region]":
        """Parts on which ``positive`` has a better chance."""
        axes = _axes(poly)
        endless = [axis for axis in axes if self.extent[axis] is None]
        for group in [*([axis] for axis in endless), endless] if len(axes) > 1 else [axes]:
            if group and (start := self._settles(poly, group)) is not None:
                return self._cut(group[0], start)
        coupled = any(
            any(powers[a] for a in endless) and any(powers[a] for a in axes if a not in endless)
            for powers in poly.monoms()
        )
        if (coupled or len(endless) < 2) and (halves := self.halves(poly)):
            return halves
        if len(endless) < 2 or self.diagonals >= _MAX_DIAGONALS:
            raise UnprovableError("a sign does not settle on far levels")
        return self._diagonal(poly, endless)

    def _settles(self, poly: Poly, axes: Sequence[int]) -> int | None:
        """A low s > 0 such that the sign is known where all these t[i] are at least s."""

        def known(start: int) -> bool:
            part = replace(self, images=(poly,))
            for axis in axes:
                part = part._narrow(axis, start, self.extent[axis])
            return part.positive(part.images[0]) is not None

        last = self.extent[axes[0]] or _FAR
        if not known(last):
            return None
        low, high = 0, 1
        while high < last and not known(high):
            low, high = high, min(2 * high, last)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if known(middle) else (middle, high)
        return high

    def _diagonal(self, poly: Poly, endless: Sequence[int]) -> "list[Region]":
        """The points with t[i] >= t[j], and those with t[j] > t[i]."""
        pairs = list(itertools.combinations(endless, 2))
        if poly.total_degree() == 1:
            slopes = [at_origin(poly.derivative(axis)) for axis in range(len(self.extent))]
            pairs = [(i, j) for i, j in pairs if slopes[i] * slopes[j] < 0] or pairs
        i, j = pairs[self.diagonals % len(pairs)]
        parts = []
        for larger, smaller, gap in ((i, j, 0), (j, i, 1)):
            images = list(ring(len(self.extent)).gens())
            images[larger] = images[larger] + images[smaller] + gap
            parts.append(replace(self._mapped(images, self.extent), diagonals=self.diagonals + 1))
        return parts


def _sign(number: fmpq) -> int:
    return (number > 0) - (number < 0)


def _degrees(poly: Poly) -> list[int]:
    return [max(int(degree), 0) for degree in poly.degrees()]


def _axes(poly: Poly) -> list[int]:
    return [axis for axis, degree in enumerate(poly.degrees()) if degree > 0]
