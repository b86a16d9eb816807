"""Runs ldqbd beside its peers and its targets.  Arguments: [REPEATS [CASE...]]

``make bench`` installs the peers first. An answer that disagrees ends the run; a missed target is
marked. No ratio mixes figures from different runs. RELEASED_LDQBD may name the command of release
0.1.0, whose time is then the unit for the networks.
"""

import math
import os
import statistics
import sys
import tempfile
from pathlib import Path

from processes import ROOT, ldqbd, measure, script, side_by_side

REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 5
NETWORKS = ("double_ended", "polling", "protein", "shortest_of_three", "three_in_series")
BOXES = (("three_in_series", "A", 250), ("shortest_of_three", "L", 90), ("protein", "P", 8500))
PATIENCE = 15
"""Storm is stopped after so many times our time."""


def ratio(label: str, value: float, least: float | None = None, most: float | None = None) -> None:
    line = f"  {label:52} {value:8.2f} x"
    if least is not None:
        line += f"   at least {least:g}: {'met' if value >= least else 'MISSED'}"
    if most is not None:
        line += f"   at most {most:g}: {'met' if value <= most else 'MISSED'}"
    print(line, flush=True)


def agree(peer: str, theirs: float, ours: float, tolerance: float) -> None:
    gap = abs(theirs / ours - 1)
    print(f"  {f'relative difference from {peer}':52} {gap:8.0e}")
    if not gap <= tolerance:
        sys.exit(f"{peer} gives {theirs!r}, and ldqbd {ours!r}")


def storm(model: str, reward: str, level: int, *more: str) -> list[str]:
    return script("peers/run_storm.py", f"benchmarks/peers/{model}.prism", reward, level, *more)


def retrial() -> None:
    """retrial.yaml --N 200000"""
    commands = {
        "ldqbd": ldqbd("solve specs/retrial.yaml --N 200000 --format json"),
        "LINE": script("peers/run_line.py", "retrial", 200_000),
        "Storm": storm("retrial", "Orbit", 200_000),
    }
    # A run of ours is short enough to fall wholly into a slow spell, so it takes many.
    runs = side_by_side(commands, 4 * REPEATS + 1)
    ours = runs.pop("ldqbd")
    for peer, run in runs.items():
        agree(peer, run.json["value"], ours.json["rewards"]["Orbit"], 1e-9)
        ratio(f"time, {peer} / ldqbd", run.seconds / ours.seconds, least=10)
    ratio("memory, LINE / ldqbd", runs["LINE"].megabytes / ours.megabytes, least=8)


def tandem() -> None:
    """tandem.yaml to 1e-10"""
    commands = {
        "ldqbd": ldqbd("solve specs/tandem.yaml --format json"),
        "Storm, exact, N = 120": storm("tandem", "N2", 120),
        "Storm, default, N = 120": storm("tandem", "N2", 120, "default"),
        "ldqbd --tol 1e-6": ldqbd("solve specs/tandem.yaml --tol 1e-6 --format json"),
        "ldqbd, k = 8": ldqbd("solve specs/tandem.yaml --set k=8 --format json"),
    }
    ours, exact, default, rough, eight = side_by_side(commands, REPEATS).values()
    agree("Storm, exact", exact.json["value"], ours.json["rewards"]["N2"], 3e-9)
    agree("Storm, default", default.json["value"], rough.json["rewards"]["N2"], 1e-4)
    agree("a separate solver, k = 8", 3.7407559270, eight.json["rewards"]["N2"], 1e-10)
    ratio("time, Storm exact / ldqbd", exact.seconds / ours.seconds, least=15)
    ratio("time, Storm default / ldqbd --tol 1e-6", default.seconds / rough.seconds)
    ratio("time, k = 8 / k = 1", eight.seconds / ours.seconds, most=12)
    ratio("memory, k = 8 / 1.5 GB", eight.megabytes / 1500, most=1)


