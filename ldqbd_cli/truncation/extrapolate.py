"""The truncation error, estimated from the answers at three rising levels."""

from collections.abc import Sequence

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.interface import Expectations

_SAFETY = 2.0
"""The factor on a fitted remainder, since three answers fix a law only roughly."""
_SLOWEST = 10.0
"""A remainder above this many changes for each e-fold of the level is taken for divergence."""
_POWERS = np.concatenate([np.linspace(0, 12, 241), np.geomspace(12.1, 1000, 100)])
_DECAYS = -np.geomspace(700, 1e-3, 600)
"""The candidates for the exponents of the two laws."""


def truncation_errors(answers: Sequence[Expectations], first: int, noise: Floats) -> Floats:
    """How far each value of the last answer is from its limit; infinite if that is not in sight.

    Two laws are fitted to the two changes between the answers, and the larger remainder is taken:
    the error falls geometrically in the level, or like the outflow times a power of the level.
    The first covers rewards that grow exponentially, and the second heavy tails.
    ``noise`` is the change that rounding or iteration alone could cause.
    """
    last = answers[-1]
    if len(answers) < 3:
        return np.full_like(noise, np.inf)
    if not np.any(last.errors) and last.outflow > 0.99 * answers[-2].outflow:
        # A steady trickle through the top may feed a mode that the truncation hides. An iterative
        # answer does not resolve so small a flow.
        return np.full_like(noise, np.inf)
    answers = answers[-3:]
    heights = np.array([answer.level - first + 1.0 for answer in answers])
    with np.errstate(all="ignore"):
        changes = np.abs(np.diff([answer.values for answer in answers], axis=0))
        outflows = np.log([max(answer.outflow, 1e-300) for answer in answers])
        geometric = _remainder(np.outer(_DECAYS, heights / (heights[2] - heights[1])), changes)
        tracking = _remainder(outflows + np.outer(_POWERS, np.log(heights)), changes)
        remainder = np.maximum(geometric, tracking)
        # So slow a fall cannot be told from a sum that grows like a logarithm.
        remainder[remainder * np.log(heights[2] / heights[1]) > _SLOWEST * changes.max(0)] = np.inf
        errors = np.where(changes[1] <= noise, 0, _SAFETY * remainder)
        return np.fmin(np.maximum(errors, last.top_probability * np.abs(last.values)), np.inf)


def _remainder(logs: Floats, changes: Floats) -> Floats:
    """The error that is left by the law that fits the ``changes``.

    Each row of ``logs`` is a candidate for the logarithms of the three errors, slowest last.
    """
    before, after = np.diff(logs, axis=1).T
    falling = (before < 0) & (after < 0)
    before, after = before[falling], after[falling]
    ratios = np.exp(before) * np.expm1(after) / np.expm1(before)
    fit = np.searchsorted(np.maximum.accumulate(ratios), changes[1] / changes[0])
    # Taking the first change times the fitted ratio guards against a second that is small by luck.
    remainders = np.append(ratios * np.exp(after) / -np.expm1(after), np.nan)[fit] * changes[0]
    return np.asarray(np.fmin(remainders, np.inf))
