"""Bounds for specs that give no drift function."""

import math
from fractions import Fraction

import pytest
from conftest import LEVEL_SPECS, SPECS, birth_death, close, seeds
from helpers.intervals import ends, holds, width
from references.random_queues import KINDS, random_queue

from ldqbd_cli.lyapunov.search import discover
from ldqbd_cli.lyapunov.search.fit import Fit
from ldqbd_cli.spec.load import load_spec


def bundled():
    for path in LEVEL_SPECS:
        large = path.stem in ("tandem", "priority", "overflow", "gene_expression")
        yield pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * large)


@pytest.mark.parametrize("path", list(bundled()))
def test_bundled_specs(tool, path):
    """The values are those under ``expect``, from closed forms or a separate solver."""
    found = tool.json("bounds", path, "--drift", "auto", "--tol", 1e-8)
    finite = path.stem in ("impatient_callers", "machine_repair")
    assert (found["certificate"]["kind"], found["warnings"]) == (
        "finite" if finite else "proved",
        [],
    )
    for name, formula in load_spec(path).expect[0].values.items():
        (lower, upper), value = ends(found["bounds"][name]), float(formula.text)
        assert lower <= value * (1 + 3e-12)  # it is given to 12 digits or more
        assert value * (1 - 3e-12) <= upper <= lower * (1 + 1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(9))
def test_random_queues(tool, kind, seed):
    spec, known = random_queue(kind, seed)
    found = tool.json("bounds", spec, *(["--N", 80] if kind == "tandem" else ["--tol", 1e-5]))
    assert found["certificate"]["kind"] == "proved"
    for name, value in known.items():
        lower, upper = ends(found["bounds"][name])
        assert lower - 1e-13 <= value <= upper + 1e-13 < math.inf


@pytest.mark.parametrize("kind", ["map_ph_c", "retrial", "tandem"])
@pytest.mark.parametrize("load", [1.001, pytest.param(1.2, marks=pytest.mark.slow)])
def test_an_unstable_queue_is_not_proved_even_if_nothing_else_stops_it(
    tool, monkeypatch, kind, load
):
    monkeypatch.setattr("ldqbd_cli.stability.assessment.Stability.require_stable", lambda _: None)
    monkeypatch.setattr(discover, "PATIENCE", 2)
    found = tool.json("bounds", random_queue(kind, 3, load)[0], code=4)
    assert "found no drift function" in found["error"]["message"]


@pytest.mark.parametrize("name", ["retrial.yaml", "map_ph_c.toml", "gene_expression.yaml"])
def test_the_function_can_be_checked_again(tool, name):
    found = tool.json("bounds", SPECS / name, "--drift", "auto", "--N", 60)
    again = tool.json("bounds", SPECS / name, "--drift", found["certificate"]["drift"], "--N", 60)
    assert [run["certificate"]["found"] for run in (found, again)] == [True, False]
    assert again["certificate"]["kind"] == "proved"
    assert again["certificate"]["holds_above"] <= found["certificate"]["holds_above"]
    for key, bound in found["bounds"].items():
        assert width(again["bounds"][key]) == close(width(bound), 0.5)


def test_the_table_is_brief(tool):
    table = tool("bounds", SPECS / "retrial.yaml", "--drift", "auto", "--set", "c=60").out
    assert "[61 values][1 + busy]" in table
    assert max(map(len, table.splitlines())) < 200


def test_the_search_is_not_trusted(tool, monkeypatch):
    """This function falls up to level one million, where the fit claims that it always does."""
    lie = Fit("(n - 2000000)^2 * (n > 1000000) + n^2 * (n <= 1000000) - n^3 / 1e7", 0, None)
    monkeypatch.setattr("ldqbd_cli.lyapunov.search.fit.Program.solve", lambda *_: lie)
    message = tool.json("bounds", birth_death(1, 2), code=4)["error"]["message"]
    assert "polynomials of degree" in message
    assert "fails" in message
    assert "--drift" in message


