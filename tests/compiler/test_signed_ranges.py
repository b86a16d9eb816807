"""A range may start at -inf."""

import math

import numpy as np
import pytest
from conftest import close

BACKLOG = """
    parameters: {top: 2, demand: 2}
    state: {x: -inf..top}
    events:
      down: {rate: demand, update: x -= 1}
      up: {rate: 3, when: x < top, update: x += 1}
    rewards: {B: "max(-x, 0)", short: top - x}
"""
INVENTORY = """
    state: {x: -inf..30, machine: [ok, broken]}
    events:
      demand: {rate: 1, update: x -= 1}
      make: {rate: 1.5, when: x < 30 and machine == ok, update: x += 1}
      fail: {rate: 0.1, when: machine == ok, update: machine = broken}
      mend: {rate: 0.5, when: machine == broken, update: machine = ok}
    rewards: {short: 30 - x}
"""


def walk(down, up, **more):
    events = {"down": {"rate": down, "update": "x -= 1"}, "up": {"rate": up, "update": "x += 1"}}
    return {"state": {"x": "-inf..inf"}, "events": events, "rewards": {"X": "x"}} | more


def pair(pull=4, refill=3):
    spec = walk("if(x > 0, 3, 1)", f"if(x < 0, {pull}, 1)", rewards={"X": "x", "Y": "y"})
    spec["state"]["y"] = "-inf..3"
    spec["events"]["take"] = {"rate": 1, "update": "y -= 1"}
    spec["events"]["refill"] = {"rate": refill, "when": "y < 3", "update": "y += 1"}
    return spec


# The weights are 3^-x above 0 and 0.8^-x below. They sum to 5.5, and x times them to -19.25.
LOPSIDED = "if(x > 0, 3, 0.8)", 1
TAXIS = walk("2 + 0.5 * max(x, 0)", "3 + 0.1 * max(-x, 0)", rewards={"R": "max(x, 0)"})


def taxi_distribution():
    """By the product formula, on -80..80."""
    x = np.arange(-80, 81)
    ratios = (3 + 0.1 * np.maximum(-x[:-1], 0)) / (2 + 0.5 * np.maximum(x[1:], 0))
    weights = np.cumprod(np.append(1, ratios))
    return x, weights / weights.sum()


@pytest.mark.parametrize("level", ["", "level: top - x", "level: -x"])
@pytest.mark.parametrize("method", ["auto", "forward", "geometric"])
def test_a_backlog_is_a_queue_upside_down(tool, level, method):
    found = tool.solve(f"{BACKLOG}    {level}", "--method", method)
    assert found["rewards"] == close({"B": 8 / 9, "short": 2}, 1e-10)
    assert found["accuracy"]["stability"] == "proved"


@pytest.mark.parametrize("top", [-5, 0, 400])
def test_a_backlog_in_heavy_traffic(tool, top):
    found = tool.solve(BACKLOG, "--set", f"top={top}", "--set", "demand=2.9997")
    assert found["rewards"]["short"] == close(9999, 1e-9)


@pytest.mark.parametrize("method", ["auto", "forward"])
def test_an_inventory_with_backorders(tool, method):
    """Its shortfall is M/M/1 with breakdowns, whose generating function gives the mean 17/3."""
    found = tool.solve(INVENTORY, "--method", method)
    assert found["rewards"]["short"] == close(17 / 3, 1e-10)
    assert found["accuracy"]["stability"] == "proved"


@pytest.mark.parametrize("level", [None, "max(x, -x)", "abs(x + 50)", "abs(x) + max(-x, 0)"])
def test_a_walk_that_is_pulled_towards_0(tool, level):
    spec = walk(*LOPSIDED, **({"level": level} if level else {}))
    assert tool.solve(spec)["rewards"]["X"] == close(-3.5, 1e-10)


@pytest.mark.parametrize(
    ("down", "up"),
    [
        ("if(x > -500, 2, 1)", "if(x < -500, 2, 1)"),
        ("1 + max(x + 500, 0) / 10", "1 + max(-x - 500, 0) / 10"),
        ("if(x > 0, 3, if(x < -150 and x > -500, 4, 1))", "if(x < 0, 2, 1)"),
    ],
    ids=["steps", "linear", "behind a valley"],
)
def test_a_walk_whose_mass_is_symmetric_about_a_far_value(tool, down, up):
    found = tool.solve(walk(down, up))
    assert found["rewards"]["X"] == close(-500, 1e-10)
    assert found["accuracy"]["stability"] == "proved"


