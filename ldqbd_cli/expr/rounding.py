"""Arithmetic in which numbers that differ only by rounding are equal.

In floating point 0.55 * 100 is above 55 and 0.1 * 3 is above 0.3. Left like that, a threshold would
move by a whole state. Each function here is monotone, as interval arithmetic needs.
"""

import numpy as np

from ldqbd_cli.chain import Floats

_NOISE = 3 * float(np.finfo(float).eps)


def add(a: Floats, b: Floats) -> Floats:
    result = a + b
    return np.where(np.abs(result) < _NOISE * np.abs(b), 0.0, result)


def subtract(a: Floats, b: Floats) -> Floats:
    return add(a, -b)


def difference(a: Floats, b: Floats) -> Floats:
    """Has the sign of a - b, and is 0 for two equal infinities."""
    return np.where(a == b, 0.0, subtract(a, b))


def floor(a: Floats) -> Floats:
    nearest = np.rint(a)
    return np.where(subtract(a, nearest) == 0, nearest, np.floor(a))


def ceil(a: Floats) -> Floats:
    return -floor(-a)


def floor_divide(a: Floats, b: Floats) -> Floats:
    return floor(a / b)


def remainder(a: Floats, b: Floats) -> Floats:
    return subtract(a, b * floor(a / b))
