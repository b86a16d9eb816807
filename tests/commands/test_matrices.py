"""``matrices``: R, G and U against successive substitution and closed forms."""

import csv

import numpy as np
import pytest
from conftest import SPECS, birth_death, close
from scipy.io import loadmat

METHODS = [["--method", name] for name in ("cr", "lr", "u-based", "restricted")]
METHODS += [["--method", "restricted", "--dual", "ramaswami"]]
CASES = ("III", "III-C", "III-D", "IV", "IV-C")


def random_blocks(case, seed, size=13):
    """Down, local and up with the zeros of that case, and the special phases anywhere."""
    rng = np.random.default_rng(seed)
    plus = rng.permutation(size) < 1 + seed % 3
    down, local, up = rng.random((3, size, size)) * (rng.random((3, size, size)) < 0.8)
    if case.startswith("III"):
        down = (down + 0.1) * plus
        up[np.ix_(~plus, ~plus)] *= case == "III"
        up[np.ix_(~plus, plus)] *= case != "III-D"
    else:
        up = (up + 0.1) * plus[:, None]
        down[np.ix_(~plus, ~plus)] *= case == "IV"
    total = down + local + up
    alpha = np.linalg.svd((total - np.diag(total.sum(1))).T)[2][-1]
    up *= rng.uniform(0.1, 0.6) * (alpha @ down.sum(1)) / (alpha @ up.sum(1))
    return down, local - np.diag((down + local + up).sum(1)), up


def spec_of(down, local, up):
    rest = {"local": local.tolist(), "up": up.tolist()}
    blocks = [{"levels": 0} | rest, {"levels": "1..inf", "down": down.tolist()} | rest]
    return {"diagonal": "auto", "blocks": blocks, "rewards": {"L": "n"}}


def by_substitution(down, local, up):
    u = local
    for _ in range(3000):
        g = np.linalg.solve(-u, down)
        u = local + up @ g
    return {"R": up @ np.linalg.inv(-u), "G": g, "U": u}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("case", CASES)
def test_every_method_on_every_case(tool, case, seed):
    blocks = random_blocks(case, seed)
    expected, path = by_substitution(*blocks), tool.file(spec_of(*blocks))
    for method in METHODS:
        found = tool.json("matrices", path, *method)
        assert found["method"] == method[1]
        assert method[1] != "restricted" or f"case {case}," in found["detail"]
        for name, matrix in expected.items():
            np.testing.assert_allclose(found[name], matrix, atol=2e-12, rtol=0, err_msg=str(method))
        assert found["decay_rate"] == close(np.abs(np.linalg.eigvals(expected["R"])).max(), 1e-11)
        assert found["accuracy"]["residual"] < 1e-13


def test_the_residual_shows_a_wrong_g(tool, monkeypatch):
    monkeypatch.setattr("ldqbd_cli.planning.qbd_methods.cleaned", lambda g: np.eye(len(g)))
    found = tool.json("matrices", spec_of(*random_blocks("III", 1)), "--method", "u-based")
    assert found["accuracy"]["residual"] > 1e-4


