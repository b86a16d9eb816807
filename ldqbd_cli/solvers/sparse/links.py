"""A chain as links between pairs of states, and the smaller chain of its aggregates."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from ldqbd_cli.chain import Floats
from ldqbd_cli.solvers.linalg import multilevel_kernels as kernels
from ldqbd_cli.solvers.linalg.gth import flats

Indices: TypeAlias = NDArray[np.int32]

SHRINKAGE = 3
"""With this many times fewer links, two visits to the groups cost less than one to the states."""
_MOST_PAIRINGS = 3
"""Groups of about eight states are cubes in three dimensions. Larger ones correct badly."""


@dataclass(frozen=True)
class Links:
    """The rates of a chain, laid out as ``multilevel_kernels`` describes."""

    start: Indices
    lower: Indices
    up: Floats
    down: Floats
    slack: Floats
    """Each state's rate of leaving the chain."""
    inner: Floats
    """The flow within each state, if the states are groups of another chain's."""

    @classmethod
    def of(cls, rates: "csr_array[np.float64]", slack: Floats) -> "Links":
        """The links of a matrix of rates whose diagonal is empty."""
        size = len(slack)
        alone = np.arange(size, dtype=np.int32)
        # As links, the entries of the matrix lead only one way, from their row.
        one_way = np.zeros(rates.nnz), rates.data
        entries = cls(rates.indptr, rates.indices, *one_way, slack, np.zeros(size))
        return Aggregation.of(entries, alone, size).chain(entries, np.ones(size))


@dataclass(frozen=True)
class Aggregation:
    """A partition of a chain's states into groups, with the links between the groups."""

    group: Indices
    """The group of each state."""
    merged: Indices
    """The link between groups that each link is part of, or -1."""
    start: Indices
    lower: Indices

    @property
    def size(self) -> int:
        """The number of groups."""
        return len(self.start) - 1

    @classmethod
    def of(cls, links: Links, group: Indices, size: int) -> "Aggregation":
        """The aggregation into ``size`` given groups."""
        merged, start, last = (_unset(n) for n in (len(links.lower), size + 1, size))
        lower, scratch = np.empty((2, len(merged) + size), dtype=np.int32)
        arrays = links.start, links.lower, group, merged, start, lower, last, scratch
        return cls(group, merged, start, lower[: kernels.merge_links(*flats(*arrays))].copy())

    @classmethod
    def pairs(cls, links: Links, weight: Floats, inner: Floats) -> "Aggregation":
        """Pairs of states between which much flows, if each state holds its ``weight``.

        No pair has a link that is weak against the ``inner`` flow of either state.
        """
        size, pattern = len(weight), (links.start, links.lower)
        inflow, strongest, best = np.zeros((3, size))
        strength, group = np.empty(len(links.lower)), _unset(size)
        sums = inflow, links.slack * weight, strength, strongest
        kernels.strengths(*flats(*pattern, links.up, links.down, weight, inner, *sums))
        count = kernels.pair(*flats(*pattern, strength, best, _unset(size), group))
        return cls.of(links, group, count)

    @classmethod
    def repeated_pairs(cls, links: Links, weight: Floats) -> "Aggregation":
        """Pairs of pairs, and so on (Notay, 2010), until few enough links are left."""
        inner, goal = np.zeros(len(weight)), len(links.lower) / SHRINKAGE
        whole = last = cls.pairs(links, weight, inner)
        for _ in range(_MOST_PAIRINGS - 1):
            if len(last.lower) <= goal:
                break
            links, weight = last.chain(links, weight), np.ones(last.size)
            inner = links.inner + np.bincount(last.group, inner, last.size)
            last = cls.pairs(links, weight, inner)
            merged = np.append(last.merged, np.int32(-1))[whole.merged]
            whole = cls(last.group[whole.group], merged, last.start, last.lower)
        return whole

    def chain(self, links: Links, weight: Floats) -> Links:
        """The chain of the groups, whose rates are the flows if each state holds its ``weight``."""
        up, down = np.zeros((2, len(self.lower)))
        fine = links.start, links.lower, links.up, links.down
        inner = np.zeros(self.size)
        kernels.add_flows(*flats(*fine, weight, self.group, self.merged, up, down, inner))
        slack, leaky = np.zeros(self.size), np.flatnonzero(links.slack)
        np.add.at(slack, self.group[leaky], links.slack[leaky] * weight[leaky])
        return Links(self.start, self.lower, up, down, slack, inner)


def _unset(size: int) -> Indices:
    return np.full(size, -1, dtype=np.int32)
