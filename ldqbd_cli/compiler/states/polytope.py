"""A polytope in the state variables, and the part of a state space that lies inside it."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.states.ranges import Axis, Ranges
from ldqbd_cli.compiler.states.space import Space
from ldqbd_cli.expr.intervals import Interval, interval


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points x with ``normals @ x <= bounds``, where x holds the variables ``names``.

    All its numbers are whole, so no rounding decides whether a point is inside. The first facets
    make a box: the upper limit of each variable, and then each lower one.
    """

    names: tuple[str, ...]
    normals: Floats
    """One row for each facet."""
    bounds: Floats

    @staticmethod
    def axes(count: int) -> Floats:
        """The normals of the box."""
        return np.vstack([np.eye(count), -np.eye(count)])

    @property
    def box(self) -> dict[str, Interval]:
        """The limits of each variable."""
        high, low = self.bounds[: 2 * len(self.names)].reshape(2, -1)
        return {name: interval(-low[k], high[k]) for k, name in enumerate(self.names)}

    def contains(self, values: Mapping[str, Floats]) -> Flags:
        """Whether each combination lies inside."""
        points = np.array([values[name] for name in self.names])
        return np.asarray((self.normals @ points <= self.bounds[:, None]).all(0))

    def limits(
        self, name: str, known: Mapping[str, Floats], hull: Mapping[str, Interval], ends: Interval
    ) -> Interval:
        """The part of ``ends`` left to a variable after each combination of ``known`` ones.

        The others may be anywhere in the ``hull``.
        """
        low, high = ends
        for normal, bound in zip(self.normals, self.bounds, strict=True):
            weights = dict(zip(self.names, normal.tolist(), strict=True))
            if own := weights.pop(name):
                room = bound - sum(
                    w * (known[n] if n in known else hull[n].low if w > 0 else hull[n].high)
                    for n, w in weights.items()
                    if w
                )
                if own > 0:
                    high = np.minimum(high, room // own)
                else:
                    low = np.maximum(low, -(room // -own))
        return Interval(low, high)


class PolytopeSpace(Space):
    """The states of a space that lie inside a polytope, in levels of any map."""

    _plain = False

    def __init__(self, ranges: Ranges, level: Expression, polytope: Polytope) -> None:
        self.polytope, inner = polytope, copy.copy(ranges)
        inner.hull, inner.unbounded, inner.signed = dict(ranges.hull), (), ()
        for name, (low, high) in polytope.box.items():
            whole = ranges.hull[name]
            inner.hull[name] = interval(max(low, whole.low), min(high, whole.high))
        super().__init__(inner, level)

    def keeps(self, values: Mapping[str, Floats]) -> Flags:
        """Whether each combination lies inside the polytope."""
        return self.polytope.contains(values)

    def _may_keep(self, box: dict[str, Interval]) -> Interval:
        surely, maybe = np.ones((2, 1), dtype=np.bool_)
        for normal, bound in zip(self.polytope.normals, self.polytope.bounds, strict=True):
            terms = [
                (w, box[name]) for name, w in zip(self.polytope.names, normal, strict=True) if w
            ]
            surely = surely & (sum(w * ends[int(w > 0)] for w, ends in terms) <= bound)
            maybe = maybe & (sum(w * ends[int(w < 0)] for w, ends in terms) <= bound)
        return interval(surely, maybe)

    def _allowed(
        self, axis: Axis, values: Mapping[str, Floats], hull: dict[str, Interval], ends: Interval
    ) -> Interval:
        if axis.name not in self.polytope.names:
            return ends
        return self.polytope.limits(axis.name, values, hull, ends)
