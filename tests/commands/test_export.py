"""``export``: the files are read back and compared with the naive solver or with the spec."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from conftest import SPECS, birth_death, close, seeds
from references.naive import Naive, stationary
from references.random_specs import random_spec

FORMS = ("mtx", "mat", "prism")


def read_prism(text, size):
    """Its rates and rewards, with the conditionals rewritten as Python."""

    def values(expression):
        code = re.sub(r"\(s<(\d+)\?", r"pick(s < \1, ", expression).replace(":", ",")
        program = compile(code, "prism", "eval")
        names = {"pick": lambda test, a, b: np.where(test, a, b), "s": np.arange(1, size + 1)}
        return np.broadcast_to(eval(program, names), size)

    rates = np.zeros((size, size))
    for rate, target in re.findall(r"^    (\S+)\n +: \(s' = (.*)\);?$", text, re.MULTILINE):
        np.add.at(rates, (np.arange(size), values(target) - 1), values(rate))
    rewards = re.findall(r'rewards "(\w+)"\n  true : (.*);', text)
    return rates, {name: values(expression) for name, expression in rewards}


@pytest.mark.parametrize("seed", seeds(700, 724))
def test_every_form_holds_the_naive_generator(tool, seed):
    spec, level = random_spec(seed)
    spec.setdefault("level", "x")
    naive, top = Naive(spec, level), "cut" if seed % 2 else "reflect"
    if naive.distribution("reflect") is None or not naive.distribution("reflect")[0]:
        top = "reflect"
    options = ["--top", top, *(["--N", level] if level else [])]
    codes = {tool("export", tool.file(spec), *options, "--output", f"q.{to}").code for to in FORMS}
    if codes == {3}:
        assert naive.distribution("reflect") is None
        return
    rates = naive.rates.copy()
    rates[1:, 0] += naive.outflow[1:] * (top == "cut")
    generator = scipy.io.mmread("q.mtx").toarray()
    # The two order the configurations of several copies in the same way.
    np.testing.assert_allclose(generator, rates - np.diag(rates.sum(1)), 1e-12, 1e-14)
    assert (scipy.io.loadmat("q.mat")["Q"].toarray() == generator).all()
    read, rewards = read_prism(Path("q.prism").read_text(), len(rates))
    np.testing.assert_allclose(read - np.diag(read.sum(1)), generator, 1e-12, 1e-14)
    with open("q.states.csv") as file:
        table = list(csv.DictReader(file))
    for name, text in spec["rewards"].items():
        assert [float(row[name]) for row in table] == close(naive.column(text), 1e-14)
        assert rewards[name] == close(naive.column(text), 1e-14)


def test_without_a_level_the_export_meets_the_tolerance(tool):
    """M/M/1 at load 1/2 has L = 1."""
    found = tool.json("export", birth_death(1, 2), "--output", "q.mtx")
    assert found["files"] == ["q.mtx", "q.states.csv"]
    pi = stationary(scipy.io.mmread("q.mtx").toarray())
    assert pi @ np.arange(found["N"] + 1) == close(1, 1e-10)


def test_matlab_blocks_are_those_of_the_whole_chain(tool):
    """The entries are the spec's rates: arrivals at 7, service at 1 and retries at n / 2."""
    assert (
        tool(
            "export",
            SPECS / "retrial.yaml",
            "--N",
            4,
            "--set",
            "c=1",
            "--to",
            "mat",
            "--output",
            "b",
        ).code
        == 0
    )
    found = scipy.io.loadmat("b", appendmat=False)
    blocks = {
        name: [cell.toarray() for cell in found[name][:, 0]] for name in ("down", "local", "up")
    }
    assert [len(cells) for cells in blocks.values()] == [5, 5, 5]
    assert (blocks["down"][0].shape, blocks["up"][4].shape) == ((2, 0), (2, 0))
    assert blocks["down"][3].tolist() == [[0, 1.5], [0, 0]]
    assert blocks["local"][4].tolist() == [[-9, 7], [1, -8]]
    assert blocks["up"][3].tolist() == [[0, 0], [0, 7]]
    assert found["rewards"]["rate_retry"].item()[::2, 0].tolist() == [0, 0.5, 1, 1.5, 2]
    assert found["states"]["busy"].item()[:3, 0].tolist() == [0, 1, 0]


def test_long_jumps_put_several_levels_into_a_block(tool):
    """The largest batch in the spec is 4."""
    tool("export", SPECS / "batch_arrivals.yaml", "--N", 9, "--output", "b.mat")
    found = scipy.io.loadmat("b.mat")
    assert found["levels"].ravel().tolist() == [0, 4, 8]
    assert [cell.shape for cell in found["up"][:, 0]] == [(4, 4), (4, 2), (2, 0)]


def test_discrete_time_in_prism(tool):
    """With one packet, the spec's a = 0.65 and s = 0.5 give the chances (1 - a) s and a (1 - s)."""
    outcome = tool("export", SPECS / "slotted_channel.yaml", "--N", 5, "--to", "prism")
    steps, _ = read_prism(outcome.out, 6)
    assert "\ndtmc\n" in outcome.out
    assert (steps.sum(1), steps[1, :3]) == (
        close([1] * 6, 1e-15),
        close([0.175, 0.5, 0.325], 1e-14),
    )


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ([], 2, "--to"),
        (["--to", "mat"], 2, "--output"),
        (["--output", "q.mtx", "--set", "lambda=2"], 3, "unstable"),
        (["--output", "q.mtx", "--N", 10**9], 4, "--max-memory"),
    ],
)
def test_a_failed_export_writes_nothing(tool, options, code, words):
    outcome = tool("export", SPECS / "mm1.yaml", *options)
    assert (outcome.code, words in outcome.err, os.listdir()) == (code, True, [])
