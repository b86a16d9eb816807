"""The solvers for G or R of level-independent blocks, and the rules by which ``auto`` picks one.

``benchmarks/costs.py`` checks the constants of their costs.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Literal

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.errors import InputError
from ldqbd_cli.solvers.homogeneous import cyclic_reduction, u_based
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, IterationCapError, cleaned, stuck
from ldqbd_cli.solvers.interface import Cost, Solver
from ldqbd_cli.solvers.levelwise.cost import BLOCKED
from ldqbd_cli.solvers.linalg.gth import sojourns

if TYPE_CHECKING:
    from ldqbd_cli.solvers.homogeneous.restricted import Split

_LARGE, _FEW = 150, 1 / 8
"""Restricted transitions can pay from so many phases, if at most this share of them is special."""
_MATRICES = 40
"""The most matrices of the size of a block that any of the solvers holds."""


@dataclass(frozen=True)
class Qbd:
    """The task of solving the repeating blocks of a stable chain."""

    blocks: Blocks
    load: float = 1.0
    """The mean up rate over the mean down rate, which sets the speed of a linear iteration."""
    dual: Literal["bright", "ramaswami"] = "bright"

    @cached_property
    def special(self) -> tuple[Flags, bool]:
        """The phases S+, and whether they are those in which the level rises.

        Up to two or three times as many are taken, within a quarter of all, if that leaves no move
        the other way among the rest. It spares the Sylvester equation.
        """
        down, up = self.blocks.down, self.blocks.up
        falls, rises = np.asarray(down.any(0)), np.asarray(up.any(1))
        upward = bool(rises.sum() < falls.sum())
        plus = rises if upward else falls
        if (falls | rises).sum() <= min(3 * plus.sum(), len(plus) / 4):
            return falls | rises, False
        more = plus | (down.any(1) if upward else up.any(0))
        return (more if more.sum() <= min(2 * plus.sum(), len(plus) / 4) else plus), upward

    @property
    def large(self) -> bool:
        """Whether there are so many phases that the choice of the solver matters to the time."""
        return len(self.blocks.up) >= _LARGE

    @property
    def restricted(self) -> bool:
        """Whether so few phases are special that the restricted solver can pay."""
        return self.large and 0 < self.special[0].sum() <= _FEW * len(self.blocks.up)

    @cached_property
    def split(self) -> "Split":
        """The blocks cut by the special phases. Raises InputError if there are none."""
        from ldqbd_cli.solvers.homogeneous.restricted import Split

        if self.special[0].all() or not self.special[0].any():
            problem = "the level falls into every phase and rises from every phase"
            raise InputError(
                f"{problem}, so nothing is restricted", remedy="Choose another --method."
            )
        return Split(self.blocks, *self.special)


def reduction_cost(size: int) -> Cost:
    """The cost of cyclic or logarithmic reduction: some ten steps on blocks of this size."""
    return Cost(2e-3 + 3e-9 * size**3, 8 * _MATRICES * size**2, BLOCKED)


def _cost(seconds: Callable[[Qbd], float] | None, task: Qbd) -> Cost:
    whole = reduction_cost(len(task.blocks.up))
    return Cost(seconds(task), whole.memory, BLOCKED) if seconds else whole


def _u_step(task: Qbd) -> float:
    """Seconds for one step of the U-based iteration, which multiplies the special rows."""
    return 5e-5 + 9e-11 * len(task.blocks.up) ** 2 * int(task.special[0].sum())


def _u_seconds(task: Qbd) -> float:
    """One factorisation, and the steps until the error, which falls like load^(1/3), is 1e-16."""
    steps = 110 / -math.log(min(max(task.load, 1e-9), 1 - 1e-9))
    return 1.7e-10 * len(task.blocks.up) ** 3 + steps * _u_step(task)


def _small_block(task: Qbd) -> float:
    """Seconds for one block of the watched chain: a sparse solve, and its share of Newton steps."""
    few = int(task.special[0].sum())
    return 1e-4 + 2e-8 * len(task.blocks.up) * few + 1e-8 * few**3


def _restricted_seconds(task: Qbd) -> float:
    return task.split.expected_blocks() * _small_block(task)


def _whole(method: Callable[..., Floats], task: Qbd, cap: int | None) -> tuple[Floats, str]:
    return cleaned(method(*task.blocks.uniformised(), *([cap] if cap else []))), ""


def _restricted(task: Qbd, cap: int | None) -> tuple[Floats, str]:
    split, down = task.split, task.blocks.down
    found = split.solve(task.dual, cap)
    g, detail = found.matrix, f"{'upward' if split.upward else 'downward'} in {split.plus.sum()} of"
    if split.upward:  # it is R, which gives G
        rows, returns = np.flatnonzero(g.any(1)), task.blocks.local.copy()
        returns[rows] += g[rows] @ down
        g = sojourns(returns, down.sum(1)) @ down
    return cleaned(g), f"{detail} {len(g)} phases, case {found.case}, last block {found.last_block}"


CR = Solver("cr", partial(_cost, None), partial(_whole, cyclic_reduction.cyclic_reduction))
LR = Solver("lr", partial(_cost, None), partial(_whole, cyclic_reduction.logarithmic_reduction))
U_BASED = Solver("u-based", partial(_cost, _u_seconds), partial(_whole, u_based.u_based))
RESTRICTED = Solver("restricted", partial(_cost, _restricted_seconds), _restricted)
QBD_SOLVERS = (CR, LR, U_BASED, RESTRICTED)


def solve_qbd(
    task: Qbd, solver: Solver[Qbd, tuple[Floats, str]] | None = None, cap: int | None = None
) -> tuple[str, Floats, str]:
    """The name of the solver that was used, G, and a few words on what it did.

    ``cap`` replaces the solver's own limit on its iterations. Without a ``solver``, cyclic
    reduction serves unless transitions are restricted. Then the costs decide. They are guesses,
    so each solver stops once it has cost about as much as the next.
    """
    if solver is None and cap is None and task.restricted:
        with suppress(IterationCapError, np.linalg.LinAlgError):
            whole, restricted = CR.cost(task).seconds, RESTRICTED.cost(task).seconds
            if U_BASED.cost(task).seconds < (rival := min(whole, restricted)):
                with suppress(IterationCapError):
                    return U_BASED.name, *U_BASED.solve(task, int(2 * rival / _u_step(task)))
            if restricted < whole:
                return RESTRICTED.name, *RESTRICTED.solve(task, int(whole / _small_block(task)))
    try:
        return (solver or CR).name, *(solver or CR).solve(task, cap)
    except np.linalg.LinAlgError:
        raise stuck() from None
