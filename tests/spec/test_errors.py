"""A bad spec gets exit 2, with the file, the line, the culprit and the remedy."""

import random

import pytest
from conftest import SPECS

QUEUE = """\
parameters:
  lambda: 1
  mu: 2
state:
  n: 0..inf
  mode: [off, on]
components:
  service: {type: erlang, phases: 2, mean: 1/3, active: n > 0}
  source: {type: map, D0: [[-3, 1], [1, -2]], D1: [[2, 0], [0, 1]]}
events:
  arrive: {rate: lambda, update: n += 1}
  depart: {rate: mu, when: n > 0, update: n -= 1}
  serve: {trigger: service, update: n -= 1}
  flip: {trigger: source, update: "mode = if(mode == on, off, on)"}
rewards:
  L: n
measures:
  W: L / rate(arrive)
"""

BLOCKS = """\
blocks:
  - levels: 0
    local: [[-2, 1], [1, -2]]
    up: eye(2)
  - levels: 1..inf
    down: 3 * eye(2)
    local: [[-5, 1], [1, -5]]
    up: eye(2, 2)
rewards:
  L: n
"""

TOML = """\
# a "comment" with [brackets]
description = '''
two = lines
'''
[parameters]
A = [
  [1, 2],
  [3, "4 * 1"],
]
[[blocks]]
levels = 0
local = -1
up = 1
[[blocks]]
levels = "1..inf"
down = 2
local = -3
up = 1.0
[rewards]
"a b" = "n"
"""

