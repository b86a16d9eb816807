"""Times the methods for G on the blocks of the two models of Perez and Van Houdt (2009).

Run it from the project's root:  .venv/bin/python benchmarks/matrices.py [REPEATS]
"""

import sys
import timeit
from functools import partial
from pathlib import Path

from ldqbd_cli.analysis.repeating import Choice, solve_blocks
from ldqbd_cli.compiler.model import compile_spec
from ldqbd_cli.solvers.qbd import Blocks
from ldqbd_cli.spec.load import load_spec, override, parse_overrides

LOADS = (0.1, 0.3, 0.5, 0.7, 0.9)
MODELS = [
    ("priority", "rho", ["gamma=0"]),
    ("priority", "rho", ["gamma=0.9"]),
    ("overflow", "rho2", []),
]
CHOICES = {
    "auto": Choice(),
    "cr": Choice("cr"),
    "lr": Choice("lr"),
    "u-based": Choice("u-based"),
    "restricted": Choice("restricted"),
    "ramaswami": Choice("restricted", "ramaswami"),
}


def main() -> None:
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    print(" " * 28, *(f"{name:>10}" for name in [*CHOICES, "cr/auto", "auto/best"]))
    for name, key, settings in MODELS:
        for load in LOADS:
            changes = parse_overrides([*settings, f"{key}={load}"])
            spec = override(load_spec(Path(f"specs/{name}.yaml")), changes)
            blocks = Blocks.of(compile_spec(spec).bare, 2, 1)
            seconds = dict.fromkeys(CHOICES, float("inf"))
            for label in [*CHOICES] * repeats:
                once = timeit.timeit(partial(solve_blocks, blocks, CHOICES[label]), number=1)
                seconds[label] = min(seconds[label], once)
            ratios = seconds["cr"] / seconds["auto"], seconds["auto"] / min(seconds.values())
            cells = (f"{value:10.3f}" for value in [*seconds.values(), *ratios])
            print(f"{' '.join([name, *settings]):20} {load:7}", *cells, flush=True)


if __name__ == "__main__":
    main()
