"""Level-independent tails in ``solve``, ``distribution`` and ``passage``."""

import math
from fractions import Fraction

import numpy as np
import pytest
from conftest import SPECS, birth_death, close, results
from references.naive import Naive

GEOMETRIC = ("--method", "geometric")
BATCHES = {
    "state": {"n": "0..inf", "mode": "0..1"},
    "level": "n",
    "components": {
        "calls": {"type": "mmpp", "Q": [[-1, 1], [2, -2]], "rates": [0.1, 0.9]},
        "work": {"type": "erlang", "phases": 2, "rate": 4, "active": "min(n, 3)"},
    },
    "events": {
        "batch": {"trigger": "calls", "update": "n += 3"},
        "done": {"trigger": "work", "update": "n -= 1"},
        "flush": {"rate": 0.7, "when": "n >= 2 and mode == 1", "update": "n -= 2"},
        "flip": {"rate": "1 + (n > 6)", "update": "mode = 1 - mode"},
    },
    "rewards": {"L": "n", "cube": "(n - 4)**3 * mode", "late": "max(n - 9, 0)"},
}


@pytest.mark.parametrize("load", ["1e-9", "0.5", "0.9999", "0.999999"])
def test_mm1_at_any_load(tool, load):
    found = tool.solve(SPECS / "mm1.yaml", "--set", f"lambda={load}")
    assert (found["status"], found["method"], found["N"]) == ("ok", "geometric", None)
    rho = Fraction(load)
    exact = {"L": rho / (1 - rho), "idle": 1 - rho, "W": 1 / (1 - rho)}
    error = found["accuracy"]["estimated_error"]
    assert results(found) == close({name: float(x) for name, x in exact.items()}, error)
    assert found["moments"]["n"]["variance"] == close(float(rho / (1 - rho) ** 2), 1e-9)


@pytest.mark.parametrize("load", [0.3, 0.99, 0.999999])
@pytest.mark.parametrize("phases", [1, 5])
def test_the_formula_of_pollaczek_and_khinchine(tool, load, phases):
    spec = {
        "state": {"n": "0..inf"},
        "components": {"s": {"type": "erlang", "phases": phases, "mean": 1, "active": "n > 0"}},
        "events": {
            "in": {"rate": load, "update": "n += 1"},
            "out": {"trigger": "s", "update": "n -= 1"},
        },
        "rewards": {"L": "n"},
    }
    found = tool.solve(spec, "--tol", 1e-8)
    mean = load + load**2 * (1 + 1 / phases) / (2 * (1 - load))
    assert found["method"] == "geometric"
    assert abs(found["rewards"]["L"] / mean - 1) <= found["accuracy"]["estimated_error"] <= 1e-8


@pytest.mark.parametrize("load", [1, 1.000001])
def test_an_unstable_tail(tool, load):
    assert tool.solve(birth_death(load, 1), *GEOMETRIC, code=3)["status"] == "unstable"
    assert tool.json("matrices", birth_death(load, 1), code=3)["status"] == "unstable"


def test_jumps_and_a_boundary_of_changing_sizes(tool):
    naive = Naive(BATCHES, 130)
    pi = naive.distribution("reflect")
    found = tool.solve(BATCHES)
    assert found["method"] == "geometric"
    for name, text in BATCHES["rewards"].items():
        assert found["rewards"][name] == close(pi @ naive.column(text), 1e-11)
    for memory in ("full", "sqrt"):
        options = [*GEOMETRIC, "--memory", memory, "--states", "s.npz"]
        assert tool.json("distribution", BATCHES, *options)["N"] is None
        with np.load("s.npz") as states:
            np.testing.assert_allclose(states["probability"][:400], pi[:400], rtol=1e-10)


@pytest.mark.parametrize("ends", [(1, 0), (9, 2), (30, 0), (31, 20), (41, 39), (2, 15), (29, 33)])
def test_passages_agree_with_a_high_truncation(tool, ends):
    options = ["--from", ends[0], "--to", ends[1]]
    exact, cut = (tool.json("passage", BATCHES, *options, *n) for n in ([], ["--N", 220]))
    assert exact["N"] is None
    assert exact["moments"]["time"]["raw"] == close(cut["moments"]["time"]["raw"], 1e-10)


def test_a_busy_period_near_load_one_from_far_out(tool):
    """Each level down takes one busy period of M/M/1, of mean 1 / (1 - load)."""
    rho, count = 1 - 2**-17, 10**9
    found = tool.json("passage", birth_death(rho, 1), "--from", count, "--to", 0)
    assert found["method"] == "geometric"
    assert found["moments"]["time"]["mean"] == close(count / (1 - rho), 1e-10)


def switched(form):
    if form == "events":
        return birth_death("if(n < 100000, 1, 0.5)", 1)
    rows = [("0", 0, 1), ("1..99999", 1, 1), ("100000..inf", 1, 0.5)]
    blocks = [{"levels": n, "down": down, "up": up, "local": -down - up} for n, down, up in rows]
    return {"blocks": blocks, "rewards": {"L": "n"}}


