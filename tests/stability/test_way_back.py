"""What lies above a truncation counts: gates to slow states, lasting overloads, late growth."""

import pytest
from conftest import birth_death, close, network
from references.product_form import means

pytestmark = pytest.mark.usefixtures("give_up_soon")


def two_phases(enter, leave=None, when="1", up="if(p == 0, 0.5, 0.1)", down=1, **more):
    """A queue that enters phase 1 at one rate where ``when`` holds, and leaves it at another."""
    spec = birth_death(up, down, **more)
    spec["state"]["p"] = "0..1"
    spec["events"]["enter"] = {"rate": enter, "when": f"p == 0 and {when}", "update": "p = 1"}
    if leave:
        spec["events"]["leave"] = {"rate": leave, "when": "p == 1", "update": "p = 0"}
    return spec


def proved_mean(tool, spec):
    found = tool.solve(spec)
    assert found["accuracy"]["stability"] == "proved"
    return found["rewards"]["L"]


def refusal(tool, spec, *options):
    outcome = tool("solve", tool.file(spec), *options)
    assert outcome.code == 4, outcome.out
    return outcome.err


@pytest.fixture
def nothing_is_cheap(monkeypatch):
    """The search would otherwise pass a gate of its own accord, unless that is very far out."""
    monkeypatch.setattr("ldqbd_cli.planning.options.Budget.CHEAP", 0.005)


SLOWER = "1 + 1 / (n + 1)"
"""A rate down with which the blocks never repeat, so that the chain is truncated."""


def slower_mean(up):
    return means(lambda n: up, lambda n: 1 + 1 / (n + 1), 600, lambda n: n)[0]


@pytest.mark.parametrize(
    ("enter", "when"),
    [(1, "n >= 700"), (1, "n % 700 == 699"), ("min(1, (n / 700)^4000)", "1"), ("1e-200", "n > 9")],
)
@pytest.mark.usefixtures("nothing_is_cheap")
def test_a_gate_to_a_lasting_phase_is_passed(tool, enter, when):
    """Phase 1 is entered at a rate above 1e-210, so it has all the mass but 1e-40."""
    spec = two_phases(enter, "1e-250", when, "if(p == 0, 0.9, 0.1)", SLOWER)
    assert tool.solve(spec)["rewards"]["L"] == close(slower_mean(0.1), 1e-9)


@pytest.mark.usefixtures("nothing_is_cheap")
def test_a_gate_to_a_closed_class_is_passed(tool):
    spec = two_phases(1, when="n >= 3000", initial={"n": 0, "p": 0})
    assert tool.solve(spec)["rewards"]["L"] == close(1 / 9, 1e-9)


@pytest.mark.parametrize("leave", [None, "1e-150"])
@pytest.mark.usefixtures("nothing_is_cheap")
def test_a_gate_out_of_reach_is_named(tool, leave):
    spec = two_phases(1, leave, "n >= 1e10", down=SLOWER, initial={"n": 0, "p": 0})
    assert "rules change near level 10,000,000,000" in refusal(tool, spec)


@pytest.mark.parametrize("leave", [1, 1e-9])
@pytest.mark.usefixtures("nothing_is_cheap")
def test_a_phase_that_is_entered_far_out_and_left_in_time_does_no_harm(tool, leave):
    spec = two_phases(1, leave, "n >= 1e10", down=SLOWER)
    assert proved_mean(tool, spec) == close(slower_mean(0.5), 1e-9)


@pytest.mark.usefixtures("nothing_is_cheap")
def test_a_far_threshold_that_changes_only_the_pace_does_no_harm(tool):
    spec = two_phases("1e-20", "1e-20", up="if(n < 1e10, 0.5, 0.4)", down=SLOWER)
    assert proved_mean(tool, spec) == close(slower_mean(0.5), 1e-9)


@pytest.fixture(params=[0.5, pytest.param(0.95, marks=pytest.mark.slow)])
def load(request, monkeypatch):
    """That of the first of two queues, which are cut to a polytope however small they are."""
    monkeypatch.setattr("ldqbd_cli.planning.options.Budget.PILOT", 0)
    return request.param


def gated_series(load, leave):
    spec = network(f"1 / {load}", "1 / 0.6", rewards={"L": "a"})
    spec["state"]["p"] = "0..1"
    spec["events"]["enter"]["rate"] = "if(p == 0, 1, 0.1)"
    spec["events"]["trip"] = {"rate": 1, "when": "p == 0 and a >= 5000", "update": "p = 1"}
    spec["events"]["reset"] = {"rate": leave, "when": "p == 1", "update": "p = 0"}
    return spec


def test_a_gate_outside_a_polytope_is_named(tool, load):
    assert "rules change near level 5,000" in refusal(tool, gated_series(load, "1e-150"))


def test_a_network_that_soon_comes_back_from_its_gate_is_solved(tool, load):
    assert tool.solve(gated_series(load, 1))["rewards"]["L"] == close(load / (1 - load), 1e-9)


@pytest.mark.parametrize("down", [1, SLOWER])
@pytest.mark.parametrize(("enter", "leave"), [("1e-300", "1e-200"), ("1e-30", "1e-14")])
def test_a_rare_overload_that_lasts_is_refused(tool, enter, leave, down):
    spec = two_phases(enter, leave, up="if(p == 0, 0.1, 2)", down=down)
    error = refusal(tool, spec, "--max-level", 2000)
    assert "overload" in error


def test_a_rare_overload_that_adds_to_the_mean_is_not_overlooked(tool):
    """It has the mass 1e-16 and rises to about 1e9, which changes the seventh digit."""
    spec = two_phases("1e-25", "1e-9", up="if(p == 0, 0.1, 2)", down=SLOWER, moments=[])
    assert "overload" in refusal(tool, spec, "--max-level", 2000)


def test_an_overload_that_is_too_rare_to_matter_does_no_harm(tool):
    spec = two_phases("1e-100", "1e-4", up="if(p == 0, 0.1, 2)", down=SLOWER, moments=[])
    assert tool.solve(spec)["rewards"]["L"] == close(slower_mean(0.1), 1e-9)


@pytest.mark.parametrize(("enter", "leave"), [("exp(-900)", "exp(-800)"), ("1e-500", "1e-400")])
def test_rates_that_underflow_alike_prove_no_instability(tool, enter, leave):
    assert "below 1e-308" in refusal(tool, two_phases(enter, leave, up="if(p == 0, 0.1, 2)"))


@pytest.mark.parametrize("reward", ["1 + (n / 1e8)^12", "1 + (n / 1e200)^11", "1 + 1e-300 * n^12"])
def test_a_reward_that_grows_late_is_infinite(tool, reward):
    assert "infinite" in refusal(tool, birth_death(1, "1 + 12 / n", rewards={"r": reward}))


def test_a_reward_that_grows_late_and_slowly_is_finite(tool):
    spec = birth_death(1, "1 + 12 / n", rewards={"r": "1 + (n / 1e8)^5"})
    assert tool.solve(spec)["rewards"]["r"] == close(1, 1e-10)
