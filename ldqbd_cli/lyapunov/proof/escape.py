"""Exact proofs that a chain is not positive recurrent."""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from flint import fmpq

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.exact.ratio import Poly, Ratio, to_float
from ldqbd_cli.lyapunov.proof.foster import most
from ldqbd_cli.lyapunov.proof.pieces import Behaviour, Piece, Symbolic, cut_into_pieces

_MARGIN = 1e-6
"""The least mean rise in one jump that is tried for a proof of transience."""


class Escape:
    """The proof that the mean time for v to come back down is infinite, once v is high enough.

    It shows that v moves in bounded steps, and that Qv >= 0 wherever v is large. Then the chain
    makes at least a fixed mean number of jumps at each height of v before it returns. Their times
    add up to infinity if the rates grow at most like v. Faster rates are allowed if v rises by a
    margin in the mean jump, for then the chain may never return. The constructor raises
    UnprovableError if any of this fails.
    """

    def __init__(self, model: Symbolic, deadline: float) -> None:
        self._deadline, pieces = deadline, _rational(cut_into_pieces(model, deadline=deadline))
        self.barrier = _barrier(pieces)
        """From every state with a v above this, the chain can reach any height of v."""
        steps = (most(p.region, change * change) for p, k in pieces for _, change in k.moves)
        if self.barrier == math.inf or math.inf in steps:
            raise UnprovableError("the function gets stuck, or jumps without bound")
        far = [(p, known) for p, known in pieces if most(p.region, known.value) == math.inf]
        slow = all(_is_slow(piece, known) for piece, known in far)
        for piece, known in far:
            self._require(piece, known, known.drift - _pace(known) * (0.0 if slow else _MARGIN))

    def _require(self, piece: Piece, known: Behaviour, function: Ratio) -> None:
        """Checks that a function is negative only where v is below some bound."""
        pending = deque([piece.region.restarted()])
        while pending:
            part = pending.popleft()
            poly = (-function).signed.compose(*part.images)
            negative = part.positive(poly)
            if negative is False or most(part, known.value.compose(part.images)) < math.inf:
                continue
            if negative or time.monotonic() > self._deadline:
                raise UnprovableError("the function falls in infinitely many states")
            pending += part.split(poly)


def _rational(pieces: Sequence[Piece]) -> list[tuple[Piece, Behaviour]]:
    known = [(p, p.behaviour) for p in pieces if p.behaviour and p.behaviour.growth is None]
    if len(known) < len(pieces):
        raise UnprovableError("some rate is not a rational function")
    return known


def _barrier(pieces: Sequence[tuple[Piece, Behaviour]]) -> float:
    """An upper bound on v in the states from which no move raises it by a constant."""
    stuck = ((p, k) for p, k in pieces if not any((c.constant or 0) > 0 for _, c in k.moves))
    return max((most(piece.region, known.value) for piece, known in stuck), default=-math.inf)


def _pace(known: Behaviour) -> Ratio:
    """The rate at which v changes."""
    return sum((rate for rate, change in known.moves if change), known.value.like(0))


def _is_slow(piece: Piece, known: Behaviour) -> bool:
    """Whether the rate at which v changes grows at most like v."""
    depth = most(piece.region, -known.value)
    scale = known.value + float(math.ceil(depth) + 1) if depth < math.inf else None
    return most(piece.region, _pace(known), scale) < math.inf


class Tail(NamedTuple):
    """What the far levels of a birth-death chain are like."""

    stable: bool
    power: float
    """The weights go like the level to minus this power. It is infinite unless the drift fades."""
    barrier: float
    """From every level above this, the chain can reach the far ones."""


def birth_death_tail(model: Symbolic, deadline: float) -> Tail:
    """The Tail of a birth-death chain, by Gauss's test.

    The ``model`` has the level as its function. If up / down is 1 - q / n + ..., and the rates grow
    like n^d, the weights go like n^-p with p = q + d. The chain is stable if p > 1, and q >= -1 so
    that it does not explode. It raises UnprovableError for any other form of chain.
    """
    pieces = _rational(cut_into_pieces(model, deadline=deadline))
    far = [(piece, known) for piece, known in pieces if not piece.region.bounded]
    if len(far) != 1 or far[0][0].region.extent != (None,):
        raise UnprovableError("the far levels are not all alike")
    piece, known = far[0]
    up, down = (
        sum((rate for rate, change in known.moves if change.constant == step), known.value.like(0))
        for step in (1, -1)
    )
    others = any(change.constant not in (1, 0, -1) for _, change in known.moves)
    if others or not (up and down) or not piece.level.top.derivative(0).is_one():
        raise UnprovableError("the far levels are no birth-death chain")
    ratio = up / down
    (above, a, b), (below, c, d) = map(_leading, (ratio.top, ratio.bottom or up.like(1).top))
    if (above, a) != (below, c):
        return Tail((above, a) < (below, c), math.inf, _barrier(pieces))
    q = d / c - b / a
    power = q + _leading(up.top)[0] - (0 if up.bottom is None else _leading(up.bottom)[0])
    return Tail(bool(power > 1 and q >= -1), to_float(power), _barrier(pieces))


def _leading(poly: Poly) -> tuple[int, fmpq, fmpq]:
    """The degree of a polynomial in one variable, and its two highest coefficients."""
    terms, degree = {int(p[0]): value for p, value in poly.terms()}, int(poly.total_degree())
    return degree, terms[degree], terms.get(degree - 1, fmpq())
