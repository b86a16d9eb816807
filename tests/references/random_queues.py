"""Seeded queues at a given load, each with a mean that follows from flow balance alone."""

import numpy as np

from references.naive import stationary

KINDS = ("map_ph_c", "retrial", "abandonment", "tandem")


def arrivals(rng, rate, most=3):
    size = rng.integers(1, most + 1)
    silent = rng.random((size, size)) * 10.0 ** rng.uniform(-1.5, 0.5) * (1 - np.eye(size))
    firing = (
        np.diag(10 ** rng.uniform(-0.7, 0.7, size)) + rng.random((size, size)) * rng.integers(2) / 5
    )
    silent -= np.diag(silent.sum(1) + firing.sum(1))
    factor = rate / (stationary(silent + firing) @ firing.sum(1))
    return {"type": "map", "D0": (factor * silent).tolist(), "D1": (factor * firing).tolist()}


def service(rng, mean, active, most=3):
    size = rng.integers(1, most + 1)
    moves = rng.random((size, size)) * (rng.random((size, size)) < 0.5) * (1 - np.eye(size))
    t = moves - np.diag(moves.sum(1) + 10 ** rng.uniform(-0.7, 0.7, size))
    alpha = rng.dirichlet(np.ones(size))
    t *= alpha @ np.linalg.solve(-t, np.ones(size)) / mean
    return {"type": "ph", "alpha": alpha.tolist(), "T": t.tolist(), "active": active}


def random_queue(kind, seed, load=None):
    """The spec, and the values of some of its rewards and measures."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    drawn = min(rng.uniform(0.2, 1.05), 0.95)
    load, c = load or drawn, int(rng.integers(1, 7))
    spec = {"state": {"n": "0..inf"}, "rewards": {"L": "n", "busy": f"min(n, {c})"}}
    spec["components"] = {"a": arrivals(rng, load * c), "s": service(rng, 1, f"min(n, {c})")}
    spec["events"] = {
        "arrive": {"trigger": "a", "update": "n += 1"},
        "depart": {"trigger": "s", "update": "n -= 1"},
    }
    known = {"busy": load * c}
    if kind == "abandonment":
        theta = 10 ** rng.uniform(-2, 0.5)
        spec["events"]["leave"] = {"rate": f"{theta} * max(n - {c}, 0)", "update": "n -= 1"}
        spec["measures"] = {"out": f"busy + {theta} * (L - busy)"}
        known = {"out": load * c}
    elif kind == "retrial":
        spec["state"]["b"], spec["rewards"]["busy"] = f"0..{c}", "b"
        spec["components"]["s"] = service(rng, 1, "b", most=2)
        nu = 10 ** rng.uniform(-1.5, 1)
        spec["events"] = {
            "enter": {"trigger": "a", "when": f"b < {c}", "update": "b += 1"},
            "block": {"trigger": "a", "when": f"b == {c}", "update": "n += 1"},
            "retry": {"rate": f"{nu} * n", "when": f"b < {c}", "update": "n -= 1; b += 1"},
            "depart": {"trigger": "s", "update": "b -= 1"},
        }
    elif kind == "tandem":
        first, second = rng.permutation([load, min(load, 0.95) * rng.uniform(0.3, 1)]).tolist()
        spec["state"]["m"] = "0..inf"
        spec["components"] = {
            "a": arrivals(rng, 1, most=2),
            "s": service(rng, first, "n > 0", most=2),
            "t": service(rng, second, "m > 0", most=2),
        }
        spec["events"]["depart"]["update"] = "n -= 1; m += 1"
        spec["events"]["leave"] = {"trigger": "t", "update": "m -= 1"}
        spec["rewards"] = {"L": "n", "M": "m", "busy": "n > 0", "second": "m > 0"}
        known = {"busy": first, "second": second}
    return spec, known