QUEUE_MISTAKES = [
    ("rewards:", "rewrds:", 15, "'rewrds'", "Did you mean 'rewards'?"),
    ("when: n > 0", "wen: n > 0", 12, "'wen'", "Did you mean 'when'?"),
    ("rate: lambda", "rate: lamda", 11, "'lamda'", "Did you mean 'lambda'?"),
    ("erlang", "erlnag", 8, "'erlnag'", "Did you mean 'erlang'?"),
    ("trigger: service", "trigger: servce", 13, "'servce'", "Did you mean 'service'?"),
    ("trigger: source", "trigger: source.a", 14, "mark 'a'", "no marks"),
    ("rate(arrive)", "rate(arive)", 18, "'arive'", "Did you mean 'arrive'?"),
    ("rate(arrive)", "arrive", 18, "'arrive'", "Did you mean 'rate(arrive)'?"),
    ("W: L", "W: n", 18, "'n'", "Add a reward"),
    ("mode == on", "mode == onn", 14, "'onn'", "Did you mean 'on'?"),
    ("update: n += 1", "update: nn += 1", 11, "'nn'", "Did you mean 'n'?"),
    ("L: n", "L: mode", 16, "'mode'", "(mode == on)"),
    ("L: n", "L: 1 / n", 16, "reward 'L' is inf at n = 0", "divides by 0"),
    ("L: n", "L: [1, 2]", 16, "1 x 2 matrix", "Pick an entry"),
    ("L: n", "L: count(service, 3)", 16, "no phase 3", "1 to 2"),
    ("when: n > 0, ", "", 12, "event 'depart' leaves the state space", 'Add "when: n > 0"'),
    ("0..inf", "0..900", 11, "From n = 900", 'Add "when: n < 900"'),
    ("n += 1", "n += 0.5", 11, "n = 0.5", "whole number"),
    ("n += 1", "n + 1", 11, "'+'", "'n += 1'"),
    ("n += 1", "n += 1; n = 2", 11, "twice", "merge"),
    ("n += 1", "n += 1, mode = on", 11, "'mode = on'", "with ';'"),
    ("rate: mu", "rate: mu - n", 12, "is -1 at n = 3", "cannot be negative"),
    ("rate: mu", "rate: 0,5", 12, "'5'", "with a point"),
    ("rate: mu", "rate: mu, trigger: source", 12, "'rate' and a 'trigger'", "or else"),
    ("rate: mu", "probability: 0.5", 12, "'probability'", "time: discrete"),
    ("trigger: service", "trigger: service, probability: 1.2", 13, "add up to 1.2", "at most 1"),
    ("mu: 2", "mu: 2\n  lambda: 3", 4, "'lambda' is repeated", "line 2"),
    ("mu: 2", "mu:", 3, "parameter 'mu' is empty", "a number"),
    ("mu: 2", "mu: 2\n  n: 3", 4, "'n' names both", "Rename"),
    ("mu: 2", "mu: !!python/name:os.system", 3, "tag", "Remove it"),
    ("mu: 2", "mu: {file: none.csv}", 3, "'none.csv'", "Check the path"),
    ("0..inf", "0-10", 5, "'0-10'", "0..inf"),
    ("0..inf", "5..2", 5, "leaves no state", "Check the ranges"),
    ("0..inf", "0..2.5", 5, "is 2.5", "whole number"),
    ("components:", "level: -n\ncomponents:", 7, "'-n'", "never decrease"),
    ("components:", "level: min(n, 3)\ncomponents:", 7, "does not grow with 'n'", "'level: n'"),
    ("components:", "level: n / 2\ncomponents:", 7, "is 0.5 at n = 1", "whole number"),
    ("components:", "level: phase(source)\ncomponents:", 7, "phase(...)", "Only rates"),
    ("components:", "time: discrete\ncomponents:", 8, "cannot have components", "block form"),
    ("active: n > 0", "active: n / 2", 8, "is 0.5 at n = 1", "whole number of copies"),
    ("mean: 1/3", "mean: 1/3, rate: 2", 8, "'mean' and 'rate'", "phases and rate, or else"),
    ("mean: 1/3", "mean: n", 8, "'n' cannot be read", "'speed'"),
    ("mean: 1/3", "mean: -1", 8, "is -1", "above 0"),
    ("[1, -2]]", "[1, -2.1]]", 9, "-0.1 in row 2", "sum to 0"),
    ("[0, 1]]}", "[0, 1]], active: 2}", 9, "'active'", "'speed'"),
    ("n += 1}", "n += 1", 11, "not valid YAML", "brackets"),
    ("measures:", "solver: {tol: small}\nmeasures:", 17, "'tol'", "between 0 and 1"),
    ("measures:", "expect: {LL: 1}\nmeasures:", 17, "'LL'", "Did you mean 'L'?"),
    ("measures:", "drift: m^2\nmeasures:", 17, "'m'", "Did you mean"),
    ("measures:", "define: {a: b, b: a}\nmeasures:", 17, "depends on itself", "a -> b"),
]
BLOCK_MISTAKES = [
    ("1..inf", "2..inf", 5, "no entry covers level 1", "every level once"),
    ("1..inf", "0..inf", 5, "level 0 is covered here and on line 2", "every level once"),
    ("1..inf", "1..9", 8, "there is no level 10", "without 'up'"),
    ("3 * eye(2)", "3", 6, "'down' is 1 x 1", "eye(2)"),
    ("eye(2, 2)", "eye(2, 3)", 8, "'up' is 2 x 3", "2 columns"),
    ("3 * eye(2)", "3 * eye(2) * eye(2)", 6, "* stands between", "Write @"),
    ("3 * eye(2)", "4 * eye(2)", 7, "row 1 of down + local + up sums to 1", "diagonal: auto"),
    ("[[-5, 1]", "[[-3, -1]", 7, "-1 in row 1, column 2", "cannot be negative"),
    ("3 * eye(2)", "phase * eye(2)", 6, "'phase' cannot be read", "only n"),
    ("rewards:", "state: {n: 0..1}\nrewards:", 9, "'state'", "or else"),
]
TOML_MISTAKES = [
    ('"4 * 1"', '"4 * q"', 8, "'q'", "names"),
    ("down = 2", "dwn = 2", 16, "'dwn'", "Did you mean 'down'?"),
    ("up = 1.0", "up = -1.0", 18, "-1 in row 1", "negative"),
    ('"1..inf"', "1..inf", 15, "not valid TOML", "quotes"),
    ('= "n"', '= "nn"', 20, "'nn'", "Did you mean 'n'?"),
]


