"""Models whose numbers cancel, or whose thresholds are computed from decimals.

Each is a birth-death chain or an alternating renewal process, whose mean is known in fractions.
"""

import json
import random
from fractions import Fraction

import numpy as np
import pytest
from conftest import birth_death, close, seeds
from helpers.intervals import holds

import ldqbd
from ldqbd_cli.expr.parser import parse_number
from ldqbd_cli.spec.vary import parse_values
from ldqbd_cli.studies.journal import fingerprint

P, RARE = "0.999999999", Fraction(1, 10**9)


def check(tool, spec, truth, *options):
    """Both ``solve`` and ``bounds`` are right. It returns the document of ``bounds``."""
    assert tool.solve(spec, *options)["rewards"]["L"] == close(float(truth), 1e-13)
    bounds = tool.json("bounds", spec, *options)
    assert holds(bounds["bounds"]["L"], truth)
    return bounds


def mean_length(load, capacity):
    weights = [Fraction(load) ** n for n in range(capacity + 1)]
    return sum(n * weight for n, weight in enumerate(weights)) / sum(weights)


def gated(condition, high="K", **parameters):
    spec = birth_death(2, 1, high, parameters={"K": 100, "reserve": 0.95} | parameters)
    spec["events"]["birth"]["when"] = condition
    return spec


def alternating(component, **event):
    """In state 0 the component runs. State 1 lasts for a mean time of 1."""
    copies = {} if component["type"] in ("map", "mmpp", "poisson") else {"active": "n == 0"}
    spec = birth_death(1, 1, 1, components={"life": component | copies})
    spec["events"]["birth"] = {"trigger": "life", "when": "n == 0", "update": "n = 1"} | event
    return spec


def test_a_threshold_from_decimals(tool):
    spec = gated("n < (1 - reserve) * K")
    check(tool, spec, Fraction(258, 63))
    check(tool, spec, mean_length(2, 30), "--set", "reserve=0.7")
    assert ldqbd.solve(spec, set={"reserve": 0.99})["L"] == close(2 / 3, 1e-13)


@pytest.mark.parametrize("seed", seeds(12))
def test_random_thresholds(tool, seed):
    rng = random.Random(seed)
    for form in ["n < (1 - r) * K", "1 - n / K > r", "n / (1 - r) < K", "(K - n) / r > K"]:
        size = rng.choice([100, 1000, 10**4, 10**8])
        capacity = rng.randint(1, 30)
        spec = gated(form, rng.choice([40, "inf"]), K=size, r=(size - capacity) / size)
        spec["events"]["birth"]["when"] += " and n < 40"
        check(tool, spec | {"drift": "n^2"}, mean_length(2, capacity))


def test_ranges_from_decimals(tool):
    spec = gated("n < 5", "(1 - reserve) * K", K=10**12, reserve="0.999999999995")
    check(tool, spec, mean_length(2, 5))
    spec = birth_death(2, 1, 10, rewards={"L": "y"})
    spec["state"]["y"] = "0..n * 0.99999999999"
    assert tool.model(spec).chain.measure(0, 3).tolist() == [1, 1, 2, 3]


@pytest.mark.parametrize(
    ("component", "life"),
    [
        (
            {"type": "ph", "alpha": [1, 0], "T": "[-0.001 0.001; 1000 -1000.000001]"},
            Fraction(1000001001000),
        ),
        ({"type": "ph", "alpha": [1, 0], "T": "[-1 1; 1 -1-1e-20]"}, 2 * 10**20 + 1),
        ({"type": "ph", "alpha": [1, 0], "T": "[-1/3 1/3; 1/3 -1/3-1e-9]"}, 2 * 10**9 + 3),
        ({"type": "exponential", "rate": f"1 - {P}"}, 1 / RARE),
        ({"type": "poisson", "rate": f"1 - {P}"}, 1 / RARE),
        ({"type": "erlang", "phases": 3, "mean": f"1 / (1 - {P})"}, 1 / RARE),
        ({"type": "ph", "mean": 0.3, "scv": "0.49999999"}, Fraction(3, 10)),
        ({"type": "ph", "mean": 0.3, "scv": 1e9}, Fraction(3, 10)),
        (
            {"type": "hyperexponential", "probabilities": [P, f"1 - {P}"], "rates": [1, 1e-12]},
            1 - RARE + 1000,
        ),
    ],
)
def test_components_keep_their_digits(tool, component, life):
    check(tool, alternating(component), 1 / (1 + Fraction(life)))


def test_the_matrices_of_components(tool):
    components = {
        "c": {"type": "coxian", "rates": [3, 1], "continue": [P]},
        "m": {"type": "map", "mean": 1, "scv": 1, "decay": P},
    }
    parameters = {"t": "c.t[1]", "sum": "rowsum(c.T)[1]", "switch": "m.D1[1, 2]"}
    found = tool.model(birth_death(1, 2, components=components, parameters=parameters)).parameters
    assert found == {"t": 3e-9, "sum": -3e-9, "switch": 5e-10}