def callers() -> None:
    """distribution impatient_callers.yaml --set capacity=50000"""
    command = "distribution specs/impatient_callers.yaml --set capacity=50000"
    commands = {"ldqbd": ldqbd(command), "LINE": script("peers/run_line.py", "callers", 50_000)}
    ours, line = side_by_side(commands, REPEATS + 2).values()
    levels = measure(ldqbd(f"{command} --format json")).json["marginals"]["level"]
    mean = sum(n * p for n, p in zip(levels["values"], levels["probabilities"], strict=True))
    agree("LINE", line.json["value"], mean, 1e-9)
    ratio("time, LINE / ldqbd", line.seconds / ours.seconds, least=5)


def dense() -> None:
    """Dense blocks of size 1,000"""
    runs = [measure(script("dense.py")).json for _ in range(REPEATS)]
    sweep, dgemm = (statistics.median(run[key] for run in runs) for key in ("sweep", "dgemm"))
    print(f"  {f'GFLOPS of the sweep, and {dgemm:.0f} of dgemm':52} {sweep:8.0f}")
    ratio("rate, sweep / dgemm", sweep / dgemm, least=0.7)


def priority() -> None:
    """G of priority.yaml, from its blocks"""
    with tempfile.TemporaryDirectory() as folder:
        blocks = Path(folder) / "blocks.npz"
        for load in (0.1, 0.3, 0.5, 0.7, 0.9):
            commands = (
                script("matrices.py", "save", load, blocks),
                script("peers/run_line.py", "g", blocks),
            )
            runs = [[measure(command).json for command in commands] for _ in range(REPEATS)]
            ours, line = (
                statistics.median(run[side]["seconds"] for run in runs) for side in (0, 1)
            )
            if not (gap := runs[-1][1]["gap"]) < 1e-10:
                sys.exit(f"at load {load}, LINE's G differs by {gap}")
            ratio(f"load {load}: qbd_cr {line:.2f} s / ldqbd {ours:.3f} s", line / ours, least=5)


def start() -> None:
    """Small models"""
    commands = {
        "import numpy, scipy.linalg": [sys.executable, "-c", "import numpy, scipy.linalg"],
        "solve mm1.yaml": ldqbd("solve specs/mm1.yaml"),
        "bounds mm1.yaml --N 500": ldqbd("bounds specs/mm1.yaml --N 500"),
        "solve mm1.yaml --set lambda=0.999999": ldqbd("solve specs/mm1.yaml --set lambda=0.999999"),
        "--help": ldqbd("--help")[:-1],
    }
    imports, solve, bounds, *_ = side_by_side(commands, 5 * REPEATS).values()
    ratio("time, solve / imports", solve.seconds / imports.seconds, most=1.5)
    ratio("time, bounds / imports", bounds.seconds / imports.seconds, most=2)


def levels() -> None:
    """retrial.yaml with ten times the levels"""
    for command in ("solve --method forward", "solve --method horner", "bounds"):
        commands = {
            f"{command} --N {n}": ldqbd(f"{command} --N {n} specs/retrial.yaml")
            for n in (200_000, 2_000_000)
        }
        low, high = side_by_side(commands, REPEATS).values()
        ratio("time", high.seconds / low.seconds, most=11)
        ratio("memory", high.megabytes / low.megabytes, most=1.05)


def sweep() -> None:
    """1,000 points of retrial.yaml"""
    command = "sweep specs/retrial.yaml --vary lambda=0.009:9:0.009"
    commands = {"sweep": ldqbd(command), "sweep --jobs 1": ldqbd(f"{command} --jobs 1")}
    solve = " ".join(ldqbd("solve specs/retrial.yaml"))
    commands["30 runs of solve"] = ["sh", "-ec", "; ".join([solve] * 30)]
    default, alone, solves = side_by_side(commands, REPEATS).values()
    ratio("time, sweep / 30 runs", default.seconds / solves.seconds, most=1)
    ratio("time, sweep --jobs 1 / 30 runs", alone.seconds / solves.seconds)


