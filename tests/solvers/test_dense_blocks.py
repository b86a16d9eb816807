"""Large, full blocks, which are never listed transition by transition."""

import numpy as np
import pytest
from conftest import METHODS, close, cut_at
from references.naive import stationary

import ldqbd
from ldqbd_cli.compiler.model import compile_spec
from ldqbd_cli.dense_rows import DenseRows
from ldqbd_cli.solvers.levelwise.horner import horner
from ldqbd_cli.solvers.linalg import blas

TOP = 4


def random_chain(seed, time="continuous"):
    """The chain, its generator, and the level of each state. Some blocks have empty columns."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(150, 190, TOP + 1)
    level = np.repeat(np.arange(TOP + 1), sizes)
    rates = rng.random((len(level),) * 2) * (np.abs(level[:, None] - level) <= 1)
    rates[np.ix_(level == 1, (level == 2) & (rng.random(len(level)) < 0.5))] = 0
    rates /= rates.sum(1, keepdims=True)
    generator = rates - np.eye(len(level))
    given = rates if time == "discrete" else generator
    blocks = {
        name: lambda n, jump=jump: given[np.ix_(level == n, level == n + jump)]
        for name, jump in (("down", -1), ("local", 0), ("up", 1))
    }
    chain = ldqbd.Blocks(
        **blocks, last=TOP, time=time, rewards={"L": "n"}, measures={"up": "rate(up)"}
    )
    return chain, generator, level


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("method", METHODS)
def test_solve(method, time):
    chain, generator, level = random_chain(1, time)
    pi, found = stationary(generator), ldqbd.solve(chain, method=method)
    rising = (generator * (level[:, None] < level)).sum(1)
    assert (found["L"], found["up"]) == close((pi @ level, pi @ rising), 1e-11)


def test_a_cut_the_distribution_and_a_passage():
    chain, generator, level = random_chain(2)
    for method in ("mcf", "gaver"):
        found = ldqbd.distribution(chain, method=method).probabilities
        np.testing.assert_allclose(found, stationary(generator), 1e-10, 0)
    cut = generator[np.ix_(level < 3, level < 3)].copy()
    cut[:, 0] -= cut.sum(1)
    assert ldqbd.solve(chain, N=2, quiet=True)["L"] == close(
        stationary(cut) @ level[level < 3], 1e-11
    )
    start = stationary(generator)[level == 3]
    times = np.linalg.solve(-generator[np.ix_(level > 1, level > 1)], np.ones((level > 1).sum()))
    mean = start @ times[level[level > 1] == 3] / start.sum()
    assert ldqbd.passage(chain, 3, 1).time.mean == close(mean, 1e-10)


def test_a_sweep_lists_no_transition(monkeypatch):
    """The rows of P sum to 1, so the level is M/M/infinity at load 2."""
    monkeypatch.setattr(DenseRows, "_listed", None)
    mix = np.full((160, 160), 1 / 160)
    spec = {
        "parameters": {"P": mix},
        "blocks": [{"levels": "0..inf", "down": "n * P", "local": "P", "up": "2 * P"}],
        "diagonal": "auto",
    }
    assert horner(cut_at(compile_spec(ldqbd.load(spec)).chain, 40)).values == close([2], 1e-12)


@pytest.mark.parametrize("direct", [True, False])
def test_products_of_parts(monkeypatch, direct):
    if not direct:
        monkeypatch.setattr(blas, "_dgemm", lambda: None)
    whole = np.random.default_rng(3).random((50, 70))
    expected = whole.copy()
    expected[20:, 30:-1] += whole[20:, 5:25] @ whole[:20, 30:-1]
    blas.add_product(whole[20:, 30:-1], whole[20:, 5:25], whole[:20, 30:-1])
    np.testing.assert_allclose(whole, expected, 1e-14, 0)
