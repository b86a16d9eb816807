"""Which drift functions are proved, which are only sampled, and which are refused."""

import pytest
from conftest import SPECS, birth_death
from helpers.intervals import holds, width

from ldqbd_cli.lyapunov.certificate import RefutedError
from ldqbd_cli.lyapunov.proof.events import symbolic_events
from ldqbd_cli.lyapunov.proof.foster import Proof
from ldqbd_cli.spec.load import parse_option

MM1 = SPECS / "mm1.yaml"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--N", 10], ["only above level 19", "Qv is 0.05 at n = 19", "--N to at least 19"]),
        (["--N", 50, "--K", 0], ["only above level 19", "--K to at least 19"]),
        (["--drift", "n % 2"], ["Qv is 1.95 at n = 2", "infinitely many"]),
        (["--drift", "1"], ["Qv is 0 at n = "]),
        (["--drift", "1.06^n"], ["infinitely many"]),
        (["--drift", "exp(0.06 * n)"], ["highest level that was sampled"]),
        (["--drift", "1 - 1 / (n + 1)"], ["ever closer to 0"]),
    ],
)
def test_functions_that_fail(tool, options, words):
    """In mm1.yaml, v = n^2 has Qv = 1.95 - n / 10. With v = n % 2 every move from 2 adds 1."""
    found = tool.json("bounds", MM1, *options, code=4)
    assert found["status"] == "not-converged"
    assert [word for word in words if word not in found["error"]["message"]] == []


def test_a_failing_function_among_several_is_dropped(tool):
    found = tool.json("bounds", MM1, "--drift", "1", "--drift", "n^2")
    assert found["certificate"]["drift"] == "n^2"
    assert any("not used" in warning for warning in found["warnings"])


@pytest.mark.parametrize(
    "drift",
    [
        "n^2 - n^3 / 1500000",
        "min(n, 1000000)^2",
        "if(n <= 1000000, n^2, 1000000^2 - (n - 1000000) % 2)",
        "n^2 + 1e9 * (n > 1000000) * (n % 7 == 0) * n",
        "n^2 * exp(-n / 500000)",
    ],
)
def test_a_function_that_fails_beyond_a_million_is_refused(tool, drift):
    assert "certificate" not in tool.json("bounds", MM1, "--N", 500, "--drift", drift, code=4)


def test_one_failing_state_far_out_is_found(tool):
    spec = birth_death("if(n == 1000001, 3, 1)", 2, drift="n^2")
    assert (
        "only above level 1000001"
        in tool.json("bounds", spec, "--N", 500, code=4)["error"]["message"]
    )


@pytest.mark.parametrize(
    ("drift", "words"), [("1 / (n + 1)", "must grow"), ("-n", "no lower bound")]
)
def test_a_runaway_chain_gets_no_proof(tool, drift, words):
    """Qv <= -1 holds for both, but the chain explodes."""
    model = tool.model(birth_death("2 * (n + 1)^3", 1))
    with pytest.raises(RefutedError, match=words):
        Proof(symbolic_events(model.chain, model.bind(parse_option("", drift), "v")))


@pytest.mark.parametrize(
    "down", ["1 + ceil(100 / (n + 100))", "2 + max(n - c, 0)", "min(2, c) + floor(n / (n + 1))"]
)
def test_rounded_quotients_and_infinite_parameters_are_proved(tool, down):
    """Each rate is 2 wherever n > 0, so the chain is M/M/1 at load 1/2."""
    found = tool.json("bounds", birth_death(1, down, drift="n^2", parameters={"c": "inf"}))
    assert (found["certificate"]["kind"], holds(found["bounds"]["L"], 1)) == ("proved", True)


@pytest.mark.parametrize(
    ("up", "down", "drift", "mean"),
    [(1, 2, "exp(n / 3)", 1), ("exp(log(2 + 0 * n) + 0 / (n + 1))", "sqrt(n * n)", "n", 2)],
)
def test_what_is_not_rational_is_sampled(tool, up, down, drift, mean):
    """The chains are M/M/1 at load 1/2 and M/M/infinity at load 2."""
    spec = tool.file(birth_death(up, down, drift=drift))
    found = tool.json("bounds", spec, "--N", 80)
    assert found["certificate"]["kind"] == "sampled"
    assert found["certificate"]["checked_to"] > 1000
    assert holds(found["bounds"]["L"], mean)
    assert width(found["bounds"]["L"]) < 1e-6
    assert "assumed" in tool("bounds", spec, "--N", 80).out


@pytest.mark.parametrize(
    ("spec", "options", "code"),
    [
        (birth_death(2, 1, drift="n"), [], 3),
        (birth_death(1, 2, drift="n"), ["--N", 5, "--K", 6], 2),
        (birth_death(1, 2, drift="n"), ["--max-level", 5, "--K", 6], 2),
        (birth_death(1, 2), ["--drift", "0.5^(2000 * n)"], 4),
        (birth_death(1, 2), ["--drift", "m"], 2),
        (birth_death("if(n < 5000, 1, -1)", 2, drift="n^2"), ["--N", 50], 2),
    ],
)
def test_no_bounds_without_grounds(tool, spec, options, code):
    assert "bounds" not in tool.json("bounds", spec, *options, code=code)
