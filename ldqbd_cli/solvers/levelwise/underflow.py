"""The rules for when the answer of a sweep stands, although something may have underflowed.

1. It stands if its ``Watch`` says so. That costs nothing, and is the usual case.
2. Otherwise the chain is solved in extended range, if that is quick.
3. Otherwise two sweeps meet near the mode. If they show that the chain has only one, it stands.
4. Otherwise the chain is solved in extended range, which may fail with the cause.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ldqbd_cli.chain import Floats, total
from ldqbd_cli.errors import NotConvergedError, NotUniqueError
from ldqbd_cli.solvers.interface import Expectations, Weights
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import (
    OUTFLOW,
    OWN,
    LevelReduction,
    OutOfRangeError,
    empty_update,
)
from ldqbd_cli.solvers.linalg.gth import averages, eliminate_all
from ldqbd_cli.solvers.linalg.watch import HARMLESS, Watch, least_positive

if TYPE_CHECKING:
    from ldqbd_cli.solvers.levelwise.whole import WholeChain

_T = TypeVar("_T")

_QUICK = 0.02
"""Seconds in extended range that are not worth saving."""
_RARE_EVENT = 1.0
"""Seconds in extended range that the digits of a value near or below 1e-300 are worth."""
_DIGITS = 1e16
"""A value has all its digits if it is so many times what underflow may have changed it by."""
_FLOOR = 1e-307
"""The error of a reward that is itself as small as doubles get."""


def whole_chain(levels: Levels, first: int | None = None, stopped: bool = False) -> "WholeChain":
    """The WholeChain of some levels, whose code is loaded only now."""
    from ldqbd_cli.solvers.levelwise.whole import WholeChain

    return WholeChain(levels, first, stopped)


def vetted(levels: Levels, sweep: Callable[[], tuple[_T, Watch]]) -> tuple[_T, Watch, float] | None:
    """The answer of a sweep with its watch and its blur, or None if extended range must tell."""
    try:
        answer, watch = sweep()
    except OutOfRangeError:
        if levels.seconds > _QUICK:
            whole_chain(levels).require_one_class()
        return None
    size = len(levels.update)
    watch.note_rates(least_positive(levels.update[:, :size]))
    watch.note_rewards(levels.update[:, size + 1 + OWN : -1].T)
    if (blur := watch.blur) > HARMLESS and levels.seconds > _QUICK:
        blur = _meeting_blur(levels, watch)
    return (answer, watch, blur) if blur <= HARMLESS else None


def _meeting_blur(levels: Levels, watch: Watch) -> float:
    """The blur that follows from the time to reach the likeliest state where the watch turned."""
    chain, progress = levels.chain, levels.progress
    width, size = levels.width, len(levels.update) - 1
    if chain.sizes(chain.clip(levels.top + 1 - width), levels.top).sum() != size:
        return np.inf  # the update is not that of a whole superlevel
    restart = levels.restart
    upper = LevelReduction.downward(
        chain, levels.top, width, levels.update.copy(), restart, progress
    )
    turn = watch.turn if watch.turn is not None else watch.last
    middle = (turn - upper.origin) // width
    bottom = empty_update(chain.rows(chain.first, upper.lowest(1) - 1))
    lower = LevelReduction(chain, upper.origin, width, 0, bottom, restart, progress)
    (upper if restart[0] < upper.lowest(middle + 1) else lower).restart = None
    rows = chain.rows(upper.lowest(middle), upper.lowest(middle + 1) - 1)
    if rows.inflow is not None:
        lower.restart = upper.restart = None
    try:
        upper.advance(middle)
        lower.advance(middle)
    except (OutOfRangeError, NotUniqueError):
        return np.inf
    size = rows.size + 1
    with np.errstate(all="ignore"):
        front = lower.assemble(rows, upper.schur_update)
        flows = averages(front[:, :size], np.eye(size), front[:, size])
        order = np.arange(size) if flows is None else flows.argsort()
        front[:, :size] = front[:, order]
        front, both = front[order], lower.watch.joined(upper.watch)
        closed = np.zeros(front.shape[1] - size + 1)
        eliminate_all(front, closed, 0, both)
    both.note_rates(0.0, watch.fastest)  # only the times count, since the first sweep was faint
    both.states = watch.states
    return both.blur if closed[0] + len(lower.classes) + len(upper.classes) == 1 else np.inf


def losses(values: Floats, watch: Watch, blur: float) -> tuple[Floats, bool]:
    """What underflow may have changed each mean by, and whether that costs one of them digits.

    Rewards of both signs are not judged, since their means may cancel.
    """
    lost = (blur * watch.peaks + _FLOOR) * (watch.peaks > 0)
    return lost, bool(((np.abs(values) / _DIGITS < lost) & (watch.limits[0] == 0)).any())


def worthwhile(levels: Levels) -> bool:
    """Whether extended range is cheap enough to be used for the digits of a tiny value."""
    return levels.seconds <= _RARE_EVENT


def sound_expectations(
    levels: Levels, sweep: Callable[[], tuple[Expectations, Watch]]
) -> Expectations:
    """The expectations of a sweep with their errors from underflow, or better ones."""
    if (found := vetted(levels, sweep)) is None:
        return whole_chain(levels).expectations()
    answer, watch, blur = found
    lost, blurred = losses(answer.values, watch, blur)
    sealed = not levels.update[:, len(levels.update) + 1 + OUTFLOW].any()
    # An outflow of 0 may have underflowed, or the states that it leaves from may be transient.
    unclear = not (sealed or answer.outflow) and levels.seconds <= _QUICK
    if unclear or (blurred and worthwhile(levels)):
        with suppress(NotConvergedError):
            return whole_chain(levels).expectations()
    return replace(answer, sealed=sealed, underflow=lost)


def sound_weights(levels: Levels, sweep: Callable[[], tuple[Weights, Watch]]) -> Weights:
    """The weights of a sweep with their blur, or better ones for all of the levels."""
    if (found := vetted(levels, sweep)) is None:
        return whole_chain(levels).weights()
    weights, watch, blur = found
    if not watch.faint:
        return weights
    if levels.seconds <= _QUICK:
        with suppress(NotConvergedError):
            return replace(whole_chain(levels).weights(), matrices=weights.matrices)
    return replace(weights, blur=blur)


def folded_from_above(levels: Levels, level: int) -> tuple[Floats, Floats]:
    """The rates of the moves up from the superlevel that starts at ``level``.

    They are those that come back, by the state of return, and those that never do. The update of
    ``levels`` is that of the highest superlevel, counted from there.
    """
    chain, width, update = levels.chain, levels.width, levels.update
    highest = (levels.top - level) // width
    sweep = LevelReduction(chain, level, width, highest, update.copy(), None, levels.progress)
    sweep.watch.note_rates(least_positive(update[:, : len(update)]))
    with suppress(OutOfRangeError):
        sweep.advance(0)
        size, watch = len(sweep.schur_update) - 1, sweep.watch
        found = sweep.schur_update[:size, :size], sweep.schur_update[:size, size : size + 2].sum(1)
        if watch.blur <= HARMLESS or not highest:
            return found
        if not worthwhile(levels) and _meeting_blur(levels, watch) <= HARMLESS:
            return found
    folded = _folded_in_extended_range(levels, level)
    return folded[:, :-1], folded[:, -1]


def _folded_in_extended_range(levels: Levels, level: int) -> Floats:
    chain, start = levels.chain, level + levels.width
    pair = chain.rows(level, chain.clip(start + levels.width - 1))
    own, above = pair.states(level, start - 1), pair.states(start, pair.last)
    whole = whole_chain(levels, start, stopped=True)
    size, part = whole.rows.size, len(levels.update) - 1
    exits = np.zeros((len(own) + 1, size))
    exits[:-1, : len(above)] = pair.dense(above, own).T
    exits[-1, size - part :] = levels.update[:part, part]
    exits[-1] += total(whole.roots, np.ones(len(whole.roots)), size)
    chances = [whole.earned(rates).at(slice(len(above))).doubles() for rates in exits]
    return np.asarray(pair.dense(own, above) @ np.column_stack(chances))
