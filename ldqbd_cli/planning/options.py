"""What the user can choose about a solve, and the budgets that hold where nothing is chosen."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from ldqbd_cli.compiler.arrays import memory_limit
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import LdqbdError, Place
from ldqbd_cli.remedies import fitted
from ldqbd_cli.solvers.interface import Top
from ldqbd_cli.spec.model import Spec


class Budget:
    """The seconds that one solve may take, by what it is for.

    They apply to the solver's stated cost, never to a clock, so the same input always ends at the
    same truncation.
    """

    NEGLIGIBLE = 0.02
    """Less than starting the program, so that nothing is gained by saving on it."""
    CHEAP = 0.5
    """For what is good to have, such as higher moments, and is not needed for --tol."""
    PILOT = 2.5
    """For a level cut of a network. Beyond it, the search for a polytope is quicker."""
    ABOVE_N = 0.5
    """For a level above --N, which only serves to tell the error of the user's truncation."""
    DOUBTFUL = 10.0
    """While no convergence is in sight, so that a hopeless run ends soon."""
    WORTH_A_PROOF = 2.0
    """For further levels that only serve to rule out a far mode of which there is no sign."""
    SEARCH, PROOF = 6.0, 30.0
    """For finding a drift function of a network, and for a proof on which the answer may turn.
    Unlike the others, they are measured on the clock."""
    WHOLE = 10.0
    """For a finite chain in one go. A larger one may be quicker to truncate."""
    GATE = 10.0
    """For the levels up to a gate. Its chance may underflow, which makes a solve far dearer."""
    PATIENT = 200.0
    """For meeting --tol."""


@dataclass(frozen=True)
class Options:
    """The options that the commands on a model share."""

    level: int | None = None
    """The level to truncate at. None lets the tool choose one that meets ``tol``."""
    tol: float = 1e-10
    order: int = 4
    top: Top = "cut"
    method: str = "auto"
    """A method of ``solve``."""
    max_level: int | None = None
    """None limits the search for a level by its estimated time instead."""
    max_memory: float = 8e9
    """In bytes."""
    strict: bool = False
    """Whether the user gave ``tol``, so that missing it by rounding alone is a failure too."""

    def patience(self, seconds: float) -> float:
        """A budget for meeting ``tol``, which ``max_level`` lifts."""
        return seconds if self.max_level is None else math.inf


@contextmanager
def compiled(spec: Spec, options: Options, command: str = "solve") -> Iterator[Model]:
    """A spec's model, under the memory limit. Failures without a place get the spec's file.

    Their remedies keep only what the ``command`` offers.
    """
    try:
        with memory_limit(options.max_memory):
            yield compile_spec(spec)
    except LdqbdError as error:
        error.place = error.place or Place(spec.file)
        error.remedy = fitted(error.remedy, command)
        raise
