"""Looks above a truncation for rewards that grow faster than the probability falls."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.space import ENDLESS
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.expr.intervals import Interval, enclose
from ldqbd_cli.expr.magnitudes import log_magnitude
from ldqbd_cli.expr.syntax import Call, names, walk
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.truncation.level_search import TruncatedEstimate

_DISTANCES = np.unique(np.rint(2 ** np.arange(0, 35.1, 1 / 16)))
"""The values of a variable that are looked at, from its lowest."""
_TINY = 1e-300
_RISE = 5.0
"""The logarithm of the factor by which a level's share must exceed that of the top level."""
_FASTER = 4.0
"""Growth is faster than geometric if its exponent per level rises so much over half the way."""
_SLOW = 1e-3
"""Rates that fall to this share of those at the top may hold the chain long enough to matter."""
_FAR = (2**20, 2**25)
"""The heights between which the degree of a column is read."""
_CLOSE = 1e-4
"""The error of a measured power."""


class Outlook(NamedTuple):
    """What the levels above a truncation hold in store."""

    infinite: Flags
    """The columns whose expectation does not exist."""
    floor: int
    """The highest level that adds to one of the others."""


def look_ahead(
    model: Model, stability: Stability, answers: Sequence[TruncatedEstimate], tol: float
) -> Outlook:
    """The Outlook above the last of some answers, from sampled drifts and the rewards' growth."""
    last = answers[-1]
    values, floor = np.abs(last.answer.in_units().values), last.level
    infinite = _beyond_power(last, stability.power)
    steep = [item for item in model.outputs.observed if _is_steep(item)]
    downs = [drift.down for drift in stability.drifts if drift.at >= last.level and drift.down]
    slowing = bool(downs) and min(downs) < _SLOW * downs[0]
    if not (steep or slowing):
        return Outlook(infinite, floor)
    box, levels = _rays(model, last.level)
    if not levels.size:
        return Outlook(infinite, floor)
    growth = np.zeros((len(values), *levels.shape))
    for item in steep:
        assert isinstance(item, Expression)
        known = dict.fromkeys(item.names, Interval(np.zeros(()), np.ones(()))) | box
        own = np.nan_to_num(log_magnitude(item.tree, known).high, nan=0, neginf=-1e200)
        powers = _powers(last, item)
        growth[:-2] += np.multiply.outer(powers, own.clip(max=1e200) * np.ones(levels.shape))
    if len(levels) > 1 or not stability.drifts:  # how the probability falls is not known
        slopes = growth / (levels + 1 - model.chain.first)
        faster = slopes[..., -1] > _FASTER * np.abs(slopes[..., slopes.shape[-1] // 2])
        return Outlook(infinite | faster.any(1), floor)
    shares = growth[:, 0] + _log_probabilities(stability, answers, levels[0])
    counts = shares > np.maximum(np.log(tol * values + _TINY), shares[:, 0] + _RISE)[:, None]
    infinite |= counts[:, -1] & (model.chain.last is None)
    return Outlook(infinite, int(levels[0].max(initial=floor, where=counts[~infinite].any(0))))


def _powers(estimate: TruncatedEstimate, item: Expression) -> list[int]:
    """The power of one observed expression that each column is, but for the height's two."""
    return estimate.chain.degrees(lambda other: other is item)[:-2]


def _is_steep(item: Expression | str) -> bool:
    """Whether an expression may grow faster than any power."""
    calls = () if isinstance(item, str) else (c for c in walk(item.tree) if isinstance(c, Call))
    return any(call.function in ("exp", "^") and names(call.arguments[-1]) for call in calls)


def _rays(model: Model, level: int) -> tuple[dict[str, Interval], Floats]:
    """States above a level, with their levels: a row along each unbounded variable, and one along
    all of them. The other variables span their ranges."""
    hull, tree = model.hull, model.level_tree
    moving = [n for n in sorted(names(tree)) if hull[n].high >= ENDLESS] or sorted(names(tree))[:1]
    rays = (
        np.eye(len(moving))
        if len(moving) < 2
        else np.vstack([np.eye(len(moving)), [1] * len(moving)])
    )
    marks = [at - hull[n].low for n in moving for at in model.breakpoints.values.get(n, ())]
    distances = np.union1d(_DISTANCES, marks)
    points = {n: hull[n].low + np.outer(rays[:, k], distances) for k, n in enumerate(moving)}
    box = hull | {name: Interval(x, x) for name, x in points.items()}
    levels = enclose(tree, box).low * np.ones((len(rays), len(distances)))
    kept = (levels >= level).all(0) & (levels <= (model.chain.last or np.inf)).all(0)
    return hull | {n: Interval(x[:, kept], x[:, kept]) for n, x in points.items()}, levels[:, kept]


def _log_probabilities(
    stability: Stability, answers: Sequence[TruncatedEstimate], levels: Floats
) -> Floats:
    """About the logarithms of the probabilities of some ascending levels above the last answer.

    Bursts flatten the slopes that the drifts give. The answers tell by how much.
    """
    before, last = answers[-2:][0].answer, answers[-1].answer
    drifts, first = [d for d in stability.drifts if d.down], answers[-1].chain.first
    if not drifts:
        return np.full(len(levels), -np.inf)
    at = np.log([drift.at + 1 - first for drift in drifts])

    def along(values: Sequence[float], where: Floats) -> Floats:
        return np.interp(np.log(where + 1 - first), at, values)

    ends, measured = np.append(last.level, levels), [drift.slope for drift in drifts]
    slopes, holding = along(measured, ends), -along([math.log(d.down) for d in drifts], ends)
    if not stability.scalar and 0 < last.outflow < before.outflow:
        seen = math.log(last.outflow / before.outflow) / (last.level - before.level)
        expected = along(measured, np.array([(before.level + last.level) / 2]))[0]
        slopes *= seen / min(expected, seen)
    falls = np.cumsum(np.diff(ends) * (slopes[1:] + slopes[:-1]) / 2)
    return np.asarray(math.log(last.top_probability + _TINY) + falls + holding[1:] - holding[0])


def _beyond_power(last: TruncatedEstimate, power: float) -> Flags:
    """The columns that grow too fast for probabilities that fall like the level to -``power``."""
    chain, infinite = last.chain, np.zeros(len(last.answer.values), dtype=np.bool_)
    if power < math.inf:
        try:
            near, far = (np.abs(chain.rows(*[chain.first + h] * 2).rewards).max(1) for h in _FAR)
        except LdqbdError:
            return infinite
        with np.errstate(all="ignore"):
            degrees = np.log(far / near) / math.log(_FAR[1] / _FAR[0])
        infinite[:-2] = (degrees > power - 1 - _CLOSE)[:-2] & (near > 0)[:-2] & (degrees > 0)[:-2]
    return infinite
