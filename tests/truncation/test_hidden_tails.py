"""Tails that low cuts do not show: those of resets, rare growth, overloads and rare rewards."""

import pytest
from conftest import birth_death, close, network

pytestmark = pytest.mark.usefixtures("give_up_soon")


def with_resets(up, down, reset, reward, target="0"):
    spec = birth_death(up, down, rewards={"f": reward})
    spec["events"]["reset"] = {"rate": reset, "when": "n > 0", "update": f"n = {target}"}
    return spec


def mean_with_resets(up, down, reset, reward, top):
    """By the balance across each cut: what goes up comes back by a death or by a reset."""
    weight, above, total = 1.0, 0.0, 0.0
    for n in range(top, 0, -1):
        above, total = above + weight, total + weight * reward(n)
        weight = (weight * down(n) + reset * above) / up(n - 1)
    return (total + weight * reward(0)) / (above + weight)


def rare_growth(leave, reward):
    """A Yule process for a time Exp(leave) gives probabilities like n^-(leave + 1)."""
    events = {
        "arrive": {"rate": 1, "when": "b == 0", "update": "n += 1"},
        "serve": {"rate": "n", "when": "b == 0 and n > 0", "update": "n -= 1"},
        "start": {"rate": 1e-20, "when": "b == 0", "update": "b = 1"},
        "grow": {"rate": "n", "when": "b == 1", "update": "n += 1"},
        "stop": {"rate": leave, "when": "b == 1", "update": "b = 0"},
    }
    return {"state": {"n": "0..inf", "b": "0..1"}, "events": events, "rewards": {"f": reward}}


INFINITE = {
    "tail n^-2.8": with_resets("1 + 0.5*n", 30, 0.9, "n^2"),
    "tail n^-2.8, late": with_resets("1 + 0.5*n", 100, 0.9, "n^2"),
    "tail n^-2.5": with_resets("1 + n*(n > 100)", 3, 1.5, "n^2"),
    "tail n^-13": with_resets("n + 1", 0, 12, "1 + 1e-60*n^13"),
    "tail 1.105^-n": with_resets(1, "max(1, 40 - n)", 0.01, "1.2^n"),
    "tail 1.02^-n": with_resets(1, "if(n < 100, 3, 0.5)", 0.01, "1.1^n"),
    "tail 2^-n": with_resets(1, 0, 1, "1 + 1e-60*2.1^n"),
    "halving, 2 * 0.5 > 1.2 * 3/4": with_resets("1 + 0.5*n", 100, 1.2, "n^2", "n // 2"),
    "rare growth": rare_growth(3.5, "n^4"),
    "tandem, 3^-a": network("if(a < 30, 20, 3)", 2.5, rewards={"f": "3.1^a"}),
    "tandem, critical": network(3, 3, rewards={"f": "1 + 1e-40*3.1^a"}),
}


@pytest.mark.parametrize("name", INFINITE)
def test_an_infinite_expectation_is_withheld(tool, name):
    assert tool.solve(INFINITE[name], code=4)["rewards"]["f"] is None


@pytest.mark.parametrize(
    ("spec", "mean"),
    [
        (with_resets(1, 0, 1, "1.5^n"), 2),
        (rare_growth(6.5, "n^2"), 2),
        (network(3, 2, rewards={"f": "1.5^a"}), 4 / 3),
    ],
    ids=["resets", "rare growth", "tandem"],
)
def test_a_finite_one_is_not(tool, spec, mean):
    assert tool.solve(spec)["rewards"]["f"] == close(mean, 1e-9)


def test_a_power_that_peaks_far_out_among_resets(tool):
    rates = (lambda n: 1 + 0.5 * n), (lambda n: 30 + n**2 / 10_000), 0.9
    found = tool.solve(with_resets("1 + 0.5*n", "30 + n^2/10000", 0.9, "n^7"))
    assert found["rewards"]["f"] == close(mean_with_resets(*rates, lambda n: n**7, 7000), 1e-9)


@pytest.mark.parametrize(("base", "prize", "period"), [(1e-35, 1, 100), (1, 1e100, 301)])
def test_a_reward_whose_period_exceeds_the_cut(tool, base, prize, period):
    """P(n) = 2^-(n + 1), so the last level of a period has the chance 1 / (2^period - 1)."""
    reward = f"{base} + {prize}*(n % {period} == {period - 1})"
    found = tool.solve(birth_death(1, 2, rewards={"f": reward}))
    assert found["rewards"]["f"] == close(base + prize / (2**period - 1), 1e-9)
