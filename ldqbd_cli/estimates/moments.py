"""Raw moments and cumulants, from moments about a centre."""

import math
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.estimates.estimate import UNDEFINED, UNSETTLED, Estimate


@dataclass(frozen=True)
class Moments:
    """The moments and cumulants of one variable."""

    raw: list[Estimate]
    cumulants: list[Estimate]
    """Both start at order 1."""
    mean: Estimate
    variance: Estimate
    skewness: Estimate
    excess_kurtosis: Estimate

    def named(self) -> dict[str, Estimate]:
        """The four statistics that have names of their own."""
        keys = ("mean", "variance", "skewness", "excess_kurtosis")
        return {key: getattr(self, key) for key in keys}

    def all(self) -> list[Estimate]:
        """Every estimate."""
        return [*self.named().values(), *self.raw, *self.cumulants]


def centre_of(mean: float, spread: float, present: float = 0.0) -> float:
    """A round number near the mean, about which moments do not cancel.

    The ``present`` centre will do if it is within three standard deviations.
    """
    spread = max(spread, 1e-150)
    if not math.inf > abs(mean - present) > 3 * spread:
        return present
    unit = 2.0 ** math.floor(math.log2(spread))
    return round(mean / unit) * unit


def derive_moments(centre: float, about: list[Estimate], order: int) -> Moments:
    """The moments up to ``order``, with errors to first order.

    ``about[k - 1]`` is E[(X - centre)^k], for k up to ``order`` and at least up to 4.
    """
    values = np.array([1, *(moment.value for moment in about)])
    radii = np.array([[0, 0], *((moment.error, moment.noise) for moment in about)])
    with np.errstate(all="ignore"):
        shifted = _binomial_matrix(centre ** np.arange(float(len(values))))
        cumulants = _cumulants(values)
        # A change in moment j changes cumulant k by C(k, j) times coefficient k - j of 1 / M(t).
        reciprocal = [1.0]
        for k in range(1, len(values)):
            terms = (math.comb(k, j) * values[j] * reciprocal[k - j] for j in range(1, k + 1))
            reciprocal.append(-sum(terms))
        slopes = _binomial_matrix(np.array(reciprocal))
        raw = [
            _estimate(row[: k + 1] @ values[: k + 1], row, radii) for k, row in enumerate(shifted)
        ]
        kappa = [_estimate(value, row, radii) for value, row in zip(cumulants, slopes, strict=True)]
    kappa[1] = raw[1]
    if kappa[2].zero:
        kappa[2:] = [Estimate(0.0, k.error, k.noise) for k in kappa[2:]]
    shapes = (_standardised(kappa[k], kappa[2], k) for k in (3, 4))
    return Moments(raw[1 : order + 1], kappa[1 : order + 1], raw[1], kappa[2], *shapes)


def _binomial_matrix(series: Floats) -> Floats:
    """Entry (k, j) is C(k, j) series[k - j]."""
    orders = range(len(series))
    return np.array(
        [[math.comb(k, j) * series[k - j] if j <= k else 0 for j in orders] for k in orders]
    )


def _cumulants(moments: Floats) -> list[float]:
    kappa = [0.0]
    for k in range(1, len(moments)):
        lower = sum(math.comb(k - 1, j - 1) * kappa[j] * moments[k - j] for j in range(1, k))
        kappa.append(moments[k] - lower)
    return kappa


def _estimate(value: float, slopes: Floats, radii: Floats) -> Estimate:
    error, noise = np.abs(slopes[slopes != 0]) @ radii[slopes != 0] + 2e-16 * abs(value)
    return Estimate(float(value), float(error), float(noise))


def _standardised(cumulant: Estimate, variance: Estimate, order: int) -> Estimate:
    if not variance.value > variance.noise:
        return UNDEFINED if variance.final else UNSETTLED
    with np.errstate(all="ignore"):
        unit = np.float64(variance.value) ** (order / 2)
        value = cumulant.value / unit
        error, noise = (
            own / unit + order / 2 * abs(value) * spread / variance.value
            for own, spread in ((cumulant.error, variance.error), (cumulant.noise, variance.noise))
        )
    return Estimate(float(value), float(np.fmin(error, np.inf)), float(noise))
