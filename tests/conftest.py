"""The fixtures and the small helpers that tests in several folders use."""

import json
import textwrap
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from ldqbd_cli.cli.main import run
from ldqbd_cli.compiler.model import compile_spec
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.solvers.interface import Truncation
from ldqbd_cli.spec.load import load_spec

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"
NETWORKS = ("polling", "protein", "shortest_of_three", "three_in_series")
"""The bundled specs that are too large for sweeps over level cuts."""
LEVEL_SPECS = [path for path in sorted(SPECS.iterdir()) if path.stem not in NETWORKS]
METHODS = ("horner", "forward", "sparse")
EVERY_METHOD = pytest.mark.parametrize("method", ["auto", *METHODS])
WITH_AND_WITHOUT_N = pytest.mark.parametrize("options", [[], ["--N", 30]], ids=["", "N"])


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(word):
            raise AssertionError(f"{word} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


class Tool:
    """Runs the command line in this process, in an empty folder."""

    def __init__(self, capsys):
        self._capsys = capsys

    def __call__(self, *arguments):
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *self._capsys.readouterr())

    def file(self, spec, name="spec.yaml"):
        """The path of a spec that is given as a path, as text or as a dict."""
        if isinstance(spec, Path):
            return spec
        text = textwrap.dedent(spec) if isinstance(spec, str) else yaml.dump(spec, sort_keys=False)
        Path(name).write_text(text.lstrip("\n"), encoding="utf-8")
        return Path(name)

    def json(self, command, spec, *options, code=0):
        outcome = self(command, self.file(spec), "--format", "json", *options)
        assert outcome.code == code, outcome.err
        return outcome.json

    def solve(self, spec, *options, code=0):
        return self.json("solve", spec, *options, code=code)

    def model(self, spec):
        return compile_spec(load_spec(self.file(spec)))


@pytest.fixture
def tool(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LDQBD_DEBUG", "1")  # an internal error then fails the test
    return Tool(capsys)


@pytest.fixture
def give_up_soon(monkeypatch):
    """Where nothing converges, the search would otherwise go on for many seconds."""
    monkeypatch.setattr("ldqbd_cli.planning.options.Budget.DOUBTFUL", 0.6)


def cut_at(chain, level):
    """The task of solving a chain that ends at a level."""
    return Truncation(chain, level, CostModel(chain).workload)


def close(expected, rtol, atol=0.0):
    return pytest.approx(expected, rel=rtol, abs=atol)


def results(document):
    return document["rewards"] | document["measures"]


def birth_death(up, down, high="inf", **more):
    """A spec with the given rates in state n. Its default reward is the mean."""
    births = {"rate": up, "update": "n += 1"} | ({} if high == "inf" else {"when": f"n < {high}"})
    return {
        "state": {"n": f"0..{high}"},
        "events": {"birth": births, "death": {"rate": down, "when": "n > 0", "update": "n -= 1"}},
        "rewards": {"L": "n"},
    } | more


def network(first, second, arrival=1, **more):
    """A spec of two single-server queues in a row, with these service rates."""
    return {
        "state": {"a": "0..inf", "b": "0..inf"},
        "events": {
            "enter": {"rate": arrival, "update": "a += 1"},
            "move": {"rate": first, "when": "a > 0", "update": "a -= 1; b += 1"},
            "leave": {"rate": second, "when": "b > 0", "update": "b -= 1"},
        },
    } | more


def seeds(*ends):
    """A range of which the quick tests run the first third."""
    every = range(*ends)
    return [
        pytest.param(s, marks=[pytest.mark.slow] * (3 * i >= len(every)))
        for i, s in enumerate(every)
    ]
