"""Networks on polytopes, against product forms and other closed forms."""

import math

import numpy as np
import pytest
from conftest import close, seeds
from scipy.stats import poisson

import ldqbd
from ldqbd_cli.planning.options import Budget


@pytest.fixture(autouse=True)
def no_level_cuts(monkeypatch):
    """Small networks would be solved by level cuts."""
    monkeypatch.setattr(Budget, "PILOT", 0)


def series(*loads, **more):
    names = "abcd"[: len(loads)]
    events = {"arrive": {"rate": 1, "update": "a += 1"}}
    for name, after, load in zip(names, [*names[1:], None], loads, strict=True):
        update = f"{name} -= 1" + (f"; {after} += 1" if after else "")
        events[f"serve_{name}"] = {"rate": f"1 / {load}", "when": f"{name} > 0", "update": update}
    rewards = {name.upper(): name for name in names}
    return {"state": dict.fromkeys(names, "0..inf"), "events": events, "rewards": rewards} | more


def routed(seed, first_order):
    """A random open network of queues or of molecules, with its loads or its means."""
    rng = np.random.default_rng(seed)
    count = 2 + seed % 2
    inflow = rng.integers(0, 4, count) + np.eye(count, dtype=int)[0]
    routing = rng.integers(0, 4, (count, count)) / 10 * (1 - np.eye(count))
    routing += np.eye(count, k=1) / 10
    flows = np.linalg.solve(np.eye(count) - routing.T, inflow)
    wanted = rng.uniform(0.1, 0.9 if count == 2 else 0.55, count)
    if first_order:
        wanted = 10 ** rng.uniform(-1, 2.2 if count == 2 else 0.6, count)
    speeds = [float(f"{speed:.3g}") for speed in flows / wanted]
    events = {}
    for i, speed in enumerate(speeds):
        events[f"in{i}"] = {"rate": int(inflow[i]), "update": f"x{i} += 1"}
        shares = {f"; x{j} += 1": p for j, p in enumerate(routing[i]) if p}
        for k, (onward, p) in enumerate((shares | {"": 1 - routing[i].sum()}).items()):
            busy = f"x{i}" if first_order else f"(x{i} > 0)"
            events[f"move{i}{k}"] = {
                "rate": f"{speed} * {p:.1f} * {busy}",
                "update": f"x{i} -= 1{onward}",
            }
    state = {f"x{i}": "0..inf" for i in range(count)}
    return {"state": state, "events": events, "rewards": {"both": "x0 * x1"}}, flows / speeds


def assert_honest(result, truths):
    """Each value is within its own error, which decides the digits that are printed."""
    rows = {(kind, name): (value, error) for kind, name, value, error in records(result)}
    for key, truth in truths.items():
        value, error = map(float, rows[key])
        assert abs(value - truth) <= error + 4e-15 * abs(truth), key


def records(result):
    return [line.split(",") for line in result.render("csv").splitlines()[1:]]


@pytest.mark.parametrize("seed", seeds(0, 40))
def test_jackson_networks_have_every_digit_right(seed):
    spec, loads = routed(seed, first_order=False)
    result, means = ldqbd.solve(spec, quiet=True), loads / (1 - loads)
    truths = {("reward", "both"): means[0] * means[1]}
    for i, (load, mean) in enumerate(zip(loads, means, strict=True)):
        truths["mean", f"x{i}"], truths["variance", f"x{i}"] = mean, mean / (1 - load)
        truths["skewness", f"x{i}"] = (1 + load) / math.sqrt(load)
        truths["excess_kurtosis", f"x{i}"] = 6 + (1 - load) ** 2 / load
    assert_honest(result, truths)
    assert result.estimated_error <= 1e-10


@pytest.mark.parametrize("seed", seeds(100, 140))
def test_first_order_networks_have_every_digit_right(seed):
    spec, means = routed(seed, first_order=True)
    result = ldqbd.solve(spec, quiet=True)
    truths = {("reward", "both"): means[0] * means[1]}
    truths |= {(f"cumulant_{k}", f"x{i}"): m for i, m in enumerate(means) for k in range(1, 5)}
    assert_honest(result, truths)
    assert result.estimated_error <= 1e-10
    assert result.stability == "proved"


