"""Seeks a linear function of the state that never falls on average. That proves nothing."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, hstack

from ldqbd_cli.chain import Floats, total
from ldqbd_cli.lyapunov.search.family import Family
from ldqbd_cli.lyapunov.search.samples import Samples

_MAX_VARIABLES = 5
"""With more, only single variables and all of them at once are tried."""
_FAR = 1 / 30
"""Samples count from this share of the largest value on."""
_NOISE = 2e-4
"""A mean step that is this little below 0 may be 0, or fade to 0."""
_DIGITS = (2, 5, 9)
"""The decimals to which a fit is rounded in turn. A critical chain needs the exact numbers."""
_linprog: Any = linprog  # its stubs leave out sparse matrices


def rising_functions(samples: Samples, seconds: float) -> Iterator[str]:
    """Functions with Qv >= 0 in the samples where they are large: sums, differences, then fits.

    A fit has weights, and an offset for each phase. It maximises the least mean step.
    """
    count, rows, phase = len(samples.variables), len(samples.rows), samples.phase
    source = samples.rows[samples.source]
    chance = samples.rate / total(samples.source, samples.rate, rows)[samples.source]
    moves = samples.x[:, samples.target] - samples.x[:, source]
    steps = np.array([total(samples.source, chance * move, rows) for move in moves]).T
    where = np.tile(samples.source, 2), phase.column[np.append(samples.target, source)]
    shifts = csr_array((np.append(chance, -chance), where), (rows, phase.used))
    sizes = range(1, count + 1) if count <= _MAX_VARIABLES else (1, count)
    groups = [list(group) for size in sizes for group in itertools.combinations(range(count), size)]
    heights = [samples.x[group][:, samples.rows].sum(0) for group in groups]
    far = [np.flatnonzero(height >= _FAR * height.max()) for height in heights]
    family = Family(1, "lower")

    def text(weights: Floats, offsets: Floats) -> str:
        terms = family.terms(samples)
        tables = [weights[[t.powers.index(1)]] if any(t.powers) else offsets for t in terms]
        return family.text(samples, list(zip(terms, tables, strict=True)))

    def rises(weights: Floats, offsets: Floats | None = None) -> bool:
        """Whether the mean step is not negative, among the moves that change the function."""
        value = weights @ samples.x + (0 if offsets is None else offsets[phase.column])
        height, change = value[samples.rows], samples.rate * (value[samples.target] - value[source])
        net, gross = (total(samples.source, part, rows) for part in (change, np.abs(change)))
        return bool((net > -_NOISE * gross)[height >= _FAR * height.max()].all())

    units = np.eye(count)
    for group in (group for group in groups if rises(units[group].sum(0))):
        yield " + ".join(samples.variables[k] for k in group)
    for i, j in itertools.permutations(range(count), 2):
        if rises(units[i] - units[j]):
            yield f"{samples.variables[i]} - {samples.variables[j]}"
    for group, own in zip(groups, far, strict=True):
        # The unknowns are the weights, which add up to 1, the offsets, and the least step.
        blocks = (-steps[own][:, group], -shifts[own], np.ones((len(own), 1)))
        matrix = hstack([csr_array(block) for block in blocks], format="csr")
        weighted = np.arange(matrix.shape[1]) < len(group)
        limits = [(0, None)] * (matrix.shape[1] - 1) + [(-1, 1)]
        goal = np.append(np.zeros(matrix.shape[1] - 1), -1)
        given = goal, matrix, np.zeros(len(own)), weighted[None] * 1.0, [1], limits
        found = _linprog(*given, options={"time_limit": seconds})
        if found.status == 0 and found.x[-1] >= -_NOISE:
            weights, offsets = np.zeros(count), found.x[len(group) : -1]
            weights[group] = found.x[: len(group)]
            scaled = weights / weights.max(), (offsets - offsets.min()) / weights.max()
            if rises(*scaled):
                yield from dict.fromkeys(text(*(x.round(d) for x in scaled)) for d in _DIGITS)
