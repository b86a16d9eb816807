"""An unstable chain gives no number, and a stable one that resembles it is solved."""

import pytest
from conftest import (
    SPECS,
    WITH_AND_WITHOUT_N,
    birth_death,
    close,
    network,
)

pytestmark = pytest.mark.usefixtures("give_up_soon")


RARE_RETRIES = """
    state: {orbit: 0..inf, busy: 0..1, gate: [shut, open]}
    events:
      enter:   {rate: 0.5, when: busy == 0, update: busy = 1}
      blocked: {rate: 0.5, when: busy == 1, update: orbit += 1}
      retry:   {rate: orbit, when: busy == 0 and gate == open, update: orbit -= 1; busy = 1}
      finish:  {rate: 1, when: busy == 1, update: busy = 0}
      opens:   {rate: 0.01, when: gate == shut, update: gate = open}
      shuts:   {rate: 1, when: gate == open, update: gate = shut}
"""
SHORTER_QUEUE = """
    parameters: {lambda: 2.5}
    state: {a: 0..inf, b: 0..inf}
    events:
      to_a: {rate: lambda, when: a <= b, update: a += 1}
      to_b: {rate: lambda, when: a > b, update: b += 1}
      a_done: {rate: 1, when: a > 0, update: a -= 1}
      b_done: {rate: 1, when: b > 0, update: b -= 1}
"""
MODE_CHOSEN_WHEN_EMPTY = """
    state: {n: 0..inf, mode: [fast, slow]}
    events:
      arrive: {rate: 1, update: n += 1}
      depart: {rate: if(mode == fast, 3, 0.5), when: n > 0, update: n -= 1}
      change: {rate: 1e-12, when: n == 0, update: mode = if(mode == fast, slow, fast)}
"""
# A load is the mean rate up over the mean rate down, far out. That of "late" has no limit, and
# 1.008 is its value on level 1024, the first power of 2 at which it is above 1.
UNSTABLE = {
    "overloaded": (birth_death(6, 5), "load 1.2"),
    "critical": (birth_death(5, 5), "load 1)"),
    "late": (birth_death("2 + n / 1000", 3), "load 1.008"),
    "growing critical": (birth_death("n + 1", "n + 1"), "n^-1"),
    "periodic": (birth_death("if(n % 3 == 0, 1, 2.5)", 1), "load"),
    "critical retrials": ((SPECS / "retrial.yaml").read_text().replace(": 7", ": 10"), "load 1"),
    "rare retries": (RARE_RETRIES, "load"),
    "slow mode": (MODE_CHOSEN_WHEN_EMPTY, "load 2"),
    "first queue": (network(0.9, 5), "'a' rises at mean rate 1 and falls at 0.9"),
    "second queue": (network(5, 0.999), "'b' rises at mean rate 1 and falls at 0.999"),
    "critical queue": (network(5, 1), "'b' rises at mean rate 1 and falls at 1"),
    "both queues": (network(0.8, 0.5), "load 1.25"),
    "late queue": (network(5, "3 / (1 + b / 1000)"), "'b' rises"),
    "shorter queue": (SHORTER_QUEUE, "load 1.25"),
}


@WITH_AND_WITHOUT_N
@pytest.mark.parametrize("name", UNSTABLE)
def test_unstable_chains_give_no_number(tool, name, options):
    spec, words = UNSTABLE[name]
    found = tool.solve(spec, *options, code=3)
    assert (found["status"], "rewards" in found) == ("unstable", False)
    assert words in found["error"]["message"]


@pytest.mark.parametrize("command", ["check", "bounds"])
@pytest.mark.parametrize("name", ["late", "second queue"])
def test_every_command_refuses_them(tool, name, command):
    assert tool.json(command, UNSTABLE[name][0], code=3)["status"] == "unstable"


@WITH_AND_WITHOUT_N
def test_instability_that_cannot_be_decided_gives_no_number_either(tool, options):
    """Its blocks grow, and its mean waiting room follows the cut-off."""
    spec = birth_death(2, 1, moments=[], rewards={"even": "y == 0"}, level="n")
    spec["state"]["y"] = "0..floor(log(n + 2))"
    spec["events"]["death"]["update"] = "n -= 1; y = 0"
    found = tool.solve(spec, *options, code=4)
    assert found.get("rewards", {}).get("even") is None
    assert "may be unstable" in found["error"]["message"]


def test_stable_lookalikes_are_solved(tool):
    """In the periodic chain the weights 1 and 3 fall by 0.3 every two levels.

    The last chain is M/M/1 under the N-policy, which adds (N - 1) / 2 to the mean, with N = 3.
    """
    periodic = birth_death("if(n % 2 == 0, 3, 0.1)", 1, rewards={"empty": "n == 0"})
    assert tool.solve(periodic)["rewards"]["empty"] == close(0.7 / 4, 1e-10)
    assert tool.solve(SHORTER_QUEUE, "--set", "lambda=1")["rates"]["to_a"] > 0.5
    # Above 3 a server that is off would never start, but the chain does not get there.
    threshold = """
        state: {n: 0..inf, server: [off, on]}
        events:
          arrive: {rate: 1, update: n += 1; server = if(n == 2, on, server)}
          depart: {rate: 2, when: server == on, update: n -= 1; server = if(n == 1, off, on)}
        rewards: {L: n}
        constraints: [server == off or n > 0]
    """
    assert tool.solve(threshold)["rewards"]["L"] == close(2, 1e-10)
