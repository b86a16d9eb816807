"""The Python API, as users import it.

Unless a test names another source, its values are those of M/M/1: P(n) = (1 - load) load^n, R is
the load, and a fall by one level takes 1 / (mu - lambda) on average.
"""

import math
import pickle

import numpy as np
import pytest
import scipy.sparse
from conftest import SPECS, birth_death, close

import ldqbd

MM1 = SPECS / "mm1.yaml"


def queue(up=1.0, down=2.0, **more):
    """A birth-and-death chain whose rates are numbers or functions."""
    up, down = (rate if callable(rate) else lambda _, rate=rate: rate for rate in (up, down))
    more.setdefault("rewards", {"L": lambda n: n})
    return ldqbd.Blocks(down=down, local=lambda _: 0, up=up, diagonal="auto", **more)


@pytest.mark.parametrize("model", [MM1, str(MM1), ldqbd.load(MM1)])
def test_solve_a_file(tool, model):
    found = ldqbd.solve(model, set={"lambda": np.float32(0.5)}, order=3)
    assert (found["L"], found.measures["W"], found.rates["depart"]) == close((1, 2, 0.5), 1e-12)
    assert isinstance(found.moments["n"].raw, np.ndarray)
    assert found.moments["n"].raw == close([1, 3, 13], 1e-12)
    assert found.to_dict() == tool.solve(MM1, "--set", "lambda=0.5", "--order", 3)
    assert f"{found}\n" == tool("solve", MM1, "--set", "lambda=0.5", "--order", 3).out


def test_a_dict_may_hold_arrays():
    """Both phases have the same rate, so the queue is M/M/1 and the phase follows Q alone."""
    spec = birth_death(1, 2, parameters={"Q": np.array([[-1, 1], [3, -3]]), "r": (1, 1)})
    spec["components"] = {"a": {"type": "mmpp", "Q": "Q", "rates": "r"}}
    spec["events"]["birth"] = {"trigger": "a", "update": "n += 1"}
    spec["rewards"]["second"] = "phase(a) == 2"
    assert ldqbd.solve(spec).rewards == close({"L": 1, "second": 0.25}, 1e-12)
    changed = {"Q": scipy.sparse.csr_array([[-1.0, 1], [1, -1]]), "r": np.full(2, 1.5)}
    assert ldqbd.solve(spec, set=changed).rewards == close({"L": 3, "second": 0.5}, 1e-12)


def test_the_other_commands():
    half = {"set": {"lambda": 0.5}}
    low, high = ldqbd.bounds(MM1, drift="n^3", **half)["L"]
    assert low <= 1 <= high < low + 1e-10
    found = ldqbd.distribution(MM1, tail=9, quantile=[0.8], **half)
    assert found.marginals["n"].probabilities[:3] == close([0.5, 0.25, 0.125], 1e-12)
    assert found.marginals["n"].exceeds == {9: close(2**-10, 1e-10)}
    assert found.marginals["n"].quantiles == {0.8: 2}
    assert found.probabilities @ found.states["n"] == close(1, 1e-10)
    assert ldqbd.passage(MM1, 3, 0, **half).time.mean == close(6, 1e-12)
    assert ldqbd.matrices(MM1, **half).R.tolist() == [[close(0.5, 1e-14)]]
    assert ldqbd.check(MM1, level=2, **half).blocks["local"].tolist() == [[-1.5]]
    chain = ldqbd.export(MM1, N=1, top="reflect", **half)
    assert chain.generator.toarray().tolist() == [[-0.5, 0.5], [1, -1]]
    assert ldqbd.regress(MM1).passed
    assert not ldqbd.regress([MM1], **half).passed


def test_a_sweep_gives_arrays_in_the_shape_of_its_grid():
    grid = ldqbd.sweep(MM1, {"mu": range(1, 3), "lambda": np.array([0.5, 1, 1.5])}, quiet=True)
    np.testing.assert_allclose(grid["L"], [[1, np.nan, np.nan], [1 / 3, 1, 3]], 1e-12, 0)
    assert (grid.statuses[0, 1], grid.status) == ("unstable", "unstable")
    assert grid.axes["lambda"].tolist() == [0.5, 1, 1.5]
    with pytest.raises(ldqbd.InputError, match="no result 'Q'"):
        grid["Q"]


