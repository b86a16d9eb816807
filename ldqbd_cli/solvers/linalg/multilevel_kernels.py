# cython: language_level=3, annotation_typing=False, boundscheck=False, wraparound=False
# cython: cdivision=True, initializedcheck=False
"""The loops of multilevel aggregation. Their C types are in multilevel_kernels.pxd.

Two states with a transition either way share one *link*. The links of state i to earlier states
are ``start[i]`` up to ``start[i + 1]``. Link k has the rate ``up[k]`` from the state ``lower[k]``
to i, and the rate ``down[k]`` back. ``group`` gives the aggregate of each state.

The first link of each state leads to the state before it, if need be with rates of 0. So a sweep
need not wait for that state's value to pass through memory.
"""

from __future__ import annotations

_STRONG = 0.25  # the usual share of the strongest link in algebraic multigrid
_STIFF = 0.1  # a sweep cannot balance two groups whose link carries less of their inner flow
_TIE = 1.5  # links within this factor count as equal, which keeps the aggregates regular
_MOST_DAMPING = 0.75  # of the smaller rate; more would distort steep tails
_FADED = 1e100  # its cube does not overflow
_TINY = 1e-305


def sweep_up(
    start: memoryview[int],
    lower: memoryview[int],
    up: memoryview[float],
    stay: memoryview[float],
    known: memoryview[float],
    below: memoryview[float],
    x: memoryview[float],
) -> None:
    """A Gauss-Seidel sweep from the first state. ``stay`` is 1 over each state's total rate.

    ``known`` is the right-hand side plus the inflow from later states. The inflow from earlier
    ones goes into ``below``.
    """
    x[0] = value = known[0] * stay[0]
    for i in range(1, len(x)):
        inflow, near = 0.0, up[start[i]]
        for k in range(start[i] + 1, start[i + 1]):
            inflow += up[k] * x[lower[k]]
        below[i] = inflow + near * value
        x[i] = value = (known[i] + inflow) * stay[i] + (near * stay[i]) * value


def sweep_down(
    start: memoryview[int],
    lower: memoryview[int],
    down: memoryview[float],
    stay: memoryview[float],
    known: memoryview[float],
    below: memoryview[float],
    x: memoryview[float],
) -> None:
    """The sweep back. ``known`` starts as the right-hand side, and gains the inflow from above."""
    near = value = 0.0
    for i in range(len(x) - 1, -1, -1):
        inflow = known[i]
        known[i] = inflow + near * value
        x[i] = value = (inflow + below[i]) * stay[i] + (near * stay[i]) * value
        near = down[start[i]]
        for k in range(start[i] + 1, start[i + 1]):
            known[lower[k]] += down[k] * value


def restrict(
    start: memoryview[int],
    lower: memoryview[int],
    up: memoryview[float],
    below: memoryview[float],
    x: memoryview[float],
    group: memoryview[int],
    sums: memoryview[float],
) -> None:
    """Adds the residual that ``sweep_down`` has left in each state to the sum of its group."""
    for i in range(len(x)):
        residual = -below[i]
        for k in range(start[i], start[i + 1]):
            residual += up[k] * x[lower[k]]
        sums[group[i]] += residual


def prolong(
    start: memoryview[int],
    lower: memoryview[int],
    down: memoryview[float],
    weight: memoryview[float],
    group: memoryview[int],
    coarse: memoryview[float],
    known: memoryview[float],
) -> None:
    """Adds to ``known`` the inflow from above if each state holds its weight times ``coarse``."""
    for i in range(len(weight)):
        value = weight[i] * coarse[group[i]]
        for k in range(start[i], start[i + 1]):
            known[lower[k]] += down[k] * value


def product(
    start: memoryview[int],
    lower: memoryview[int],
    up: memoryview[float],
    below: memoryview[float],
    x: memoryview[float],
    right: memoryview[float],
    scale: memoryview[float],
    out: memoryview[float],
) -> None:
    """Puts x A, divided by ``scale``, into ``out``, for the x that ``sweep_down`` has left."""
    for i in range(len(x)):
        residual = -below[i]
        for k in range(start[i], start[i + 1]):
            residual += up[k] * x[lower[k]]
        out[i] = (right[i] - residual) / scale[i]


def add_flows(
    start: memoryview[int],
    lower: memoryview[int],
    up: memoryview[float],
    down: memoryview[float],
    weight: memoryview[float],
    group: memoryview[int],
    merged: memoryview[int],
    coarse_up: memoryview[float],
    coarse_down: memoryview[float],
    inner: memoryview[float],
) -> None:
    """Adds the flows of each link to the link between groups that it is ``merged`` into.

    Flows within a group are added to its ``inner``.
    """
    for i in range(len(weight)):
        for k in range(start[i], start[i + 1]):
            j, link = lower[k], merged[k]
            if group[j] < group[i]:
                coarse_up[link] += up[k] * weight[j]
                coarse_down[link] += down[k] * weight[i]
            elif group[j] > group[i]:
                coarse_down[link] += up[k] * weight[j]
                coarse_up[link] += down[k] * weight[i]
            else:
                inner[group[i]] += up[k] * weight[j] + down[k] * weight[i]


def add_totals(
    start: memoryview[int],
    lower: memoryview[int],
    up: memoryview[float],
    down: memoryview[float],
    total: memoryview[float],
) -> None:
    """Adds the rates out of each state to its ``total``."""
    for i in range(len(total)):
        for k in range(start[i], start[i + 1]):
            total[lower[k]] += up[k]
            total[i] += down[k]