def test_two_signed_variables(tool):
    """They are independent, and geometric on each side."""
    assert tool.solve(pair())["rewards"] == close({"X": 1 / 6, "Y": 2.5}, 1e-10)


def test_each_side_has_its_own_tail(tool):
    """The reward would be infinite if the probabilities fell above 0 as slowly as below."""
    up, down = math.exp(0.5) / 3, 0.8 * math.exp(-0.5)
    found = tool.solve(walk(*LOPSIDED, rewards={"M": "exp(x / 2)"}))
    assert found["rewards"]["M"] == close((1 / (1 - up) + down / (1 - down)) / 5.5, 1e-10)


def test_a_rare_reward_that_is_infinite_below_0_is_withheld(tool):
    spec = walk(*LOPSIDED, rewards={"M": "1 + 1e-40 * exp(-x / 4)"})
    assert "infinite" in tool.solve(spec, code=4)["error"]["message"]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (BACKLOG.replace("demand: 2", "demand: 4"), "load 1.33"),
        (INVENTORY.replace("1.5", "1.1"), "load 1.09"),
        (walk(1, 1), "load 1)"),
        (walk(0.5, "if(x < 0, 2, 1)"), "load 2"),
        (walk("if(x > 0, 2, 1)", 0.5), "load 2"),
        (pair(pull=0.5), "'abs(x)' rises"),
        (pair(refill=0.5), "'abs(y)' rises"),
    ],
)
def test_instability_in_either_direction_is_proved(tool, spec, words):
    assert words in tool.solve(spec, code=3)["error"]["message"]


def test_weights_that_are_not_summable_on_one_side_give_no_number(tool):
    spec = walk("if(x > 0, 2, 1)", "if(x < 0, 1 + 0.5 / abs(x), 1)")
    assert "n^-0.5" in tool.solve(spec, code=4)["error"]["message"]


def test_bounds_are_proved_on_both_sides(tool):
    x, p = taxi_distribution()
    for spec, name, exact in ((BACKLOG, "B", 8 / 9), (TAXIS, "R", p @ np.maximum(x, 0))):
        found = tool.json("bounds", spec)
        bound = found["bounds"][name]
        assert found["certificate"]["kind"] == "proved"
        assert bound["lower"] <= exact <= bound["upper"] < bound["lower"] * (1 + 1e-9)


def test_a_drift_function_that_ignores_one_side_is_refused(tool):
    found = tool.json("bounds", TAXIS, "--drift", "max(x, 0)^2", code=4)
    assert "x = -" in found["error"]["message"]


def test_the_marginal_and_its_quantiles_are_in_the_variable_itself(tool):
    x, p = taxi_distribution()
    found = tool.json("distribution", TAXIS, "--marginal", "x", "--quantile", "0.01")
    marginal = found["marginals"]["x"]
    shown = dict(zip(marginal["values"], marginal["probabilities"], strict=True))
    assert [shown[v] for v in range(-5, 6)] == close(p[75:86].tolist(), 1e-9)
    assert list(marginal["quantiles"].values()) == [x[p.cumsum().searchsorted(0.01)]]


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (walk(*LOPSIDED, level="x"), "Try 'level: abs(x)'"),
        (walk(*LOPSIDED, level="max(x, 0)"), "does not grow with 'x'"),
        (BACKLOG.replace("when: x < top, ", ""), "From x = 2 it leads to x = 3"),
        (BACKLOG.replace("-inf..top", "inf..top"), "the lower limit of 'x' is inf"),
        (BACKLOG.replace("-inf..top", "0..-inf"), "the upper limit of 'x' is -inf"),
    ],
)
def test_mistakes_are_told_in_the_words_of_the_spec(tool, spec, words):
    outcome = tool("solve", tool.file(spec))
    assert outcome.code == 2
    assert words in outcome.err