def checkpoints() -> None:
    """distribution erlang_infinite_server.yaml --set d=100 --N 10000"""
    command = "distribution specs/erlang_infinite_server.yaml --set d=100 --N 10000 --memory"
    runs = {f"--memory {kind}": ldqbd(f"{command} {kind}") for kind in ("full", "sqrt")}
    full, root = side_by_side(runs, REPEATS).values()
    ratio("time, sqrt / full", root.seconds / full.seconds)
    ratio("memory, sqrt / full", root.megabytes / full.megabytes)


def networks() -> None:
    """Networks, in units of tandem.yaml"""
    paths = {name: f"specs/{name}.yaml" for name in NETWORKS}
    paths |= {path.stem: str(path) for path in sorted((ROOT / "benchmarks/networks").iterdir())}
    del paths["heavy_pair"]
    commands = {"unit": ldqbd("solve specs/tandem.yaml")}
    commands["unit"][0] = os.environ.get("RELEASED_LDQBD", commands["unit"][0])
    for name, path in paths.items():
        commands |= {name: ldqbd(f"regress {path}"), f"check {name}": ldqbd(f"check {path}")}
    runs = side_by_side(commands, REPEATS)
    for name in paths:
        ratio(f"time, {name} / unit", runs[name].seconds / runs["unit"].seconds, most=8)
        ratio("  its check / unit", runs[f"check {name}"].seconds / runs["unit"].seconds, most=2)
        ratio("  its memory / 1.5 GB", runs[name].megabytes / 1500, most=1)


def heavy() -> None:
    """Two queues in heavy traffic"""
    solve = "solve benchmarks/networks/heavy_pair.yaml --format json"
    commands = {
        "ldqbd": ldqbd(solve),
        "ldqbd, a tenth of the states": ldqbd(f"{solve} --set r1=0.92 --set r2=0.92"),
        "SuperLU, with building the matrix": script("superlu.py", 1600),
    }
    ours, small, direct = side_by_side(commands, REPEATS).values()
    agree("SuperLU", direct.json["value"], ours.json["rewards"]["A"], 1e-8)
    alone = direct.json["seconds"]
    ratio(f"time, ldqbd / SuperLU alone, {alone:.1f} s", ours.seconds / alone, most=1)
    ratio("states", ours.json["accuracy"]["states"] / small.json["accuracy"]["states"])
    ratio("time", ours.seconds / small.seconds, most=15)


def boxes() -> None:
    """Networks against Storm on boxes that are cut by hand for 1e-10"""
    for name, reward, size in BOXES:
        ours = side_by_side({name: ldqbd(f"solve specs/{name}.yaml --format json")}, REPEATS)[name]
        patience = PATIENCE * ours.seconds
        for solver in ((), ("default",)):
            label = f"Storm, {'default' if solver else 'exact'}"
            try:
                peer = measure(storm(name, reward, size, *solver), patience)
            except TimeoutError:
                ratio(f"time, {label} / ldqbd, until stopped", PATIENCE, least=10)
                continue
            # The default solver may stop far from the answer, so it has no target.
            allowed, target = (math.inf, None) if solver else (1e-9, 10)
            agree(label, peer.json["value"], ours.json["rewards"][reward], allowed)
            ratio(f"time, {label} / ldqbd", peer.seconds / ours.seconds, least=target)


CASES = (
    retrial,
    tandem,
    networks,
    heavy,
    boxes,
    callers,
    dense,
    priority,
    start,
    levels,
    sweep,
    checkpoints,
)

if __name__ == "__main__":
    for case in [{c.__name__: c for c in CASES}[name] for name in sys.argv[2:]] or CASES:
        print(f"{case.__name__}: {case.__doc__}", flush=True)
        case()
