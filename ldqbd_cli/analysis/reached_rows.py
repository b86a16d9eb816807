"""The part of a truncated chain that its initial state leads to, for ``export``."""

from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import ABOVE, Floats, GeneratorRows, Start
from ldqbd_cli.compiler.arrays import starts
from ldqbd_cli.errors import InputError
from ldqbd_cli.solvers.interface import Top
from ldqbd_cli.solvers.reducible.classes import Classes
from ldqbd_cli.solvers.sparse.classes import closed_classes, rate_matrix


class ReachedRows(NamedTuple):
    """The rows of the states that are reached, with what becomes of the moves above them."""

    rows: GeneratorRows
    initial: Floats
    restart: int
    top: Top
    mixed: bool
    """Whether they hold several closed classes."""


def reached_rows(rows: GeneratorRows, start: Start, top: Top) -> ReachedRows:
    """The lowest rows of a chain without the states that are not reached within them.

    A restart would join several closed classes, so with those the top reflects.
    """
    classes = Classes(rows, start.over(rows))
    kept, roots = classes.reached, classes.roots(classes.reached)
    number, moves = starts(kept.astype(np.int64)), kept[rows.source]
    source, target, rate = number[rows.source[moves]], rows.target[moves], rows.rate[moves]
    target = np.where(target < 0, ABOVE, number[target])
    reach = rows.fall, rows.rise
    own = GeneratorRows(
        rows.first, number[rows.offsets], source, target, rate, rows.rewards[:, kept], *reach
    )
    if mixed := len(roots) > 1:
        top = "reflect"
        if len(closed_classes(rate_matrix(source, target, rate, own.size))[1]) != len(roots):
            raise InputError(
                f"'export' cannot follow 'initial' here: a cut at level {rows.last:,} would join "
                "the closed classes, or add one",
                remedy="Choose another --N, or bound the states.",
            )
    restart = roots[0] if len(roots) else classes.start.argmax()
    return ReachedRows(own, classes.start[kept], int(number[restart]), top, mixed)
