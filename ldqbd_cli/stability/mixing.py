"""Tells how soon a chain forgets where it has been, by racing it against a clock.

The clock rings after about 1e12 jumps at the latest. So the equations stay well conditioned,
however slow the chain is.
"""

import numpy as np

from ldqbd_cli.chain import NORMAL, Flags, GeneratorRows, total
from ldqbd_cli.stability.mean_drift import PhaseMoves

_JUMPS = 1e12
"""The longest wait that doubles resolve, with four digits to spare."""
_CLOCKS = np.geomspace(100, _JUMPS, 6)
"""The mean numbers of jumps after which the rise of the level is read."""


def longest_rise(moves: PhaseMoves) -> tuple[float, bool]:
    """The highest mean rise of the level from any phase, and whether it is seen to be undone.

    The clock gets ever slower, until the level has fallen on average from every phase.
    """
    source, target, jump, rate = moves
    size = int(max(source.max(), target.max())) + 1
    chance = rate / total(source, rate, size)[source]
    onward = total(source * size + target, chance, size * size).reshape(size, size)
    steps, highest = total(source, chance * jump, size), 0.0
    for jumps in _CLOCKS:
        rise = np.linalg.solve(np.eye(size) * (1 + 1 / jumps) - onward, steps)[source].max()
        if rise <= 0:
            return highest, True
        highest = max(highest, float(rise))
    return highest, False


def slow_states(rows: GeneratorRows, time: float) -> Flags:
    """A flag for each state: whether it is unlikely to get to the busiest one within ``time``.

    Moves out of the rows are dropped. So are those into dead ends, which only that would close.
    """
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    from ldqbd_cli.solvers.sparse.classes import rate_matrix

    alive = ~_dead_ends(rows)
    kept = (rows.target >= 0) & alive[np.maximum(rows.target, 0)]
    source, target, rate = rows.source[kept], rows.target[kept], rows.rate[kept]
    out = total(source, rate, rows.size)
    ringing = np.maximum(out / _JUMPS, max(1 / time, NORMAL))
    onward = rate_matrix(source, target, rate / (out + ringing)[source], rows.size)
    system = (eye_array(rows.size) - onward).tocsc()
    factors = splu(
        system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
    # The stubs of SciPy lack ``trans``.
    busiest = int(factors.solve(1.0 * alive, trans="T").argmax())  # type: ignore[call-overload]
    # The visits to it from a state, over those from itself, are the chance of beating the clock.
    visits = factors.solve(np.eye(1, rows.size, busiest)[0])
    return np.asarray(alive & (visits < visits[busiest] / 2))


def _dead_ends(rows: GeneratorRows) -> Flags:
    """The states that lead only out of the rows: to no cycle over several levels, and no trap."""
    from ldqbd_cli.solvers.sparse.classes import closed_classes, rate_matrix, reaching

    member, roots = closed_classes(rate_matrix(rows.source, rows.target, rows.rate, rows.size))
    inside, level = rows.target >= 0, rows.levels()
    source, target = rows.source[inside], rows.target[inside]
    tall = member[source[(member[source] == member[target]) & (level[source] != level[target])]]
    traps = np.setdiff1d(member[roots], member[rows.source[~inside]])
    return ~reaching(source, target, np.isin(member, np.append(tall, traps)))
