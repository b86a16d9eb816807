"""Options, formats and signals.

The values for mm1.yaml are those of the geometric distribution with the load as its ratio.
"""

import csv
import io
import os
import select
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import SPECS, birth_death, close

from ldqbd_cli.report.digits import supported

MM1 = SPECS / "mm1.yaml"
COMMAND = [sys.executable, "-m", "ldqbd_cli"]


def test_json_keys(tool):
    found = tool.solve(MM1, "--set", "lambda=mu / 2", "--order", 2)
    assert (found["schema"], found["status"], found["warnings"]) == (1, "ok", [])
    assert (found["model"], found["method"]) == ("M/M/1 queue", "geometric")
    assert found["parameters"] == {"lambda": 0.5, "mu": 1}
    assert found["rates"] == close({"arrive": 0.5, "depart": 0.5}, 1e-10)
    assert found["measures"] == close({"W": 2}, 1e-10)
    assert found["moments"] == {
        "n": {
            "mean": close(1, 1e-10),
            "variance": close(2, 1e-10),
            "skewness": close(1.5 / 0.5**0.5, 1e-10),
            "excess_kurtosis": close(6.5, 1e-10),
            "raw": close([1, 3], 1e-10),
            "cumulants": close([1, 2], 1e-10),
        }
    }
    assert set(found["accuracy"]) == {
        "estimated_error",
        "top_level_probability",
        "residual",
        "stability",
        "states",
    }


def test_csv(tool):
    rows = list(csv.DictReader(io.StringIO(tool("solve", MM1, "--format", "csv").out)))
    values = {(row["kind"], row["name"]): float(row["value"]) for row in rows if row["value"]}
    assert values["reward", "idle"] == close(0.05, 1e-12)
    assert values["cumulant_2", "n"] == close(380, 1e-10)
    assert values["accuracy", "residual"] < 1e-12


def test_users_text_stays_text(tool):
    spec = tool.file(birth_death(1, 2, name="[red]50% & more", rewards={"=a_b": "n", "μ": "n"}))
    assert "[red]50% & more" in tool("solve", spec).out
    assert "reward,'=a_b," in tool("solve", spec, "--format", "csv").out
    latex = tool("solve", spec, "--format", "latex").out
    assert "=a\\_b & $1$ \\\\\n$\\mu$ & $1$" in latex
    assert latex.count("\\begin{tabular}") == latex.count("\\end{tabular}") == 4


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.86918283, 4e-4, "1.869"),
        (1.86918283, 6e-4, "1.87"),
        (0.8301601, 1e-7, "0.830160"),
        (123456.7, 300, "1.23e5"),
        (-3.1415e-120, 1e-123, "-3.14e-120"),
        (19.000000000000004, 1e-13, "19"),
        (19.00004, 2e-4, "19.000"),
        (3.2, 7, None),
    ],
)
def test_only_supported_digits(value, error, text):
    assert supported(value, error) == text


def test_the_table_shows_few_digits_of_a_poor_truncation(tool):
    """18.9662 is 19 less err(200, 200) in section 5 of Baumann and Sandmann (2013)."""
    outcome = tool("solve", MM1, "--N", 200)
    (row,) = (line.split() for line in outcome.out.split("\n") if line.startswith("L "))
    assert row == ["L", "19.0", "18.9662"]
    assert outcome.err.startswith("warning:")
    assert tool("solve", MM1, "--N", 200, "--quiet").err == ""


def test_solver_section_gives_defaults(tool):
    spec = birth_death(1, 2, solver={"N": 7, "method": "horner", "order": 2})
    found = tool.solve(spec, "-N", 9)
    assert (found["N"], found["method"], len(found["moments"]["n"]["raw"])) == (9, "horner", 2)
    assert tool.solve(spec, "--method", "auto")["method"] == "forward"


def test_output_file(tool):
    assert tool("solve", MM1, "--format", "csv", "--output", "out.csv").out == ""
    before = Path("out.csv").read_text()
    assert before.startswith("kind,name,value,error\nreward,L,")
    for options in (["--set", "lambda=2"], ["--max-level", 1]):
        assert tool("solve", MM1, *options, "--output", "out.csv").code in (3, 4)
    assert (Path("out.csv").read_text(), os.listdir()) == (before, ["out.csv"])
    spec = tool.file(MM1.read_text())
    assert tool("solve", spec, "--output", spec).code == 2
    assert spec.read_text() == MM1.read_text()


