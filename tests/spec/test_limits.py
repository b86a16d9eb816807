"""Input that is too large is refused before the work is done, and none of it runs as code."""

import os
import random
from pathlib import Path

import pytest
from conftest import SPECS, birth_death

from ldqbd_cli.compiler.model import compile_spec
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.spec.file_matrix import FileOptions
from ldqbd_cli.spec.formats.matrix_text import parse_matrix_text
from ldqbd_cli.spec.load import load_spec

MM1 = (SPECS / "mm1.yaml").read_text()
ALIASES = "a0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)
DOUBLING = {"d0": "n"} | {f"d{i}": f"d{i - 1} + d{i - 1}" for i in range(1, 60)}


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (MM1 + "#" * 2**20, "larger than 1 MB"),
        (ALIASES, "expands to over"),
        ("a: " + "[" * 30 + "]" * 30, "nested"),
        (birth_death("9^9^9", 1), "is inf"),
        (birth_death(1, 2, parameters={"A": "eye(10^6)"}), "50,000,000 entries"),
        (birth_death(1, 2, parameters={"A": "kron(ones(9000), ones(9000, 1))"}), "entries"),
        (birth_death(1, 2, parameters={"A": "range(1, 1e12)"}), "not huge"),
        (birth_death(1, 2, parameters={f"A{i}": "zeros(7000, 7000)" for i in range(9)}), "come to"),
        (birth_death("d59", 1, define=DOUBLING), "too many operations"),
        (birth_death(1, 2, components={"s": {"type": "erlang", "phases": 1e9, "mean": 1}}), "2000"),
    ],
    ids=range(10),
)
def test_oversized_specs(tool, spec, words):
    assert words in tool.solve(spec, code=2)["error"]["message"]


def many_copies(count):
    server = {"type": "erlang", "phases": 30, "mean": 1, "active": count}
    return birth_death(1, 2, components={"s": server})


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        (birth_death(1, 2, state={"n": "0..inf", "m": "0..1e12"}, level="n"), [], None),
        (birth_death(1, 2, state={"n": "0..inf", "m": "0..1e10"}), [], "--max-memory"),
        (birth_death(1, 2, state={"n": "0..inf", "m": "0..1e7"}), ["--max-memory", ".2"], "GB"),
        (many_copies(1000), [], "--max-memory"),
        (SPECS / "tandem.yaml", ["--N", 10**5], "--max-memory"),
        (SPECS / "tandem.yaml", ["--max-memory", "110MB"], "--max-memory"),
        (SPECS / "mm1.yaml", ["--max-level", 200, "--method", "forward"], "It needs level"),
        (SPECS / "mm1.yaml", ["--max-level", 200, "--N", 300], "--max-level"),
        # It drifts upward below level 1e6, and the message gives the next power of 2.
        (birth_death(1e6, "n"), ["--max-level", 1000], "until about level 1,048,576"),
        (birth_death(1e10, "n"), [], "--max-level"),
    ],
    ids=range(10),
)
def test_work_beyond_the_limits(tool, spec, options, words):
    found = tool.solve(spec, *options, code=2 if words is None else 4)
    assert (words or "does not grow with 'm'") in found["error"]["message"]


@pytest.mark.parametrize(
    "value",
    [
        "!!python/object/apply:os.mkdir [made]",
        "__import__('os').mkdir('made')",
        "eval(1)",
        "(1).__class__",
        "'lambda: 1'",
    ],
)
def test_a_spec_runs_no_code(tool, value):
    assert tool.solve(MM1.replace("mu: 1", f"mu: {value}"), code=2)["status"] == "invalid"
    assert os.listdir() == ["spec.yaml"]


def test_control_characters_do_not_reach_the_terminal(tool):
    spec = tool.file(birth_death(1, 2, name="a\x1b[2Jb", rewards={"\x1b]0;x\x07": "n"}))
    for style in ("table", "csv", "latex", "json"):
        assert "\x1b" not in tool("solve", spec, "--format", style).out


def test_a_failed_write_leaves_the_old_file(tool, monkeypatch):
    def full_disk(path, content):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("out.txt").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", full_disk)
    outcome = tool("solve", SPECS / "mm1.yaml", "--output", "out.txt")
    assert (outcome.code, "No space left" in outcome.err) == (2, True)
    assert (os.listdir(), Path("out.txt").read_text()) == (["out.txt"], "old")


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data)), rng.randrange(len(data))
        pieces = [
            b"",
            data[other : other + 9],
            rng.randbytes(1),
            rng.choice(b"[]{},:-\n.0").to_bytes(),
        ]
        data[at : at + rng.randint(0, 4)] = rng.choice(pieces)
    return bytes(data)


def test_the_readers_refuse_damaged_bytes_cleanly(tmp_path):
    rng, outcomes = random.Random(3), set()
    samples = [path.read_bytes() for path in sorted(SPECS.iterdir())]
    for _ in range(400):
        (tmp_path / "a.yaml").write_bytes(damaged(rng.choice(samples), rng))
        table = damaged(b'"",a,b\n"x",1.5,-2\n"y",3e2,4\n', rng).decode("latin-1")
        for read in (
            lambda: compile_spec(load_spec(tmp_path / "a.yaml")),
            lambda t=table: parse_matrix_text(t, "a", FileOptions()),
        ):
            try:
                read()
                outcomes.add("read")
            except LdqbdError:
                outcomes.add("refused")
    assert outcomes == {"read", "refused"}
