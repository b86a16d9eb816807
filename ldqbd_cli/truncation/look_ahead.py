"""Looks above a truncation for rewards that grow faster than the probability falls."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import HalfLine, half_lines, is_signed, is_unbounded
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.magnitudes import log_magnitude
from ldqbd_cli.expr.syntax import Call, literal, names, walk
from ldqbd_cli.stability.assessment import Stability, tail_power
from ldqbd_cli.stability.mean_drift import MeanDrift
from ldqbd_cli.stability.slowest import slowest_tail
from ldqbd_cli.truncation.level_search import TruncatedEstimate

_DISTANCES = np.array(sorted({float(round(2 ** (k / 16))) for k in range(35 * 16 + 1)}))
"""The values of a variable that are looked at, from the start of its half-line."""
_TINY, _HUGE = 1e-300, 1e200
"""Stand-ins for a value of 0, and for a logarithm that is infinite."""
_RISE = 5.0
"""The logarithm of the factor by which a level's share must exceed that of the top level."""
_DRAINED = 3.0
"""The factor by which a cut may lower the probability of its top level."""
_SLOW = 1e-3
"""Rates that fall to this share of those at the top may hold the chain long enough to matter."""
_FAR = 2.0**25
"""A value of a variable from which on a reward that still grows is taken to do so for good."""
_SPANS = 2.0 ** np.array([(20, 25), (45, 50), (95, 100), (295, 300), (995, 1000)])
"""The pairs of values between which the degree of a reward is read. A tiny term takes over late."""
_MILD = 8
"""A power up to this shows its growth on the levels that get solved."""
_FLAT = -1e-3
"""A share whose logarithm falls less than this between the last two distances does not fall."""
_TELLING = 1000
"""A variable's drifts must be known so far out, to tell how its probabilities fall."""
_FADING = 1e-3
"""A slope that is flatter than this on the farthest sample may belong to a power law."""
_FLATTER = 0.8
"""A decay that falls to this share of that at the top is no longer the one that answers show."""
_ROUGH = math.log(10)
"""The margin on the shares in such a tail, so that an error which answers show raises no alarm."""
_CLOSE = 1e-4
"""The error of a measured power."""
_THIN = [MeanDrift(at, 1e-3, at + 1.0) for at in (0, 2**35)]
"""The drifts of a Poisson distribution with a small mean. Hardly any tail falls faster."""

_Box: TypeAlias = dict[str, Interval]


class Outlook(NamedTuple):
    """What the levels above a truncation hold in store."""

    infinite: Flags
    """The columns whose expectation does not exist."""
    floor: int
    """The highest level that adds to one of the others."""
    flattening: bool = False
    """Whether the probabilities fall more slowly further up, so that the answers may mislead."""


def look_ahead(
    model: Model, stability: Stability, answers: Sequence[TruncatedEstimate], tol: float
) -> Outlook:
    """The Outlook above the last of some answers, from sampled drifts and the rewards' growth."""
    if not any(map(is_signed, model.hull.values())):
        return _outlook(model, stability, answers, tol)
    from ldqbd_cli.stability.sides import sides

    found = [_outlook(*side, answers, tol) for side in sides(model, stability, answers[-1].level)]
    infinite = np.any([o.infinite for o in found], axis=0)
    return Outlook(infinite, max(o.floor for o in found), any(o.flattening for o in found))


def _outlook(
    model: Model, stability: Stability, answers: Sequence[TruncatedEstimate], tol: float
) -> Outlook:
    """The same for a model in which each variable is unbounded in one direction at most."""
    level = answers[-1].level
    single = len(_rays(model)[0]) == 1 and not answers[-1].answer.sealed
    if not (single and (tail := slowest_tail(model, stability, level))):
        return _weighed(model, stability, answers, tol)
    slopes = {drift.at: drift.slope for drift in tail.drifts}
    found = _weighed(model, tail, answers, tol, slopes)
    if max(slopes.values()) <= _FLATTER * tail.drifts[0].slope:
        return found
    floor = _flat_floor(model, tail, answers, tol, found.infinite)
    return Outlook(found.infinite, max(found.floor, floor), flattening=True)


