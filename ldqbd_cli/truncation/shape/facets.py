"""Where the flow of a truncated network lies, and the polytope that holds it to some depth."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import NORMAL, Floats, Ints
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.expr.intervals import Interval
from ldqbd_cli.truncation.shape.tails import Tail

RARE_DEPTH = 8.0
"""A rare class of states is followed at least to this depth within its own flow."""
_MARGIN = 3
"""The fewest values that are kept on either side of a variable's mean."""
_LEAKY = 0.01
"""A facet whose restarts upset this share of the time moves out, whatever the tail says."""
_UPSET = 3.0
"""Below this depth, correlations come from the restarts rather than from the chain."""
_SPARE = 12.0
"""A facet that is deeper than it should be by more than this comes back in."""
_MOST_EXCESS = 10.0
"""The most by which the flow that crosses a facet corrects its tail."""
_ADVANCE = 0.3
"""The least share of its due step that a facet takes, so that its effect is seen to change."""
_BEYOND = 1.3
"""A facet lies at this multiple of the distance at which a long jump ends."""
_GRAIN = 256
"""The least weight in a slanted facet, which sets how finely its slope is rounded."""
_CORRELATED = 0.5
"""A variable gets a facet along its regression if the others explain this share of its variance."""
_ALL_SUBSETS = 4
"""With more variables, only pairs and the whole get slanted facets."""


class Cloud(NamedTuple):
    """Weighted points, with a row for each variable of the polytope."""

    points: Floats
    weights: Floats


