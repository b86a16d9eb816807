"""The balance equations of a truncated chain, on its closed class."""

import numpy as np
from scipy.sparse import csr_array

from ldqbd_cli.chain import ABOVE, SMALLEST, Floats, GeneratorRows
from ldqbd_cli.errors import NotUniqueError
from ldqbd_cli.solvers.interface import Expectations, Truncation
from ldqbd_cli.solvers.linalg.blas import dot
from ldqbd_cli.solvers.linalg.gth import keep_freed_memory
from ldqbd_cli.solvers.sparse.classes import closed_classes, rate_matrix
from ldqbd_cli.solvers.sparse.krylov import UNRESOLVED, Balance

_SHAPED = 1 / 20
"""An answer with this outflow, relative to its largest flow, is a worse start than none."""
_TWO_DIGITS = 1e-2
_ROUGHEST = 1e-4
"""The error that even a rough answer stays below, so that its outflow can be extrapolated."""


class System:
    """The closed class of a truncated chain, with its stationary measure as it gets refined.

    ``known`` is the ``guess`` of a lower truncation.
    """

    def __init__(self, task: Truncation, known: Floats | None) -> None:
        keep_freed_memory()
        task.progress(f"building the levels up to {task.level:,}")
        rows = task.chain.rows(task.chain.first, task.level)
        self.level, self._size, rates = task.level, rows.size, _rates(rows, task)
        member, roots = closed_classes(rates)
        if len(roots) > 1:
            found = (rows.locate(min(root, rows.size - 1)) for root in roots[:2])
            raise NotUniqueError(*(task.chain.label(*state) for state in found))
        self._states = states = np.flatnonzero(member == member[roots[0]])
        self._top = int(np.searchsorted(states, rows.offsets[-2]))
        """The index into the class at which the top level starts."""
        rewards, outflow = rows.rewards, rows.outflow()
        leak = None if task.least_leak is None or rows.leak is None else rows.leak + task.least_leak
        if rates.shape[0] > rows.size:
            rewards, outflow = np.pad(rewards, ((0, 0), (0, 1))), np.append(outflow, 0)
        self._watched = [] if leak is None else [np.append(leak, 0)[states]]
        """Further rewards, of which two digits will do."""
        guess = None if known is None else np.pad(known, (0, rows.size))[states]
        if len(states) < len(outflow):
            rates, rewards, outflow = rates[states][:, states], rewards[:, states], outflow[states]
        del rows
        self._rewards, self._outflow = rewards, outflow
        self._found: dict[tuple[float, bool], Expectations] = {}
        self._balance = (
            Balance(rates, guess, task.progress, task.level - task.chain.first)
            if len(states) > 1
            else None
        )

    def expectations(self, tol: float, sure: bool) -> Expectations:
        """The means of the rewards. Raises StalledError if the iteration stalls.

        If ``sure``, each is within a tenth of ``tol`` of the mean of the reward's magnitude, and
        its error is a bound. If not, the work stops sooner, once the truncation matters more.
        """
        if (tol, sure) not in self._found:
            self._found[tol, sure] = self._refined(tol, sure)
        return self._found[tol, sure]

    def _refined(self, tol: float, sure: bool) -> Expectations:
        own = slice(len(self._rewards))

        def tolerance(x: Floats) -> Floats:
            rough = 0 if sure else min(x[self._top :].sum() / x.sum(), _ROUGHEST)
            allowed = np.full(own.stop + len(self._watched) + 1, max(tol / 10, rough))
            allowed[own.stop : -1] = _TWO_DIGITS if sure else 1.0
            return allowed

        x, errors, imbalance = np.ones(1), np.zeros(len(self._rewards)), 0.0
        with np.errstate(all="ignore"):
            if self._balance is not None:
                errors = self._balance.refine([*self._rewards, *self._watched], tolerance, sure)
                x = self._balance.x / self._balance.x.sum()
                imbalance = float(np.abs(self._balance.imbalance(x)).sum())
            values = np.array([(reward * x).sum() for reward in self._rewards])
        top, outflow = float(x[self._top :].sum()), float(dot(self._outflow, x))
        sealed = not self._outflow.any()
        peaks = np.array([max(reward.max(), -reward.min()) for reward in self._rewards])
        lost = UNRESOLVED * peaks * (self._balance is not None) + SMALLEST * (peaks > 0)
        common = self.level, values, top, outflow, outflow + imbalance, sealed, errors[own]
        return Expectations(*common, underflow=lost)

    def measure(self) -> Floats:
        """The weights of all the states up to the level, as ``expectations`` left them."""
        x = np.zeros(self._size + 1)
        x[self._states] = 1 if self._balance is None else self._balance.x
        return x[:-1]

    def guess(self) -> Floats | None:
        """The measure as a start for another level, unless the truncation has shaped it."""
        own = self._balance
        free = own and dot(self._outflow, own.x) < _SHAPED * own.flows().max()
        return self.measure() if free else None


def _rates(rows: GeneratorRows, task: Truncation) -> "csr_array[np.float64]":
    """The rates between the states, and then any state outside the levels that has a choice."""
    restart = rows.state(*task.boundary.restart_state(rows.first, task.level))
    target = np.where((rows.target == ABOVE) & (task.boundary.top == "cut"), restart, rows.target)
    if rows.leak is None or rows.inflow is None:
        return rate_matrix(rows.source, target, rows.rate, rows.size)
    into, out_of = np.flatnonzero(rows.leak), np.flatnonzero(rows.inflow)
    if len(out_of) == 1:
        source, rate = np.append(rows.source, into), np.append(rows.rate, rows.leak[into])
        return rate_matrix(source, np.append(target, out_of.repeat(len(into))), rate, rows.size)
    source = np.concatenate([rows.source, into, np.full(len(out_of), rows.size)])
    target = np.concatenate([target, np.full(len(into), rows.size), out_of])
    rate = np.concatenate([rows.rate, rows.leak[into], rows.inflow[out_of] * rows.leak.max()])
    return rate_matrix(source, target, rate, rows.size + 1)
