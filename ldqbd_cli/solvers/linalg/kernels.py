# cython: language_level=3, annotation_typing=False, boundscheck=False, wraparound=False
# cython: cdivision=True, initializedcheck=False
"""The hot loops. Cython compiles them with the C types in kernels.pxd; they also run as they are.

Arrays are flat. Pass them as memoryviews, which plain Python indexes fastest.

A *front* is a row-major matrix with one row for each state. A row holds the rates to the states,
the rate to the sink, the rewards, and an exponent e. The true rewards are those times
2 ** (200 e), and the first reward is time. Diagonal entries count for nothing.
"""

from __future__ import annotations

_SCALE = 1.6069380442589903e60  # 2 ** 200
_TINY = 1e-300


def _power(exponent: float) -> float:
    """2 ** (200 * exponent), for an exponent of 0 or less."""
    if exponent < -5:
        return 0.0
    result = 1.0
    while exponent < 0:
        result *= 6.223015277861142e-61
        exponent += 1
    return result


def eliminate(
    front: memoryview[float],
    count: int,
    rows: int,
    rates: int,
    width: int,
    closed: memoryview[float],
    base: int,
) -> None:
    """GTH elimination of the first ``count`` states of a front with ``rates`` columns of rates.

    Each pivot is the sum of the rates that are left, so nothing is subtracted (Grassmann, Taksar
    and Heyman, 1985). A state with none left ends a closed class, and is led to the sink. Then
    ``closed`` counts it, and takes ``base`` plus its index (the first two such states) and its
    rewards (the first), which are those of one cycle through the class.
    """
    last = width - 1
    for k in range(count):
        p = k * width
        pivot = 0.0
        for j in range(k + 1, rates):
            pivot += front[p + j]
        if pivot < _TINY:
            if closed[0] < 2:
                closed[1 if closed[0] == 0 else 2] = base + k
            for j in range(rates, last):
                if closed[0] == 0:
                    closed[3 + j - rates] = front[p + j]
                front[p + j] = 0.0
            closed[0] += 1
            front[p + last] = 0.0
            front[p + rates - 1] = pivot = 1.0
        while front[p + rates] > _SCALE * pivot and front[p + rates] * _TINY < 1e8:
            for j in range(rates, last):
                front[p + j] /= _SCALE
            front[p + last] += 1
        while front[p + last] > 0 and 0 < front[p + rates] < pivot:
            for j in range(rates, last):
                front[p + j] *= _SCALE
            front[p + last] -= 1
        front[p + k] = inverse = 1 / pivot
        for j in range(k + 1, last):
            front[p + j] *= inverse
        for i in range(k + 1, rows):
            if front[i * width + k] != 0:
                _add_row(front, i * width, p, k, k + 1, rates, last)


def _add_row(
    front: memoryview[float], q: int, p: int, k: int, start: int, rates: int, last: int
) -> None:
    """Adds the row at ``p``, times entry k of the row at ``q``, to that row from ``start`` on."""
    rate, lead = front[q + k], front[p + last] - front[q + last]
    if lead == 0:
        for j in range(start, last):
            front[q + j] += rate * front[p + j]
        return
    for j in range(start, rates):
        front[q + j] += rate * front[p + j]
    own, rate = _power(-lead), rate * _power(lead)
    for j in range(rates, last):
        front[q + j] = own * front[q + j] + rate * front[p + j]
    if lead > 0:
        front[q + last] = front[p + last]


def survey(
    front: memoryview[float], rows: int, first: int, rates: int, width: int, seen: memoryview[float]
) -> None:
    """Updates ``seen``: the least positive rate from column ``first`` on, and the longest time."""
    least = seen[0]
    for i in range(rows):
        p = i * width
        for j in range(p + first, p + rates):
            if (front[j] < least) & (front[j] != 0):  # one branch, which is seldom taken
                least = front[j]
        time, exponent = front[p + rates], front[p + width - 1]
        if not time < 1e308:  # an overflow spoils as much as an underflow
            least, exponent = 0.0, 6.0
        if exponent:
            time = time / _power(-exponent) if exponent < 6 and time < 1e308 else 1e308
        seen[1] = max(seen[1], time)
    seen[0] = least


