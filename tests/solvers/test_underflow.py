"""Flows, rates and rewards below the range of doubles, against closed forms."""

import decimal
import math
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
from conftest import EVERY_METHOD, birth_death, close
from references.metastable import CONTEXT, Metastable, censor

from ldqbd_cli.solvers.linalg.gth import averages

pytestmark = pytest.mark.usefixtures("give_up_soon")

SWEEPS = pytest.mark.parametrize("method", ["auto", "horner", "forward"])


def hysteresis(top=200, off=1, **more):
    """Each mode drifts away from its only exit. Mode 1 holds the share 1 / (1 + off)."""
    return {
        "state": {"n": f"0..{top}", "m": "0..1"},
        "events": {
            "up": {"rate": "if(m == 0, 1, 40)", "when": f"n < {top}", "update": "n += 1"},
            "down": {"rate": "if(m == 0, 40, 1)", "when": "n > 0", "update": "n -= 1"},
            "on": {"rate": 1, "when": f"m == 0 and n == {top}", "update": "m = 1"},
            "off": {"rate": off, "when": "m == 1 and n == 0", "update": "m = 0"},
        },
        "rewards": {"M": "m"},
    } | more


def switch(on, off):
    """A chain of two states."""
    return birth_death(on, off, high=1)


@pytest.mark.parametrize("top", [186, 200, 1250])
def test_two_modes_share_the_time_equally(tool, top):
    spec = hysteresis(top)
    assert tool.solve(spec)["rewards"]["M"] == close(0.5, 1e-11)
    bound = tool.json("bounds", spec)["bounds"]["M"]
    assert 0.5 - 1e-10 < bound["lower"] <= 0.5 <= bound["upper"] < 0.5 + 1e-10
    found = tool.json("distribution", spec, "--marginal", "m")
    assert found["marginals"]["m"]["probabilities"] == close([0.5, 0.5], 1e-11)


@pytest.mark.parametrize("method", ["horner", "forward"])
@pytest.mark.parametrize("level", [pytest.param("n", marks=pytest.mark.slow), "m"])
def test_two_modes_in_large_blocks(tool, method, level):
    spec = hysteresis(level=level)
    if level == "n":
        spec["state"]["k"] = "0..59"
        spec["events"]["turn"] = {"rate": 1, "update": "k = if(k == 59, 0, k + 1)"}
    assert tool.solve(spec, "--method", method)["rewards"]["M"] == close(0.5, 1e-11)


@pytest.mark.parametrize("command", ["solve", "bounds", "distribution"])
def test_a_true_second_class_is_still_reported(tool, command):
    spec = hysteresis()
    spec["state"]["k"] = "0..1"
    assert tool.json(command, spec, code=3)["status"] == "not-unique"


def test_a_mode_that_is_left_for_good_is_transient(tool):
    assert tool.solve(hysteresis(off=0))["rewards"]["M"] == 1


def test_it_fails_with_the_cause_where_extended_range_is_too_dear(tool, monkeypatch):
    monkeypatch.setattr("ldqbd_cli.solvers.levelwise.whole._PATIENCE", -1)
    assert "underflow" in tool.solve(hysteresis(), code=4)["error"]["message"]


@pytest.mark.parametrize("method", ["horner", "forward"])
def test_harmless_underflow_needs_no_extended_range(tool, monkeypatch, method):
    """Two infinite-server queues, whose probabilities fall below 1e-500 in all directions."""
    monkeypatch.setattr("ldqbd_cli.solvers.levelwise.whole.WholeChain", None)
    spec = birth_death(1500, "n", high=3500, level="n")
    spec["state"]["k"] = "0..19"
    spec["events"]["join"] = {"rate": "1e-30", "when": "k < 19", "update": "k += 1"}
    spec["events"]["leave"] = {"rate": "k", "when": "k > 0", "update": "k -= 1"}
    spec["rewards"]["K"] = "k"
    assert tool.solve(spec, "--method", method)["rewards"] == close({"L": 1500, "K": 1e-30}, 1e-10)


