"""The matrices R, G and U, of the repeating levels or of one level."""

from dataclasses import dataclass, replace

import numpy as np

from ldqbd_cli.chain import Floats, Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError, NotConvergedError
from ldqbd_cli.planning.options import Options
from ldqbd_cli.planning.qbd_methods import QbdMethod, solve_blocks
from ldqbd_cli.solvers.homogeneous.geometric import Tail
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, spectral_radius
from ldqbd_cli.solvers.interface import CUT
from ldqbd_cli.solvers.levelwise.reduction import LevelReduction, top_update
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.truncation.geometric_tail import GeometricTailSolver
from ldqbd_cli.truncation.level_search import PATIENT
from ldqbd_cli.truncation.problem import StationaryProblem


@dataclass(frozen=True)
class Matrices:
    model: Model
    method: str
    detail: str
    level: int
    """The first of the ``width`` levels that the rows belong to."""
    width: int
    repeats_from: int | None
    truncation: int | None
    arrays: dict[str, Floats]
    """R, G and U. In discrete time U holds probabilities, and otherwise it is a generator."""
    decay_rate: float | None
    """Per level, in the repeating part."""
    residual: float
    warnings: tuple[str, ...] = ()
    """Of a truncation that is too low."""

    @property
    def status(self) -> str:
        return "truncated" if self.warnings else "ok"


def matrices(
    model: Model,
    options: Options,
    choice: QbdMethod,
    level: int | None,
    progress: Progress = silent,
) -> Matrices:
    chain = model.bare
    if level is not None and chain.clip(level) != level:
        raise InputError(f"there is no level {level}", remedy="'ldqbd check' lists them.")
    if options.level is not None and (level is None or options.level < level):
        raise InputError("--N needs a --level below it", remedy="Give one.")
    problem = StationaryProblem(model, replace(options, method="horner"), progress)
    problem.stability.require_stable()
    beyond = repeating_part(model) if options.level is None else None
    if beyond is None and level is None:
        raise InputError(
            "the blocks do not repeat, so each level has its own matrices", remedy="Give --level."
        )
    if beyond is None and choice.method != "auto":
        raise InputError(
            f"--method {choice.method} needs blocks that repeat", remedy="Leave it out."
        )

    def attempt() -> Matrices:
        if beyond is not None:
            part = GeometricTailSolver(model, beyond, problem.shape, problem.stability, options)
            return _repeating(problem, part, choice, level)
        assert level is not None
        return _truncated(problem, level)

    with np.errstate(all="ignore"):
        return problem.shape.widening(chain.first, attempt)


def _repeating(
    problem: StationaryProblem, part: GeometricTailSolver, choice: QbdMethod, level: int | None
) -> Matrices:
    width, chain = part.width, problem.model.bare
    level = part.start if level is None else level
    end = max(part.end(level - 1), level + width - 1)
    part.require_memory()
    problem.progress(f"solving the repeating blocks of {part.size:,} states")
    solved = solve_blocks(part.blocks(end), choice, problem.stability.load)
    tail = Tail(end, width, solved.blocks, solved.g())
    decay = spectral_radius(tail.r) ** (1 / width)
    if not decay < 1:
        raise NotConvergedError("R has the spectral radius 1", remedy="Some phases are unstable.")
    if end == level + width - 1:
        arrays, residual = _of_tail(problem.model, tail)
    else:
        arrays, residual, _ = _sweep_to(problem, level, end, width, tail.schur_update(chain))
    return Matrices(
        problem.model,
        solved.method,
        solved.detail,
        level,
        width,
        part.start,
        None,
        arrays,
        decay,
        residual,
    )


