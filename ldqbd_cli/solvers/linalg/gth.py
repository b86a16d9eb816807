"""GTH elimination (Grassmann, Taksar and Heyman, 1985) on a dense matrix, the *front*.

``kernels`` describes the layout. Small fronts go through the compiled loop. Large ones are split
recursively, so that nearly all the work is matrix products of non-negative factors.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.linalg import kernels
from ldqbd_cli.solvers.linalg.blas import add_product
from ldqbd_cli.solvers.linalg.watch import FAINT, HARMLESS, Watch, least_positive

COMPILED = not kernels.__file__.endswith(".py")
LOOP_LIMIT = 112 if COMPILED else 6
"""The most states that the loop eliminates faster than matrix products do."""

_PANEL = 32 if COMPILED else 4
"""The most rows that the recursion hands to the loop."""
_BITS = 200
"""One unit of a row's exponent stands for 2 to this power, as in ``kernels``."""


def keep_freed_memory() -> None:
    """Makes glibc reuse blocks of up to 30 MB, which it would hand back and fault in anew.

    It raises that limit to the size of any block that is freed. This one is never touched.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def flat(array: NDArray[Any]) -> "memoryview[Any]":
    """An array as the kernels take it. Only a contiguous one is changed in place."""
    return array.reshape(-1).data


def flats(*arrays: NDArray[Any]) -> "list[memoryview[Any]]":
    """Several arrays as the kernels take them."""
    return [flat(array) for array in arrays]


def rescaled(rewards: Floats, exponent: Floats | float) -> Floats:
    """Rows of rewards, each multiplied by the kernels' scale to the power ``exponent``."""
    bits = (_BITS * np.minimum(np.maximum(exponent, -12.0), 12.0)).astype(np.int32)
    return np.asarray(np.ldexp(rewards, bits[..., None]))


def add_rewards(rows: Floats, rewards: Floats, exponent: Floats | float = 0.0) -> None:
    """Adds rewards with their own exponents to the last columns of the rows of a front."""
    own = rows[:, -1 - rewards.shape[-1] : -1]
    if not (rows[:, -1] - exponent).any():
        own += rewards
        return
    common = np.maximum(rows[:, -1], exponent)
    own[:] = rescaled(own, rows[:, -1] - common) + rescaled(rewards, exponent - common)
    rows[:, -1] = common


def absorb(rows: Floats, rates: int, closed: Floats, base: int) -> None:
    """Turns the rows of some states into what happens until the chain has left them all.

    With ``rows = [M, B]`` for a square M, B becomes (-M)^-1 B, where M has the diagonal that makes
    the ``rates`` first columns sum to 0. All rows end up with one exponent. ``closed`` and ``base``
    are those of ``kernels.eliminate``.
    """
    if not len(rows):
        return
    common = rows[:, -1].max()
    rows[:, rates:-1] = rescaled(rows[:, rates:-1], rows[:, -1] - common)
    while common > 0 and 0 < rows[:, rates].max() < 1:
        rows[:, rates:-1], common = rescaled(rows[:, rates:-1], 1.0), common - 1
    rows[:, -1] = common
    _absorb(rows, 0, len(rows), rates, closed, base)


def absorb_watched(rows: Floats, rates: int, closed: Floats, base: int, watch: Watch) -> None:
    """The same as ``absorb``, for a ``watch``, which sees only what goes in and what comes out.

    A rate that is lost in between leaves faint chances in the rows on its way, or a far longer
    time, or a second closed class. Times that far apart would also be lost to the one exponent.
    """
    before = _time_bits(rows, rates)
    absorb(rows, rates, closed, base)
    watch.survey(rows, len(rows), rates)
    growth = _time_bits(rows, rates).max(initial=-np.inf) - before.min(initial=np.inf)
    if closed[0] > 1 or not growth + np.log2(watch.fastest) < -np.log2(FAINT):
        watch.note_rates(0.0)


def _time_bits(rows: Floats, rates: int) -> Floats:
    """The binary logarithms of the rows' times, where they take any."""
    timed = rows[:, rates] != 0
    return np.asarray(np.log2(rows[timed, rates]) + _BITS * rows[timed, -1])


def _absorb(rows: Floats, low: int, high: int, rates: int, closed: Floats, base: int) -> None:
    size, wide = high - low, rows.shape[1] - high > 4 * (high - low)
    if size <= (4 * _PANEL if wide else _PANEL) and _apply_inverse(rows, low, high, rates):
        return
    if size <= _PANEL:
        _absorb_panel(rows, low, high, rates, closed, base)
        return
    middle = (low + high) // 2
    _absorb(rows, low, middle, rates, closed, base)
    _add_product(rows[middle:high, middle:-1], rows[middle:high, low:middle], rows[low:middle])
    _absorb(rows, middle, high, rates, closed, base)
    _add_product(rows[low:middle, high:-1], rows[low:middle, middle:high], rows[middle:high])


def _add_product(result: Floats, left: Floats, rows: Floats) -> None:
    add_product(result, left, rows[:, -1 - result.shape[1] : -1])


