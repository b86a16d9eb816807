"""The intervals of ``bounds`` hold the true values, and are narrow.

Unless a test names another source, its values are those of M/M/1: P(n) = (1 - load) load^n. The
widths are ceilings on the method's slack, not exact values.
"""

from fractions import Fraction

import pytest
from conftest import SPECS, birth_death, close
from helpers.intervals import ends, holds, width

from ldqbd_cli.spec.load import load_spec

MM1, RETRIAL, TANDEM = (SPECS / f"{name}.yaml" for name in ("mm1", "retrial", "tandem"))
ORBIT = Fraction("2.530122068242712598")  # from a separate solver in 40-digit arithmetic


@pytest.mark.parametrize(("level", "most"), [(500, 1e-5), (5000, 2e-9), (100_000, 1e-7)])
def test_single_server_queue(tool, level, most):
    found = tool.json("bounds", MM1, "--N", level)
    certificate = found["certificate"]
    assert (certificate["kind"], certificate["drift"], certificate["K"]) == ("proved", "n^2", level)
    # Qv = 1.95 - n / 10.
    assert (certificate["holds_above"], certificate["checked_to"]) == (19, None)
    for name, value in {"L": 19, "idle": Fraction(1, 20), "W": 20}.items():
        assert holds(found["bounds"][name], value)
        assert 0 < width(found["bounds"][name]) < most
    assert holds(found["rates"]["depart"], Fraction(19, 20))
    assert found["moments"]["n"]["variance"]["upper"] is None
    assert 379 < found["moments"]["n"]["variance"]["lower"] <= 380


@pytest.mark.parametrize(
    ("middle", "level", "most"), [(100, 100, 3.2e-11), (79, 100, 1.1e-9), (79, 84, 2.3e-7)]
)
def test_retrial_queue(tool, middle, level, most):
    found = tool.json("bounds", RETRIAL, "--N", level, "--K", middle)
    assert holds(found["bounds"]["Orbit"], ORBIT)
    assert width(found["bounds"]["Orbit"]) < most


@pytest.mark.parametrize(
    ("name", "drift", "kind"),
    [
        ("slotted_channel", None, "proved"),
        ("erlang_infinite_server", None, "proved"),
        ("retrial", None, "proved"),
        ("impatient_callers", None, "finite"),
        ("call_centre", "n^2", "proved"),
        ("random_environment", "(n + 3.75 * (phase == 2))^2", "proved"),
        ("gene_expression", "10 * mrna^2 + protein^2", "proved"),
    ],
)
def test_bundled_specs_to_the_tolerance(tool, name, drift, kind):
    """The values are those under ``expect``, from closed forms or a separate solver."""
    path = SPECS / f"{name}.yaml"
    found = tool.json("bounds", path, *(["--drift", drift] if drift else []))
    assert (found["status"], found["certificate"]["kind"]) == ("ok", kind)
    for key, formula in load_spec(path).expect[0].values.items():
        lower, upper = ends(found["bounds"][key])
        value = float(formula.text)  # given to 13 digits or more
        assert lower <= value * (1 + 1e-12)
        assert value * (1 - 1e-12) <= upper <= lower * (1 + 1e-10)


def test_tandem_bounds_exclude_the_published_table(tool):
    """Table 2 of Baumann and Sandmann (2013), at k = 1, is that of the chain cut at N = 50."""
    found = tool.json("bounds", TANDEM, "--N", 100)
    assert found["certificate"]["kind"] == "proved"
    published = {"N1": 1.86918, "N2": 3.74345, "R1": 0.747668, "R2": 0.830160}
    published |= {"p_loss": 0.486578, "p_loss_poisson": 0.481788}
    for name, formula in load_spec(TANDEM).expect[0].values.items():
        assert holds(found["bounds"][name], float(formula.text))
        assert not holds(found["bounds"][name], published[name])


def test_each_reward_takes_the_function_that_serves_it(tool):
    """At load 1/2 the first three moments are 1, 3 and 13."""
    spec = birth_death(1, 2, drift=["n", "n^3"])
    spec["rewards"] = {
        "L": "n",
        "signed": "5 - n^2",
        "high": "n^3",
        "low": "-n^3",
        "two": "n^2 - 3",
    }
    spec["measures"] = {"ratio": "L / high", "pole": "1 / two"}
    found = tool.json("bounds", spec)
    bounds = found["bounds"]
    for name, value in {
        "L": 1,
        "signed": 2,
        "high": 13,
        "low": -13,
        "two": 0,
        "ratio": 1 / 13,
    }.items():
        assert holds(bounds[name], value)
    assert width(bounds["signed"]) < 2e-10
    assert (bounds["high"]["upper"], bounds["low"]["lower"]) == (None, None)
    assert (bounds["high"]["lower"], bounds["low"]["upper"]) == close((13, -13), 1e-6)
    assert bounds["pole"] == {"lower": None, "upper": None}
    assert width(found["moments"]["n"]["variance"]) < 2e-10
    assert (found["status"], found["certificate"]["drift"]) == ("ok", ["n", "n^3"])
    assert any("'high' is unbounded" in warning for warning in found["warnings"])


