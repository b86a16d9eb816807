"""The JSON Schema, and shell completion."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from conftest import SPECS, birth_death
from jsonschema import Draft7Validator
from references.random_specs import random_spec

import ldqbd

VALIDATOR = Draft7Validator(ldqbd.schema())


def test_it_is_a_schema(tool):
    assert tool("schema").json == ldqbd.schema()
    Draft7Validator.check_schema(ldqbd.schema())


@pytest.mark.parametrize("path", sorted(SPECS.iterdir()), ids=lambda path: path.name)
def test_bundled_specs_fit(path):
    read = tomllib.loads if path.suffix == ".toml" else yaml.safe_load
    VALIDATOR.validate(read(path.read_text("utf-8")))


def test_random_specs_fit():
    for seed in range(20):
        VALIDATOR.validate(yaml.safe_load(yaml.dump(random_spec(seed)[0])))


@pytest.mark.parametrize(
    "change",
    [
        {"reward": {"L": "n"}},
        {"time": "sometimes"},
        {"state": ["n"]},
        {"events": {"a": {"rat": 1}}},
        {"events": {"a": {"rate": 1, "trigger": "b"}}},
        {"events": {"a": {"update": "n += 1"}}},
        {"components": {"a": {"type": "erlang", "mean": 1}}},
        {"components": {"a": {"type": "exponential", "mean": 1, "rate": 1}}},
        {"components": {"a": {"type": "poisson", "rate": 1, "active": 2}}},
        {"components": {"a": {"type": "gamma"}}},
        {"blocks": [{"levels": "0..inf", "up": 1}]},
        {"parameters": {"A": {"path": "a.csv"}}},
        {"solver": {"top": "fold"}},
        {"expect": [{"L": 1}]},
    ],
)
def test_the_schema_and_the_reader_refuse_the_same_mistakes(change):
    spec = birth_death(1, 2) | change
    assert not VALIDATOR.is_valid(spec)
    with pytest.raises(ldqbd.InputError):
        ldqbd.solve(spec)


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_completion(tool):
    script = tool("completion", "bash").out + (
        'try() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); COMPREPLY=(); '
        '_ldqbd_completion ldqbd; echo "${COMPREPLY[*]}"; }\n'
        "try ldqbd sw; try ldqbd solve --method h; try ldqbd examples tan\n"
    )
    path = f"{Path(sys.executable).parent}:/usr/bin:/bin"
    done = subprocess.run(
        ["bash", "-c", script], capture_output=True, text=True, env={"PATH": path}
    )
    assert done.stdout.split() == ["sweep", "horner", "tandem"]
