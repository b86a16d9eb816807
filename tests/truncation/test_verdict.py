"""One search and one verdict serve every command."""

import pytest
from conftest import SPECS, birth_death, close

import ldqbd
from ldqbd_cli.truncation.search import Step, TruncationSearch

QUESTIONS = {
    "solve": ((), []),
    "bounds": ((), []),
    "distribution": ((), []),
    "export": ((), ["--to", "mtx"]),
    "passage": ((1, 0), ["--from", 1, "--to", 0]),
    "matrices": ((), ["--level", 2]),
}


def spec_for(command):
    """One that needs far more than 20 levels. For bounds, its drift function holds from there."""
    return SPECS / ("mm1.yaml" if command == "bounds" else "retrial.yaml")


@pytest.mark.parametrize("command", QUESTIONS)
def test_a_miss_names_the_users_tolerance(tool, command):
    outcome = tool(
        command, spec_for(command), "--max-level", 20, "--tol", "1e-6", *QUESTIONS[command][1]
    )
    assert outcome.code == 4
    assert "--tol 1e-06 was missed" in outcome.err
    assert "--max-level is 20" in outcome.err


@pytest.mark.parametrize("command", QUESTIONS)
def test_a_miss_keeps_what_was_computed(command):
    options = {"max_level": 20} | ({"level": 2} if command == "matrices" else {})
    with pytest.raises(ldqbd.NotConvergedError) as caught:
        getattr(ldqbd, command)(spec_for(command), *QUESTIONS[command][0], **options)
    assert caught.value.result.status == "not-converged"
    assert caught.value.result.to_dict()["N"] <= 20


@pytest.mark.parametrize("command", ["distribution", "export", "passage", "matrices"])
def test_a_miss_prints_no_table_whose_digits_may_be_wrong(tool, command):
    assert tool(command, spec_for(command), "--max-level", 20, *QUESTIONS[command][1]).out == ""


def test_an_unknown_error_is_not_called_infinite(tool):
    """From level 1 the weights fall like n^-1.5, so far more than 20 levels matter."""
    spec = tool.file(birth_death("n + 1", "n + 1.5"))
    outcome = tool("passage", spec, "--from", 1, "--to", 0, "--max-level", 20)
    assert outcome.code == 4
    assert "unknown, and may be large" in outcome.err
    assert "about inf" not in outcome.err


@pytest.mark.parametrize("command", ["solve", "bounds"])
def test_rounding_fails_only_a_tolerance_that_was_given(tool, command):
    """In M/M/1 at load 1/2 the mean is 1, so the measure is 1e-7, less rounding."""
    spec = birth_death(1, 2, measures={"gap": "L - 0.9999999"}, drift="n^2")
    found = tool.json(command, spec)
    assert found["status"] == "ok"
    assert any("rounding" in warning for warning in found["warnings"])
    value = found["measures"]["gap"] if command == "solve" else found["bounds"]["gap"]["upper"]
    assert value == close(1e-7, 1e-4)
    assert tool.json(command, spec, "--tol", "1e-10", code=4)["status"] == "not-converged"


def test_the_search_keeps_any_sets_of_states():
    def limits(kept, seconds):
        return "too many" * (len(kept) > seconds)

    def rule(answers):
        size = len(answers[-1]) if answers else 1
        return [Step(frozenset(range(more)), 20) for more in (2 * size, size + 3)]

    search = TruncationSearch(lambda step, _: step.kept, limits)
    assert [len(kept) for kept in search.run(rule)] == [8, 16, 19]
    assert search.obstacle == "too many"


def test_a_passage_does_not_start_from_phases_that_follow_the_cut_off(tool, give_up_soon):
    """The level is a random walk without drift in a growing space, so it has no long run."""
    spec = birth_death(1, 1, level="n", state={"n": "0..inf", "y": "0..floor(log(n + 3))"})
    spec["events"]["death"]["update"] = "n -= 1; y = 0"
    spec["events"]["birth"]["update"] = "n += 1; y = 1"
    found = tool.json("passage", spec, "--from", 2, "--to", 6, "--N", 50, code=4)
    assert "unstable" in found["error"]["message"]


@pytest.mark.parametrize("command", ["solve", "distribution"])
def test_a_tolerance_below_rounding_fails_on_a_finite_chain_too(tool, command):
    tool.json(command, birth_death(1, 2, high=9), "--tol", "1e-16", code=4)


def test_a_measure_that_rounding_leaves_few_digits_shows_those(tool):
    """The mean of M/M/1 at load 1/2 is 1, so the measure is 1.25e-11 with an error of 1e-14."""
    spec = birth_death(1, 2, measures={"gap": "L - 1 + 1.25e-11"})
    found = tool.solve(spec)
    assert found["measures"]["gap"] in (1.25e-11, 1.2e-11, 1.3e-11)
    assert "measure 'gap' has few digits left after rounding" in found["warnings"]
    assert "unsettled" not in tool("solve", tool.file(spec)).out
    assert tool.solve(spec, "--tol", 1e-10, code=4)["status"] == "not-converged"
