"""Validates a model, and tells what ``solve`` would do with it."""

import math
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Chain, Floats, Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError, LevelError, TooLargeError
from ldqbd_cli.estimates.quantities import MomentChain
from ldqbd_cli.planning.cost_model import Plan
from ldqbd_cli.planning.options import Options
from ldqbd_cli.solvers.interface import Boundary
from ldqbd_cli.truncation.level_search import CHEAP
from ldqbd_cli.truncation.problem import StationaryProblem

MAX_SHOWN = 2000
"""States on a level whose blocks are listed."""

_NAMES = {-1: "down", 0: "local", 1: "up"}


@dataclass(frozen=True)
class Block:
    name: str
    """``down``, ``local`` or ``up``, with the distance if it is more than one level."""
    level: int
    """The level that it leads to."""
    columns: list[str]
    rates: Floats


@dataclass(frozen=True)
class Level:
    level: int
    states: list[str]
    blocks: list[Block]
    """Of the generator, or in discrete time of the transition matrix."""


@dataclass(frozen=True)
class Checkup:
    model: Model
    sizes: dict[int, int]
    """Of some levels."""
    checked_to: int
    """All levels up to this one were built and found sound."""
    reach: int
    stability: str
    """``finite``, ``stable`` or ``unknown``."""
    evidence: str
    level: int | None
    """Roughly where ``solve`` would truncate. None if it would not, or if there is no telling."""
    plan: Plan
    shown: Level | None
    warnings: list[str]


def check(
    model: Model, options: Options, shown: int | None, progress: Progress = silent
) -> Checkup:
    """Solves the levels that are cheap, and forecasts from them. Raises what ``solve`` would."""
    problem, chain = StationaryProblem(model, options, progress), model.chain
    listing = None if shown is None else _listing(model, shown)
    problem.stability.require_stable()
    columns = MomentChain(model, options.order, {})
    search, solver = problem.search(columns), problem.solver(columns, Boundary())
    part = problem.repeating
    if part is not None and part.plan.seconds < 4 * CHEAP:
        estimate, search = problem.run({})
        part = problem.repeating
    elif problem.whole and chain.last is not None and not solver.obstacle(chain.last, 4 * CHEAP):
        estimate = search.visit(chain.last, sure=False)
    else:
        estimate = search.climb(CHEAP)
    forecast = search.forecast() if options.level is None else options.level
    level = math.ceil(forecast) if math.isfinite(forecast) else None
    if chain.last is not None and (problem.whole or level is None or level >= chain.last):
        level, planned = None, chain.last
    else:
        planned = level if level is not None else max(2 * estimate.level, problem.stability.floor)
    if part is not None:
        level, planned = None, part.level
    stability, evidence = problem.stability.verdict, problem.stability.reason
    if stability == "unknown":
        trend = "converge" if math.isfinite(search.forecast()) else "do not converge yet"
        evidence += f"; the answers up to level {estimate.level:,} {trend}"
    warnings = model.warnings
    if fault := search.fault or problem.stability.fault:
        if not search.done():
            raise fault
        warnings.append(f"{fault.place}: {fault.message}; that is above the levels that matter")
    idle = [
        name for name, rate in estimate.quantities.rates.items() if rate.value == rate.error == 0
    ]
    if idle and (search.done() or estimate.level == chain.last):
        warnings.append(f"in the long run these events have the rate 0: {', '.join(idle)}")
    return Checkup(
        model=model,
        sizes=_sizes(chain, planned),
        checked_to=estimate.level,
        reach=problem.shape.width(estimate.level),
        stability=stability,
        evidence=evidence,
        level=level,
        plan=part.plan if part else solver.plan(planned),
        shown=listing,
        warnings=warnings,
    )


def _sizes(chain: Chain, top: int) -> dict[int, int]:
    sizes = {}
    for level in sorted({min(chain.first + step, top) for step in (0, 1, 2, 3, 10, 100)} | {top}):
        try:
            sizes[level] = int(chain.sizes(level, level)[0])
        except (LevelError, TooLargeError):
            break
    return sizes


def _listing(model: Model, level: int) -> Level:
    chain = model.bare
    if chain.clip(level) != level:
        last = "up" if chain.last is None else f"to {chain.last}"
        raise InputError(
            f"there is no level {level}", remedy=f"They run from {chain.first} {last}."
        )
    size = int(chain.sizes(level, level)[0])
    if size > MAX_SHOWN:
        remedy = f"Blocks are listed for up to {MAX_SHOWN:,} states. Choose a smaller level."
        raise InputError(f"level {level} has {size:,} states", remedy=remedy)
    own = chain.rows(level, level)
    generator = chain.rows(level - own.fall, chain.clip(level + own.rise))
    rows = generator.states(level, level)
    targets = generator.target[(generator.source >= rows.start) & (generator.source < rows.stop)]
    blocks = []
    for to in sorted({level, *generator.levels()[targets].tolist()}):
        rates = chain.block(level, to - level)
        if to == level and model.spec.discrete:
            rates += np.eye(size)
        name = _NAMES[int(np.sign(to - level))] + f" {abs(to - level)}" * (abs(to - level) > 1)
        blocks.append(Block(name, to, chain.labels(to, range(rates.shape[1])), rates))
    return Level(level, chain.labels(level, range(size)), blocks)
