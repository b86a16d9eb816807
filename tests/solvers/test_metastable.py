"""Seeded chains with barriers from 1e-10 to 1e-2000 between their modes, on every route."""

from decimal import Decimal

import pytest
from conftest import close, seeds
from references.metastable import Metastable

pytestmark = pytest.mark.usefixtures("give_up_soon")

BARRIERS = (400, 2000, 10, 160, 310, 700, 100, 295, 1200)


def draw(seed, endless=False):
    chain = Metastable.draw(seed, BARRIERS[seed % len(BARRIERS)], endless)
    return chain, chain.expectations()


@pytest.fixture(params=["loop", "blocked", "dear"])
def route(request, monkeypatch):
    """Small chains are sent the ways of large ones: by BLAS, or with extended range dear."""
    if request.param == "blocked":
        monkeypatch.setattr("ldqbd_cli.solvers.levelwise.reduction.LOOP_LIMIT", 0)
    if request.param != "loop":
        monkeypatch.setattr("ldqbd_cli.solvers.levelwise.underflow._QUICK", 0)
        monkeypatch.setattr("ldqbd_cli.solvers.levelwise.underflow._RARE_EVENT", 0)
    return request.param


def check(found, expected, least=1e-290):
    """Every value above ``least`` is there, and any below it is right or within that of 0."""
    for name, exact in expected.items():
        if exact > least:
            assert found[name] == close(float(exact), 1e-9), name
        elif found[name]:
            assert found[name] == close(float(exact), 1e-5), name


@pytest.mark.parametrize("method", ["horner", "forward"])
@pytest.mark.parametrize("seed", seeds(18))
def test_sweeps(tool, seed, method, route):
    chain, expected = draw(seed)
    found = tool.solve(chain.spec(), "--method", method)
    check(found["rewards"], expected, 1e-290 if route == "loop" else 1e-20)


@pytest.mark.parametrize("method", ["auto", "horner", "forward", "geometric"])
@pytest.mark.parametrize("seed", seeds(100, 109))
def test_endless_chains(tool, seed, method):
    chain, expected = draw(seed, endless=True)
    check(tool.solve(chain.spec(), "--method", method)["rewards"], expected, 1e-100)


@pytest.mark.parametrize("seed", seeds(200, 212))
def test_the_iteration_is_right_or_gives_up(tool, seed):
    chain, expected = draw(seed)
    outcome = tool("solve", tool.file(chain.spec()), "--method", "sparse", "--format", "json")
    if outcome.code:
        assert (outcome.code, "sparse iteration" in outcome.err) == (4, True)
    else:
        check(outcome.json["rewards"], expected, 1e-260)


@pytest.mark.parametrize("method", ["mcf", "gaver"])
@pytest.mark.parametrize("seed", seeds(300, 318))
def test_distributions(tool, seed, method, route):
    chain, expected = draw(seed)
    found = tool.json("distribution", chain.spec(), "--method", method, "--marginal", "m")
    shares = found["marginals"]["m"]["probabilities"]
    assert shares == close([float(expected[f"P{m}"]) for m in range(len(shares))], 1e-9, 1e-30)


@pytest.mark.parametrize("method", ["auto", "geometric", "bright-taylor"])
@pytest.mark.parametrize("seed", seeds(403, 409))
def test_distributions_of_endless_chains(tool, seed, method):
    chain, expected = draw(seed, endless=True)
    found = tool.json("distribution", chain.spec(), "--method", method, "--marginal", "m")
    shares = found["marginals"]["m"]["probabilities"]
    assert shares == close([float(expected[f"P{m}"]) for m in range(len(shares))], 1e-8, 1e-12)


@pytest.mark.parametrize("kind", ["finite", "N", "K"])
@pytest.mark.parametrize("seed", seeds(500, 509))
def test_bounds(tool, seed, kind, route):
    chain, expected = draw(seed, endless=kind != "finite")
    options = [] if kind == "finite" else ["--drift", "n^2", "--N", chain.top + 30]
    options += ["--K", chain.top + 3] * (kind == "K")
    found = tool.json("bounds", chain.spec(), *options)["bounds"]
    for name, exact in expected.items():
        lower, upper = Decimal(found[name]["lower"]), Decimal(found[name]["upper"])
        assert lower <= exact <= upper, name
        assert upper - lower < Decimal("1e-8") * (1 + exact), name
