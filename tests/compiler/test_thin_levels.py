"""Levels under thin constraints are listed in full, and without listing what lies between."""

import numpy as np
import pytest
from conftest import close

from ldqbd_cli.compiler.arrays import state_limit
from ldqbd_cli.planning.cost_model import CostModel

THIN = {
    "a == 0 or b == 0": lambda a, b: (a == 0) | (b == 0),
    "b == 0 or b == a": lambda a, b: (b == 0) | (b == a),
    "abs(a - b) <= 2": lambda a, b: abs(a - b) <= 2,
    "min(a, b) <= 1": lambda a, b: np.minimum(a, b) <= 1,
    "a * b == 0 or a == 2 * b": lambda a, b: (a * b == 0) | (a == 2 * b),
}


def model(tool, constraint, names="ab"):
    state = dict.fromkeys(names, "0..inf")
    return tool.model({"state": state, "constraints": constraint, "events": {"tick": {"rate": 1}}})


@pytest.mark.parametrize("constraint", THIN)
def test_the_points_are_those_of_the_whole_square_that_qualify(tool, constraint):
    a, b = np.indices((301, 301)).reshape(2, -1)
    kept = THIN[constraint](a, b) & (a + b >= 100) & (a + b <= 300)
    order = np.flatnonzero(kept)[np.argsort((a + b)[kept], kind="stable")]
    points = model(tool, constraint).chain.space.points(100, 300)
    assert np.array_equal([points.values["a"], points.values["b"]], [a[order], b[order]])
    expected = np.full(len(a), -1)
    expected[order] = range(len(order))
    assert np.array_equal(points.find({"a": a * 1.0, "b": b * 1.0}), expected)


@pytest.mark.parametrize("first", [10, 2**35])
@pytest.mark.parametrize(
    ("constraint", "names", "mean"),
    [
        ("a == 0 or b == 0", "ab", 2),
        ("abs(a - b) <= 2", "ab", 2.5),
        ("min(a, b) <= 1", "ab", 4),
        ("(a > 0) + (b > 0) + (c > 0) <= 1", "abc", 3),
    ],
)
def test_thousands_of_levels_take_room_in_proportion(tool, constraint, names, mean, first):
    chain = model(tool, constraint, names).bare
    with state_limit(25 * 4000 * mean):
        assert chain.sizes(first, first + 3999).sum() == 4000 * mean


@pytest.mark.parametrize("patience", [1, 1e-3])
def test_a_double_ended_queue(tool, patience):
    spec = f"""
        state: {{t: 0..inf, r: 0..inf}}
        constraints: t == 0 or r == 0
        events:
          taxi: {{rate: 2, update: "t = if(r > 0, 0, t + 1); r = max(r - 1, 0)"}}
          rider: {{rate: 3, update: "r = if(t > 0, 0, r + 1); t = max(t - 1, 0)"}}
          taxi_quits: {{rate: {0.1 * patience} * t, update: t -= 1}}
          rider_quits: {{rate: {0.5 * patience} * r, update: r -= 1}}
        rewards: {{T: t, R: r}}
    """
    n = np.arange(1, 5000)
    taxis, riders = np.cumprod([2 / (3 + 0.1 * patience * n), 3 / (2 + 0.5 * patience * n)], axis=1)
    whole = 1 + taxis.sum() + riders.sum()
    expected = {"T": n @ taxis / whole, "R": n @ riders / whole}
    assert tool.solve(spec)["rewards"] == close(expected, 1e-10)


def test_the_size_of_far_levels_is_estimated_without_listing_them(tool):
    """Up to level n there are about n^3 / 6 states."""
    costs = CostModel(model(tool, "a >= 0", "abc").bare)
    with state_limit(1e6):
        for level, slack in ((2000, 0.5), (10**5, 0.6)):
            assert costs.workload(level).states == close(level**3 / 6, slack)