def _apply_inverse(rows: Floats, low: int, high: int, rates: int) -> bool:
    """Absorbs a few rows by one product. It will not if a class closes or rewards outgrow."""
    panel, size = rows[low:high], high - low
    narrow, trial = np.zeros((size, 2 * size + 3)), np.zeros(size + 4)
    narrow[:, :size], narrow[:, size + 1] = panel[:, low:high], panel[:, rates]
    narrow[:, size] = panel[:, high:rates] @ np.ones(rates - high)
    np.fill_diagonal(narrow[:, size + 2 :], 1)
    if size <= _PANEL:
        solved = _solve(narrow[:, :-1], size + 1, trial, 0)
    else:
        _absorb(narrow, 0, size, size + 1, trial, 0)
        solved = narrow[:, size:]
    if trial[0] or solved[:, -1].any():
        return False
    panel[:, high:-1] = solved[:, 2:-1] @ panel[:, high:-1]
    return True


def _absorb_panel(rows: Floats, low: int, high: int, rates: int, closed: Floats, base: int) -> None:
    panel = rows[low:high]
    solved = _solve(panel[:, low:-1], rates - low, closed, base + low)
    growth = solved[:, -1].max()
    rows[:, rates:-1] = rescaled(rows[:, rates:-1], -growth)
    rows[:, -1] += growth
    panel[:, high:-1] = solved[:, :-1]
    panel[:, rates:-1] = rescaled(panel[:, rates:-1], solved[:, -1] - growth)


def _solve(panel: Floats, rates: int, closed: Floats, base: int) -> Floats:
    """(-M)^-1 B with exponents, for ``panel = [M, B]``: the fate of entering each state."""
    size, width = len(panel), panel.shape[1] + 1
    front = np.zeros((2 * size, width))
    front[:size, :-1] = panel
    front[size:, :size] = np.eye(size)
    kernels.eliminate(flat(front), size, 2 * size, rates, width, flat(closed), base)
    return front[size:, size:]


def sojourns(rates: Floats, leaving: Floats) -> Floats:
    """The expected times (-M)^-1 in the states of a sub-generator M, by GTH elimination.

    M has the ``rates`` off its diagonal, and its rows sum to -``leaving``. The result is all NaN if
    some states are never left.
    """
    size = len(rates)
    time, exponent = np.ones((size, 1)), np.zeros((size, 1))
    rows = np.hstack([rates, leaving[:, None], time, np.eye(size), exponent])
    closed = np.zeros(size + 4)
    absorb(rows, size + 1, closed, 0)
    return rescaled(rows[:, size + 2 : -1], rows[:, -1]) * (np.nan if closed[0] else 1)


def eliminate_all(front: Floats, closed: Floats, base: int, watch: Watch) -> None:
    """Eliminates every state of a front, which leaves the outcome in ``closed``."""
    size, width = front.shape
    # The loop passes over zeros, of which a chain in level order keeps most.
    if size <= LOOP_LIMIT or (size <= 4 * LOOP_LIMIT and np.count_nonzero(front) < 12 * size):
        kernels.eliminate(flat(front), size, size, size + 1, width, flat(closed), base)
        watch.survey(front, 0, size + 1)
        return
    # The first state may have an exponent far above the others', so it goes by itself.
    kernels.eliminate(flat(front), 1, size, size + 1, width, flat(closed), base)
    watch.survey(front[:1], 0, size + 1)
    absorb_watched(front[1:, 1:], size, closed, base + 1, watch)


def averages(rates: Floats, rewards: Floats, leaving: Floats | None = None) -> Floats | None:
    """The long-run averages of a finite chain's rewards, or None if it has several classes.

    States with a rate of ``leaving`` the chain altogether count as transient.
    """
    return all_averages(rates[None], rewards[None], leaving)[0]


def all_averages(
    rates: Floats, rewards: Floats, leaving: Floats | None = None
) -> list[Floats | None]:
    """The ``averages`` of many chains of one size, which lie along a first axis."""
    count, size, columns = rewards.shape
    fronts, closed = np.zeros((count, size, size + columns + 3)), np.zeros((count, 4 + columns))
    fronts[..., :size], fronts[..., size + 1], fronts[..., size + 2 : -1] = rates, 1, rewards
    if leaving is not None:
        fronts[..., size] = leaving
    watch = Watch(states=size)
    watch.note_rates(least_positive(rates), float(rates.max(initial=1)))
    for front, outcome in zip(fronts, closed, strict=True):
        eliminate_all(front, outcome, 0, watch)
    doubtful = watch.faint and (watch.blur > HARMLESS or (closed[:, 0] > 1).any())
    if doubtful and count > 1:
        return [averages(*chain, leaving) for chain in zip(rates, rewards, strict=True)]
    if doubtful and np.isfinite(rates).all():
        return [_extended_averages(rates[0], rewards[0], leaving)]
    return [outcome[4:] / outcome[3] if outcome[0] == 1 else None for outcome in closed]


def _extended_averages(rates: Floats, rewards: Floats, leaving: Floats | None) -> Floats | None:
    from ldqbd_cli.solvers.linalg.extended import Elimination

    table = rates if leaving is None else np.column_stack([rates, leaving])
    source, target = np.nonzero(table > 0)
    factors = Elimination((source, target, table[source, target]), len(rates))
    if len(factors.roots) != 1:
        return None
    x = factors.weights()
    return np.asarray(x.over(x.sum()).doubles() @ rewards)