def test_the_kept_states_are_long_in_one_variable_and_short_in_the_other():
    found = ldqbd.distribution(series(0.95, 0.3), quiet=True)
    a, b = (found.marginals[name] for name in "ab")
    assert len(a.values) > 15 * len(b.values)
    assert a.probabilities == pytest.approx(0.05 * 0.95**a.values, abs=1e-11)
    states = found.states
    assert found.to_dict()["accuracy"]["states"] == len(found.probabilities) == len(states["a"])
    assert (np.diff(states["level"]) >= 0).all()
    product = 0.05 * 0.95 ** states["a"] * 0.7 * 0.3 ** states["b"]
    assert np.abs(found.probabilities - product).sum() < 1e-10


def test_a_window_far_from_zero():
    events = {
        "arrive": {"rate": 3000, "update": "a += 1"},
        "move": {"rate": "a", "update": "a -= 1; b += 1"},
        "leave": {"rate": "3000 * b", "update": "b -= 1"},
    }
    found = ldqbd.distribution(
        {"state": dict.fromkeys("ab", "0..inf"), "events": events}, quiet=True
    )
    a = found.marginals["a"]
    assert a.values[0] > 2000
    assert a.probabilities == pytest.approx(poisson.pmf(a.values, 3000), abs=1e-11)
    assert a.quantiles[0.99] == poisson.ppf(0.99, 3000)


@pytest.mark.parametrize(
    ("reward", "truth"),
    [
        ("a > 150", 0.7**151),
        ("b >= 70", 0.4**70),
        ("a > 60 and b > 30", 0.7**61 * 0.4**31),
        ("a + 1e40 * (b > 100)", 7 / 3 + 1e40 * 0.4**101),
        ("1.3^a", 0.3 / (1 - 0.91)),
    ],
)
def test_rare_rewards_keep_their_relative_accuracy(reward, truth):
    assert ldqbd.solve(series(0.7, 0.4, rewards={"R": reward}), quiet=True)["R"] == close(
        truth, 1e-10
    )


def test_an_infinite_expectation_is_withheld():
    with pytest.raises(ldqbd.LdqbdError, match="--tol"):
        ldqbd.solve(series(0.7, 0.4, rewards={"R": "1.5^a"}), quiet=True)


@pytest.mark.parametrize(("fail", "mend"), [(1e-12, 1e-4), (1e-22, 1e-8), (1e-5, 1e-2)])
def test_a_rare_outage_that_drives_a_queue_far_out(fail, mend):
    """The first queue alone is M/M/1 with breakdowns, after White and Christie (1958)."""
    spec = series(0.5, 0.25)
    spec["state"]["up"] = "0..1"
    spec["events"]["serve_a"]["when"] = "a > 0 and up == 1"
    spec["events"]["fail"] = {"rate": fail, "when": "up == 1", "update": "up = 0"}
    spec["events"]["mend"] = {"rate": mend, "when": "up == 0", "update": "up = 1"}
    down = fail / (fail + mend)
    truth = (1 + 2 * (1 - down) * down / mend) / (2 * (1 - down) - 1)
    assert ldqbd.solve(spec, quiet=True)["A"] == close(truth, 1e-10)


@pytest.mark.slow
def test_a_slow_switch_is_not_drained_by_the_restarts():
    spec = series(0.5, 0.4, rewards={"on": "s"})
    spec["state"]["s"] = "0..1"
    spec["events"]["flip"] = {"rate": "if(s == 0, 1e-40, 3e-40)", "update": "s = 1 - s"}
    assert ldqbd.solve(spec, quiet=True)["on"] == close(0.25, 1e-10)


def test_a_rare_long_jump_counts():
    """Queue a has batch arrivals: its mean is (load + the load of the second moment) / 2."""
    spec = series(0.5, 0.2)
    spec["events"]["flood"] = {"rate": 1e-12, "update": "a += 400"}
    load, second = (1 + 400e-12) / 2, (1 + 400**2 * 1e-12) / 2
    assert ldqbd.solve(spec, quiet=True)["A"] == close((load + second) / 2 / (1 - load), 1e-10)