@pytest.mark.parametrize("form", ["events", "blocks"])
def test_rates_that_change_far_out(tool, form):
    """The weights are 1 up to level k, and then halve."""
    k = 100_000
    found = tool.solve(switched(form), *GEOMETRIC)
    assert found["rewards"]["L"] == close((k * (k + 1) / 2 + k + 2) / (k + 2), 1e-10)
    assert tool.json("matrices", switched(form))["repeats_from"] >= k
    for level, ratio in ((99_999, 1), (100_000, 0.5), (10**9, 0.5)):
        found = tool.json("matrices", switched(form), "--level", level)
        assert found["R"] == [[close(ratio, 1e-13)]]


@pytest.mark.parametrize(
    "spec",
    [
        birth_death(1, "2 + 1 / (n + 1)"),
        birth_death(1, "2 + n % 2"),
        birth_death(1, "2 + 1e-12 * n"),
        birth_death(1, 2, high=50),
        birth_death(1, 2, rewards={"z": "1.5^n"}),
        birth_death(1, 2, rewards={"z": "sqrt(n)"}),
        birth_death(1, 2, rewards={"z": "n % 2"}),
        SPECS / "tandem.yaml",
    ],
)
def test_what_does_not_repeat_is_refused(tool, spec):
    assert "no level from which" in tool.solve(spec, *GEOMETRIC, code=2)["error"]["message"]


def test_nothing_is_truncated(tool):
    assert "--N" in tool.solve(birth_death(1, 2), *GEOMETRIC, "--N", 9, code=2)["error"]["message"]


def test_polynomial_rewards(tool):
    """The k-th binomial moment of a geometric distribution is the k-th power of its mean."""
    rho = 0.99
    rewards = {f"b{k}": f"binomial(n, {k})" for k in (1, 3, 8)} | {"far": "n >= 3000"}
    found = tool.solve(birth_death(rho, 1, rewards=rewards), *GEOMETRIC)["rewards"]
    expected = {f"b{k}": (rho / (1 - rho)) ** k for k in (1, 3, 8)} | {"far": rho**3000}
    assert found == close(expected, 1e-10)


def test_discrete_time(tool):
    """The level is geometric with ratio 3/4, and U = local + up.

    A fall by one level takes 1 / d steps, with the variance (up + down - d^2) / d^3, where
    d = down - up.
    """
    blocks = [
        {"levels": 0, "local": 0.7, "up": 0.3},
        {"levels": "1..inf", "down": 0.4, "local": 0.3, "up": 0.3},
    ]
    spec = {"time": "discrete", "blocks": blocks, "rewards": {"L": "n"}}
    assert tool.solve(spec, *GEOMETRIC)["rewards"]["L"] == close(3, 1e-13)
    assert tool.json("matrices", spec)["U"] == [[close(0.6, 1e-14)]]
    time = tool.json("passage", spec, "--from", 1, "--to", 0)["moments"]["time"]
    assert [time["mean"], time["variance"]] == close([10, (0.7 - 0.01) / 0.1**3], 1e-12)


def test_a_long_jump_between_the_sampled_levels(tool):
    spec = birth_death("1 + (n < 90)", 2.5, level="n")
    spec["events"]["leap"] = {"rate": 9, "when": "n * n == 1849", "update": "n += 5"}
    naive = Naive(spec, 200)
    mean = naive.distribution("reflect") @ naive.column("n")
    assert tool.solve(spec, *GEOMETRIC)["rewards"]["L"] == close(mean, 1e-11)


def test_a_tail_that_is_never_reached(tool):
    """The closed class is the levels 0 to 2, whose weights halve."""
    found = tool.json("distribution", birth_death("n != 2", 2), *GEOMETRIC)["marginals"]["level"]
    assert found["probabilities"][:3] == close([4 / 7, 2 / 7, 1 / 7], 1e-14)
    assert math.fsum(found["probabilities"][3:]) == 0


# From a separate solver.
@pytest.mark.parametrize(
    ("gamma", "rho", "low", "high"),
    [
        (0, 0.1, 0.0651004874308, 0.0567165014744),
        (0, 0.9, 26.664776558, 1.59821757041),
        (0.9, 0.5, 2.27267341625, 0.527221905461),
    ],
)
def test_the_priority_queue(tool, gamma, rho, low, high):
    options = [SPECS / "priority.yaml", "--set", f"gamma={gamma}", "--set", f"rho={rho}"]
    assert results(tool.solve(*options)) == close({"Low": low, "High": high}, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("rho", [0.1, 0.3, 0.5, 0.7, 0.9])
@pytest.mark.parametrize("name", ["priority", "overflow"])
def test_the_papers_models_agree_with_a_truncation(tool, name, rho):
    options = [SPECS / f"{name}.yaml", "--set", f"rho{'2' * (name == 'overflow')}={rho}"]
    exact, cut = (tool.solve(*options, "--method", m) for m in ("geometric", "sparse"))
    assert results(exact) == close(results(cut), 1e-10)
    assert exact["accuracy"]["residual"] < 1e-13
