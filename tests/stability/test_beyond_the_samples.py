"""What only a very rare phase or a very high level shows still counts."""

import math

import numpy as np
import pytest
from conftest import birth_death, close

from ldqbd_cli.stability.decay import decay_rate
from ldqbd_cli.stability.mean_drift import PhaseMoves

pytestmark = pytest.mark.usefixtures("give_up_soon")

ROOT = (16 + math.sqrt(56)) / 10
"""The z > 1 with 5 z + 10 / z = 16, by which the rare phase of ``bursty`` falls on each level."""


def bursty(reward, rare=1e-15, up="if(s == 0, 1, 5)", down=10):
    spec = birth_death(up, down, rewards={"G": reward}, moments=[])
    spec["state"]["s"] = "0..1"
    spec["events"]["flip"] = {"rate": f"if(s == 0, {rare}, 1)", "update": "s = 1 - s"}
    return spec


def generating_function(z, rare):
    """The mean of z^n in ``bursty``, by the matrix-geometric form in 100 digits."""
    from flint import arb, arb_mat, ctx

    with ctx.workdps(100):
        one, up, flips = arb_mat([[1, 0], [0, 1]]), arb_mat([[1, 0], [0, 5]]), arb(rare)
        leaving = (up + 10 * one - arb_mat([[-flips, flips], [1, -1]])).inv()
        r = 0 * one
        for _ in range(600):
            r = ((up + 10 * r * r) * leaving).mid()
        shares = arb_mat([[1, flips]]) / (1 + flips)
        return float((shares * (one - r) * (one - z * r).inv() * arb_mat([[1], [1]]))[0, 0])


def test_the_decay_rate_is_that_of_the_rare_phase():
    source, target = np.array([0, 0, 0, 1, 1, 1]), np.array([0, 0, 1, 1, 1, 0])
    moves = PhaseMoves(source, target, np.array([1, -1, 0] * 2), np.array([1, 10, 1e-80, 5, 10, 1]))
    assert decay_rate(moves) == close(math.log(ROOT), 3e-9)


@pytest.mark.parametrize(
    "spec",
    [
        bursty("2.6^n"),
        bursty("2.35^n", 1e-100),
        bursty("(s == 0) * exp(n)", 1e-40),
        bursty("3^n", 1e-60, "if(s == 0, 1, 5 * n + 1)", "10 * n"),
        {
            "blocks": [
                {"levels": 0, "up": "diag([1, 5])", "local": "[0, 1e-30; 1, 0]"},
                {
                    "levels": "1..inf",
                    "up": "diag([1, 5])",
                    "local": "[0, 1e-30; 1, 0]",
                    "down": "10 * eye(2)",
                },
            ],
            "diagonal": "auto",
            "rewards": {"G": "2.6^n"},
        },
    ],
    ids=["rare", "near the root", "other phase", "linear rates", "blocks"],
)
def test_a_reward_that_is_infinite_through_a_rare_phase_gets_no_number(tool, spec):
    found = tool.solve(spec, code=4)
    assert found["rewards"]["G"] is None
    assert "infinite" in found["error"]["message"]


@pytest.mark.parametrize(("z", "rare"), [(2, 1e-15), (2.3, 1e-9), (2.3, 1e-40), (2.2, 0.1)])
def test_a_reward_below_the_root_is_kept(tool, z, rare):
    found = tool.solve(bursty(f"{z}^n", rare))
    assert found["rewards"]["G"] == close(generating_function(z, rare), 1e-10)


@pytest.mark.parametrize(("z", "rare"), [(2.345, 1e-12), (2.348, 1e-13)])
def test_a_rare_phase_that_adds_up_over_many_levels_is_not_passed_over(tool, z, rare):
    """It adds over 3e-10 to the mean, most of it on levels where the reward overflows."""
    outcome = tool("solve", tool.file(bursty(f"{z}^n", rare)))
    assert outcome.code in (2, 4)
    assert "reward 'G'" in outcome.err


def test_a_phase_that_is_never_entered_sets_no_decay_rate(tool):
    assert tool.solve(bursty("2.6^n", 0))["rewards"]["G"] == close(0.9 / 0.74, 1e-10)


@pytest.mark.parametrize(
    "spec",
    [
        birth_death("1 + exp(-800) * n^2", 2),
        birth_death("1 + exp(-8000) * n", 2),
        birth_death("1 + 1e-30 * n", 2),
        birth_death("1 + 0.001 * log(n + 1)", 2),
        birth_death("0.1 * (n + 1)^0.01", 2),
        birth_death(1, "2 * exp(-1e-30 * n)"),
        bursty("n", 1, "1 + s * 1e-200 * sqrt(n)"),
    ],
)
def test_a_rate_that_takes_over_beyond_the_samples_gives_no_number(tool, spec):
    outcome = tool("solve", tool.file(spec))
    assert (outcome.code in (3, 4), outcome.out) == (True, "")
    assert "has taken over" in outcome.err


@pytest.mark.parametrize(
    ("up", "down"),
    [
        ("1 + 1e-30 * n", "2 + 2e-30 * n"),
        ("1 + 1e-30 * n^2 * exp(-n)", 2),
        (1, "(n + 1)^2 - n^2 - 2 * n + 1"),
        (1, "2 * (1 + 1 / n)^n / exp(n * log(1 + 1 / n))"),
    ],
)
def test_a_rate_that_never_takes_over_raises_no_suspicion(tool, up, down):
    assert tool.solve(birth_death(up, down))["rewards"]["L"] == close(1, 1e-10)
