"""The balance equations of an irreducible chain, by iteration, with an error bound.

One likely state, the *pin*, has its value fixed. What is left is x A = b with an M-matrix A, so
A^-1 >= 0: if e A >= |r| for the residual r of x, then e bounds the error of x in every state.

A Krylov answer is accurate only in norm. So each pass of refinement weighs every equation by the
flow through its state, down to a floor that sinks until rare states are resolved as well.

The preconditioner is ILU or multilevel aggregation. One that takes too many iterations or stalls
gives way to the next.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ldqbd_cli.chain import Floats, Progress
from ldqbd_cli.solvers.interface import StalledError
from ldqbd_cli.solvers.linalg import sparse_kernels as kernels
from ldqbd_cli.solvers.linalg.blas import dot
from ldqbd_cli.solvers.linalg.gth import COMPILED, flats
from ldqbd_cli.solvers.sparse.ilu import IncompleteLU
from ldqbd_cli.solvers.sparse.multilevel import Multilevel, rough_measure

_MAX_PASSES = 150
"""The most passes of refinement. It leaves the floor time to sink all the way."""
_LOWEST_FLOOR = 1e-290
"""The lowest floor, which stays clear of underflow."""
UNRESOLVED = 1e10 * _LOWEST_FLOOR
"""The share of a reward's largest value below which its mean is not resolved."""
_TYPICAL_JUMPS = 1000
"""A guess of the jumps from a state to the pin, for where a rough error estimate will do."""
_MAX_IDLE = 2
"""Passes in a row that may fail to halve the misfit, before the iteration counts as stalled."""
_MAX_FLOW = 1000
"""A state with so many times the pin's flow becomes the pin: a rare pin makes A ill conditioned."""
_HIDDEN = 30
"""A mean is hidden if errors of the floor's size in all states would be this many times larger."""
_SETTLED = 1e-2
"""The floor sinks only below this misfit, when the states above it have about two digits."""
_NEARLY_DONE = 1e-8
"""Below this misfit the envelope is found, so that the next pass knows how far it has to go."""
_FLOOR_STEP = 1e-6
"""The floor sinks by no more than this factor at once, so that one pass can catch up.

With a guess to start from, the floor starts one such step down.
"""
_AIM = 0.3
"""A pass aims at this share of the allowed error, so that a near miss needs no further pass."""
_REDUCTIONS = 1e-7, 1e-2
"""The limits of one pass: BiCGStab's own residual strays if it goes far, and less gains little."""
_SHAPED_FLOOR = 1e-30
"""The first floor of the multilevel method, for which rare states cost little."""
_FEW_STATES = 20_000
"""With fewer states, the calls to the small grids cost more than multilevel cycles save."""
_FEW_LEVELS = 250
"""Across fewer levels, ILU carries news quickly enough."""
_MANY_MOVES = 7
"""More moves from a state mean phases or many variables. Then paths are short, which suits ILU."""


class _Attempt(NamedTuple):
    """A preconditioner, and the iterations for one solve after which it gives way to the next."""

    multilevel: bool
    iterations: float


def _attempts(rates: "csr_array[np.float64]", levels: float) -> list[_Attempt]:
    """The attempts at a chain, in order. As plain Python, multilevel cycles would take too long."""
    brief, multilevel, last = _Attempt(False, 100), _Attempt(True, 60), _Attempt(False, np.inf)
    if not COMPILED:
        return [last]
    if (
        levels < _FEW_LEVELS
        or rates.shape[0] < _FEW_STATES
        or rates.nnz > _MANY_MOVES * rates.shape[0]
    ):
        return [brief, multilevel, last]
    return [multilevel, last]


