"""Specs and matrix files as people write them."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from conftest import birth_death, close

MATRIX = [[-1.5, 1.5], [0.25, -0.25]]

SPEC = """\
name: Café
parameters:
  c: 02
  mu: 5e-1
  rates: [min(c, 3) / 4, 0]
state:
  n: 0..inf
events:
  on: {rate: rates[1], update: n += 1}
  no: {rate: min(n, c) * mu, update: n -= 1}
rewards:
  empty: n == 0
"""


@pytest.mark.parametrize(
    "content",
    [
        SPEC.encode(),
        SPEC.encode("utf-8-sig"),
        f"```yaml\n{SPEC}```\n".encode(),
        SPEC.encode("utf-16"),
        SPEC.encode("utf-16-be"),
        SPEC.encode("cp1252"),
        SPEC.replace("\n", "\r\n").encode(),
        SPEC.replace("  ", "\t").encode(),
        SPEC.replace(" ", "\u00a0").encode(),
        SPEC.replace("-", "\u2212").replace("*", "\u00d7").encode(),
        SPEC.replace("n == 0", "\u201cn == 0\u201d").encode(),
        SPEC.replace("events", "Events").replace("rate:", "RATE:").replace("inf", "Inf").encode(),
        SPEC.replace("n == 0", "NOT n > 0 AND IF(True, 1, 0) OR 0").encode(),
    ],
    ids=range(13),
)
def test_spellings_of_a_spec(tool, tmp_path, content):
    """The spec is M/M/2 at the offered load 1, which is empty with the chance 1/3."""
    (tmp_path / "spec.YML").write_bytes(content)
    found = tool.solve(tmp_path / "spec.YML")
    assert (found["model"], list(found["rates"])) == ("Café", ["on", "no"])
    assert found["rewards"]["empty"] == close(1 / 3, 1e-10)


def read(tool, tmp_path, **reference):
    """The spec stands in another folder than the one that the tool runs in."""
    spec = tool.file(birth_death(1, 2, parameters={"A": reference}), "model/spec.yaml")
    return tool("check", tmp_path / spec, "--format", "json")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "model").mkdir()
    return tmp_path / "model"


@pytest.mark.parametrize(
    "text",
    [
        "-1.5,1.5\n0.25,-0.25\n",
        "-1.5, 1.5,\n\n1/4, -2.5e-1,\n,,\n",
        "-1,5;1,5\r\n0,25;-0,25\r\n",
        "-1.5\t1.5\n0.25\t-0.25",
        "% saved by MATLAB\n  -1.5000000e+00   1.5000000e+00\n   2.5000000e-01  -2.5000000e-01\n",
        "Generator\n\nstate,calm,rush\ncalm,-1.5,1.5\nrush,0.25,-0.25\n",
        '"","V1","V2"\n"1",-1.5,1.5\n"2",0.25,-0.25\n',
        '"V1" "V2"\n"1" -1.5 1.5\n"2" 0.25 -0.25\n',
        "Table 2\n-1.5 1.5\n0.25 -0.25\n",
        "Rates 2024;;\nstate;1;2\n1;-1,5;1,5\n2;0,25;-0,25\n",
        ",0,1\n0,-1.5,1.5\n1,0.25,-0.25\n",
    ],
)
def test_text_matrices(tool, tmp_path, folder, text):
    (folder / "a.csv").write_text(text)
    assert read(tool, tmp_path, file="a.csv").json["parameters"]["A"] == MATRIX


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("1,2\n3,\n", 2, "entry 2 of this row is empty"),
        ("1,2\n\n3,4,5\n", 3, "3 entries, but line 1 has 2"),
        ("1,2\n3,x\n", 2, "entry 2 of this row is 'x'"),
        ("#DIV/0!,2\n3,4\n", 1, "entry 1 of this row is '#DIV/0!'"),
        ("0.5;1,200\n3;4\n", 1, "one decimal mark"),
        ("a,1,2\nb,3,4\nTotal,4,6\n", 3, "may be a sum"),
        ("a,b\n", None, "no numbers"),
    ],
)
def test_bad_text_matrices(tool, tmp_path, folder, text, line, words):
    (folder / "a.txt").write_text(text)
    error = read(tool, tmp_path, file="a.txt").json["error"]
    assert (error["file"], error["line"]) == (str(folder / "a.txt"), line)
    assert words in error["message"]


def test_binary_matrices(tool, tmp_path, folder):
    np.save(folder / "a.npy", MATRIX)
    scipy.io.mmwrite(folder / "a.mtx", scipy.sparse.coo_array(np.array(MATRIX)))
    scipy.io.savemat(folder / "a.mat", {"Q": MATRIX, "other": [1, 2]})
    for reference in ({"file": "a.npy"}, {"file": "a.mtx"}, {"file": "a.mat", "variable": "Q"}):
        assert read(tool, tmp_path, **reference).json["parameters"]["A"] == MATRIX
    assert "Q, other" in read(tool, tmp_path, file="a.mat").err
    assert "Did you mean 'other'?" in read(tool, tmp_path, file="a.mat", variable="othr").err


@pytest.mark.parametrize("name", ["a.npy", "a.mtx", "a.mat"])
def test_damaged_binary_matrices(tool, tmp_path, folder, name):
    (folder / name).write_bytes(b"not a matrix at all" * 20)
    outcome = read(tool, tmp_path, file=name)
    assert (outcome.code, f"cannot read '{name}'" in outcome.err) == (2, True)


def test_pickles_are_not_loaded(tool, tmp_path, folder):
    np.save(folder / "a.npy", np.array([{}], dtype=object), allow_pickle=True)
    assert read(tool, tmp_path, file="a.npy").code == 2


def with_parameter(text):
    return SPEC.replace("  c: 02", f"  c: 02\n  x: {text}")


@pytest.mark.parametrize(
    "text",
    ["0,5", "[0,5, 1,5]", "[1,05]", '"[0,5 1,5]"', "[[0,5, 1], [2, 3]]", "min(1, 0,5)", "2 * 0,5"],
)
def test_decimal_commas_are_refused(tool, text):
    error = tool.solve(with_parameter(text), code=2)["error"]
    assert (error["line"], "with a point" in error["message"]) == (4, True)


@pytest.mark.parametrize(
    ("text", "warnings"),
    [
        *((text, 1) for text in ("[0,5]", "[0,25,0,75]", "min(1,0,5)")),
        *((text, 0) for text in ("[1,2,3]", "[[0,1], [1,0]]", "max(0,1-c)", "[0.5,1.5, 2]")),
    ],
)
def test_commas_without_spaces_separate_with_a_warning_where_in_doubt(tool, text, warnings):
    assert len(tool.solve(with_parameter(text))["warnings"]) == warnings


TOML = """\
[state]
n = "0..3"
[events]
up = { rate = 1, update = "n = (n + 1) % 4" }
[parameters]
x = -1
"""


def test_typeset_toml_and_block_lists(tool):
    text = TOML.replace('"0', "\u201c0").replace('3"', "3\u201d").replace("-", "\u2212")
    assert tool.solve(tool.file(text, "a.TOML"))["parameters"] == {"x": -1}
    listed = tool.solve(SPEC + "moments:\n  \u2212 n\n")
    assert list(listed["moments"]) == ["n"]


@pytest.mark.parametrize(
    ("more", "first"), [("x = 2", 6), ("[events]", 3), ("y = { a = 1, a = 2 }", 7)]
)
def test_a_repeated_toml_key_shows_both_lines(tool, more, first):
    error = tool.solve(tool.file(f"{TOML}{more}\n", "a.toml"), code=2)["error"]
    assert (error["line"], f"first stands on line {first}" in error["message"]) == (7, True)
