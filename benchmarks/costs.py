"""Measures the constants of the cost model again.  Arguments: [REPEATS]

Each case rests mainly on one constant. The last column is the measured time over the stated one:
multiply that constant by it. Factors of 2 or 3 do no harm, as long as all cases share them.
"""

import sys
import timeit
from collections.abc import Callable
from functools import partial

import numpy as np

import ldqbd
import ldqbd_cli.solvers.sparse.system  # noqa: F401  (so that no time includes importing SciPy)
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.qbd_methods import Qbd
from ldqbd_cli.planning.solvers import named
from ldqbd_cli.solvers.homogeneous.qbd import Blocks
from ldqbd_cli.solvers.interface import Truncation
from ldqbd_cli.solvers.sparse.solver import START
from ldqbd_cli.spec.load import override, parse_overrides

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 3
TRUNCATIONS = [
    ("_BUILD", "horner", "mm1", [], 1_000_000),
    ("_LOOP_STEP", "horner", "retrial", ["c=60"], 5000),
    ("_BLOCKED_STEP", "horner", "retrial", ["c=800"], 30),
    ("_ITEM of the sparse solver", "sparse", "tandem", [], 130),
    ("its _MOST_STRETCH", "sparse", "heavy pair", [], 1200),
]
HEAVY_PAIR = {
    "state": {"a": "0..inf", "b": "0..inf"},
    "events": {
        "arrive": {"rate": 0.98, "update": "a += 1"},
        "first": {"rate": 1, "when": "a > 0", "update": "a -= 1; b += 1"},
        "second": {"rate": 1, "when": "b > 0", "update": "b -= 1"},
    },
    "rewards": {"A": "a"},
}
QBDS = [("reduction_cost", "cr"), ("_u_seconds", "u-based"), ("_small_block", "restricted")]


def model(name: str, settings: list[str]) -> Model:
    spec = ldqbd.load(HEAVY_PAIR if name == "heavy pair" else ldqbd.examples()[name])
    return compile_spec(override(spec, parse_overrides(settings)))


def report(constant: str, stated: float, work: Callable[[], object]) -> None:
    seconds = float(np.median(timeit.repeat(work, number=1, repeat=REPEATS)))
    print(f"{constant:28} {stated:8.3f} {seconds:8.3f} {seconds / stated:8.2f}", flush=True)


if __name__ == "__main__":
    print(f"{'constant':28} {'stated':>8} {'measured':>8} {'factor':>8}")
    for constant, method, name, settings, level in TRUNCATIONS:
        solver, chain = named("solve", method), model(name, settings).chain
        task = partial(Truncation, chain, level, CostModel(chain).workload)
        stated = solver.cost(task()).seconds - START * solver.iterative
        report(constant, stated, lambda solver=solver, task=task: solver.solve(task()))
    qbd = Qbd(Blocks.of(model("priority", ["rho=0.5"]).bare, 2, 1), load=0.5)
    for constant, method in QBDS:
        solver = named("matrices", method)
        report(constant, solver.cost(qbd).seconds, partial(solver.solve, qbd, None))
