"""Every cell that ``distribution``, ``passage`` and ``sweep`` print, against closed forms."""

import itertools
import math
import random
from decimal import Decimal
from fractions import Fraction

import pytest
from conftest import birth_death, close, seeds

from ldqbd_cli.report.digits import below, entry_text, supported

pytest.importorskip("flint")
from references.exact_qbd import right, tables

SHARES = ("1e-13", "0.25", "0.5", "0.99", "0.999999", "0.999999999999999")


def product_form(up, down, levels):
    weights = [Decimal(1)]
    for n in range(levels):
        weights.append(weights[-1] * up(n) / down(n + 1))
    whole = sum(weights)
    return [weight / whole for weight in weights]


def with_mode(spec, rate):
    """An independent mode, which is 1 a quarter of the time."""
    spec["state"]["m"] = "0..1"
    spec["events"]["flip"] = {"rate": f"{rate} * (1 + 2 * m)", "update": "m = 1 - m"}
    return spec


def random_case(rng):
    """M/M/c, whose empty state may be very rare, or M/M/infinity, and its exact distribution."""
    servers, load = rng.choice([1, 1, 5, 60]), Decimal(rng.choice(["0.01", "0.3", "0.5", "0.9"]))
    if repeats := rng.random() < 0.6:
        spec = birth_death(str(servers * load), f"min(n, {servers})")
    else:
        spec = birth_death(str(servers * load), "n")
    exact = product_form(
        lambda _: servers * load, lambda n: min(n, servers) if repeats else n, 3000
    )
    return with_mode(spec, rng.choice([1, 1e-3, 1e-9])), exact, repeats


def random_options(rng, repeats):
    method = rng.choice(
        ["auto", "mcf", "gaver", "sparse", "bright-taylor"] + ["geometric"] * repeats
    )
    options = ["--method", method, "--top", rng.choice(["cut", "cut", "reflect"])]
    if method != "geometric" and rng.random() < 0.5:
        level = rng.choice([4, 15, 70, 130, 300])
        options += ["--N", level]
        options += ["--preprocess-to", level + 9] * (method == "mcf" and rng.random() < 0.6)
    elif rng.random() < 0.4:
        options += ["--tol", rng.choice([1e-3, 1e-6])]
    return options + ["--doublings", 2] * (method == "bright-taylor" and rng.random() < 0.5)


def span(text):
    low, dots, high = text.partition("..")
    return int(low), int(high) if high else 10**9 if dots else int(low)


def wrong_cells(rows, exact):
    for label, *cells in rows[1:]:
        low, high = span(label)
        truths = [sum(exact[low : high + 1]), sum(exact[high + 1 :])]
        truths = truths[: 1 if label == rows[-1][0] else 2]
        yield from ((label, c, t) for c, t in zip(cells, truths, strict=False) if not right(c, t))


@pytest.mark.parametrize(
    "seed", [*seeds(60), *(pytest.param(s, marks=pytest.mark.slow) for s in range(60, 150))]
)
def test_every_cell_of_a_distribution(tool, monkeypatch, seed):
    rng = random.Random(seed)
    spec, exact, repeats = random_case(rng)
    options = [*random_options(rng, repeats), "--marginal", "n", "--marginal", "m", "--tail", 20]
    options += [word for share in SHARES for word in ("--quantile", share)]
    if seed % 5 == 4:  # as for a large model, where no higher level is cheap
        monkeypatch.setattr("ldqbd_cli.analysis.marginal_errors.Appraiser._higher", lambda *_: None)
    outcome = tool("distribution", tool.file(spec), *options)
    if outcome.code:
        assert (outcome.code, outcome.out) == (4, "")
        assert {"sparse", "--doublings"} & set(options), outcome.err
        return
    levels, modes, quantiles, tails, _ = tables(outcome.out)
    assert list(wrong_cells(levels, exact)) == []
    assert list(wrong_cells(modes, [0.75, 0.25])) == []
    assert right(tails[1][1], sum(exact[21:]))
    sums = list(itertools.accumulate(exact))
    for share, text in zip(SHARES, quantiles[1][1:], strict=True):
        truth = next(n for n, s in enumerate(sums) if s >= Decimal(share) - Decimal("1e-24"))
        assert span(text)[0] <= truth <= span(text)[1], share


