"""Models that tempt a solver into a plausible wrong number."""

import math
import random
from decimal import Decimal
from fractions import Fraction

import pytest
from conftest import METHODS, SPECS, birth_death, close, results, seeds

EVERY_METHOD = pytest.mark.parametrize("method", ["auto", *METHODS])
WITH_AND_WITHOUT_N = pytest.mark.parametrize("options", [[], ["--N", 30]], ids=["", "N"])


@pytest.fixture(autouse=True)
def give_up_soon(monkeypatch):
    """Where nothing converges, the search would otherwise go on for many seconds."""
    for module in ("level_search", "problem"):
        monkeypatch.setattr(f"ldqbd_cli.truncation.{module}.HOPEFUL", 0.6)


def means(up, down, levels, *functions):
    """Of a birth-death chain, from its product form in 28-digit arithmetic."""
    weights = [Decimal(1)]
    for n in range(levels):
        weights.append(weights[-1] * Decimal(up(n)) / Decimal(down(n + 1)))
    sums = (sum(w * Decimal(f(n)) for n, w in enumerate(weights)) for f in functions)
    return [float(value / sum(weights)) for value in sums]


def network(first, second, arrival=1, **more):
    return {
        "state": {"a": "0..inf", "b": "0..inf"},
        "events": {
            "enter": {"rate": arrival, "update": "a += 1"},
            "move": {"rate": first, "when": "a > 0", "update": "a -= 1; b += 1"},
            "leave": {"rate": second, "when": "b > 0", "update": "b -= 1"},
        },
    } | more


RARE_RETRIES = """
    state: {orbit: 0..inf, busy: 0..1, gate: [shut, open]}
    events:
      enter:   {rate: 0.5, when: busy == 0, update: busy = 1}
      blocked: {rate: 0.5, when: busy == 1, update: orbit += 1}
      retry:   {rate: orbit, when: busy == 0 and gate == open, update: orbit -= 1; busy = 1}
      finish:  {rate: 1, when: busy == 1, update: busy = 0}
      opens:   {rate: 0.01, when: gate == shut, update: gate = open}
      shuts:   {rate: 1, when: gate == open, update: gate = shut}
"""
SHORTER_QUEUE = """
    parameters: {lambda: 2.5}
    state: {a: 0..inf, b: 0..inf}
    events:
      to_a: {rate: lambda, when: a <= b, update: a += 1}
      to_b: {rate: lambda, when: a > b, update: b += 1}
      a_done: {rate: 1, when: a > 0, update: a -= 1}
      b_done: {rate: 1, when: b > 0, update: b -= 1}
"""
MODE_CHOSEN_WHEN_EMPTY = """
    state: {n: 0..inf, mode: [fast, slow]}
    events:
      arrive: {rate: 1, update: n += 1}
      depart: {rate: if(mode == fast, 3, 0.5), when: n > 0, update: n -= 1}
      change: {rate: 1e-12, when: n == 0, update: mode = if(mode == fast, slow, fast)}
"""
UNSTABLE = {
    "overloaded": (birth_death(6, 5), "load 1.2"),
    "critical": (birth_death(5, 5), "load 1)"),
    "late": (birth_death("2 + n / 1000", 3), "load 1.008"),
    "growing critical": (birth_death("n + 1", "n + 1"), "n^-1"),
    "periodic": (birth_death("if(n % 3 == 0, 1, 2.5)", 1), "load"),
    "critical retrials": ((SPECS / "retrial.yaml").read_text().replace(": 7", ": 10"), "load 1"),
    "rare retries": (RARE_RETRIES, "load"),
    "slow mode": (MODE_CHOSEN_WHEN_EMPTY, "load 2"),
    "first queue": (network(0.9, 5), "'a' rises at mean rate 1 and falls at 0.9"),
    "second queue": (network(5, 0.999), "'b' rises at mean rate 1 and falls at 0.999"),
    "critical queue": (network(5, 1), "'b' rises at mean rate 1 and falls at 1"),
    "both queues": (network(0.8, 0.5), "load 1.25"),
    "late queue": (network(5, "3 / (1 + b / 1000)"), "'b' rises"),
    "shorter queue": (SHORTER_QUEUE, "load 1.25"),
}


@WITH_AND_WITHOUT_N
@pytest.mark.parametrize("name", UNSTABLE)
def test_unstable_chains_give_no_number(tool, name, options):
    spec, words = UNSTABLE[name]
    found = tool.solve(spec, *options, code=3)
    assert (found["status"], "rewards" in found) == ("unstable", False)
    assert words in found["error"]["message"]


@pytest.mark.parametrize("command", ["check", "bounds"])
@pytest.mark.parametrize("name", ["late", "second queue"])
def test_every_command_refuses_them(tool, name, command):
    assert tool.json(command, UNSTABLE[name][0], code=3)["status"] == "unstable"


