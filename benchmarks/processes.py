"""Times whole processes and takes their peak memory. Needs Linux or macOS.

A child's peak includes what its parent held, so this module and its users import nothing large.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    output: str

    @property
    def json(self) -> Any:
        """Peers print their notices before it."""
        return json.loads(self.output[self.output.index("{") :])


def ldqbd(arguments: str) -> list[str]:
    return [str(Path(sys.executable).with_name("ldqbd")), *arguments.split(), "--quiet"]


def script(name: str, *arguments: object) -> list[str]:
    """Those in ``peers/`` run in the peers' own environment."""
    python = str(ROOT / ".peers/bin/python") if name.startswith("peers/") else sys.executable
    return [python, str(ROOT / "benchmarks" / name), *map(str, arguments)]


def measure(command: Sequence[str], patience: float = 1e6) -> Measured:
    """Raises TimeoutError after ``patience`` seconds."""
    with tempfile.TemporaryFile("w+") as output:
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=output, cwd=ROOT) as process:
            timer = threading.Timer(patience, process.kill)
            timer.daemon = True
            timer.start()
            _, status, usage = os.wait4(process.pid, 0)
            timer.cancel()
        seconds = time.perf_counter() - start
        if seconds >= patience:
            raise TimeoutError
        if status:
            sys.exit(f"{' '.join(command)} failed")
        output.seek(0)
        return Measured(
            seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3), output.read()
        )


def side_by_side(commands: Mapping[str, Sequence[str]], repeats: int) -> dict[str, Measured]:
    """Medians. The commands take turns, so that a slow spell of the machine hits them all."""
    rounds = [[measure(command) for command in commands.values()] for _ in range(repeats)]
    medians = {}
    for name, runs in zip(commands, zip(*rounds, strict=True), strict=True):
        seconds, megabytes = (
            statistics.median(getattr(run, key) for run in runs) for key in ("seconds", "megabytes")
        )
        medians[name] = Measured(seconds, megabytes, runs[-1].output)
        print(f"  {name:52} {seconds:8.2f} s {megabytes:7.0f} MB", flush=True)
    return medians
