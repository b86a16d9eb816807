"""Rational functions times powers such as 1.05^n, and rational functions that stand in for them."""

import math
from collections.abc import Iterable
from typing import NoReturn, TypeAlias

from flint import fmpq

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.exact.ratio import Poly, Ratio, at_origin

Bases: TypeAlias = tuple[fmpq, ...]
"""One for each t[i]."""

_MAX_DEGREE, _MAX_EXPONENT, _MAX_POWER = 12, 20_000, 20
"""Caps that keep the polynomials, their coefficients and the number of terms small."""


class Exponential(Ratio):
    """A sum of terms R(t) b^t. Where it cannot act as a Ratio, it raises UnprovableError."""

    __slots__ = ("_zero", "terms")

    def __init__(self, terms: dict[Bases, Ratio], zero: Ratio) -> None:
        self.terms, self._zero = terms, zero

    def __getattr__(self, name: str) -> NoReturn:
        raise UnprovableError("an exponent depends on an unbounded variable")

    def like(self, other: Ratio | fmpq | float) -> Ratio:
        """A number or a function as a Ratio of the same variables."""
        return self._zero.like(other)

    @property
    def constant(self) -> None:
        """None, because a true power is never constant."""
        return None

    @property
    def single(self) -> tuple[Bases, Ratio]:
        """The bases and the factor of its only term."""
        if len(self.terms) > 1:
            raise UnprovableError("powers with different bases are added up")
        return next(iter(self.terms.items()))

    @property
    def signed(self) -> Poly:
        """A polynomial with the same sign. It must have a single term."""
        return self.single[1].signed

    def _sum(self, terms: Iterable[tuple[Bases, Ratio]]) -> Ratio:
        merged: dict[Bases, Ratio] = {}
        for bases, factor in terms:
            merged[bases] = merged.get(bases, self._zero) + factor
        merged = {bases: factor for bases, factor in merged.items() if factor}
        if all(base == 1 for bases in merged for base in bases):
            return next(iter(merged.values()), self._zero)
        return Exponential(merged, self._zero)

    def __bool__(self) -> bool:
        return True

    def __add__(self, other: Ratio | float) -> Ratio:
        return self._sum([*self.terms.items(), *terms_of(self.like(other)).items()])

    def __mul__(self, other: Ratio | float) -> Ratio:
        return self._sum(
            (tuple(a * b for a, b in zip(mine, theirs, strict=True)), one * two)
            for mine, one in self.terms.items()
            for theirs, two in terms_of(self.like(other)).items()
        )

    def __rtruediv__(self, other: Ratio) -> Ratio:
        bases, factor = self.single
        return self._sum([(tuple(1 / base for base in bases), self.like(1) / factor)]) * other

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * (self.like(1) / other)

    def __pow__(self, power: int) -> Ratio:
        if power > _MAX_POWER:
            raise UnprovableError("a power has too high a degree")
        return math.prod([self] * power, start=self.like(1))

    __radd__ = __add__
    __rmul__ = __mul__


def terms_of(value: Ratio) -> dict[Bases, Ratio]:
    """The factor of each power in a value. A plain Ratio has bases of 1."""
    if isinstance(value, Exponential):
        return value.terms
    return {(fmpq(1),) * value.top.context().nvars(): value} if value else {}


def power(base: fmpq, exponent: Ratio) -> Ratio:
    """The function base^exponent.

    The base must be above 0, and the exponent of the first degree with small whole coefficients.
    """
    poly = exponent.top
    slopes = (poly.derivative(i) for i in range(poly.context().nvars()))
    numbers = [at_origin(part) for part in (poly, *slopes)]
    whole = all(number.q == 1 and abs(number) <= _MAX_EXPONENT for number in numbers)
    if not (whole and base > 0 and exponent.bottom is None and poly.total_degree() == 1):
        raise UnprovableError("an exponent depends on an unbounded variable")
    start, *bases = (base ** int(number.p) for number in numbers)
    zero = exponent.like(0)
    return Exponential({tuple(bases): Ratio(zero.top + start)}, zero) * 1.0


def shrunk(factor: Ratio, bases: Bases, by: Bases, degree: int) -> Ratio:
    """A rational function that is at least |factor| (bases / by)^t in size.

    It has the factor's sign, and is at most about t^-``degree``. No base may be above ``by``. It
    rests on q^t <= (1 + (1 - q) t / k)^-k for q <= 1.
    """
    k = max(int(factor.top.total_degree()) + degree, 1)
    if k > _MAX_DEGREE:
        raise UnprovableError(f"a reward beside an exponential has a degree above {_MAX_DEGREE}")
    steps = zip(bases, by, factor.top.context().gens(), strict=True)
    decay = sum(((1 - base / limit) * t / k for base, limit, t in steps), factor.like(1).top)
    return factor / Ratio(decay**k)


def tangent(factor: Ratio, bases: Bases) -> Ratio:
    """A rational lower bound on factor bases^t for factor >= 0, by Bernoulli's inequality."""
    if any(base < 1 for base in bases):
        return factor.like(0)
    steps = zip(bases, factor.top.context().gens(), strict=True)
    return factor * Ratio(sum(((base - 1) * t for base, t in steps), factor.like(1).top))
