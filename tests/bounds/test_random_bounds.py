"""Intervals against exact fractions, on seeded queues with closed forms."""

import random
from fractions import Fraction

import pytest
from conftest import birth_death, seeds
from helpers.intervals import holds, width

# Each of these gives a stable spec with a drift function, and exact values of its rewards.


def servers_with_abandonment(rng):
    """M/M/c+M, from the product form of a birth-death chain."""
    arrival, service = (Fraction(rng.randint(1, 30), 10) for _ in range(2))
    servers, patience = rng.randint(1, 4), Fraction(rng.randint(2, 9), 10)
    weights = [Fraction(1)]
    for n in range(1, 120):  # the rest is below 1e-60
        weights.append(
            weights[-1] * arrival / (min(n, servers) * service + max(n - servers, 0) * patience)
        )
    down = f"min(n, {servers}) * {service} + max(n - {servers}, 0) * {patience}"
    spec = birth_death(str(arrival), down, drift=rng.choice(["n", "n^2", "n^3 + 5"]))
    spec["rewards"] |= {"signed": "3 - n", "odd": "n % 2", "inverse": "1 / (1 + n)"}
    rewards = {"L": int, "signed": lambda n: 3 - n, "odd": lambda n: n % 2}
    rewards["inverse"] = lambda n: Fraction(1, 1 + n)
    mass = sum(weights)
    return spec, {
        k: sum(w * f(n) for n, w in enumerate(weights)) / mass for k, f in rewards.items()
    }


def batches(rng):
    """The mean of M[X]/M/1 with batches of one size."""
    size, load = rng.randint(2, 4), Fraction(rng.randint(1, 8), 10)
    spec = birth_death(str(load / size), 1, drift="n^2")
    spec["events"]["birth"]["update"] = f"n += {size}"
    spec["rewards"]["idle"] = "n == 0"
    return spec, {"L": load * (size + 1) / (2 * (1 - load)), "idle": 1 - load}


def bulk_service(rng):
    """Geometric with ratio r, if the arrival rate is r + r^2 + ... + r^size."""
    size, ratio = rng.randint(2, 4), Fraction(rng.randint(1, 8), 10)
    spec = birth_death(str(sum(ratio**k for k in range(1, size + 1))), 1, drift="n^2")
    spec["events"]["death"]["update"] = f"n = max(n - {size}, 0)"
    return spec, {"L": ratio / (1 - ratio)}


def slots(rng):
    """A birth-death chain in discrete time: geometric with ratio up / down."""
    up, down = sorted(Fraction(k, 20) for k in rng.sample(range(1, 10), 2))
    entries = [{"levels": 0, "up": str(up), "local": str(1 - up)}]
    entries.append(
        {"levels": "1..inf", "up": str(up), "down": str(down), "local": str(1 - up - down)}
    )
    spec = {"time": "discrete", "blocks": entries, "rewards": {"L": "n"}, "drift": "n^2"}
    if rng.random() < 0.5:
        spec = birth_death(up, down, time="discrete", drift="n^2")
        for event in spec["events"].values():
            event["probability"] = str(event.pop("rate"))
    return spec, {"L": up / (down - up)}


def erlang_service(rng):
    """The formula of Pollaczek and Khinchine."""
    phases, load = rng.randint(2, 4), Fraction(rng.randint(1, 8), 10)
    spec = birth_death(str(load), 1, drift=f"(n - max(phase(s) - 1, 0) / {phases})^2")
    spec["components"] = {"s": {"type": "erlang", "phases": phases, "mean": 1, "active": "n > 0"}}
    spec["events"]["death"] = {"trigger": "s", "update": "n -= 1"}
    return spec, {"L": load + load**2 * (1 + Fraction(1, phases)) / (2 * (1 - load))}


def modulated_infinite_servers(rng):
    """By Little's law the mean is the mean arrival rate."""
    a, b, low, high = (rng.randint(1, 5) for _ in range(4))
    entry = {"levels": "0..inf", "down": "n * eye(2)", "local": [[0, a], [b, 0]]}
    spec = {
        "blocks": [entry | {"up": f"diag([{low}, {high}])"}],
        "diagonal": "auto",
        "drift": "n^2",
    }
    spec["rewards"] = {"L": "n", "second": "phase == 2"}
    return spec, {"L": Fraction(low * b + high * a, a + b), "second": Fraction(a, a + b)}


def two_queues(rng):
    """By Jackson's theorem the queues are independent and geometric."""
    first, second = rng.randint(3, 6), rng.randint(3, 6)
    events = {
        "enter": {"rate": 1, "update": "a += 1"},
        "move": {"rate": first, "when": "a > 0", "update": "a -= 1; b += 1"},
        "leave": {"rate": second, "when": "b > 0", "update": "b -= 1"},
    }
    spec = {"state": {"a": "0..inf", "b": "0..inf"}, "events": events}
    spec |= {"level": rng.choice(["a + b", "max(a, b)"]), "drift": "a^2 + (a + b)^2 / 2"}
    spec["rewards"] = {"A": "a", "gap": "a - b", "ahead": "a > b"}
    x, y = Fraction(1, first), Fraction(1, second)
    return spec, {
        "A": x / (1 - x),
        "gap": x / (1 - x) - y / (1 - y),
        "ahead": x * (1 - y) / (1 - x * y),
    }


FAMILIES = [servers_with_abandonment, batches, bulk_service, slots, erlang_service]
FAMILIES += [modulated_infinite_servers, two_queues]


@pytest.mark.parametrize("seed", seeds(210))
def test_no_interval_misses(tool, seed):
    rng, family = random.Random(seed), FAMILIES[seed % len(FAMILIES)]
    spec, exact = family(rng)
    large = 40 if family is two_queues else rng.choice([150, 2000])
    found = [tool.json("bounds", spec, "--N", large)]
    sought = tool.json("bounds", spec, "--N", large, "--drift", "auto")
    assert sought["certificate"]["kind"] == "proved"
    assert [name for name, value in exact.items() if not holds(sought["bounds"][name], value)] == []
    lowest = max(found[0]["certificate"]["holds_above"], 0)
    level = rng.choice([lowest, lowest + 1, lowest + rng.randint(2, 20), large])
    middle = rng.choice([lowest, rng.randint(lowest, level), level])
    found.append(tool.json("bounds", spec, "--N", level, "--K", middle))
    assert [run["certificate"]["kind"] for run in found] == ["proved"] * 2
    for name, value in exact.items():
        assert all(holds(run["bounds"][name], value) for run in found), name
        assert width(found[0]["bounds"][name]) < (1e-6 if large != 150 else 1)
