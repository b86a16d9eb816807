"""The product against the naive solver."""

import numpy as np
import pytest
from conftest import METHODS, close, seeds
from references.naive import Naive
from references.random_specs import random_spec

from ldqbd_cli.solvers.levelwise import reduction
from ldqbd_cli.solvers.linalg import gth


def compare(tool, seed, method):
    spec, level = random_spec(seed)
    top = "reflect" if seed % 3 == 0 else "cut"
    naive = Naive(spec, level)
    pi = naive.distribution(top)
    options = ["--method", method, "--top", top, *([] if level is None else ["--N", level])]
    if pi is None:
        assert tool("solve", tool.file(spec), *options).code in (3, 4)
        return
    found = tool.solve(spec, *options)
    for name, text in spec["rewards"].items():
        assert found["rewards"][name] == close(pi @ naive.column(text), 1e-9, 1e-12), name
    for name in spec["events"]:
        assert found["rates"][name] == close(pi @ naive.fired[name], 1e-9, 1e-12), name
    x = naive.column("x")
    assert found["moments"]["x"]["raw"] == close([pi @ x**k for k in (1, 2, 3, 4)], 1e-9, 1e-12)
    assert found["moments"]["x"]["variance"] == close(pi @ (x - pi @ x) ** 2, 1e-9, 1e-12)
    generator = naive.rates - np.diag(naive.rates.sum(1) + naive.outflow)
    assert found["accuracy"]["residual"] == close(np.abs(pi @ generator).sum(), 1e-6, 1e-10)


@pytest.fixture(autouse=True)
def no_extra_levels(monkeypatch):
    """Levels above --N only refine the error estimate, and take most of the time."""
    monkeypatch.setattr("ldqbd_cli.planning.options.Budget.ABOVE_N", 0)


@pytest.mark.parametrize("seed", seeds(90))
def test_answers_agree(tool, seed):
    compare(tool, seed, METHODS[seed // 3 % 3])


@pytest.mark.parametrize("seed", seeds(100, 124))
def test_blocked_route_agrees(tool, seed, monkeypatch):
    monkeypatch.setattr(reduction, "LOOP_LIMIT", 0)
    monkeypatch.setattr(gth, "LOOP_LIMIT", 0)
    monkeypatch.setattr(gth, "_PANEL", 3)
    compare(tool, seed, METHODS[seed % 2])


@pytest.mark.parametrize("seed", range(200, 240))
def test_generator_and_order_of_states_agree(tool, seed):
    spec, level = random_spec(seed)
    spec.setdefault("level", "x")
    naive, chain = Naive(spec, level), tool.model(spec).chain
    slab = chain.rows(chain.first, chain.last if level is None else level)
    states = range(slab.size)
    np.testing.assert_allclose(slab.dense(states, states), naive.rates, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(slab.outflow(), naive.outflow, rtol=1e-12, atol=1e-14)
