"""Times whole ``ldqbd`` processes and takes their peak memory. Needs Linux or macOS.

Run it from the project's root:  .venv/bin/python benchmarks/solve.py [REPEATS [NAME...]]
"""

import os
import statistics
import subprocess
import sys
import time

ERLANG = "distribution specs/erlang_infinite_server.yaml --set d=100 --N 10000"
RUNS = {
    "light": "solve specs/mm1.yaml --set lambda=0.5",
    "heavy": "solve specs/mm1.yaml --set lambda=0.999999",
    "priority": "solve specs/priority.yaml --set rho=0.9",
    "overflow": "solve specs/overflow.yaml --set rho2=0.9",
    "tandem 1": "solve specs/tandem.yaml",
    "tandem 1 swept": "solve specs/tandem.yaml --method forward",
    "tandem 8": "solve specs/tandem.yaml --set k=8",
    "forward": "solve specs/retrial.yaml --N 200000",
    "forward x10": "solve specs/retrial.yaml --N 2000000",
    "horner": "solve specs/retrial.yaml --N 200000 --method horner",
    "horner x10": "solve specs/retrial.yaml --N 2000000 --method horner",
    "bounds": "bounds specs/retrial.yaml --N 200000 --quiet",
    "bounds x10": "bounds specs/retrial.yaml --N 2000000 --quiet",
    "callers": "distribution specs/impatient_callers.yaml --set capacity=50000",
    "full": f"{ERLANG} --memory full",
    "sqrt": f"{ERLANG} --memory sqrt",
}
RATIOS = [
    ("heavy", "light"),
    ("forward x10", "forward"),
    ("horner x10", "horner"),
    ("bounds x10", "bounds"),
    ("sqrt", "full"),
    ("tandem 8", "tandem 1"),
    ("tandem 1 swept", "tandem 1"),
]


def measure(arguments: str) -> tuple[float, float]:
    """Seconds and peak megabytes."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "ldqbd_cli", *arguments.split()]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"'{arguments}' failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    medians = {}
    for name, arguments in RUNS.items():
        if name not in (sys.argv[2:] or RUNS):
            continue
        samples = [measure(arguments) for _ in range(repeats)]
        medians[name] = [statistics.median(values) for values in zip(*samples, strict=True)]
        print("{:84} {:6.2f} s {:6.0f} MB".format(arguments, *medians[name]), flush=True)
    for above, below in (pair for pair in RATIOS if set(pair) <= medians.keys()):
        ratios = (a / b for a, b in zip(medians[above], medians[below], strict=True))
        print("{:84} {:6.2f} x {:6.2f} x".format(f"{above} / {below}", *ratios))


if __name__ == "__main__":
    main()
