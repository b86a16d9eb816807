"""A run of levels as one sparse chain, solved with an exponent for every rate.

These are the answers that the sweeps fall back on where underflow may have spoilt their own.
"""

import math
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import (
    ABOVE,
    BELOW,
    NORMAL,
    SMALLEST,
    Flags,
    Floats,
    GeneratorRows,
    Ints,
    total,
)
from ldqbd_cli.errors import NotConvergedError, NotUniqueError, TooLargeError
from ldqbd_cli.extended import Extended
from ldqbd_cli.solvers.interface import Expectations, Weights
from ldqbd_cli.solvers.levelwise.levels import OPERATION, Levels
from ldqbd_cli.solvers.levelwise.reduction import OUTFLOW, OWN, TIME, TOP
from ldqbd_cli.solvers.linalg.extended import Elimination, to_pairs

_COARSE_UPDATE = 1e-285
"""A rate below NORMAL is *coarse*: its digits are unknown. For an entry of a Schur update, which
is a sum of terms that may have underflowed, that starts here."""
_AGREEMENT = 1e-13
"""The relative difference that rounding may leave between two eliminations."""
_SCALED = -600
"""A value below 2 to this power gets a unit of its own, well before its error underflows."""
_ITEM_BYTES = 150
"""For each state and transition, apart from the factors."""
_PATIENCE = 40.0
"""The seconds that an elimination may take, as counted in operations."""


