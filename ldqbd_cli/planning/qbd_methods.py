"""Solves the level-independent part of a chain, by the method asked for or the fastest."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.errors import InputError
from ldqbd_cli.solvers.homogeneous import cyclic_reduction as reduction
from ldqbd_cli.solvers.homogeneous import u_based
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, IterationCapError, cleaned, stuck
from ldqbd_cli.solvers.linalg.gth import sojourns

if TYPE_CHECKING:
    from ldqbd_cli.solvers.homogeneous.restricted import Split

Iteration: TypeAlias = Literal["auto", "cr", "lr", "u-based", "restricted"]

_LARGE = 150
"""Phases from which the restricted route can pay."""


@dataclass(frozen=True)
class QbdMethod:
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


def solve_blocks(blocks: Blocks, choice: QbdMethod, load: float = 1.0) -> Solved:
    """The chain must be stable. Its ``load`` guides the choice of a method."""
    try:
        if choice.method == "restricted":
            return _restricted(blocks, _split(blocks), choice)
        if choice.method == "auto" and choice.cap is None and is_restricted(blocks):
            with suppress(IterationCapError, np.linalg.LinAlgError):
                return _fastest(blocks, choice, load)
        return _whole(blocks, choice)
    except np.linalg.LinAlgError:
        raise stuck() from None


def _fastest(blocks: Blocks, choice: QbdMethod, load: float) -> Solved:
    """The costs are guesses, so each method stops when it has cost as much as the next."""
    split = _split(blocks)
    size, few = len(split.plus), int(split.plus.sum())
    per_block, per_step = 1e-4 + 2e-8 * size * few + 1e-8 * few**3, 5e-5 + 9e-11 * size**2 * few
    budget = min(split.expected_blocks() * per_block, reduction_seconds(size))
    steps = 110 / -math.log(min(max(load, 1e-9), 1 - 1e-9))
    if 1.7e-10 * size**3 + steps * per_step < budget:
        with suppress(IterationCapError):
            return _whole(blocks, QbdMethod("u-based", cap=int(2 * budget / per_step)))
    if budget == reduction_seconds(size):
        return _whole(blocks, choice)
    return _restricted(blocks, split, replace(choice, cap=int(reduction_seconds(size) / per_block)))


def _whole(blocks: Blocks, choice: QbdMethod) -> Solved:
    method = "cr" if choice.method == "auto" else choice.method
    solve, cap = {
        "cr": (reduction.cyclic_reduction, reduction.CAP),
        "lr": (reduction.logarithmic_reduction, reduction.CAP),
        "u-based": (u_based.u_based, u_based.CAP),
    }[method]
    return Solved(blocks, method, solve(*blocks.uniformised(), choice.cap or cap))


def _split(blocks: Blocks) -> "Split":
    from ldqbd_cli.solvers.homogeneous.restricted import Split

    plus, upward = _restriction(blocks)
    if plus.all() or not plus.any():
        raise InputError(
            "the level falls into every phase and rises from every phase, so nothing is restricted",
            remedy="Choose another --method.",
        )
    return Split(blocks, plus, upward)


def _restricted(blocks: Blocks, split: "Split", choice: QbdMethod) -> Solved:
    found = split.solve(choice.dual, choice.cap)
    detail = f"{'upward' if split.upward else 'downward'} in {split.plus.sum()} of "
    detail += f"{len(split.plus)} phases, case {found.case}, last block {found.last_block}"
    return Solved(blocks, "restricted", found.matrix, split.upward, detail)
