"""Array idioms that the compiler uses throughout."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Floats, Ints
from ldqbd_cli.errors import require_memory

_BYTES_PER_STATE = 130
"""An estimate of the arrays that building one state and its transitions takes."""
_memory = ContextVar("memory", default=8e9)


@contextmanager
def memory_limit(size: float) -> Iterator[None]:
    """A context in which the compiler refuses to build states of over ``size`` bytes."""
    token = _memory.set(size)
    try:
        yield
    finally:
        _memory.reset(token)


def state_limit(count: float) -> AbstractContextManager[None]:
    """A context in which the compiler also refuses to list over ``count`` states at once."""
    return memory_limit(min(_memory.get(), count * _BYTES_PER_STATE))


def starts(counts: Ints) -> Ints:
    """Where each of consecutive runs starts, and where the last one ends."""
    result = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def require_room(count: float) -> None:
    """Raises TooLargeError if ``count`` states would exceed the memory limit."""
    remedy = "Raise --max-memory, or use fewer phases, smaller ranges or a finer 'level'."
    if (needed := count * _BYTES_PER_STATE) > _memory.get():
        states = f"{count:.3g}" if count < np.inf else "so many"
        require_memory(f"building {states} states at once", needed, _memory.get(), remedy)


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """The run of each member of consecutive runs, and its position in that run."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - np.repeat(starts(counts)[:-1], counts)


@dataclass(frozen=True)
class Links:
    """A sparse matrix by rows, which fans a batch of rows out to their entries."""

    start: Ints
    column: Ints
    weight: Floats

    @staticmethod
    def of(row: Ints, column: Ints, weight: Floats, size: int) -> "Links":
        """The matrix of ``size`` rows with these entries, which are sorted by row."""
        return Links(starts(np.bincount(row, minlength=size)), column, weight)

    @staticmethod
    def from_dense(matrix: Floats) -> "Links":
        """The entries of a dense matrix that are not 0."""
        row, column = np.nonzero(matrix)
        return Links.of(row, column, matrix[row, column], len(matrix))

    def follow(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """The entries of the given rows: each one's index into ``rows``, column and weight."""
        first = self.start[rows]
        which, position = expand(self.start[rows + 1] - first)
        entry = first[which] + position
        return which, self.column[entry], self.weight[entry]
