"""Every digit that ``matrices`` prints, against 400-bit arithmetic and closed forms."""

import math

import numpy as np
import pytest
from conftest import SPECS, birth_death, close, seeds

import ldqbd
from ldqbd_cli.solvers.homogeneous.qbd import spectral_radius

pytest.importorskip("flint")
from references.exact_qbd import of_level, repeating, right, tables

SWITCHING = """
    state: {n: 0..inf, m: 0..1}
    events:
      up: {rate: "if(m == 0, 0.5, 1.2)", update: n += 1}
      down: {rate: 1, when: n > 0, update: n -= 1}
      switch: {rate: 1e-14, update: m = 1 - m}
"""
COUNTDOWN = """
    parameters: {k: 10}
    state: {n: 0..inf, s: 0..k}
    events:
      arrive: {rate: "if(s > 0, 0.7, 0.2)", update: n += 1}
      serve: {rate: 1, when: n > 0, update: n -= 1}
      count_down: {rate: 0.05, when: s > 0, update: s -= 1}
      restart: {rate: 1, when: n == 0 and s == 0, update: s = k}
"""


def random_blocks(seed):
    """Sparse blocks with rates of many sizes: irreducible, triangular, or cyclic as they move."""
    rng = np.random.default_rng(seed)
    size, kind = rng.integers(2, 6), rng.choice(["any", "any", "triangular", "cyclic"])
    shape, turn = (3, size, size), np.roll(np.eye(size), 1, axis=1)
    rates = 10 ** -(rng.choice([1, 6, 14]) * rng.random(shape)) * (rng.random(shape) < 0.4)
    down, local, up = np.triu(rates) if kind == "triangular" else rates
    if kind == "cyclic":
        down, local, up = turn.T * down.sum(1)[:, None], 0 * local, turn * rng.random((size, 1))
        down += turn * rng.random((size, 1))
    else:
        local += (np.triu(turn) if kind == "triangular" else turn) * 10 ** -rng.uniform(0, 12)
        down, up = (b + np.diag(rng.uniform(0.1, 1, size)) for b in (down, up))
    np.fill_diagonal(local, 0)
    load, low, high = rng.choice([1e-4, 0.3, 0.8, 0.99, 1 - 1e-6, 1 - 1e-10]), 1e-20, 1e20
    for _ in range(50):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if load_of(down, local, middle * up) < load else (low, middle)
    return down, local, low * up


def load_of(down, local, up):
    """The mean up rate over the mean down rate, with the phases' distribution by GTH."""
    phases, size = down + local + up, len(up)
    for k in range(size - 1):
        phases[k + 1 :, k] /= phases[k, k + 1 :].sum()
        phases[k + 1 :, k + 1 :] += np.outer(phases[k + 1 :, k], phases[k, k + 1 :])
    alpha = np.eye(size)[-1]
    for k in range(size - 2, -1, -1):
        alpha[k] = alpha[k + 1 :] @ phases[k + 1 :, k]
    return (alpha @ up.sum(1)) / (alpha @ down.sum(1))


def spec_of(down, local, up, factor=""):
    rest = {"local": "B", "up": "C"}
    return {
        "parameters": {"A": down.tolist(), "B": local.tolist(), "C": up.tolist()},
        "diagonal": "auto",
        "blocks": [{"levels": 0} | rest, {"levels": "1..inf", "down": f"{factor}A"} | rest],
    }


def printed(tool, spec, *options):
    """The cells of each grid and the facts, by name."""
    outcome = tool("matrices", tool.file(spec), *options)
    assert outcome.code == 0, outcome.err
    *grids, facts = tables(outcome.out)
    return dict(facts) | {grid[0][0]: [row[1:] for row in grid[1:]] for grid in grids}


def wrong(shown, exact, digits=1, suffix=""):
    return [
        (name, text, truth)
        for name in "RGU"
        for text, truth in zip(np.ravel(shown[name + suffix]), exact[name].ravel(), strict=True)
        if not right(text, truth, digits)
    ]


@pytest.mark.parametrize(
    "seed", [*seeds(60), *(pytest.param(s, marks=pytest.mark.slow) for s in range(60, 150))]
)
def test_repeating_blocks(tool, seed):
    blocks = random_blocks(seed)
    exact, spec = repeating(*blocks), spec_of(*blocks)
    shown, found = printed(tool, spec), tool.json("matrices", spec)
    assert wrong(shown, exact) == []
    assert right(shown["decay rate"], exact["decay"])
    error = found["accuracy"]["estimated_error"]
    assert error < 1e-10 or exact["decay"] > 0.9999
    for name in "RGU":
        np.testing.assert_allclose(found[name], exact[name], rtol=error, atol=1e-100)
    assert found["decay_rate"] == close(exact["decay"], error)
    method = ("cr", "lr", "u-based")[seed % (3 if exact["decay"] < 0.99 else 2)]
    outcome = tool("matrices", "spec.yaml", "--method", method)
    if outcome.code != 4:  # a method that subtracts may fail on stiff blocks, and says so
        shown = printed(tool, spec, "--method", method)
        assert (wrong(shown, exact), shown["method"]) == ([], method)
        assert right(shown["decay rate"], exact["decay"])


