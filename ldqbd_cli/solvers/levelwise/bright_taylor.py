"""Bright and Taylor's (1995) series for R(N), each term of which looks twice as far up.

The first L + 1 terms give R_N(L), which equals the continued fraction that starts with
R(N + 2^(L+1) - 1) = 0. The levels between two others are eliminated as a whole, by halves.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ldqbd_cli.chain import Chain, Floats
from ldqbd_cli.errors import InputError
from ldqbd_cli.solvers.interface import Solver, Truncation, Weights
from ldqbd_cli.solvers.levelwise.continued_fraction import continued_fraction, fraction_cost
from ldqbd_cli.solvers.levelwise.reduction import LongJumpError, empty_update
from ldqbd_cli.solvers.linalg.gth import sojourns
from ldqbd_cli.solvers.linalg.watch import FAINT, least_positive

_JOIN = 2e-3, 4e-10
"""Seconds for one ``join``: a fixed part, and a factor on the cube of the block size."""
_PATIENCE = 2.0
"""Seconds, by that estimate, from which a further term is not worth its cost."""


@dataclass(frozen=True)
class Span:
    """The rates between two superlevels, through the eliminated superlevels that lie between
    them."""

    stay_low: Floats | float
    rise: Floats
    fall: Floats
    stay_high: Floats | float
    local: Floats
    """The upper superlevel's own rates."""
    faint: bool = False
    """Whether any of the rates may have underflowed."""


@dataclass(frozen=True)
class Start:
    """A start for the continued fraction, from the first terms of the series."""

    r: Floats
    """R_N(L), from the superlevel that ends at N to the next."""
    schur_update: Floats
    """What it folds into that superlevel, for a sweep."""
    lost: float
    """The largest chance that a move above N gets past the levels that were looked at."""
    faint: bool = False
    """Whether any of the rates on the way may have underflowed."""


def doublings(chain: Chain, level: int, width: int = 1) -> Iterator[Start]:
    """The starts for L = 0, 1, 2, ... Raises LongJumpError as the sweeps do."""

    def span(superlevel: int, order: int) -> Span:
        if order:
            return join(
                span(superlevel, order - 1), span(superlevel + 2 ** (order - 1), order - 1)
            )[0]
        edge = level + superlevel * width
        rows = chain.rows(chain.clip(edge + 1 - width), chain.clip(edge + width))
        if rows.reach > width:
            raise LongJumpError(rows.reach)
        low, high = rows.states(edge + 1 - width, edge), rows.states(edge + 1, edge + width)
        return Span(0.0, rows.dense(low, high), rows.dense(high, low), 0.0, rows.dense(high, high))

    blank = empty_update(chain.rows(chain.clip(level + 1 - width), level))
    first = whole = span(0, 0)
    size, onward = len(first.rise), first.rise.sum(1)
    r, back, order = np.zeros_like(first.rise), np.eye(len(first.local)), 0
    while True:
        upper = span(2**order, order)
        joined, times = join(whole, upper)
        r = r + whole.rise @ times @ back
        whole, back, order = joined, upper.fall @ times @ back, order + 1
        update = blank.copy()
        update[:size, :size], update[:size, size] = r @ first.fall, whole.rise.sum(1)
        lost = (whole.rise.sum(1)[onward > 0] / onward[onward > 0]).max(initial=0)
        yield Start(r, update, float(lost), whole.faint)


def join(low: Span, high: Span) -> tuple[Span, Floats]:
    """The span that two others make, and the times spent in the superlevel between them."""
    times = sojourns(low.local + low.stay_high + high.stay_low, low.fall.sum(1) + high.rise.sum(1))
    from_low, from_high = low.rise @ times, high.fall @ times
    least = least_positive(low.rise, low.fall, high.rise, high.fall, times)
    joined = Span(
        stay_low=low.stay_low + from_low @ low.fall,
        rise=from_low @ high.rise,
        fall=from_high @ low.fall,
        stay_high=high.stay_high + from_high @ high.rise,
        local=high.local,
        faint=low.faint or high.faint or not (least > FAINT and times.max(initial=0) * FAINT < 1),
    )
    return joined, times


def bright_taylor(task: Truncation) -> Weights:
    """The weights up to the task's level, given that the chain is there.

    Terms are added until a move above comes back within them with chance 1 - tol / 100.
    """
    if task.level == task.chain.last:
        return continued_fraction(task)
    work, cost = task.workload(task.level), fraction_cost(task)
    if work.jump > work.levels:
        problem = f"--method bright-taylor cannot look above level {task.level:,}, because events"
        raise InputError(f"{problem} jump further than that", remedy="Choose another method.")
    step = _JOIN[0] + _JOIN[1] * cost.block**3
    with np.errstate(all="ignore"):
        for order, start in enumerate(doublings(task.chain, task.level, cost.width)):
            task.progress(f"doubling {order} above level {task.level:,}")
            enough = start.lost <= task.tol / 100 or step * 2 ** (order + 1) > _PATIENCE
            if order == task.doublings or (task.doublings is None and enough):
                break
    if start.faint:  # the same levels one by one, under a watch
        top = task.chain.clip(task.level + (2 ** (order + 1) - 1) * cost.width)
        return continued_fraction(
            replace(task, start=top, boundary=replace(task.boundary, top="cut"))
        )
    return continued_fraction(task, start.schur_update)


_OPTIONS = ("--memory sqrt", "--doublings")
BRIGHT_TAYLOR = Solver(
    "bright-taylor", fraction_cost, bright_taylor, looks_above=True, takes=_OPTIONS
)