class WholeChain:
    """The states of some ``levels`` from ``first`` on, and then restart, which takes no time.

    If the chain is ``stopped``, it ends at a restart, and at a move below ``first``. It raises
    NotConvergedError, with the cause, where it has no answer.
    """

    def __init__(self, levels: Levels, first: int | None = None, stopped: bool = False) -> None:
        self._levels, chain = levels, levels.chain
        if levels.items * _ITEM_BYTES > levels.memory:
            raise _too_large()
        self.rows = rows = chain.rows(chain.first if first is None else first, levels.top)
        size, part, update = rows.size, len(levels.update) - 1, levels.update
        self._top = slice(size - part, size)
        if not np.isfinite(update[:, : part + 1]).all():
            raise NotConvergedError(
                "the rates span more than floating point can hold",
                remedy="Bring the largest and the smallest rate closer together.",
            )
        inside = rows.target != ABOVE
        target = np.where(rows.target == BELOW, size + 1, rows.target)
        parts = [(rows.source[inside], target[inside], rows.rate[inside])]
        row, column = np.nonzero(update[:part, : part + 1])
        parts += [(row + size - part, column + size - part, update[row, column])]
        parts += _restarts(rows, None if stopped else levels.restart)
        self._source, self._target, self._rate = map(np.concatenate, zip(*parts, strict=True))
        self._coarse = self._rate < NORMAL
        self._coarse[len(parts[0][0]) :][: len(row)] = update[row, column] < _COARSE_UPDATE
        # Long jumps cause little fill if they lead to states that are eliminated late.
        self._place = np.arange(size + 2)
        if rows.fall > rows.rise:
            self._place[:size] = np.arange(size)[::-1]

    @property
    def coarse(self) -> bool:
        """Whether some rates are so small that their digits are unknown."""
        return bool(self._coarse.any())

    def _factors(self, kept: Flags | slice = slice(None)) -> Elimination:
        source, target = self._place[self._source[kept]], self._place[self._target[kept]]
        limits = _PATIENCE / OPERATION, self._levels.memory, self._levels.progress
        try:
            return Elimination((source, target, self._rate[kept]), self.rows.size + 1, *limits)
        except TooLargeError:
            raise _too_large() from None

    def require_one_class(self) -> None:
        """Raises NotUniqueError if the graph of the moves has several closed classes."""
        from ldqbd_cli.solvers.sparse.classes import closed_classes, rate_matrix

        graph = rate_matrix(self._source, self._target, self._rate, self.rows.size + 1)
        self._refuse(closed_classes(graph)[1])

    def _refuse(self, roots: Ints) -> None:
        if len(roots) > 1:
            states = (self.rows.locate(min(int(root), self.rows.size - 1)) for root in roots[:2])
            raise NotUniqueError(*(self._levels.chain.label(*state) for state in states))

    def _column(self, index: int) -> Floats:
        """A reward of the sweeps, such as TIME, in every state."""
        rows, update = self.rows, self._levels.update
        own = rows.rewards[index - OWN] if index >= OWN else np.full(rows.size, index == TIME)
        column = own.astype(np.float64)
        column[self._top] += update[:-1, len(update) + 1 + index]
        return column

    def _stationary(self, factors: Elimination) -> Extended:
        x = factors.weights().at(self._place[: self.rows.size])
        return x.over(x.times(self._column(TIME)).sum())

    @cached_property
    def _solution(self) -> tuple[Extended, Extended]:
        """The probabilities, and how far each moves when the coarse rates are left out."""
        factors = self._factors()
        self._refuse(self._place[factors.roots])
        x = self._stationary(factors)
        if not self.coarse:
            return x, Extended.of(np.zeros(self.rows.size))
        if len((factors := self._factors(~self._coarse)).roots) > 1:
            raise self._too_small()
        other = self._stationary(factors)
        change = x.minus(other).size()
        with np.errstate(all="ignore"):
            real = change.over(x).doubles() > _AGREEMENT * math.sqrt(self.rows.size)
        doubt = change.times(real.astype(np.float64))
        if doubt.sum().doubles() > _AGREEMENT:
            raise self._too_small()
        return x, doubt

    def _too_small(self) -> NotConvergedError:
        state = self.rows.locate(min(int(self._source[self._coarse][0]), self.rows.size - 1))
        return NotConvergedError(
            "the answer depends on rates that underflow, such as one out of "
            f"({self._levels.chain.label(*state)})",
            remedy="Floating point ends near 1e-308. Choose a longer unit of time, or split such "
            "a move into several steps.",
        )

    def expectations(self) -> Expectations:
        """The expectations. Those that doubles cannot hold in full get units of their own."""
        x, doubt = self._solution
        means, losses = [], []
        for index in range(OWN + len(self.rows.rewards)):
            column = self._column(index)
            size = np.abs(column)
            unsure = x.times(np.where((size > 0) & (size < NORMAL), NORMAL, 0)).sum()
            means.append(x.times(column).sum())
            losses.append(doubt.times(size).sum().plus(unsure))
        mean, loss = Extended.stacked(*means), Extended.stacked(*losses)
        top, outflow = mean.doubles()[[TOP, OUTFLOW]].tolist()
        powers = np.where(mean.power < _SCALED, mean.power, 0)[OWN:]
        own = (each.at(slice(OWN, None)) for each in (mean, loss))
        values, lost = (Extended(m, power - powers).doubles() for m, power in own)
        lost += SMALLEST * (loss.mantissa[OWN:] != 0)
        common = self._levels.top, values, top, outflow, outflow, not mean.mantissa[OUTFLOW]
        return Expectations(*common, underflow=lost, powers=powers)

    def weights(self) -> Weights:
        """The weights of all the states."""
        x, doubt = self._solution
        values, exponents = to_pairs(x).T
        return Weights(values, exponents, blur=float(doubt.sum().doubles()))

    @cached_property
    def _stopped(self) -> Elimination:
        """The factors of a stopped chain, whose answers coarse rates would leave in doubt."""
        if self.coarse:
            raise self._too_small()
        return self._factors()

    @property
    def roots(self) -> Ints:
        """A state from each closed class of a stopped chain."""
        roots = self._place[self._stopped.roots]
        return np.asarray(roots[roots < self.rows.size])

    def earned(self, reward: Floats | Extended) -> Extended:
        """What each state earns until the chain stops. A root earns one cycle of its class."""
        order = self._place[: self.rows.size]
        rates = reward if isinstance(reward, Extended) else Extended.of(reward)
        return self._stopped.earned(rates.at(order)).at(order)

    def trapped(self) -> Extended:
        """Each state's chance of ending up in a closed class, times a factor for the class."""
        return self.earned(total(self.roots, np.ones(len(self.roots)), self.rows.size))

    def time_moments(self, entry: Floats, count: int) -> Extended:
        """E[T^k] for k = 1 to ``count``, for the time T from a distribution until the stop."""
        moments, each = [], Extended.of(np.ones(self.rows.size))
        for order in range(1, count + 1):
            each = self.earned(each.times(np.full(1, float(order))))
            moments.append(each.times(entry).sum())
        return Extended.stacked(*moments)

    def quotients(self, entries: Ints) -> Floats:
        """The sweeps' rewards over the time until the chain stops, in a row for each entry state.

        One that leads into a closed class is transient, and the class takes its place.
        """
        self._refuse(self.roots)
        starts = np.append(entries[self.trapped().mantissa[entries] == 0], self.roots)
        indices = range(OWN + len(self.rows.rewards))
        sums = [self.earned(self._column(index)).at(starts) for index in indices]
        return np.column_stack([each.over(sums[TIME]).doubles() for each in sums])


def _restarts(
    rows: GeneratorRows, restart: tuple[int, int] | None
) -> list[tuple[Ints, Ints, Floats]]:
    """The moves out of restart, and those into it that the rows hold."""
    out_of, chances = np.array([rows.state(*restart) if restart else rows.size + 1]), np.ones(1)
    if restart and rows.inflow is not None:
        out_of, chances = np.flatnonzero(rows.inflow), rows.inflow[rows.inflow != 0]
    leak = np.zeros(0) if rows.leak is None else rows.leak
    into = np.flatnonzero(leak)
    return [
        (into, np.full(len(into), rows.size), leak[into]),
        (np.full(len(out_of), rows.size), out_of, chances),
    ]


def _too_large() -> TooLargeError:
    return TooLargeError(
        "parts of the chain are joined only by flows that underflow, below about 1e-300",
        remedy="An exponent for every rate would take too much time or memory here. Make the "
        "model smaller, or solve each of its modes by itself.",
    )
