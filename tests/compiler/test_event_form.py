"""Components, levels and events, against closed forms."""

import math

import numpy as np
import pytest
from conftest import METHODS, SPECS, birth_death, close, results

from ldqbd_cli.compiler.states.space import Space


def queue(service, arrivals=None, servers=1, **more):
    return {
        "state": {"n": "0..inf"},
        "components": {
            "arrivals": arrivals or {"type": "poisson", "rate": 0.5},
            "service": service | {"active": f"min(n, {servers})"},
        },
        "events": {
            "arrive": {"trigger": "arrivals", "update": "n += 1"},
            "depart": {"trigger": "service", "update": "n -= 1"},
        },
        "rewards": {"L": "n"},
    } | more


@pytest.mark.parametrize(
    ("service", "mean", "second_moment"),
    [
        ({"type": "exponential", "rate": 2}, 0.5, 0.5),
        ({"type": "exponential", "mean": 1.5}, 1.5, 4.5),
        ({"type": "erlang", "phases": 3, "rate": 3}, 1, 4 / 3),
        ({"type": "erlang", "phases": 40, "mean": 1}, 1, 41 / 40),
        (
            {"type": "hyperexponential", "probabilities": [0.25, 0.75], "rates": [0.5, 3]},
            0.75,
            13 / 6,
        ),
        ({"type": "coxian", "rates": [2, 1], "continue": 0.5}, 1, 2),
        ({"type": "ph", "alpha": [1, 0], "T": "[-2 2; 0 -4]"}, 0.75, 0.875),
        *(
            ({"type": "ph", "mean": 1.2, "scv": c}, 1.2, 1.44 * (1 + c))
            for c in (5, 1, 0.7, 0.25, 0.13)
        ),
    ],
)
def test_service_times_by_pollaczek_and_khinchine(tool, service, mean, second_moment):
    load = 0.5 * mean
    expected = load + 0.25 * second_moment / (2 * (1 - load))
    assert tool.solve(queue(service))["rewards"]["L"] == close(expected, 1e-9)


@pytest.mark.parametrize("decay", [0, 0.9, -0.05])
def test_fitted_map_has_its_mean_variation_and_decay(tool, decay):
    arrivals = {"type": "map", "mean": 2, "scv": 5, "decay": decay}
    spec = queue({"type": "exponential", "rate": 1}, arrivals)
    found = tool.model(spec | {"parameters": {"a": "arrivals.D0", "b": "arrivals.D1"}}).parameters
    stay = np.linalg.inv(-found["a"].data)
    step = stay @ found["b"].data
    start = np.linalg.matrix_power(step, 1000)[0]
    assert (start @ stay).sum() == close(2, 1e-10)
    assert 2 * (start @ stay @ stay).sum() / 4 - 1 == close(5, 1e-10)
    assert np.trace(step) - 1 == close(decay, 0, 1e-12)