def test_the_averages_of_phases_with_two_modes():
    """A row of states that drifts away from its middle, with twice the weight at its far end."""
    size, rates = 601, np.zeros((601, 601))
    for i in range(size - 1):
        rates[i, i + 1], rates[i + 1, i] = (1, 40) if i < 300 else (40, 1)
    rates[300, 301] *= 2
    for order in (np.arange(size), np.argsort(-np.abs(np.arange(size) - 300))[::-1]):
        found = averages(rates[order][:, order], (order > 300)[:, None] * 1.0)
        assert found == close([2 / 3], 1e-12)


@SWEEPS
@pytest.mark.parametrize("low", [900, 5000])
def test_measures_of_events_that_underflow(tool, method, low):
    """In M/M/1 at load 1/2, P(n > k) = 2^-(k + 1)."""
    rewards = {"u": f"n > {low}", "v": f"n > {low + 150}", "w": f"-3 * (n > {low + 150})"}
    measures = {"q": "v / u", "bits": "log(v) / log(2)", "signed": "w / v", "square": "u * u / v"}
    spec = birth_death(1, 2, rewards=rewards, measures=measures)
    found = tool.solve(spec, "--method", method)["measures"]
    expected = {"q": 2.0**-150, "bits": -(low + 151), "signed": -3, "square": 2.0 ** (149 - low)}
    assert found == close(expected, 1e-10)


def test_a_measure_that_underflows_on_its_way(tool):
    spec = birth_death(1, 2, rewards={"u": "n > 599", "v": "n > 699"}, measures={"q": "u * u / v"})
    assert tool.solve(spec)["measures"]["q"] == close(2.0**-500, 1e-11)


@pytest.mark.parametrize("method", ["horner", "sparse"])
def test_a_measure_is_withheld_where_its_reward_stays_unknown(tool, monkeypatch, method):
    monkeypatch.setattr("ldqbd_cli.solvers.levelwise.underflow._RARE_EVENT", 0)
    monkeypatch.setattr("ldqbd_cli.solvers.levelwise.underflow._QUICK", 0)
    rewards = {"u": "n > 600", "v": "n > 1100"}
    spec = birth_death(1, 2, high=1200, rewards=rewards, measures={"q": "v / u"})
    found = tool.solve(spec, "--method", method)
    assert found["measures"]["q"] is None
    assert "measure 'q' is unknown: it rests on a value that underflows" in found["warnings"]


@SWEEPS
def test_an_outflow_that_underflows_does_not_end_the_search(tool, method):
    rewards = {"far": "1e190 * (n > 1499)"}
    found = tool.solve(birth_death(1, 2, rewards=rewards), "--method", method)
    assert found["rewards"]["far"] == close(float(Fraction(10**190, 2**1500)), 1e-10)


@pytest.mark.parametrize("command", ["solve", "bounds", "distribution"])
@pytest.mark.parametrize(
    "rates",
    [("exp(-800 - n)",) * 2, ("0.5^(1100 + n)",) * 2, ("1 / (1 + exp(800 + n))",) * 2],
    ids=["exp", "power", "overflow"],
)
def test_an_answer_that_depends_on_rates_that_underflow_is_refused(tool, command, rates):
    assert "rates that underflow" in tool.json(command, switch(*rates), code=4)["error"]["message"]


@pytest.mark.parametrize("rate", ["exp(-800)", "exp(-80000)", "1e-200 * 1e-200"])
def test_a_constant_that_underflows_is_not_taken_for_0(tool, rate):
    """If it were, the first state would be absorbing."""
    outcome = tool("solve", tool.file(switch(rate, "0.5^(1100 + n)")))
    assert outcome.code in (2, 4)
    assert "(n = 0)" in outcome.err or "birth" in outcome.err


def test_one_such_rate_is_not_taken_for_none(tool):
    spec = hysteresis(off="exp(-800 - m)")
    spec["events"]["off"]["when"] = "m == 1 and n == 200"
    assert tool.solve(spec, code=4)["status"] == "not-converged"


