"""What the rewards and rates may earn outside the kept states, where no answer can show it."""

import itertools

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.estimates.moment_chain import MomentChain
from ldqbd_cli.expr.constants import fold
from ldqbd_cli.expr.intervals import Interval, interval
from ldqbd_cli.expr.magnitudes import log_magnitude
from ldqbd_cli.expr.syntax import Constant, Tree, names
from ldqbd_cli.truncation.shape.facets import Flow

MAX_DEPTH = 600.0
"""Beyond it, probabilities come close to underflow."""
_DISTANCES = 2.0 ** (np.arange(-8, 40) / 4)
"""The probes along a ray, in ranges of the kept states."""
_CORNERS = 4096
"""The most combinations of breakpoints that are probed."""
_LATTICE = 500_000
"""The points that are searched for one in which a reward is not 0."""
_SLACK = 5.0
"""The logarithm of the factor by which a probe must exceed what the edge would earn."""


def far_errors(model: Model, columns: MomentChain, flow: Flow, values: Floats) -> Floats:
    """What each column may gain far out. It is infinite for a 0 that is not 0 out there."""
    errors = _errors_at(_probes(model, flow), model, columns, flow, values)
    if ((values == 0) & (errors == 0))[: len(model.outputs.rewards)].any():
        further = _errors_at(_lattice(model, flow), model, columns, flow, values)
        errors = np.where(values == 0, np.maximum(errors, further), errors)
    return errors


def _errors_at(
    points: dict[str, Floats], model: Model, columns: MomentChain, flow: Flow, values: Floats
) -> Floats:
    inside, depths = flow.polytope.contains(points), flow.depth_of(np.array(list(points.values())))
    box = model.hull | {name: Interval(x, x) for name, x in points.items()}
    errors = np.zeros(len(values))
    for item in model.outputs.observed:
        if (tree := _tree(model, item)) is None or names(tree).isdisjoint(points):
            continue
        high = log_magnitude(tree, dict.fromkeys(names(tree), interval(0, 1)) | box).high
        logs = np.broadcast_to(np.nan_to_num(high, nan=-np.inf, neginf=-np.inf), depths.shape)
        if not (seen := ~inside & (logs > -np.inf)).any():
            continue
        for at, power in enumerate(columns.degrees(lambda other, item=item: other is item)[:-2]):  # type: ignore[misc]
            if power and values[at] == 0:
                errors[at] = 0 if (logs[inside] > -np.inf).any() else np.inf
            elif power == 1:
                near = seen & (depths < MAX_DEPTH)
                share = (logs - depths).max(initial=-np.inf, where=near) - _SLACK
                errors[at] = np.exp(min(share, 700))
    return errors


def _tree(model: Model, item: Expression | str) -> Tree | None:
    """A reward, or an event's rate without that of its trigger."""
    if isinstance(item, Expression):
        return item.tree
    assert isinstance(model.chain, EventChain)
    for event in (event for event in model.chain.rules if event.name == item):
        when = event.when.tree if event.when else Constant(1.0)
        return fold("if", when, event.weight.tree, Constant(0.0))
    return None


def _probes(model: Model, flow: Flow) -> dict[str, Floats]:
    """Points on rays from the mean, and the combinations of the variables' breakpoints."""
    wide, centre = flow.polytope.names, np.rint(flow.inside.points @ flow.inside.weights)
    low, high = np.array([model.hull[name] for name in wide], dtype=np.float64).T
    spans = np.ptp(flow.inside.points, axis=1) + 1
    axes = np.diag(spans)
    rays = [*axes, *-axes, spans, *(a + b for a, b in itertools.combinations(axes, 2))]
    found = [centre + np.outer(_DISTANCES, ray) for ray in rays]
    each = max(int(_CORNERS ** (1 / len(wide))) - 2, 1)
    marks = [
        [
            mean,
            least,
            *[at - side for at in model.breakpoints.values.get(name, ()) for side in (1, 0)][
                -each:
            ],
        ]
        for name, mean, least in zip(wide, centre, np.maximum(low, centre - spans), strict=True)
    ]
    found.append(np.array(list(itertools.islice(itertools.product(*marks), _CORNERS))))
    return _possible(
        model, dict(zip(wide, np.rint(np.vstack(found)).clip(low, high).T, strict=True))
    )


def _lattice(model: Model, flow: Flow) -> dict[str, Floats]:
    """All points of a box around the kept states, for conditions like x = 2 y that rays miss."""
    wide, points = flow.polytope.names, flow.inside.points
    centre, spans = np.rint(points @ flow.inside.weights), np.ptp(points, axis=1) + 1
    sides = np.ceil(spans * (_LATTICE / spans.prod()) ** (1 / len(wide)))
    low, high = np.array([model.hull[name] for name in wide], dtype=np.float64).T
    starts = np.maximum(centre - sides // 2, low)
    axes = map(np.arange, starts, np.minimum(starts + sides, high + 1))
    return _possible(model, dict(zip(wide, map(np.ravel, np.meshgrid(*axes)), strict=True)))


def _possible(model: Model, points: dict[str, Floats]) -> dict[str, Floats]:
    """The first of some points, and those others that may lie in the state space."""
    assert isinstance(model.chain, EventChain)
    box = model.hull | {name: Interval(x, x) for name, x in points.items()}
    possible = model.chain.space.ranges.may_hold(box) | (
        np.arange(len(next(iter(points.values())))) == 0
    )
    return {name: x[possible] for name, x in points.items()}
