"""``distribution``: its methods, marginals and files."""

import csv
import itertools
import math
import os
from pathlib import Path

import numpy as np
import pytest
from conftest import LEVEL_SPECS, SPECS, birth_death, close, seeds
from references.naive import Naive
from references.random_specs import random_spec

from ldqbd_cli.solvers.levelwise import reduction
from ldqbd_cli.solvers.levelwise.bright_taylor import doublings
from ldqbd_cli.solvers.linalg import gth

SCHEMES = [["--method", name] for name in ("mcf", "gaver", "sparse", "bright-taylor")]
SCHEMES += [["--method", name, "--memory", "sqrt"] for name in ("mcf", "gaver")]
EVERY_SCHEME = pytest.mark.parametrize("scheme", SCHEMES, ids=lambda words: "-".join(words[1::2]))


def mean(marginal):
    return math.fsum(
        v * p for v, p in zip(marginal["values"], marginal["probabilities"], strict=True)
    )


def specs():
    for path in LEVEL_SPECS:
        large = path.stem in ("tandem", "priority", "overflow", "gene_expression", "double_ended")
        yield pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * large)


@pytest.mark.parametrize("path", list(specs()))
def test_all_methods_agree_with_each_other_and_with_solve(tool, path):
    moments, first = tool.solve(path)["moments"], None
    for scheme in SCHEMES:
        if (path.stem, scheme[1]) == ("catastrophes", "bright-taylor"):
            assert "jump" in tool.json("distribution", path, *scheme, code=2)["error"]["message"]
            continue
        found = tool.json("distribution", path, *scheme)
        assert (found["status"], found["method"]) == ("ok", scheme[1])
        assert found["accuracy"]["residual"] < 1e-10
        first = first or found["marginals"]
        for name, marginal in found["marginals"].items():
            assert min(marginal["probabilities"]) >= 0
            pairs = itertools.zip_longest(
                marginal["probabilities"], first[name]["probabilities"], fillvalue=0
            )
            assert sum(abs(a - b) for a, b in pairs) < 1e-10, (scheme, name)
            assert name == "level" or mean(marginal) == close(moments[name]["mean"], 1e-10)


@pytest.mark.parametrize("seed", seeds(500, 550))
def test_states_agree_with_the_naive_solver(tool, monkeypatch, seed):
    monkeypatch.setattr("ldqbd_cli.planning.options.Budget.ABOVE_N", 0)
    if seed % 4 == 0:
        for module in (gth, reduction):
            monkeypatch.setattr(module, "LOOP_LIMIT", 0)
    spec, level = random_spec(seed)
    spec.setdefault("level", "x")
    naive, top = Naive(spec, level), "reflect" if seed % 3 == 0 else "cut"
    scheme = [s for s in SCHEMES if "bright-taylor" not in s][seed % 5]
    options = [*scheme, "--top", top, "--states", "s.npz", *(["--N", level] if level else [])]
    pi = naive.distribution(top)
    if pi is None:
        assert tool("distribution", tool.file(spec), *options).code in (3, 4)
        return
    found = tool.json("distribution", spec, *options)
    with np.load("s.npz") as states:
        np.testing.assert_allclose(states["probability"], pi, rtol=1e-8, atol=1e-11)
        for name in spec["state"]:
            assert states[name].tolist() == [point[name] for point, _ in naive.states]
    generator = naive.rates - np.diag(naive.rates.sum(1) + naive.outflow)
    assert found["accuracy"]["residual"] == close(np.abs(pi @ generator).sum(), 1e-6, 1e-10)


def test_quantiles_and_tails_of_a_geometric_distribution(tool):
    found = tool.json("distribution", birth_death(1, 2), "--tail", 300, "--tail", 2.5)
    level = found["marginals"]["level"]
    assert level == found["marginals"]["n"]
    assert level["probabilities"][:30] == close([0.5 ** (n + 1) for n in range(30)], 1e-12)
    assert level["tail"][:30] == close(level["probabilities"][:30], 1e-12)
    assert level["quantiles"] == {"0.5": 0, "0.9": 3, "0.95": 4, "0.99": 6, "0.999": 9}
    assert level["exceeds"] == close({"300": 0.5**301, "2.5": 0.125}, 1e-10)
    asked = tool.json("distribution", birth_death(1, 2), "--quantile", 0.75)
    assert asked["marginals"]["n"]["quantiles"] == {"0.75": 1}


