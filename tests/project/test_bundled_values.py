"""Derives the expected values of bundled specs again, without the package."""

import math
import tomllib

import pytest
import yaml
from conftest import SPECS, close
from references.naive import Naive


def read(name):
    text = (SPECS / name).read_text("utf-8")
    return tomllib.loads(text) if name.endswith(".toml") else yaml.safe_load(text)


def naive(spec, level):
    """The stationary mean of an expression, and the rate of an event."""
    solver = Naive(spec | {"level": "n"}, level)
    pi = solver.distribution("reflect")
    return lambda text: pi @ solver.column(text), lambda event: pi @ solver.fired[event]


def batch_arrivals():
    """The mean of M[X]/M/1, and Little's law."""
    first, second = 0.5 + 2 * 0.3 + 4 * 0.2, 0.5 + 4 * 0.3 + 16 * 0.2
    rho = 0.4 * first
    mean = rho * (second + first) / (2 * first * (1 - rho))
    return {"L": mean, "idle": 1 - rho, "W": mean / rho}


def catastrophes():
    """From the balance equations of the first two factorial moments."""
    mean = 12 / (0.5 + 0.25)
    return {"L": mean, "pairs": 2 * 12 * mean / (2 * 0.5 + 0.25), "p_struck": 0.25 / 0.75}


def machine_repair():
    """Takács's formula for M/G/1 with a finite source, here with Erlang-3 repairs."""
    machines, failure, time = 12, 0.05, 1.5
    factors = [(1 + j * failure * time / 3) ** 3 - 1 for j in range(1, machines)]
    terms = sum(math.comb(machines - 1, k) * math.prod(factors[:k]) for k in range(machines))
    busy = 1 - 1 / (1 + machines * failure * time * terms)
    down = machines - busy / time / failure
    return {
        "Down": down,
        "busy": busy,
        "availability": 1 - down / machines,
        "downtime": down * time / busy,
    }


def inventory():
    """The product form of an M/M/1 queue and its stock, with lost sales."""
    # Across the cut above k items, demand in k + 1 balances the deliveries up to min(k, s).
    weights = [1.0]
    for k in range(10):
        weights.append(sum(weights[: min(k, 3) + 1]) / 2 / 2)
    p = [weight / sum(weights) for weight in weights]
    stock = sum(k * chance for k, chance in enumerate(p))
    return {"L": 2 / (3 - 2), "Stock": stock, "p_lost": p[0], "cycle": 2 / sum(p[:4])}


def marked_map():
    spec = read("marked_map.yaml")
    spec["events"]["admit_routine"]["when"], spec["events"]["serve"]["rate"] = "n < 5", 2
    spec["events"]["refuse"] = {"trigger": "jobs.routine", "when": "n >= 5"}
    mean, rate = naive(spec, 80)
    refused = rate("refuse") / (rate("refuse") + rate("admit_routine"))
    return {"L": mean("n"), "p_refused": refused, "W": mean("n") / rate("serve")}


def map_ph_c():
    spec = read("map_ph_c.toml")
    spec["components"]["service"]["active"] = "min(n, 3)"
    mean, rate = naive(spec, 150)
    waiting = mean("max(n - 3, 0)")
    return {
        "L": mean("n"),
        "Waiting": waiting,
        "all_busy": mean("n >= 3"),
        "mean_wait": waiting / rate("arrive"),
    }


@pytest.mark.parametrize(
    "derive", [batch_arrivals, catastrophes, machine_repair, inventory, marked_map, map_ph_c]
)
def test_expected_values(derive):
    (path,) = SPECS.glob(f"{derive.__name__}.*")
    assert read(path.name)["expect"] == close(derive(), 1e-10)
