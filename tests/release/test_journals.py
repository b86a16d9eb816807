"""A sweep that release 0.1.0 began can be resumed.

Stored points must come out as the release wrote them. All are also compared with closed forms.
"""

import csv
import json
import math
import shutil
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from release.cases import BLOCKS, DATA, ERLANG, MODULATED, SWEEPS

import ldqbd

EVERY_SWEEP = pytest.mark.parametrize("sweep", SWEEPS, ids=lambda sweep: sweep.name)


def erlang_mean(row):
    """Pollaczek and Khinchine, for two phases at mu = 2. An unstable point has no mean."""
    load = float(row["lambda"]) / 2
    return load + load**2 * 1.5 / (2 * (1 - load)) if load < 1 else math.nan


def blocks_mean(row):
    """M/M/1/N at load 1/2."""
    places = int(row["N"]) + 1
    return 1 - places / (2**places - 1)


def modulated_mean(row):
    """Little's law. The phases have the chances 3/4 and 1/4, and half of the calls enter."""
    first, second = json.loads(row["rates"])
    return (3 * first + second) / 8 / float(Fraction(row["mu"]))


MEANS = {ERLANG: erlang_mean, BLOCKS: blocks_mean, MODULATED: modulated_mean}


@pytest.fixture(autouse=True)
def folder(tool):
    """The specs and the journals, without the release's own results."""
    results = [str(path) for sweep in SWEEPS for path in (sweep.output, sweep.table)]
    shutil.copytree(DATA, ".", ignore=shutil.ignore_patterns(*results), dirs_exist_ok=True)


@pytest.fixture
def later_version():
    def claim(version):
        for name, module in list(sys.modules.items()):
            if name.split(".")[0] in ("ldqbd", "ldqbd_cli") and "__version__" in vars(module):
                module.__version__ = version

    actual = ldqbd.__version__
    claim("9.9.9")
    yield
    claim(actual)  # also in the modules that the test was the first to import


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def stored_runs(sweep):
    """After its head, a journal has a line [key, {run, numbers}] for each point."""
    lines = (DATA / sweep.journal).read_text("utf-8").split("\n")
    return [json.loads(line)[1]["run"] for line in lines[1 : sweep.kept + 1]]


def narrowed(found, released):
    """A JSON value without the keys that the released one lacks."""
    if isinstance(found, dict) and isinstance(released, dict):
        return {key: narrowed(found[key], released[key]) for key in released if key in found}
    return found


def resume(tool, sweep, *options, more_values="", reused=None, points=None):
    outcome = tool(*sweep.command(more_values), "--resume", *options)
    assert outcome.code == sweep.code, outcome.err
    counts = f"{reused or sweep.kept} of {points or sweep.points}"
    assert f"{counts} points are from the earlier run" in outcome.err
    return outcome


def assert_means(sweep, table):
    found = [float(row["L"] or "nan") for row in table]
    expected = [MEANS[sweep](row) for row in table]
    assert found == pytest.approx(expected, rel=1e-10, abs=0, nan_ok=True)


def assert_csv(sweep):
    found, released = rows(sweep.output), rows(DATA / sweep.output)
    for row, old in zip(found[: sweep.kept], released, strict=False):
        assert narrowed(row, old) == old
    assert [row["status"] for row in found] == [row["status"] for row in released]
    assert_means(sweep, found)


def assert_refused(tool, sweep, *options):
    outcome = tool(*sweep.command(), *options)
    assert (outcome.code, str(sweep.journal) in outcome.err) == (2, True)
    assert sweep.journal.read_bytes() == (DATA / sweep.journal).read_bytes()
    assert not sweep.output.exists()


@EVERY_SWEEP
def test_csv(tool, sweep):
    resume(tool, sweep)
    assert_csv(sweep)


@EVERY_SWEEP
def test_json(tool, sweep):
    resume(tool, sweep, "--format", "json")
    runs = json.loads(sweep.output.read_text("utf-8"))["runs"]
    for run, stored in zip(runs, stored_runs(sweep), strict=False):
        assert narrowed(run, stored) == stored
    assert len(runs) == sweep.points
    assert_means(sweep, [run["point"] | {"L": run.get("rewards", {}).get("L")} for run in runs])


