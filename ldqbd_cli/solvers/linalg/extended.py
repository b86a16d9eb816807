"""GTH elimination in extended range: every rate has an exponent of its own, and none underflows.

It takes a whole sparse chain, keeps its factors, and is some ten times slower than the loop in
doubles. So it runs only where a ``Watch`` has found that underflow may matter.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli.chain import Floats, Ints, Progress, silent
from ldqbd_cli.errors import TooLargeError
from ldqbd_cli.extended import Extended
from ldqbd_cli.solvers.linalg import extended_kernels as kernels

_BITS = 200
"""One unit of an exponent stands for 2 to this power, as in the kernels."""
_SLICE = 30_000_000
"""The operations in one call of the kernel, for which Ctrl-C has to wait."""
_ENTRY_BYTES = 48
"""For each entry of the factors, which are copied when they grow."""


def _view(array: NDArray[Any]) -> "memoryview[Any]":
    return array.reshape(-1).data


def to_pairs(x: Extended) -> Floats:
    """The tidy numbers of the kernels, one in each row."""
    units = (x.power + _BITS // 2) // _BITS
    return np.column_stack([Extended(x.mantissa, x.power - _BITS * units).doubles(), units])


def from_pairs(pairs: Floats) -> Extended:
    """The inverse of ``to_pairs``."""
    return Extended.of(pairs[:, 0], _BITS * pairs[:, 1].astype(np.int64))


class Elimination:
    """The factors of a chain on the states 0 to ``size`` - 1, eliminated in that order.

    The target ``size`` is a sink. Rates are finite and positive. It raises TooLargeError once the
    work has passed so many ``operations``, or the factors the ``memory``.
    """

    def __init__(
        self,
        moves: tuple[Ints, Ints, Floats],
        size: int,
        operations: float = math.inf,
        memory: float = math.inf,
        progress: Progress = silent,
    ) -> None:
        source, target, rate = moves
        order = source.argsort(kind="stable")
        row_start = source[order].searchsorted(np.arange(size + 1)).astype(np.int64)
        given = (
            row_start,
            target[order].astype(np.int64),
            to_pairs(Extended.of(rate[order])).ravel(),
        )
        starts, pivots = np.zeros(2 * size + 1, dtype=np.int64), np.zeros(2 * size)
        scratch = np.zeros(2 * size + 2), np.zeros(size + 1, dtype=np.int64)
        column, value, row = np.zeros(0, dtype=np.int64), np.zeros(0), 0
        while row < size:
            if (used := int(starts[2 * row])) + size >= len(column):
                more = max(used // 2, len(rate)) + 2 * size
                memory -= _ENTRY_BYTES * more
                if memory >= 0:
                    column = np.append(column, np.zeros(more, dtype=np.int64))
                    value = np.append(value, np.zeros(2 * more))
            else:
                operations -= _SLICE
            if min(operations, memory) < 0:
                raise TooLargeError("elimination with an exponent for every rate takes too much")
            progress(f"state {row:,} of {size:,} in extended range")
            arrays = map(_view, (*given, starts, column, value, pivots, *scratch))
            row = kernels.factor(row, _SLICE, *arrays)
        self._size, self._factors = (
            size,
            (_view(starts), _view(column), _view(value), _view(pivots)),
        )
        self.roots: Ints = np.flatnonzero(pivots[::2] == 0)
        """The last state of each closed class."""

    def weights(self) -> Extended:
        """A stationary measure of the first closed class."""
        x = np.zeros((self._size, 2))
        kernels.spread(int(self.roots[0]), *self._factors, _view(x))
        return from_pairs(x)

    def earned(self, reward: Extended) -> Extended:
        """What each state earns until the sink, at the non-negative rates ``reward``.

        States beyond its end earn nothing. A root earns what one cycle through its class does,
        and then goes to the sink.
        """
        x = np.zeros((self._size + 1, 2))
        x[: len(reward.power)] = to_pairs(reward)
        kernels.gather(*self._factors, _view(x))
        return from_pairs(x[:-1])
