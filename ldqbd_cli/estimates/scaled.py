"""Columns with a unit of their own, and the measures that are built on them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import SMALLEST
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.expr.syntax import Tree

_LINEAR = 0.01
"""The relative error of a column up to which its effect is taken to first order."""
_ROUNDING = 1e-15
"""The relative error of a few operations."""


class Column(NamedTuple):
    """The estimate of a reward or a rate, in units of 2 to a ``power``."""

    estimate: Estimate
    power: int
    blurred: bool
    """Whether underflow has cost it digits."""

    @property
    def plain(self) -> Estimate:
        """The estimate in doubles, with the error of underflowing there."""
        own = self.estimate
        if not self.power:
            return own
        value, error, noise = (math.ldexp(x, self.power) for x in (own.value, own.error, own.noise))
        return Estimate(value, error + SMALLEST, noise + SMALLEST)


def scaled_measure(tree: Tree, used: Mapping[str, Column]) -> Estimate | None:
    """The estimate of a measure in extended range, with errors to first order.

    It is None if doubles do as well, and if this way does not give one either.
    """
    from ldqbd_cli.expr.underflow import ExtendedEvaluation
    from ldqbd_cli.extended import Extended

    # After the values themselves, each column in turn is moved by its error and by its noise.
    count, given, rough = 1 + 4 * len(used), {}, np.zeros(2, dtype=np.bool_)
    for k, (name, (own, power, _)) in enumerate(used.items()):
        values, radii = np.full((count, 1, 1), own.value), np.array([own.error, own.noise])
        values[1 + 4 * k : 5 + 4 * k, 0, 0] += np.outer([1, -1], radii).ravel()
        given[name] = Extended.of(values, power)
        rough |= ~(radii <= _LINEAR * abs(own.value))
    doubles = {
        name: x.doubles()[:, 0, 0] * (math.nan if used[name].power else 1)
        for name, x in given.items()
    }
    evaluation = ExtendedEvaluation(doubles.__getitem__, given)
    exact = evaluation.value(tree)
    found = exact.doubles().ravel() + np.zeros(count)
    scaled = any(column.power for column in used.values())
    if rough[1] or not (math.isfinite(value := found[0]) and (scaled or evaluation.beyond.any())):
        return None
    with np.errstate(invalid="ignore"):
        errors = np.abs(found[1:] - value).reshape(-1, 2, 2).max(1).sum(0)
    bits = float(np.abs(exact.power).max())
    errors = np.where(rough, np.inf, np.fmin(errors, np.inf)) + SMALLEST * exact.mantissa.any()
    return Estimate(float(value), *(errors + _ROUNDING * (1 + bits / 8) * abs(value)).tolist())