def test_renewal_arrivals_from_a_component_without_active(tool):
    """E2/M/1 has L = load / (1 - s), where s = (2 / (2 + 2 (1 - s)))^2."""
    arrivals = {"type": "erlang", "phases": 2, "mean": 1}
    found = tool.solve(queue({"type": "exponential", "rate": 2}, arrivals))
    assert found["rewards"]["L"] == close(0.5 / (1 - (3 - math.sqrt(5)) / 2), 1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_many_copies_are_insensitive_to_the_service_time(tool, method):
    """With infinitely many servers, the counts in the phases are independent and Poisson."""
    service = {"type": "coxian", "rates": [1, 2, 0.5], "continue": [0.5, 0.5]}
    rewards = {
        "L": "n",
        "third": "count(service, 3)",
        "both": "count(service, 1) * count(service, 2)",
    }
    found = tool.solve(queue(service, servers="inf", rewards=rewards), "--method", method)
    assert found["rewards"] == close({"L": 0.875, "third": 0.25, "both": 0.5 * 0.125}, 1e-9)


def test_copies_cost_a_polynomial(tool):
    """There are binomial(k + 2, 2) ways to spread k copies over 3 phases."""
    chain = tool.model(queue({"type": "erlang", "phases": 3, "mean": 1}, servers=20)).chain
    assert chain.sizes(0, 25).tolist() == [math.comb(min(n, 20) + 2, 2) for n in range(26)]


def test_speed_shares_a_processor(tool):
    """M/G/1 with processor sharing has L = load / (1 - load), whatever the service time."""
    service = {"type": "erlang", "phases": 2, "mean": 0.5, "speed": "1 / n"}
    assert tool.solve(queue(service, servers="inf"))["rewards"]["L"] == close(1 / 3, 1e-9)


def test_marks_shares_and_lost_arrivals(tool):
    """M/M/1/2 at load 1: each of the three levels has the chance 1/3."""
    found = tool.solve("""
        state: {n: 0..2}
        components:
          source: {type: map, D0: [[-5]], D1: {red: [[2]], blue: [[3]]}}
        events:
          admit: {trigger: source.red, probability: 0.5, when: n < 2, update: n += 1}
          seen:  {trigger: source.blue}
          leave: {rate: 1, when: n > 0, update: n -= 1}
        measures:
          all: rate(source)
          lost: 1 - rate(admit) / rate(source.red)
    """)
    assert found["rates"] == close({"admit": 2 / 3, "seen": 3, "leave": 2 / 3}, 1e-13)
    assert found["measures"] == close({"all": 5, "lost": 2 / 3}, 1e-13)
    assert found["N"] is None


@pytest.mark.parametrize("method", METHODS)
def test_batch_arrivals(tool, method):
    """Batches of 3 at rate 0.2: L = load (E[X^2] / E[X] + 1) / (2 (1 - load))."""
    spec = birth_death(0.2, 1)
    spec["events"]["birth"]["update"] = "n += 3"
    assert tool.solve(spec, "--method", method)["rewards"]["L"] == close(3, 1e-9)


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_catastrophes(tool, method):
    """Arrivals at rate 3 and a reset at rate 1 give a geometric distribution."""
    spec = birth_death(3, 1, rewards={"L": "n", "rare": "n >= 150"})
    spec["events"]["death"]["update"] = "n = 0"
    found = tool.solve(spec, "--method", method)
    assert found["rewards"] == close({"L": 3, "rare": 0.75**150}, 1e-9)


@pytest.mark.parametrize(
    "level", [None, "a + b", "max(a, b)", "3 * a + 2 * b + 5", "ceil((a + b) / 4)"]
)
def test_jackson_network_under_any_level_map(tool, level):
    """By Jackson's theorem these are independent M/M/1 queues at the loads 1/4 and 1/3."""
    spec = {
        "state": {"a": "0..inf", "b": "0..inf"},
        "events": {
            "enter": {"rate": 1, "update": "a += 1"},
            "move": {"rate": 4, "when": "a > 0", "update": "a -= 1; b += 1"},
            "leave": {"rate": 3, "when": "b > 0", "update": "b -= 1"},
        },
        "rewards": {"product": "a * b"},
        "level": level,
    }
    found = tool.solve(spec)
    assert found["rewards"]["product"] == close(1 / 6, 1e-9)
    assert [m["mean"] for m in found["moments"].values()] == close([1 / 3, 1 / 2], 1e-9)


def test_a_range_that_grows_with_an_unbounded_variable(tool):
    """Each of infinitely many servers' customers is marked at rate 3 and leaves at rate 1.

    By Little's law 2 are present, and 2 / (3 + 1) of them are not yet marked.
    """
    found = tool.solve("""
        state: {n: 0..inf, marked: 0..n}
        events:
          arrive: {rate: 2, update: n += 1}
          mark:   {rate: 3 * (n - marked), update: marked += 1}
          plain:  {rate: n - marked, update: n -= 1}
          other:  {rate: marked, update: n -= 1; marked -= 1}
    """)
    assert [m["mean"] for m in found["moments"].values()] == close([2, 1.5], 1e-10)


def test_a_narrow_band_of_states(tool):
    """A reversible chain keeps its product form on a subset."""
    spec = {"state": {"x": "0..inf", "y": "0..inf"}, "constraints": "abs(x - y) <= 2", "events": {}}
    for own, other in ("xy", "yx"):
        spec["events"][f"{own}_up"] = {
            "rate": 1,
            "when": f"{own} - {other} < 2",
            "update": f"{own} += 1",
        }
        spec["events"][f"{own}_down"] = {
            "rate": own,
            "when": f"{other} - {own} < 2",
            "update": f"{own} -= 1",
        }
    band = [(x, y) for x in range(20) for y in range(20) if abs(x - y) <= 2]
    weights = [1 / math.factorial(x) / math.factorial(y) for x, y in band]
    expected = np.average([x for x, _ in band], weights=weights)
    assert tool.solve(spec)["moments"]["x"]["mean"] == close(expected, 1e-10)
    assert tool.model(spec).chain.sizes(10**10, 10**10 + 1).tolist() == [3, 2]


def test_constraints_can_make_a_model_finite(tool):
    """The 6 units are independent, so 'up' is binomial with the chance 3/4."""
    found = tool.solve("""
        state: {up: 0..inf, down: 0..inf}
        constraints: up + down = 6
        events:
          fail:   {rate: up, update: up -= 1; down += 1}
          repair: {rate: 3 * down, update: up += 1; down -= 1}
    """)
    assert found["N"] is None
    assert found["moments"]["up"]["cumulants"][:2] == close([4.5, 6 * 3 / 16], 1e-13)


def test_default_level_of_a_finite_model_keeps_blocks_small(tool):
    spec = birth_death(1, 2, high=500)
    spec["state"] = {"other": "0..3", "wide": "0..900", **spec["state"]}
    spec["events"]["reset"] = {"rate": 1, "update": "wide = 0; other = 0"}
    assert tool.model(spec).level == "n"


def test_labels(tool):
    """The three states form a cycle, so they weigh as their mean durations: 4, 2 and 1."""
    found = tool.solve("""
        parameters: {speeds: [1, 2, 4]}
        state:
          a: [on, off, no]
          b: [no, on]
        define:
          next: if(a == on, off, if(a == off, no, on))
        events:
          turn: {rate: speeds[a], update: a = next; b = if(a == no, on, no)}
        rewards: {first: a == on, same: a == b, other: a != off}
    """)
    assert found["rewards"] == close({"first": 4 / 7, "same": 5 / 7, "other": 5 / 7}, 1e-14)
    assert found["moments"] == {}


def test_updates_read_the_old_state(tool):
    """x = 0 lasts 1 on average and x = 5 lasts 1/6, so x = 5 has the chance 1/7."""
    found = tool.solve("""
        state: {x: [0, 5], y: [0, 5]}
        constraints: [x != y]
        events:
          swap: {rate: 1 + x, update: x = y; y = x}
        rewards: {X: x}
    """)
    assert found["rewards"]["X"] == close(5 / 7, 1e-14)


def test_only_enabled_rates_and_taken_branches_count(tool):
    """By the product form, level 0 has the weight 1, and level n has 1 / (n - 1)!."""
    spec = birth_death("if(n > 0, 1 / n, 1)", "n / n", rewards={"empty": "n == 0"})
    assert tool.solve(spec)["rewards"]["empty"] == close(1 / (1 + math.e), 1e-10)


def test_levels_need_not_start_at_0(tool):
    """M/M/1 and M/M/1/1 at load 1/2 have the means 1 and 1/3, here less 3."""
    spec = birth_death(1, 2, state={"n": "-3..inf"})
    spec["events"]["death"]["when"] = "n > -3"
    assert tool.solve(spec)["rewards"]["L"] == close(-2, 1e-10)
    assert tool.solve(spec, "--N", -2, "--top", "reflect")["rewards"]["L"] == close(-8 / 3, 1e-14)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("high", [30, "inf"])
def test_states_that_are_left_for_good_have_probability_0(tool, method, high):
    """From level 5 on the chain is M/M/1 at load 1/3."""
    spec = birth_death(
        1, 3, high, rewards={"low": "n < 5", "floor": "n == 5", "new": "mode == new"}
    )
    spec["state"]["mode"] = ["new", "used"]
    spec["events"]["death"]["when"] = "n > 5"
    spec["events"]["wear"] = {"rate": 1e-3, "update": "mode = used"}
    found = tool.solve(spec, "--method", method)
    assert found["rewards"] == close({"low": 0, "floor": 2 / 3, "new": 0}, 1e-10)


def test_only_the_levels_asked_for_are_built(tool, monkeypatch):
    """Level n has n + 1 pairs of queue lengths, each with 12 phases, or 6 if n2 = 0."""
    chain = tool.model(SPECS / "tandem.yaml").chain
    built = []
    points = Space.points
    monkeypatch.setattr(Space, "points", lambda *a: built.append(points(*a)) or built[-1])
    assert chain.rows(3000, 3001).size == 12 * 6001 + 12
    assert [len(batch) for batch in built] == [3001 + 3002]


def test_block_callables(tool):
    """The entries are the spec's rates: retries at n / 2, and blocked arrivals at 7."""
    chain = tool.model(SPECS / "retrial.yaml").chain
    down, local, up = chain.down(10**9), chain.local(10**9), chain.up(10**9)
    np.testing.assert_array_equal(down, np.eye(11, k=1) * 5e8)
    np.testing.assert_array_equal(up, np.diag([0] * 10 + [7]))
    np.testing.assert_array_equal((down + local + up).sum(1), np.zeros(11))
    np.testing.assert_array_equal(chain.rewards(4)[:, :2], [[4, busy] for busy in range(11)])
    assert chain.down(0).shape == (11, 0)


def test_toml_gives_the_same_as_yaml(tool):
    """Pollaczek and Khinchine, for a service time with the moments 0.75 and 0.875."""
    toml = tool.file(
        """
        [parameters]
        "μ" = 2.0
        [state]
        n = "0..inf"
        [components]
        service = { type = "ph", alpha = [1, 0], T = [["-μ", "μ"], [0, -4e0]], active = "n > 0" }
        [events.arrive]
        rate = 0.5
        update = "n += 1"
        [events.depart]
        trigger = "service"
        update = "n -= 1"
        [rewards]
        L = "n"
        """,
        "queue.toml",
    )
    found = tool.solve(toml)
    assert found["model"] == "queue"
    assert results(found) == close({"L": 0.375 + 0.25 * 0.875 / 1.25}, 1e-10)
