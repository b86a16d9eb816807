"""``regress``.

QUEUE is M/M/1, with L = a / (2 - a). Cut at N = 1, its upper level is entered at rate 1 and left at
rate 3, like that of the two states in TOML.
"""

import os
from pathlib import Path
from xml.etree import ElementTree

import pytest
from conftest import birth_death, close

QUEUE = birth_death("a", 2, parameters={"a": 1})
TOML = """
[state]
n = "0..1"
[events]
flip = { rate = "1 + 2 * n", update = "n = 1 - n" }
[rewards]
up = "n"
[expect]
up = 0.25
"""


@pytest.fixture
def folder(tool):
    os.makedirs("models/deep")
    os.makedirs("models/.hidden")
    runs = [
        {"values": {"L": "a / (2 - a)"}, "set": {"a": 1.5}},
        {"values": {"L": 0.25}, "N": 1},
        {"values": {"L": 1.01}, "atol": 0.02},
    ]
    tool.file("state: [", "models/a_broken.yaml")
    tool.file(QUEUE | {"expect": runs}, "models/b_good.yml")
    tool.file(QUEUE, "models/c_bare.yaml")
    tool.file(QUEUE | {"expect": {"L": 1.0000001}}, "models/d_<wrong>.yaml")
    tool.file(TOML, "models/deep/e.toml")
    tool.file(QUEUE | {"expect": [{"values": {"L": 1}, "set": {"a": 3}}]}, "models/f.yaml")
    tool.file("not a spec", "models/notes.txt")
    tool.file("not a spec", "models/.hidden/g.yaml")
    return Path("models")


@pytest.mark.parametrize("jobs", [1, 2])
def test_it_carries_on_past_broken_specs(tool, folder, jobs):
    found = tool.json("regress", folder, "--jobs", jobs, code=1)
    statuses = ["invalid", "ok", "unchecked", "mismatch", "ok", "unstable"]
    assert (found["status"], [spec["status"] for spec in found["specs"]]) == ("mismatch", statuses)
    assert [check["found"] for check in found["specs"][1]["checks"]] == close([3, 0.25, 1], 1e-12)
    (check,) = found["specs"][3]["checks"]
    assert (check["name"], check["expected"], check["passed"]) == ("L", 1.0000001, False)
    assert check["difference"] == close(-1e-7, 1e-6)
    assert found["specs"][0]["error"]["line"] == 1


def test_table_and_junit(tool, folder):
    outcome = tool("regress", folder, "--junit", "report.xml")
    (row,) = (line.split() for line in outcome.out.splitlines() if "wrong" in line)
    assert row[1:] == ["L", "1.0000001", "1", "-1.0e-7", "mismatch"]
    assert "a_broken.yaml:1" in outcome.err
    (suite,) = ElementTree.parse("report.xml").getroot()
    counts = [suite.get(key) for key in ("tests", "failures", "errors", "skipped")]
    assert counts == ["6", "1", "2", "1"]
    assert suite[3].get("name") == "d_<wrong>.yaml"
    assert "expected 1.0000001" in suite[3].find("failure").get("message")


def test_unchecked_specs_pass_unless_nothing_is_checked(tool, folder):
    assert tool("regress", folder / "c_bare.yaml", folder / "deep").code == 0
    os.mkdir("empty")
    for path in (folder / "c_bare.yaml", "empty", tool.file(QUEUE | {"expect": {}})):
        assert "nothing was checked" in tool.json("regress", Path(path), code=2)["error"]["message"]
    assert tool("regress", folder / "deep", "typo").code == 2


def test_a_spec_without_expect_must_still_compile(tool):
    spec = birth_death("typo", 2)
    assert tool.json("regress", spec, code=1)["specs"][0]["status"] == "invalid"


def test_a_loose_solver_tolerance_does_not_fail_a_spec(tool):
    spec = birth_death(0.99, 1, solver={"tol": 0.1, "method": "sparse"}, expect={"L": 99})
    assert tool.json("regress", spec)["status"] == "ok"


def test_a_value_that_has_not_converged_fails(tool):
    spec = birth_death(0.9, 1, solver={"method": "forward", "max-level": 200})
    found = tool.json("regress", spec | {"expect": {"values": {"L": 9}, "rtol": 0.1}}, code=1)
    assert found["specs"][0]["status"] == "not-converged"


def test_a_report_never_replaces_a_spec(tool, folder):
    assert tool("regress", folder, "--junit", folder / "f.yaml").code == 2
    assert "expect" in (folder / "f.yaml").read_text()