@pytest.mark.parametrize(("size", "full"), [(3, True), (400, False), (600, True)])
def test_exit_rates_from_a_file(tool, size, full):
    matrix = np.full((size, size), 0.1) if full else 0.1 * np.roll(np.eye(size), 1, 1)
    total = Fraction(size - 1 if full else 1, 10)
    np.fill_diagonal(matrix, -float(total))
    matrix[0, 0] = -float(total + RARE)
    np.save("T.npy", matrix)
    life = {"type": "ph", "alpha": f"eye(1, {size})", "T": {"file": "T.npy"}}
    exits = tool.model(alternating(life)).scope.process("life", None).firing[""]
    assert exits.ravel().tolist() == [1e-9] + [0] * (size - 1)


def test_rounding_in_a_computed_matrix_is_no_exit(tool):
    life = {
        "type": "ph",
        "alpha": [1, 0, 0],
        "T": [[-(0.1 + 0.2), 0.1, 0.2], [0, -1, 0], [0, 0, -1]],
    }
    assert tool.model(alternating(life)).scope.process("life", None).firing[""][0, 0] == 0


@pytest.mark.parametrize(
    "shares", [[P], [0.3, "0.699999999"], [f"{P} + 0 * n"], ["1 - 1e-9 * 1^n"]]
)
def test_the_share_left_over(tool, shares):
    """Only an arrival that no event takes leaves the source in phase 2 with n = 0."""
    source = {"type": "map", "D0": [[-1, 0], [1, -1]], "D1": [[0, 1], [0, 0]]}
    spec = birth_death(1, 1, 1, components={"a": source})
    del spec["events"]["birth"]
    for k, share in enumerate(shares):
        spec["events"][f"e{k}"] = {"trigger": "a", "probability": share, "update": "n = 1"}
    rows = tool.model(spec).chain.rows(0, 1)
    assert rows.rate[(rows.source == 0) & (rows.target == 1)].tolist() == [1e-9]


def test_discrete_time_and_blocks(tool):
    truth = RARE / (RARE + Fraction(1, 2))
    check(tool, birth_death(f"1 - [{P}, 0][n + 1]", 0.5, 1), truth)
    steps = {
        "up": {"probability": f"1 - {P}", "when": "n == 0", "update": "n = 1"},
        "down": {"probability": 0.5, "when": "n == 1", "update": "n = 0"},
    }
    check(tool, birth_death(1, 1, 1, time="discrete", events=steps), truth)
    blocks = [{"levels": 0, "up": f"1 - (n + 1) * [{P}]"}, {"levels": 1, "down": 0.5}]
    check(tool, {"diagonal": "auto", "blocks": blocks, "rewards": {"L": "n"}}, truth)


def test_constants_in_measures_and_rewards_are_rounded_outward(tool):
    rewards = {"one": "n >= 0", "near": "1 - 1e-20", "rare": f"1 - [{P}, {P}][n + 1]"}
    measures = {"gap": "one - 0.9999999", "tiny": "one - (1 - 1e-20)"}
    bounds = tool.json("bounds", birth_death(1, 1, 1, rewards=rewards, measures=measures), "--N", 1)
    assert holds(bounds["bounds"]["near"], 1 - Fraction(1, 10**20))
    assert holds(bounds["bounds"]["rare"], RARE)
    assert holds(bounds["bounds"]["gap"], Fraction(1, 10**7))
    assert holds(bounds["bounds"]["tiny"], Fraction(1, 10**20))


def test_the_proof_and_the_sweep_read_one_reward(tool):
    rewards = {"D": "n > 12 and floor(log(k) / log(2)) == 3"}
    spec = birth_death(1, 2, rewards=rewards, drift="n^2")
    spec["state"]["k"] = "1..8"
    spec["events"]["turn"] = {"rate": 1, "update": "k = k % 8 + 1"}
    bounds = tool.json("bounds", spec, "--N", 10)
    assert bounds["certificate"]["kind"] == "proved"
    assert holds(bounds["bounds"]["D"], 2.0**-16)


