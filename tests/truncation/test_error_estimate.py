"""The estimated error against the true one, on seeded chains with closed forms."""

import random
from decimal import Decimal
from fractions import Fraction

import pytest
from conftest import (
    METHODS,
    birth_death,
    network,
    results,
    seeds,
)
from references.product_form import means

pytestmark = pytest.mark.usefixtures("give_up_soon")


def random_case(rng):
    """A spec, and its rewards' exact values.

    They are from Jackson's theorem for 'network', the mean of M[X]/M/1 for 'batch', a geometric
    distribution for 'catastrophe', and the birth-death product form for the rest.
    """
    kind = rng.choice(["queue", "heavy", "batch", "catastrophe", "network", "two speeds"])
    if kind == "heavy":
        power = rng.uniform(4.5, 9)
        return birth_death("n + 1", f"n + {power}"), {"L": 1 / (power - 2)}
    if kind == "network":
        a, b = rng.uniform(1.6, 5), rng.uniform(1.6, 5)
        return network(a, b, rewards={"ab": "a * b"}), {"ab": 1 / (a - 1) / (b - 1)}
    load = 1 - 10 ** rng.uniform(-2.5, -0.1)
    if kind in ("batch", "catastrophe"):
        size, load = rng.randint(2, 6), min(load, 0.95)
        spec = birth_death(load / size, 1) if kind == "batch" else birth_death(load, 1 - load)
        event, update = ("birth", f"n += {size}") if kind == "batch" else ("death", "n = 0")
        spec["events"][event]["update"] = update
        return spec, {"L": load / (1 - load) * ((size + 1) / 2 if kind == "batch" else 1)}
    servers, edge = rng.randint(1, 30), rng.randint(5, 60)
    first = rng.uniform(0.2, 0.7) if kind == "two speeds" else load
    spec = birth_death(f"{servers} * if(n < {edge}, {first}, {load})", f"min(n, {servers})")
    spec["rewards"] |= {"tail": f"n > {edge}", "signed": "(-1)^n + 1 / (n + 1)"}
    functions = [int, lambda n: n > edge, lambda n: (-1) ** n + 1 / Decimal(n + 1)]
    up = lambda n: servers * Decimal(str(first if n < edge else load))  # noqa: E731
    exact = means(up, lambda n: min(n, servers), 200 + int(45 / (1 - load)), *functions)
    return spec, dict(zip(spec["rewards"], exact, strict=True))


@pytest.mark.parametrize("seed", seeds(120))
def test_the_estimated_error_is_honest(tool, monkeypatch, seed):
    rng = random.Random(seed)
    spec, exact = random_case(rng)
    options = ["--method", rng.choice(["auto", *METHODS]), "--top", rng.choice(["cut", "reflect"])]
    if seed % 2:
        level = rng.choice([3, 10, 30, 100] + [400] * ("L" in exact))
        options += ["--N", level]
        if level >= 30:  # a lower level has too few cuts below it, and needs those above
            monkeypatch.setattr("ldqbd_cli.planning.options.Budget.ABOVE_N", rng.choice([0, 0.02]))
    else:
        options += ["--tol", 10.0 ** -rng.randint(2, 10)]
    found = tool.solve(spec, *options)
    estimate = found["accuracy"]["estimated_error"]
    assert estimate is not None
    for name, value in exact.items():
        error = abs(Fraction(results(found)[name]) - Fraction(value))
        assert error <= 10 * estimate * abs(value), name
    assert (found["status"] == "ok") == (estimate <= 1e-10) or not seed % 2
