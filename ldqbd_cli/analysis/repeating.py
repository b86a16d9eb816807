"""Solves the level-independent part of a chain, by the method asked for or the fastest."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.errors import InputError
from ldqbd_cli.solvers import reduction, u_based
from ldqbd_cli.solvers.front import sojourns
from ldqbd_cli.solvers.qbd import Blocks, IterationCapError, cleaned

Iteration: TypeAlias = Literal["auto", "cr", "lr", "u-based", "restricted"]

_LARGE = 150
"""Phases from which the restricted route can pay."""


@dataclass(frozen=True)
class Choice:
    method: Iteration = "auto"
    dual: Literal["bright", "ramaswami"] = "bright"
    cap: int | None = None
    """On iterations, in place of the method's own."""


@dataclass(frozen=True)
class Solved:
    """One of G and R. Each gives the other."""

    blocks: Blocks
    method: str
    matrix: Floats
    is_r: bool = False
    detail: str = ""

    def g(self) -> Floats:
        if not self.is_r:
            return cleaned(self.matrix)
        down = self.blocks.down
        rows, returns = np.flatnonzero(self.matrix.any(1)), self.blocks.local.copy()
        returns[rows] += self.matrix[rows] @ down
        return cleaned(sojourns(returns, down.sum(1)) @ down)


def reduction_seconds(size: int) -> float:
    return 2e-3 + 3e-9 * size**3


def _restriction(blocks: Blocks) -> tuple[Flags, bool]:
    """The phases S+, and whether they are those in which the level rises."""
    falls, rises = np.asarray(blocks.down.any(0)), np.asarray(blocks.up.any(1))
    upward = bool(rises.sum() < falls.sum())
    plus = rises if upward else falls
    # A few more phases may leave no move the other way within S-, and so no Sylvester equation.
    if (falls | rises).sum() <= min(3 * plus.sum(), len(plus) / 4):
        return falls | rises, False
    other = blocks.down.any(1) if upward else blocks.up.any(0)
    return (
        plus | other if (plus | other).sum() <= min(2 * plus.sum(), len(plus) / 4) else plus
    ), upward


def is_restricted(blocks: Blocks) -> bool:
    return len(blocks.up) >= _LARGE and 0 < _restriction(blocks)[0].sum() <= len(blocks.up) / 8


def solve_blocks(blocks: Blocks, choice: Choice) -> Solved:
    """The chain must be stable. Raises NotConvergedError at an iteration cap."""
    if choice.method == "restricted":
        return _restricted(blocks, choice, choice.cap)
    if choice.method == "auto" and is_restricted(blocks):
        size, few = len(blocks.up), _restriction(blocks)[0].sum()
        each = 1e-4 + 2e-8 * size * few + 1e-8 * few**3
        try:  # the number of small blocks shows only on the way
            return _restricted(blocks, choice, int(reduction_seconds(size) / each))
        except IterationCapError:
            pass
    method = "cr" if choice.method == "auto" else choice.method
    solve, cap = {
        "cr": (reduction.cyclic_reduction, reduction.CAP),
        "lr": (reduction.logarithmic_reduction, reduction.CAP),
        "u-based": (u_based.u_based, u_based.CAP),
    }[method]
    return Solved(blocks, method, solve(*blocks.uniformised(), choice.cap or cap))


def _restricted(blocks: Blocks, choice: Choice, cap: int | None) -> Solved:
    from ldqbd_cli.solvers import restricted

    plus, upward = _restriction(blocks)
    if plus.all() or not plus.any():
        raise InputError(
            "the level falls into every phase and rises from every phase, so nothing is restricted",
            remedy="Choose another --method.",
        )
    cap = cap or restricted.CAP
    found = (
        restricted.upward(blocks, plus, choice.dual, cap)
        if upward
        else restricted.downward(blocks, plus, cap)
    )
    detail = f"{'upward' if upward else 'downward'} in {plus.sum()} of {len(plus)} phases, "
    detail += f"case {found.case}, last block {found.last_block}"
    return Solved(blocks, "restricted", found.matrix, upward, detail)