def _flat_floor(
    model: Model, tail: Stability, answers: Sequence[TruncatedEstimate], tol: float, infinite: Flags
) -> int:
    """The level that a flattening tail calls for. Even a low power may peak far out in it."""
    last, (moving, rays) = answers[-1], _rays(model)
    distances = _distances(model, tail, moving, rays, last.level)
    if not len(distances) or last.answer.top_probability <= _TINY:
        return last.level
    box, first = _along(model, moving, rays, distances), model.chain.first
    levels = enclose(model.level_tree, box).low[0]
    growth = _growth(model, last, box, False)[:, 0]
    chances = _above(tail, answers, levels, {drift.at: drift.slope for drift in tail.drifts})
    needed = _adding_up(last, levels, growth + chances - _ROUGH, tol)[growth.any(1) & ~infinite]
    highest = int(levels.max(initial=last.level, where=needed.any(0)))
    # With phases the shares may be far too high, which a higher answer shows.
    single = model.chain.sizes(last.level, last.level)[0] == 1
    return highest if single else min(highest, 2 * last.level - first)


def _weighed(
    model: Model,
    stability: Stability,
    answers: Sequence[TruncatedEstimate],
    tol: float,
    decays: Mapping[int, float] | None = None,
) -> Outlook:
    """The Outlook from each reward's growth and the drifts, or the ``decays`` if they are known."""
    last, (moving, rays) = answers[-1], _rays(model)
    infinite = np.zeros(len(last.answer.values), dtype=np.bool_)
    for name, ray in zip(moving, rays, strict=False):
        if (power := _power(stability, name, len(moving) > 1)) < math.inf:
            infinite |= _degrees(model, last, moving, ray) > max(power - 1 - _CLOSE, _CLOSE)
    downs = [drift.down for drift in stability.drifts if drift.at >= last.level and drift.down]
    slowing = bool(downs) and min(downs) < _SLOW * downs[0]
    steep = any(map(_is_steep, model.outputs.observed))
    if not (moving and (slowing or steep)):
        return Outlook(infinite, last.level)
    distances = _distances(model, stability, moving, rays, last.level)
    if not len(distances):
        return Outlook(infinite, last.level)
    box = _along(model, moving, rays, distances)
    levels = enclose(model.level_tree, box).low[0]
    if decays is None:
        decays = _decays(model, stability, last.level) if steep and len(moving) == 1 else {}
    if len(moving) > 1:  # as if the variables were independent
        own = [_marginal(_profile(stability, n), _origin(model, n), distances) for n in moving]
        chances = rays @ np.array(own)
    else:
        chances = _above(stability, answers, levels, decays)
    growth = _growth(model, last, box, True)
    shares = growth + chances
    enough = np.log(tol * np.abs(last.answer.in_units().values) + _TINY)[:, None, None]
    counts = np.asarray((shares > np.maximum(enough, shares[..., :1] + _RISE)).any(1))
    lasting = shares[..., -1] - shares[..., -2:][..., 0] > _FLAT
    counting = counts[:, -1:] | ((growth[..., -1] > 0) & (distances[-1] > _FAR))
    infinite |= (counting & lasting).any(1) & (model.chain.last is None)
    peaks = counts[~infinite].any(0) & (len(moving) == 1)
    floor = int(levels.max(initial=last.level, where=peaks))
    if decays and last.answer.top_probability > _TINY:
        # These shares may be far too high, which a higher answer shows. So it at most doubles.
        needed = _adding_up(last, levels, shares[:, 0], tol)[growth.any((1, 2)) & ~infinite]
        highest = int(levels.max(initial=last.level, where=needed.any(0)))
        floor = max(floor, min(highest, 2 * last.level - model.chain.first))
    return Outlook(infinite, floor)


