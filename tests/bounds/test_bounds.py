import math
import random
from fractions import Fraction

import pytest
from conftest import SPECS, birth_death, close, seeds

from ldqbd_cli.lyapunov.certificate import RefutedError
from ldqbd_cli.lyapunov.proof.events import symbolic_events
from ldqbd_cli.lyapunov.proof.foster import Proof
from ldqbd_cli.spec.load import load_spec, parse_option

MM1, RETRIAL, TANDEM = (SPECS / f"{name}.yaml" for name in ("mm1", "retrial", "tandem"))
ORBIT = Fraction("2.530122068242712598")


def ends(bound):
    lower, upper = bound["lower"], bound["upper"]
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def holds(bound, value):
    lower, upper = ends(bound)
    return lower <= value <= upper


def width(bound):
    lower, upper = ends(bound)
    return upper - lower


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
    path = SPECS / f"{name}.yaml"
    found = tool.json("bounds", path, *(["--drift", drift] if drift else []))
    assert (found["status"], found["certificate"]["kind"]) == ("ok", kind)
    for key, formula in load_spec(path).expect[0].values.items():
        lower, upper = ends(found["bounds"][key])
        value = float(formula.text)  # given to 13 digits or more
        assert lower <= value * (1 + 1e-12)
        assert value * (1 - 1e-12) <= upper <= lower * (1 + 1e-10)


def test_tandem_bounds_exclude_the_published_table(tool):
    found = tool.json("bounds", TANDEM, "--N", 100)
    assert found["certificate"]["kind"] == "proved"
    published = {"N1": 1.86918, "N2": 3.74345, "R1": 0.747668, "R2": 0.830160}
    published |= {"p_loss": 0.486578, "p_loss_poisson": 0.481788}
    for name, formula in load_spec(TANDEM).expect[0].values.items():
        assert holds(found["bounds"][name], float(formula.text))
        assert not holds(found["bounds"][name], published[name])


def test_each_reward_takes_the_function_that_serves_it(tool):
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
    found = tool.json("bounds", birth_death(3, "n", drift="n"), "--N", 3000, "--K", middle)
    assert holds(found["bounds"]["L"], 3)
    assert width(found["bounds"]["L"]) < 1e-9


def test_a_closed_class_below_the_truncation(tool):
    found = tool.json("bounds", birth_death("n != 2", 2, drift="n^2"), "--N", 30)
    assert holds(found["bounds"]["L"], Fraction(4, 7))
    assert width(found["bounds"]["L"]) < 1e-11


def test_catastrophes(tool):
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
    rewards = {"none": "0.1 * n > 0.3 and n < 4", "third": "floor(n / 0.3 * 0.1) == 1"}
    bounds = tool.json("bounds", birth_death(1, 2, drift="n^2", rewards=rewards), "--N", level)[
        "bounds"
    ]
    assert holds(bounds["none"], 0)
    assert holds(bounds["third"], Fraction(7, 64))


@pytest.mark.parametrize(
    "down", ["1 + ceil(100 / (n + 100))", "2 + max(n - c, 0)", "min(2, c) + floor(n / (n + 1))"]
)
def test_rounded_quotients_and_infinite_parameters_are_proved(tool, down):
    found = tool.json("bounds", birth_death(1, down, drift="n^2", parameters={"c": "inf"}))
    assert (found["certificate"]["kind"], holds(found["bounds"]["L"], 1)) == ("proved", True)


@pytest.mark.parametrize(
    ("up", "down", "drift", "mean"),
    [(1, 2, "exp(n / 3)", 1), ("exp(log(2 + 0 * n) + 0 / (n + 1))", "sqrt(n * n)", "n", 2)],
)
def test_what_is_not_rational_is_sampled(tool, up, down, drift, mean):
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


# Each of these gives a stable spec with a drift function, and exact values of its rewards.


def servers_with_abandonment(rng):
    arrival, service = (Fraction(rng.randint(1, 30), 10) for _ in range(2))
    servers, patience = rng.randint(1, 4), Fraction(rng.randint(2, 9), 10)
    weights = [Fraction(1)]
    for n in range(1, 120):  # the rest is below 1e-60
        weights.append(
            weights[-1] * arrival / (min(n, servers) * service + max(n - servers, 0) * patience)
        )
    down = f"min(n, {servers}) * {service} + max(n - {servers}, 0) * {patience}"
    spec = birth_death(str(arrival), down, drift=rng.choice(["n", "n^2", "n^3 + 5"]))
    spec["rewards"] |= {"signed": "3 - n", "odd": "n % 2", "inverse": "1 / (1 + n)"}
    rewards = {"L": int, "signed": lambda n: 3 - n, "odd": lambda n: n % 2}
    rewards["inverse"] = lambda n: Fraction(1, 1 + n)
    mass = sum(weights)
    return spec, {
        k: sum(w * f(n) for n, w in enumerate(weights)) / mass for k, f in rewards.items()
    }


