"""Published tables, closed forms, and the expected values of the bundled specs."""

import math
import subprocess
import sys

import pytest
from conftest import LEVEL_SPECS, METHODS, SPECS, birth_death, close, cut_at, results

from ldqbd_cli.solvers.levelwise.forward import forward
from ldqbd_cli.solvers.levelwise.horner import horner
from ldqbd_cli.spec.load import load_spec

TANDEM = SPECS / "tandem.yaml"
COLUMNS = ("N1", "N2", "R1", "R2", "p_loss", "p_loss_poisson")

# Baumann and Sandmann (2013), Table 2.
TABLE_2 = {
    1: "1.86918 3.74345 0.747668 0.830160 0.486578 0.481788",
    2: "1.57454 3.74089 0.629811 0.825137 0.476849 0.481493",
    4: "1.42449 3.73815 0.569794 0.822171 0.471638 0.480993",
    6: "1.37400 3.73696 0.549595 0.821103 0.469854 0.480756",
    8: "1.34865 3.73631 0.539456 0.820553 0.468953 0.480623",
}
# From a separate state-by-state solver.
CONVERGED = {
    2: (1.5746520702, 3.7457870511, 0.6298608281, 0.8262585467, 0.4769497248, 0.4815876743),
    8: (1.3486841832, 3.7407559270, 0.5394736733, 0.8215664451, 0.4690427806, 0.4807069515),
}


@pytest.mark.slow  # regress checks the same values in every run
def test_table_2(tool):
    outcome = tool("sweep", TANDEM, "--vary", "k=1,2,4,6,8", "--N", 50, "--jobs", 1)
    header, _, *rows = (line.split() for line in outcome.out.splitlines()[3:])
    printed = {int(row[0]): " ".join(row[header.index(name)] for name in COLUMNS) for row in rows}
    assert (outcome.code, printed) == (0, TABLE_2)
    assert "above --tol" in outcome.err


@pytest.mark.parametrize("method", METHODS)
def test_tandem_cut_at_50(tool, method):
    """Baumann and Sandmann (2013), Table 2, at k = 1.

    The further digits, the residual and the converged R2 are from a separate solver.
    """
    found = tool.solve(TANDEM, "--N", 50, "--method", method)
    assert (found["status"], found["N"], found["method"]) == ("truncated", 50, method)
    assert found["rewards"]["N1"] == close(1.86918283441, 1e-11)
    assert found["rewards"]["N2"] == close(3.74344788702, 1e-11)
    assert found["accuracy"]["residual"] == close(1.1248e-5, 1e-4)
    true_error = 1 - 0.830160 / 0.8314583943
    assert true_error <= found["accuracy"]["estimated_error"] <= 20 * true_error


@pytest.mark.slow
@pytest.mark.parametrize("k", CONVERGED)
def test_tandem_converged(tool, k):
    found = tool.solve(TANDEM, "--set", f"k={k}")
    assert (found["status"], found["method"]) == ("ok", "sparse")
    assert [results(found)[name] for name in COLUMNS] == close(CONVERGED[k], 1e-9)


def expectations():
    heavy = {(name, m) for name in ("tandem", "priority", "overflow") for m in METHODS[:2]}
    heavy.add(("overflow", "sparse"))
    for path in LEVEL_SPECS:
        for method in METHODS:  # 'make test' runs regress for auto
            marks = [pytest.mark.slow] * ((path.stem, method) in heavy)
            yield pytest.param(path, method, id=f"{path.stem}-{method}", marks=marks)


@pytest.mark.parametrize(("path", "method"), list(expectations()))
def test_bundled_specs_meet_their_expectations(tool, path, method):
    run = load_spec(path).expect[0]
    found = tool.solve(path, "--method", method)
    assert (found["status"], found["warnings"]) == ("ok", [])
    assert found["accuracy"]["estimated_error"] <= 1e-10
    for name, formula in run.values.items():
        assert results(found)[name] == close(float(formula.text), run.rtol, run.atol), name