def test_the_tail_column_includes_what_is_not_listed(tool):
    """In M/M/1, P(n > 8) = load^9."""
    spec = birth_death(0.01, 1)
    rows = tables(tool("distribution", tool.file(spec)).out)[0]
    assert rows[9] == ["8", "9.90000e-17", "1.00000e-18"]
    assert tool.json("distribution", spec)["marginals"]["n"]["tail"][8] == close(1e-18, 1e-12)


def test_the_level_rises_until_a_slow_mode_is_right(tool):
    """Each restart of the cut resets the mode, which the mean level does not show."""
    spec = with_mode(birth_death(0.5, 1), 1e-12)
    found = tool.json("distribution", spec, "--method", "mcf", "--marginal", "m > 0,m")
    assert found["marginals"]["m > 0,m"]["probabilities"] == close([0.75, 0.25], 1e-9)


def test_a_low_n_shows_the_truncated_chain_beside_the_model(tool):
    options = ["--N", 3, "--top", "reflect"]
    rows = tables(tool("distribution", tool.file(birth_death(1, 2)), *options).out)[0]
    assert rows[0] == ["n", "probability", "above", "at N = 3", "above"]
    assert rows[1][3:] == [f"{8 / 15:.6f}", f"{7 / 15:.6f}"]


def test_a_probability_that_underflows_is_not_0(tool):
    rows = tables(tool("distribution", tool.file(birth_death(1e-40, 1, high=12))).out)[0]
    exact = product_form(lambda _: Decimal("1e-40"), lambda _: 1, 12)
    assert [row[1][0] for row in rows[9:]] == ["<"] * 5
    assert list(wrong_cells(rows, exact)) == []


def test_quantiles_at_a_tie_next_to_one_and_beyond_the_list(tool):
    """In M/M/1 at load 1/2, P(n <= k) = 1 - 2^-(k + 1)."""
    shares = [0.5, 0.5000000001, 0.875, 0.9999999999999999]
    options = [word for share in shares for word in ("--quantile", share)]
    found = tool.json("distribution", birth_death(1, 2), *options)
    assert list(found["marginals"]["n"]["quantiles"].values()) == [0, 1, 2, None]
    assert "quantiles at 0.9999999999999999 open" in found["warnings"][0]


@pytest.mark.parametrize("seed", seeds(24))
def test_the_cells_of_a_passage_and_a_sweep(tool, seed):
    """A fall by k levels in M/M/1 is the sum of k independent busy periods."""
    rng = random.Random(seed)
    gap, k = 10 ** -rng.uniform(0.1, 2 if seed % 2 else 5), rng.randint(1, 5)
    load = Fraction(str(1 - gap))
    spec = birth_death("load", 1, parameters={"load": float(load)})
    options = ["--N", rng.choice([50, 3000])] * (seed % 2)
    out = tool("passage", tool.file(spec), "--from", k, "--to", 0, *options).out
    mean, variance = tables(out)[0][1:3]
    assert right(mean[1], k / (1 - load))
    assert right(variance[1], k * (1 + load) / (1 - load) ** 3)
    options = ["--digits", 12, "--method", "horner" if seed % 2 else "auto", "--tol", 1e-7]
    out = tool("sweep", "spec.yaml", "--vary", f"load={float(load)}", *options).out
    assert right(tables(out)[0][1][1], load / (1 - load))


def test_the_digit_rule_at_carries_and_at_the_ends_of_the_range():
    rng = random.Random(0)
    for _ in range(3000):
        mantissa = rng.choice([rng.uniform(1, 10), 10 - 10 ** -rng.uniform(0, 15), 1.0])
        value = float(f"{mantissa!r}e{rng.choice([-322, -310, -7, -1, 0, 5, 13, 307])}")
        error = value * 10 ** -rng.uniform(-0.5, 17)
        texts = supported(value, error, rng.randint(1, 12)), entry_text(value, error)
        for text in filter(None, (*texts, below(value, error))):
            assert all(right(text, value + sign * 0.99 * error) for sign in (-1, 1)), (value, error)
    assert supported(9.99996, 3e-4) == "10.00"
    assert supported(5e-324, 0) is None
    assert below(0, math.inf) == "unsettled"
