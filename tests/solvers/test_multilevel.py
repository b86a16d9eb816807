"""Multilevel aggregation, against product forms and direct solves."""

import numpy as np
import pytest
from conftest import seeds
from scipy.sparse import csr_array, diags_array, eye_array, kron
from scipy.sparse.linalg import spsolve
from scipy.special import gammaln

from ldqbd_cli.solvers.interface import StalledError
from ldqbd_cli.solvers.linalg.gth import COMPILED
from ldqbd_cli.solvers.sparse import krylov
from ldqbd_cli.solvers.sparse.classes import rate_matrix
from ldqbd_cli.solvers.sparse.krylov import Balance
from ldqbd_cli.solvers.sparse.links import Aggregation, Links
from ldqbd_cli.solvers.sparse.multilevel import Multilevel, rough_measure

pytestmark = pytest.mark.skipif(not COMPILED, reason="only the compiled kernels use it")


def network(size, arrivals, routing, loads, infinite=()):
    """The rates, states and probabilities of a Jackson network with fewer than ``size`` jobs.

    Arrivals to a full network are lost, which keeps the product form.
    """
    count = len(loads)
    box = np.indices((size,) * count).reshape(count, -1)
    states = box[:, box.sum(0) < size]
    number = np.full((size + 1,) * count, -1)
    number[tuple(states)] = own = np.arange(states.shape[1])
    visits = np.linalg.solve(np.eye(count) - np.transpose(routing), arrivals)
    unit, moves = np.eye(count, dtype=int), []
    for i, jobs in enumerate(states):
        served = visits[i] / loads[i] * (jobs if i in infinite else jobs > 0)
        moves += [(arrivals[i] + 0 * served, unit[i]), (served * (1 - sum(routing[i])), -unit[i])]
        moves += [(served * routing[i][j], unit[j] - unit[i]) for j in range(count)]
    target = [np.where(rate > 0, number[tuple(states + step[:, None])], -1) for rate, step in moves]
    rates = np.concatenate([rate for rate, _ in moves])
    logs = np.log(loads) @ states - sum(gammaln(states[i] + 1) for i in infinite)
    pi = np.exp(logs - logs.max())
    matrix = rate_matrix(np.tile(own, len(moves)), np.concatenate(target), rates, len(own))
    return matrix, states.astype(float), pi / pi.sum()


def series(size, *loads):
    return network(size, np.eye(len(loads))[0], np.eye(len(loads), k=1), loads)


def check(rates, rewards, pi):
    """Solves to 1e-11, compares with ``pi``, and gives the number of iterations."""
    ticks = []
    balance = Balance(rates, None, ticks.append)
    with np.errstate(all="ignore"):
        errors = balance.refine(rewards, lambda _: 1e-11, sure=True)
    found, exact = rewards @ balance.x / balance.x.sum(), rewards @ pi
    assert (errors <= 1.01e-11 * exact).all()
    assert (np.abs(found - exact) <= errors + 1e-12 * exact).all()  # the rates are rounded too
    return len(ticks)


@pytest.fixture
def multilevel_only(monkeypatch):
    monkeypatch.setattr(krylov, "_attempts", lambda *_: [krylov._Attempt(True, 60)])


@pytest.mark.parametrize(("size", "load"), [(210, 0.86), (660, 0.955)])
def test_heavy_traffic_takes_few_iterations_at_any_size(size, load):
    assert check(*series(size, load, load)) < 32


@pytest.mark.parametrize(("size", "loads"), [(70, (0.95,) * 3), (32, (0.8, 0.4, 0.3, 0.5))])
def test_more_queues_in_series(size, loads):
    assert check(*series(size, *loads)) < 32


@pytest.mark.usefixtures("multilevel_only")
@pytest.mark.parametrize("jobs", [30, 90, 240])
def test_a_rare_reward_keeps_its_relative_accuracy(jobs):
    rates, states, pi = series(330, 0.25, 0.1)  # down to 1e-240, among states that underflow
    check(rates, np.vstack([states, states[1] == jobs]), pi)


@pytest.mark.usefixtures("multilevel_only")
@pytest.mark.parametrize("seed", seeds(18))
def test_random_jackson_networks(seed):
    random, count = np.random.default_rng(seed), 2 + seed % 3
    routing = random.random((count, count)) * (random.random((count, count)) < 0.6)
    np.fill_diagonal(routing, 0)
    routing /= np.maximum(routing.sum(1, keepdims=True) / 0.9, 1)
    size, infinite = {2: 250, 3: 55, 4: 27}[count], np.flatnonzero(random.random(count) < 0.3)
    loads = 1 - 10 ** random.uniform(-2, -0.1, count)
    loads[infinite] *= size / 4
    check(*network(size, 10 ** random.uniform(-2, 1, count), routing, loads, infinite))


@pytest.mark.parametrize("speed", [1e-6, 1e4])
def test_an_environment_on_another_time_scale(speed):
    rates, states, pi = series(160, 0.85, 0.85)
    flips = csr_array(speed * np.array([[0, 1.0], [3, 0]]))
    both = csr_array(kron(rates, eye_array(2), "csr") + kron(eye_array(len(pi)), flips, "csr"))
    rewards = np.vstack([states.repeat(2, 1), np.tile([0, 1], len(pi))])
    assert check(both, rewards, np.kron(pi, [0.75, 0.25])) < 45


def test_a_rough_measure_has_the_size_of_far_tails():
    rates, _, pi = series(200, 0.9, 0.5)
    x = rough_measure(rates, None, 1e-40, lambda: None)
    seen = pi > 1e-38
    assert np.abs(np.log(x[seen] / x.sum() / pi[seen])).max() < np.log(5)


def test_a_state_that_many_lead_to_stays_alone():
    rates, states, pi = series(100, 0.9, 0.9)
    moves, hub, edge = rates.tocoo(), len(pi), np.flatnonzero(states.sum(0) == 99)
    source = np.concatenate([moves.row, edge, [hub]])
    target = np.concatenate([moves.col, np.full(len(edge), hub), [0]])
    rate = np.concatenate([moves.data, np.ones(len(edge) + 1)])
    links = Links.of(rate_matrix(source, target, rate, hub + 1), np.zeros(hub + 1))
    group = Aggregation.repeated_pairs(links, np.append(pi, pi[edge].sum())).group
    assert group[hub] not in group[:hub]


def test_any_right_hand_side_agrees_with_a_direct_solve():
    rates, states, pi = series(150, 0.95, 0.9)
    slack = 1e-3 * (states[0] == 0)
    right = pi * np.random.default_rng(0).random(len(pi))
    y = Multilevel(rates, slack, pi).solve(right, pi, 1e-12, lambda: None)
    exact = spsolve((diags_array(rates.sum(1) + slack) - rates).T.tocsc(), right)
    np.testing.assert_allclose(y, exact, rtol=1e-8, atol=0)


def test_slow_ilu_gives_way_to_multilevel(monkeypatch):
    monkeypatch.setattr(krylov, "_FEW_STATES", np.inf)
    assert 100 < check(*series(450, 0.99, 0.9)) < 250


def test_stalled_cycles_give_way_to_ilu(monkeypatch):
    monkeypatch.setattr(Multilevel, "solve", lambda self, right, *_: 0 * right)
    check(*series(210, 0.7, 0.7))


def test_the_last_attempt_stalls(monkeypatch):
    monkeypatch.setattr(krylov, "_attempts", lambda *_: [krylov._Attempt(True, 1)])
    with pytest.raises(StalledError):
        check(*series(100, 0.9, 0.9))
