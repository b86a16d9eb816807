"""Specs that give their blocks, against a dense solve and closed forms."""

import numpy as np
import pytest
from conftest import METHODS, close


def stationary(generator):
    system = np.vstack([generator.T[1:], np.ones(len(generator))])
    return np.linalg.solve(system, np.eye(len(generator))[-1])


@pytest.mark.parametrize("seed", range(18))
def test_random_blocks_of_varying_sizes(tool, seed):
    rng = np.random.default_rng(seed)
    discrete, auto = seed % 2 == 0, seed % 4 < 2
    sizes = rng.integers(1, 5, rng.integers(1, 7))
    level = np.repeat(np.arange(len(sizes)), sizes)
    matrix = rng.uniform(0.1, 1, (len(level),) * 2) * (np.abs(level[:, None] - level) <= 1)
    matrix = matrix / matrix.sum(1)[:, None] if discrete else matrix - np.diag(matrix.sum(1))
    written = matrix - auto * np.diag(np.diag(matrix))
    entries = [
        {"levels": n}
        | {
            name: written[level == n][:, level == n + jump].tolist()
            for name, jump in (("down", -1), ("local", 0), ("up", 1))
            if 0 <= n + jump < len(sizes)
        }
        for n in rng.permutation(len(sizes)).tolist()
    ]
    spec = {"time": "discrete" if discrete else "continuous", "blocks": entries}
    spec |= {"rewards": {"f": "n^2 - phase"}} | ({"diagonal": "auto"} if auto else {})
    pi = stationary(matrix - discrete * np.eye(len(level)))
    phase = np.concatenate([np.arange(1, size + 1) for size in sizes])
    found = tool.solve(spec, "--method", METHODS[seed % 3])
    assert found["rewards"]["f"] == close(pi @ (level**2 - phase), 1e-11, 1e-13)
    assert found["N"] is None


@pytest.mark.parametrize("method", METHODS)
def test_sizes_that_grow_with_the_level(tool, method):
    """Two M/M/infinity nodes in a row. The phase is 1 plus the number at the second.

    The counts are independent and Poisson, with the means 2 / 1 and 2 / 4.
    """
    found = tool.solve(
        """
        diagonal: auto
        blocks:
          - levels: 0..inf
            up: 2 * eye(n + 1, n + 2)
            local: diag(n - range(0, n - 1), 1)
            down: 4 * diag(range(1, n), -1) @ eye(n + 1, n)
        rewards:
          second: range(0, n)[phase]
        measures:
          throughput: rate(down)
        """,
        "--method",
        method,
    )
    assert found["rewards"]["second"] == close(0.5, 1e-10)
    assert found["measures"]["throughput"] == close(2, 1e-10)
    assert found["moments"]["n"]["cumulants"] == close([2.5] * 4, 1e-8)


@pytest.mark.parametrize(("c", "empty"), [(1, 0.5), (2, 0.6)])
def test_numbers_as_blocks_and_ranges_with_parameters(tool, c, empty):
    """M/M/c at the offered load 1/2, by Erlang's formula for the empty system."""
    spec = """
        parameters: {c: 1}
        blocks:
          - {levels: 0, local: -1, up: 1}
          - {levels: 1..c - 1, down: 2 * n, local: -1 - 2 * n, up: 1}
          - {levels: c..inf, down: 2 * c, local: -1 - 2 * c, up: 1}
        rewards: {empty: n == 0}
    """
    assert tool.solve(spec, "--set", f"c={c}")["rewards"]["empty"] == close(empty, 1e-10)


def test_components_give_the_boundary_vectors(tool):
    """M/E2/1 at load 1/2 has L = 7/8. That is the formula of Pollaczek and Khinchine."""
    found = tool.solve("""
        components:
          s: {type: erlang, phases: 2, mean: 1/2}
        blocks:
          - {levels: 0, local: -1, up: s.alpha}
          - {levels: 1, down: s.t, local: s.T - eye(2), up: eye(2)}
          - levels: 2..inf
            down: outer(s.t, s.alpha)
            local: s.T - eye(2)
            up: [[1, 0], [0, 1]] * (n > 0)
        rewards: {L: n}
    """)
    assert found["rewards"]["L"] == close(0.875, 1e-10)


@pytest.mark.parametrize(("diagonal", "warnings"), [(-3.000000000001, 0), (-3.001, 1)])
def test_small_gaps_are_repaired(tool, diagonal, warnings):
    """Once repaired, the chain is M/M/1 at load 1/2."""
    entries = [{"levels": 0, "local": -1, "up": 1}]
    entries.append({"levels": "1..inf", "down": 2, "local": f"{diagonal} + 0 * n", "up": 1})
    found = tool.solve({"blocks": entries})
    assert found["moments"]["n"]["mean"] == close(1, 1e-10)
    assert len(found["warnings"]) == warnings
    assert all("row 1" in warning and "repaired" in warning for warning in found["warnings"])