@pytest.mark.parametrize("method", ["cr", "lr"])
def test_the_shift_keeps_the_steps_few_near_load_one(tool, method):
    """In M/PH/1 a fall starts a new service, so every row of G is alpha."""
    alpha, rates = np.array([0.25, 0.75]), np.array([0.5, 1.5])
    spec = spec_of(np.outer(rates, alpha), np.zeros((2, 2)), (1 - 1e-9) * np.eye(2))
    found = tool.json("matrices", spec, "--method", method, "--max-iterations", 8)
    np.testing.assert_allclose(found["G"], [alpha, alpha], rtol=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_reaching_the_cap_is_an_error(tool, method):
    spec = spec_of(*random_blocks("III", 1))
    found = tool.json("matrices", spec, *method, "--max-iterations", 1, code=4)
    assert "has not converged after 1 " in found["error"]["message"]
    assert "G" not in found


@pytest.mark.parametrize("rho", [0.1, 0.3, 0.5, 0.7, 0.9])
@pytest.mark.parametrize("name", ["priority", "overflow"])
@pytest.mark.parametrize("whole", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_all_methods_agree_on_the_papers_models(tool, name, rho, whole):
    options = [SPECS / f"{name}.yaml", "--set", f"rho{'2' * (name == 'overflow')}={rho}"]
    options += ["--set", "C=6"] * (not whole)
    first = None
    for method in [["--method", "auto"], *METHODS]:
        assert tool("matrices", *options, *method, "--output", "m.npz").code == 0
        with np.load("m.npz") as file:
            found = dict(file)
        first = first or found
        assert found["residual"] < 1e-13
        for key in ("R", "G", "decay_rate"):
            np.testing.assert_allclose(
                found[key], first[key], rtol=0, atol=1e-11, err_msg=str(method)
            )


@pytest.mark.parametrize("level", [0, 1, 40])
def test_one_level_of_a_level_dependent_chain(tool, level):
    """In M/M/infinity, R is the ratio of two Poisson probabilities, and U = local + up G."""
    found = tool.json("matrices", birth_death(7, "n"), "--level", level)
    assert found["R"] == [[close(7 / (level + 1), 1e-12)]]
    assert found["G"] == [[close(1, 1e-12)] if level else []]
    assert found["U"] == [[close(-level, 1e-12, 1e-11)]]
    assert found["decay_rate"] is None


@pytest.mark.parametrize("name", ["retrial", "call_centre", "random_environment"])
def test_r_carries_the_distribution_upward(tool, name):
    path = SPECS / f"{name}.yaml"
    tool.json("distribution", path, "--states", "s.npz")
    with np.load("s.npz") as states:
        low, high = (states["probability"][states["level"] == n] for n in (2, 3))
    found = tool.json("matrices", path, "--level", 2)
    np.testing.assert_allclose(low @ found["R"], high, rtol=1e-8, atol=1e-14)
    assert found["accuracy"]["residual"] < 1e-13


def test_the_top_of_a_finite_chain_and_a_low_cut(tool):
    """R is up over the rate of leaving the top level: 2, or 2 + 1 where moves up are cut."""
    spec = birth_death(1, 2, high=5)
    assert tool.json("matrices", spec, "--level", 4)["R"] == [[close(0.5, 1e-15)]]
    top = tool.json("matrices", spec, "--level", 5)
    assert (top["R"], top["G"], top["U"]) == ([[]], [[1]], [[-2]])
    cut = tool.json("matrices", birth_death(1, 2), "--level", 4, "--N", 5)
    assert (cut["status"], cut["R"]) == ("truncated", [[close(1 / 3, 1e-15)]])


def test_files(tool):
    blocks = random_blocks("III", 2)
    expected, path = by_substitution(*blocks), tool.file(spec_of(*blocks))
    for suffix in ("npz", "mat", "csv"):
        assert tool("matrices", path, "--output", f"m.{suffix}").code == 0
    listed = {name: np.zeros((13, 13)) for name in expected}
    with open("m.csv", newline="") as file:
        for row in list(csv.DictReader(file))[:-1]:
            listed[row["matrix"]][int(row["row"]) - 1, int(row["column"]) - 1] = row["value"]
    with np.load("m.npz") as arrays:
        for found in (arrays, loadmat("m.mat"), listed):
            for name, matrix in expected.items():
                np.testing.assert_allclose(found[name], matrix, atol=1e-12)


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        (birth_death(1, "n"), [], "--level"),
        (birth_death(1, "n"), ["--level", 2, "--method", "cr"], "needs blocks that repeat"),
        (birth_death(1, 2), ["--method", "restricted"], "nothing is restricted"),
        (birth_death(1, 2, high=4), ["--level", 5], "no level 5"),
        (birth_death(1, 2), ["--N", 5], "--level"),
    ],
)
def test_refusals(tool, spec, options, words):
    assert words in tool.json("matrices", spec, *options, code=2)["error"]["message"]
