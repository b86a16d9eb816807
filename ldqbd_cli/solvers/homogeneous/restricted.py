"""G and R where the level falls into, or rises from, few phases (Perez and Van Houdt, 2009).

Watched only in those phases, S+, the chain is of M/G/1 or of GI/M/1 type with small blocks. That
gives the part of G or R within S+, and a Sylvester equation the rest. Other phases are S-.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal
from warnings import catch_warnings

import numpy as np
from scipy.linalg import LinAlgWarning, lu_factor, lu_solve
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import splu

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.solvers.homogeneous.cyclic_reduction import cyclic_reduction
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, IterationCapError
from ldqbd_cli.solvers.homogeneous.skip_free import by_columns, solve_g, solve_r

CAP = 200_000
"""The most small blocks."""

_MISSING = 1e-14
"""The probability that the small blocks may leave out, which is near the rounding of their sum."""
_SPARSE = 0.05
"""The largest share of entries in use at which a block within S- is kept sparse."""


@dataclass(frozen=True)
class Restricted:
    """The matrix that the method found, and how it did."""

    matrix: Floats
    """The matrix G if the restriction is downward, and otherwise R."""
    case: str
    """The section of the paper that applies."""
    last_block: int


class _Parts:
    """One uniformised block, cut into ++, +-, -+ and --. The last stays sparse if it is."""

    def __init__(self, block: Floats, diagonal: Floats, rate: float, plus: Flags) -> None:
        at = np.flatnonzero(block != 0)
        whole = csr_array((block.ravel()[at] / rate, np.divmod(at, len(block))), shape=block.shape)
        whole = whole + csr_array((diagonal, (np.arange(len(block)),) * 2), shape=block.shape)
        top, bottom = whole[np.flatnonzero(plus)].toarray(), whole[np.flatnonzero(~plus)]
        self.pp, self.pm = top[:, plus], top[:, ~plus]
        self.mp, rest = bottom[:, np.flatnonzero(plus)].toarray(), bottom[:, np.flatnonzero(~plus)]
        self.empty = not rest.nnz
        self.mm: Any = rest if rest.nnz <= _SPARSE * rest.shape[0] ** 2 else rest.toarray()


class Split:
    """The blocks cut by the phases ``plus``, in which every rise starts, or every fall ends."""

    def __init__(self, blocks: Blocks, plus: Flags, upward: bool) -> None:
        rate, none = float(blocks.outflow.max()), np.zeros(len(plus))
        self.down = _Parts(blocks.down, none, rate, plus)
        self.local = _Parts(blocks.local, 1 - blocks.outflow / rate, rate, plus)
        self.up = _Parts(blocks.up, none, rate, plus)
        self.plus, self.upward = plus, upward

    def expected_blocks(self) -> float:
        """A low guess of the number of small blocks.

        It is three times the most levels that a stay in S- covers on average.
        """
        onward = (self.down if self.upward else self.up).mm
        levels = _factored(self.local.mm + onward)(onward @ np.ones(onward.shape[0]))
        return 3 * float(levels.max())

    def solve(self, dual: Literal["bright", "ramaswami"], cap: int | None) -> Restricted:
        """R if the rises are restricted, by way of that ``dual``, and otherwise G.

        It raises IterationCapError after ``cap`` small blocks.
        """
        cap = cap or CAP
        return _upward(self, dual, cap) if self.upward else _downward(self, cap)


def _factored(matrix: Any) -> Callable[[Any], Any]:
    """A function that solves with I minus a matrix. It raises LinAlgError if that is singular."""
    try:
        if isinstance(matrix, np.ndarray):
            with catch_warnings(action="error", category=LinAlgWarning):
                factors = lu_factor(np.eye(len(matrix)) - matrix)
            return lambda right: lu_solve(factors, right)
        return splu(csc_array(eye_array(matrix.shape[0]) - matrix)).solve
    except (LinAlgWarning, RuntimeError):
        raise np.linalg.LinAlgError from None


def _censored(back: _Parts, local: _Parts, onward: _Parts, cap: int) -> Floats:
    """The blocks of the chain watched in S+, from one level back to many levels onward.

    Within S- it cannot go back. Element j of ``ends`` is where it next enters S+ from there, if
    that is j - 1 levels onward.
    """
    stay = _factored(local.mm)

    def ends() -> Iterator[Floats]:
        k = stay(back.mp)
        for direct in (local.mp, onward.mp):
            yield k
            k = stay(direct + onward.mm @ k)
        while True:
            yield k
            k = stay(onward.mm @ k)

    first = [back.pp, local.pp, onward.pp]
    steps = np.vstack([back.pm, local.pm, onward.pm])
    size, blocks = len(back.pp), list[Floats]()
    pending, mass = np.zeros((3, size, size)), np.zeros(size)
    for j, k in enumerate(ends()):
        # Through S-, a first step back, in place or onward adds to block j - 1, j or j + 1.
        pending += (steps @ k).reshape(3, size, size)
        pending[1] += first[j] if j < 3 else 0
        if j:
            blocks.append(pending[0].copy())
            mass += blocks[-1].sum(1)
        pending = np.concatenate([pending[1:], np.zeros((1, size, size))])
        if j > 2 and (mass.min() > 1 - _MISSING or (k.max(initial=0) < 1e-18 and j > 4)):
            return np.array(blocks)
        if j > cap:
            break
    raise IterationCapError("the sequence of small blocks", cap)


def _sylvester(local: Any, onward: Any, small: Floats, right: Floats) -> Floats:
    """X with X - local X - onward X small = right: one shifted solve for each column."""
    if isinstance(local, np.ndarray) != isinstance(onward, np.ndarray):
        local, onward = (m if isinstance(m, np.ndarray) else m.toarray() for m in (local, onward))
    return by_columns(
        small, 2, lambda z: _factored(local + z[1] * onward), lambda y: onward @ y[:, 1], right
    )


def _downward(split: Split, cap: int) -> Restricted:
    down, local, up, plus = split.down, split.local, split.up, split.plus
    small = _censored(down, local, up, cap)
    case = "III" if not up.empty else "III-C" if up.mp.any() else "III-D"
    if case == "III-D":
        inner = cyclic_reduction(small[0], small[1], small[2])
    else:
        inner = solve_g(small, np.ones(len(down.pp)))
    right = down.mp + (local.mp + up.mp @ inner) @ inner
    outer = _factored(local.mm)(right) if up.empty else _sylvester(local.mm, up.mm, inner, right)
    g = np.zeros((len(plus), len(plus)))
    g[np.ix_(plus, plus)], g[np.ix_(~plus, plus)] = inner, outer
    return Restricted(g, case, len(small) - 1)


def _upward(split: Split, dual: Literal["bright", "ramaswami"], cap: int) -> Restricted:
    down, local, up, plus = split.down, split.local, split.up, split.plus
    small = _censored(up, local, down, cap)
    inner = solve_r(small, dual)
    right = (up.pm + inner @ (local.pm + inner @ down.pm)).T
    if down.empty:
        outer = _factored(local.mm.T)(right)
    else:
        outer = _sylvester(local.mm.T, down.mm.T, inner.T, right)
    r = np.zeros((len(plus), len(plus)))
    r[np.ix_(plus, plus)], r[np.ix_(plus, ~plus)] = inner, outer.T
    return Restricted(np.maximum(r, 0), "IV-C" if down.empty else "IV", len(small) - 1)
