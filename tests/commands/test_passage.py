"""``passage``: closed forms, and dense linear algebra on the naive solver's generator."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from conftest import SPECS, birth_death, close
from references.naive import Naive
from references.random_specs import random_spec

from ldqbd_cli.planning.solvers import SPARSE, Plan


def time(tool, spec, source, target, *options):
    return tool.json("passage", spec, "--from", source, "--to", target, *options)["moments"]["time"]


def test_busy_period(tool):
    """Its moments are 1 / s, 2 / s^3 and 6 (1 + load) / s^5, with s = 1 - load.

    A fall by 500 levels is the sum of 500 independent busy periods.
    """
    found = time(tool, SPECS / "mm1.yaml", 1, 0)
    assert found["raw"][:3] == close([20, 16000, 6 * 1.95 * 20**5], 1e-10)
    assert found["variance"] == close(15600, 1e-10)
    assert time(tool, SPECS / "mm1.yaml", 700, 200)["cumulants"][:2] == close([1e4, 7.8e6], 1e-10)


def test_a_mean_of_1e100_keeps_its_accuracy(tool):
    """The step from n to n + 1 takes (3^(n + 1) - 1) / 2 on average.

    The time to so rare an event is exponential, which gives the higher moments.
    """
    found = tool.json("passage", birth_death(1, 3), "--from", 0, "--to", 210)
    expected = float(sum(Fraction(3 ** (n + 1) - 1, 2) for n in range(210)))
    moments = found["moments"]["time"]
    assert moments["raw"] == [
        *(close(math.factorial(k) * expected**k, 1e-12) for k in (1, 2, 3)),
        None,
    ]
    assert (moments["skewness"], moments["excess_kurtosis"]) == close((2, 6), 1e-10)
    assert "too large" in found["warnings"][0]


def test_a_long_way_down_against_the_drift(tool):
    """With infinitely many servers at load a, from 1 to 0 takes (e^a - 1) / a."""
    assert time(tool, birth_death(230, "n"), 1, 0)["mean"] == close(math.expm1(230) / 230, 1e-11)


def test_steps_in_discrete_time(tool):
    """Three geometric waits with chance 1/4."""
    spec = {"time": "discrete", "state": {"n": "0..3"}}
    spec["events"] = {"up": {"probability": 0.25, "when": "n < 3", "update": "n += 1"}}
    assert time(tool, spec, 0, 3)["cumulants"] == close([12, 36, 252, 2628], 1e-12)


def test_catastrophes_and_unstable_chains(tool):
    """Only a reset leads down, so the first time is exponential with mean 2.

    In the second chain the step from 0 takes 1/2, and the step from 1 takes (1 + 1/2) / 2.
    """
    spec = birth_death(3, 0.5)
    spec["events"]["death"]["update"] = "n = 0"
    assert time(tool, spec, 9, 4)["raw"] == close([2, 8, 48, 384], 1e-9)
    assert time(tool, birth_death(2, 1), 0, 2)["mean"] == close(1.25, 1e-13)


def test_a_truncated_passage_is_flagged(tool):
    """The busy period of M/M/1 has the mean 1 / (mu - lambda) = 20."""
    found = tool.json("passage", SPECS / "mm1.yaml", "--from", 1, "--to", 0, "--N", 50)
    assert (found["status"], found["N"]) == ("truncated", 50)
    error = 1 - found["moments"]["time"]["mean"] / 20
    assert 0 < error <= found["accuracy"]["estimated_error"] < 2 * error


def test_a_start_too_rare_for_floating_point(tool):
    """The phase is independent of the level, and has no bearing on it.

    The time is that of 9 busy periods of M/M/1, each of mean 1/9.
    """
    spec = birth_death(1, 10)
    spec["state"]["mode"] = "0..1"
    spec["events"]["flip"] = {"rate": 1, "update": "mode = 1 - mode"}
    assert time(tool, spec, 500, 491)["mean"] == close(1, 1e-10)


@pytest.mark.parametrize(
    ("spec", "levels", "code"),
    [
        (birth_death(1, 2), (3, 3), 2),
        (birth_death(1, 2, high=5), (3, 6), 2),
        (birth_death(2, 1), (3, 0), 3),
        (birth_death("n < 4", 1), (0, 9), 4),
        (birth_death(1, "2 * (n > 3)"), (6, 1), 4),
    ],
)
def test_passages_without_a_mean(tool, spec, levels, code):
    assert "moments" not in tool.json(
        "passage", spec, "--from", levels[0], "--to", levels[1], code=code
    )


def finite_cases():
    seeds = (seed for seed in range(600, 700) if random_spec(seed)[1] is None)
    return list(seeds)[:24]


@pytest.mark.parametrize("seed", finite_cases())
def test_against_dense_linear_algebra(tool, monkeypatch, seed):
    if seed % 3 == 0:
        choose = "ldqbd_cli.planning.truncated_solver.choose"
        monkeypatch.setattr(choose, lambda task, *_: Plan(SPARSE, SPARSE.cost(task)))
    spec, _ = random_spec(seed)
    spec.setdefault("level", "x")
    naive = Naive(spec)
    pi, level = naive.distribution(), naive.column(spec["level"])
    source, target = random.Random(seed).sample(sorted(set(level[pi > 0].astype(int).tolist())), 2)
    inside = level < target if target > source else level > target
    generator = (naive.rates - np.diag(naive.rates.sum(1)))[inside][:, inside]
    start = (pi * (level == source))[inside] / pi[level == source].sum()
    first = np.linalg.solve(-generator, np.ones(inside.sum()))
    second = 2 * np.linalg.solve(-generator, first) - first * (spec["time"] == "discrete")
    assert time(tool, spec, source, target)["raw"][:2] == close(
        [start @ first, start @ second], 1e-9
    )