@pytest.mark.slow
def test_passages_agree_with_those_on_level_cuts():
    spec = series(0.7, 0.3)
    for source, target in ((3, 0), (5, 40)):
        shaped = ldqbd.passage(spec, source=source, target=target, quiet=True)
        cut = ldqbd.passage(spec, source=source, target=target, N=130, quiet=True)
        assert shaped.N != 130
        assert shaped.time.raw[:2] == pytest.approx(cut.time.raw[:2], rel=1e-9)


def test_a_busy_period_of_a_network_follows_from_its_idle_share():
    """Level 1 is entered from 0 in one state; the idle share is the product of the 1 - loads."""
    spec = series(0.9, 0.3, level="a + b + (b > 0)")
    found = ldqbd.passage(spec, source=1, target=0, quiet=True)
    assert found.time.mean == close(1 / (0.1 * 0.7) - 1, 1e-10)


def test_check_forecasts_the_shape():
    found = ldqbd.check(series(0.9, 0.3, 0.3), quiet=True).to_dict()
    assert "follow the mass" in found["reason"]
    assert 200 < found["N"] < 500  # 0.9^N is 1e-10 at 219


def test_the_limits_end_the_search():
    with pytest.raises(ldqbd.LdqbdError, match="--max-memory"):
        ldqbd.solve(series(0.9, 0.9, 0.9), quiet=True, max_memory=0.15)


def test_a_far_mode_that_needs_both_variables_is_not_missed():
    """Each species is made faster once both are plentiful, and then the chain stays there."""
    made = "200 + 3000 * (a > 400 and b > 400 and a < 2 * b and b < 2 * a)"
    events = {f"make_{x}": {"rate": made, "update": f"{x} += 1"} for x in "ab"}
    events |= {f"lose_{x}": {"rate": x, "update": f"{x} -= 1"} for x in "ab"}
    spec = {"state": dict.fromkeys("ab", "0..inf"), "events": events, "rewards": {"A": "a"}}
    with pytest.raises(ldqbd.LdqbdError, match="may drift upward"):
        ldqbd.solve(spec, quiet=True, max_memory=0.5)


@pytest.mark.slow
def test_a_second_mode_in_a_wide_finite_variable_is_found():
    """A server that thrashes, a birth-death chain, feeds an infinite-server stage."""
    events = {
        "arrive": {"rate": 100, "when": "a < 200", "update": "a += 1"},
        "serve": {"rate": "300 / (1 + a / 25)", "when": "a > 0", "update": "a -= 1; b += 1"},
        "leave": {"rate": "100 * b", "update": "b -= 1"},
    }
    spec = {"state": {"a": "0..200", "b": "0..inf"}, "events": events, "rewards": {"A": "a"}}
    weights = np.cumprod([1, *((1 + n / 25) / 3 for n in range(1, 201))])
    truth = weights @ np.arange(201) / weights.sum()
    assert ldqbd.solve(spec, quiet=True)["A"] == close(truth, 1e-10)


def test_a_rare_reward_that_no_ray_meets():
    found = ldqbd.solve(series(0.7, 0.4, rewards={"R": "a * b == 2021"}), quiet=True)
    places = ((43, 47), (47, 43), (2021, 1))
    assert found["R"] == close(sum(0.3 * 0.7**a * 0.6 * 0.4**b for a, b in places), 1e-10)


def test_resets_from_a_window_far_from_zero():
    events = {
        "arrive": {"rate": 200, "update": "a += 1"},
        "move": {"rate": "a", "update": "a -= 1; b += 1"},
        "leave": {"rate": "100 * b", "update": "b -= 1"},
        "reset": {"rate": 0.01, "update": "a = 0"},
    }
    spec = {"state": dict.fromkeys("ab", "0..inf"), "events": events, "rewards": {"A": "a"}}
    assert ldqbd.solve(spec, quiet=True)["A"] == close(200 / 1.01, 1e-10)