@dataclass(frozen=True)
class Flow:
    """The long-run flow through the points of a polytope. Weights are shares of all of it."""

    polytope: Polytope
    hull: Mapping[str, Interval]
    """The ranges of the whole state space."""
    inside: Cloud
    exits: Cloud
    """Where the moves out of the polytope end."""
    rare: Sequence[tuple[Ints, Floats]]
    """For each rare class of states: some of the points, with their shares of its flow."""
    resolved: float
    """The depth down to which the weights can be trusted."""
    changes: Floats
    """The share of the flow that changes each variable."""
    _tails: dict[bytes, list[Tail]] = field(default_factory=dict)

    @cached_property
    def _covariance(self) -> Floats:
        points, weights = self.inside
        centred = points - (points @ weights)[:, None]
        return np.asarray((centred * weights) @ centred.T)

    @cached_property
    def _memory(self) -> float:
        """About how many jumps the slowest variable takes to forget a restart."""
        return float((self._covariance.diagonal() / self.changes.clip(NORMAL)).max(initial=1))

    @property
    def limits(self) -> Floats:
        """The bounds of the box that the whole state space has."""
        low, high = np.array([self.hull[name] for name in self.polytope.names], dtype=np.float64).T
        return np.append(high, -low)

    @property
    def leak_depth(self) -> float:
        """The depth by all the flow that leaves."""
        leak = float(self.exits.weights.sum()) * self._memory
        return -math.log(leak) if leak else math.inf

    @property
    def swept(self) -> bool:
        """Whether the chain leaves sooner than it forgets a restart: its mass is further out."""
        return self.leak_depth < 0

    def _lag(self, normal: Floats) -> float:
        """The depth that a facet needs in addition, because its restarts upset slower variables."""
        members = self._covariance.diagonal()[normal != 0]
        own = min(normal @ self._covariance @ normal / np.square(normal).max(), members.min())
        return max(math.log(self._memory / max(own, 1)), 0)

    def tails(self, normal: Floats) -> list[Tail]:
        """The tail of all the flow along a direction, and then that of each rare class."""
        if (key := (normal + 0.0).tobytes()) not in self._tails:
            self._tails[key] = self._measured(normal)
        return self._tails[key]

    def _measured(self, normal: Floats) -> list[Tail]:
        places = normal @ self.inside.points
        own = [Tail.of(places[at], shares, 2 * RARE_DEPTH) for at, shares in self.rare]
        whole = Tail.of(places, self.inside.weights, self.resolved + (lag := self._lag(normal)))
        return [replace(whole, depths=whole.depths - lag), *own]

    @cached_property
    def _facets(self) -> Floats:
        """Each facet's depth by the tail, by the flow that crosses it, and in rare classes."""
        found = np.full((len(self.polytope.bounds), 3), np.inf)
        for row, normal, bound in zip(
            found, self.polytope.normals, self.polytope.bounds, strict=True
        ):
            if crossing := self.exits.weights[normal @ self.exits.points > bound].sum():
                whole, *rare = (float(tail.depth(bound)) for tail in self.tails(normal))
                row[:] = whole, -math.log(crossing * self._memory), min(rare, default=np.inf)
        return found

    def depths(self) -> tuple[float, float]:
        """The depth of the shallowest facet that anything crosses, and the same in rare classes."""
        return float(self._facets[:, :2].min()), float(self._facets[:, 2].min())

    def depth_of(self, points: Floats) -> Floats:
        """About the depth of any points, as that of the deepest facet through them."""
        normals = self.polytope.normals
        depths = [self.tails(n)[0].depth(n @ points) + self._lag(n) for n in normals]
        return np.asarray(np.max(depths, axis=0))

    def _excess(self, normal: Floats) -> float:
        """How far the tail overrates the depth of the facet that is most like this one."""
        scale = np.sqrt(self._covariance.diagonal() + 1)
        known = self.polytope.normals * scale
        cosines = known @ (normal * scale) / np.linalg.norm(known, axis=1)
        likeness = np.maximum(cosines, -0.9 * cosines)  # an opposite facet tells nearly as much
        tail, crossing, _ = self._facets[(likeness * (self._facets[:, 0] < np.inf)).argmax()]
        return float(np.clip(tail - crossing, 0, _MOST_EXCESS)) if tail < np.inf else 0.0

    def polytope_at(
        self, depth: float, before: float | None = None, sums: bool = False
    ) -> Polytope:
        """The polytope of a depth. After one of the depth ``before``, each facet moves on.

        Facets for ``sums`` save most, but on a rough shape their tips would distort the tails.
        """
        axes = Polytope.axes(len(self.polytope.names))
        limits = self.limits
        box, centres = np.array([self._bound(normal, depth, before) for normal in axes]).T
        box = np.maximum(box, centres + _MARGIN)
        slanted = [*self._differences(), *self._regressions() * (self.depths()[0] > _UPSET)]
        facets = [(normal, self._bound(normal, depth, before)[0]) for normal in slanted]
        if sums:
            bare = depth + math.log(self._memory)
            ends = [self.tails(n)[0].place(bare - self._lag(n)) for n in axes]
            spans = np.where(
                (box < limits) | (axes.sum(1) > 0), np.maximum(ends - centres, 1), np.inf
            )
            facets += [(normal, self._sum_bound(normal, depth, before)) for normal in _sums(spans)]
        normals, bounds = [axes], [box := np.minimum(box, limits)]
        for normal, bound in facets:
            if bound < np.maximum(axes @ normal, 0) @ box:  # or else the box implies it
                normals.append(normal[None])
                bounds.append(np.array([bound]))
        return Polytope(self.polytope.names, np.vstack(normals), np.concatenate(bounds))

    def _sum_bound(self, normal: Floats, depth: float, before: float | None) -> float:
        """The bound of a sum. The present facets steepen its own tail, so it is at least that of
        independent geometric variables, whose sum has an Erlang tail."""
        (bound, mean), count = self._bound(normal, depth, before), np.count_nonzero(normal)
        depth += self._lag(normal)
        ways = sum((depth + count) ** k / math.factorial(k) for k in range(count))
        depth += math.log(ways) - (count - 1)  # the means of the others count already
        for axis in np.diag(np.sign(normal))[normal != 0]:
            tail = self.tails(axis)[0]
            place = tail.place(depth - self._lag(axis))
            bound = max(bound, math.ceil(mean + (normal @ axis) * (place - tail.centre)))
        return bound

    def _bound(self, normal: Floats, depth: float, before: float | None) -> tuple[float, float]:
        """The bound of a facet, and about the mean along its normal."""
        whole, *rare = self.tails(normal)
        needed = [tail.place(RARE_DEPTH + 2) for tail in rare]
        bound = max([whole.place(depth + self._excess(normal)), *needed])
        landings = normal @ self.exits.points
        leak = self.exits.weights[landings > whole.end].sum()
        if before is None and leak * self._memory > math.exp(-depth - 5):
            bound = max(bound, whole.end)
        if before is None and leak * self._memory > _LEAKY:
            bound = max(bound, whole.end + (whole.end - whole.centre + 1) / 2)
        if before is not None:
            step = whole.place(depth) - whole.place(before)
            bound = max(bound, min(whole.end + _ADVANCE * step, whole.place(depth + _SPARE)))
        # Restarts hide the tail that long jumps feed, and all nearer cuts lose them alike.
        reach, ahead = max(whole.end - whole.centre, 1), landings - whole.centre
        long = landings > whole.end + np.abs(normal).sum()
        weights = self.exits.weights[long] * self._memory * (ahead[long] / reach) ** 4
        order = np.argsort(-ahead[long])
        counting = ahead[long][order][weights[order].cumsum() > math.exp(-depth)]
        bound = max(bound, whole.centre + _BEYOND * counting.max(initial=-np.inf))
        return math.ceil(bound), whole.centre

    def _differences(self) -> Iterator[Floats]:
        """The differences of two variables that stay close, as under join the shortest queue."""
        covariance = self._covariance
        for one, other in itertools.permutations(np.eye(len(covariance)), 2):
            spreads = [normal @ covariance @ normal for normal in (one - other, one, other)]
            if spreads[0] < min(spreads[1:]):
                yield one - other

    def _regressions(self) -> list[Floats]:
        """Both normals of each plane along which a variable follows the others."""
        covariance = self._covariance + np.eye(len(self.changes)) / 12
        rows = np.linalg.inv(covariance)
        rows = rows[1 - 1 / (rows.diagonal() * covariance.diagonal()) > _CORRELATED]
        normals = np.rint(4 * _GRAIN * rows / np.abs(rows).max(1, keepdims=True))
        return [*normals, *-normals]


def _sums(spans: Floats) -> Iterator[Floats]:
    """The normals of sums in which each variable counts by its span on one side.

    The sum of all is the right facet for a Jackson network. An infinite span takes no part.
    """
    count = len(spans) // 2
    axes, sides = Polytope.axes(count), np.flatnonzero(spans < np.inf)
    for size in range(2, count + 1) if count <= _ALL_SUBSETS else (2, count):
        for chosen in map(list, itertools.combinations(sides, size)):
            if len({side % count for side in chosen}) == size:
                yield np.rint(_GRAIN * spans[chosen].max() / spans[chosen]) @ axes[chosen]
