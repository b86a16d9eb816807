"""Fits a Lyapunov function to sample states by linear programming. That proves nothing.

Qv is linear in the coefficients of v. For a target g that grows like the rewards, the program asks
for Qv <= b - g in every sample with the least b. Then Qv < 0 wherever g > b, which is from a low
level on. The farthest samples stand in for the leading terms, and have b = 0.
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array, diags_array, hstack

from ldqbd_cli.chain import Floats, Ints
from ldqbd_cli.lyapunov.search.family import Family, Term
from ldqbd_cli.lyapunov.search.samples import Samples

_SLACK = 0.02
"""The share of its leading terms by which Qv stays below 0, so that rounding does no harm."""
_THRIFT = 1e-3
"""The weight on the size of v, which widens the bounds."""
_FIRST_ROWS = 1500
"""The least batch of samples for a program. Few of them bind, so the rest can wait."""
_ROUNDS = 15
"""How often a program takes in samples that its answer breaks, before it gives up."""
_BREAKDOWN = 4
"""The status by which ``linprog`` reports numerical difficulties."""
_MARGIN = 0.1
"""A sample holds firmly if Qv < -0.1 g there, which leaves room for the states between samples."""
_FAR, _NEARER = (0.4, 1), (0.05, 0.15)
"""Two bands of samples, as shares of the largest size, in which -Qv / g is compared."""
_FINE_GRID = 3
"""With more variables, a band of their sum misses most directions. That of the largest does not."""
_FADING = 2.5
"""If -Qv / g falls by more than this between the bands, -Qv is taken to be of too low a degree."""
_linprog: Any = linprog  # its stubs leave out sparse matrices


@dataclass(frozen=True, eq=False)
class Fit:
    """A candidate Lyapunov function, as ``text`` in the language of specs."""

    text: str
    fails_at: int | None
    """The highest sample level with a state where Qv is not negative."""
    offsets: Floats
    """The constant term in each of the sample states."""


class Program:
    """The linear program for the coefficients of one Family.

    The target g is of the degree ``wanted``. The variables are measured in units of ``scale``, and
    time so that they move at speed 1 there. Samples beyond a thirtieth of the largest size count as
    the farthest.
    """

    def __init__(self, samples: Samples, family: Family, wanted: int, scale: float) -> None:
        self._samples, self._family, self._scale = samples, family, scale
        self._terms = terms = family.terms(samples)
        self._widths = [term.digit.used for term in terms]
        self._pure = np.repeat([max(t.powers) == family.degree for t in terms], self._widths)
        """The coefficients of each variable's own highest power. They cannot be negative."""
        near = np.argsort(np.abs(np.log((samples.size + 1) / scale)))[: len(samples.rows) // 10 + 1]
        self._rate = samples.rate * scale / (samples.speed[near].mean() or 1)
        blocks = [self._drift(term) for term in terms]
        target = 1 + (samples.size / scale) ** wanted
        if family.phased != "all":
            leading = [blocks[k] for k, t in enumerate(terms) if sum(t.powers) == family.degree]
            target += _SLACK * np.abs(hstack(leading).toarray()).max(1)
        self._matrix = csr_array(diags_array(1 / target) @ hstack(blocks, format="csr"))
        """Each row is Qv / g, so that the condition reads: row <= b ``_share`` - 1."""
        fading = family.base**-samples.size / (1 + samples.size / scale) ** (wanted == 0)
        self._share = np.where(samples.size < samples.size.max() / 30, fading / target, 0.0)

    def _drift(self, term: Term) -> "csr_array[np.float64]":
        """Q times the term, with a column for each of its coefficients, over base^size."""
        samples, rate, phase = self._samples, self._rate, term.digit.column
        source, target, size = samples.rows[samples.source], samples.target, samples.x.sum(0)
        value = np.prod((samples.x / self._scale) ** np.array(term.powers)[:, None], axis=0)
        entered = value[target]
        if self._family.base > 1:
            entered = entered * self._family.base ** np.minimum(size[target] - size[source], 50)
        stays = phase[source] == phase[target]
        left = value[source]
        entries = np.append(rate * (entered - stays * left), -(rate * left)[~stays])
        rows = np.append(samples.source, samples.source[~stays])
        columns = np.append(phase[target], phase[source][~stays])
        return csr_array((entries, (rows, columns)), (len(samples.rows), term.digit.used))

    def solve(self, above: int | None, deadline: float) -> Fit | None:
        """The best fit, or None if there is none by the ``deadline``.

        With ``above``, the condition is only needed above that level, and there with b = 0. The
        program starts with some of the samples, and takes in those that its answer breaks. It ends
        once no sample is off by more than half of g plus a tenth of b.
        """
        needed = np.flatnonzero(self._samples.level > (-np.inf if above is None else above))
        batch = max(_FIRST_ROWS, 3 * len(self._pure))
        rows = needed if len(needed) < batch else self._first_rows(needed, batch)
        for _ in range(_ROUNDS if len(needed) else 0):
            if (solution := self._optimum(rows, above is None, deadline)) is None:
                return None
            x, b = solution
            allowed = b * self._share[needed]
            excess = (self._values(x)[needed] + 1 - allowed) / (0.5 + 0.1 * allowed)
            if excess.max() <= 1:
                return self._rounded(x) if self._keeps_up(x) else None
            broken = needed[excess > 0.01]
            worst = broken[np.argsort(-excess[excess > 0.01])[: batch // 4]]
            rows = np.union1d(rows, np.append(worst, _spread(broken, batch // 4)))
        return None

    def _values(self, x: Floats) -> Floats:
        return np.asarray(self._matrix @ x)

    def _first_rows(self, needed: Ints, count: int) -> Ints:
        """The samples to start with, spread evenly.

        With one variable and phases they are whole levels: the farthest, and some around the scale.
        """
        if len(self._samples.variables) > 1 or self._family.phased == "no":
            return _spread(needed, count)
        size = self._samples.size[needed]
        marks = [size.max(), *(self._scale * 4.0 ** np.arange(-1, self._family.degree + 1))]
        return needed[np.isin(size, [size[np.abs(size - mark).argmin()] for mark in marks])]

    def _optimum(self, rows: Ints, lenient: bool, deadline: float) -> tuple[Floats, float] | None:
        """The coefficients and b. Each coefficient is a difference of two that have a cost.

        That keeps them small, and lets the dual simplex method start at 0. With free variables
        it often breaks down.
        """
        costs = _THRIFT * np.where(self._pure, 1, 0.01) / np.repeat(self._widths, self._widths)
        signed, matrix = np.flatnonzero(~self._pure), self._matrix[rows]
        share = csr_array(-self._share[rows, None] * lenient)
        inequalities = hstack([matrix, -matrix[:, signed], share], format="csr")
        if not np.isfinite(inequalities.data).all():
            return None
        for method in ("highs-ds", "highs-ipm"):
            outcome = _linprog(
                np.concatenate([costs, costs[signed], [1]]),
                inequalities,
                np.full(len(rows), -1.0),
                method=method,
                options={"time_limit": max(deadline - time.monotonic(), 0.0), "presolve": False},
            )
            if outcome.status != _BREAKDOWN:
                break
        if outcome.status != 0:
            return None
        x = outcome.x[: len(costs)].copy()
        x[signed] -= outcome.x[len(costs) : -1]
        return x, float(outcome.x[-1])

    def _keeps_up(self, x: Floats) -> bool:
        """Whether -Qv grows like g in each phase. Large coefficients can hide too low a degree."""
        samples, size, margin = self._samples, self._samples.size, -self._values(x)
        if len(samples.variables) > _FINE_GRID:
            size = samples.x[:, samples.rows].max(0)
        least = np.full((2, samples.phase.used), np.inf)
        for side, (low, high) in zip(least, (_FAR, _NEARER), strict=True):
            rows = (size > low * size.max()) & (size <= high * size.max())
            np.minimum.at(side, samples.phase.column[samples.rows[rows]], margin[rows])
        return not (np.isfinite(least[1]) & (least[1] > _FADING * least[0])).any()

    def _fails_at(self, x: Floats, margin: float) -> int | None:
        """The highest sample level on which Qv < -``margin`` g fails, if there is one."""
        failing = self._samples.level[~(self._values(x) < -margin)]
        return int(failing.max()) if len(failing) else None

    def _rounded(self, x: Floats) -> Fit | None:
        """The fit with the fewest digits that holds from a level at most a fifth higher."""
        family, unit = self._family, float(x[self._pure].max())
        if not unit > 0:
            return None
        sizes = [self._scale ** (family.degree - sum(term.powers)) for term in self._terms]
        parts = np.split(x / unit, np.cumsum(self._widths)[:-1])
        # A constant added to a polynomial changes nothing.
        tables = [
            (table - table.min() * (family.base == 1 and not any(term.powers))) * size
            for table, term, size in zip(parts, self._terms, sizes, strict=True)
        ]
        exact, lowest = self._fails_at(x, _MARGIN), int(self._samples.level.min())
        allowed = lowest + 1.2 * ((lowest if exact is None else exact) - lowest) + 1
        for digits in range(1, 13):
            short = [
                np.round(table, digits - 1 - math.floor(math.log10(max(np.abs(table).max(), size))))
                for table, size in zip(tables, sizes, strict=True)
            ]
            back = np.concatenate([t * unit / size for t, size in zip(short, sizes, strict=True)])
            failing = self._fails_at(back, _MARGIN)
            if (failing is None or failing <= allowed) and self._keeps_up(back):
                break
        pairs = list(zip(self._terms, short, strict=True))
        constants = (table[term.digit.column] for term, table in pairs if not any(term.powers))
        offsets = sum(constants, np.zeros(self._samples.x.shape[1]))
        return Fit(family.text(self._samples, pairs), self._fails_at(back, 0), offsets)


def _spread(rows: Ints, count: int) -> Ints:
    """Some of the rows. Golden steps fall in with no period of the phases."""
    return np.unique(rows[(np.arange(count) * 0.6180339887 % 1 * len(rows)).astype(np.int64)])