def sweep(
    bounds: memoryview[int],
    start: int,
    stop: int,
    together: bool,
    row_start: memoryview[int],
    target: memoryview[int],
    rate: memoryview[float],
    rewards: memoryview[float],
    outside: memoryview[float],
    update: memoryview[float],
    front: memoryview[float],
    closed: memoryview[float],
    kept: memoryview[float],
    seen: memoryview[float],
) -> None:
    """Eliminates the superlevels from ``start`` up to or down to ``stop``, which is left.

    Superlevel s holds the states ``bounds[s]`` to ``bounds[s + 1]`` of generator rows in CSR form,
    whose ``rewards`` have a row for each of the front's last rewards. ``update`` is the Schur
    update: the front of what earlier steps have folded into the superlevel at hand, with the
    restart state as its last state. It is changed in place. ``outside`` is empty, or the rows' leak
    and then their inflow.

    Unless ``kept`` is empty, it takes each step's matrix R in turn: the time in each eliminated
    state, per unit of time in each state of the next superlevel and per restart. That needs the
    rows of both superlevels eliminated ``together``.

    ``seen`` is that of ``survey``, and then a state of the first step whose time is above 2 ** 200.
    """
    states = len(row_start) - 1
    columns, own = len(closed) - 3, len(rewards) // max(states, 1)
    step = 1 if stop > start else -1
    superlevel, at = start, 0
    while superlevel != stop:
        here, there = bounds[superlevel], bounds[superlevel + step]
        a, b = bounds[superlevel + 1] - here, bounds[superlevel + step + 1] - there
        rates = a + b + 2
        width = rates + columns + 1
        for j in range((a + b + 1) * width):
            front[j] = 0.0
        for i in range(a + 1):
            p, q = (i if i < a else a + b) * width, i * (width - b)
            for j in range(a):
                front[p + j] = update[q + j]
            for j in range(a, width - b):
                front[p + b + j] = update[q + j]
        for i in range(a):
            p = i * width
            if len(outside):
                front[p + a + b] += outside[here + i]
                front[(a + b) * width + i] += outside[states + here + i]
            factor = _power(-front[p + width - 1])
            front[p + rates] += factor
            for j in range(own if factor else 0):
                front[p + width - 1 - own + j] += factor * rewards[j * states + here + i]
            for k in range(row_start[here + i], row_start[here + i + 1]):
                if 0 <= target[k] - here < a:
                    front[p + target[k] - here] += rate[k]
                elif 0 <= target[k] - there < b:
                    front[p + a + target[k] - there] += rate[k]
        for i in range(b):
            for k in range(row_start[there + i], row_start[there + i + 1]):
                if 0 <= target[k] - here < a:
                    front[(a + i) * width + target[k] - here] += rate[k]
        # The other rows take fewer steps once these are solved, since they are then still sparse.
        eliminate(front, a, a + b + 1 if together else a, rates, width, closed, here)
        survey(front, a, 0, rates, width, seen)
        for j in range(0 if together else a + b + 1):
            i = a - 1 - j if j < a else j
            for k in range(i + 1 if i < a else 0, a):
                if front[i * width + k] != 0:
                    _add_row(front, i * width, k * width, k, a, rates, width - 1)
        if not together:
            survey(front, a, a, rates, width, seen)
        if seen[1] > _SCALE and seen[2] < 0:
            seen[2] = here
        for i in range(b + 1):
            p, q = (a + i) * width + a, i * (width - a)
            for j in range(width - a):
                # Subnormal numbers are slow, and rounding keeps them from ever reaching 0.
                factor = front[p + j]
                update[q + j] = 0.0 if -1e-307 < factor < 1e-307 else factor
        for i in range(b + 1 if len(kept) else 0):
            for j in range(a):
                kept[at + j] = front[(a + i) * width + j]
            for k in range(a - 1, -1, -1):
                kept[at + k] = factor = kept[at + k] * front[k * width + k]
                for j in range(k if factor else 0):
                    kept[at + j] += factor * front[k * width + j]
            at += a
        superlevel += step


def unwind(
    sizes: memoryview[int],
    kept: memoryview[float],
    x: memoryview[float],
    found: memoryview[float],
    exponents: memoryview[float],
) -> float:
    """Undoes the steps of ``sweep``, the last one first: x becomes x R at each.

    ``sizes`` are those of the superlevels in the order of the sweep, with the one that was left
    last. ``x`` holds an exponent, the flow through restart, and the weights of that superlevel's
    states. ``found`` and ``exponents`` take the weights of the other superlevels, in the order of
    the sweep. It gives the least positive weight or flow, relative to the largest of its step.
    """
    at, place, least = len(kept), len(found), 1.0
    for step in range(len(sizes) - 2, -1, -1):
        a, b = sizes[step], sizes[step + 1]
        at, place = at - a * (b + 1), place - a
        for i in range(b + 1):
            weight = x[2 + i] if i < b else x[1]
            for j in range(a if weight else 0):
                found[place + j] += weight * kept[at + i * a + j]
        largest = x[1]
        for j in range(a):
            largest = max(largest, found[place + j])
        for j in range(a + 1):
            weight = found[place + j] if j < a else x[1]
            if 0 < weight < least * largest:
                least = weight / largest
        weight = 1.0
        while 1e300 > largest * weight > _SCALE or 0 < largest * weight * _SCALE < 1:
            shrink = largest * weight > 1
            weight = weight / _SCALE if shrink else weight * _SCALE
            x[0] += 1 if shrink else -1
        x[1] = x[1] * weight if x[1] * weight > _TINY else 0.0
        for j in range(a):
            x[2 + j] = found[place + j] = found[place + j] * weight
        exponents[step] = x[0]
    return least


def group_rows(
    source: memoryview[int],
    target: memoryview[int],
    rate: memoryview[float],
    cursor: memoryview[int],
    new_target: memoryview[int],
    new_rate: memoryview[float],
) -> None:
    """Sorts transitions by source. ``cursor`` starts out as the first position of each row."""
    for k in range(len(source)):
        at = cursor[source[k]]
        new_target[at] = target[k]
        new_rate[at] = rate[k]
        cursor[source[k]] = at + 1
