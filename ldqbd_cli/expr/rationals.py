"""Arrays of exact quotients of integers.

Their tops and bottoms are Python integers in NumPy arrays, which is some twenty times as fast as
an array of Fractions, and needs no import.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli.chain import SMALLEST, Flags, Floats

Integers: TypeAlias = NDArray[Any]
Entry: TypeAlias = tuple[int, int, float]
"""The top, the bottom and the slack of one number."""

MAX_BITS = 8192
"""The longest top or bottom. A longer quotient is cut short, so no operation takes long."""
DIGITS = 60
"""The significant digits of a number that is irrational or too long."""
FINE = 1 / 40
"""The slack of such a number. It leaves twenty digits, so a sum that is no tie has all 16."""
ROUGH = 1 / 15.2
"""The slack of a number from a few operations in floating point."""
FAR_DIGITS = 1000
"""The most digits that are kept for the sake of a small term. Two such numbers fit in MAX_BITS."""
FAINT = 1 / 900
"""A slack below this comes from a term so small that it may be lost. Then a tie proves nothing."""
WHOLE_LIMIT = 2.0**50
"""Whole numbers below it are exact as doubles, and further apart than rounding can explain."""
UNKNOWN: Entry = 0, 0, 0.0

_TOO_LONG = 1 << MAX_BITS
_MAX_DIGITS = MAX_BITS * 3 // 10
_FEW = 50
"""For more doubles than this, it pays to read equal ones only once."""


class Rationals:
    """Quotients top / bottom with bottom >= 0, not always in lowest terms.

    As in floating point, 1 / 0 is infinite, and 0 / 0 is undefined or out of reach.
    """

    def __init__(self, top: Integers, bottom: Integers, slack: Floats) -> None:
        self.top, self.bottom = top, bottom
        self.slack = slack
        """0 for an exact number, and 1 / d for one that equals all that agree with it to d digits.

        The share 10^-d itself could underflow."""

    @staticmethod
    def of(doubles: Floats, slack: float = 0.0) -> "Rationals":
        """The numbers that doubles stand for: their shortest decimals."""
        slacks = np.full(doubles.shape, slack)
        if all_whole(doubles):
            top = doubles.astype(np.int64).astype(object)
            return Rationals(top, np.ones(doubles.shape, object), slacks)
        distinct, at = doubles.ravel(), np.arange(doubles.size)
        if doubles.size > _FEW:
            distinct, at = np.unique(distinct, return_inverse=True)
        pairs = np.array([shortest_decimal(x) for x in distinct.tolist()], object)
        top, bottom = pairs[at].T.reshape(2, *doubles.shape)
        return Rationals(top, bottom, slacks)

    @staticmethod
    def single(top: int, bottom: int, slack: float = 0.0) -> "Rationals":
        """One number, as a 1 x 1 array."""
        return Rationals(
            np.array([[top]], object), np.array([[bottom]], object), np.array([[slack]])
        )

    def item(self) -> Entry:
        """The only number."""
        return self.top.item(), self.bottom.item(), self.slack.item()

    def moved(self, move: Callable[[Any], Any]) -> "Rationals":
        """The numbers after a function that only picks or rearranges the entries of an array."""
        return Rationals(move(self.top), move(self.bottom), move(self.slack))

    @property
    def known(self) -> Flags:
        """Where the number is finite or infinite, as opposed to undefined."""
        return self.top.astype(np.bool_) | self.bottom.astype(np.bool_)

    def rounded(self) -> Floats:
        """The nearest doubles."""
        try:
            doubles = np.asarray(self.top / self.bottom, np.float64)
        except ArithmeticError:
            return np.asarray(np.frompyfunc(nearest, 2, 1)(self.top, self.bottom), np.float64)
        if doubles.all():
            return doubles
        return np.where(doubles == 0, SMALLEST * np.sign(self.top).astype(np.float64), doubles)

    def less(self, doubles: Floats) -> Floats:
        """The amounts by which the numbers exceed the binary values of some finite doubles."""
        split: Any = np.frompyfunc(float.as_integer_ratio, 1, 2)
        top, bottom = split(doubles)
        gap = self.top * bottom - top * self.bottom
        return Rationals(gap, self.bottom * bottom, self.slack).rounded()

    def sign(self) -> Floats:
        """-1, 0 or 1, and NaN where the number is undefined."""
        return np.where(self.known, np.sign(self.top).astype(np.float64), np.nan)

    def bounded(self) -> "Rationals":
        """The same numbers, or close ones with a slack, in at most MAX_BITS."""
        if max(self.bottom.max(initial=0), np.abs(self.top).max(initial=0)) < _TOO_LONG:
            return self
        return each(_shortened, self)

    def __neg__(self) -> "Rationals":
        return Rationals(-self.top, self.bottom, self.slack)

    def __add__(self, other: "Rationals") -> "Rationals":
        """The sum. Where inexact terms cancel to within their slack it is 0, or if FAINT undefined.

        Each term passes on its slack in proportion to its size, so 1 + exp(-100) keeps the second.
        """
        first, second = self.top * other.bottom, other.top * self.bottom
        top, slack = first + second, np.maximum(self.slack, other.slack)
        bottom = self.bottom * other.bottom
        if slack.any():
            rule = np.frompyfunc(_sum, 5, 3)
            top, bottom, slack = rule(first, second, bottom, self.slack, other.slack)
        return Rationals(top, bottom, slack.astype(np.float64))

    def __sub__(self, other: "Rationals") -> "Rationals":
        return self + -other

    def __mul__(self, other: "Rationals") -> "Rationals":
        slack = np.maximum(self.slack, other.slack)
        return Rationals(self.top * other.top, self.bottom * other.bottom, slack)

    def __truediv__(self, other: "Rationals") -> "Rationals":
        top = np.where(other.top < 0, -other.bottom, other.bottom)
        return self * Rationals(top, np.abs(other.top), other.slack)

    def __repr__(self) -> str:
        """All digits, since a journal's fingerprint is taken from this text."""
        return f"Rationals({self.top.tolist()}, {self.bottom.tolist()}, {self.slack.tolist()})"


