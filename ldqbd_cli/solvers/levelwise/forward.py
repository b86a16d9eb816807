"""The sweep from the lowest level up, after Gaver, Jacobs and Latouche (1984)."""

from dataclasses import replace

from ldqbd_cli.solvers.interface import Expectations, Solver, Truncation
from ldqbd_cli.solvers.levelwise.cost import sweep_cost
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import LevelReduction, empty_update, top_update
from ldqbd_cli.solvers.levelwise.underflow import sound_expectations
from ldqbd_cli.solvers.linalg.watch import Watch

_SWALLOWED = 5e-17
"""The share of a sum that each level of a heavy tail may lose, since its term is added last."""


def forward(task: Truncation) -> Expectations:
    """The expectations of a truncated chain. Rising levels cost a single pass in all.

    Raises LongJumpError if an event jumps further than the workload says.
    """
    chain, first, level = task.chain, task.chain.first, task.level
    width, restart = task.workload(level).width, task.boundary.restart_state(first, level)
    # The last superlevel also takes the levels that are too few for one of their own.
    last = max((level + 1 - first) // width - 1, 0)
    rows = chain.rows(first + last * width, level)
    top = top_update(rows, task.boundary.top)

    def in_doubles() -> tuple[Expectations, Watch]:
        sweep: LevelReduction | None
        sweep, setting = task.scratch.pop("sweep", (None, None))  # it is spoilt if it fails midway
        if sweep is None or not 0 < sweep.superlevel <= last or setting != (width, restart):
            update = empty_update(chain.rows(first, min(first + width - 1, level)))
            sweep = LevelReduction(chain, first, width, 0, update, restart, task.progress)
        sweep.advance(last)
        task.scratch["sweep"] = sweep, (width, restart)
        return sweep.close(rows, level, top)

    answer = sound_expectations(Levels.of(task, level, level + 1 - rows.first, top), in_doubles)
    return replace(answer, swallowed=0 if task.light_tail else _SWALLOWED * (level - first))


FORWARD = Solver("forward", sweep_cost, forward)
