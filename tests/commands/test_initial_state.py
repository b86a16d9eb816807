"""Models whose states are those that ``initial`` leads to, through every command."""

import csv
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from conftest import birth_death, close, seeds
from references.from_a_start import long_run, random_network, reached_generator

import ldqbd

pytestmark = pytest.mark.filterwarnings("ignore::ldqbd.LdqbdWarning")


def model(state, initial, rewards, **events):
    """A spec whose events are (rate, update, when). A text names unbounded variables."""
    keys = ("rate", "update", "when")
    return {
        "state": dict.fromkeys(state.split(), "0..inf") if isinstance(state, str) else state,
        "initial": initial,
        "events": {name: dict(zip(keys, own, strict=False)) for name, own in events.items()},
        "rewards": rewards,
    }


DIMER = model(
    "P D",
    {"P": 100},
    {"mean": "P"},
    bind=("0.001 * P * (P - 1) / 2", "P -= 2; D += 1"),
    split=("0.01 * D", "P += 2; D -= 1"),
)


def ruin(size, start=1):
    moves = {"up": (1, "n += 1", f"0 < n < {size}"), "down": (2, "n -= 1", f"0 < n < {size}")}
    return model({"n": f"0..{size}"}, {"n": start}, {"win": f"n == {size}"}, **moves)


def two_queues(load=1.5, second=3):
    """It becomes an M/M/1 queue with L = 1 at rate 1, or another one at the rate ``second``."""
    return model(
        {"kind": ["new", "A", "B"], "n": "0..inf"},
        {"kind": "new"},
        {"L": "n"},
        first=(1, "kind = A", "kind == new"),
        second=(second, "kind = B", "kind == new"),
        arrive=(f"if(kind == B, {load}, 1)", "n += 1"),
        serve=(2, "n -= 1", "n > 0"),
    )


HELD_BACK = model(
    "a b",
    {},
    {"L": "a + b"},
    enter=(3, "a += 1", "a != 1"),
    leave=(1, "a -= 1", "a > 0"),
    come=(1, "b += 1"),
    go=(2, "b -= 1", "b > 0"),
)
"""The first queue would run away from a = 2."""
CHEQUERED = model(
    {"n": "0..inf", "m": "0..1"},
    {},
    {"L": "n"},
    up=("if((n + m) % 2, 3, 1)", "n += 1; m = 1 - m"),
    down=(2, "n -= 1; m = 1 - m", "n > 0"),
)
"""It would run away if n + m were odd."""


def test_the_dimer_needs_no_constraint(tool):
    mean = 27.08165535700757
    found = tool.solve(DIMER)
    assert (found["rewards"]["mean"], found["N"], found["warnings"]) == (
        close(mean, 1e-13),
        None,
        [],
    )
    low, high = ldqbd.bounds(DIMER).rewards["mean"]
    assert low < mean < high < low + 1e-9
    assert ldqbd.export(DIMER).generator.shape == (51, 51)


def test_a_closed_network_has_its_product_form():
    spec = model(
        "a b c",
        {"a": "N"},
        {"A": "a"},
        first=(1, "a -= 1; b += 1", "a > 0"),
        second=(2, "b -= 1; c += 1", "b > 0"),
        third=(3, "c -= 1; a += 1", "c > 0"),
    ) | {"parameters": {"N": 1}}
    sizes = [0, 1, 20]
    for size, found in zip(sizes, ldqbd.sweep(spec, {"N": sizes}, jobs=1)["A"], strict=True):
        states = [
            (size - b - c, 2.0**-b * 3.0**-c) for b in range(size + 1) for c in range(size + 1 - b)
        ]
        assert found == close(sum(a * w for a, w in states) / sum(w for _, w in states), 1e-12)


