"""The rate at which the probabilities of the levels fall, however rare the phase that sets it.

With A(t) the generator of the phases in which a move up by k levels is multiplied by e^(k t), the
probabilities fall like e^(-t n) for the t > 0 at which the Perron root of A(t) is 0. Neuts calls
e^-t the caudal characteristic. Where the rates change with the level, each stretch has its own.
"""

import math
from collections.abc import Iterable

import numpy as np

from ldqbd_cli.chain import total
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LevelError, TooLargeError
from ldqbd_cli.stability.mean_drift import MeanDriftProbe, PhaseMoves

FLATTEST, _STEEPEST = 1e-12, 600.0
"""The range in which t is sought. Beyond it, e^t rounds to 1 or soon overflows."""
_MANY_PHASES = 200
"""With more, t is sought to fewer digits, because each digit costs three eliminations."""
_FINE, _COARSE = 1e-9, 1e-4
"""The relative widths at which the search ends. The result is low by one to two of them."""


def decay_slopes(model: Model, levels: Iterable[int]) -> dict[int, float]:
    """The -t at each of some levels with a downward drift, but for those that cannot be built."""
    breakpoints = model.breakpoints
    last = breakpoints.last_breakpoint(model.chain.first)
    probe = MeanDriftProbe(model.bare, breakpoints.period or 1, last)
    slopes, key, slope = {}, b"", 0.0
    for level in levels:
        try:
            moves = probe.moves(level)
        except (LevelError, TooLargeError):
            break
        if moves is not None and len(moves.rate):
            if key != (key := b"".join(part.tobytes() for part in moves)):
                slope = -decay_rate(moves)
            slopes[level] = slope
    return slopes


def decay_rate(moves: PhaseMoves) -> float:
    """A number just below t, by bisection. Phases that no move leaves are passed over."""
    phases, source = np.unique(moves.source, return_inverse=True)
    target = np.where(np.isin(moves.target, phases), phases.searchsorted(moves.target), -1)
    moves = PhaseMoves(source, target, moves.jump, moves.rate)
    width = _FINE if len(phases) <= _MANY_PHASES else _COARSE
    low, high = FLATTEST, _STEEPEST
    while high > low * (1 + width):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if _is_below_root(moves, len(phases), middle) else (low, middle)
    return low * (1 - width)


def _is_below_root(moves: PhaseMoves, size: int, t: float) -> bool:
    """Whether the Perron root of A(t) is negative, as it is if all pivots of -A(t) are positive."""
    source, target, jump, rate = moves
    own, other = source == target, (source != target) & (target >= 0)
    with np.errstate(over="ignore"):
        diagonal = total(source, rate * np.where(own, -np.expm1(t * jump), 1), size)
        entries = np.append(diagonal, -rate[other] * np.exp(t * jump[other]))
    if not (np.isfinite(entries).all() and (diagonal > 0).all()):
        return False
    if not other.any():
        return True
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    at = tuple(np.append(np.arange(size), ends[other]) for ends in (source, target))
    matrix = csc_array((entries, (at[0], at[1])), shape=(size, size))
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # a pivot is 0
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