@pytest.mark.parametrize("seed", seeds(200, 236))
def test_one_level_with_and_without_n(tool, seed):
    """The down rates grow like the level, so 150 levels leave nothing."""
    down, local, up = random_blocks(seed)
    down += np.diag(up.sum(1) / 2)
    spec, level = spec_of(down, local, up, "n * "), 1 + seed % 3
    blocks_at = lambda n: (n * down, local, up)  # noqa: E731
    exact = of_level(blocks_at, level, 150)
    assert wrong(printed(tool, spec, "--level", level), exact, digits=6) == []
    assert wrong(printed(tool, spec, "--level", level, "--tol", 0.01), exact) == []
    top = level + (1, 3, 8, 20)[seed % 4]
    shown = printed(tool, spec, "--level", level, "--N", top)
    assert wrong(shown, exact) == []
    if f"R at N = {top}" in shown:
        assert wrong(shown, of_level(blocks_at, level, top), 6, f" at N = {top}") == []


def test_small_entries(tool):
    """To first order in the switching rate e, G[1, 2] = e / 0.7 and R[1, 2] = e / 1.4."""
    shown, found = printed(tool, SWITCHING), tool.json("matrices", SWITCHING)
    assert (shown["G"][0][1], shown["R"][0][1]) == ("1.42857e-14", "7.14286e-15")
    assert (found["G"][0][1], found["R"][0][1]) == close((1e-14 / 0.7, 1e-14 / 1.4), 1e-12)


def test_a_chosen_method_stays_and_may_miss_the_tolerance(tool):
    found = tool.json("matrices", SWITCHING, "--method", "cr")
    assert (found["status"], found["method"]) == ("ok", "cr")
    assert "above --tol" in found["warnings"][0]
    missed = tool.json("matrices", SWITCHING, "--method", "cr", "--tol", 1e-10, code=4)
    assert "--tol 1e-10 was missed" in missed["error"]["message"]
    assert tool.json("matrices", SWITCHING, "--tol", 1e-10)["warnings"] == []
    tool.json("matrices", SWITCHING, "--tol", 1e-17, code=4)


@pytest.mark.parametrize("method", ["auto", "cr", "lr", "u-based"])
@pytest.mark.parametrize("k", [1, 10, 40, 160])
def test_the_decay_rate_of_a_defective_r(tool, k, method):
    """R is triangular, and its diagonal solves r^2 - 1.75 r + 0.7 = 0."""
    shown = printed(tool, COUNTDOWN, "--set", f"k={k}", "--method", method)
    assert right(shown["decay rate"], (1.75 - math.sqrt(1.75**2 - 2.8)) / 2, digits=11)


def test_the_diagonal_of_u_does_not_cancel(tool):
    """With one phase, U = -down."""
    spec = birth_death("if(n < 3, 1e9, 0.5)", "if(n < 3, 1e-9, 1)")
    assert tool.json("matrices", spec, "--level", 1)["U"] == [[close(-1e-9, 1e-14)]]


def test_entries_that_need_a_long_climb(tool):
    """The phase rises only with the level. G[1, 9] is about 1e-80, and needs 8 moves up."""
    size = 9
    up = 1e-10 * np.eye(size, k=1)
    blocks = np.eye(size), np.zeros((size, size)), up
    spec = spec_of(*blocks)
    assert wrong(printed(tool, spec), repeating(*blocks), digits=6) == []


@pytest.mark.parametrize("size", [2, 3, 7, 60])
@pytest.mark.parametrize("corner", [1, 1e-14, 1e-250])
def test_the_spectral_radius_of_a_cycle(size, corner):
    """A cycle is periodic. With a diagonal and a tiny corner, it is close to a Jordan block."""
    cycle = np.eye(size, k=1)
    cycle[-1, 0] = corner
    root = corner ** (1 / size)
    assert spectral_radius(cycle) == close(root, 1e-13)
    assert spectral_radius(cycle + 0.5 * np.eye(size)) == close(0.5 + root, 1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "u-based", "cr"])
@pytest.mark.parametrize("name", ["priority", "overflow"])
def test_large_blocks_keep_their_quick_method_and_an_honest_error(tool, monkeypatch, name, method):
    """The error from a single step, against the G without subtraction."""
    options = {"set": {"C": 40}, "quiet": True}
    found = ldqbd.matrices(SPECS / f"{name}.yaml", method=method, **options)
    assert found.to_dict()["detail"] != "without subtraction"
    monkeypatch.setattr("ldqbd_cli.planning.qbd_methods._LARGE", 10**6)
    best = ldqbd.matrices(SPECS / f"{name}.yaml", **options)
    error = found.to_dict()["accuracy"]["estimated_error"]
    assert len(found.G) >= 150
    assert found.decay_rate == close(best.decay_rate, error)
    np.testing.assert_allclose(found.G, best.G, rtol=0, atol=error)
