"""Times the methods for G on the blocks of the two models of Perez and Van Houdt (2009).

Arguments: [REPEATS]. It takes the least time; a method three times slower than the best is not
run again. With ``save LOAD FILE`` it times ``auto`` once, and saves the blocks and G for a peer.
"""

import json
import sys
import timeit
from functools import partial

import numpy as np

import ldqbd_cli.solvers.homogeneous.restricted  # noqa: F401  (so that no time includes importing SciPy)
from ldqbd_cli.compiler.model import compile_spec
from ldqbd_cli.planning.qbd_methods import Qbd, solve_qbd
from ldqbd_cli.planning.solvers import named
from ldqbd_cli.solvers.homogeneous.qbd import Blocks
from ldqbd_cli.spec.examples import bundled_spec
from ldqbd_cli.spec.load import load_spec, override, parse_overrides
from ldqbd_cli.stability.assessment import assess_stability

LOADS = (0.1, 0.5, 0.9)
MODELS = [
    ("priority", "rho", ["gamma=0"]),
    ("priority", "rho", ["gamma=0.9"]),
    ("overflow", "rho2", []),
]
CHOICES = {name: (name, "bright") for name in ("auto", "restricted")}
CHOICES |= {"ramaswami": ("restricted", "ramaswami")}
CHOICES |= {name: (name, "bright") for name in ("u-based", "cr", "lr")}


def solve_g(blocks: Blocks, load: float, label: str) -> np.ndarray:
    method, dual = CHOICES[label]
    return solve_qbd(Qbd(blocks, load, dual), named("matrices", method))[1]


def blocks_of(name: str, settings: list[str]) -> tuple[Blocks, float]:
    """The repeating blocks, and their load."""
    model = compile_spec(override(load_spec(bundled_spec(name)), parse_overrides(settings)))
    return Blocks.of(model.bare, 2, 1), assess_stability(model).load


def save(rho: str, path: str) -> None:
    blocks, load = blocks_of("priority", [f"rho={rho}"])
    start = timeit.default_timer()
    g = solve_g(blocks, load, "auto")
    print(json.dumps({"seconds": timeit.default_timer() - start}))
    np.savez(path, **dict(zip(("down", "local", "up"), blocks.uniformised(), strict=True)), G=g)


def table(repeats: str = "15") -> None:
    print(" " * 28, *(f"{name:>10}" for name in [*CHOICES, "cr/auto", "auto/best"]))
    for name, key, settings in MODELS:
        for rho in LOADS:
            blocks, load = blocks_of(name, [*settings, f"{key}={rho}"])
            seconds = dict.fromkeys(CHOICES, float("inf"))
            for label in [*CHOICES] * int(repeats):
                beaten = 3 * min(seconds.values()) < seconds[label] < float("inf")
                if label == "auto" or not beaten:
                    work = partial(solve_g, blocks, load, label)
                    seconds[label] = min(seconds[label], timeit.timeit(work, number=1))
            ratios = seconds["cr"] / seconds["auto"], seconds["auto"] / min(seconds.values())
            cells = (f"{value:10.3f}" for value in [*seconds.values(), *ratios])
            print(f"{' '.join([name, *settings]):20} {rho:7}", *cells, flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["save"]:
        save(*sys.argv[2:])
    else:
        table(*sys.argv[1:])