def batches(rng):
    size, load = rng.randint(2, 4), Fraction(rng.randint(1, 8), 10)
    spec = birth_death(str(load / size), 1, drift="n^2")
    spec["events"]["birth"]["update"] = f"n += {size}"
    spec["rewards"]["idle"] = "n == 0"
    return spec, {"L": load * (size + 1) / (2 * (1 - load)), "idle": 1 - load}


def bulk_service(rng):
    """Geometric with ratio r, if the arrival rate is r + r^2 + ... + r^size."""
    size, ratio = rng.randint(2, 4), Fraction(rng.randint(1, 8), 10)
    spec = birth_death(str(sum(ratio**k for k in range(1, size + 1))), 1, drift="n^2")
    spec["events"]["death"]["update"] = f"n = max(n - {size}, 0)"
    return spec, {"L": ratio / (1 - ratio)}


def slots(rng):
    up, down = sorted(Fraction(k, 20) for k in rng.sample(range(1, 10), 2))
    entries = [{"levels": 0, "up": str(up), "local": str(1 - up)}]
    entries.append(
        {"levels": "1..inf", "up": str(up), "down": str(down), "local": str(1 - up - down)}
    )
    spec = {"time": "discrete", "blocks": entries, "rewards": {"L": "n"}, "drift": "n^2"}
    if rng.random() < 0.5:
        spec = birth_death(up, down, time="discrete", drift="n^2")
        for event in spec["events"].values():
            event["probability"] = str(event.pop("rate"))
    return spec, {"L": up / (down - up)}


def erlang_service(rng):
    phases, load = rng.randint(2, 4), Fraction(rng.randint(1, 8), 10)
    spec = birth_death(str(load), 1, drift=f"(n - max(phase(s) - 1, 0) / {phases})^2")
    spec["components"] = {"s": {"type": "erlang", "phases": phases, "mean": 1, "active": "n > 0"}}
    spec["events"]["death"] = {"trigger": "s", "update": "n -= 1"}
    return spec, {"L": load + load**2 * (1 + Fraction(1, phases)) / (2 * (1 - load))}


def modulated_infinite_servers(rng):
    a, b, low, high = (rng.randint(1, 5) for _ in range(4))
    entry = {"levels": "0..inf", "down": "n * eye(2)", "local": [[0, a], [b, 0]]}
    spec = {
        "blocks": [entry | {"up": f"diag([{low}, {high}])"}],
        "diagonal": "auto",
        "drift": "n^2",
    }
    spec["rewards"] = {"L": "n", "second": "phase == 2"}
    return spec, {"L": Fraction(low * b + high * a, a + b), "second": Fraction(a, a + b)}


def two_queues(rng):
    first, second = rng.randint(3, 6), rng.randint(3, 6)
    events = {
        "enter": {"rate": 1, "update": "a += 1"},
        "move": {"rate": first, "when": "a > 0", "update": "a -= 1; b += 1"},
        "leave": {"rate": second, "when": "b > 0", "update": "b -= 1"},
    }
    spec = {"state": {"a": "0..inf", "b": "0..inf"}, "events": events}
    spec |= {"level": rng.choice(["a + b", "max(a, b)"]), "drift": "a^2 + (a + b)^2 / 2"}
    spec["rewards"] = {"A": "a", "gap": "a - b", "ahead": "a > b"}
    x, y = Fraction(1, first), Fraction(1, second)
    return spec, {
        "A": x / (1 - x),
        "gap": x / (1 - x) - y / (1 - y),
        "ahead": x * (1 - y) / (1 - x * y),
    }


FAMILIES = [servers_with_abandonment, batches, bulk_service, slots, erlang_service]
FAMILIES += [modulated_infinite_servers, two_queues]


@pytest.mark.parametrize("seed", seeds(210))
def test_no_interval_misses(tool, seed):
    rng, family = random.Random(seed), FAMILIES[seed % len(FAMILIES)]
    spec, exact = family(rng)
    large = 40 if family is two_queues else rng.choice([150, 2000])
    found = [tool.json("bounds", spec, "--N", large)]
    sought = tool.json("bounds", spec, "--N", large, "--drift", "auto")
    assert sought["certificate"]["kind"] == "proved"
    assert [name for name, value in exact.items() if not holds(sought["bounds"][name], value)] == []
    lowest = max(found[0]["certificate"]["holds_above"], 0)
    level = rng.choice([lowest, lowest + 1, lowest + rng.randint(2, 20), large])
    middle = rng.choice([lowest, rng.randint(lowest, level), level])
    found.append(tool.json("bounds", spec, "--N", level, "--K", middle))
    assert [run["certificate"]["kind"] for run in found] == ["proved"] * 2
    for name, value in exact.items():
        assert all(holds(run["bounds"][name], value) for run in found), name
        assert width(found[0]["bounds"][name]) < (1e-6 if large != 150 else 1)
