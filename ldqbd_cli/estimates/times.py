"""The moments of a time, from moments that are held in a unit of their own."""

from dataclasses import astuple, replace

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.moments import Moments, derive_moments


def time_moments(table: Floats, unit: float, discrete: bool, order: int) -> Moments:
    """The moments of T. The rows of ``table`` hold E[(T / unit)^k], its error and its noise.

    In ``discrete`` time they are for T (T + 1) ... (T + k - 1) in place of T^k.
    """
    if discrete:
        count = table.shape[1]
        change = np.eye(count)
        for k in range(1, count):
            change[k] = np.roll(change[k - 1], 1) - np.arange(1, count + 1) * change[k - 1] / unit
        pairs = zip((change, np.abs(change), np.abs(change)), table, strict=True)
        table = np.array([[w[k, : k + 1] @ row[: k + 1] for k in range(count)] for w, row in pairs])
    scaled = derive_moments(0.0, [Estimate(*column) for column in table.T.tolist()], order)

    def real(power: int, estimate: Estimate) -> Estimate:
        with np.errstate(over="ignore", invalid="ignore"):
            return Estimate(*(np.array(astuple(estimate)) * np.float64(unit) ** power).tolist())

    raw, kappa = ([real(*e) for e in enumerate(s, 1)] for s in (scaled.raw, scaled.cumulants))
    return replace(scaled, raw=raw, cumulants=kappa, mean=raw[0], variance=real(2, scaled.variance))