@pytest.mark.parametrize(
    ("gamma", "rho", "low", "high"),
    [(0, 0.1, 0.0651004874308, 0.0567165014744), (0.9, 0.5, 2.27267341625, 0.527221905461)],
)
def test_priority_queue(tool, gamma, rho, low, high):
    """The values are from a separate solver."""
    found = tool.solve(SPECS / "priority.yaml", "--set", f"gamma={gamma}", "--set", f"rho={rho}")
    assert found["rewards"] == close({"Low": low, "High": high}, 1e-9)


def test_infinite_server_queue_at_every_load(tool):
    """M/M/infinity is Poisson, with the load as its mean."""
    for load in range(1, 201):
        chain = tool.model(birth_death(load, "n", rewards={"L": "n", "empty": "n == 0"})).chain
        for answer in (horner(cut_at(chain, 600)), forward(cut_at(chain, 600))):
            assert answer.values[:2] == close([load, math.exp(-load)], 1e-12), load


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("load", "level"), [(200, 600), (10_000, None), (10_000, 20_000)])
def test_cumulants_of_a_poisson_distribution(tool, method, load, level):
    options = ["--method", method, *(["--N", level] if level else [])]
    found = tool.solve(birth_death(load, "n"), *options)
    moments = found["moments"]["n"]
    assert found["status"] == "ok"
    assert moments["mean"] == close(load, 1e-12)
    assert moments["cumulants"] == close([load] * 4, 1e-6)
    assert moments["skewness"] == close(load**-0.5, 1e-6)
    assert moments["excess_kurtosis"] == close(1 / load, 1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("rho", "n"), [(0.9, 40), (0.5, 3), (0.5, 0), (0.99, 300)])
def test_single_server_queue_has_the_published_truncation_error(tool, method, rho, n):
    """err(N, N) in section 5 of Baumann and Sandmann (2013)."""
    error = (n + 1) * (n + 2) / 2 * (1 - rho) * rho ** (n + 1)
    error /= 1 - (n + 2) * rho ** (n + 1) + (n + 1) * rho ** (n + 2)
    found = tool.solve(birth_death(rho, 1), "--N", n, "--method", method)
    assert rho / (1 - rho) - found["rewards"]["L"] == close(error, 1e-11)
    assert found["status"] == "truncated"


@pytest.mark.parametrize("method", METHODS)
def test_reflecting_top_gives_the_finite_queue(tool, method):
    """The closed forms of M/M/1/40."""
    found = tool.solve(birth_death(0.9, 1), "--N", 40, "--top", "reflect", "--method", method)
    assert found["rewards"]["L"] == close(9 - 41 * 0.9**41 / (1 - 0.9**41), 1e-12)
    assert found["accuracy"]["top_level_probability"] == close(0.1 * 0.9**40 / (1 - 0.9**41), 1e-11)


def test_moments_of_a_geometric_distribution(tool):
    moments = tool.solve(SPECS / "mm1.yaml", "--order", 6)["moments"]["n"]
    # Each cumulant is m (1 + m) times the derivative of the one before by the mean m.
    cumulant, expected = [0, 1], []
    for _ in range(6):
        expected.append(sum(c * 19**k for k, c in enumerate(cumulant)))
        slope = [k * c for k, c in enumerate(cumulant)][1:]
        cumulant = [a + b for a, b in zip([0, *slope, 0], [0, 0, *slope], strict=True)]
    assert moments["cumulants"] == close(expected, 1e-9)
    assert moments["raw"][:3] == close([19, 741, 43339], 1e-10)
    assert moments["variance"] == close(380, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["forward", "horner"])
def test_many_levels_keep_their_accuracy(method):
    """The mean orbit is from a separate solver in 40-digit arithmetic."""
    arguments = ["solve", SPECS / "retrial.yaml", "--N", "2000000", "--method", method]
    command = [sys.executable, "-m", "ldqbd_cli", *arguments, "--format", "csv"]
    rows = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split("\n")
    assert float(rows[1].split(",")[2]) == close(2.530122068242712598, 1e-12)