def test_failures_raise_and_caveats_warn():
    with pytest.raises(ldqbd.UnstableError, match="load 2") as caught:
        ldqbd.solve(MM1, set={"lambda": 2})
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with pytest.raises(ldqbd.NotConvergedError) as caught:
        ldqbd.solve(MM1, method="forward", max_level=50)
    assert math.isnan(caught.value.result["L"])
    with pytest.warns(ldqbd.LdqbdWarning, match="above --tol") as seen:
        assert ldqbd.solve(MM1, N=200).status == "truncated"
    assert seen[0].filename == __file__


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (MM1, {"toll": 1}, "Did you mean 'tol'"),
        (MM1, {"mu": 1}, "Parameters go in set"),
        (MM1, {"N": 2.5}, "whole number"),
        (MM1, {"method": "mcf"}, "unknown"),
        (MM1, {"set": {"mu": object()}}, "cannot be read"),
        (MM1, {"set": {"mu": math.nan}}, "nan"),
        (3, {}, "no model"),
        (birth_death("typo", 1), {}, r"spec\['events'\]\['birth'\]\['rate'\]"),
        (queue(up=lambda n: [1, 1][n]), {}, r"up\(2\) failed with IndexError"),
        (queue(up=lambda n: None), {}, "not a number"),
        (queue(up=lambda n: 1.5 - n), {}, "negative"),
        (queue(rewards={"L": lambda n: [n, n]}), {}, "2 entries"),
        (ldqbd.Blocks(down=lambda n: 2, local=lambda n: -3, up=lambda n: 1), {}, "sums to -2"),
    ],
)
def test_bad_input(model, options, words):
    with pytest.raises(ldqbd.InputError, match=words):
        ldqbd.solve(model, **options)


def retrial(c=10, arrival=7.0, nu=0.5):
    def down(n):
        return scipy.sparse.diags_array(np.full(c, n * nu), offsets=1)

    def up(n):
        return np.diag([0] * c + [arrival])

    def local(n):
        moves = np.diag(np.full(c, arrival), 1) + np.diag(np.arange(1.0, c + 1), -1)
        return moves - np.diag(moves.sum(1) + down(n).sum(1) + up(n).sum(1))

    rewards = {"Orbit": lambda n: n, "Busy": lambda n: np.arange(c + 1), "full": "phase == 11"}
    return ldqbd.Blocks(
        down=down, local=local, up=up, rewards=rewards, measures={"p": "rate(up) / 7"}
    )


@pytest.mark.parametrize("method", ["auto", "horner", "sparse"])
def test_callables(method):
    """As in retrial.yaml: Busy is from Little's law, and the rest from a separate solver."""
    found = ldqbd.solve(retrial(), method=method)
    expected = {"Orbit": 2.530122068242712598, "Busy": 7, "full": 0.133569434297342}
    assert (found.rewards, found["p"]) == (close(expected, 1e-10), close(expected["full"], 1e-10))


def test_callables_work_in_every_command():
    chain = queue(drift="n^2")
    found = ldqbd.bounds(chain, quiet=True)
    assert (found.certificate, found["L"].lower <= 1 <= found["L"].upper) == ("sampled", True)
    assert ldqbd.distribution(chain).probabilities[2] == close(0.125, 1e-10)
    assert ldqbd.passage(chain, 1, 0).time.mean == close(1, 1e-10)
    assert ldqbd.matrices(chain, level=3).R.item() == close(0.5, 1e-10)
    assert ldqbd.solve(queue(first=5, last=6))["L"] == close(5 + 1 / 3, 1e-14)
    with pytest.raises(ldqbd.UnstableError):
        ldqbd.solve(queue(up=3))


def test_callables_whose_blocks_grow():
    """Two independent M/M/1 queues, with n in all and phase k + 1 for k in the first."""
    chain = ldqbd.Blocks(
        down=lambda n: 4 * np.eye(n + 1, n, -1) + 5 * np.eye(n + 1, n),
        local=lambda n: np.zeros((n + 1, n + 1)),
        up=lambda n: np.eye(n + 1, n + 2, 1) + np.eye(n + 1, n + 2),
        rewards={"first": lambda n: np.arange(n + 1), "both": "n"},
        diagonal="auto",
    )
    assert ldqbd.solve(chain).rewards == close({"first": 1 / 3, "both": 1 / 3 + 1 / 4}, 1e-10)


def test_callables_that_alternate_are_not_judged_by_their_even_levels():
    # The weights fall by 3/4 every two levels, although each even level drifts upward.
    chain = queue(up=lambda n: 0.25 if n % 2 else 3, down=1, rewards={"empty": lambda n: n == 0})
    assert ldqbd.solve(chain)["empty"] == close(1 / 16, 1e-10)


def test_callables_with_a_second_mode():
    chain = queue(up=lambda n: 4 if 100 <= n < 300 else 1, rewards={"high": lambda n: n > 200})
    assert ldqbd.solve(chain)["high"] == close(1, 1e-10)
