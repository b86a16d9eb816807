"""Array idioms that the compiler uses throughout."""

from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Floats, Ints
from ldqbd_cli.errors import TooLargeError

MAX_STATES = 60_000_000
"""Built at one time."""


def starts(counts: Ints) -> Ints:
    """Where each of consecutive runs starts, and where the last one ends."""
    result = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(counts, out=result[1:])
    return result


def require_room(count: float) -> None:
    if count > MAX_STATES:
        raise TooLargeError(
            f"{count:.3g} states would have to be built at once; the limit is {MAX_STATES:,}",
            remedy="Use fewer phases or smaller ranges, or a 'level' with smaller blocks.",
        )


def expand(counts: Ints) -> tuple[Ints, Ints]:
    """For each member of consecutive runs: its run, and its position in the run."""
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
        """From entries that are sorted by row."""
        return Links(starts(np.bincount(row, minlength=size)), column, weight)

    @staticmethod
    def from_dense(matrix: Floats) -> "Links":
        row, column = np.nonzero(matrix)
        return Links.of(row, column, matrix[row, column], len(matrix))

    def follow(self, rows: Ints) -> tuple[Ints, Ints, Floats]:
        """For each entry of the given rows: the index into ``rows``, its column and its weight."""
        first = self.start[rows]
        which, position = expand(self.start[rows + 1] - first)
        entry = first[which] + position
        return which, self.column[entry], self.weight[entry]
