"""Cuts the state space into pieces on which the drift is one rational function."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.exact.evaluate import Exact, SplitError
from ldqbd_cli.expr.exact.exponential import Bases, Exponential, shrunk, tangent, terms_of
from ldqbd_cli.expr.exact.ratio import Ratio
from ldqbd_cli.expr.exact.regions import Region

MAX_PIECES = 60_000
"""The most pieces in one proof, counting the attempts that end in a split."""


@dataclass(frozen=True)
class Behaviour:
    """What the chain does in one combination of phases, as functions of a region's t."""

    phases: str
    """The phases in words, for messages."""
    value: Ratio
    """The Lyapunov function v."""
    drift: Ratio
    """Its drift Qv."""
    rewards: Sequence[Ratio]
    speed: Ratio
    """The rate at which the variables change."""
    falls: Sequence[Ratio]
    """The levels that each possible event goes down."""
    moves: Sequence[tuple[Ratio, Ratio]]
    """The rate of each possible move, and the change of v that it makes."""
    growth: Bases | None = None
    """The bases, if any, such that Qv is ``drift`` times growth^t. See ``_rational``."""
    outgrowing: Sequence[tuple[int, int]] = ()
    """The rewards that grow faster than that, each as (1 if negative or else 0, its index)."""


@dataclass(frozen=True)
class Piece:
    """A region of states in one combination of phases, on which Qv is one rational function."""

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


def level_range(level: Ratio, part: Region) -> tuple[float, float]:
    """Whole numbers that bound the level on a part of the region that it is a function on."""
    top, bottom = level.compose(part.images).over(level.like(1))
    lowest, highest = part.supremum(-top, bottom), part.supremum(top, bottom)
    return (
        -math.inf if lowest is None else -int(lowest.floor()),
        math.inf if highest is None else int(highest.floor()),
    )


def cut_into_pieces(
    model: Symbolic, floor: float = -math.inf, deadline: float = math.inf
) -> list[Piece]:
    """Pieces that cover the levels above ``floor``.

    It raises UnprovableError at the ``deadline``, after MAX_PIECES, or if Qv is not rational on
    some infinite region.
    """
    pending, pieces, work = deque(model.regions), list[Piece](), 0
    while pending:
        region = pending.popleft()
        exact, found = Exact(region), list[Piece]()
        try:
            level = model.level(exact)
            if level is not None and level_range(level, region.restarted())[1] > floor:
                try:
                    for behaviour in model.behaviours(exact):
                        found.append(Piece(region, level, _rational(behaviour, exact)))
                        _require_budget(work + len(found), deadline)
                except UnprovableError:
                    if not region.bounded:
                        raise
                    found = [Piece(region, level, None)]
            pieces += found
        except SplitError as split:
            for part in split.parts:  # what cannot be proved shows soonest far out
                (pending.append if part.bounded else pending.appendleft)(part)
        work += 1 + len(found)
        _require_budget(work, deadline)
    return pieces


def _rational(known: Behaviour, exact: Exact) -> Behaviour:
    """The behaviour without exponentials, and with the constant 1 as its first reward.

    Qv and the rewards are divided by the growth of Qv, which leaves its sign and their quotients.
    Then each reward gives way to one of its sign that is no smaller, and v to a lower bound.
    """
    rewards = [exact.zero.like(1), *known.rewards]
    if not any(isinstance(part, Exponential) for part in (known.value, known.drift, *rewards)):
        return replace(known, rewards=rewards)
    if isinstance(known.speed, Exponential) or len(terms_of(known.drift)) != 1:
        raise UnprovableError("an exponent depends on an unbounded variable")
    ((growth, drift),) = terms_of(known.drift).items()
    degree, outgrowing = 0 if drift.bottom is None else int(drift.bottom.total_degree()), []
    for k, terms in enumerate(map(terms_of, rewards)):
        signs = {exact.positive(-factor) for factor in terms.values()}
        if len(signs) > 1:
            raise UnprovableError("a reward is a difference of powers with different bases")
        if any(own > limit for bases in terms for own, limit in zip(bases, growth, strict=True)):
            outgrowing.append((int(signs.pop()), k))
            terms = {}
        rewards[k] = sum((shrunk(f, b, growth, degree) for b, f in terms.items()), exact.zero)
    known = replace(known, drift=drift, rewards=rewards, growth=growth, outgrowing=outgrowing)
    if not isinstance(known.value, Exponential):
        return known
    if any(exact.positive(-factor) for factor in terms_of(known.value).values()):
        raise UnprovableError("the drift function has an exponential and a negative term")
    value = sum((tangent(f, bases) for bases, f in terms_of(known.value).items()), exact.zero)
    return replace(known, value=value)


def _require_budget(work: int, deadline: float) -> None:
    if time.monotonic() > deadline:
        raise UnprovableError("the proof takes too long")
    if work > MAX_PIECES:
        raise UnprovableError(f"the model falls into more than {MAX_PIECES:,} cases")