def test_a_conserved_enzyme_with_an_open_substrate():
    spec = model(
        "S E C",
        {"E": 4},
        {"bound": "C", "mean": "S"},
        supply=(1, "S += 1"),
        bind=("S * E", "S -= 1; E -= 1; C += 1"),
        release=("C", "S += 1; E += 1; C -= 1"),
        convert=("C", "E += 1; C -= 1"),
    )
    found = ldqbd.solve(spec)
    by_hand = spec | {"state": {"S": "0..inf", "E": "0..4", "C": "4 - E..4 - E"}, "initial": None}
    assert (found["bound"], found.stability) == (
        close(1, 1e-10),
        "proved",
    )  # what comes is converted
    assert found["mean"] == close(ldqbd.solve(by_hand)["mean"], 1e-10)


@pytest.mark.parametrize("start", [0, 7])
def test_jumps_of_two_keep_the_parity(start):
    spec = model("n", {"n": start}, {"L": "n"}, up=(1, "n += 2"), down=(2, "n -= 2", "n > 1"))
    assert ldqbd.solve(spec)["L"] == close(2 + start % 2, 1e-10)


@pytest.mark.parametrize("size", [60, pytest.param(1000, marks=pytest.mark.slow)])
def test_the_final_size_of_an_epidemic(tool, size):
    chance, final = np.zeros((size + 1, size + 2)), np.zeros(size)
    chance[size - 1, 1] = 1
    for s in range(size - 1, -1, -1):  # by the jump chain
        infects = 2 * s / (2 * s + size)
        for i in range(size - s, 0, -1):
            chance[s, i - 1] += chance[s, i] * (1 - infects)
            chance[s - 1, i + 1] += chance[s, i] * infects
        final[s] = chance[s, 0]
    spec = model(
        "S I R",
        {"S": size - 1, "I": 1},
        {"size": "R", "all": "S == 0"},
        infect=(f"2 * S * I / {size}", "S -= 1; I += 1"),
        recover=("I", "I -= 1; R += 1"),
    )
    found = tool.solve(spec)
    assert found["rewards"] == close(
        {"size": final @ np.arange(size, 0, -1), "all": final[0]}, 1e-12
    )
    assert f"and {size - 4} more" in found["warnings"][0]
    marginal = ldqbd.distribution(spec, marginal=["S"]).marginals["S"]
    assert marginal.probabilities == close(final, 1e-12)


def test_rare_absorption_keeps_its_digits(tool):
    moran = birth_death("n * (100 - n)", "2 * n * (100 - n)", initial={"n": 1})
    for spec in (ruin(100), moran | {"rewards": {"win": "n == 100"}}):
        found = tool.solve(spec)
        assert found["rewards"]["win"] == close(1 / (2**100 - 1), 1e-13)
        assert (
            "mixture by the chances of absorption: 1 for (n = 0), 7.88861e-31"
            in found["warnings"][0]
        )
        low, high = ldqbd.bounds(spec).rewards["win"]
        assert low < Fraction(1, 2**100 - 1) < high
    far = ruin(3000) | {"measures": {"bits": "log(win) / log(2)"}}
    assert ldqbd.solve(far)["bits"] == close(-3000, 1e-13)


def test_fixation_among_three_types_is_by_their_shares():
    events = {x + y: (f"{x} * {y}", f"{x} += 1; {y} -= 1") for x in "abc" for y in "abc" if x != y}
    spec = model("a b c", {"a": 1, "b": 49, "c": 150}, {"A": "a == 200", "B": "b == 200"}, **events)
    assert ldqbd.solve(spec).rewards == close({"A": 1 / 200, "B": 49 / 200}, 1e-12)


@pytest.mark.parametrize(
    "options", [[], ["--top", "reflect"], ["--method", "sparse"], ["--N", 200]]
)
def test_absorption_into_one_of_two_queues(tool, options):
    found = tool.solve(two_queues(), *options)
    assert found["rewards"]["L"] == close(0.25 * 1 + 0.75 * 3, 1e-10)
    assert "0.25 for the class of (kind = A, n = 0), 0.75 for" in found["warnings"][0]


