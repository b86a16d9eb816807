# cython: language_level=3, annotation_typing=False, boundscheck=False, wraparound=False
# cython: cdivision=True, initializedcheck=False
"""The loops of the sparse route. Cython compiles them with the C types in sparse_kernels.pxd.

Arrays are flat, and matrices are stored by rows, as in SciPy's CSR form.
"""

from __future__ import annotations

_LOSS = 0.6  # saves a tenth of the iterations over 1; near 0 they converge badly
_TINY = 1e-300


def incomplete_lu(
    row_start: memoryview[int],
    column: memoryview[int],
    rate: memoryview[float],
    slack: memoryview[float],
    pivots: memoryview[float],
    where: memoryview[int],
) -> None:
    """ILU(0), in place, of the M-matrix with minus the sorted ``rate`` off its diagonal.

    Its rows sum to ``slack``. Pivots are sums, as in ``eliminate``. They count only the share
    ``_LOSS`` of the fill that is dropped, which makes it a relaxed factorisation.
    ``where`` is scratch space filled with -1.
    """
    for i in range(len(slack)):
        for k in range(row_start[i], row_start[i + 1]):
            where[column[k]] = k
        left, onward = slack[i], 0.0
        for k in range(row_start[i], row_start[i + 1]):
            row = column[k]
            if row > i:
                onward += rate[k]
                continue
            factor = rate[k] / pivots[row]
            left += factor * slack[row]
            for j in range(row_start[row], row_start[row + 1]):
                if column[j] > row and where[column[j]] >= 0:
                    rate[where[column[j]]] += factor * rate[j]
                elif column[j] > row and column[j] != i:
                    left += _LOSS * factor * rate[j]
        slack[i], pivots[i] = left, max(left + onward, _TINY)
        for k in range(row_start[i], row_start[i + 1]):
            where[column[k]] = -1


def rescale(
    row_start: memoryview[int],
    column: memoryview[int],
    rate: memoryview[float],
    rows: memoryview[float],
    columns: memoryview[float],
) -> None:
    """Multiplies each entry of a matrix by a factor for its row and one for its column."""
    for i in range(len(rows)):
        for k in range(row_start[i], row_start[i + 1]):
            rate[k] *= rows[i] * columns[column[k]]


def substitute(
    step: int,
    row_start: memoryview[int],
    column: memoryview[int],
    rate: memoryview[float],
    right: memoryview[float],
    x: memoryview[float],
) -> None:
    """Solves x = right + T x, for a lower triangle T with ``step`` 1 or an upper one with -1."""
    i = 0 if step > 0 else len(x) - 1
    for _ in range(len(x)):
        result = right[i]
        for k in range(row_start[i], row_start[i + 1]):
            result += rate[k] * x[column[k]]
        x[i] = result
        i += step


def eisenstat(
    rest_start: memoryview[int],
    rest_column: memoryview[int],
    rest: memoryview[float],
    row_start: memoryview[int],
    column: memoryview[int],
    rate: memoryview[float],
    right: memoryview[float],
    t: memoryview[float],
    w: memoryview[float],
    out: memoryview[float],
) -> None:
    """Solves w = right + K t + L w for a lower triangle L, and puts t + w into ``out``."""
    for i in range(len(out)):
        result = right[i]
        for k in range(rest_start[i], rest_start[i + 1]):
            result += rest[k] * t[rest_column[k]]
        for k in range(row_start[i], row_start[i + 1]):
            result += rate[k] * w[column[k]]
        w[i] = result
        out[i] = t[i] + result


def combine(
    a: float, b: float, c: float, x: memoryview[float], y: memoryview[float], z: memoryview[float]
) -> float:
    """Sets x = a x + b y + c z, and gives the square of its norm."""
    square = 0.0
    for i in range(len(x)):
        x[i] = result = a * x[i] + b * y[i] + c * z[i]
        square += result * result
    return square


def balance(
    row_start: memoryview[int],
    column: memoryview[int],
    rate: memoryview[float],
    x: memoryview[float],
    net: memoryview[float],
    lost: memoryview[float],
) -> None:
    """Adds each state's inflow minus its outflow to ``net``, and the rounding errors to ``lost``.

    Each flow is rounded once and then booked on both sides, which is the same as changing one
    rate in its last digit.
    """
    for i in range(len(x)):
        for k in range(row_start[i], row_start[i + 1]):
            flow = x[i] * rate[k]
            j = column[k]
            for _ in range(2):
                before = net[j]
                net[j] = after = before + flow
                part = after - before
                lost[j] += (before - (after - part)) + (flow - part)
                j, flow = i, -flow


def wander(
    steps: int,
    row_start: memoryview[int],
    column: memoryview[int],
    rate: memoryview[float],
    outflow: memoryview[float],
    visits: memoryview[int],
) -> None:
    """Walks the jump chain from state 0, and counts the visits in the second half of the walk."""
    state, draw = 0, 1
    for step in range(steps):
        draw = draw * 48271 % 2147483647  # the minimal standard generator of Park and Miller
        left = outflow[state] * draw / 2147483647
        k = row_start[state]
        while k + 1 < row_start[state + 1] and left > rate[k]:
            left -= rate[k]
            k += 1
        state = column[k]
        if 2 * step > steps:
            visits[state] += 1