class Balance:
    """The stationary measure ``x`` of a chain with at least two states, as it gets refined."""

    def __init__(
        self,
        rates: "csr_array[np.float64]",
        guess: Floats | None,
        progress: Progress,
        levels: float = np.inf,
    ) -> None:
        rates.sort_indices()  # now, because the pinned matrix shares them
        self._rates = rates
        self._out: Floats = np.asarray(rates.sum(1))
        if self._out.min() < UNRESOLVED:  # a flow at the floor would be most of the mass
            raise StalledError
        self._rows = rates.indptr, rates.indices, rates.data
        self._progress = progress
        self._iterations = 0
        self._guess = guess if guess is not None and guess.any() else None
        self._attempts = _attempts(rates, levels)
        self._factors: IncompleteLU | Multilevel | None = None
        self._shape: Floats | None = None
        """The rough measure that weighs the aggregates, while the method is multilevel."""
        self.x: Floats = np.zeros(len(self._out))

    def _start(self) -> None:
        """Begins the first of the attempts that are left."""
        self._factors = self._shape = None
        if self._attempts[0].multilevel:
            self._reshape(self._guess, _SHAPED_FLOOR)
        elif self._guess is None:
            self.x, self._floor = np.zeros(len(self._out)), 1.0
            self._fix(self._likely_state())
        else:
            self.x, self._floor = self._guess.copy(), _FLOOR_STEP
            self._fix(int(self.flows().argmax()))

    def _reshape(self, guess: Floats | None, floor: float) -> None:
        """Starts from a rough measure that has the right size in every state above ``floor``."""
        self._factors, self._deadline = None, np.inf
        self._shape = rough_measure(self._rates, guess, floor, self._tick)
        self.x, self._floor = self._shape.copy(), floor
        self._fix(int(self.flows().argmax()))

    def _tick(self) -> None:
        """Counts an iteration. It raises StalledError if the attempt has had its share."""
        self._iterations += 1
        self._progress(f"{len(self.x):,} states, iteration {self._iterations}")
        if self._iterations > self._deadline:
            raise StalledError

    def _likely_state(self) -> int:
        """The state that a random walk visits most.

        The walk takes 20 jumps for each state, within limits that keep it cheap.
        """
        visits = np.zeros(len(self._out), dtype=np.int64)
        steps = 10_000 + min(20 * len(visits), 4_000_000)
        kernels.wander(steps, *flats(*self._rows, self._out, visits))
        return int(visits.argmax())

    def _fix(self, pin: int) -> None:
        """Makes ``pin`` the pin, with a flow of 1 through it, and factors the system."""
        self._pin = pin
        self.x[pin] = self.x[pin] or 1.0
        self.x /= self.x[pin] * self._out[pin]
        own = self._rates
        rates = csr_array((own.data.copy(), own.indices, own.indptr), own.shape)
        into = np.flatnonzero(rates.indices == pin)
        slack = np.zeros(len(self.x))
        slack[np.searchsorted(rates.indptr, into, side="right") - 1] = rates.data[into]
        slack[pin] = self._out[pin]
        rates.data[into] = rates.data[rates.indptr[pin] : rates.indptr[pin + 1]] = 0
        if self._shape is None:
            self._factors = IncompleteLU(rates, slack)
        else:
            self._factors = Multilevel(rates, slack, self._shape)
        self._residual = self.imbalance(self.x)

    def imbalance(self, x: Floats) -> Floats:
        """Each state's inflow minus its outflow, x Q, with compensated sums."""
        net, lost = np.zeros((2, len(x)))
        kernels.balance(*flats(*self._rows, x, net, lost))
        return np.asarray(net + lost)

    def _solve(self, right: Floats, scale: Floats, reduction: float) -> Floats:
        """A y with y A close to ``right``, each equation being measured against its ``scale``."""
        right = right.copy()
        right[self._pin] = 0
        assert self._factors is not None
        self._deadline = self._iterations + self._attempts[0].iterations
        return self._factors.solve(right, scale / self._out, reduction, self._tick)

    def flows(self) -> Floats:
        """The flow through each state: x times its total rate."""
        return self.x * self._out

    def _scale(self) -> Floats:
        return np.maximum(self.flows(), self._floor)

    def _misfit(self, residual: Floats, scale: Floats) -> float:
        """The largest residual, relative to its scale."""
        relative = np.abs(residual) / scale
        relative[self._pin] = 0
        return float(relative.max())

    def _improve(self, reduction: float) -> None:
        """Makes one pass of refinement, and moves the pin if it has turned out to be rare."""
        before = self.imbalance(self.x)
        scale = self._scale()
        # Rounding x may have undone more of the last pass than its residual shows.
        undone = min(self._misfit(self._residual, scale) / (self._misfit(before, scale) or 1), 1)
        step = self._solve(before, scale, float(np.clip(reduction * undone, *_REDUCTIONS)))
        if not np.isfinite(step).all():
            raise StalledError
        # This is the residual of the exact sum x + step. Rounding it costs only the last digit.
        self._residual = before + self.imbalance(step)
        self.x = np.maximum(self.x + step, 0)
        flow = self.flows()
        if flow.max() > _MAX_FLOW:
            self._floor = 1.0
            self._fix(int(flow.argmax()))

    def _envelope(self, scale: Floats) -> Floats:
        """An e with e A >= ``scale``.

        A rough solve will do: once e A is above half of ``scale`` everywhere, a multiple of e
        serves. It raises StalledError if three solves do not get there.
        """
        envelope, covered = np.zeros(len(scale)), np.zeros(len(scale))
        for _ in range(3):
            left = 1 - covered
            left[self._pin] = 0
            reduction = min(0.1, float(3 / np.sqrt(dot(left, left))))
            envelope += self._solve(left * scale, scale, reduction)
            covered = -self.imbalance(envelope) / scale
            covered[self._pin] = 1
            # Each flow in that sum was rounded once.
            least = (covered - 1e-15 * np.abs(envelope) * self._out / scale).min()
            if least > 0.5:
                return np.asarray(envelope / least)
        raise StalledError

    def refine(
        self, rewards: Sequence[Floats], tolerance: Callable[[Floats], Floats], sure: bool
    ) -> Floats:
        """Improves x until each reward's mean is right to the ``tolerance`` for that x.

        Returns the error of each mean, which is a bound if ``sure`` and a rough estimate if not. It
        raises StalledError if every attempt stalls.
        """
        while self._attempts:
            with suppress(StalledError):
                if self._factors is None:
                    self._start()
                return self._refine(rewards, tolerance, sure)
            self._attempts, self._factors = self._attempts[1:], None
        raise StalledError

    def _refine(
        self, rewards: Sequence[Floats], tolerance: Callable[[Floats], Floats], sure: bool
    ) -> Floats:
        """One attempt at ``refine``. It raises StalledError if the residual stops falling."""
        magnitudes = np.ones((len(rewards) + 1, len(self.x)))  # the last row watches the total
        for reward, row in zip(rewards, magnitudes, strict=False):
            np.abs(reward, out=row)
        negligible = UNRESOLVED * magnitudes.max(1)
        envelope = scale = None
        best, idle = np.inf, 0

        def effect(error: Floats) -> Floats:
            return np.asarray((dot(magnitudes, error) + means * error.sum()) / self.x.sum())

        for _ in range(_MAX_PASSES):
            means = dot(magnitudes, self.x) / self.x.sum()
            allowed = tolerance(self.x) * means + negligible
            if envelope is None or scale is None:
                scale = self._scale()
            misfit = self._misfit(self._residual, scale)
            rough = _TYPICAL_JUMPS * scale / self._out
            errors = misfit * effect(rough if envelope is None else envelope)
            excess = np.where(errors > allowed, errors / allowed, 0)
            if np.isfinite(misfit) and not excess.any():
                if envelope is not None or not sure:
                    return errors[:-1]
                envelope = self._envelope(scale)
                continue
            idle = 0 if misfit < best / 2 else idle + 1
            best = min(best, misfit)
            if idle > _MAX_IDLE:
                break
            hidden = (effect(self._floor / self._out) > _HIDDEN * means) & (excess > 0)
            sinks = self._floor > _LOWEST_FLOOR and hidden.any()
            if sinks and self._shape is not None:
                lowest = (means / effect(1 / self._out))[hidden].min() * _FLOOR_STEP
                self._reshape(self._shape, max(lowest, _LOWEST_FLOOR))
                envelope, best = None, np.inf
                continue
            if sure and envelope is None and self._shape is not None and misfit < _NEARLY_DONE:
                envelope, best = self._envelope(scale), np.inf
                continue
            if sinks and misfit < _SETTLED:
                factor = max(misfit * (1 / _SETTLED), _FLOOR_STEP)
                self._floor, envelope, best = max(self._floor * factor, _LOWEST_FLOOR), None, np.inf
            pin = self._pin
            self._improve(min(_AIM / excess.max(initial=1), _REDUCTIONS[1] ** (1 + idle)))
            envelope = envelope if pin == self._pin else None
        raise StalledError
