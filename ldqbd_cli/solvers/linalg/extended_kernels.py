# cython: language_level=3, annotation_typing=False, boundscheck=False, wraparound=False
# cython: cdivision=True, initializedcheck=False
"""The loops of ``extended``. Cython compiles them with the C types in extended_kernels.pxd.

Each number takes two places of a flat array: m and then e, for m * 2 ** (200 e). It is *tidy* if m
is 0 or within a factor of 2 ** 100 of 1. Numbers are never negative.

The factors of row i lie in ``column`` and ``value``: those of L from ``starts[2 i]`` on, and those
of U, divided by the pivot, from ``starts[2 i + 1]`` on. Column n of n rows is the sink.
"""

from __future__ import annotations

_SCALE = 1.6069380442589903e60  # 2 ** 200
_SHRINK = 6.223015277861142e-61
_HIGH = 1.2676506002282294e30  # 2 ** 100
_LOW = 7.888609052210118e-31


def _add(x: memoryview[float], i: int, m: float, e: float) -> None:
    """Adds to number i a positive product of two tidy numbers. The sum need not be tidy."""
    own, lead = x[2 * i], e - x[2 * i + 1]
    if lead == 0:
        x[2 * i] = own + m
    elif own == 0 or lead > 2:
        x[2 * i], x[2 * i + 1] = m, e
    elif lead > 0:
        x[2 * i], x[2 * i + 1] = m + own * (_SHRINK if lead == 1 else _SHRINK * _SHRINK), e
    elif lead >= -2:
        x[2 * i] = own + m * (_SHRINK if lead == -1 else _SHRINK * _SHRINK)


def _store(x: memoryview[float], i: int, m: float, e: float) -> None:
    """Makes number i the tidy form of m and e."""
    while _HIGH < m < 1e308:
        m, e = m * _SHRINK, e + 1
    while 0 < m < _LOW:
        m, e = m * _SCALE, e - 1
    x[2 * i], x[2 * i + 1] = m, e


def _divide(x: memoryview[float], i: int, pivots: memoryview[float], k: int) -> None:
    """Divides number i by pivot k, unless that is 0, and tidies it."""
    if pivots[2 * k]:
        _store(x, i, x[2 * i] / pivots[2 * k], x[2 * i + 1] - pivots[2 * k + 1])
    else:
        _store(x, i, x[2 * i], x[2 * i + 1])


def factor(
    row: int,
    quota: int,
    row_start: memoryview[int],
    target: memoryview[int],
    rate: memoryview[float],
    starts: memoryview[int],
    column: memoryview[int],
    value: memoryview[float],
    pivots: memoryview[float],
    work: memoryview[float],
    touched: memoryview[int],
) -> int:
    """GTH elimination of tidy rates in CSR form, from ``row`` on. It gives the first row not done.

    It stops after about ``quota`` operations, or when ``column`` may be too short for another row.
    A state with the pivot 0 ends a closed class, and is led to the sink. ``work`` holds n + 1
    zeros, and ``touched`` is scratch space of that length.
    """
    size = len(row_start) - 1
    while row < size and quota > 0 and starts[2 * row] + size < len(column):
        at, lowest, count = starts[2 * row], row, 0
        for p in range(row_start[row], row_start[row + 1]):
            j = target[p]
            lowest = min(lowest, j)
            if j > row and work[2 * j] == 0:
                touched[count], count = j, count + 1
            _add(work, j, rate[2 * p], rate[2 * p + 1])
        for k in range(lowest, row):
            if work[2 * k] == 0:
                continue
            _store(value, at, work[2 * k], work[2 * k + 1])
            m, e, column[at], work[2 * k] = value[2 * at], value[2 * at + 1], k, 0.0
            at += 1
            for p in range(starts[2 * k + 1], starts[2 * k + 2]):
                j = column[p]
                if work[2 * j] == 0 and j > row:
                    touched[count], count = j, count + 1
                _add(work, j, m * value[2 * p], e + value[2 * p + 1])
            quota -= starts[2 * k + 2] - starts[2 * k + 1]
        work[2 * row], starts[2 * row + 1] = 0.0, at
        for p in range(at, at + count):
            column[p] = j = touched[p - at]
            _store(value, p, work[2 * j], work[2 * j + 1])
            _add(pivots, row, value[2 * p], value[2 * p + 1])
            work[2 * j] = 0.0
        _store(pivots, row, pivots[2 * row], pivots[2 * row + 1])
        for p in range(at, at + count):
            _divide(value, p, pivots, row)
        if count == 0:
            column[at], value[2 * at], value[2 * at + 1], count = size, 1.0, 0.0, 1
        starts[2 * row + 2] = at + count
        quota, row = quota - (row - lowest) - count, row + 1
    return row


def spread(
    root: int,
    starts: memoryview[int],
    column: memoryview[int],
    value: memoryview[float],
    pivots: memoryview[float],
    x: memoryview[float],
) -> None:
    """Puts the stationary weights of the class that ends at ``root`` into x, which holds zeros."""
    x[2 * root] = 1.0
    for i in range(root, -1, -1):
        _divide(x, i, pivots, i)
        for p in range(starts[2 * i], starts[2 * i + 1] if x[2 * i] else 0):
            _add(x, column[p], x[2 * i] * value[2 * p], x[2 * i + 1] + value[2 * p + 1])


def gather(
    starts: memoryview[int],
    column: memoryview[int],
    value: memoryview[float],
    pivots: memoryview[float],
    x: memoryview[float],
) -> None:
    """Turns tidy rates of reward into what is earned until the sink, whose own place holds 0."""
    size = len(pivots) // 2
    for step in range(2 * size):
        through_u = 1 if step >= size else 0
        i = 2 * size - 1 - step if through_u else step
        for p in range(starts[2 * i + through_u], starts[2 * i + through_u + 1]):
            j = column[p]
            if x[2 * j]:
                _add(x, i, value[2 * p] * x[2 * j], value[2 * p + 1] + x[2 * j + 1])
        if through_u:
            _store(x, i, x[2 * i], x[2 * i + 1])
        else:
            _divide(x, i, pivots, i)
