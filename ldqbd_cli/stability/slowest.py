"""The tail of a chain whose mean drifts mislead: it has resets, or a phase that feeds on itself.

A fall that grows with the level has no mean drift; to the levels around, it is a loss of mass. A
phase whose upward rate grows with the level can make a power tail, however rare it is. In both
cases the decay on each sample level is turned into the drift of a birth-death chain with that tail.
"""

import math
from dataclasses import replace

import numpy as np

from ldqbd_cli.chain import BELOW, Chain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LevelError, TooLargeError
from ldqbd_cli.stability.assessment import Stability, tail_power
from ldqbd_cli.stability.decay import FLATTEST, decay_rate
from ldqbd_cli.stability.mean_drift import MeanDrift, MeanDriftProbe, PhaseMoves

_FAR = (2**25, 2**30)
"""The heights at which a power is read. Higher up, rounding spoils so slow a decay."""
_NEAR_STEPS, _FAR_STEP = 10, 8
"""The sample heights double so many times, and then grow by this factor."""
_GROWING = 100.0
"""An upward rate grows with the level if far out it is so many times that at the cut."""
_EDGE = 64
"""The levels below the last of a finite chain that are not sampled, as a sample reads above it."""
_RESET = 1e-3
"""A fall to less than this share of the height counts as one to the bottom."""
_FADING = 8.0
"""The factor by which the decay of a power tail must fall between the _FAR heights."""


def slowest_tail(model: Model, stability: Stability, level: int) -> Stability | None:
    """The ``stability`` with the drifts and power of the true tail from a level on, or None if its
    own will do. The model must have one unbounded variable."""
    chain, breakpoints = model.bare, model.breakpoints
    remote = chain.clip(chain.first + 2 * _FAR[0])
    measured = any(2 * drift.at >= chain.first + remote for drift in stability.drifts)
    if measured and stability.scalar:
        return None
    last = breakpoints.last_breakpoint(chain.first)
    probe = MeanDriftProbe(chain, breakpoints.period or 1, last)
    try:
        if measured and not _speeds_up(chain, level, remote - 1):
            return None
        drifts = _drifts(chain, probe, _samples(model, level))
    except (LevelError, TooLargeError):
        return None
    far = [drift for drift in drifts if drift.at >= max(chain.first + _FAR[0], last)]
    if chain.last is not None and drifts:
        return replace(stability, drifts=drifts)
    if len(far) < 2:
        return None
    fading = _FADING * far[1].slope > far[0].slope < -2 * FLATTEST
    power = tail_power(far[:2], chain.first) if fading else math.inf
    return replace(stability, drifts=drifts, power=min(power, stability.power))


def _speeds_up(chain: Chain, *levels: int) -> bool:
    """Whether the fastest upward rate grows from one level to another."""
    near, far = (chain.rows(n, n).outflow().max(initial=0) for n in levels)
    return bool(far > _GROWING * near)


def _samples(model: Model, level: int) -> list[int]:
    """Ascending levels from one on, with both sides of the last breakpoints."""
    first, heights = model.chain.first, [max(level - model.chain.first, 2)]
    while heights[-1] * _FAR_STEP < _FAR[0]:
        heights.append(heights[-1] * (2 if len(heights) <= _NEAR_STEPS else _FAR_STEP))
    sides = {at + side for at in model.breakpoints.levels[-10:] for side in (-2, 1) if at > level}
    levels = {first + height for height in (*heights, *_FAR)} | sides
    return sorted({model.chain.clip(n + _EDGE) - _EDGE for n in levels if n >= level})


def _drifts(chain: Chain, probe: MeanDriftProbe, levels: list[int]) -> list[MeanDrift]:
    """Drifts whose slope is the decay, and whose rate down is the fastest rate up.

    The flow up through a level falls with the decay, and its probability is that over the rate.
    """
    drifts, key, decay = [], b"", 0.0
    for level in levels:
        moves = probe.moves_with_losses(level)
        if moves is None or not (speed := _speed(moves)):
            continue
        if (rows := chain.rows(level, level)).size == 1:
            moves = _with_landing(moves, level - chain.first, rows.fall)
        if key != (key := b"".join(part.tobytes() for part in moves)):
            decay = decay_rate(moves)
        drifts.append(MeanDrift(level, speed * math.exp(-decay), speed))
    return drifts


def _with_landing(moves: PhaseMoves, height: int, fall: int) -> PhaseMoves:
    """The moves of a single phase, whose losses land ``fall`` levels down unless that is a reset.

    A power tail feels a fall to a share of the height, as a jump in the logarithm of the height.
    """
    if height - fall < _RESET * height:
        return moves
    lost, jump = moves.target == BELOW, round(height * math.log1p(-fall / height))
    return moves._replace(
        target=np.where(lost, moves.source, moves.target), jump=np.where(lost, jump, moves.jump)
    )


def _speed(moves: PhaseMoves) -> float:
    return float(np.max(moves.rate, initial=0, where=moves.jump > 0))
