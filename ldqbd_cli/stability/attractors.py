"""Guesses where a network's modes lie, by following its mean drift from many starts."""

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model, wide_variables
from ldqbd_cli.expr.evaluate import evaluate_numbers
from ldqbd_cli.expr.syntax import Tree
from ldqbd_cli.stability.weighted_sum import event_rate

_WALKERS = 1000
_STEPS = np.concatenate([np.full(60, 0.5), np.geomspace(0.5, 0.02, 90)])
"""The most by which each round changes a variable, as a share of its value."""


def attractors(model: Model, reach: float) -> dict[str, Floats]:
    """Points of the state space at which walks end that start within ``reach`` of 0.

    Each wide variable moves by the balance of its own rates, so slow ones settle as soon as fast
    ones. The others follow one random event a round. Phases are averaged.
    """
    chain, rng, wide = model.chain, np.random.default_rng(0), wide_variables(model)
    assert isinstance(chain, EventChain)
    points = {}
    for name, (low, high) in model.hull.items():
        start = rng.integers(int(low), int(high) + 1, _WALKERS).astype(np.float64)
        if name in wide:
            sign = rng.choice([-1, 1], _WALKERS) if low < 0 else 1
            start = np.clip(sign * np.floor(reach ** rng.random(_WALKERS)), low, high)
        points[name] = start
    allowed = chain.space.ranges.contains(points, _WALKERS)
    points = {name: x[allowed] for name, x in points.items()}
    for step in _STEPS if allowed.any() else ():
        with np.errstate(all="ignore"):
            moved = _moved(model, chain, points, step, rng)
        allowed = chain.space.ranges.contains(moved, len(moved[wide[0]]))
        points = {name: np.where(allowed, moved[name], x) for name, x in points.items()}
    return points


def _moved(
    model: Model,
    chain: EventChain,
    points: dict[str, Floats],
    step: float,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    wide, count = wide_variables(model), len(next(iter(points.values())))

    def values(tree: Tree) -> Floats:
        found = evaluate_numbers(tree, lambda name: points.get(name, np.ones(count)), count)
        return np.nan_to_num(found, posinf=0, neginf=0)

    net, gross = ({name: np.zeros(count) for name in wide} for _ in range(2))
    moved, soonest = dict(points), np.full(count, np.inf)
    for event in chain.rules:
        tree, flow = event_rate(chain, event)
        rate = np.maximum(values(tree), 0) * (flow.low + flow.high) / 2
        new = {name: values(update.tree) for name, update in event.update.items()}
        for name in new.keys() & net.keys():
            net[name] += rate * (new[name] - points[name])
            gross[name] += rate * np.abs(new[name] - points[name])
        if narrow := new.keys() - net.keys():
            time = rng.exponential(size=count) / rate
            for name in points.keys() - net.keys():
                moved[name] = np.where(
                    time < soonest, (new if name in narrow else points)[name], moved[name]
                )
            soonest = np.minimum(time, soonest)
    for name in wide:
        change = np.nan_to_num(net[name] / gross[name]) * (step * np.abs(points[name]) + 1)
        moved[name] = np.floor(points[name] + change + rng.random(count)).clip(*model.hull[name])
    return moved