@EVERY_METHOD
@pytest.mark.parametrize("options", [[], ["--N", 1500]], ids=["", "N"])
def test_rates_that_underflow_far_out_are_harmless(tool, method, options):
    weights = [0.5 ** (n * (n - 1) / 2) for n in range(40)]
    mean = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    found = tool.solve(birth_death("0.5^n", 1), "--method", method, *options)
    assert found["rewards"]["L"] == close(mean, 1e-10)


def test_a_rate_whose_factor_underflows(tool):
    """The rate up is e^-100, and the rate down e^-101."""
    found = tool.solve(switch("exp(-800 - n) * exp(700)", "exp(-100 - n)"))
    assert found["rewards"]["L"] == close(math.e / (1 + math.e), 1e-11)


def test_blocks_with_rates_that_underflow(tool):
    local = "[0, 0.5^(1100 + n); 0.5^(1101 + n), 0]"
    spec = {
        "diagonal": "auto",
        "blocks": [{"levels": 0, "local": local}],
        "rewards": {"P": "phase"},
    }
    assert "rates that underflow" in tool.solve(spec, code=4)["error"]["message"]


@pytest.mark.parametrize("method", ["geometric", "horner"])
def test_an_entry_of_g_that_needs_a_long_climb(tool, method):
    """Only 30 arrivals in a row raise a flag, which stays up until the queue is empty."""
    spec = birth_death(1, 100, rewards={"flag": "k == 30"})
    spec["state"]["k"] = "0..30"
    spec["events"]["birth"]["update"] = "n += 1; k = min(k + 1, 30)"
    spec["events"]["death"]["update"] = "n -= 1; k = if(k == 30 and n > 1, 30, 0)"
    spec["rewards"]["last"] = "k == 30 and n == 1"
    # P(k = j) = 100 / 101^(j + 1) below 30, and the flag falls as often as it rises.
    assert tool.solve(spec, "--method", method)["rewards"]["last"] == close(101.0**-30, 1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_matrix_g_of_a_level_below_several_modes(tool, seed):
    chain = Metastable.draw(seed, 700)
    chain.gates += [(2 * chain.bend, m, (m + 1) % len(chain.lower), 1.0) for m in range(2)]
    chain.gates = list({gate[:3]: gate for gate in chain.gates}.values())
    phases, moves = range(len(chain.lower)), chain.moves()
    moves |= {(0, m): {} for m in phases} | {("start", m): {(1, m): Decimal(1)} for m in phases}
    moves = {(-1, s[1]) if s[0] == "start" else s: row for s, row in moves.items()}
    censor(moves, sorted((s for s in moves if s[0] > 0), reverse=True))
    found = tool.json("matrices", chain.spec(), "--level", 1)["G"]
    for m in phases:
        assert found[m] == close([float(moves[-1, m].get((0, k), 0)) for k in phases], 1e-9, 1e-200)


@pytest.mark.parametrize(("valley", "well"), [(20, 20), (400, 400), (280, 75)])
def test_a_passage_that_a_rare_trap_prolongs(tool, valley, well):
    """The chain drifts down on the ``valley`` lowest levels, and up on the ``well`` above them.

    From 1 to 0, E[T^k] = k sum over n of pi(n) E_n[T^(k-1)] / (pi(1) down(1)), and so on upward.
    """
    top = valley + well
    spec = birth_death(f"if(n < {valley}, 1, 40)", f"if(n <= {valley}, 40, 1)", high=top)
    with decimal.localcontext(CONTEXT):
        pi, moments, expected = (
            [Decimal(40) ** abs(n - valley) for n in range(top + 1)],
            [1] * (top + 1),
            [],
        )
        for k in range(1, 5):
            earned = [*accumulate(k * pi[n] * moments[n] for n in range(top, 0, -1))][::-1]
            steps = (mass / pi[n] / (40 if n <= valley else 1) for n, mass in enumerate(earned, 1))
            moments = [0, *accumulate(steps)]
            expected.append(moments[1])
    found = tool.json("passage", spec, "--from", 1, "--to", 0)["moments"]["time"]["raw"]
    assert found == [close(float(m), 1e-10) if m < 1e300 else None for m in expected]