def test_a_low_level_is_respected(tool):
    """M/M/1 has L = load / (1 - load)."""
    found = tool.json("bounds", birth_death(0.95, 1), "--N", 10)
    assert found["certificate"]["holds_above"] <= 10
    assert holds(found["bounds"]["L"], 19)
    assert width(found["bounds"]["L"]) < 200


@pytest.mark.parametrize(
    ("up", "down", "reward", "mean"),
    [
        (1, 2, "n^6", 4683),
        (1, 2, "1.5^n", 2),
        (1, 2, "-n * 1.5^n", -6),
        (1, 2, "n + 1 / 2^n", Fraction(5, 3)),
        (3, "n", "2^n", math.exp(3)),
        ("if(n % 2 == 0, 3, 0.25)", 1, "n == 0", Fraction(1, 16)),
        ("n + 1", "n + 9.5", "n", Fraction(2, 15)),
    ],
)
def test_each_reward_gets_a_function_that_suits_it(tool, up, down, reward, mean):
    """Each mean is a sum over the product form of a birth-death chain.

    The first four are geometric with ratio 1/2, and the fifth is Poisson. In the sixth the weights
    1 and 3 fall by 3/4 every two levels. Rates n + 1 and n + a give the mean 1 / (a - 2).
    """
    found = tool.json("bounds", birth_death(up, down, rewards={"f": reward}), "--tol", 1e-8)
    assert (found["status"], found["certificate"]["kind"]) == ("ok", "proved")
    assert holds(found["bounds"]["f"], mean)
    assert width(found["bounds"]["f"]) <= 1.1e-8 * abs(mean)


def test_an_infinite_expectation_leaves_the_others_proved(tool):
    """M/M/1 at load 1/2 has L = 1, and the sum of (3/2)^n diverges."""
    found = tool.json("bounds", birth_death(1, 2, rewards={"L": "n", "f": "3^n", "g": "-3^n"}))
    bounds = found["bounds"]
    assert (found["certificate"]["kind"], holds(bounds["L"], 1)) == ("proved", True)
    assert (bounds["f"]["upper"], bounds["g"]["lower"]) == (None, None)


@pytest.mark.parametrize("level", [3, 8, 30])
@pytest.mark.parametrize("drift", ["1.6^n", "(n + 9) * 1.5^n", "1.5^(n + 2) + 7"])
def test_geometric_functions_give_true_bounds_at_low_levels(tool, drift, level):
    """The exact values are sums over P(n) = 2 / 3^(n + 1), of M/M/1."""
    spec = birth_death(1, 3, rewards={"a": "1.5^n", "b": "n^2 * 1.2^n", "c": "n^3"})
    found = tool.json("bounds", spec, "--drift", drift, "--N", level)
    assert found["certificate"]["kind"] == "proved"
    exact = {"a": Fraction(4, 3), "b": Fraction(140, 81), "c": Fraction(11, 4)}
    assert all(
        holds(found["bounds"][n], x) and width(found["bounds"][n]) < math.inf
        for n, x in exact.items()
    )


@pytest.mark.parametrize("reward", ["sqrt(2^n)", "(2^n)^0.5", "exp(-(0.5^n))", "2^(0.5^n)"])
def test_an_irrational_function_of_a_power_is_only_sampled(tool, reward):
    """M/M/1 at load 1/2 has L = 1."""
    spec = birth_death(1, 2, rewards={"L": "n", "f": reward})
    found = tool.json("bounds", spec, "--drift", "n^2", "--N", 5)
    assert (found["certificate"]["kind"], holds(found["bounds"]["L"], 1)) == ("sampled", True)


def test_a_scale_below_the_smallest_double(tool):
    """M/M/1 at load 1/2 has L = 1."""
    spec = birth_death(1, 2, rewards={"f": "1e-40 * n"})
    assert holds(
        tool.json("bounds", spec, "--drift", "1e290 * 1.3^n", "--N", 5)["bounds"]["f"], 1e-40
    )
