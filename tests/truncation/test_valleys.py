"""Mass that lies beyond levels of tiny probability, where a search could stop too early.

The means come from the product form of a birth-death chain.
"""

import math
from decimal import Decimal

import pytest
from conftest import (
    EVERY_METHOD,
    SPECS,
    birth_death,
    close,
    network,
)
from references.product_form import means

pytestmark = pytest.mark.usefixtures("give_up_soon")


@EVERY_METHOD
@pytest.mark.parametrize(("width", "rise"), [(15, 15), (15, 14), (200, 201)])
def test_mass_beyond_a_valley(tool, method, width, rise):
    inside = f"{width} <= n < {width + rise}"
    spec = birth_death(f"if({inside}, 100, 1)", f"if({width} < n <= {width + rise}, 1, 100)")
    up = lambda n: 100 if width <= n < width + rise else 1  # noqa: E731
    (expected,) = means(up, lambda n: 101 - up(n - 1), 500, int)
    outcome = tool("solve", tool.file(spec), "--method", method, "--format", "json")
    if method == "sparse" and outcome.code == 4:  # it may give up, but not be wrong
        return
    assert outcome.json["rewards"]["L"] == close(expected, 1e-9)


def test_a_low_truncation_before_a_valley_is_flagged(tool):
    spec = birth_death("if(15 <= n < 30, 100, 1)", "if(15 < n <= 30, 1, 100)")
    found = tool.solve(spec, "--N", 12)
    assert found["status"] == "truncated"
    assert found["accuracy"]["estimated_error"] > 1


@pytest.mark.parametrize("volume", [1, 25, 100])
def test_schloegl_model_at_large_volumes(tool, volume):
    def up(n):
        return 200 * volume + Decimal("0.015") / volume * n * (n - 1)

    def down(n):
        return Decimal("3.5") * n + Decimal("0.0001") / 6 / volume**2 * n * (n - 1) * (n - 2)

    expected = means(up, down, 1100 * volume, int, lambda n: n >= 250 * volume)
    found = tool.solve(SPECS / "schloegl.yaml", "--set", f"volume={volume}")
    assert [found["rewards"]["X"], found["rewards"]["high"]] == close(expected, 1e-9)


def test_a_narrow_smooth_rise_between_sample_levels(tool):
    up = lambda n: 1 + 1.9 * math.exp(-(((n - 180) / 70) ** 2)) * 2  # noqa: E731
    spec = birth_death("1 + 1.9 * exp(-((n - 180) / 70)^2) * 2", 2.6)
    assert tool.solve(spec)["rewards"]["L"] == close(means(up, lambda n: 2.6, 900, int)[0], 1e-9)


def test_a_valley_in_one_queue_of_a_network(tool):
    """In a Jackson network each queue has the distribution that it would have alone."""
    found = tool.solve(network(10, "if(20 < b <= 40, 0.1, 10)"))
    (expected,) = means(lambda n: 1, lambda n: "0.1" if 20 < n <= 40 else 10, 99, int)
    assert found["moments"]["b"]["mean"] == close(expected, 1e-9)


def test_a_rise_too_far_out_to_matter(tool):
    """Below the rise the chain is M/M/1 at load 1/2."""
    found = tool.solve(birth_death("if(1e9 <= n < 1e9 + 10, 5, 1)", 2))
    assert found["rewards"]["L"] == close(1, 1e-10)
