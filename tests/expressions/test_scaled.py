"""The ranges on infinite boxes hold every value, and are narrow where plain ones are not."""

import random

import numpy as np
import pytest
from conftest import seeds

from ldqbd_cli.errors import Place
from ldqbd_cli.expr.evaluate import evaluate
from ldqbd_cli.expr.intervals import interval
from ldqbd_cli.expr.magnitudes import log_magnitude
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.expr.scaled import Scaling

FORMS = [
    *("({} + {})", "({} - {})", "({} * {})", "({} / (1 + abs({})))", "min({}, {})", "max({}, {})"),
    *("if({} > 3, {}, {})", "({})^2", "sqrt(abs({}))", "exp(-abs({}))", "log(1 + abs({}))"),
    *("(-{})", "({} >= {})", "binomial(x, 3)", "(1 + y)^1.5"),
]


def parse(text):
    return parse_formula(text, Place("test")).tree


def random_text(rng, depth):
    if not depth:
        return rng.choice(["x", "y", "x", "2", "0.3", "0", "17"])
    return rng.choice(FORMS).format(*(random_text(rng, rng.randrange(depth)) for _ in range(3)))


def enclosure(text, **box):
    ranges = {name: interval(*ends) for name, ends in box.items()}
    return Scaling(ranges, dict.fromkeys(box, 0.0)).combination([(parse(text), interval(1, 1))])


@pytest.mark.parametrize("seed", seeds(12))
def test_ranges_hold_the_values(seed):
    rng = random.Random(seed)
    for _ in range(100):
        text, box, points = random_text(rng, 4), {}, {}
        for name in "xy":
            low, length = rng.choice([0, 1, 3, 40, 5000]), rng.choice([0, 2, 100, np.inf])
            box[name] = low, low + length
            steps = [min(length, 10 ** rng.uniform(-1, 5)) // 1 for _ in range(50)]
            points[name] = low + np.array(steps, dtype=float)
        values, (low, high) = evaluate(parse(text), points.__getitem__), enclosure(text, **box)
        slack = 1e-9 * (1 + np.abs(values))  # the values are rounded too
        assert np.all((low <= values + slack) & (values - slack <= high)), (text, box)


@pytest.mark.parametrize(
    ("text", "low", "high"),
    [
        ("x / (x + 1)", 0.99, 1.01),
        ("x^2.5 / (3 + x^2.5)", 0.99, 1.01),
        ("5 * x - binomial(x, 2)", -np.inf, -4e5),
    ],
)
def test_ranges_are_narrow_far_out(text, low, high):
    found = enclosure(text, x=(1000, np.inf))
    assert low <= found.low <= found.high <= high


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("exp(x^2) / 2^x", 1e8 - 1e4 * np.log(2)),
        ("1 + 1e-80 * 3^x", 1e4 * np.log(3) - 80 * np.log(10)),
        ("min(exp(x), 5)", np.log(5)),
    ],
)
def test_magnitudes_beyond_floating_point(text, expected):
    assert log_magnitude(parse(text), {"x": interval(1e4, 1e4)}).high == pytest.approx(expected)
