"""The mean drift on levels too high to build, where a tiny or slow term may yet take over.

The up rate 1 + exp(-800) n^2 passes 2 only near level 1e174. So the rates are evaluated in
extended range. Like any sample, this raises a suspicion and proves nothing.
"""

import math

import numpy as np

from ldqbd_cli.chain import Floats, total
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.expr.matrices import EvaluationError
from ldqbd_cli.expr.syntax import names
from ldqbd_cli.expr.underflow import CLIPPED, ExtendedEvaluation
from ldqbd_cli.extended import Extended
from ldqbd_cli.solvers.linalg.gth import averages
from ldqbd_cli.stability.far_rates import LEVEL, FarRates, far_rates
from ldqbd_cli.stability.mean_drift import MeanDrift

_DIGITS = np.unique(np.rint(12 * 1.3 ** np.arange(92)))
"""The decimal logarithms of the levels that are looked at, from 12 to about 3e11."""
_NOISE = 1e-12
"""A mean step below this may be what rounding leaves of terms that cancel."""


def remote_rise(model: Model) -> str:
    """Words on the lowest remote level at which the chain drifts upward, or none."""
    if (rates := far_rates(model)) is None:
        return ""
    try:
        factors = _factors(rates)
    except EvaluationError:
        return ""
    seen = set[bytes]()
    for digits, own in zip(_DIGITS, factors, strict=True):
        if np.isfinite(own).all() and own.tobytes() not in seen:
            seen.add(own.tobytes())
            if _rises(rates, own):
                return (
                    f"near level 1e{digits:.0f}, far above any that can be solved, the level rises "
                    "faster than it falls, since a small or slow term of a rate has taken over"
                )
    return ""


def _factors(rates: FarRates) -> Floats:
    """Each s_j by level, phase and term, over the largest in its phase. Unknown ones are NaN."""
    shape = len(_DIGITS), rates.phases
    levels = Extended.two_to_the(np.repeat(_DIGITS * math.log2(10), rates.phases)[:, None, None])
    plain = {name: np.broadcast_to(ends.low, shape).ravel() for name, ends in rates.values.items()}
    plain[LEVEL.name] = np.full(math.prod(shape), np.nan)
    columns = []
    for term in rates.terms:
        if not names(term.factor) <= plain.keys():
            return np.full((*shape, 1), np.nan)
        evaluation = ExtendedEvaluation(plain.__getitem__, {LEVEL.name: levels})
        value = evaluation.value(term.factor)
        used = np.tile(np.isin(np.arange(rates.phases), term.source), len(_DIGITS))[:, None, None]
        mantissa = np.where(evaluation.spoilt, np.nan, value.mantissa * (value.power > -CLIPPED))
        columns.append(Extended.of(np.where(used, mantissa, 0), value.power))
    stacked = Extended.stacked(*columns)
    mantissa, power = stacked.mantissa.reshape(*shape, -1), stacked.power.reshape(*shape, -1)
    largest = power.max(-1, where=mantissa != 0, initial=-CLIPPED, keepdims=True)
    return Extended(mantissa, power - largest).doubles()


def _rises(rates: FarRates, factors: Floats) -> bool:
    """Whether the level rises in the mean jump, with these factors for each phase and term."""
    size = rates.phases
    flows, steps = np.zeros(size * size), np.zeros((size, 2))
    for own, (_, source, target, jump, rate) in zip(factors.T, rates.terms, strict=True):
        flow = rate * own[source]
        flows += total(source * size + target, flow, size * size)
        steps += np.column_stack([total(source, flow * (s * jump).clip(0), size) for s in (1, -1)])
    matrix = flows.reshape(size, size).clip(0)
    if not (leaving := matrix.sum(1, keepdims=True)).all():
        return False
    with np.errstate(all="ignore"):
        means = averages(matrix / leaving, steps.clip(0) / leaving)
    return means is not None and means[0] > _NOISE and MeanDrift(0, *means.tolist()).rising