def test_examples(tool):
    listed = tool("examples", "--format", "json").json["examples"]
    assert [entry["name"] for entry in listed] == sorted(path.stem for path in SPECS.iterdir())
    assert tool("examples", "tandem").out == (SPECS / "tandem.yaml").read_text()
    assert "Did you mean 'tandem'?" in tool("examples", "tandm").err


@pytest.mark.parametrize(
    ("name", "method", "verdict", "sizes"),
    [
        ("tandem", "sparse", "stable", [6, 18, 30]),
        ("retrial", "forward", "stable", [11, 11, 11]),
        ("impatient_callers", "forward", "finite", [11, 11, 11]),
    ],
)
def test_check(tool, name, method, verdict, sizes):
    """The sizes are counted from the specs.

    In the tandem queue, 6 arrival phases go with the 1, 3 and 5 ways to hold 0, 1 and 2 customers.
    """
    found = tool.json("check", SPECS / f"{name}.yaml")
    assert (found["method"], found["stability"]["verdict"]) == (method, verdict)
    assert list(found["block_sizes"].values())[:3] == sizes


def test_check_finds_instability(tool):
    assert tool.json("check", MM1, "--set", "mu=0.5", code=3)["status"] == "unstable"


def test_check_lists_labelled_blocks(tool):
    """The entries are read off the specs.

    A call ends at rate 1/2 in phase 1 and 1/4 in phase 2. With one packet in the channel, a = 0.65
    and s = 0.5 give the chances (1 - a) s and a (1 - s).
    """
    blocks = tool.json("check", SPECS / "call_centre.yaml", "--level", 2)["blocks"]
    assert blocks["states"][:2] == [
        "n = 2, phase(calls) = 1, count(handling) = [2 0]",
        "n = 2, phase(calls) = 1, count(handling) = [1 1]",
    ]
    assert blocks["down"]["states"][0] == "n = 1, phase(calls) = 1, phase(handling) = 1"
    assert blocks["down"]["matrix"][1] == [0.25, 0.5, 0, 0]
    steps = tool.json("check", SPECS / "slotted_channel.yaml", "--level", 1)["blocks"]
    row = [steps[name]["matrix"][0][0] for name in ("down", "local", "up")]
    assert row == close([0.175, 0.5, 0.325], 1e-14)
    for style in ("table", "csv", "latex"):
        assert "-1.95" in tool("check", MM1, "--level", 3, "--format", style).out


def test_help_imports_no_numerical_library():
    code = "from ldqbd_cli.cli.main import *; run(['solve', '--help']); print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True
    ).stdout.split()
    assert "--tol" in words
    assert not {"numpy", "scipy", "rich", "yaml"}.intersection(words)


def test_a_closed_pipe_ends_quietly():
    read, write = os.pipe()
    os.close(read)
    done = subprocess.run([*COMMAND, "solve", MM1], stdout=write, stderr=subprocess.PIPE)
    os.close(write)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_long_run_shows_progress_and_can_be_interrupted():
    terminal, far_end = os.openpty()
    process = subprocess.Popen(
        [*COMMAND, "solve", SPECS / "retrial.yaml", "--N", "1e9"],
        stdout=subprocess.DEVNULL,
        stderr=far_end,
        env=os.environ | {"TERM": "xterm"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )

    def read_until(word):
        seen = b""
        while word not in seen and select.select([terminal], [], [], 60)[0]:
            seen += os.read(terminal, 4096)
        return seen

    try:
        assert b"level " in read_until(b"level ")
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in read_until(b"interrupted")
        assert process.wait(60) == 130
    finally:
        process.kill()
        process.wait()
        os.close(terminal)
        os.close(far_end)


def test_check_names_events_that_never_fire(tool):
    spec = birth_death(1, 2)
    spec["events"]["never"] = {"rate": 1, "when": "n < 0"}
    assert tool.json("check", spec)["warnings"] == [
        "in the long run these events have the rate 0: never"
    ]


def test_the_load_of_an_unstable_chain_is_that_of_far_levels(tool):
    assert (
        "(load 1.1)"
        in tool.solve(birth_death(2.2, "2 * min(n, 9) / 9"), code=3)["error"]["message"]
    )
