"""The closed classes of a finite chain."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ldqbd_cli.chain import Flags, Floats, Ints


def rate_matrix(source: Ints, target: Ints, rate: Floats, size: int) -> "csr_array[np.float64]":
    """Transitions as a sparse matrix, less self-loops and those whose target is negative."""
    kept = (target >= 0) & (target != source)
    where = source[kept].astype(np.int32), target[kept].astype(np.int32)
    return csr_array((rate[kept], where), shape=(size, size))


def closed_classes(rates: "csr_array[np.float64]") -> tuple[Ints, Ints]:
    """The class of each state, and the first state of each closed class, ascending."""
    count, member = connected_components(rates, connection="strong")
    if count == 1:
        return member.astype(np.int64), np.zeros(1, dtype=np.int64)
    source = np.repeat(member, np.diff(rates.indptr))
    closed = np.ones(count, dtype=np.bool_)
    closed[source[source != member[rates.indices]]] = False
    first = np.unique(member, return_index=True)[1]
    return member.astype(np.int64), np.sort(first[closed])


def reaching(source: Ints, target: Ints, goal: Flags) -> Flags:
    """A flag for each state: whether it leads to a ``goal`` state. Negative targets are ignored."""
    hub, goals = len(goal), np.flatnonzero(goal)
    inside = target >= 0
    tails = np.append(target[inside], np.full(len(goals), hub))
    heads = np.append(source[inside], goals)
    backward = rate_matrix(tails, heads, np.ones(len(heads)), hub + 1)
    found = np.zeros(hub + 1, dtype=np.bool_)
    found[breadth_first_order(backward, hub, return_predecessors=False)] = True
    return found[:hub]
