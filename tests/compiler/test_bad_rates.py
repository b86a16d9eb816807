"""Rates and shares that go wrong only on a high level."""

import pytest
from conftest import (
    birth_death,
)

pytestmark = pytest.mark.usefixtures("give_up_soon")


@pytest.mark.parametrize(
    ("up", "words"),
    [
        ("if(n == 40, -1, 1)", "'birth' is -1 at n = 40"),
        ("1 / abs(n - 7)", "'birth' is inf at n = 7"),
        ("sqrt(9.5 - n)", "'birth' is undefined at n = 10"),
        ("2.9 - n / 10.5", "at n = 31"),
    ],
)
def test_bad_rates_on_levels_that_count(tool, up, words):
    assert words in tool.solve(birth_death(up, 3), code=2)["error"]["message"]


def test_shares_above_1_on_a_high_level(tool):
    spec = birth_death(1, 1.1, components={"s": {"type": "poisson", "rate": 1}})
    spec["events"]["birth"] = {
        "trigger": "s",
        "probability": "1 + (n == 150) / 2",
        "update": "n += 1",
    }
    message = tool.solve(spec, code=2)["error"]["message"]
    assert "1.5 at n = 150" in message
    assert "'birth'" in message