@EVERY_SWEEP
def test_table(tool, sweep):
    resume(tool, sweep, "--format", "table")
    found, released = (
        [line.split() for line in path.read_text("utf-8").splitlines() if line.strip(" \u2500")]
        for path in (sweep.output, DATA / sweep.table)
    )
    fresh = sweep.points - sweep.kept
    assert found[: len(found) - fresh] == released[: len(released) - fresh]
    # A point that is solved now may have another estimate of its error.
    header = released[-sweep.points - 1]
    end = header.index("error") if "error" in header else None
    assert [row[:end] for row in found] == [row[:end] for row in released]


@EVERY_SWEEP
def test_stored_points_are_not_solved_again(tool, sweep):
    """A false value that is put into the journal comes out."""
    head, first, *rest = sweep.journal.read_text("utf-8").split("\n")
    key, point = json.loads(first)
    point["run"]["rewards"]["L"] = point["numbers"]["L"][0] = 123.0
    sweep.journal.write_text("\n".join([head, json.dumps([key, point]), *rest]), "utf-8")
    resume(tool, sweep)
    assert float(rows(sweep.output)[0]["L"]) == 123


@pytest.mark.parametrize(
    ("sweep", "more_values", "points"),
    [(ERLANG, ",1.5", 4), (BLOCKS, ",6,9", 6), (MODULATED, ",4", 6)],
    ids=[sweep.name for sweep in SWEEPS],
)
def test_further_points_are_added_and_kept(tool, sweep, more_values, points):
    for reused in (sweep.kept, points):
        resume(tool, sweep, more_values=more_values, reused=reused, points=points)
        assert len(rows(sweep.output)) == points
        assert_means(sweep, rows(sweep.output))


@EVERY_SWEEP
def test_a_later_version_resumes(tool, later_version, sweep):
    resume(tool, sweep)
    assert_csv(sweep)


def test_a_stored_failure_is_reported_again(tool):
    assert "at lambda = 3: the chain is unstable" in resume(tool, ERLANG).err


@pytest.mark.parametrize("sweep", [BLOCKS, MODULATED], ids=lambda sweep: sweep.name)
def test_an_interrupted_sweep_is_not_overwritten(tool, sweep):
    assert_refused(tool, sweep)


@pytest.fixture(params=["this version", "a later version"])
def any_version(request):
    if request.param == "a later version":
        request.getfixturevalue("later_version")


@pytest.mark.parametrize(
    ("sweep", "file", "old", "new"),
    [
        (ERLANG, "erlang.yaml", "phases: 2", "phases: 3"),
        (ERLANG, "erlang.yaml", "[sun, rain]", "[rain, sun]"),
        (ERLANG, "erlang.yaml", "rate: 1 +", "rate: 2 +"),
        (ERLANG, "erlang.yaml", "L: n", "L: n + 1"),
        (BLOCKS, "blocks.toml", "[3, 0]", "[4, 0]"),
        (BLOCKS, "blocks.toml", "mu * eye(2)", "2 * mu * eye(2)"),
        (MODULATED, "modulated.yaml", "probability: 0.5", "probability: 0.25"),
        (MODULATED, "switching.csv", "3,-3", "4,-4"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_changed_model_is_refused(tool, any_version, sweep, file, old, new):
    text = Path(file).read_text("utf-8")
    assert old in text
    Path(file).write_text(text.replace(old, new), "utf-8")
    assert_refused(tool, sweep, "--resume")


@pytest.mark.parametrize(
    ("sweep", "option"),
    [
        (ERLANG, "--set mu=4"),
        (ERLANG, "--tol 1e-9"),
        (ERLANG, "--order 3"),
        (BLOCKS, "--method forward"),
        (BLOCKS, "--top cut"),
        (BLOCKS, "--max-memory 600MB"),
        (BLOCKS, "--max-level 2000"),
        (MODULATED, "--N 30"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_changed_option_is_refused(tool, any_version, sweep, option):
    """Of an option that is given twice, the second counts."""
    assert_refused(tool, sweep, "--resume", *option.split())