@WITH_AND_WITHOUT_N
def test_instability_that_cannot_be_decided_gives_no_number_either(tool, options):
    """Its blocks grow, and its mean waiting room follows the cut-off."""
    spec = birth_death(2, 1, moments=[], rewards={"even": "y == 0"}, level="n")
    spec["state"]["y"] = "0..floor(log(n + 2))"
    spec["events"]["death"]["update"] = "n -= 1; y = 0"
    found = tool.solve(spec, *options, code=4)
    assert found.get("rewards", {}).get("even") is None
    assert "may be unstable" in found["error"]["message"]


def test_stable_lookalikes_are_solved(tool):
    periodic = birth_death("if(n % 2 == 0, 3, 0.1)", 1, rewards={"empty": "n == 0"})
    assert tool.solve(periodic)["rewards"]["empty"] == close(0.7 / 4, 1e-10)
    assert tool.solve(SHORTER_QUEUE, "--set", "lambda=1")["rates"]["to_a"] > 0.5
    # Above 3 a server that is off would never start, but the chain does not get there.
    threshold = """
        state: {n: 0..inf, server: [off, on]}
        events:
          arrive: {rate: 1, update: n += 1; server = if(n == 2, on, server)}
          depart: {rate: 2, when: server == on, update: n -= 1; server = if(n == 1, off, on)}
        rewards: {L: n}
        constraints: [server == off or n > 0]
    """
    assert tool.solve(threshold)["rewards"]["L"] == close(2, 1e-10)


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
    spec = birth_death("if(mode == new, 1, 0)", 3, rewards={"worn": "mode == worn", "L": "n"})
    spec["state"]["mode"] = ["new", "worn"]
    spec["events"]["wear"] = {"rate": 1, "when": "n >= 100", "update": "mode = worn"}
    assert tool.solve(spec, "--method", method)["rewards"] == close({"worn": 1, "L": 0}, 1e-14)


@EVERY_METHOD
@pytest.mark.parametrize(("width", "rise"), [(15, 15), (15, 14), (200, 201)])
def test_mass_beyond_a_valley(tool, method, width, rise):
    inside = f"{width} <= n < {width + rise}"
    spec = birth_death(f"if({inside}, 100, 1)", f"if({width} < n <= {width + rise}, 1, 100)")
    up = lambda n: 100 if width <= n < width + rise else 1  # noqa: E731
    (expected,) = means(up, lambda n: 101 - up(n - 1), 500, int)
    outcome = tool("solve", tool.file(spec), "--method", method, "--format", "json")
    if method == "sparse" and outcome.code == 4:  # it may give up, but not be wrong
        return
    assert outcome.json["rewards"]["L"] == close(expected, 1e-9)


def test_a_low_truncation_before_a_valley_is_flagged(tool):
    spec = birth_death("if(15 <= n < 30, 100, 1)", "if(15 < n <= 30, 1, 100)")
    found = tool.solve(spec, "--N", 12)
    assert found["status"] == "truncated"
    assert found["accuracy"]["estimated_error"] > 1


@pytest.mark.parametrize("volume", [1, 25, 100])
def test_schloegl_model_at_large_volumes(tool, volume):
    def up(n):
        return 200 * volume + Decimal("0.015") / volume * n * (n - 1)

    def down(n):
        return Decimal("3.5") * n + Decimal("0.0001") / 6 / volume**2 * n * (n - 1) * (n - 2)

    expected = means(up, down, 1100 * volume, int, lambda n: n >= 250 * volume)
    found = tool.solve(SPECS / "schloegl.yaml", "--set", f"volume={volume}")
    assert [found["rewards"]["X"], found["rewards"]["high"]] == close(expected, 1e-9)


def test_a_narrow_smooth_rise_between_sample_levels(tool):
    up = lambda n: 1 + 1.9 * math.exp(-(((n - 180) / 70) ** 2)) * 2  # noqa: E731
    spec = birth_death("1 + 1.9 * exp(-((n - 180) / 70)^2) * 2", 2.6)
    assert tool.solve(spec)["rewards"]["L"] == close(means(up, lambda n: 2.6, 900, int)[0], 1e-9)


def test_a_valley_in_one_queue_of_a_network(tool):
    """In a Jackson network each queue has the distribution that it would have alone."""
    found = tool.solve(network(10, "if(20 < b <= 40, 0.1, 10)"))
    (expected,) = means(lambda n: 1, lambda n: "0.1" if 20 < n <= 40 else 10, 99, int)
    assert found["moments"]["b"]["mean"] == close(expected, 1e-9)


def test_a_rise_too_far_out_to_matter(tool):
    found = tool.solve(birth_death("if(1e9 <= n < 1e9 + 10, 5, 1)", 2))
    assert found["rewards"]["L"] == close(1, 1e-10)


@EVERY_METHOD
@pytest.mark.parametrize("options", [[], ["--N", 300]], ids=["", "N"])
def test_rare_events(tool, method, options):
    found = tool.solve(
        birth_death(1, 3, rewards={"rare": "n >= 200"}), "--method", method, *options
    )
    assert found["rewards"]["rare"] == close(3.0**-200, 1e-9)


@EVERY_METHOD
def test_rare_events_in_a_network(tool, method):
    rewards = {"both": "a >= 25 and b >= 25", "gap": "a > b + 40"}
    found = tool.solve(network(10, 5, rewards=rewards), "--method", method)
    assert found["rewards"] == close({"both": 50.0**-25, "gap": 1e-41 * 0.8 / 0.98}, 1e-9)


