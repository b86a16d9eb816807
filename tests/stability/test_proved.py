"""Verdicts rest on proofs: no stable model is called unstable, and no far mode is missed."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from conftest import SPECS, birth_death, close, network, seeds
from references.product_form import means

pytestmark = pytest.mark.usefixtures("give_up_soon")

BUMP = "0.99 + 3 * exp(-((n - 12345) / 100)^2)"


def mean_level(up, down, top):
    return means(up, down, top, lambda n: n)[0]


def two_species(make_x, make_y, lose_x="x", lose_y="y"):
    rates = {"x += 1": make_x, "y += 1": make_y, "x -= 1": lose_x, "y -= 1": lose_y}
    return {
        "state": {"x": "0..inf", "y": "0..inf"},
        "events": {f"e{k}": {"rate": r, "update": u} for k, (u, r) in enumerate(rates.items())},
        "rewards": {"X": "x", "Y": "y"},
        "moments": [],
    }


def mean_in_a_square(make, top):
    """The mean of x for the birth rates make(y) and make(x) and death rates x and y, up to top.

    It eliminates one value of x after the other, and takes each diagonal from its row's sum.
    """
    y = np.arange(top + 1.0)
    folded, sums = np.zeros((top + 1, top + 1)), np.zeros((top + 1, 2))
    for x in range(top, -1, -1):
        rates = folded + np.diag(np.full(top, make(x)), 1) + np.diag(y[1:], -1)
        np.fill_diagonal(rates, 0)
        rates -= np.diag(rates.sum(1) + x)
        sums = sums + np.array([1, x])
        if x:
            stay = make(y)[:, None] * np.linalg.inv(-rates)
            folded, sums = stay * x, stay @ sums
    first = np.append(1, np.linalg.solve(-rates[1:, 1:].T, rates[0, 1:])) @ sums
    return first[1] / first[0]


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.*ml")), ids=lambda path: path.stem)
def test_every_bundled_spec_is_proved(tool, path):
    assert tool.solve(path, "--tol", 1e-4)["accuracy"]["stability"] == "proved"


def test_every_format_says_so(tool):
    path = SPECS / "retrial.yaml"
    assert tool.json("distribution", path)["accuracy"]["stability"] == "proved"
    assert "stability proved" in " ".join(tool("solve", path).out.split())
    assert "accuracy,stability_proved,1," in tool("solve", path, "--format", "csv").out


def test_alternating_rates_are_stable_and_only_sampled(tool):
    found = tool.solve(birth_death("1 + 0.9 * (-1)^n", 1))
    expected = mean_level(lambda n: 1 + 0.9 * (-1) ** n, lambda _: 1, 200)
    assert found["rewards"]["L"] == close(expected, 1e-10)
    assert found["accuracy"]["stability"] == "sampled"


@pytest.mark.parametrize(
    ("up", "down", "code"),
    [
        ("n + 1", "n + 1.00005", 4),  # the weights go like n^-1.00005
        ("n + 1", "n + 0.99995", 3),
        (1, "1 + 0.5 / n", 3),  # like n^-0.5, although the drift is downward
        (1, "1 + 1 / n", 3),
        ("2 + exp(-n)", 1, 3),
    ],
)
def test_the_edge_of_stability_is_decided_exactly(tool, up, down, code):
    found = tool.solve(birth_death(up, down, moments=[], rewards={"P0": "n == 0"}), code=code)
    assert ("unstable" in found["error"]["message"]) == (code == 3)


def test_a_suspicion_without_a_proof_says_that_it_is_one(tool):
    found = tool.solve(birth_death("2 * log(n + 2)", "log(n + 2)"), code=4)
    assert "appears unstable" in found["error"]["message"]
    assert "load 2" in found["error"]["message"]


def test_states_that_nothing_leads_to_are_not_judged(tool):
    spec = birth_death(1, 1)
    spec["events"]["birth"]["when"] = "n != 10"
    spec["events"]["death"] |= {"when": "n == 10", "update": "n -= 10"}
    found = tool.solve(spec)
    assert found["rewards"]["L"] == close(5, 1e-14)  # uniform on 0..10
    assert "never gets above level 10" in found["warnings"][0]


@pytest.mark.parametrize(
    ("text", "up"),
    [
        (BUMP, lambda n: 0.99 + 3 * np.exp(-(((n - 12345) / 100) ** 2))),
        ("0.9 + 9e4 / (1e4 + (n - 3000)^2)", lambda n: 0.9 + 9e4 / (1e4 + (n - 3000) ** 2)),
        (
            "0.9 + 9e4 / (n^2 - 6000 * n + 9010000)",
            lambda n: 0.9 + 9e4 / (1e4 + (n - 3000) ** 2),
        ),
    ],
)
def test_a_narrow_rise_is_found(tool, text, up):
    found = tool.solve(birth_death(text, 1))
    assert found["rewards"]["L"] == close(mean_level(up, lambda _: 1, 18_000), 1e-9)
    assert found["accuracy"]["stability"] == "proved"


def test_a_trap_in_which_all_rates_are_tiny_is_found(tool):
    slow = "(1e-30 + 1 - exp(-(n - 500)^2))"
    found = tool.solve(birth_death(f"0.9 * {slow}", slow))
    weights = [
        Fraction(9, 10) ** n / Fraction(1e-30 - np.expm1(-((n - 500) ** 2))) for n in range(999)
    ]
    expected = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    assert found["rewards"]["L"] == close(float(expected), 1e-9)


@pytest.mark.parametrize(
    "spec",
    [
        birth_death(0.5, 1, rewards={"G": "exp(n^2 / 5000)"}),
        birth_death(0.5, 1, rewards={"G": "1 + 1e-80 * 2.5^n"}),
        birth_death("if(n < 500, 0.5 * n + 0.5, n)", "n + 0.5", rewards={"G": "n"}),
        network(4, 4, rewards={"G": "1.0001^(a * b)"}),
        two_species(0.1, 1, "x > 0") | {"rewards": {"G": "1 + exp(3 * (x - 50))"}},
        birth_death("0.3 * n^2 / (n^2 + 900) + 0.001", 1, rewards={"G": "binomial(2 * n, n)"}),
        birth_death(0.5, 1, rewards={"G": "n + 1e-15 * 2^n"}),
    ],
    ids=["square", "small factor", "late heavy tail", "network", "geometric", "binomial", "flat"],
)
def test_an_infinite_expectation_gets_no_number(tool, spec):
    found = tool.solve(spec, code=4)
    assert found["rewards"]["G"] is None
    assert "infinite" in found["error"]["message"]


def test_a_steep_reward_with_a_finite_mean_is_kept(tool):
    """Both variables are Poisson with mean 1, so the mean of z^y is exp(z - 1)."""
    found = tool.solve(two_species(1, 1) | {"rewards": {"G": "(1 + x)^(0.3 * y)"}})
    terms = (math.exp((1 + x) ** 0.3 - 2) / math.factorial(x) for x in range(40))
    assert found["rewards"]["G"] == close(sum(terms), 1e-10)


def test_a_cut_does_not_drain_a_slow_phase(tool):
    """Both phases are equally likely, and in each the chain is M/M/inf."""
    spec = birth_death("if(s == 0, 0.1, 1)", "n")
    spec["state"]["s"] = "0..1"
    spec["events"]["switch"] = {"rate": 1e-60, "update": "s = 1 - s"}
    assert tool.solve(spec)["rewards"]["L"] == close(0.55, 1e-10)


@pytest.mark.parametrize("load", [0.5, pytest.param(0.85, marks=pytest.mark.slow)])
def test_a_cut_does_not_drain_a_phase_whose_guard_is_seldom_true(tool, load):
    """The chain is symmetric in s."""
    spec = two_species(0.01, load, "x > 0", "y > 0") | {"rewards": {"S": "1 + s"}}
    spec["state"]["s"] = "0..1"
    spec["events"]["flip"] = {"rate": 1, "when": "x >= 20", "update": "s = 1 - s"}
    assert tool.solve(spec)["rewards"]["S"] == close(1.5, 1e-10)


def test_a_phase_that_is_entered_only_above_the_cut_counts(tool):
    """Sixty arrivals in a row have a chance of about 1e-84, far above the rate of leaving s = 1."""
    spec = birth_death(1, "n", rewards={"S": "1 + s"})
    spec["state"] |= {"c": "0..60", "s": "0..1"}
    spec["events"]["birth"]["update"] = "n += 1; c = min(c + 1, 60)"
    spec["events"]["death"]["update"] = "n -= 1; c = 0"
    spec["events"]["on"] = {"rate": 1, "when": "c == 60", "update": "s = 1"}
    spec["events"]["off"] = {"rate": 1e-95, "update": "s = 0"}
    assert tool.solve(spec)["rewards"]["S"] == close(2, 1e-9)


def test_a_high_power_is_summed_to_its_peak(tool):
    found = tool.solve(birth_death(1, "n", rewards={"G": "1 + (n / 110)^200"}))
    terms = (Fraction(n, 110) ** 200 / math.factorial(n) for n in range(200))
    assert found["rewards"]["G"] == close(1 + float(sum(terms)) / math.e, 1e-10)


def test_a_long_jump_from_a_rare_state_counts(tool):
    """The flow up to n = 20 times the jump adds to the input, and the mean is the input."""
    spec = birth_death(1, "n", rewards={"L": "n", "G": "n^4", "at": "n == 20"})
    spec["events"]["leap"] = {"rate": 1, "when": "n == 20", "update": "n += 10000"}
    found = tool.solve(spec)["rewards"]
    assert found["L"] == close(1 + 10000 * found["at"], 1e-10)
    # Each leap adds the sum of k^3 up to 10020 to the time integral of n^4.
    assert found["G"] - 15 == close(found["at"] * (10020 * 10021 / 2) ** 2, 1e-3)


def test_a_long_way_to_an_unstable_phase_is_followed(tool):
    spec = birth_death("if(k < 40, 0.1, 2)", 1)
    spec["state"]["k"] = "0..40"
    spec["events"]["birth"]["update"] = "n += 1; k = min(k + 1, 40)"
    spec["events"]["death"]["update"] = "n -= 1; k = if(k < 40, 0, 40)"
    assert tool.solve(spec, "--N", 20, code=3)["status"] == "unstable"


def test_a_long_cycle_is_no_escape(tool):
    """The first state leads round 41 states: 20 steps up, 20 down and one in place."""
    spec = birth_death(1, 1)
    spec["state"]["k"] = "0..40"
    spec["events"]["birth"] |= {"when": "k < 20", "update": "n += 1; k += 1"}
    spec["events"]["death"] |= {"when": "20 <= k and k < 40 and n > 0", "update": "n -= 1; k += 1"}
    spec["events"]["again"] = {"rate": 1, "when": "k >= 20 and n == 0", "update": "k = 0"}
    spec["events"]["astray"] = {"rate": 1, "when": "k == 40 and n > 0", "update": "n += 1; k = 0"}
    assert tool.solve(spec)["rewards"]["L"] == close(400 / 41, 1e-12)


@pytest.mark.parametrize(
    "spec",
    [
        birth_death(1, 2, high="1e12")
        | {
            "events": {
                "birth": {"rate": "n < 1e12", "update": "n += 1"},
                "death": {"rate": "2 * (0 < n and n < 1e12)", "update": "n -= 1"},
            }
        },
        two_species("1 + 5e3 * (x > 20 and y > 20)", "1 + 5e3 * (x > 20 and y > 20)"),
    ],
    ids=["absorbing top", "far mode"],
)
def test_mass_that_is_out_of_reach_gives_no_number(tool, spec):
    outcome = tool("solve", tool.file(spec))
    assert (outcome.code > 0, outcome.out) == (True, "")
    assert "may drift upward" in outcome.err


def test_rates_that_both_underflow_far_out_are_no_sign_of_instability(tool):
    """The weights fall by a quarter on each level."""
    spec = birth_death("0.5^n", "8 * 0.5^n")
    assert tool.solve(spec)["rewards"]["L"] == close(1 / 3, 1e-10)
    assert tool("distribution", tool.file(spec), "--tail", 1100).code != 3


def test_a_species_that_outnumbers_its_partner_is_unstable(tool):
    spec = two_species(2, 1, 0, 0)
    spec["events"]["pair"] = {"rate": "x * y", "update": "x -= 1; y -= 1"}
    assert tool.solve(spec, code=3)["status"] == "unstable"


def test_a_reward_that_peaks_far_out_is_summed(tool):
    found = tool.solve(birth_death(0.5, 1, rewards={"G": "1 + exp(400 - (n - 550)^2 / 50)"}))
    terms = (2.0 ** -(n + 1) * np.exp(400 - (n - 550) ** 2 / 50) for n in range(900))
    assert found["rewards"]["G"] == close(1 + sum(terms), 1e-10)


@pytest.mark.parametrize("seed", seeds(30))
def test_two_type_branching_on_both_sides(tool, seed):
    """The means solve linear equations. The chain is stable if and only if a b < c d."""
    rng = random.Random(seed)
    a, c, d = (rng.choice([0.25, 0.5, 1, 2, 4]) for _ in range(3))
    b = c * d / a * (rng.choice([0.1, 0.25, 0.4]) if seed % 2 else rng.choice([1, 1.01, 1.5, 4]))
    spec = two_species(f"0.5 + {a} * y", f"{b} * x", f"{c} * x", f"{d} * y")
    if seed % 2 == 0:
        assert tool.solve(spec, code=3)["status"] == "unstable"
        return
    found, x = tool.solve(spec, "--tol", 1e-7), 0.5 * d / (c * d - a * b)
    assert found["rewards"] == close({"X": x, "Y": b * x / d}, 1e-7)
    assert found["accuracy"]["stability"] == "proved"


@pytest.mark.parametrize("seed", seeds(12))
def test_genes_that_activate_each_other_on_both_sides(tool, seed):
    """Each is also made at ``slope`` times the other. From a slope of 1 on they run away."""
    rng = random.Random(seed)
    most, power = rng.randint(30, 40), rng.choice([6, 6.5, 8])
    half, slope = most // 2 - 3, rng.choice([0, 0.05] if seed % 4 else [1, 1.2])
    power = power if seed % 4 else int(power)
    rate = f"0.2 + {slope} * z + {most} * z^{power} / ({half}^{power} + z^{power})"
    spec = two_species(rate.replace("z", "y"), rate.replace("z", "x"))
    if seed % 4 == 0:
        assert tool.solve(spec, code=3)["status"] == "unstable"
        return
    found = tool.solve(spec, "--tol", 1e-6)
    mean = mean_in_a_square(
        lambda z: 0.2 + slope * z + most * z**power / (half**power + z**power), 110
    )
    assert found["rewards"]["X"] == close(mean, 1e-6)
    assert found["accuracy"]["stability"] == "proved"


@pytest.mark.slow
def test_a_far_mode_with_nearly_all_the_mass(tool):
    """The value is from a separate solver at level 310."""
    rate = "0.5 + 100 * z^4 / (25^4 + z^4)"
    found = tool.solve(two_species(rate.replace("z", "y"), rate.replace("z", "x")))
    assert found["rewards"]["X"] == close(100.0701219, 1e-9)
