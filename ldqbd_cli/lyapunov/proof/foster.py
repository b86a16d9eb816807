"""Foster's criterion: proves Qv < 0 above some level, and bounds each reward by -c Qv."""

import math
import time
from collections import deque
from collections.abc import Iterator

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr.exact.ratio import Ratio, to_float
from ldqbd_cli.expr.exact.regions import Region
from ldqbd_cli.lyapunov.certificate import RefutedError, Witness
from ldqbd_cli.lyapunov.proof.pieces import Behaviour, Piece, Symbolic, cut_into_pieces, level_range
from ldqbd_cli.lyapunov.proof.supremum import Supremum

_MAX_STEPS = 400_000
"""The most parts of regions that one search looks at, so that a hopeless proof ends."""


class Proof:
    """A Certificate in exact arithmetic, for all levels above ``floor``.

    The constructor raises RefutedError if v fails, and UnprovableError if that cannot be decided.
    """

    checked_to = None

    def __init__(
        self, model: Symbolic, floor: float = -math.inf, deadline: float = math.inf
    ) -> None:
        self._model, self._floor, self._deadline = model, floor, deadline
        self._pieces = cut_into_pieces(model, floor, deadline)
        self._steps = 0
        self._dimensions = max(region.extent.count(None) for region in model.regions)
        self.witness: Witness | None = None
        # Far pieces first: they may refute v, and what they find spares work on the others.
        for piece in sorted(self._pieces, key=lambda piece: piece.region.bounded):
            self._search(piece)
        self._known = [(p, p.behaviour) for p in self._pieces if p.behaviour is not None]
        self._require_growth()
        falls = (most(piece.region, fall) for piece, known in self._known for fall in known.falls)
        self.fall = max(falls, default=0.0)

    def _step(self) -> None:
        self._steps += 1
        self._require_time()
        if self._steps > _MAX_STEPS:
            raise UnprovableError("the proof takes too many steps")

    def _require_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise UnprovableError("the proof takes too long")

    @property
    def _settled(self) -> float:
        """The level up to which nothing is claimed."""
        return max(self._floor, self.witness.level if self.witness else -math.inf)

    def _search(self, piece: Piece) -> None:
        """Moves the witness up to the highest state of a piece in which Qv is not negative."""
        pending = deque([piece.region.restarted()])
        falling = None if piece.behaviour is None else (-piece.behaviour.drift).signed
        while pending:
            self._step()
            part = pending.pop()
            highest = level_range(piece.level, part)[1]
            if highest <= self._settled:
                continue
            poly = None if falling is None else falling.compose(*part.images)
            holds = False if poly is None else part.positive(poly)
            if poly is not None and holds is None:
                for smaller in part.split(poly):  # no infinite part may starve the others
                    (pending.append if smaller.bounded else pending.appendleft)(smaller)
            elif not holds and not part.bounded:
                witness = self._witness(piece, part.corner(far=False))
                raise RefutedError(f"{witness}, and it is not negative in infinitely many states")
            elif not holds:
                witness = self._witness(piece, part.corner(far=True))
                if witness.level < highest:  # the level is highest in some other corner
                    pending.extend(part.halves(piece.level.compose(part.images).signed))
                if self.witness is None or witness.level > self.witness.level:
                    self.witness = witness

    def _witness(self, piece: Piece, point: Region) -> Witness:
        def value(function: Ratio) -> float:
            return to_float(function.compose(point.images).at_origin())

        state = self._model.show([value(Ratio(image)) for image in piece.region.images])
        if piece.behaviour is None:
            return Witness(state, round(value(piece.level)), math.nan)
        state = ", ".join(filter(None, (state, piece.behaviour.phases)))
        steps = zip(piece.behaviour.growth or (), point.images, strict=False)
        logarithm = sum(
            (math.log(int(base.p)) - math.log(int(base.q))) * value(Ratio(t)) for base, t in steps
        )
        drift = value(piece.behaviour.drift) * math.exp(min(logarithm, 700))
        return Witness(state, round(value(piece.level)), drift)

    def _require_growth(self) -> None:
        """Checks the rest of Foster's criterion: v is bounded below, and there is no explosion."""
        far = [(piece, known) for piece, known in self._known if not piece.region.bounded]
        depths = [most(piece.region, -known.value) for piece, known in far]
        if math.inf in depths:
            raise RefutedError("it has no lower bound")
        for (piece, known), depth in zip(far, depths, strict=True):
            lifted = known.value + 2.0 * math.ceil(depth + 1)
            if most(piece.region, piece.level, lifted) == math.inf:
                if any(most(p.region, k.speed) == math.inf for p, k in far):
                    raise RefutedError("it must grow with the level, because the rates do")
                return

    def scales(self, level: int, deadline: float = math.inf) -> Floats:
        """Proved numbers c with f <= -c Qv above ``level``, as in Certificate, rounded upward."""
        self._steps, self._deadline = 0, deadline
        count = len(self._known[0][1].rewards) if self._known else 1
        searches = [[Supremum(tight=True) for _ in range(count)] for _ in range(2)]
        tasks = []
        for piece, known in self._known:
            pairs = [(k, f.over(-known.drift)) for k, f in enumerate(known.rewards) if f]
            for part in self._above(piece, known, level):
                for k, pair in pairs:
                    top, bottom = (poly.compose(*part.images) for poly in pair)
                    for search, signed in ((searches[0][k], top), (searches[1][k], -top)):
                        if part.signs(signed)[1] > 0:
                            search.note(signed, bottom)
                            tasks.append((search, part, signed, bottom))
        for search, part, top, bottom in tasks:
            self._require_time()
            search.cover(part, top, bottom)
        scales = np.array([[search.bound for search in side] for side in searches])
        for entry in (entry for _, known in self._known for entry in known.outgrowing):
            scales[entry] = np.inf
        return np.asarray(np.nextafter(scales, np.inf) * (scales > 0))

    def _above(self, piece: Piece, known: Behaviour, level: int) -> Iterator[Region]:
        """Parts of a piece that cover its states above a level, each with Qv < 0 throughout."""
        # A staircase with steps of this size stands in for a slanted edge.
        room = level - (self._settled if self._settled > -math.inf else min(level, 0))
        # In three dimensions a fine one has so many steps that a proof in a hurry cannot wait.
        hurried = self._deadline < math.inf and self._dimensions > 2
        slack = 3 * room // 4 if hurried else room // 4
        pending, falling = [piece.region.restarted()], (-known.drift).signed
        while pending:
            self._step()
            part = pending.pop()
            lowest, highest = level_range(piece.level, part)
            if highest <= level:
                continue
            poly = falling.compose(*part.images)
            if lowest <= level - slack:
                pending += part.split((piece.level.compose(part.images) - level).signed)
            elif part.positive(poly):
                yield part
            else:
                pending += part.split(poly)


def most(region: Region, top: Ratio, bottom: Ratio | None = None) -> float:
    """An upper bound on max(0, top / bottom) over a region. It may be infinite."""
    search = Supremum(tight=False)
    search.cover(region, *top.over(bottom or top.like(1)))
    return search.bound
