"""Cuts the state space into pieces on which the drift is one rational function."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ldqbd_cli.drift.certificate import UnprovableError
from ldqbd_cli.drift.exact import Exact, SplitError
from ldqbd_cli.drift.ratio import Ratio
from ldqbd_cli.drift.regions import Region

MAX_PIECES = 60_000
"""Counting the attempts that end in a split."""


@dataclass(frozen=True)
class Behaviour:
    """What the chain does in one combination of phases, as functions of a region's t."""

    phases: str
    """For messages."""
    value: Ratio
    """v."""
    drift: Ratio
    """Qv."""
    rewards: Sequence[Ratio]
    speed: Ratio
    """The rate at which the variables change."""
    falls: Sequence[Ratio]
    """The levels that each possible event goes down."""


@dataclass(frozen=True)
class Piece:
    region: Region
    level: Ratio
    behaviour: Behaviour | None
    """None for a few states in which some expression has no value."""


@dataclass(frozen=True)
class Symbolic:
    """A model as the proof sees it. The images of its regions are the state variables."""

    regions: Sequence[Region]
    level: Callable[[Exact], Ratio | None]
    """None outside the state space."""
    behaviours: Callable[[Exact], Iterable[Behaviour]]
    show: Callable[[Sequence[float]], str]


def cut_into_pieces(model: Symbolic) -> list[Piece]:
    pending, pieces, work = deque(model.regions), list[Piece](), 0
    while pending:
        region = pending.popleft()
        exact, found = Exact(region), list[Piece]()
        try:
            if (level := model.level(exact)) is not None:
                try:
                    for behaviour in model.behaviours(exact):
                        found.append(Piece(region, level, behaviour))
                        _require_budget(work + len(found))
                except UnprovableError:
                    if not region.bounded:
                        raise
                    found = [Piece(region, level, None)]
            pieces += found
        except SplitError as split:
            for part in split.parts:  # what cannot be proved shows soonest far out
                (pending.append if part.bounded else pending.appendleft)(part)
        work += 1 + len(found)
        _require_budget(work)
    return pieces


def _require_budget(work: int) -> None:
    if work > MAX_PIECES:
        raise UnprovableError(f"the model falls into more than {MAX_PIECES:,} cases")
