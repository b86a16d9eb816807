"""The matrices R, G and U, of the repeating levels or of one level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.chain import Floats, Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError, NotConvergedError
from ldqbd_cli.planning.geometric_tail import GeometricTailSolver
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.qbd_methods import solve_qbd
from ldqbd_cli.planning.solvers import named
from ldqbd_cli.solvers.homogeneous.geometric import Tail
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, spectral_radius
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF
from ldqbd_cli.solvers.levelwise.horner import HORNER
from ldqbd_cli.solvers.levelwise.levels import Levels
from ldqbd_cli.solvers.levelwise.reduction import top_update
from ldqbd_cli.solvers.levelwise.underflow import folded_from_above
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.truncation.problem import StationaryProblem
from ldqbd_cli.truncation.search import Step, TruncationSearch
from ldqbd_cli.truncation.steps import doubled
from ldqbd_cli.truncation.verdict import Gap, Verdict, judge


@dataclass(frozen=True)
class QbdMethod:
    """The options of ``matrices`` that choose and tune its solver."""

    method: str = "auto"
    dual: Literal["bright", "ramaswami"] = "bright"
    max_iterations: int | None = None


class LevelMatrices(NamedTuple):
    """R, G and U of the ``width`` levels from ``level`` on."""

    level: int
    width: int
    arrays: dict[str, Floats]
    """In discrete time U holds probabilities, and otherwise it is a generator."""
    residual: float
    lost: float = 0.0
    """The largest chance that a move up gets past the levels that were swept."""


@dataclass(frozen=True)
class Matrices(Outcome):
    """The result of ``matrices``."""

    found: LevelMatrices
    detail: str = ""
    repeats_from: int | None = None
    decay_rate: float | None = None
    """Per level, in the repeating part."""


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
    name, g, detail = solve_qbd(task, named("matrices", method.method), method.max_iterations)
    tail, own = Tail(end, width, task.blocks, g), task.blocks
    if not (decay := spectral_radius(tail.r) ** (1 / width)) < 1:
        raise NotConvergedError("R has the spectral radius 1", remedy="Some phases are unstable.")
    if end == level + width - 1:
        # The superlevel above has the same G, so the residual tells how well it has converged.
        g, gap = tail.times @ own.down, _gap_of_r(own, tail.r, own, tail.returns)
        found = LevelMatrices(level, width, *_arrays(model, own, tail.r, g, own.up @ g, gap))
    else:
        found = _sweep_to(problem, level, end, width, tail.schur_update(model.bare))
    verdict = Verdict("ok", model.warnings)
    return Matrices(model, problem.options, verdict, name, None, found, detail, part.start, decay)


def _truncated(problem: StationaryProblem, level: int) -> Matrices:
    """The continued fraction, started ever higher until a move up is all but sure to come back."""
    model, chain, options, given = (
        problem.model,
        problem.model.bare,
        problem.options,
        problem.options.level,
    )
    solver = problem.solver(chain)

    def solve(step: Step[int], _: object) -> tuple[int, int, LevelMatrices]:
        top, width = step.kept, solver.affordable_plan(step.kept).cost.width
        end = top + (level - 1 - top) % width
        if end != top and top != chain.last and given is not None:
            raise InputError(
                f"with jumps of {width} levels, --N must be {end}", remedy="Change it."
            )
        end = max(end, level + 2 * width - 1) if given is None else end
        update = top_update(chain.rows(chain.clip(end + 1 - width), chain.clip(end)), "cut")
        return top, end, _sweep_to(problem, level, end, width, update)

    def rule(answers: Sequence[tuple[int, int, LevelMatrices]]) -> list[Step[int]]:
        if not answers:
            start = level + max(16, 2 * (problem.floor(level) - level))
            return [Step(chain.clip(start if given is None else given))]
        top, _, found = answers[-1]
        done = given is not None or found.lost <= options.tol / 100 or top == chain.last
        return [] if done else doubled(chain, level, top, options.patience(Budget.PATIENT))

    search = TruncationSearch(solve, solver.obstacle)
    top, end, found = search.run(rule)[-1]
    cut, gap = (
        None if top == chain.last else end,
        f"the chance that a move up from level {level} is lost",
    )
    verdict = judge(
        [Gap(gap, found.lost)],
        options,
        cut,
        model.warnings,
        search.obstacle,
        "It needs more levels.",
    )
    return Matrices(model, options, verdict, MCF.name, cut, found)


def _sweep_to(
    problem: StationaryProblem, level: int, end: int, width: int, update: Floats
) -> LevelMatrices:
    """The matrices, by a sweep down from ``end``, above which the Schur ``update`` is known."""
    model, chain = problem.model, problem.model.bare
    own = Blocks.of(chain, level, width)
    if level + width > min(end, chain.clip(end)):
        back = np.zeros_like(own.local)  # no move up comes back, and R has no columns
        arrays = _arrays(model, own, own.up[:, :0], _falls(own, back, own.up.sum(1)), back)
        return LevelMatrices(level, width, *arrays, float(own.up.any()))
    superlevels = (chain.clip(end) - level) // width
    last = level + superlevels * width  # where the highest superlevel that has levels starts
    if last + width <= end:
        update = top_update(chain.rows(last, chain.clip(end)), "cut")
    levels = Levels(chain, chain.clip(end), width, update, (chain.first, 0), problem.progress)
    returns, leak = folded_from_above(levels, level + width)
    above = Blocks.of(chain, level + width, width)
    times = above.times(returns, leak)
    r = own.up @ times
    back, lost, rising = r @ above.down, r @ leak, own.up.sum(1)
    share = float((lost[rising > 0] / rising[rising > 0]).max(initial=0))
    g, gap = _falls(own, back, lost), _gap_of_r(own, r, above, returns)
    return LevelMatrices(level, width, *_arrays(model, own, r, g, back, gap), share)


def _falls(own: Blocks, back: Floats, lost: Floats) -> Floats:
    """G, from the rates of moves up that come back and that never do. The first level has none."""
    return own.times(back, lost) @ own.down if own.down.size else own.down


def _gap_of_r(own: Blocks, r: Floats, above: Blocks, returns: Floats) -> Floats:
    """What is left in the equation of R. ``returns`` is up G of the superlevel above."""
    return np.asarray(own.up + r @ (above.local - np.diag(above.outflow) + returns))


def _arrays(
    model: Model, own: Blocks, r: Floats, g: Floats, back: Floats, *gaps: Floats
) -> tuple[dict[str, Floats], float]:
    """The matrices, and the largest row sum in ``gaps`` and the equation of G, uniformised."""
    if not (np.isfinite(r).all() and np.isfinite(g).all()):
        remedy = "Choose a higher --level."
        raise NotConvergedError("the chain does not come down from there", remedy=remedy)
    u = own.local + back - np.diag(own.outflow)
    largest = max(np.abs(gap).sum(1).max(initial=0) for gap in (own.down + u @ g, *gaps))
    residual = float(largest / (own.outflow.max(initial=0) or 1))
    return {"R": r, "G": g, "U": u + model.spec.discrete * np.eye(len(u))}, residual
