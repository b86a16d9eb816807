"""What keeps a right number from misleading: starts, absorption, exclusion and advice."""

import ast
import functools
import re

import pytest
from conftest import ROOT, SPECS, birth_death, close

import ldqbd
from ldqbd_cli.cli.main import ldqbd as group
from ldqbd_cli.errors import closest
from ldqbd_cli.remedies import OPTIONS, fitted
from ldqbd_cli.settings import ANY_METHOD, methods_of

EPIDEMIC = birth_death("1.5 * n * (200 - n) / 200", "n", high=200)
EVERY_COMMAND = pytest.mark.parametrize("command", ["solve", "distribution", "check"])


def with_mode(spec, **events):
    return (
        spec
        | {"state": spec["state"] | {"mode": ["on", "off"]}}
        | {"events": spec["events"] | events}
    )


def absorbed(tool, command, spec):
    return [line for line in tool.json(command, spec)["warnings"] if "absorbed" in line]


def test_passage_says_where_it_starts(tool):
    """A job that is found alone has the mean 1.5 left, so the time is 1.5 / (1 - load), not 5."""
    spec = birth_death(0.8, 1)
    assert "n = 1, the only state" in tool.json("passage", spec, "--from", 1, "--to", 0)["start"]
    spec["components"] = {"job": {"type": "ph", "mean": 1, "scv": 4, "active": "n > 0"}}
    spec["events"]["death"] = {"trigger": "job", "update": "n -= 1"}
    options = [tool.file(spec), "--from", 1, "--to", 0]
    assert tool.json("passage", *options)["moments"]["time"]["mean"] == close(7.5, 1e-12)
    for arguments in (options, ["--help"]):
        assert "long-run distribution" in tool("passage", *arguments).out


@EVERY_COMMAND
@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (EPIDEMIC, "in the state (n = 0)"),
        (EPIDEMIC | {"moments": []}, "in the state (n = 0)"),
        (birth_death("n / 2", "n"), "in the state (n = 0)"),
        (birth_death(1, "n < 300", high=300), "in the state (n = 300)"),
        (
            with_mode(EPIDEMIC, flip={"rate": 1, "update": "mode = if(mode == on, off, on)"}),
            "in the states with n = 0,",
        ),
        (
            with_mode(birth_death(1, 2), fail={"rate": 0.1, "update": "mode = off"}),
            "in the states with mode = off,",
        ),
        (
            {
                "diagonal": "auto",
                "blocks": [
                    {"levels": 0, "local": [[0]]},
                    {"levels": "1..inf", "down": [[2]], "up": [[1]]},
                ],
            },
            "in the state (",
        ),
    ],
)
def test_absorption_is_named(tool, command, spec, words):
    (line,) = absorbed(tool, command, spec)
    assert words in line


@EVERY_COMMAND
@pytest.mark.parametrize("high", [40, "inf"])
def test_unreachable_combinations_are_no_absorption(tool, command, high):
    """The server of this N-policy queue is never off with more than 5 jobs. ``c`` has one value."""
    spec = with_mode(
        birth_death("mode == on or n < 5", "2 * (mode == on)", high),
        start={"rate": 1, "when": "n >= 5", "update": "mode = on"},
        stop={"rate": 1, "when": "n == 0", "update": "mode = off"},
    )
    spec["state"]["c"] = "3..3"
    assert absorbed(tool, command, spec) == []


@pytest.mark.parametrize("name", ["mm1", "retrial", "inventory", "call_centre", "catastrophes"])
def test_an_ordinary_chain_needs_no_search_for_absorption(tool, monkeypatch, name):
    monkeypatch.delattr("ldqbd_cli.analysis.absorption.recurrent_state")
    assert absorbed(tool, "solve", SPECS / f"{name}.yaml") == []