@pytest.mark.parametrize("method", ["auto", "horner", "forward"])
@pytest.mark.parametrize("speed", [1e-12, 1e12])
def test_rates_far_apart(tool, method, speed):
    """With infinitely many servers, the mean is the mean arrival rate at any speed of switching."""
    spec = birth_death("if(mode == calm, 2, 8)", "n")
    spec["state"]["mode"] = ["calm", "rush"]
    flip = "mode = if(mode == calm, rush, calm)"
    spec["events"]["flip"] = {"rate": f"{speed} * if(mode == calm, 1, 2)", "update": flip}
    moments = tool.solve(spec, "--method", method)["moments"]["n"]
    assert moments["cumulants"][:2] == close([4, 4 + 8 / (1 + 3 * speed)], 1e-10)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_rates_far_apart_in_a_network(tool, scale):
    spec = network(f"3 * {scale}", 2, arrival=scale)
    spec["events"]["move"]["update"] = "a -= 1"
    spec["events"]["other"] = {"rate": 1, "update": "b += 1"}
    assert [m["mean"] for m in tool.solve(spec)["moments"].values()] == close([0.5, 1], 1e-9)


@EVERY_METHOD
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize(("arrival", "servers"), [(4900, 5000), (0.9999, 1)])
def test_many_servers_and_high_load_in_any_time_unit(tool, method, scale, arrival, servers):
    spec = birth_death(f"{arrival} * {scale}", f"min(n, {servers}) * {scale}")
    spec["rewards"]["waiting"] = f"max(n - {servers}, 0)"
    blocking = 1.0
    for k in range(1, servers + 1):
        blocking = arrival * blocking / (k + arrival * blocking)
    load = arrival / servers
    waiting = blocking / (1 - load * (1 - blocking)) * load / (1 - load)
    found = tool.solve(spec, "--method", method)
    assert found["rewards"] == close({"L": arrival + waiting, "waiting": waiting}, 1e-9)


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
    assert (found["status"] == "ok") == (method == "auto")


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


def random_case(rng):
    """A spec, and its rewards' exact values."""
    kind = rng.choice(["queue", "heavy", "batch", "catastrophe", "network", "two speeds"])
    if kind == "heavy":
        power = rng.uniform(4.5, 9)
        return birth_death("n + 1", f"n + {power}"), {"L": 1 / (power - 2)}
    if kind == "network":
        a, b = rng.uniform(1.6, 5), rng.uniform(1.6, 5)
        return network(a, b, rewards={"ab": "a * b"}), {"ab": 1 / (a - 1) / (b - 1)}
    load = 1 - 10 ** rng.uniform(-2.5, -0.1)
    if kind in ("batch", "catastrophe"):
        size, load = rng.randint(2, 6), min(load, 0.95)
        spec = birth_death(load / size, 1) if kind == "batch" else birth_death(load, 1 - load)
        event, update = ("birth", f"n += {size}") if kind == "batch" else ("death", "n = 0")
        spec["events"][event]["update"] = update
        return spec, {"L": load / (1 - load) * ((size + 1) / 2 if kind == "batch" else 1)}
    servers, edge = rng.randint(1, 30), rng.randint(5, 60)
    first = rng.uniform(0.2, 0.7) if kind == "two speeds" else load
    spec = birth_death(f"{servers} * if(n < {edge}, {first}, {load})", f"min(n, {servers})")
    spec["rewards"] |= {"tail": f"n > {edge}", "signed": "(-1)^n + 1 / (n + 1)"}
    functions = [int, lambda n: n > edge, lambda n: (-1) ** n + 1 / Decimal(n + 1)]
    up = lambda n: servers * Decimal(str(first if n < edge else load))  # noqa: E731
    exact = means(up, lambda n: min(n, servers), 200 + int(45 / (1 - load)), *functions)
    return spec, dict(zip(spec["rewards"], exact, strict=True))


@pytest.mark.parametrize("seed", seeds(120))
def test_the_estimated_error_is_honest(tool, monkeypatch, seed):
    rng = random.Random(seed)
    spec, exact = random_case(rng)
    options = ["--method", rng.choice(["auto", *METHODS]), "--top", rng.choice(["cut", "reflect"])]
    if seed % 2:
        options += ["--N", rng.choice([3, 10, 30, 100] + [400] * ("L" in exact))]
        monkeypatch.setattr("ldqbd_cli.truncation.problem.CHEAP", rng.choice([0, 0.02]))
    else:
        options += ["--tol", 10.0 ** -rng.randint(2, 10)]
    found = tool.solve(spec, *options)
    estimate = found["accuracy"]["estimated_error"]
    for name, value in exact.items():
        if estimate is not None:
            assert abs(Fraction(results(found)[name]) - Fraction(value)) <= 10 * estimate * abs(
                value
            ), name
    assert (found["status"] == "ok") == (estimate is not None and estimate <= 1e-10) or not seed % 2