def test_rare_events_and_impossible_ones(tool):
    found = tool.json(
        "bounds", birth_death(1, 3, drift="n", rewards={"rare": "n >= 200", "no": "n < 0"})
    )
    assert holds(found["bounds"]["rare"], Fraction(1, 3**200))
    assert width(found["bounds"]["rare"]) < 1e-10 * 3.0**-200
    assert found["bounds"]["no"] == {"lower": 0, "upper": 0}


@pytest.mark.parametrize("middle", [4, 20, 3000])
def test_a_leak_too_small_for_floating_point(tool, middle):
    """M/M/infinity: Poisson with mean 3."""
    found = tool.json("bounds", birth_death(3, "n", drift="n"), "--N", 3000, "--K", middle)
    assert holds(found["bounds"]["L"], 3)
    assert width(found["bounds"]["L"]) < 1e-9


def test_a_closed_class_below_the_truncation(tool):
    """The levels 0 to 2 have the weights 4, 2 and 1."""
    found = tool.json("bounds", birth_death("n != 2", 2, drift="n^2"), "--N", 30)
    assert holds(found["bounds"]["L"], Fraction(4, 7))
    assert width(found["bounds"]["L"]) < 1e-11


def test_catastrophes(tool):
    """Arrivals at rate 3 and a reset at rate 1 give a geometric distribution with ratio 3/4."""
    spec = birth_death(3, 1, drift="n")
    spec["events"]["death"]["update"] = "n = 0"
    for options in ([], ["--N", 30, "--K", 10]):
        found = tool.json("bounds", spec, *options)
        assert found["certificate"]["kind"] == "proved"
        assert holds(found["bounds"]["L"], 3)
        assert width(found["bounds"]["L"]) < (0.1 if options else 1e-9)


def test_a_large_finite_chain_can_be_truncated(tool):
    found = tool.json("bounds", birth_death(1, 2, high=10**9, drift="n^2"), "--N", 60)
    assert (found["certificate"]["kind"], found["N"]) == ("proved", 60)
    assert holds(found["bounds"]["L"], 1)


@pytest.mark.parametrize("level", [1, 5, 11])
def test_falls_from_far_above_the_truncation_count(tool, level):
    spec = birth_death("up", 2, drift="n^2", constraints="up or n == 0", rewards={"down": "not up"})
    spec["state"]["up"] = "0..1"
    spec["events"]["crash"] = {"rate": 1, "when": "n >= 12", "update": "n = 0; up = 0"}
    spec["events"]["repair"] = {"rate": 1e-4, "when": "not up", "update": "up = 1"}
    # From a dense solve of the levels up to 60.
    assert holds(tool.json("bounds", spec, "--N", level)["bounds"]["down"], 0.41718)


def test_two_closed_classes_in_the_middle(tool, monkeypatch):
    monkeypatch.setattr("ldqbd_cli.truncation.problem.recurrent_state", lambda *_: None)
    spec = birth_death("(1 + m) * (n != 9)", 3, drift="n^2")
    spec["state"]["m"] = "0..1"
    spec["events"]["death"]["update"] = "n = 0"
    assert tool.json("bounds", spec, "--N", 20, code=3)["status"] == "not-unique"


@pytest.mark.parametrize("level", [2, 20])
def test_proof_and_sweep_agree_on_thresholds(tool, level):
    """In exact arithmetic 'none' never holds, and 'third' holds for n = 3, 4 and 5."""
    rewards = {"none": "0.1 * n > 0.3 and n < 4", "third": "floor(n / 0.3 * 0.1) == 1"}
    bounds = tool.json("bounds", birth_death(1, 2, drift="n^2", rewards=rewards), "--N", level)[
        "bounds"
    ]
    assert holds(bounds["none"], 0)
    assert holds(bounds["third"], Fraction(7, 64))


def test_printed_digits_are_rounded_outward(tool):
    for options in (["--N", 100], ["--N", 500], ["--N", 5000]):
        found = tool.json("bounds", MM1, *options)
        rows = {
            w[0]: w[1:] for w in map(str.split, tool("bounds", MM1, *options).out.split("\n")) if w
        }
        for name, bound in found["bounds"].items():
            lower, upper = map(Fraction, rows[name])
            assert lower <= bound["lower"] < bound["upper"] <= upper
            assert upper - lower < 2 * width(bound)
    assert "reward,L,18.9" in tool("bounds", MM1, "--format", "csv").out
