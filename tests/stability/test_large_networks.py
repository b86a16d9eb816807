"""Networks of three and more queues are judged by their flows, with few solves."""

import math
import time

import pytest
from conftest import close

from ldqbd_cli.chain import silent
from ldqbd_cli.planning.options import Options
from ldqbd_cli.stability.assessment import assess_stability
from ldqbd_cli.stability.foster import FosterProver
from ldqbd_cli.stability.saturation import Saturation
from ldqbd_cli.truncation.problem import StationaryProblem

POLLING = """
    parameters: {l1: 0.5, mu2: 1}
    state: {a: 0..inf, b: 0..inf, server: [at1, to2, at2, to1]}
    constraints: [server != at1 or a > 0, server != at2 or b > 0]
    events:
      arrive1: {rate: l1, update: a += 1}
      arrive2: {rate: 0.3, update: b += 1}
      serve1: {rate: 1, when: server == at1, update: "a -= 1; server = if(a == 1, to2, at1)"}
      serve2: {rate: mu2, when: server == at2, update: "b -= 1; server = if(b == 1, to1, at2)"}
      reach2: {rate: 2, when: server == to2, update: "server = if(b > 0, at2, to1)"}
      reach1: {rate: 2, when: server == to1, update: "server = if(a > 0, at1, to2)"}
"""


def series(*rates):
    names = "abcdef"[: len(rates)]
    events = {"arrive": {"rate": 1, "update": "a += 1"}}
    for name, after, rate in zip(names, [*names[1:], ""], rates, strict=True):
        update = f"{name} -= 1" + f"; {after} += 1" * bool(after)
        events[f"from_{name}"] = {"rate": rate, "when": f"{name} > 0", "update": update}
    return {"state": dict.fromkeys(names, "0..inf"), "events": events}


def shortest(names, arrival):
    events = {}
    for n in names:
        events[f"to_{n}"] = {"rate": f"{arrival} / ties", "when": f"{n} == least"}
        events[f"to_{n}"]["update"] = f"{n} += 1"
        events[f"from_{n}"] = {"rate": 1, "when": f"{n} > 0", "update": f"{n} -= 1"}
    ties = " + ".join(f"({n} == least)" for n in names)
    define = {"least": f"min({', '.join(names)})", "ties": ties}
    return {"state": dict.fromkeys(names, "0..inf"), "define": define, "events": events}


def judged_without_a_solve(model):
    def refuse(*_):
        raise AssertionError("a face was solved")

    return Saturation(model, refuse).refine(assess_stability(model), thorough=True)


@pytest.mark.parametrize("rates", [(1.25, 2, 2.5, 3), (1.001, 1.002, 1.003), (2, 3, 4, 5, 6, 7)])
def test_the_traffic_equations_give_the_load_of_each_queue(tool, rates):
    stability = judged_without_a_solve(tool.model(series(*rates)))
    assert stability.verdict == "unknown"
    loads = [math.exp(drifts[-1].slope) for drifts in stability.profiles.values()]
    assert loads == close([1 / rate for rate in rates], 1e-9)


def test_the_mass_of_a_reaction_network_is_found_far_out(tool):
    """The last species has the mean 500."""
    assert 500 <= judged_without_a_solve(tool.model(series("a", "b", "c / 500"))).floor <= 750


@pytest.mark.parametrize("spec", [shortest("abc", 2.99), shortest("abcd", 3.9), POLLING])
def test_stable_networks_raise_no_suspicion(tool, spec):
    problem = StationaryProblem(tool.model(spec), Options(), silent)
    assert problem.stability.verdict != "unstable"
    assert problem.boundary.restart[0] == 0


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        (POLLING, ["--set", "l1=0.75"]),
        (POLLING, ["--set", "l1=0.75", "--N", 100]),
        (POLLING, ["--set", "mu2=0.55"]),
        (series(1.1, 2, 0.9), []),
        (series(1.25, 2, 2, 0.95), []),
        (series(2, 2, 2, 2, 0.9, 2), []),
        (shortest("abc", 3.1), []),
    ],
)
def test_overloaded_networks_are_proved_unstable(tool, spec, options):
    assert tool.solve(spec, *options, code=3)["status"] == "unstable"


@pytest.mark.parametrize("spec", [series(1.25, 2.5, 3, 2), shortest("abc", 2.7)])
def test_a_quadratic_function_proves_them_stable(tool, spec):
    model = tool.model(spec)
    found = FosterProver(model, assess_stability(model), silent).by_algebra(200, 30)
    assert (found.floor, found.proved) == (200, True)


def test_the_scaling_of_a_function_keeps_to_the_time_allowed(tool):
    """This one holds from just below the level, so its staircase has very many steps."""
    model = tool.model(series("a / 100", "b / 100", "c / 100") | {"drift": "3 * a + 2 * b + c"})
    prover, start = FosterProver(model, assess_stability(model), silent), time.process_time()
    prover.by_algebra(301, 0.5)
    assert time.process_time() - start < 4
