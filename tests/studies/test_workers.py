"""Local processes, and a real Dask cluster on the loopback address."""

import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from conftest import SPECS, close
from helpers.sweeps import finished

from ldqbd_cli.studies.workers import Workers


def test_processes_share_the_blas_threads(monkeypatch):
    """Each of 2 processes gets 7 // 2 cores."""

    def threads(_):
        import os

        return os.getpid(), os.environ["OPENBLAS_NUM_THREADS"]

    monkeypatch.setattr("ldqbd_cli.studies.workers._cores", lambda: 7)
    found = [result for _, result in Workers(2).each(threads, range(4))]
    assert {count for _, count in found} == {"3"}
    assert os.getpid() not in dict(found)


def test_a_task_that_kills_its_process_loses_only_itself():
    def square(x):
        import os

        return os._exit(1) if x == 2 else x * x

    assert dict(Workers(2).each(square, range(5))) == {0: 0, 1: 1, 2: None, 3: 9, 4: 16}


def test_without_dask_it_says_how_to_get_it(tool, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    outcome = tool("regress", SPECS / "mm1.yaml", "--scheduler", "tcp://127.0.0.1:1")
    assert (outcome.code, "[cluster]" in outcome.err) == (2, True)


@pytest.fixture
def cluster(tmp_path_factory):
    """The scheduler's address and two workers, which run in a folder of their own."""
    folder, dask = tmp_path_factory.mktemp("cluster"), Path(sys.executable).with_name("dask")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*words):
            command = [dask, *words, *local, "--scheduler-file", "scheduler.json"]
            log = stack.enter_context((folder / "log").open("a"))
            process = stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=log))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        for _ in range(1200):
            if (folder / "log").read_text().count("Registered to") == 2:
                break
            time.sleep(0.05)
        yield json.loads((folder / "scheduler.json").read_text())["address"], workers


def test_a_worker_that_stops_midway_loses_no_point(tool, cluster):
    """Both phases have the same rates, so each point is M/M/1 at the load x / 4."""
    address, workers = cluster
    assert address.startswith("tcp://127.0.0.1:")
    Path("rates.csv").write_text("4,4\n")
    text = (SPECS / "random_environment.yaml").read_text().replace("[4, 3]", "{file: rates.csv}")
    spec = tool.file(text.replace("arrival: [1, 5]", "x: 1\n  arrival: [x, x]"))
    command = [sys.executable, "-m", "ldqbd_cli", "sweep", spec, "--vary", "x=0.02:3:0.02"]
    with subprocess.Popen([*command, "--scheduler", address, "--output", "out.json"]) as process:
        finished(Path("out.json.journal"), 20, process)
        workers[0].kill()
        done = Path("out.json.journal").read_text().count("\n")
        assert process.wait(120) == 0
    runs, loads = json.loads(Path("out.json").read_text())["runs"], [k / 200 for k in range(1, 151)]
    assert done < 150
    assert [run["rewards"]["L"] for run in runs] == close([x / (1 - x) for x in loads], 1e-10)
    command = [*command[:3], "regress", SPECS / "mm1.yaml", spec, "--scheduler", address]
    checked = subprocess.run([*command, "--format", "json"], capture_output=True, timeout=120)
    assert [s["status"] for s in json.loads(checked.stdout)["specs"]] == ["ok", "mismatch"]


def test_a_bad_address(tool):
    command = [sys.executable, "-m", "ldqbd_cli", "regress", SPECS / "mm1.yaml"]
    done = subprocess.run(
        [*command, "--scheduler", "typo://127.0.0.1:1"], capture_output=True, text=True
    )
    assert (done.returncode, "cannot reach" in done.stderr, "Traceback" in done.stderr) == (
        2,
        True,
        False,
    )