def test_the_other_commands_on_a_mixture(tool):
    spec, n = two_queues(), np.arange(20)
    found = ldqbd.distribution(spec)
    exact = 0.25 * 0.5 ** (n + 1) + 0.75 * 0.25 * 0.75**n
    assert found.marginals["n"].probabilities[:20] == close(exact, 1e-10)
    assert "mixture" in found.warnings[0]
    assert any("mixture" in line for line in ldqbd.check(spec).warnings)
    weights = np.array([0.25 * 0.25, 0.75 * 0.25 * 0.75])  # of level 1, with busy periods 1 and 2
    assert ldqbd.passage(spec, 1, 0).time.mean == close(weights @ [1, 2] / weights.sum(), 1e-10)
    chain = ldqbd.export(spec, N=100)
    assert chain.initial.tolist() == [1] + [0] * 302
    assert long_run(chain.generator.toarray())[0] @ chain.rewards["L"] == close(2.5, 1e-9)
    for command in (["bounds"], ["matrices"], ["solve", "--method", "geometric"]):
        error = tool.json(command[0], spec, *command[1:], code=2)["error"]
        assert "cannot follow 'initial'" in error["message"]


def test_endlessly_many_classes():
    state = {"running": ["yes", "no"], "n": "0..inf"}
    events = {"count": (1, "n += 1", "running == yes"), "stop": (1, "running = no")}
    found = ldqbd.solve(model(state, {}, {"L": "n", "far": "n == 60"}, **events))
    assert found.rewards == close({"L": 1, "far": 2.0**-61}, 1e-10)


def test_a_branching_process_dies_out_or_has_no_answer(tool):
    found = tool.solve(birth_death("n / 2", "n", initial={"n": 5}))
    assert found["rewards"] == {"L": 0}
    assert "absorbed in the state (n = 0)" in found["warnings"][0]
    for command in ("solve", "distribution", "check", "bounds"):
        error = tool.json(command, birth_death("2 * n", "n", initial={"n": 90}), code=3)["error"]
        assert "may escape" in error["message"]
    assert tool.solve(birth_death("2 * n", "n", initial={"n": 0}))["rewards"] == {"L": 0}


@pytest.mark.slow
def test_a_rare_unstable_class_is_not_overlooked(tool, give_up_soon):
    spec = two_queues(load=3, second=1e-30)
    assert tool.solve(spec, code=3)["status"] == "unstable"
    spec["state"]["m"] = "0..inf"
    spec["events"]["serve"]["update"] += "; m += 1"
    spec["events"]["leave"] = {"rate": 3, "when": "m > 0", "update": "m -= 1"}
    assert tool.solve(spec, code=4)["status"] == "not-converged"


@pytest.mark.parametrize(
    ("spec", "mean"),
    [
        (birth_death("5 - n", "n", initial={}), 2.5),
        (birth_death("5000 - n", "n", initial={}), 2500),
        (birth_death("3 * (n != 1)", 1, initial={"n": 1}), 0.75),
        (model("n", {"n": 7}, {"L": "n"}, up=(1, "n += 1"), down=(2, "n -= 1", "n != 5")), 6),
        (birth_death("2 / n * n", "4 * (n > 1)", initial={"n": 1}), 2),
        (birth_death(1, 2, initial={"n": 10**9}), 1),
        (two_queues(load=3, second=0) | {"initial": {"kind": "A"}}, 1),
        (HELD_BACK, 1.75),
        (CHEQUERED, 1),
        (two_queues(load=-1) | {"initial": {"kind": "A"}}, 1),
    ],
)
def test_what_is_wrong_only_in_states_that_are_not_reached_is_no_fault(tool, spec, mean):
    found = tool.solve(spec)
    assert (found["rewards"]["L"], found["warnings"]) == (close(mean, 1e-10), [])