def damp(
    start: memoryview[int],
    lower: memoryview[int],
    up: memoryview[float],
    down: memoryview[float],
    inner: memoryview[float],
) -> None:
    """Lowers both rates of each link by one amount.

    The mean of the two is a conductance, which is put in series with the groups at its ends. A
    group's resistance, in units of the link's, is about the link's flow over the group's ``inner``
    flow. Above 1 it fades, because the group's mass then lies next to the link. So the mean is
    halved at most: with much less, a cycle that corrects twice would diverge.
    """
    for i in range(len(inner)):
        for k in range(start[i], start[i + 1]):
            flow = up[k] + down[k]
            own, far = flow / (inner[i] + _TINY), flow / (inner[lower[k]] + _TINY)
            own, far = min(own, _FADED), min(far, _FADED)
            series = 1 + own / (1 + own * own * own) + far / (1 + far * far * far)
            less = min((1 - 1 / series) * flow / 2, _MOST_DAMPING * min(up[k], down[k]))
            up[k] -= less
            down[k] -= less


def strengths(
    start: memoryview[int],
    lower: memoryview[int],
    up: memoryview[float],
    down: memoryview[float],
    weight: memoryview[float],
    inner: memoryview[float],
    inflow: memoryview[float],
    outflow: memoryview[float],
    strength: memoryview[float],
    strongest: memoryview[float],
) -> None:
    """Finds each link's ``strength``: the shares that it has in the inflows of its two states.

    It is 0 unless the link is strong for both, so a state that many lead to stays alone. A state's
    outflow stands in for a smaller inflow. ``inflow`` and ``strongest`` start as 0, and ``outflow``
    as the flow that no link carries. ``inner`` is the flow within states that are groups already.
    """
    for i in range(len(weight)):
        for k in range(start[i], start[i + 1]):
            j = lower[k]
            inflow[i] += up[k] * weight[j]
            outflow[j] += up[k] * weight[j]
            inflow[j] += down[k] * weight[i]
            outflow[i] += down[k] * weight[i]
    for i in range(len(weight)):
        inflow[i] = 1 / max(inflow[i], outflow[i], _TINY)
    for i in range(len(weight)):
        for k in range(start[i], start[i + 1]):
            j = lower[k]
            strength[k] = value = up[k] * weight[j] * inflow[i] + down[k] * weight[i] * inflow[j]
            strongest[i], strongest[j] = max(strongest[i], value), max(strongest[j], value)
    for i in range(len(weight)):
        for k in range(start[i], start[i + 1]):
            j = lower[k]
            stiff = up[k] * weight[j] + down[k] * weight[i] < _STIFF * max(inner[i], inner[j])
            if stiff or strength[k] < _STRONG * max(strongest[i], strongest[j]):
                strength[k] = 0


def pair(
    start: memoryview[int],
    lower: memoryview[int],
    strength: memoryview[float],
    best: memoryview[float],
    friend: memoryview[int],
    group: memoryview[int],
) -> int:
    """Groups the states in pairs along strong links, in their order, and counts the groups.

    A state whose partners are all taken joins the group of its strongest, its ``friend``.
    ``best`` starts as 0, and ``friend`` and ``group`` as -1.
    """
    count = 0
    for i in range(len(group) - 1, -1, -1):
        if group[i] < 0:
            free, partner = 0.0, -1
            for k in range(start[i], start[i + 1]):
                if group[lower[k]] < 0:
                    free = max(free, strength[k])
                elif strength[k] > best[i]:
                    best[i], friend[i] = strength[k], lower[k]
            for k in range(start[i], start[i + 1]):
                if group[lower[k]] < 0 and _TIE * strength[k] > free:
                    partner = max(partner, lower[k])
            if partner < 0 and friend[i] >= 0:
                group[i] = group[friend[i]]
            else:
                group[i] = group[i if partner < 0 else partner] = count
                count += 1
        for k in range(start[i], start[i + 1]):
            if strength[k] > best[lower[k]]:
                best[lower[k]], friend[lower[k]] = strength[k], i
    for i in range(len(group)):
        group[i] = count - 1 - group[i]
    return count


def merge_links(
    start: memoryview[int],
    other: memoryview[int],
    group: memoryview[int],
    merged: memoryview[int],
    coarse_start: memoryview[int],
    coarse_lower: memoryview[int],
    last: memoryview[int],
    earlier: memoryview[int],
) -> int:
    """Finds the links between groups, and counts them. ``other`` need not be the earlier state.

    ``merged`` becomes the new link for each old one, or stays -1 within a group. ``coarse_start``
    and ``last`` start as -1, and ``earlier`` is scratch space.
    """
    # Until its turn, each group has a list of old links: coarse_start is its head, merged the rest.
    for i in range(len(group) - 1, -1, -1):
        for k in range(start[i], start[i + 1]):
            own, far = group[i], group[other[k]]
            if own != far:
                row = max(own, far)
                merged[k], coarse_start[row] = coarse_start[row], k
                earlier[k] = min(own, far)
    count = 0
    for row in range(len(last)):
        k, coarse_start[row] = coarse_start[row], count
        if row:
            last[row - 1], coarse_lower[count] = count, row - 1
            count += 1
        while k >= 0:
            far = earlier[k]
            if last[far] < coarse_start[row]:
                last[far], coarse_lower[count] = count, far
                count += 1
            following = merged[k]
            merged[k], k = last[far], following
    coarse_start[len(last)] = count
    return count
