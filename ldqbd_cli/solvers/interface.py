"""What the solvers of a truncated chain have in common."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import NotConvergedError

Top: TypeAlias = Literal["cut", "reflect"]


@dataclass(frozen=True)
class Boundary:
    """The fate of a move above the top level."""

    top: Top = "cut"
    """``cut`` restarts the chain, which is what R(N) = 0 amounts to. ``reflect`` drops the move."""
    restart: tuple[int, int] | None = None
    """The level and position of the state to restart in, if that is not the first state."""

    def restart_state(self, first: int, last: int) -> tuple[int, int]:
        return self.restart if self.restart and self.restart[0] <= last else (first, 0)


CUT = Boundary()


class StalledError(NotConvergedError):
    def __init__(self) -> None:
        super().__init__(
            "the sparse iteration cannot reach the accuracy asked for",
            remedy="The chain is too stiff or mixes too slowly. Try --method forward.",
        )


@dataclass(frozen=True)
class Expectations:
    """The stationary expectations of a chain that ends at ``level``."""

    level: int
    values: Floats
    """One for each of the chain's rewards."""
    top_probability: float
    outflow: float
    """The long-run rate of moves above ``level``."""
    residual: float
    """The 1-norm of pi Q on the levels up to ``level``, for the Q of the whole chain."""
    sealed: bool
    """Whether the chain never moves above ``level``, as far as floating point can tell."""
    errors: Floats | float = 0.0
    """What an iterative method leaves in each value, besides rounding."""
    swallowed: float = 0.0
    """The share of each sum that may be lost in terms too small to change it."""