def _degrees(model: Model, last: TruncatedEstimate, moving: Sequence[str], ray: Floats) -> Floats:
    """The highest power like which each column grows along a ray, on any of the _SPANS."""
    near, far = (
        _growth(model, last, _along(model, moving, ray[None], ends), False)[:, 0]
        for ends in _SPANS.T
    )
    degrees = (far - near) / np.log(_SPANS[:, 1] / _SPANS[:, 0])
    return np.asarray(degrees.max(1, initial=0, where=near > -_HUGE / 2))


def _adding_up(last: TruncatedEstimate, levels: Floats, shares: Floats, tol: float) -> Flags:
    """By column, the levels from which on the shares may sum to more than an answer allows for.

    A rare phase can add too little to each level to show, and yet do so on thousands of them.
    """
    with np.errstate(divide="ignore"):
        parts = shares + np.log(_DRAINED * np.diff(levels, prepend=last.level))
    rest = np.logaddexp.accumulate(parts[:, ::-1], axis=1)[:, ::-1]
    known = replace(last.answer, errors=last.truncation).in_units()
    allowed = np.maximum(tol * np.abs(known.values), known.errors) + _TINY
    return np.asarray(rest > np.log(allowed)[:, None])


def _power(stability: Stability, name: str, network: bool) -> float:
    """The p for which a variable's probabilities fall like n^-p, or else infinity."""
    if not network:
        return stability.power
    far = [drift for drift in stability.profiles.get(name, ()) if drift.at >= _TELLING]
    return tail_power(far[:2], 0) if far and abs(far[-1].slope) < _FADING else math.inf


def _decays(model: Model, stability: Stability, level: int) -> Mapping[int, float]:
    """The true slopes at the samples around and above a level, where phases flatten them."""
    if stability.scalar:
        return {}
    from ldqbd_cli.stability.decay import decay_slopes

    start = max((drift.at for drift in stability.drifts if drift.at <= level), default=level)
    return decay_slopes(model, (d.at for d in stability.drifts if d.at >= start and d.falling))


def _is_steep(item: Expression | str) -> bool:
    """Whether an expression may grow faster than a low power."""
    calls = () if isinstance(item, str) else (c for c in walk(item.tree) if isinstance(c, Call))
    exponents = (c.arguments[-1] for c in calls if c.function in ("exp", "^", "binomial"))
    return any(names(exponent) or literal(exponent) > _MILD for exponent in exponents)


def _rays(model: Model) -> tuple[list[str], Floats]:
    """The variables that get large, and directions: along each of them, and along all at once."""
    read = sorted(names(model.level_tree))
    moving = [name for name in read if is_unbounded(model.hull[name])] or read[:1]
    return moving, np.vstack([np.eye(len(moving)), np.ones((int(len(moving) > 1), len(moving)))])


def _line(model: Model, name: str) -> HalfLine:
    return half_lines(model.hull[name])[0]


def _origin(model: Model, name: str) -> Floats:
    """Where a variable's profile starts. That of a signed one goes by its size."""
    line = _line(model, name)
    return np.asarray(float(line.sign * line.start))


def _along(model: Model, moving: Sequence[str], rays: Floats, distances: Floats) -> _Box:
    """States at some distances, with a row for each ray. Other variables span their ranges."""
    lines = zip(moving, (_line(model, name) for name in moving), rays.T, strict=True)
    points = {n: line.start + line.sign * np.outer(ray, distances) for n, line, ray in lines}
    return model.hull | {name: Interval(x, x) for name, x in points.items()}


def _distances(
    model: Model, stability: Stability, moving: Sequence[str], rays: Floats, level: int
) -> Floats:
    """Those that lead above a level on every ray, as far as the drifts are known."""
    marks = [
        _line(model, n).distance(at) for n in moving for at in model.breakpoints.values.get(n, ())
    ]
    distances = np.union1d(_DISTANCES, [mark for mark in marks if mark >= 0])
    levels = enclose(model.level_tree, _along(model, moving, rays, distances)).low
    kept = ((levels >= level) & (levels <= (model.chain.last or np.inf))).all(0)
    known = [_profile(stability, n) for n in moving] if len(moving) > 1 else [stability.drifts]
    end = min(max((drift.at for drift in drifts if drift.down), default=0) for drifts in known)
    return np.asarray(distances[kept & (distances <= end)])


