"""The floating-point rules of functions, and the rules that tell where those are in doubt.

A result in doubt is computed again in Rationals. Where that is out of reach, as in a measure,
numbers that differ only by rounding count as equal. Sums, ``floor`` and ``ceil`` stay monotone, as
interval arithmetic needs.
"""

import functools
from collections.abc import Callable

import numpy as np

from ldqbd_cli.chain import Flags, Floats

NOISE = 3 * float(np.finfo(float).eps)
"""The relative error that a few operations leave."""

MAX_LOSS = 8
"""The factor by which one operation may magnify the rounding errors of its arguments."""

_NEAR = 1e-9
"""Floating point decides nothing between numbers this close. It is far above their errors."""

SHORT_PRODUCT = 30
"""For k below it, binomial(n, k) is multiplied out, which needs no SciPy and suits a proof."""


def add(a: Floats, b: Floats) -> Floats:
    """The sum, or 0 if the terms cancel but for rounding."""
    result = a + b
    return np.where(np.abs(result) < NOISE * np.abs(b), 0.0, result)


def subtract(a: Floats, b: Floats) -> Floats:
    """The difference, or 0 if the terms are equal but for rounding."""
    return add(a, -b)


def difference(a: Floats, b: Floats) -> Floats:
    """A number with the sign of a - b, which is 0 for two equal infinities."""
    return np.where(a == b, 0.0, subtract(a, b))


def floor(a: Floats) -> Floats:
    """The number rounded down, unless it is whole but for rounding."""
    nearest = np.rint(a)
    return np.where(subtract(a, nearest) == 0, nearest, np.floor(a))


def ceil(a: Floats) -> Floats:
    """The number rounded up, unless it is whole but for rounding."""
    return -floor(-a)


def quotient(a: Floats, b: Floats) -> Floats:
    """The ``floor`` of a / b."""
    return floor(a / b)


def remainder(a: Floats, b: Floats) -> Floats:
    """What is left of a after b times the ``quotient``. It has the sign of b."""
    return subtract(a, b * floor(a / b))


def cancels(result: Floats, size: Floats) -> Flags:
    """Where a sum is so much smaller than the ``size`` of a term that it has lost digits."""
    return np.asarray(MAX_LOSS * np.abs(result) < np.abs(size))


def near(a: Floats, b: Floats) -> Flags:
    """Where rounding might have changed which of two numbers is the larger."""
    return np.asarray(np.abs(a - b) < _NEAR * np.abs(b))


def nearly_whole(a: Floats) -> Flags:
    """Where rounding might have taken a number past a whole one."""
    return near(a, np.rint(a))


def least(*values: Floats) -> Floats:
    """The minimum, or NaN if any value is."""
    return functools.reduce(np.minimum, values)


def most(*values: Floats) -> Floats:
    """The maximum, or NaN if any value is."""
    return functools.reduce(np.maximum, values)


def comparison(test: Callable[[Floats, float], object]) -> Callable[[Floats, Floats], Floats]:
    """The rule that gives a NumPy comparison as 1 or 0. It is undefined where an operand is."""

    def apply(a: Floats, b: Floats) -> Floats:
        gap = difference(a, b)
        return np.where(np.isnan(gap), np.nan, np.asarray(test(gap, 0.0), dtype=np.float64))

    return apply


def truth(a: Floats) -> Floats:
    """0 for 0, NaN for NaN, and 1 for any other number."""
    return np.abs(np.sign(a))


def choose(condition: Floats, a: Floats, b: Floats) -> Floats:
    """``a`` where the condition holds, ``b`` where it does not, and NaN where it is undefined."""
    result = np.where(condition, a, b)
    undefined = np.isnan(condition)
    return np.where(undefined, np.nan, result) if undefined.any() else result


def binomial(n: Floats, k: Floats) -> Floats:
    """The binomial coefficient, which is 0 unless 0 <= k <= n."""
    result: Floats
    if np.ndim(k) == 0 and k in range(SHORT_PRODUCT):
        result = n * 0 + 1
        for i in range(int(k)):
            result = result * (n - i) / (i + 1)
    else:
        from scipy.special import binom

        result = binom(n, k)
    return np.where((k < 0) | (k > n), 0.0, result)
