"""Moments and rewards that converge slowly or not at all.

By the product form, up rate n + 1 and down rate n + a give probabilities that fall like n^-a, and
the mean 1 / (a - 2). Constant rates 1 and 2 give P(n) = 2^-(n + 1).
"""

import pytest
from conftest import (
    birth_death,
)

pytestmark = pytest.mark.usefixtures("give_up_soon")


@pytest.mark.parametrize("options", [["--tol", 1e-6], ["--N", 1000]])
def test_moments_that_do_not_exist(tool, options):
    """Probabilities fall like n^-3.5: the mean is 2/3, and the third moment is infinite."""
    spec = tool.file(birth_death("n + 1", "n + 3.5"))
    found = tool.solve(spec, *options)
    moments = found["moments"]["n"]
    assert abs(moments["mean"] * 1.5 - 1) <= found["accuracy"]["estimated_error"] < 0.01
    assert moments["raw"][2:] == moments["cumulants"][2:] == [None, None]
    assert (moments["skewness"], moments["excess_kurtosis"]) == (None, None)
    assert any("may not exist" in warning for warning in found["warnings"])
    (row,) = (r for r in tool("solve", spec, *options).out.split("\n") if r.startswith("moment 3"))
    assert set(row.split()[2:]) == {"unsettled"}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "forward"])
def test_a_heavy_tail_is_not_swallowed_by_rounding(tool, method):
    found = tool.solve(birth_death("n + 1", "n + 3.5"), "--method", method, "--N", 6 * 10**7)
    assert abs(found["rewards"]["L"] * 1.5 - 1) <= found["accuracy"]["estimated_error"]
    assert any("rounding leaves" in line for line in found["warnings"]) == (method == "forward")


@pytest.mark.parametrize("options", [[], ["--N", 200]], ids=["", "N"])
@pytest.mark.parametrize(
    "spec",
    [
        birth_death("n + 1", "n + 3.5", rewards={"f": "n^3"}),
        birth_death("n + 1", "n + 3", rewards={"f": "n^2"}),
        birth_death(1, 2, rewards={"f": "2^n"}),
        birth_death(1, 2, rewards={"f": "2.01^n"}),
    ],
    ids=["power", "logarithm", "constant terms", "growing terms"],
)
def test_rewards_that_do_not_exist(tool, spec, options):
    outcome = tool("solve", tool.file(spec), *options, "--format", "json")
    assert outcome.code in (2, 4)
    assert outcome.json.get("rewards", {}).get("f") is None


def test_a_reward_that_outlasts_floating_point_is_not_cut_short(tool):
    outcome = tool("solve", tool.file(birth_death(1, 2, rewards={"f": "1.99^n"})))
    assert outcome.code in (2, 4)
