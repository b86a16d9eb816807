"""What a model makes of a matrix file: its shape, its labels, and sums that are off.

With the chance or rate 0.2 from calm to rush and 0.6 back, calm has the probability 3/4.
"""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from conftest import birth_death, close, seeds

from ldqbd_cli.compiler.row_sums import rounding_allowance
from ldqbd_cli.spec.load import load_spec
from ldqbd_cli.studies.journal import fingerprint

FILE = {"file": "m.csv"}
GENERATOR = ",rush,calm\ncalm,0.2,-0.2\nrush,-0.6,0.6\n"
STEPS = {"time": "discrete", "blocks": [{"levels": 0, "local": FILE}]}
STEPS |= {"rewards": {"first": "phase == 1"}, "moments": ["phase"]}
BLOCKS = {
    "parameters": {"Q": FILE},
    "blocks": [
        {"levels": 0, "local": "Q - eye(2)", "up": "eye(2)"},
        {"levels": "1..inf", "down": "2 * eye(2)", "local": "Q - 3 * eye(2)", "up": "eye(2)"},
    ],
    "rewards": {"first": "phase == 1"},
}
MMPP = birth_death(1, 2, components={"env": {"type": "mmpp", "Q": FILE, "rates": [1, 2]}})
MMPP |= {"rewards": {"first": "phase(env) == 1"}}


def write(text, name="m.csv"):
    Path(name).write_text(text)


