"""Rational functions with exact coefficients."""

import functools
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from numpy.typing import NDArray

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.rationals import nearest, shortest_decimal
from ldqbd_cli.expr.syntax import Constant

Poly: TypeAlias = fmpq_mpoly

_MAX_DEGREE, _MAX_POWER = 60, 2000
"""Caps on a power, which keep its terms few and its coefficients short."""


@functools.lru_cache(maxsize=100_000)
def fraction(number: float) -> fmpq:
    """The number that a double stands for: its shortest decimal."""
    return quotient(*shortest_decimal(number))


def quotient(top: int, bottom: int) -> fmpq:
    """One number of some Rationals. It raises UnprovableError if that is not finite."""
    if not bottom:
        raise UnprovableError("an expression is infinite or undefined")
    return fmpq(top, bottom)


def fractions(constant: Constant) -> NDArray[Any]:
    """The entries of a constant as an array of exact numbers, in the shape of its ``grid``."""
    result, exact = np.zeros(constant.grid.shape, object), constant.exact
    for at in zip(*np.nonzero(exact.top if exact else constant.grid), strict=True):
        if not (double := float(constant.grid[at])):
            raise UnprovableError("a constant is below the range of doubles")
        result[at] = quotient(exact.top[at], exact.bottom[at]) if exact else fraction(double)
    return result


def to_float(number: fmpq) -> float:
    """The nearest double, which is infinite if the number is too large."""
    return nearest(int(number.p), int(number.q))


def ring(size: int) -> fmpq_mpoly_ctx:
    """The ring of polynomials in t[0], ..., t[size - 1] with rational coefficients."""
    return fmpq_mpoly_ctx.get(("t", size), "lex")


def at_origin(poly: Poly) -> fmpq:
    """The value of a polynomial at t = 0."""
    return poly(*[0] * poly.context().nvars())


class Ratio:
    """A quotient of polynomials in lowest terms. It mixes with floats, in object arrays too."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Poly, bottom: Poly | None = None) -> None:
        if bottom is not None:
            common = top.gcd(bottom) * bottom.leading_coefficient()
            top, bottom = top / common, bottom / common
        self.top = top
        self.bottom = None if bottom is None or bottom.is_one() else bottom
        """None stands for 1."""

    def like(self, other: "Ratio | fmpq | float") -> "Ratio":
        """A number or a function as a Ratio of the same variables."""
        if isinstance(other, Ratio):
            return other
        number = other if isinstance(other, fmpq) else fraction(float(other))
        return Ratio(self.top.context().constant(number))

    @property
    def constant(self) -> fmpq | None:
        """Its value if it is constant, and otherwise None."""
        return at_origin(self.top) if self.bottom is None and self.top.is_constant() else None

    @property
    def signed(self) -> Poly:
        """A polynomial with the same sign."""
        return self.top if self.bottom is None else self.top * self.bottom

    def over(self, other: "Ratio") -> tuple[Poly, Poly]:
        """Polynomials with the signs of the two functions, and with their quotient."""
        top, bottom = self.signed, other.signed
        if other.bottom is not None:
            top = top * other.bottom**2
        return top, bottom if self.bottom is None else bottom * self.bottom**2

    def compose(self, images: "tuple[Poly, ...]") -> "Ratio":
        """The function with each t[i] replaced by ``images[i]``."""
        bottom = None if self.bottom is None else self.bottom.compose(*images)
        return Ratio(self.top.compose(*images), bottom)

    def at_origin(self) -> fmpq:
        """Its value at t = 0."""
        return at_origin(self.top) / (1 if self.bottom is None else at_origin(self.bottom))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> "Ratio":
        return self * -1.0

    def __add__(self, other: "Ratio | float") -> "Ratio":
        if not other:
            return self
        other = self.like(other)
        if self.bottom is None and other.bottom is None:
            return Ratio(self.top + other.top)
        top = _times(self.top, other.bottom) + _times(other.top, self.bottom)
        return Ratio(top, self._common(other))

    def __mul__(self, other: "Ratio | float") -> "Ratio":
        other = self.like(other)
        return Ratio(self.top * other.top, self._common(other))

    def _common(self, other: "Ratio") -> Poly | None:
        return other.bottom if self.bottom is None else _times(self.bottom, other.bottom)

    def __sub__(self, other: "Ratio | float") -> "Ratio":
        return self + -other

    def __rsub__(self, other: float) -> "Ratio":
        return -self + other

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return Ratio(_times(self.top, other.bottom), _times(other.top, self.bottom))

    def __pow__(self, power: int) -> "Ratio":
        parts = [self.top] if self.bottom is None else [self.top, self.bottom]
        if power * max(int(p.total_degree()) for p in parts) > _MAX_DEGREE or power > _MAX_POWER:
            raise UnprovableError(f"a power has a degree above {_MAX_DEGREE}")
        return Ratio(*(part**power for part in parts))

    __radd__ = __add__
    __rmul__ = __mul__


def _times(poly: Poly, factor: Poly | None) -> Poly:
    return poly if factor is None else poly * factor