def all_whole(doubles: Floats) -> bool:
    """Whether all are whole numbers below WHOLE_LIMIT."""
    return bool(((doubles == np.rint(doubles)) & (np.abs(doubles) < WHOLE_LIMIT)).all())


def each(rule: Callable[..., Entry], *arguments: Rationals) -> Rationals:
    """A rule applied number by number. It gets the top and the bottom of each argument."""
    parts = [part for argument in arguments for part in (argument.top, argument.bottom)]
    top, bottom, slack = np.frompyfunc(rule, len(parts), 3)(*parts)
    slack = slack.astype(np.float64)
    for argument in arguments:
        slack = np.maximum(slack, argument.slack)
    return Rationals(top, bottom, slack)


def nearest(top: int, bottom: int) -> float:
    """The double that is nearest to a quotient, and not 0 unless that is. It may be inf or NaN."""
    try:
        return top / bottom or SMALLEST * ((top > 0) - (top < 0))
    except ArithmeticError:
        return math.inf * ((top > 0) - (top < 0))


def read_decimal(text: str) -> tuple[int, int]:
    """The top and the bottom of a number such as -1.25e-3, or 0 / 0 if they are too long."""
    mantissa, _, exponent = text.lower().partition("e")
    before, _, after = mantissa.partition(".")
    if len(text) + abs(float(exponent or 0)) > _MAX_DIGITS:
        return 0, 0
    top, shift = int(before + after), int(exponent or 0) - len(after)
    return (top * 10**shift, 1) if shift >= 0 else (top, 10**-shift)


def read_double(text: str) -> float:
    """The double of a decimal number. One too small for doubles becomes the least, and not 0."""
    value = float(text)
    return value or math.copysign(SMALLEST * bool(float(text.lower().partition("e")[0])), value)


def shortest_decimal(double: float) -> tuple[int, int]:
    """The top and the bottom of the shortest decimal that rounds to a double."""
    if math.isfinite(double):
        return read_decimal(repr(double).removesuffix(".0"))
    return (double > 0) - (double < 0), 0


def leading_zeros(top: int, bottom: int) -> int:
    """About the zeros after the point in a quotient, which are negative from 10 on. 0 has none."""
    return round(math.log10(bottom) - math.log10(abs(top))) if top and bottom else 0


def finer(extra: int) -> float:
    """The slack of a number with some ``extra`` digits beyond DIGITS."""
    return 1 / (1 / FINE + extra)


def to_digits(top: int, bottom: int, digits: int) -> Entry:
    """A finite quotient other than 0, rounded to some significant digits."""
    shift = digits - 1 - math.floor(math.log10(abs(top)) - math.log10(bottom))
    if abs(shift) + digits > _MAX_DIGITS:
        return UNKNOWN
    up, down = 10 ** max(shift, 0), 10 ** max(-shift, 0)
    return (2 * top * up + bottom * down) // (2 * bottom * down) * down, up, FINE


def _shortened(top: int, bottom: int) -> Entry:
    common = math.gcd(top, bottom) or 1
    top, bottom = top // common, bottom // common
    if max(abs(top), bottom) < _TOO_LONG:
        return top, bottom, 0.0
    extra = min(max(leading_zeros(top - bottom, bottom), 0), FAR_DIGITS)  # for a number near 1
    return *to_digits(top, bottom, DIGITS + extra)[:2], finer(extra)


def _sum(first: int, second: int, bottom: int, one: float, two: float) -> Entry:
    """The sum of two tops over one bottom, given their slacks."""
    total, terms = first + second, ((first, one), (second, two))
    doubts = [math.log10(abs(top)) - 1 / slack for top, slack in terms if top and slack]
    if not (doubts and bottom):
        return total, bottom, max(one, two) * (not total)
    size = math.log10(max(abs(first), abs(second)))
    doubt = max(*doubts, size - FAR_DIGITS)
    if total and (digits := math.log10(abs(total)) - doubt) > 0:
        faint = size - doubt > 1 / FAINT and digits < 1 / FINE
        return UNKNOWN if faint else (total, bottom, 1 / digits)
    return UNKNOWN if size - doubt > 1 / FAINT else (0, bottom, max(one, two))
