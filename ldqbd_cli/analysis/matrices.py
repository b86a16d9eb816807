"""The matrices R, G and U, of the repeating levels or of one level."""

from dataclasses import dataclass, replace

import numpy as np

from ldqbd_cli.chain import Floats, Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError, NotConvergedError
from ldqbd_cli.planning.options import Options
from ldqbd_cli.planning.qbd_methods import Choice, solve_blocks
from ldqbd_cli.solvers.homogeneous.geometric import Tail
from ldqbd_cli.solvers.homogeneous.qbd import Blocks, spectral_radius
from ldqbd_cli.solvers.interface import CUT
from ldqbd_cli.solvers.levelwise.reduction import Sweep, top_carry
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.truncation.geometric_tail import Repeating
from ldqbd_cli.truncation.level_search import PATIENT
from ldqbd_cli.truncation.problem import Search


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
    model: Model, options: Options, choice: Choice, level: int | None, progress: Progress = silent
) -> Matrices:
    chain = model.bare
    if level is not None and chain.clip(level) != level:
        raise InputError(f"there is no level {level}", remedy="'ldqbd check' lists them.")
    if options.level is not None and (level is None or options.level < level):
        raise InputError("--N needs a --level below it", remedy="Give one.")
    search = Search(model, replace(options, method="horner"), progress)
    search.outlook.require_stable()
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
            part = Repeating(model, beyond, search.shape, search.outlook, options)
            return _repeating(search, part, choice, level)
        assert level is not None
        return _truncated(search, level)

    with np.errstate(all="ignore"):
        return search.shape.widening(chain.first, attempt)


def _repeating(search: Search, part: Repeating, choice: Choice, level: int | None) -> Matrices:
    width, chain = part.width, search.model.bare
    level = part.start if level is None else level
    end = max(part.end(level - 1), level + width - 1)
    part.require_memory()
    search.progress(f"solving the repeating blocks of {part.size:,} states")
    solved = solve_blocks(part.blocks(end), choice, search.outlook.load)
    tail = Tail(end, width, solved.blocks, solved.g())
    decay = spectral_radius(tail.r) ** (1 / width)
    if not decay < 1:
        raise NotConvergedError("R has the spectral radius 1", remedy="Some phases are unstable.")
    if end == level + width - 1:
        arrays, residual = _of_tail(search.model, tail)
    else:
        arrays, residual, _ = _sweep_to(search, level, end, width, tail.carry(chain))
    return Matrices(
        search.model,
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


def _truncated(search: Search, level: int) -> Matrices:
    """Starts ever higher, until a move up from the level is all but sure to come back."""
    chain, options = search.model.bare, search.options
    engine, height = search.engine(chain, CUT), max(16, 2 * (search.outlook.floor - level))
    while True:
        top = chain.clip(level + height if options.level is None else options.level)
        width = engine.require_memory(top).width
        end = top + (level - 1 - top) % width
        if end != top and top != chain.last and options.level is not None:
            raise InputError(
                f"with jumps of {width} levels, --N must be {end}", remedy="Change it."
            )
        end = max(end, level + 2 * width - 1) if options.level is None else end
        slab = chain.slab(chain.clip(end + 1 - width), chain.clip(end))
        arrays, residual, lost = _sweep_to(search, level, end, width, top_carry(slab, "cut"))
        found = Matrices(
            search.model,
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
        problem = (
            f"a move up from level {level} gets past level {end} with a chance of up to {lost:.1g}"
        )
        if options.level is not None:
            return replace(found, warnings=(f"{problem}. Raise --N.",))
        height += (
            height
            if width == 1 and search.shape.elimination(top, "horner").seconds < 1
            else height // 2
        )
        if obstacle := engine.obstacle(chain.clip(level + height), PATIENT):
            raise NotConvergedError(problem, remedy=f"The search ended because {obstacle}.")


def _sweep_to(
    search: Search, level: int, end: int, width: int, carry: Floats
) -> tuple[dict[str, Floats], float, float]:
    """The matrices, their residual, and the largest chance of being lost through the top."""
    chain = search.model.bare
    own = Blocks.of(chain, level, width)
    if level + width > min(end, chain.clip(end)):
        return *_at_top(search.model, own), float(own.up.any())
    stages = (chain.clip(end) - level) // width
    last = level + stages * width  # where the highest stage that has levels starts
    if last + width <= end:
        carry = top_carry(chain.slab(last, chain.clip(end)), "cut")
    sweep = Sweep(chain, level, width, stages, carry, None, search.progress)
    sweep.advance(1)
    above = Blocks.of(chain, level + width, width)
    size = len(above.local)
    returns, leak = sweep.carry[:size, :size], sweep.carry[:size, size : size + 2].sum(1)
    times = above.times(returns, leak)
    r = own.up @ times
    back, lost, rising = r @ above.down, r @ leak, own.up.sum(1)
    share = float((lost[rising > 0] / rising[rising > 0]).max(initial=0))
    g, gap = _falls(own, back, lost), _gap_of_r(own, r, above, returns)
    return *_arrays(search.model, own, r, g, back, gap), share


def _at_top(model: Model, own: Blocks) -> tuple[dict[str, Floats], float]:
    """No move up comes back, and R has no columns."""
    back = np.zeros_like(own.local)
    return _arrays(model, own, own.up[:, :0], _falls(own, back, own.up.sum(1)), back)


def _of_tail(model: Model, tail: Tail) -> tuple[dict[str, Floats], float]:
    """The stage above has the same G, so the residual tells how well it has converged."""
    own = tail.blocks
    g, gap = tail.times @ own.down, _gap_of_r(own, tail.r, own, tail.returns)
    return _arrays(model, own, tail.r, g, own.up @ g, gap)


def _falls(own: Blocks, back: Floats, lost: Floats) -> Floats:
    """G, from the rates of moves up that come back and that never do. The first level has none."""
    return own.times(back, lost) @ own.down if own.down.size else own.down


def _gap_of_r(own: Blocks, r: Floats, above: Blocks, returns: Floats) -> Floats:
    """``returns`` is up G of the stage above."""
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
