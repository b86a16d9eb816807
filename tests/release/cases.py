"""The calls that ``record.py`` makes of the release, and that the tests repeat.

They run in a copy of ``DATA``.
"""

import shlex
from dataclasses import dataclass
from pathlib import Path

DATA = Path(__file__).parent / "data"

ARGUMENTS = {
    "solve": ["mm1.yaml"],
    "bounds": ["mm1.yaml"],
    "distribution": ["mm1.yaml"],
    "passage": ["mm1.yaml", 1, 0],
    "matrices": ["mm1.yaml"],
    "check": ["mm1.yaml"],
    "sweep": ["mm1.yaml", {"mu": [2, 3]}],
    "regress": ["mm1.yaml"],
    "export": ["mm1.yaml"],
}
"""Of each function that gives a ``Result``."""

COMMAND_LINES = [
    "solve mm1.yaml",
    "solve mm1.yaml --N 5",
    "solve mm1.yaml --set lambda=3",
    "solve mm1.yaml --set typo=3",
    "solve mm1.yaml --method forward --max-level 5",
    "bounds mm1.yaml",
    "distribution mm1.yaml --tail 3",
    "passage mm1.yaml --from 1 --to 0",
    "matrices mm1.yaml",
    "matrices modulated.yaml --level 2",
    "check mm1.yaml --level 1",
    "sweep mm1.yaml --vary lambda=1,3",
    "regress mm1.yaml",
    "regress mm1.yaml --set lambda=3",
    "export mm1.yaml --N 5 --output chain.mtx",
    "examples",
]


@dataclass(frozen=True)
class Sweep:
    spec: str
    options: str
    """They end in a list of values, which a test can extend."""
    points: int
    kept: int
    """The points that the journal holds. If some are missing, it is cut off within the next."""
    code: int = 0

    @property
    def name(self):
        return Path(self.spec).stem

    @property
    def output(self):
        return Path(f"{self.name}.csv")

    @property
    def journal(self):
        return Path(f"{self.output}.journal")

    @property
    def table(self):
        return Path(f"{self.name}.txt")

    def command(self, more_values=""):
        options = shlex.split(self.options + more_values)
        return ["sweep", self.spec, *options, "--jobs", "1", "--output", str(self.output)]


ERLANG = Sweep(
    "erlang.yaml",
    "--set mu=2 --tol 1e-8 --order 2 --vary lambda=0.5,3,1",
    points=3,
    kept=3,
    code=3,
)
BLOCKS = Sweep(
    "blocks.toml",
    "--method horner --top reflect --max-memory 500MB --max-level 1000 --vary N=1:4",
    points=4,
    kept=2,
)
MODULATED = Sweep(
    "modulated.yaml", "--vary 'rates=[1, 5],[4, 8]' --vary mu=1/2,2", points=4, kept=3
)
SWEEPS = [ERLANG, BLOCKS, MODULATED]
