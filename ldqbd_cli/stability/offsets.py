"""The drift of the level plus an offset h for each phase, with an h that makes it negative.

The least h >= 0 with which level + h falls by a margin in the mean jump, on a given level and on a
far one, is the value of a stopping problem. Policy iteration finds it. Nothing rests on its being
right, because the drift is then checked on all levels.
"""

import math
from collections.abc import Iterator

import numpy as np

from ldqbd_cli.chain import Floats, Ints, total
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.solvers.linalg.gth import averages
from ldqbd_cli.stability.boxes import Drift
from ldqbd_cli.stability.far_rates import LEVEL, FarRates

_FAR = 2.0**40
"""The level that stands for infinity."""
_SHARES = (0.25, 0.005)
"""The margins that are tried, as shares of the mean fall in one jump."""
_GUESS = 1e-3
"""That fall, where the phases form several classes."""
_MAX_POLICIES = 40
"""Policy iteration takes a handful of rounds if there is an h."""
_ROUNDING = 1e-13
"""More than the error of a coefficient, relative to the magnitudes that it is a sum of."""


def offset_drifts(rates: FarRates, level: int, sign: int = 1) -> Iterator[tuple[Drift, Floats]]:
    """Candidates for the drift of sign * level + h that is negative from ``level`` on, with h.

    Each has a share of the rate of all jumps added, so that the function falls in the mean jump.
    """
    with np.errstate(all="ignore"):
        frozen = [_jump_chain(rates, at) for at in (max(level, rates.start), _FAR)]
    chances, steps = (np.array(part) for part in zip(*frozen, strict=True))
    if not (np.isfinite(chances).all() and np.isfinite(steps).all()):
        return
    shares = [averages(chance, np.eye(rates.phases)) for chance in chances]
    pairs = zip(shares, sign * steps, strict=True)
    fall = min(_GUESS if share is None else -float(share @ step) for share, step in pairs)
    start = np.full(rates.phases, -1)
    if shares[0] is not None:
        start = np.where(np.arange(rates.phases) == shares[0].argmax(), -1, 0)
    for margin in (share * fall for share in _SHARES if fall > 0):
        if (offsets := _stopping_value(chances, sign * steps + margin, start)) is not None:
            yield _drift(rates, sign, offsets, margin / 2), offsets


def _jump_chain(rates: FarRates, level: float) -> tuple[Floats, Floats]:
    """The chances of the next phase on one level, and the mean step of the level."""
    size, box = rates.phases, {**rates.values, LEVEL.name: interval(level, level)}
    flows, steps = np.zeros(size * size), np.zeros(size)
    for factor, source, target, jump, rate in rates.terms:
        scale = np.minimum(enclose(factor, box).high, 1e200) * np.ones(size)
        flows += total(source * size + target, rate * scale[source], size * size)
        steps += total(source, rate * scale[source] * jump, size)
    matrix = flows.reshape(size, size).clip(0)
    return matrix / matrix.sum(1, keepdims=True), steps / matrix.sum(1)


def _stopping_value(chances: Floats, gains: Floats, policy: Ints) -> Floats | None:
    """The least h >= 0 with h >= gains + chances h for each choice, or None if there is none.

    A policy has the choice in each phase, or -1 for stopping there.
    """
    phases = np.arange(len(policy))
    for _ in range(_MAX_POLICIES):
        going = policy >= 0
        matrix = np.eye(len(policy)) - chances[policy, phases] * going[:, None]
        try:
            value = np.linalg.solve(matrix, gains[policy, phases] * going)
        except np.linalg.LinAlgError:
            return None
        choices = np.vstack([np.zeros(len(policy)), gains + chances @ value])
        better = choices.max(0) > value + 1e-12 * (1 + np.abs(value))
        if not better.any():
            return np.asarray(value.clip(0))
        policy = np.where(better, choices.argmax(0) - 1, policy)
    return None


def _drift(rates: FarRates, sign: int, offsets: Floats, margin: float) -> Drift:
    terms = []
    for factor, source, target, jump, rate in rates.terms:
        change = sign * jump + (offsets[target] - offsets[source]) + margin
        size = np.abs(jump) + np.abs(offsets[target] - offsets[source]) + margin
        mean, error = (total(source, x, rates.phases) for x in (rate * change, np.abs(rate) * size))
        terms.append((factor, Interval(mean - _ROUNDING * error, mean + _ROUNDING * error)))
    axes = {LEVEL.name: (rates.start, math.inf)}
    return Drift(terms, axes, LEVEL, rates.values, start=rates.start)