def test_check_says_that_discrete_events_exclude_each_other(tool):
    events = {
        "arrive": {"probability": 0.45, "update": "n += 1"},
        "depart": {"probability": 0.5, "when": "n > 0", "update": "n -= 1"},
    }
    spec = birth_death(1, 2) | {"time": "discrete", "events": events}
    (line,) = tool.json("check", spec)["warnings"]
    assert "exclude each other" in line
    assert "'arrive' and 'depart' are enabled at n = 1" in line
    assert tool.solve(spec)["rewards"]["L"] == close(9, 1e-12)
    events["arrive"]["when"] = "n == 0"
    assert tool.json("check", spec)["warnings"] == []


@pytest.mark.parametrize(
    ("word", "meant"),
    [
        *[(word, None) for word in ("uniform", "sin", "x", "gamma", "mean", "poisson", "")],
        *[("flor", "floor"), ("lamdba", "lambda"), ("arrival", "arrive"), ("MU", "mu")],
        *[("prob", "probability"), ("ceiling", "ceil"), ("mni", "min"), ("nn", "n")],
    ],
)
def test_only_close_names_are_offered(word, meant):
    known = ["floor", "ceil", "min", "max", "n", "mu", "lambda", "arrive", "probability"]
    assert closest(word, known) == meant


@pytest.mark.parametrize(
    ("arguments", "meant"),
    [
        (["solve", "a.yaml", "--tols"], ["--tol"]),
        (["solve", "a.yaml", "--max_level"], ["--max-level"]),
        (["solve", "a.yaml", "--plot"], []),
        (["passage", "a.yaml", "--method"], []),
        (["slove"], ["solve"]),
        (["simulate"], []),
        (["import"], []),
    ],
)
def test_suggestions_for_options_and_commands(tool, arguments, meant):
    outcome = tool(*arguments)
    assert (outcome.code, re.findall("Did you mean '?([^']*)", outcome.err)) == (2, meant)


@pytest.mark.parametrize("command", OPTIONS)
def test_the_table_of_options_is_that_of_the_command_line(command):
    flags = {flag for option in group.commands[command].params for flag in option.opts}
    assert OPTIONS[command] == {flag[2:] for flag in flags if flag.startswith("--")}


@functools.cache
def advice():
    """The sentences that name an option, in the layers that several commands share."""
    found = []
    for path in sorted((ROOT / "ldqbd_cli").rglob("*.py")):
        if path.parent.name in ("cli", "api", "studies"):
            continue
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        texts = (n.value for n in nodes if isinstance(n, ast.Constant) and id(n) not in docstrings)
        found += [text for text in texts if isinstance(text, str) and re.search(r" --.*\.$", text)]
    return found


@pytest.mark.parametrize("command", OPTIONS)
def test_no_remedy_names_what_its_command_lacks(command):
    verbs = "Raise|Lower|Try|Use|Choose|Give|Leave|Avoid|Add"
    texts = advice()
    assert len(texts) > 20
    for text in texts:
        kept = fitted(text, command)
        assert set(re.findall(r"--(\w[\w-]*)", kept)) <= OPTIONS[command], text
        methods = set(re.findall(r"--method ([\w-]+)", kept)) & set(ANY_METHOD.words)
        assert methods <= set(methods_of(command).words), text
        for sentence in filter(None, kept.split(". ")):
            assert sentence in text or re.match(verbs, sentence), text


def test_the_remedy_fits_the_command_and_the_function(tool):
    spec = birth_death(1, "n")
    spec["state"]["m"] = "0..299"
    spec["events"]["turn"] = {"rate": 1, "update": "m = (m + 1) % 300"}
    options = {"N": 50, "max_memory": "2MB"}
    with pytest.raises(ldqbd.NotConvergedError, match="--method sparse"):
        ldqbd.solve(spec, method="horner", **options)
    with pytest.raises(ldqbd.NotConvergedError, match=r"Raise --max-memory, or lower --N\.$"):
        ldqbd.matrices(spec, level=1, **options)
    remedy = "Raise --max-memory, lower --N, try --memory sqrt, or try --method sparse."
    assert fitted(remedy, "passage") == "Raise --max-memory, or lower --N."
    assert (
        fitted("Try --method forward, or try --method mcf.", "distribution") == "Try --method mcf."
    )
