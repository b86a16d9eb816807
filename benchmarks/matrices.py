"""Times the methods for G on the blocks of the two models of Perez and Van Houdt (2009).

Run it from the project's root:  .venv/bin/python benchmarks/matrices.py [REPEATS]
It takes the least time. A rival three times slower than the best is not run again.
"""

import sys
import timeit
from functools import partial
from pathlib import Path

from ldqbd_cli.analysis.outlook import look_ahead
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
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    print(" " * 28, *(f"{name:>10}" for name in [*CHOICES, "cr/auto", "auto/best"]))
    for name, key, settings in MODELS:
        for rho in LOADS:
            changes = parse_overrides([*settings, f"{key}={rho}"])
            spec = override(load_spec(Path(f"specs/{name}.yaml")), changes)
            model = compile_spec(spec)
            blocks, load = Blocks.of(model.bare, 2, 1), look_ahead(model).load
            solve_blocks(blocks, Choice(), load)  # leaves the imports out of the times
            seconds = dict.fromkeys(CHOICES, float("inf"))
            for label in [*CHOICES] * repeats:
                beaten = 3 * min(seconds.values()) < seconds[label] < float("inf")
                if label == "auto" or not beaten:
                    work = partial(solve_blocks, blocks, CHOICES[label], load)
                    seconds[label] = min(seconds[label], timeit.timeit(work, number=1))
            ratios = seconds["cr"] / seconds["auto"], seconds["auto"] / min(seconds.values())
            cells = (f"{value:10.3f}" for value in [*seconds.values(), *ratios])
            print(f"{' '.join([name, *settings]):20} {rho:7}", *cells, flush=True)


if __name__ == "__main__":
    main()
