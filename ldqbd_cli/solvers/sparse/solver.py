"""The route for sparse blocks that grow with the level, and for long jumps: all states at once."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ldqbd_cli.chain import ABOVE, Chain, Floats, GeneratorRows, Ints, Progress, silent
from ldqbd_cli.errors import NotUniqueError
from ldqbd_cli.solvers.interface import CUT, Boundary, Expectations
from ldqbd_cli.solvers.linalg.blas import dot
from ldqbd_cli.solvers.linalg.gth import keep_freed_memory
from ldqbd_cli.solvers.sparse.classes import closed_classes, rate_matrix
from ldqbd_cli.solvers.sparse.krylov import Balance


@dataclass(frozen=True)
class _System:
    """The closed class of a truncated chain."""

    level: int
    states: Ints
    rewards: Floats
    outflow: Floats
    top: int
    """The index into ``states`` at which the top level starts."""
    balance: Balance | None
    """None if the class is a single state."""


class Sparse:
    """Truncates a chain at one level after another, and starts each from the last answer."""

    def __init__(
        self,
        chain: Chain,
        boundary: Boundary = CUT,
        tol: float = 1e-10,
        progress: Progress = silent,
    ) -> None:
        keep_freed_memory()
        self.chain = chain
        self._boundary = boundary
        self._tol = tol
        self._progress = progress
        self._system: _System | None = None

    def at(self, level: int, sure: bool = True) -> Expectations:
        """The expectations of the chain truncated at ``level``. Raises StalledError if it must.

        If ``sure``, each is within a tenth of ``tol`` of the mean of the reward's magnitude, and
        its error is a bound. If not, the work stops sooner, once the truncation matters more.
        """
        if self._system is None or self._system.level != level:
            self._system = self._build(level)
        system = self._system

        def tolerance(x: Floats) -> float:
            return max(self._tol / 10, 0 if sure else min(x[system.top :].sum() / x.sum(), 1e-4))

        x, errors, imbalance = np.ones(1), np.zeros(len(system.rewards)), 0.0
        with np.errstate(all="ignore"):
            if system.balance is not None:
                errors = system.balance.refine(system.rewards, tolerance, sure)
                x = system.balance.x / system.balance.x.sum()
                imbalance = np.abs(system.balance.imbalance(x)).sum()
            values = np.array([(reward * x).sum() for reward in system.rewards])
        top, outflow = float(x[system.top :].sum()), float(dot(system.outflow, x))
        sealed = not system.outflow.any()
        return Expectations(level, values, top, outflow, outflow + float(imbalance), sealed, errors)

    def weights(self) -> Floats:
        """The probabilities of all states, as the last call of ``at`` left them."""
        system = self._system
        assert system is not None
        size = int(self.chain.sizes(self.chain.first, system.level).sum())
        x = np.zeros(size + 1)
        x[system.states] = 1 if system.balance is None else system.balance.x
        return np.asarray(x[:size] / x[:size].sum())

    def _build(self, level: int) -> _System:
        last, self._system = self._system, None
        known = None
        # An answer that the truncation has shaped is a worse start than none.
        if (
            last
            and last.balance
            and dot(last.outflow, last.balance.x) < last.balance.flows().max() / 20
        ):
            known = last.states, last.balance.x
        del last
        self._progress(f"building the levels up to {level:,}")
        rows = self.chain.rows(self.chain.first, level)
        restart = rows.state(*self._boundary.restart_state(rows.first, level))
        cut = (rows.target == ABOVE) & (self._boundary.top == "cut")
        target = np.where(cut, restart, rows.target)
        rates = (
            _with_hub(rows, target)
            if rows.inflow is not None
            else rate_matrix(rows.source, target, rows.rate, rows.size)
        )
        member, roots = closed_classes(rates)
        if len(roots) > 1:
            raise NotUniqueError(
                *(self.chain.label(*rows.locate(min(root, rows.size - 1))) for root in roots[:2])
            )
        states = np.flatnonzero(member == member[roots[0]])
        rewards, outflow, top = rows.rewards, rows.outflow(), rows.offsets[-2]
        if rows.inflow is not None:
            rewards, outflow = np.pad(rewards, ((0, 0), (0, 1))), np.append(outflow, 0)
        guess = None
        if known is not None:
            guess = np.zeros(max(rows.size, known[0][-1] + 1))
            guess[known[0]] = known[1]
            guess = guess[states]
        if len(states) < len(outflow):
            rates, rewards, outflow = rates[states][:, states], rewards[:, states], outflow[states]
        del rows, target
        balance = Balance(rates, guess, self._progress) if len(states) > 1 else None
        return _System(level, states, rewards, outflow, int(np.searchsorted(states, top)), balance)


def _with_hub(rows: GeneratorRows, target: Ints) -> "csr_array[np.float64]":
    """The rates with the state outside the levels as the last one. Here it takes a little time."""
    assert rows.leak is not None
    assert rows.inflow is not None
    into, out_of = np.flatnonzero(rows.leak), np.flatnonzero(rows.inflow)
    source = np.concatenate([rows.source, into, np.full(len(out_of), rows.size)])
    target = np.concatenate([target, np.full(len(into), rows.size), out_of])
    rate = np.concatenate([rows.rate, rows.leak[into], rows.inflow[out_of] * rows.leak.max()])
    return rate_matrix(source, target, rate, rows.size + 1)