def _truncated(problem: StationaryProblem, level: int) -> Matrices:
    """Starts ever higher, until a move up from the level is all but sure to come back."""
    chain, options = problem.model.bare, problem.options
    solver, height = problem.solver(chain, CUT), max(16, 2 * (problem.stability.floor - level))
    while True:
        top = chain.clip(level + height if options.level is None else options.level)
        width = solver.require_memory(top).width
        end = top + (level - 1 - top) % width
        if end != top and top != chain.last and options.level is not None:
            raise InputError(
                f"with jumps of {width} levels, --N must be {end}", remedy="Change it."
            )
        end = max(end, level + 2 * width - 1) if options.level is None else end
        rows = chain.rows(chain.clip(end + 1 - width), chain.clip(end))
        arrays, residual, lost = _sweep_to(problem, level, end, width, top_update(rows, "cut"))
        found = Matrices(
            problem.model,
            "mcf",
            "",
            level,
            width,
            None,
            None if top == chain.last else end,
            arrays,
            None,
            residual,
        )
        if lost <= options.tol / 100 or (options.level is not None and lost <= options.tol):
            return found
        shortfall = (
            f"a move up from level {level} gets past level {end} with a chance of up to {lost:.1g}"
        )
        if options.level is not None:
            return replace(found, warnings=(f"{shortfall}. Raise --N.",))
        height += (
            height
            if width == 1 and problem.shape.elimination(top, "horner").seconds < 1
            else height // 2
        )
        if obstacle := solver.obstacle(chain.clip(level + height), PATIENT):
            raise NotConvergedError(shortfall, remedy=f"The search ended because {obstacle}.")


def _sweep_to(
    problem: StationaryProblem, level: int, end: int, width: int, update: Floats
) -> tuple[dict[str, Floats], float, float]:
    """The matrices, their residual, and the largest chance of being lost through the top."""
    chain = problem.model.bare
    own = Blocks.of(chain, level, width)
    if level + width > min(end, chain.clip(end)):
        return *_at_top(problem.model, own), float(own.up.any())
    superlevels = (chain.clip(end) - level) // width
    last = level + superlevels * width  # where the highest superlevel that has levels starts
    if last + width <= end:
        update = top_update(chain.rows(last, chain.clip(end)), "cut")
    sweep = LevelReduction(chain, level, width, superlevels, update, None, problem.progress)
    sweep.advance(1)
    above = Blocks.of(chain, level + width, width)
    size = len(above.local)
    returns, leak = (
        sweep.schur_update[:size, :size],
        sweep.schur_update[:size, size : size + 2].sum(1),
    )
    times = above.times(returns, leak)
    r = own.up @ times
    back, lost, rising = r @ above.down, r @ leak, own.up.sum(1)
    share = float((lost[rising > 0] / rising[rising > 0]).max(initial=0))
    g, gap = _falls(own, back, lost), _gap_of_r(own, r, above, returns)
    return *_arrays(problem.model, own, r, g, back, gap), share


def _at_top(model: Model, own: Blocks) -> tuple[dict[str, Floats], float]:
    """No move up comes back, and R has no columns."""
    back = np.zeros_like(own.local)
    return _arrays(model, own, own.up[:, :0], _falls(own, back, own.up.sum(1)), back)


def _of_tail(model: Model, tail: Tail) -> tuple[dict[str, Floats], float]:
    """The superlevel above has the same G, so the residual tells how well it has converged."""
    own = tail.blocks
    g, gap = tail.times @ own.down, _gap_of_r(own, tail.r, own, tail.returns)
    return _arrays(model, own, tail.r, g, own.up @ g, gap)


def _falls(own: Blocks, back: Floats, lost: Floats) -> Floats:
    """G, from the rates of moves up that come back and that never do. The first level has none."""
    return own.times(back, lost) @ own.down if own.down.size else own.down


def _gap_of_r(own: Blocks, r: Floats, above: Blocks, returns: Floats) -> Floats:
    """``returns`` is up G of the superlevel above."""
    return np.asarray(own.up + r @ (above.local - np.diag(above.outflow) + returns))


def _arrays(
    model: Model, own: Blocks, r: Floats, g: Floats, back: Floats, *gaps: Floats
) -> tuple[dict[str, Floats], float]:
    """The matrices, and the largest row sum in ``gaps`` and the equation of G, uniformised."""
    if not (np.isfinite(r).all() and np.isfinite(g).all()):
        raise NotConvergedError(
            "the chain does not come down from there", remedy="Choose a higher --level."
        )
    u = own.local + back - np.diag(own.outflow)
    largest = max(np.abs(gap).sum(1).max(initial=0) for gap in (own.down + u @ g, *gaps))
    residual = float(largest / (own.outflow.max(initial=0) or 1))
    return {"R": r, "G": g, "U": u + model.spec.discrete * np.eye(len(u))}, residual
