"""Chains whose states do not all lead to each other."""

import pytest
from conftest import (
    EVERY_METHOD,
    METHODS,
    WITH_AND_WITHOUT_N,
    birth_death,
    close,
)

pytestmark = pytest.mark.usefixtures("give_up_soon")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("high", [20, "inf"])
def test_several_classes_give_no_number(tool, method, high):
    spec = birth_death(1, 2, high)
    spec["state"]["side"] = ["left", "right"]
    found = tool.solve(spec, "--method", method, code=3)
    assert found["status"] == "not-unique"
    assert "side = left" in found["error"]["message"]
    assert "side = right" in found["error"]["message"]


@WITH_AND_WITHOUT_N
def test_classes_that_only_arithmetic_keeps_apart(tool, options):
    parity = birth_death("1 + n % 2", 4)
    parity["events"]["birth"]["update"] = "n += 2"
    parity["events"]["death"] |= {"update": "n -= 2", "when": "n > 1"}
    apart = birth_death("n != 100", "2 * (n != 101)")
    for spec, states in ((parity, ["(n = 0)", "(n = 1)"]), (apart, ["(n = 0)", "(n = 101)"])):
        message = tool.solve(spec, *options, code=3)["error"]["message"]
        assert all(state in message for state in states)


@EVERY_METHOD
def test_an_end_that_is_reached_only_from_a_high_level(tool, method):
    """Nothing arrives once the mode is worn, so the empty worn state absorbs the chain."""
    spec = birth_death("if(mode == new, 1, 0)", 3, rewards={"worn": "mode == worn", "L": "n"})
    spec["state"]["mode"] = ["new", "worn"]
    spec["events"]["wear"] = {"rate": 1, "when": "n >= 100", "update": "mode = worn"}
    assert tool.solve(spec, "--method", method)["rewards"] == close({"worn": 1, "L": 0}, 1e-14)
