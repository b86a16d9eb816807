"""The interface that every solver has: what it is given, what it states, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Concatenate, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np

from ldqbd_cli.chain import NORMAL, SMALLEST, Chain, Floats, Ints, Progress, silent
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.solvers.linalg.gth import rescaled

_Task = TypeVar("_Task")
_Answer = TypeVar("_Answer")

Top: TypeAlias = Literal["cut", "reflect"]


class Route(NamedTuple):
    """The way in which a solver does its work: a word for JSON, and a few for tables."""

    name: str
    description: str


@dataclass(frozen=True)
class Cost:
    """What a solver expects to need for one task. ``memory`` is in bytes."""

    seconds: float
    memory: float
    route: Route
    reason: str = ""
    """Why the route suits the task."""
    width: int = 1
    """The levels in one superlevel of a sweep."""
    block: int = 0
    """The states in its largest superlevel."""


@dataclass(frozen=True)
class Solver(Generic[_Task, _Answer]):
    """A method that ``--method`` names, with its cost and its requirements.

    ``solve`` raises an error where it fails, and never returns a last iterate.
    """

    name: str
    cost: Callable[[_Task], Cost]
    solve: Callable[Concatenate[_Task, ...], _Answer]
    iterative: bool = False
    """Whether it can give a rough answer sooner, may stall, and resolves only the rewards."""
    needs_tail: bool = False
    """Whether it needs blocks that repeat from some level on. It then truncates nothing."""
    looks_above: bool = False
    """Whether it takes the levels above the top into account, in place of a boundary."""
    takes: tuple[str, ...] = ()
    """The options that go with it, among those that only some solvers have."""


@dataclass(frozen=True, eq=False)
class Workload:
    """The size of a chain up to some level, as far as sample levels tell it."""

    levels: int
    jump: int
    """The longest, in levels."""
    sizes: Floats
    """The states on each of some evenly spaced levels."""
    density: float
    """The transitions of a state."""

    @property
    def width(self) -> int:
        """The levels in a superlevel: so many that no jump passes over one."""
        return min(self.jump, self.levels)

    def total(self, values: Floats) -> float:
        """The sum over all levels of something that is given on the sample levels."""
        return float(values.sum()) * self.levels / len(values)

    @property
    def states(self) -> float:
        """The number of states."""
        return self.total(self.sizes)

    @property
    def items(self) -> float:
        """The number of states and transitions."""
        return self.states * (1 + self.density)


@dataclass(frozen=True)
class Boundary:
    """The fate of a move above the top level."""

    top: Top = "cut"
    """``cut`` restarts the chain, which is what R(N) = 0 amounts to. ``reflect`` drops the move."""
    restart: tuple[int, int] | None = None
    """The level and position of the state to restart in, if that is not the first state."""

    def restart_state(self, first: int, last: int) -> tuple[int, int]:
        """The level and position to restart in, for a chain with these lowest and top levels."""
        return self.restart if self.restart and self.restart[0] <= last else (first, 0)


CUT = Boundary()


@dataclass(frozen=True)
class Truncation:
    """The task of solving a chain that ends at ``level``."""

    chain: Chain
    level: int
    workload: Callable[[int], Workload]
    """The size of the chain up to any level."""
    boundary: Boundary = CUT
    tol: float = 1e-10
    progress: Progress = silent
    light_tail: bool = True
    """Whether the probabilities are known to fall at least geometrically."""
    scratch: dict[str, Any] = field(default_factory=dict)
    """What solvers keep from one truncation of this chain for the next."""
    sure: bool = True
    """If false, an iterative answer may be as rough as the truncation is."""
    checkpoints: bool = False
    start: int | None = None
    doublings: int | None = None
    """These three are ``--memory sqrt``, ``--preprocess-to`` and ``--doublings``."""
    memory: float = 8e9
    """The bytes that a solver may take where underflow makes it need more than it stated."""
    guess: Floats | None = None
    """Weights of the states for an iteration to start from."""
    least_leak: float | None = None
    """If given, an iteration resolves the rate of leaking too, down to this."""


class StalledError(NotConvergedError):
    """An iteration on all states that makes no more progress."""

    def __init__(self) -> None:
        super().__init__(
            "the sparse iteration cannot reach the accuracy asked for",
            remedy="The chain is too stiff or mixes too slowly. "
            "Try --method forward, or try --method mcf.",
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
    """Whether the chain never moves above ``level`` in the long run. An outflow that only
    underflows does not count as none."""
    errors: Floats | float = 0.0
    """What an iterative method leaves in each value, besides rounding."""
    swallowed: float = 0.0
    """The share of each sum that may be lost in terms too small to change it."""
    underflow: Floats | float = 0.0
    """What underflow may have changed each value by."""
    powers: Ints | int = 0
    """Each value and its errors are in units of 2 to this power. It is 0 unless that is tiny."""
    escape: float = 0.0
    """The chance of getting from the initial state above ``level`` before any closed class."""

    def in_units(self, powers: Ints | int = 0) -> "Expectations":
        """The same in other units, in which a value may underflow and then has that error."""
        shift = np.asarray(self.powers - powers).clip(-5000, 5000).astype(np.intc)
        if not shift.any():
            return self
        with np.errstate(over="ignore"):
            values, errors, lost = (
                np.ldexp(x, shift) for x in (self.values, self.errors, self.underflow)
            )
        lost = lost + SMALLEST * ((shift < 0) & ((self.values != 0) | (self.underflow != 0)))
        return replace(self, values=values, errors=errors, underflow=lost, powers=powers)


@dataclass(frozen=True)
class Weights:
    """A stationary measure in level order. Each state's weight has an exponent, as in a front."""

    values: Floats
    exponents: Floats
    matrices: int = 0
    """The most R matrices and checkpoints that were stored at one time."""
    error: float = 0.0
    """The relative error that an iteration or a closed-form tail leaves."""
    blur: float = 0.0
    """The absolute error that underflow may have left in the probabilities, in all."""

    @property
    def underflows(self) -> bool:
        """Whether the ``distribution`` may lack states that the chain does visit."""
        return self.blur > 0 or bool((self.distribution()[self.values > 0] < NORMAL).any())

    def aligned(self, states: slice) -> tuple[Floats, float]:
        """The weights of some states with one exponent, under which the largest is at least 1."""
        values, exponents = self.values[states], self.exponents[states]
        common = float(exponents.max(where=values > 0, initial=-1e18)) - 1
        return rescaled(values[:, None], exponents - common)[:, 0], common

    def distribution(self, states: slice = slice(None)) -> Floats:
        """The probabilities given that the chain is in those states; all 0 if it never is."""
        x = self.aligned(states)[0]
        return np.asarray(x / (x.sum() or 1))