def records(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize("spec", [BLOCKS, MMPP], ids=["blocks", "mmpp"])
@pytest.mark.parametrize(
    "text", [GENERATOR, "0,1\n-0.2,0.2\n0.6,-0.6\n", "0,-0.2,0.2\n1,0.6,-0.6\n", "0,1\n-1,1\n3,-3"]
)
def test_labels_and_numbers_beside_a_square_matrix(tool, spec, text):
    write(text)
    found = tool.solve(spec)
    assert (found["rewards"]["first"], found["warnings"]) == (close(0.75, 1e-12), [])


def test_a_square_matrix_keeps_a_first_row_that_counts(tool):
    write("0,1\n0.5,0.5\n")
    found = tool.solve(STEPS)
    assert (found["rewards"]["first"], found["warnings"]) == (close(1 / 3, 1e-12), [])


@pytest.mark.parametrize(
    ("spec", "text"),
    [(STEPS, "0.8,0.6\n0.2,0.4\n"), *((s, "-0.2,0.6\n0.2,-0.6\n") for s in (BLOCKS, MMPP))],
)
def test_columns_that_add_up(tool, spec, text):
    write(text)
    message = tool.solve(spec, code=2)["error"]["message"]
    assert ("'transpose: true'" in message, "auto" in message) == (True, False)
    turned = tool.file(spec).read_text().replace("file: m.csv", "{file: m.csv, transpose: true}")
    assert tool.solve(turned)["rewards"]["first"] == close(0.75, 1e-12)


def test_a_filled_diagonal_does_not_hide_columns_that_add_up(tool):
    write("0.8,0.6\n0.2,0.4\n")
    (warning,) = tool.solve(STEPS | {"diagonal": "auto"})["warnings"]
    assert "transpose" in warning


def star(entry, count):
    """From the first state to each other with equal chances, and straight back."""
    return "\n".join([",".join(["0", *[entry] * count]), *["1" + ",0" * count] * count])


@pytest.mark.parametrize(
    ("entry", "count"), [("0.1667", 6), ("0.1429", 7), ("0.33", 3), ("0.0909", 11), ("0.17", 6)]
)
def test_rounded_probabilities_are_repaired(tool, entry, count):
    write(star(entry, count))
    found = tool.solve(STEPS)
    assert found["rewards"]["first"] == close(0.5, 1e-12)
    assert ["repaired" in warning for warning in found["warnings"]] == [True]


@pytest.mark.parametrize(
    ("entry", "count"), [("0.3", 3), ("0.3300", 3), ("0.1669", 6), ("0.32", 3)]
)
def test_a_gap_that_the_digits_do_not_explain_is_refused(tool, entry, count):
    write(star(entry, count))
    assert "sums to" in tool.solve(STEPS, code=2)["error"]["message"]


def test_rounded_probabilities_in_components_events_and_multiples(tool):
    time = {"type": "hyperexponential", "probabilities": [0.33] * 3, "rates": [1, 2, 4]}
    spec = birth_death(1, 2, components={"s": time}, measures={"r": "rate(s)"})
    assert tool.solve(spec)["measures"]["r"] == close(12 / 7, 1e-12)
    events = {f"to{k}": {"probability": 0.167, "update": f"n = {k}"} for k in range(6)}
    spec = {"time": "discrete", "state": {"n": "0..5"}, "events": events, "rewards": {"L": "n"}}
    assert tool.solve(spec)["rewards"]["L"] == close(2.5, 1e-12)
    write(star("0.33", 3))
    blocks = [{"levels": 0, "local": "P / 7", "up": "6 * P / 7"}, {"levels": 1, "down": "P"}]
    blocks[1] |= {"down": "P / 3", "local": "2 * P / 3"}
    found = tool.solve(STEPS | {"parameters": {"P": FILE}, "blocks": blocks})
    assert found["rewards"]["first"] == close(0.5, 1e-12)


@pytest.mark.parametrize("seed", seeds(6))
def test_rounding_stays_within_its_allowance(seed):
    exact = np.random.default_rng(seed).dirichlet(np.full(8, 20), 200)
    for style in (".2f", ".3f", ".5f", ".3g"):
        rows = np.array([[float(format(p, style)) for p in row] for row in exact])
        assert (np.abs(rows.sum(1) - 1) <= rounding_allowance(rows)).all()


@pytest.mark.parametrize(("spec", "phase"), [(BLOCKS, "phase"), (MMPP, "phase(env)")])
def test_labels_stand_beside_the_numbers_of_phases(tool, spec, phase):
    write(GENERATOR)
    path, plain = tool.file(spec), f"n = 1, {phase} = 2"
    assert f"{plain} (rush)" in tool("check", path, "--level", 1).out
    blocks = tool.json("check", path, "--level", 1)["blocks"]
    assert (blocks["states"][1], blocks["labels"][1]) == (plain, f"{plain} (rush)")
    last = records(tool("check", path, "--level", 1, "--format", "csv").out)[-1]
    assert (last["from"], last["from_label"]) == (plain, f"{plain} (rush)")
    assert tool.json("matrices", path)["labels"][1].endswith("2 (rush)")

    options = "distribution", path, "--marginal", phase
    assert "2 (rush)" in tool(*options, "--states", "s.csv").out
    marginal = tool.json(*options, "--states", "s.npz")["marginals"][phase]
    assert (marginal["values"], marginal["labels"]) == ([1, 2], ["calm", "rush"])
    last = records(tool(*options, "--format", "csv").out)[-1]
    assert (last["value"], last["label"]) == ("2", "rush")
    joint = tool.json("distribution", path, "--marginal", f"n,{phase}")["marginals"][f"n,{phase}"]
    assert (joint["values"][1], joint["labels"][1]) == ([0, 2], [0, "rush"])
    with np.load("s.npz") as arrays:
        assert (arrays[phase][1], arrays[f"{phase}_label"][1]) == (2, "rush")

    for name in ("e.mtx", "e.mat"):
        tool("export", path, "--N", 2, "--output", name)
    for name in ("s.csv", "e.states.csv"):
        second = records(Path(name).read_text())[1]
        assert (second[phase], second[f"{phase}_label"]) == ("2", "rush")
    saved = scipy.io.loadmat("e.mat", simplify_cells=True)
    ((field, labels),) = saved["labels"].items()
    assert (list(labels), list(saved["states"][field][:2])) == (["calm", "rush"], [1, 2])

    write(GENERATOR.replace("-0.6", "-0.9"))
    assert "row 2 (rush)" in tool.solve(spec, code=2)["error"]["message"]


def test_labels_of_copies_and_of_products(tool):
    write(",fast,slow\nfast,-2,1\nslow,0,-1\n")
    time = {"type": "ph", "alpha": [1, 0], "T": FILE, "active": 2}
    blocks = tool.json("check", birth_death(1, 2, components={"s": time}), "--level", 0)["blocks"]
    assert blocks["labels"][1] == "n = 0, count(s) = [1 1] (1 fast, 1 slow)"
    write(GENERATOR)
    spec = {"parameters": {"Q": FILE}, "blocks": [{"levels": 0, "local": "kronsum(Q, Q)"}]}
    assert tool.json("check", spec, "--level", 0)["blocks"]["labels"][1].endswith("(calm/rush)")


def test_the_same_labels_in_two_orders_are_refused(tool):
    write(GENERATOR)
    write("rush,calm\n2,1\n", "rates.csv")
    env = {"type": "mmpp", "Q": FILE, "rates": {"file": "rates.csv"}}
    indexed = birth_death("r[mode] / 4", 2, parameters={"r": {"file": "rates.csv"}})
    indexed["state"] |= {"mode": ["calm", "rush"]}
    for spec in (MMPP | {"components": {"env": env}}, indexed):
        assert "two orders" in tool.solve(spec, code=2)["error"]["message"]


def test_labels_stay_out_of_the_fingerprint(tool):
    prints = set()
    for text in (GENERATOR, "-0.2,0.2\n0.6,-0.6\n"):
        write(text)
        prints.add(fingerprint(load_spec(tool.file(MMPP))))
    assert len(prints) == 1
