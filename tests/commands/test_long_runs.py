"""A run that is going to be long says so on standard error."""

import re

import pytest
from conftest import SPECS

import ldqbd
from ldqbd_cli.planning import notice

RETRIAL = SPECS / "retrial.yaml"
LINE = re.compile(r"note: (after \d+ s, )?a solve of about [\d,]+ states will take about \d+ s")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(notice, "LONG", 1e-9)


def test_a_line_comes_again_only_for_a_far_longer_forecast(capsys):
    with notice.announcing(quiet=False):
        for states, seconds in ((1e5, 9), (1_234_567, 12.3), (2e6, 40), (9e6, 600)):
            notice.announce(states, seconds)
    notice.announce(1e9, 1e6)
    assert capsys.readouterr().err.splitlines() == [
        "note: a solve of about 1,200,000 states will take about 12 s",
        "note: a solve of about 9,000,000 states will take about 10 min",
    ]


def test_a_run_that_has_been_long_says_so_once(capsys, monkeypatch):
    clock = iter([0, 3, 14, 16, 19])
    monkeypatch.setattr(notice, "time", type("Clock", (), {"monotonic": lambda: next(clock)}))
    with notice.announcing(quiet=False):
        for seconds in (2, 0.01, 2, 9):
            notice.announce(5000, seconds)
    line = "note: after 16 s, a solve of about 5,000 states will take about 2 s\n"
    assert capsys.readouterr().err == line


def test_a_short_run_says_nothing(tool):
    assert tool("solve", RETRIAL).err == ""


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("command", ["solve", "distribution", "bounds"])
def test_the_line_goes_to_standard_error_unless_quiet(tool, command):
    outcome = tool(command, RETRIAL, "--format", "json")
    assert outcome.json["status"] == "ok"
    assert LINE.fullmatch(outcome.err.splitlines()[0])
    assert tool(command, RETRIAL, "--quiet").err == ""


@pytest.mark.usefixtures("impatient")
def test_the_api_follows_its_own_quiet(capsys):
    ldqbd.solve(RETRIAL, quiet=True)
    assert capsys.readouterr() == ("", "")
    ldqbd.solve(RETRIAL)
    out, err = capsys.readouterr()
    assert not out
    assert LINE.match(err)


@pytest.mark.usefixtures("impatient")
def test_a_sweep_speaks_of_its_points_and_not_of_each_solve(tool):
    err = tool("sweep", RETRIAL, "--vary", "N=200:203", "--jobs", 1).err
    assert "the last 3 of 4 points will take" in err
    assert "a solve" not in err
