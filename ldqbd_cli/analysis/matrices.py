"""The matrices R, G and U, of the repeating levels or of one level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.chain import Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.level_matrices import LevelMatrices, of_tail, swept
from ldqbd_cli.estimates.repeating_matrices import RepeatingMatrices
from ldqbd_cli.planning.geometric_tail import GeometricTailSolver
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.qbd_methods import CR, solve_qbd
from ldqbd_cli.planning.solvers import named
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF
from ldqbd_cli.solvers.levelwise.horner import HORNER
from ldqbd_cli.solvers.levelwise.reduction import top_update
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.truncation.initial import require_all_reached
from ldqbd_cli.truncation.problem import StationaryProblem
from ldqbd_cli.truncation.search import Step, TruncationSearch
from ldqbd_cli.truncation.steps import doubled
from ldqbd_cli.truncation.verdict import Gap, judge

GRID = 12
"""The most rows and columns of a matrix that a table shows."""

_ENTRIES = "the relative error of the entries"


@dataclass(frozen=True)
class QbdMethod:
    """The options of ``matrices`` that choose and tune its solver."""

    method: str = "auto"
    dual: Literal["bright", "ramaswami"] = "bright"
    max_iterations: int | None = None


@dataclass(frozen=True)
class Matrices(Outcome):
    """The result of ``matrices``."""

    found: LevelMatrices
    detail: str = ""
    repeats_from: int | None = None
    decay: Estimate | None = None
    """The decay rate per level, in the repeating part."""

    @property
    def decay_rate(self) -> float | None:
        """Its value."""
        return self.decay.value if self.decay else None


def matrices(
    model: Model,
    options: Options,
    method: QbdMethod,
    level: int | None,
    progress: Progress = silent,
) -> Matrices:
    """The matrices of one ``level``, or else of the repeating levels."""
    chain = model.bare
    if level is not None and chain.clip(level) != level:
        raise InputError(f"there is no level {level}", remedy="'ldqbd check' lists them.")
    if options.level is not None and (level is None or options.level < level):
        raise InputError("--N needs a --level below it", remedy="Give one.")
    problem = StationaryProblem(model, replace(options, method=HORNER.name), progress)
    problem.require_stable()
    require_all_reached(problem.model, problem.mixed, "'matrices'")
    region = repeating_part(model) if options.level is None else None

    def attempt() -> Matrices:
        if region is not None:
            return _repeating(problem, problem.tail_solver(region), method, level)
        if level is None:
            reason = "the blocks do not repeat, so each level has its own matrices"
            raise InputError(reason, remedy="Give --level.")
        if named("matrices", method.method):
            raise InputError(
                f"--method {method.method} needs blocks that repeat", remedy="Leave it out."
            )
        return _truncated(problem, level)

    with np.errstate(all="ignore"):
        return problem.costs.widening(chain.first, attempt)


def _repeating(
    problem: StationaryProblem, part: GeometricTailSolver, method: QbdMethod, level: int | None
) -> Matrices:
    model, width, level = problem.model, part.width, part.start if level is None else level
    end = max(part.end(level - 1), level + width - 1)
    part.require_memory()
    problem.progress(f"solving the repeating blocks of {part.size:,} states")
    task = replace(part.qbd(end), dual=method.dual)
    chosen, options = named("matrices", method.method), problem.options
    derive = partial(of_tail, model, level, progress=problem.progress)
    blocks = RepeatingMatrices(task.blocks, end, width, derive)
    answer = None
    insisted = chosen is not None or method.max_iterations is not None
    if insisted or task.restricted:
        name, g, detail = solve_qbd(task, chosen, method.max_iterations)
        answer = blocks.stepped(g) if task.large else None
        if answer is None or answer.error > options.tol:
            answer = blocks.compared(g) if insisted else None
    if answer is None:
        name, detail, answer = CR.name, "without subtraction", blocks.accurate
    found, decay, error = answer
    gaps = [Gap(_ENTRIES, error, final=True), Gap.of("the decay rate", decay)]
    verdict = judge(gaps, options, None, model.warnings)
    if insisted and error > options.tol >= blocks.accurate.error:
        hint = "leave out --method and --max-iterations for a G that is accurate in every entry"
        verdict = verdict.with_caveats([hint])
    return Matrices(model, options, verdict, name, None, found, detail, part.start, decay)


def _truncated(problem: StationaryProblem, level: int) -> Matrices:
    """The continued fraction, started ever higher until a move up is all but sure to come back."""
    model, chain, options, given = (
        problem.model,
        problem.model.bare,
        problem.options,
        problem.options.level,
    )
    solver, last_breakpoint = problem.solver(chain), math.inf
    if model.breakpoints.settled:
        last_breakpoint = max(model.breakpoints.last_breakpoint(chain.first), level)

    def solve(step: Step[int], _: object) -> tuple[int, int, LevelMatrices]:
        cost = solver.affordable_plan(step.kept).cost
        solver.announce(step.kept, cost)
        top, width = step.kept, cost.width
        end = top + (level - 1 - top) % width
        if end != top and top != chain.last and given is not None:
            raise InputError(
                f"with jumps of {width} levels, --N must be {end}", remedy="Change it."
            )
        end = max(end, level + 2 * width - 1) if given is None else end
        update = top_update(chain.rows(chain.clip(end + 1 - width), chain.clip(end)), "cut")
        found = swept(model, level, end, width, update, problem.progress)
        if top >= last_breakpoint + width * min(len(found.arrays["U"]), GRID) ** 2:
            # Every way from one phase to another has shown by now, so an entry of 0 stays so.
            bounds = {name: b * (found.arrays[name] != 0) for name, b in found.truncation.items()}
            found = replace(found, truncation=bounds)
        return top, end, found

    def rule(answers: Sequence[tuple[int, int, LevelMatrices]]) -> list[Step[int]]:
        if not answers:
            start = level + max(16, 2 * (problem.floor(level) - level))
            return [Step(chain.clip(start if given is None else given))]
        top, _, found = answers[-1]
        if given is not None or top == chain.last:
            return []
        if found.lost > options.tol / 100:
            return doubled(chain, level, top, options.patience(Budget.PATIENT))
        return [] if _resolved(found, options.tol) else doubled(chain, level, top, Budget.CHEAP)

    search = TruncationSearch(solve, solver.obstacle)
    top, end, found = search.run(rule)[-1]
    cut, gap = (
        None if top == chain.last else end,
        f"the chance that a move up from level {level} is lost",
    )
    verdict = judge(
        [Gap(gap, found.lost), Gap(_ENTRIES, found.relative(found.noise), final=True)],
        options,
        cut,
        model.warnings,
        search.obstacle,
        "It needs more levels.",
    )
    return Matrices(model, options, verdict, MCF.name, cut, found)


def _resolved(found: LevelMatrices, tol: float) -> bool:
    """Whether each entry that a table shows meets ``tol``, however small it is."""
    return len(found.arrays["U"]) > GRID or all(
        (bound <= tol * np.abs(found.arrays[name])).all()
        for name, bound in found.truncation.items()
    )
