"""``sweep``. Unless a test names another source, L = load / (1 - load), as in M/M/1."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import SPECS, birth_death, close
from helpers.sweeps import finished

from ldqbd_cli.analysis import solve as analysis

MM1, RETRIAL = SPECS / "mm1.yaml", SPECS / "retrial.yaml"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1:0.5:0.1", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("0.7:0.2:-0.25", [0.7, 0.45, 0.2]),
        ("0.1, 0.25:0.8:0.25, 1e-3", [0.1, 0.25, 0.5, 0.75, 0.001]),
        ("1/3:2/3:1/3", [1 / 3, 2 / 3]),
        ("mu / 2,min(0.2, mu)", [0.5, 0.2]),
    ],
)
def test_lists_and_ranges(tool, text, values):
    runs = tool.json("sweep", MM1, "--vary", f"lambda={text}")["runs"]
    assert [run["parameters"]["lambda"] for run in runs] == values
    assert [run["rewards"]["L"] for run in runs] == close([x / (1 - x) for x in values], 1e-12)


def test_a_run_is_the_document_of_solve(tool):
    (run,) = tool.json("sweep", RETRIAL, "--vary", "c=9", "--set", "nu=2", "--order", 2)["runs"]
    assert run.pop("point") == {"c": 9}
    assert run == tool.solve(RETRIAL, "--set", "c=9", "--set", "nu=2", "--order", 2)


def test_a_grid_keeps_its_other_points_and_exits_with_the_highest_code(tool):
    options = ["--vary", "mu=1..2", "--vary", "lambda=-1,0.5,1.5"]
    outcome = tool("sweep", MM1, *options, "--output", "grid.csv")
    table = rows(Path("grid.csv").read_text())
    assert outcome.code == 3
    assert [row["status"] for row in table] == ["invalid", "ok", "unstable", "invalid", "ok", "ok"]
    assert [float(row["L"] or 0) for row in table] == close([0, 1, 0, 0, 1 / 3, 3], 1e-12)
    assert float(table[1]["variance(n)"]) == close(2, 1e-12)
    assert "at mu = 1, lambda = 1.5: the chain is unstable" in outcome.err
    latex = tool("sweep", MM1, *options, "--format", "latex", "--show", "W,L", "--digits", 3).out
    assert "$1$ & $1.5$ & - & - & unstable \\\\\n" in latex
    assert "$2$ & $1.5$ & $2.00$ & $3.00$ & ok \\\\\n" in latex


def test_vectors_and_the_level_can_be_varied(tool):
    """Equal rates in both phases give M/M/1. A reflecting top gives M/M/1/N."""
    spec = SPECS / "random_environment.yaml"
    runs = tool.json("sweep", spec, "--set", "service=[4, 4]", "--vary", "arrival=[1, 1],[2, 2]")
    assert [run["rewards"]["L"] for run in runs["runs"]] == close([1 / 3, 1], 1e-12)
    runs = tool.json("sweep", birth_death(1, 2), "--vary", "N=1,2", "--top", "reflect")["runs"]
    assert [run["rewards"]["L"] for run in runs] == close([1 / 3, 4 / 7], 1e-12)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vary", "lamda=1,2"], "Did you mean 'lambda'?"),
        (["--vary", "lambda"], "missing"),
        (["--vary", "lambda=0.1,,0.2"], "missing"),
        (["--vary", "lambda=0.1:0.1:0.9"], "START:STOP:STEP"),
        (["--vary", "lambda=0:1:0"], "no range"),
        (["--vary", "lambda=0:1:1e-9"], "points"),
        (["--vary", "lambda=mo"], "Did you mean 'mu'?"),
        (["--vary", "mu=1", "--vary", "mu=2"], "twice"),
        (["--vary", "mu=1", "--set", "mu=2"], "both set and varied"),
        (["--vary", "mu=1", "--show", "w"], "Did you mean 'W'?"),
        (["--vary", "mu=1", "--resume"], "--output"),
        (["--vary", "mu=1", "--plot", "a.gif"], ".png"),
        (["--vary", "mu=1", "--jobs", 2, "--scheduler", "x"], "does not go with"),
    ],
)
def test_bad_options(tool, options, words):
    outcome = tool("sweep", MM1, *options)
    assert (outcome.code, words in outcome.err, os.listdir()) == (2, True, [])


@pytest.mark.parametrize("grid", [["lambda=0.1:1.3:0.3"], ["lambda=0.2,0.4", "mu=1,3/2,2"]])
def test_plots(tool, grid):
    tool("sweep", MM1, *(word for text in grid for word in ("--vary", text)), "--plot", "a.svg")
    picture = Path("a.svg").read_text()
    assert all(f"<!-- {name} -->" in picture for name in ("L", "idle", "W"))
    assert ("no value" in picture, "lambda = 0.4" in picture) == (len(grid) == 1, len(grid) == 2)


@pytest.fixture
def solved(monkeypatch):
    """The loads that get solved. Ctrl-C comes at those in ``stops``."""

    class Loads(list):
        stops = ()

    def solve(model, options):
        if model.parameters["lambda"] in loads.stops:
            raise KeyboardInterrupt
        loads.append(model.parameters["lambda"])
        return analysis.solve(model, options)

    loads = Loads()
    monkeypatch.setattr("ldqbd_cli.studies.sweep.solve", solve)
    return loads


def test_resume_does_only_the_rest(tool, solved):
    spec = tool.file(MM1.read_text())
    command = ["sweep", spec, "--vary", "lambda=0.1:0.5:0.1", "--jobs", 1, "--output", "out.csv"]
    solved.stops = [0.4]
    stopped = tool(*command)
    assert (stopped.code, "3 of 5 points are kept" in stopped.err) == (130, True)
    journal = Path("out.csv.journal")
    journal.write_bytes(journal.read_bytes()[:-20])  # as if the last line was being written
    before, solved.stops = journal.read_bytes(), []
    assert "Add --resume" in tool(*command).err
    assert "another model" in tool(*command, "--resume", "--set", "mu=2").err
    assert "another model" in tool(*command, "--resume", "--tol", 1e-3).err
    assert (journal.read_bytes(), Path("out.csv").exists()) == (before, False)
    spec.write_text("# a comment changes nothing\n" + spec.read_text())
    assert tool(*command, "--resume").code == 0
    assert solved == [0.1, 0.2, 0.3, 0.3, 0.4, 0.5]
    resumed = Path("out.csv").read_text()
    assert tool(*command[:3], "lambda=0.1:0.6:0.1", *command[4:], "--resume").code == 0
    assert solved[6:] == [0.6]
    assert (tool(*command).code, Path("out.csv").read_text(), len(solved)) == (0, resumed, 12)


def test_another_file_is_not_taken_for_a_journal(tool):
    Path("out.csv.journal").write_text("my notes")
    assert tool("sweep", MM1, "--vary", "mu=2", "--output", "out.csv").code == 2
    assert Path("out.csv.journal").read_text() == "my notes"


def test_points_survive_a_kill(tool):
    """No customer is lost, so by Little's law lambda / mu servers are busy."""
    options = [RETRIAL, "--vary", "lambda=0.05:6:0.05", "--output", "out.json"]
    command = [sys.executable, "-m", "ldqbd_cli", "sweep", *options, "--jobs", "2"]
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.DEVNULL) as process:
        finished(Path("out.json.journal"), 10, process)
        os.killpg(process.pid, signal.SIGKILL)
    outcome = tool("sweep", *options, "--resume", "--jobs", 1)
    assert 9 <= int(outcome.err.split()[1]) < 120
    runs = json.loads(Path("out.json").read_text())["runs"]
    assert [run["rewards"]["Busy"] for run in runs] == close([k / 20 for k in range(1, 121)], 1e-10)
