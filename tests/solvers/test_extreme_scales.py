"""Tiny probabilities, and rates that lie many orders of magnitude apart."""

import pytest
from conftest import (
    EVERY_METHOD,
    birth_death,
    close,
    network,
)

pytestmark = pytest.mark.usefixtures("give_up_soon")


@EVERY_METHOD
@pytest.mark.parametrize("options", [[], ["--N", 300]], ids=["", "N"])
def test_rare_events(tool, method, options):
    """In M/M/1, P(n >= k) = load^k."""
    found = tool.solve(
        birth_death(1, 3, rewards={"rare": "n >= 200"}), "--method", method, *options
    )
    assert found["rewards"]["rare"] == close(3.0**-200, 1e-9)


@EVERY_METHOD
def test_rare_events_in_a_network(tool, method):
    """By Jackson's theorem the queues are independent and geometric, with ratios 0.1 and 0.2."""
    rewards = {"both": "a >= 25 and b >= 25", "gap": "a > b + 40"}
    found = tool.solve(network(10, 5, rewards=rewards), "--method", method)
    assert found["rewards"] == close({"both": 50.0**-25, "gap": 1e-41 * 0.8 / 0.98}, 1e-9)


@pytest.mark.parametrize("method", ["auto", "horner", "forward"])
@pytest.mark.parametrize("speed", [1e-12, 1e12])
def test_rates_far_apart(tool, method, speed):
    """With infinitely many servers, the mean is the mean arrival rate at any speed of switching.

    The variance adds that of the arrival rate, 8, over 1 plus the sum of the switching rates.
    """
    spec = birth_death("if(mode == calm, 2, 8)", "n")
    spec["state"]["mode"] = ["calm", "rush"]
    flip = "mode = if(mode == calm, rush, calm)"
    spec["events"]["flip"] = {"rate": f"{speed} * if(mode == calm, 1, 2)", "update": flip}
    moments = tool.solve(spec, "--method", method)["moments"]["n"]
    assert moments["cumulants"][:2] == close([4, 4 + 8 / (1 + 3 * speed)], 1e-10)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_rates_far_apart_in_a_network(tool, scale):
    """Two independent M/M/1 queues at the loads 1/3 and 1/2."""
    spec = network(f"3 * {scale}", 2, arrival=scale)
    spec["events"]["move"]["update"] = "a -= 1"
    spec["events"]["other"] = {"rate": 1, "update": "b += 1"}
    assert [m["mean"] for m in tool.solve(spec)["moments"].values()] == close([0.5, 1], 1e-9)


@EVERY_METHOD
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("arrival", "servers"), [(4900, 5000), pytest.param(0.9999, 1, marks=pytest.mark.slow)]
)
def test_many_servers_and_high_load_in_any_time_unit(tool, method, scale, arrival, servers):
    """The mean queue of M/M/c by Erlang's C formula, from the recursion for his B formula."""
    spec = birth_death(f"{arrival} * {scale}", f"min(n, {servers}) * {scale}")
    spec["rewards"]["waiting"] = f"max(n - {servers}, 0)"
    blocking = 1.0
    for k in range(1, servers + 1):
        blocking = arrival * blocking / (k + arrival * blocking)
    load = arrival / servers
    waiting = blocking / (1 - load * (1 - blocking)) * load / (1 - load)
    found = tool.solve(spec, "--method", method)
    assert found["rewards"] == close({"L": arrival + waiting, "waiting": waiting}, 1e-9)