@pytest.mark.parametrize(
    ("name", "text", "old", "new", "line", "culprit", "remedy"),
    [
        pytest.param(name, text, *mistake, id=f"{name}-{mistake[1]}")
        for name, text, mistakes in (
            ("queue.yaml", QUEUE, QUEUE_MISTAKES),
            ("blocks.yaml", BLOCKS, BLOCK_MISTAKES),
            ("spec.toml", TOML, TOML_MISTAKES),
        )
        for mistake in mistakes
    ],
)
def test_mistakes(tool, name, text, old, new, line, culprit, remedy):
    assert old in text
    text = text.replace(old, new, 1)
    for command in ("solve", "check"):
        outcome = tool(command, tool.file(text, name), "--format", "json")
        assert outcome.code == 2
        assert outcome.err.startswith(f"error: {name}:{line}: ")
        assert f"{line} | {text.splitlines()[line - 1]}" in outcome.err
        error = outcome.json["error"]
        assert (outcome.json["status"], error["file"], error["line"]) == ("invalid", name, line)
        assert culprit in error["message"]
        assert remedy in error["message"]


@pytest.mark.parametrize(
    ("name", "text"), [("a.yaml", QUEUE), ("a.yaml", BLOCKS), ("a.toml", TOML)]
)
def test_the_specs_are_sound_without_the_mistakes(tool, name, text):
    assert tool.solve(tool.file(text, name))["status"] == "ok"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--set", "lamda=1"], "Did you mean 'lambda'?"),
        (["--set", "lambda"], "name=value"),
        (["--set", "lambda=1+"], "--set lambda=1+"),
        (["--N", "-1"], "lowest level is 0"),
        (["--N", "2.5"], "whole number"),
        (["--tol", "nan"], "between 0 and 1"),
        (["--method", "hornr"], "Did you mean 'horner'?"),
        (["--metod", "horner"], "--method"),
        (["--max-memory", "much"], "16GB"),
        (["--output", "no/such/file"], "no folder"),
    ],
)
def test_bad_options(tool, options, words):
    outcome = tool("solve", SPECS / "mm1.yaml", *options, "--format", "json")
    assert (outcome.code, outcome.json["status"]) == (2, "invalid")
    assert words in outcome.err


@pytest.mark.parametrize(
    "content",
    [b"", b"just words", b"- 1\n- 2", b"\x00\x01\x02\xff\x81", b"a: " + b"[" * 5000, b"a: &a [*a]"],
    ids=["empty", "text", "list", "binary", "nested", "circular"],
)
def test_files_that_are_no_specs(tool, tmp_path, content):
    (tmp_path / "bad.yaml").write_bytes(content)
    outcome = tool("solve", "bad.yaml")
    assert (outcome.code, outcome.out) == (2, "")
    assert outcome.err.startswith("error: bad.yaml")


def test_missing_file_and_folder(tool):
    tool.file(QUEUE, "queue.yaml")
    assert "Did you mean 'queue.yaml'?" in tool("solve", "qeue.yaml").err
    assert "folder" in tool("solve", ".").err


def mutate(text, rng):
    words = ["0", "-1", "1e308", "inf", "n", "[]", "{}", "[1, 2]", "eye(2)", "n / 0", "~", "", "é"]
    words += [*":,[](){}'\"\n\t#-*&.", "\n  ", "phase(source)", "service.T", "0.5", "on", "9^9"]
    pieces = text.replace(",", " ,").replace("}", " }").replace("\n", " \n").split(" ")
    for _ in range(rng.randint(1, 2)):
        pieces[rng.randrange(len(pieces))] = rng.choice(words if rng.random() < 0.7 else pieces)
    return " ".join(pieces)


def test_damaged_specs_never_raise(tool):
    rng, codes = random.Random(0), set()
    for _ in range(300):
        name, text = rng.choice([("a.yaml", QUEUE), ("a.yaml", BLOCKS), ("a.toml", TOML)])
        outcome = tool("solve", tool.file(mutate(text, rng), name), "--max-level", 64)
        assert outcome.code in (0, 2, 3, 4)
        codes.add(outcome.code)
    assert {0, 2} <= codes
