"""The key ``initial``: its forms, its errors, and the ranges that follow from it."""

import jsonschema
import numpy as np
import pytest
from conftest import birth_death, close

import ldqbd
from ldqbd_cli.spec.schema import schema
from ldqbd_cli.studies.journal import fingerprint

SPEC = """
parameters: {K: 3}
state:
  mode: [off, on]
  n: 0..5
  m: n..9
constraints: n + m < 12
components:
  source: {type: poisson, rate: 1}
events:
  flip: {rate: 1, when: mode == off, update: mode = on}
rewards: {N: n, M: m, lit: mode == on}
initial: %s
"""


def test_values_read_parameters_and_the_others_start_at_their_lowest(tool):
    assert tool.solve(SPEC % "{n: K + 1}")["rewards"] == {"N": 4, "M": 4, "lit": 1}
    assert tool.solve(SPEC % "{n: K, mode: on}", "--set", "K=2")["rewards"]["N"] == 2
    assert tool.solve(SPEC % "{}")["rewards"] == {"N": 0, "M": 0, "lit": 1}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("{nn: 1}", "'initial' names 'nn', which is not a state variable"),
        ("{source: 1}", "a MAP in its stationary phase"),
        ("{n: 6}", "the initial value of 'n' is 6. It must lie in its range, which is 0..5"),
        ("{n: 3, m: 2}", "which is 3..9"),
        ("{n: 1.5}", "It must be a whole number"),
        ("{n: inf}", "is not finite"),
        ("{n: [1, 2]}", "the initial value of 'n'"),
        ("{n: {a: 1}}", "is a table of keys"),
        ("{m: n}", "the state variable 'n' cannot be read"),
        ("{mode: of}", "Did you mean 'off'?"),
        ("{mode: 1}", "a number stands for a label"),
        ("{mode: mode}", "cannot be read"),
        ("{n: 5, m: 9}", "the initial state (mode = off, n = 5, m = 9) breaks 'n + m < 12'"),
        ("3", "a table of state variables and values"),
    ],
)
def test_a_bad_value_is_named_with_its_line(tool, given, words):
    error = tool.solve(SPEC % given, code=2)["error"]
    assert words in error["message"]
    assert error["line"] == 12


def test_toml_dicts_callables_and_the_schema(tool):
    toml = '[state]\nn = "0..9"\n[initial]\nn = 4\n[events]\nwait = {rate = 1}\n[rewards]\nL = "n"'
    assert tool.solve(tool.file(toml, "spec.toml"))["rewards"] == {"L": 4}
    spec = birth_death(0, 0, initial={"n": 7})
    assert ldqbd.solve(spec, quiet=True).rewards == {"L": 7}
    jsonschema.validate(spec, schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(spec | {"initial": 7}, schema())
    chain = ldqbd.Blocks(
        down=lambda n: 4 * np.eye(2),
        local=lambda n: np.zeros((2, 2)),
        up=lambda n: np.diag([1, 2]),
        rewards={"L": "n"},
        diagonal="auto",
        initial={"phase": 2},
    )
    assert ldqbd.solve(chain).rewards["L"] == close(1, 1e-10)


@pytest.mark.parametrize(
    ("initial", "words"),
    [({"n": -1}, "The levels are 0..inf"), ({"phase": 3}, "1..2"), ({"k": 0}, "n, phase")],
)
def test_a_bad_start_in_the_block_form(tool, initial, words):
    blocks = [{"levels": "0..inf", "up": "eye(2)", "down": "2 * (n > 0) * eye(2)"}]
    spec = {"diagonal": "auto", "blocks": blocks, "initial": initial}
    assert words in tool.solve(spec, code=2)["error"]["message"]


def test_the_key_counts_in_a_journal_only_if_it_is_there():
    specs = [birth_death(1, 2, **more) for more in ({}, {"initial": {}}, {"initial": {"n": 1}})]
    assert len({fingerprint(ldqbd.load(spec)) for spec in specs}) == 3


def test_copies_start_from_alpha_and_a_map_in_its_stationary_phase(tool):
    spec = """
        state: {n: 0..3}
        initial: {n: 2}
        components:
          source: {type: mmpp, Q: [[-1, 1], [3, -3]], rates: [1, 2], speed: 0}
          server: {type: hyperexponential, probabilities: [0.3, 0.7], rates: [1, 2], active: n,
                   speed: 0}
        events:
          done: {trigger: server, update: n -= 1}
        rewards:
          both: phase(source) == 2 and count(server, 1) == 1
    """
    assert tool.solve(spec)["rewards"]["both"] == close(0.25 * 2 * 0.3 * 0.7, 1e-14)
    model = tool.model(spec)
    chances = model.initial.over(model.chain.rows(2, 2))
    assert chances == close(np.kron([0.75, 0.25], [0.09, 0.42, 0.49]), 1e-14)
    reducible = spec.replace("[[-1, 1], [3, -3]]", "[[0, 0], [0, 0]]")
    assert "several stationary" in tool.solve(reducible, code=2)["error"]["message"]


def test_steps_that_vary_can_conserve_a_sum(tool):
    model = tool.model("""
        state: {a: 0..inf, b: 0..inf, c: 0..inf}
        initial: {a: 10, c: 1}
        events:
          batch: {rate: 1, update: a -= min(a, 3); b += 2 * min(a, 3)}
          back: {rate: 1, when: b > 1, update: a += 1; b -= 2}
          never: {rate: 0, update: c += 1}
    """)
    assert {name: tuple(ends) for name, ends in model.hull.items()} == {
        "a": (0, 10),
        "b": (0, 20),
        "c": (1, 1),
    }
    assert model.chain.sizes(model.chain.first, model.chain.last).sum() == 11
