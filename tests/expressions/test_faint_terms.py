"""Terms and conditions far below the range of doubles are right, or refused with their cause."""

import math

import pytest
from conftest import birth_death, close


def coin(reward):
    """A spec in which n is 0 or 1 with equal chances."""
    return birth_death(1, 1, 1, rewards={"L": reward})


@pytest.mark.parametrize(
    ("reward", "mean"),
    [
        ("(1 + exp(-700) - 1) * 1e300", math.exp(-700) * 1e300),
        ("(1 + exp(-700 - 100 * n) - 1) * exp(700 * n) * exp(100)", math.exp(-600) / 2 + 0.5),
        ("log(1 + 1e-400) * 1e400", 1),
        ("log(1 + 1e-400 * n) * 1e300 * 1e100", 0.5),
        ("(exp(1e-400) - 1) * 1e400", 1),
        ("(sqrt(1 + 1e-400) - 1) * 1e400", 0.5),
        ("((1 + 1e-100)^0.25 - 1) * 1e100", 0.25),
        ("(2^1e-400 - 1) * 1e400", math.log(2)),
        ("((1 + exp(-1500))^5 - 1) / exp(-1500)", 5),
        ("((1 + 1e-300 * n)^1e300 - 1) * 1e-400 / 1e-400", (math.e - 1) / 2),
        ("(1 + exp(-800) > 1) + n", 1.5),
        ("1 + exp(-800) * n > 1", 0.5),
        ("floor(2 - exp(-900 * n - 800))", 1),
        ("ceil(exp(-9000 * n))", 1),
        ("if(n == 0, 1e-400, 2e-400) > 1.5e-400", 0.5),
        ("[1e-400, 2e-400][n + 1] > 1.5e-400", 0.5),
        ("exp(-9000 * n) > 0", 1),
        ("n * exp(-9000 * n) > 0", 0.5),
        ("exp(-9000 - n) > exp(-9000.5 + n)", 0.5),
        ("3^(1000 + n) > 2^(1100 + n)", 1),
        ("exp(-800 * n) * exp(700 * n) * exp(700 * n) > 2", 0.5),
        ("n and exp(-800 * n)", 0.5),
        ("(n + 2) * 1e-400 // 1e-400", 2.5),
    ],
)
def test_a_faint_term_counts(tool, reward, mean):
    assert tool.solve(coin(reward))["rewards"]["L"] == close(mean, 1e-12)
    found = tool.json("bounds", coin(reward))["bounds"]["L"]
    assert found["lower"] <= mean * (1 + 1e-15)
    assert mean * (1 - 1e-15) <= found["upper"]


@pytest.mark.parametrize("command", ["solve", "bounds"])
@pytest.mark.parametrize(
    "reward",
    [
        "1 + exp(-3000) > 1",
        "1 + exp(-8000) > 1",
        "2 * (1 + exp(-8000)) * n > 2",
        "floor(1 - exp(-8000))",
        "log(1 + exp(-3000)) * exp(3000)",
        "exp(-8000) > exp(-9000)",
        "1 + exp(-8000 * n) > 1",
        "1 - (1 + exp(-8000 * n)) < 0",
        "n * exp(-8000) > exp(-9000)",
    ],
)
def test_a_term_without_digits_decides_nothing(tool, command, reward):
    outcome = tool(command, tool.file(coin(reward)))
    assert (outcome.code, outcome.out) == (2, "")
    assert "to have digits" in outcome.err


def test_an_update_tells_faint_values_apart(tool):
    spec = coin("n")
    spec["events"]["birth"]["update"] = "n = exp(-800 - n) > 0"
    assert tool.solve(spec)["rewards"]["L"] == close(0.5, 1e-14)


def test_a_rate_that_cancels_beyond_all_digits_does_no_harm(tool):
    """The up rate is 1 / (1 + e^n)."""
    weights = [math.prod(1 / (1 + math.exp(k)) for k in range(n)) for n in range(20)]
    found = tool.solve(birth_death("1 - 1 / (1 + exp(-n))", 1))
    mean = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    assert (found["rewards"]["L"], found["warnings"]) == (close(mean, 1e-10), [])
