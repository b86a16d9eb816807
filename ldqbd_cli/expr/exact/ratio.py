"""Rational functions with exact coefficients."""

import functools
import math
from fractions import Fraction
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from ldqbd_cli.errors import UnprovableError

Poly: TypeAlias = fmpq_mpoly

_MAX_DEGREE, _MAX_POWER = 60, 2000
"""Caps on a power, which keep its terms few and its coefficients short."""


@functools.lru_cache(maxsize=100_000)
def fraction(number: float) -> fmpq:
    """The number that a double stands for.

    That is the decimal of up to 12 digits, or the fraction with a denominator up to 10^6, that
    rounding has moved by at most 4 units in the last place: 0.1 + 0.2 is 3/10. Failing both, it is
    the shortest decimal that gives this double.
    """
    if not math.isfinite(number):
        raise UnprovableError("an expression is infinite or undefined")
    exact, slack = Fraction(number), 4 * Fraction(math.ulp(number))
    candidates = (Fraction(f"{number:.12g}"), exact.limit_denominator(10**6))
    meant = next((c for c in candidates if abs(c - exact) <= slack), Fraction(repr(number)))
    return fmpq(meant.numerator, meant.denominator)


def to_float(number: fmpq) -> float:
    """The nearest double, which is infinite if the number is too large."""
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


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

    def like(self, other: "Ratio | float") -> "Ratio":
        """A number or a function as a Ratio of the same variables."""
        if isinstance(other, Ratio):
            return other
        return Ratio(self.top.context().constant(fraction(float(other))))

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
