"""The typed form of a spec. Its expressions are parsed, but no name is looked up yet."""

from dataclasses import dataclass, field
from pathlib import Path

from ldqbd_cli.errors import Place
from ldqbd_cli.expr.syntax import Formula
from ldqbd_cli.spec.nodes import Node


@dataclass(frozen=True)
class Variable:
    """A state variable: the integers ``low..high``, or else a list of ``labels``."""

    name: str
    place: Place
    low: Formula | None = None
    high: Formula | None = None
    labels: tuple[str, ...] = ()


@dataclass(frozen=True)
class Component:
    """An arrival process or a phase-type time."""

    name: str
    place: Place
    type: str
    values: dict[str, Formula]
    """The keys of its type, such as ``rate`` or ``T``."""
    marks: dict[str, Formula]
    """The matrices of a marked MAP's ``D1``."""
    active: Formula | None
    speed: Formula | None


@dataclass(frozen=True)
class Event:
    """A transition: when it happens, and how it changes the variables."""

    name: str
    place: Place
    weight: Formula | None
    """The ``rate`` or the ``probability``. None stands for the whole share of a trigger."""
    trigger: Formula | None
    when: Formula | None
    update: dict[str, Formula]
    """The new value of each variable that changes."""


@dataclass(frozen=True)
class BlockEntry:
    """The blocks of the levels ``low..high``."""

    place: Place
    low: Formula
    high: Formula
    blocks: dict[str, Formula]
    """Any of ``down``, ``local`` and ``up``."""


@dataclass(frozen=True)
class ExpectedRun:
    """One solve of ``regress``, with the values that it must give."""

    overrides: dict[str, Formula]
    level: int | None
    rtol: float
    atol: float
    values: dict[str, Formula]


@dataclass(frozen=True)
class Spec:
    """A whole model as written, section by section."""

    name: str
    description: str
    file: str
    folder: Path
    """Where the paths of matrix files start."""
    discrete: bool
    parameters: dict[str, Formula]
    state: dict[str, Variable]
    constraints: tuple[Formula, ...]
    define: dict[str, Formula]
    level: Formula | None
    components: dict[str, Component]
    events: dict[str, Event]
    blocks: tuple[BlockEntry, ...]
    fill_diagonal: bool
    rewards: dict[str, Formula]
    measures: dict[str, Formula]
    moments: tuple[Formula, ...] | None
    drift: tuple[Formula, ...]
    solver: dict[str, Node]
    expect: tuple[ExpectedRun, ...]
    warnings: tuple[str, ...]
    initial: dict[str, Formula] | None = field(default=None, metadata={"fingerprint": "if given"})
    """The values of the variables that it names, or None without that key."""