def _profile(stability: Stability, name: str) -> Sequence[MeanDrift]:
    """The drifts of one variable of a network, or if they are unknown those of a very thin tail."""
    known = stability.profiles.get(name, ())
    return known if any(d.at >= _TELLING and d.down for d in known) else _THIN


def _growth(model: Model, estimate: TruncatedEstimate, box: _Box, steep: bool) -> Floats:
    """The logarithm of each column in some states. If ``steep``, slower growth counts as none."""
    shape = enclose(model.level_tree, box).low.shape
    growth = np.zeros((len(estimate.answer.values), *shape))
    for item in model.outputs.observed:
        if isinstance(item, Expression) and (_is_steep(item) or not steep):
            phases = dict.fromkeys(item.names, interval(0, 1))
            own = np.nan_to_num(log_magnitude(item.tree, phases | box).high).clip(-_HUGE, _HUGE)
            growth[:-2] += np.multiply.outer(_powers(estimate, item), own * np.ones(shape))
    return growth


def _powers(estimate: TruncatedEstimate, item: Expression) -> list[int]:
    """The power of one observed expression that each column is, but for the height's two."""
    return estimate.chain.degrees(lambda other: other is item)[:-2]


def _interpolated(
    drifts: Sequence[MeanDrift],
    first: ArrayLike,
    at: Floats,
    decays: Mapping[int, float] | None = None,
) -> tuple[Floats, Floats]:
    """The slope, and the logarithm of the rate down, between and beyond the samples.

    A slope in ``decays`` takes the place of that of the drift on its level.
    """
    drifts = [drift for drift in drifts if drift.down and drift.at >= np.max(first)] or _THIN
    known, wanted = (np.log(np.subtract(x, first) + 1) for x in ([d.at for d in drifts], at))
    slopes = [(decays or {}).get(d.at, d.slope) for d in drifts]
    downs = [math.log(d.down) for d in drifts]
    return np.interp(wanted, known, slopes), np.interp(wanted, known, downs)


def _weights(at: Floats, slopes: Floats, downs: Floats) -> Floats:
    """The logarithms of the product formula at ascending values, relative to the first."""
    falls = np.cumsum(np.diff(at) * (slopes[1:] + slopes[:-1]) / 2)
    return np.asarray(np.append(0, falls) - downs + downs[0])


def _marginal(drifts: Sequence[MeanDrift], low: Floats, distances: Floats) -> Floats:
    """About the logarithms of the probabilities of one variable of a network."""
    at = low + np.union1d(_DISTANCES[distances[-1] > _DISTANCES], distances)
    weights = _weights(at, *_interpolated(drifts, low, at))
    return np.asarray(np.interp(low + distances, at, weights - weights.max()))


def _above(
    stability: Stability,
    answers: Sequence[TruncatedEstimate],
    levels: Floats,
    decays: Mapping[int, float],
) -> Floats:
    """About the logarithms of the probabilities of some ascending levels above the last answer.

    With phases, the slopes that the drifts give are too steep. The ``decays`` replace them, as if
    the slowest phase held all of the top level. Without those, the answers tell a factor.
    """
    before, last, first = answers[-2:][0].answer, answers[-1].answer, answers[-1].chain.first
    at = np.append(last.level, levels)
    slopes, downs = _interpolated(stability.drifts, first, at, decays)
    if not (stability.scalar or decays) and 0 < last.outflow < before.outflow:
        seen = (math.log(last.outflow) - math.log(before.outflow)) / (last.level - before.level)
        middle = np.array([(before.level + last.level) / 2])
        expected = _interpolated(stability.drifts, first, middle)[0][0]
        slopes = slopes * (seen / expected if expected < 0 else 1)
    return math.log(last.top_probability + _TINY) + _weights(at, slopes, downs)[1:]