@pytest.mark.parametrize("tracked", [False, True])
def test_the_proof_reads_the_exact_rates_of_components(tool, tracked):
    """Both phases fire at the rate 1/3, and so Qv is 0 for v = n."""
    from ldqbd_cli.lyapunov.proof.events import symbolic_events
    from ldqbd_cli.lyapunov.proof.pieces import cut_into_pieces

    source = {"type": "mmpp", "Q": [[-1, 1], [1, -1]], "rates": ["1/3", "1/3"]}
    spec = birth_death(1, "1/3", components={"a": source}, drift="n")
    spec["events"]["birth"] = {"trigger": "a", "update": "n += 1"}
    spec["rewards"] = {"L": "phase(a)" if tracked else "n"}
    model = tool.model(spec)
    pieces = cut_into_pieces(symbolic_events(model.chain, model.bind(model.spec.drift[0], "v")))
    assert {bool(p.behaviour.drift) for p in pieces if not p.region.bounded} == {False}


def switch(on, off, **more):
    """Two states, beside a variable k that keeps the rates from being constants."""
    events = {
        "on": {"rate": on, "when": "m == 0", "update": "m = 1"},
        "off": {"rate": off, "when": "m == 1", "update": "m = 0"},
        "turn": {"rate": 1, "update": "k = 3 - k"},
    }
    return {"state": {"m": "0..1", "k": "1..2"}, "events": events, "rewards": {"M": "m"}} | more


@pytest.mark.parametrize(
    ("on", "off"),
    [
        ("k * exp(-800) * exp(700)", "k * exp(-100)"),
        ("1e300 / (1e200 * k * 1e200)", "1e-100 / k"),
        ("1e300 / (k * 1e400)", "1e-100 / k"),
        ("1 - 1 / (1 + exp(-90))", "1 / (1 + exp(90))"),
        ("1 - 1 / (1 + exp(-200 * k))", "1 / (1 + exp(200 * k))"),
        ("1 - exp(-1e-70 * k)", "1e-70 * k"),
        ("log(1 + exp(-200 * k))", "exp(-200 * k)"),
    ],
)
def test_equal_rates_in_awkward_forms_share_the_time_equally(tool, on, off):
    assert tool.solve(switch(on, off))["rewards"]["M"] == pytest.approx(0.5, rel=1e-12)
    found = tool.json("bounds", switch(on, off))["bounds"]["M"]
    assert found["lower"] <= 0.5 <= found["upper"]


@pytest.mark.parametrize("command", ["solve", "bounds"])
@pytest.mark.parametrize(
    "spec",
    [
        switch("1e-200 * 1e-200", "exp(-800) * k"),
        switch(
            1,
            "1e30 * exp(-750)",
            components={"c": {"type": "poisson", "rate": 1e30, "speed": "exp(-750 - m)"}},
        ),
    ],
    ids=["constant", "speed"],
)
def test_an_answer_that_rests_on_lost_digits_is_refused(tool, command, spec):
    assert tool.json(command, spec, code=4)["status"] == "not-converged"


@pytest.mark.parametrize(
    "rate",
    [
        "exp(-6001) / (exp(-6000) + exp(-6001))",
        "2e-3000 / 1e-2999",
        "-log(0.5^9000)",
        "k * 1e-3000 / 1e-3001",
    ],
)
def test_a_rate_that_rests_on_a_number_without_digits_is_refused(tool, rate):
    assert tool.solve(switch(rate, 1), code=2)["status"] == "invalid"


def test_a_constant_that_underflows_does_no_harm_where_it_does_not_matter(tool):
    assert tool.solve(switch("1 + 1e-200 * 1e-200 * k", 1))["rewards"]["M"] == pytest.approx(0.5)


def test_bounds_hold_a_reward_that_underflows(tool):
    """The mean of 2^-n is 2/3 at load 1/2."""
    spec = birth_death(1, 2, rewards={"a": "0.5^(n + 1100)"}, measures={"q": "a * 1e300"})
    found = json.loads(tool("bounds", tool.file(spec), "--N", 50, "--format", "json").out)[
        "bounds"
    ]["q"]
    assert found["lower"] <= 1e300 * 2.0**-550 * 2.0**-550 * 2 / 3 <= found["upper"]


def test_the_rounding_within_a_measure_counts(tool):
    """P(n >= 46) is 2^-46, and 1 - exp(-x) is x to 14 digits for so small an x."""
    spec = birth_death(1, 2, rewards={"p": "n >= 46"}, measures={"q": "1 - exp(-p / 3)"})
    found = tool.solve(spec)
    assert found["measures"]["q"] in (None, 0, 5e-15)
    assert any("measure 'q'" in warning for warning in found["warnings"])


def test_ranges_of_vary_are_exact():
    third = parse_values("x", "0:1:1/3")[1].tree
    assert third.rational.item() == (1, 3, 0)


def test_fingerprints_tell_apart_only_what_differs():
    plain, padded, longer = (parse_number("0.1" + end) for end in ("", "0" * 30, "0" * 30 + "1"))
    assert fingerprint(plain) == fingerprint(padded) != fingerprint(longer)
    assert fingerprint(longer) == fingerprint(parse_number("0.1" + "0" * 30 + "1"))