@pytest.mark.parametrize(
    "wrong",
    [
        {"up": "diag([1, -1])"},
        {"up": "diag([1, 3])"},
        {"down": "diag([2 * (n > 0), 1])"},
        {"up": "diag([1, 1 / (n - 4)^2])"},
    ],
)
@pytest.mark.parametrize("time", ["continuous", pytest.param("discrete", marks=pytest.mark.slow)])
def test_the_same_in_the_block_form(tool, wrong, time):
    entry = {"up": "eye(2)", "down": "2 * (n > 0) * eye(2)"} | wrong
    entry = {name: f"({block}) / 4" for name, block in entry.items()} | {"levels": "0..inf"}
    spec = {"time": time, "diagonal": "auto", "blocks": [entry], "rewards": {"L": "n"}}
    assert tool.solve(spec | {"initial": {"n": 3}})["rewards"]["L"] == close(1, 1e-10)
    assert tool("solve", tool.file(spec | {"initial": {"phase": 2}})).code in (2, 3)


def test_a_fault_that_is_reached_names_its_state(tool):
    error = tool.solve(DIMER | {"rewards": {"odd": "1 / (P - 40)"}}, code=2)["error"]
    assert "at P = 40, D = 30" in error["message"]
    assert math.isfinite(ldqbd.solve(DIMER | {"rewards": {"odd": "1 / (P - 41)"}})["odd"])
    leaky = model(
        "a b", {"a": 3}, {}, move=(1, "a -= 1; b += 1", "a > 0"), back=(1, "a += 1; b -= 1")
    )
    assert 'Add "when: b > 0"' in tool.solve(leaky, code=2)["error"]["message"]


def test_lists_of_states_hold_only_those_that_are_reached(tool):
    spec = birth_death(1, "2 * (n != 5)", high=8, initial={"n": 7})
    assert ldqbd.export(spec).states["n"].tolist() == [5, 6, 7, 8]
    assert "init 3;" in tool("export", tool.file(spec), "--to", "prism").out
    assert tool("distribution", tool.file(spec), "--states", "states.csv").code == 0
    rows = csv.DictReader(Path("states.csv").read_text("utf-8").splitlines())
    assert [row["n"] for row in rows] == ["5", "6", "7", "8"]
    sizes = tool.json("check", CHEQUERED)["block_sizes"]
    assert set(sizes.values()) == {1}
    assert ldqbd.export(CHEQUERED, N=3).states["m"].tolist() == [0, 1, 0, 1]
    assert tool.json("check", CHEQUERED, "--level", 1)["blocks"]["up"]["matrix"] == [[1]]
    assert ldqbd.passage(spec, 5, 6).time.mean == close(1, 1e-14)
    assert ldqbd.passage(CHEQUERED, 3, 1).time.mean == close(2, 1e-10)
    assert "cannot follow" in tool.json("matrices", CHEQUERED, code=2)["error"]["message"]
    blocks = [{"levels": "0..5", "up": "n < 5", "down": "n > 3"}]
    spec = {"diagonal": "auto", "blocks": blocks, "initial": {"n": 3}}
    error = tool.json("passage", spec, "--from", 2, "--to", 4, code=2)["error"]
    assert "never reaches level 2" in error["message"]
    assert tool("distribution", tool.file(spec), "--states", "states.npz").code == 0
    assert np.load("states.npz")["n"].tolist() == [3, 4, 5]


def test_a_low_cut_does_not_pass_for_the_answer(tool):
    assert (
        "leaves out the initial" in tool.solve(ruin(50, 20), "--N", 10, code=2)["error"]["message"]
    )
    assert tool.solve(ruin(50, 20), "--N", 22)["status"] != "ok"


@pytest.mark.parametrize("seed", seeds(53, 83))
def test_random_networks_against_a_plain_search(seed):
    spec = random_network(seed)
    if (reached := reached_generator(spec)) is None:
        with pytest.raises(ldqbd.InputError, match=r"leaves the state space|the rate of"):
            ldqbd.solve(spec)
        return
    pi, classes = long_run(reached[1])
    found = ldqbd.solve(spec)
    for name, reward in spec["rewards"].items():
        mean = pi @ [eval(reward, {}, state) for state in reached[0]]
        assert found[name] == close(mean, 1e-8, 1e-10)
    assert any("mixture" in line for line in found.warnings) == (classes > 1)
