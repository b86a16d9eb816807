"""The choice of the level and the route, and what is said when there is no good answer."""

import math

import pytest
from conftest import SPECS, birth_death, close, cut_at

from ldqbd_cli.solvers.interface import StalledError
from ldqbd_cli.solvers.levelwise import reduction
from ldqbd_cli.solvers.levelwise.forward import forward
from ldqbd_cli.solvers.levelwise.horner import horner
from ldqbd_cli.solvers.linalg import gth


def test_a_looser_tolerance_needs_fewer_levels(tool):
    """M/M/1 has L = load / (1 - load)."""
    levels = []
    for tol in (1e-4, 1e-11):
        found = tool.solve(birth_death(0.9995, 1, moments=[]), "--tol", tol, "--method", "forward")
        error = abs(found["rewards"]["L"] / 1999 - 1)
        assert error <= found["accuracy"]["estimated_error"] <= tol
        levels.append(found["N"])
    assert levels[0] < levels[1]


def test_a_sufficient_level_is_ok(tool):
    found = tool.solve(SPECS / "mm1.yaml", "--N", 2000)
    assert (found["status"], found["N"], found["warnings"]) == ("ok", 2000, [])


def test_a_level_above_a_finite_chain_truncates_nothing(tool):
    assert tool.solve(birth_death(1, 2, high=9), "--N", 50)["N"] is None


@pytest.mark.parametrize(
    ("name", "options", "route"),
    [
        ("retrial", ["--N", 5000], "loop"),
        ("erlang_infinite_server", ["--set", "d=200", "--set", "lambda=200", "--N", 8], "blocked"),
        ("tandem", ["--set", "k=4", "--N", 40], "sparse"),
    ],
)
def test_the_route_follows_the_shape(tool, name, options, route):
    assert tool.solve(SPECS / f"{name}.yaml", *options)["route"] == route


def test_auto_falls_back_on_elimination_but_a_chosen_method_stands(tool, monkeypatch):
    """By flow balance, the gene is on 1/4 of the time, so M = 8 / 4 and P = 2 M / 0.5."""

    def stall(*_):
        raise StalledError

    monkeypatch.setattr("ldqbd_cli.solvers.sparse.krylov.Balance.refine", stall)
    found = tool.solve(SPECS / "gene_expression.yaml")
    assert (found["method"], found["rewards"]["P"]) == ("forward", close(8, 1e-10))
    failed = tool.solve(SPECS / "mm1.yaml", "--method", "sparse", code=4)
    assert failed["status"] == "not-converged"


@pytest.mark.parametrize("blocked", [False, True])
@pytest.mark.parametrize("load", [3, 900])
def test_probabilities_beyond_floating_point_within_one_level(tool, monkeypatch, blocked, load):
    """n is Poisson, cut off far above its mean. Side 1 lasts half as long as side 0."""
    monkeypatch.setattr(gth, "LOOP_LIMIT", 0 if blocked else 10**6)
    monkeypatch.setattr(reduction, "LOOP_LIMIT", 0 if blocked else 10**6)
    spec = birth_death(load, "n", high=400 if load == 3 else 1300, level="side")
    spec["state"]["side"] = "0..1"
    spec["events"]["flip"] = {"rate": "1 + side", "update": "side = 1 - side"}
    spec["rewards"]["side"] = "side"
    chain = tool.model(spec).chain
    for answer in (horner(cut_at(chain, 1)), forward(cut_at(chain, 1))):
        assert answer.values[:2] == close([load, 1 / 3], 1e-12)


def test_a_limit_ends_the_search(tool):
    found = tool.solve(SPECS / "mm1.yaml", "--max-level", 100, "--method", "forward", code=4)
    assert (found["status"], found["N"], found["rewards"]["L"]) == ("not-converged", 100, None)
    assert "--max-level" in found["error"]["message"]


def test_memory_is_estimated_before_it_is_used(tool):
    options = ["--N", 5000, "--method", "horner", "--max-memory", "1GB"]
    assert "GB" in tool.solve(SPECS / "tandem.yaml", *options, code=4)["error"]["message"]


def test_values_without_meaning_are_null(tool):
    """M/M/1 at load 1/2 has L = 1, and births balance deaths."""
    spec = birth_death(1, 2, define={"five": "5 + 0 * n"}, moments=["five"])
    spec["rewards"] |= {"never": "n < 0", "centred": "n - 1"}
    spec["measures"] = {"ratio": "L / never", "balance": "rate(birth) - rate(death)"}
    spec["measures"]["inverse"] = "1 / balance"
    found = tool.solve(spec)
    assert found["status"] == "ok"
    assert found["measures"] == {"ratio": None, "balance": 0, "inverse": None}
    assert (found["rewards"]["never"], found["rewards"]["centred"]) == (0, 0)
    five = found["moments"]["five"]
    assert (five["mean"], five["variance"], five["skewness"]) == (close(5, 1e-14), 0, None)
    assert any("ratio" in warning for warning in found["warnings"])


def test_a_fault_on_levels_that_cannot_be_reached_is_a_warning(tool):
    """The chain is Ehrenfest's urn with 5 balls: binomial with the chance 1/2."""
    found = tool.solve(birth_death("5 - n", "n"))
    assert found["rewards"]["L"] == close(2.5, 1e-13)
    assert any("'birth'" in warning for warning in found["warnings"])


def test_rewards_that_grow_exponentially(tool):
    """M/M/1 at load 1/2 has the generating function E[z^n] = 1 / (2 - z)."""
    found = tool.solve(birth_death(1, 2, rewards={"z": "1.9^n", "e": "exp(-n)"}))
    assert found["rewards"] == close({"z": 10, "e": 0.5 / (1 - 0.5 / math.e)}, 1e-10)