@EVERY_SCHEME
def test_probabilities_that_span_more_than_floating_point(tool, scheme):
    found = tool.json("distribution", birth_death(2000, "n"), *scheme)["marginals"]["n"]
    poisson = [math.exp(n * math.log(2000) - 2000 - math.lgamma(n + 1)) for n in range(1900, 2100)]
    assert found["probabilities"][1900:2100] == close(poisson, 1e-9)


@EVERY_SCHEME
@pytest.mark.parametrize("high", [12, "inf"])
def test_transient_levels_below_and_above(tool, scheme, high):
    """The closed class is the levels 5 to 7, whose weights halve."""
    spec = birth_death("n != 7", "2 * (n != 5)", high)
    found = tool.json("distribution", spec, *scheme)["marginals"]["n"]["probabilities"]
    assert found[5:8] == close([4 / 7, 2 / 7, 1 / 7], 1e-12)
    assert found[:5] + found[8:] == [0] * (len(found) - 3)


def test_marginals_of_labels_definitions_phases_and_pairs(tool):
    """The queue, the mode and the clock are independent.

    The queue is M/M/1 at load 1/2. A mode or a phase weighs as much as its mean duration.
    """
    spec = birth_death(1, 2, define={"busy": "n > 0"})
    spec["state"]["mode"] = ["off", "on"]
    spec["events"]["flip"] = {
        "rate": "1 + (mode == on)",
        "update": "mode = if(mode == on, off, on)",
    }
    spec["components"] = {"clock": {"type": "coxian", "rates": [1, 3], "continue": [1]}}
    names = ["mode", "busy", "clock", "min(n, 1),mode"]
    found = tool.json("distribution", spec, *(w for n in names for w in ("--marginal", n)))[
        "marginals"
    ]
    assert list(found) == ["level", *names]
    expected = [(["off", "on"], [2, 1]), ([0, 1], [1, 1]), ([1, 2], [3, 1])]
    expected.append(([[0, "off"], [0, "on"], [1, "off"], [1, "on"]], [2, 1, 2, 1]))
    for name, (values, weights) in zip(names, expected, strict=True):
        assert found[name]["values"] == values
        assert found[name]["probabilities"] == close([w / sum(weights) for w in weights], 1e-10)


@pytest.mark.parametrize("name", ["retrial", "tandem"])
@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_doubling_start_is_a_continued_fraction(tool, name, order):
    chain, level = tool.model(SPECS / f"{name}.yaml").chain, 3
    start = level + 2 ** (order + 1) - 1
    r = np.zeros(chain.up(start).shape)
    for n in range(start - 1, level - 1, -1):
        r = -chain.up(n) @ np.linalg.inv(chain.local(n + 1) + r @ chain.down(n + 2))
    found = next(itertools.islice(doublings(chain, level), order, None))
    np.testing.assert_allclose(found.r, r, rtol=1e-11, atol=1e-15)


@pytest.mark.parametrize(
    "options", [["--preprocess-to", 25], ["--method", "bright-taylor", "--doublings", 3]]
)
def test_a_start_from_level_25_has_the_published_weights(tool, options):
    """Section 5 of Baumann and Sandmann (2013): in proportion to rho^n - rho^(N* + 1)."""
    found = tool.json("distribution", birth_death(0.9, 1), "--N", 10, *options)
    weights = 0.9 ** np.arange(11) - 0.9**26
    assert found["marginals"]["n"]["probabilities"] == close(list(weights / weights.sum()), 1e-12)
    assert found["status"] == "truncated"


def test_the_largest_published_model(tool):
    """The mean is from a separate solver at capacity 550. The levels above that add nothing."""
    found = tool.json("distribution", SPECS / "impatient_callers.yaml", "--set", "capacity=50000")
    assert (found["N"], len(found["marginals"]["n"]["values"])) == (None, 50_001)
    assert found["accuracy"]["residual"] < 1e-14
    assert mean(found["marginals"]["n"]) == close(1.39686522571163, 1e-12)


def test_checkpoints_are_chosen_when_the_matrices_do_not_fit(tool):
    """The full scheme keeps N matrices, and the other about 2 sqrt(N)."""
    options = [SPECS / "erlang_infinite_server.yaml", "--set", "d=60", "--N", 2500]
    full = tool.json("distribution", *options)
    little = tool.json("distribution", *options, "--max-memory", "70MB")
    assert (full["memory"], little["memory"]["scheme"]) == (
        {"scheme": "full", "matrices": 2500},
        "sqrt",
    )
    assert little["memory"]["matrices"] <= 2 * 50 + 1
    assert little["marginals"] == full["marginals"]


def test_states_as_csv(tool):
    """The mean number waiting is from a separate solver, as under ``expect`` in the spec."""
    assert tool("distribution", SPECS / "call_centre.yaml", "--states", "s.CSV").code == 0
    rows = list(csv.DictReader(Path("s.CSV").read_text().splitlines()))
    assert list(rows[0]) == [
        "level",
        "n",
        "phase(calls)",
        "count(handling, 1)",
        "count(handling, 2)",
        "probability",
    ]
    assert list(rows[3].values())[:5] == ["1", "1", "1", "0", "1"]
    waiting = sum(max(int(row["n"]) - 8, 0) * float(row["probability"]) for row in rows)
    assert waiting == close(0.9074200380609, 1e-10)


@pytest.mark.parametrize("style", ["table", "latex"])
def test_tables_stay_short(tool, style):
    """In M/M/1, P(n < k) = 1 - load^k."""
    out = tool("distribution", tool.file(birth_death(0.999, 1)), "--format", style).out
    assert 15 < len(out.split("\n")) < 60
    assert f"{1 - 0.999**500:.6f}" in out
    assert ("\u2588" in out) == (style == "table")


def test_csv_has_every_value(tool):
    """Equal rates make the 100 levels equally likely."""
    rows = tool("distribution", tool.file(birth_death(1, 1, high=99)), "--format", "csv").out.split(
        "\n"
    )
    assert (rows[0], len(rows)) == ("marginal,value,probability,tail", 202)
    assert [float(cell) for cell in rows[1].split(",")[1:]] == close([0, 0.01, 0.99], 1e-13)


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")]
)
def test_plots(tool, name, start):
    marginals = ["--marginal", "orbit", "--marginal", "orbit,busy"]
    assert tool("distribution", SPECS / "retrial.yaml", *marginals, "--plot", name).code == 0
    assert (Path(name).read_bytes().startswith(start), os.listdir()) == (True, [name])


def test_without_matplotlib_it_says_how_to_get_it(tool, monkeypatch):
    monkeypatch.setattr("ldqbd_cli.files.find_spec", lambda _: None)
    outcome = tool("distribution", SPECS / "mm1.yaml", "--plot", "a.png")
    assert (outcome.code, "pip install" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--marginal", "orbt"], 2, "Did you mean 'orbit'?"),
        (["--plot", "a.gif"], 2, ".png"),
        (["--preprocess-to", 50], 2, "--N"),
        (["--method", "sparse", "--memory", "sqrt"], 2, "sqrt"),
        (["--set", "lambda=11"], 3, "unstable"),
        (["--max-level", 10], 4, "--max-level"),
        (["--N", 10**9], 4, "--max-memory"),
    ],
)
def test_a_failed_run_writes_nothing(tool, options, code, words):
    outcome = tool("distribution", SPECS / "retrial.yaml", "--states", "s.csv", *options)
    assert (outcome.code, words in outcome.err, os.listdir()) == (code, True, [])
