"""The validity of a model, and what ``solve`` would do with it."""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from ldqbd_cli.analysis.absorption import absorption
from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.chain import Floats, Progress, silent, staying
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError, LevelError, TooLargeError
from ldqbd_cli.estimates.quantities import RATE
from ldqbd_cli.planning.geometric_tail import GEOMETRIC
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.solvers import Plan
from ldqbd_cli.truncation.initial import reached_on
from ldqbd_cli.truncation.network import NetworkProblem
from ldqbd_cli.truncation.search import Step
from ldqbd_cli.truncation.steps import Forecasting
from ldqbd_cli.truncation.verdict import Verdict

if TYPE_CHECKING:
    from ldqbd_cli.truncation.shape.route import Forecast

_FOLLOWING = "the kept states follow the mass, and "
_ALL_AT_ONCE = 4 * Budget.CHEAP
"""For one solve that settles everything, which is worth several steps of a search."""
MAX_SHOWN = 2000
"""States on a level whose blocks are listed."""

_NAMES = {-1: "down", 0: "local", 1: "up"}


@dataclass(frozen=True)
class Block:
    """One block of the generator, with labelled columns."""

    name: str
    """``down``, ``local`` or ``up``, with the distance if it is more than one level."""
    level: int
    """The level that it leads to."""
    columns: list[str]
    rates: Floats


@dataclass(frozen=True)
class Level:
    """The blocks that lead out of one level, with its labelled states."""

    level: int
    states: list[str]
    blocks: list[Block]
    """Of the generator, or in discrete time of the transition matrix."""


@dataclass(frozen=True)
class Checkup(Outcome):
    """The result of ``check``. Its ``level`` is a forecast, and None too if there is no telling."""

    sizes: dict[int, int]
    """Of some levels."""
    checked_to: int
    """All levels up to this one were built and found sound."""
    reach: int
    stability: str
    """``finite``, ``stable`` or ``unknown``."""
    evidence: str
    plan: Plan
    shown: Level | None


def check(
    model: Model, options: Options, shown: int | None, progress: Progress = silent
) -> Checkup:
    """A forecast from the levels that are cheap to solve. It raises what ``solve`` would."""
    problem, last = NetworkProblem(model, options, progress), model.chain.last
    listing = None if shown is None else _listing(model, shown)
    problem.require_stable()
    if problem.shapeable and not problem.cheap_levels({}) and (seen := problem.route().forecast()):
        return _of_a_network(problem, seen, listing)
    search = problem.level_search({})
    if problem.repeating and problem.repeating.cost.seconds < _ALL_AT_ONCE:
        estimate, search = problem.estimate({}), problem.search or search
    elif problem.whole and last is not None and not search.limits(last, _ALL_AT_ONCE):
        estimate = search.visit(Step(last))
    else:
        estimate = Forecasting(search, Budget.CHEAP).run()
    done, needed = (search.done(), search.forecast()) if search.answers else (True, estimate.level)
    if search.answers and estimate.cut is not None:
        needed = max(needed, problem.floor(estimate.level))
    forecast = needed if options.level is None else options.level
    level = math.ceil(forecast) if math.isfinite(forecast) else None
    planned = max(2 * estimate.level, problem.stability.floor) if level is None else level
    if tail := problem.repeating:
        level, planned = None, tail.level
    elif last is not None and (problem.whole or level is None or level >= last):
        level, planned = None, last
    stability, evidence, warnings = (
        problem.stability.verdict,
        problem.stability.reason,
        model.warnings,
    )
    if stability == "unknown":
        trend = "converge" if math.isfinite(needed) else "do not converge yet"
        evidence += f"; the answers up to level {estimate.level:,} {trend}"
    if fault := search.fault or problem.stability.fault:
        if not done:
            raise fault
        warnings.append(f"{fault.place}: {fault.message}; that is above the levels that matter")
    idle = [
        n for n, rate in estimate.quantities.groups[RATE].items() if rate.value == rate.error == 0
    ]
    if idle and (done or estimate.level == last):
        warnings.append(f"in the long run these events have the rate 0: {', '.join(idle)}")
    warnings += [*absorption(problem, estimate.quantities), *_exclusion(model, estimate.level)]
    sizes, reach = _sizes(model, planned), problem.costs.width(estimate.level)
    plan = Plan(GEOMETRIC, tail.cost) if tail else search.solver.plan(planned)
    common = model, options, Verdict("ok", warnings), plan.solver.name, level
    return Checkup(*common, sizes, estimate.level, reach, stability, evidence, plan, listing)


def _of_a_network(problem: NetworkProblem, seen: "Forecast", listing: Level | None) -> Checkup:
    """The same from the first shapes of a network."""
    model, stability, low = problem.model, problem.stability, problem.model.chain.first
    if stability.fault and seen.level is not None and seen.level >= stability.fault.level:
        raise stability.fault
    evidence = stability.reason
    if stability.verdict == "unknown":
        trend = "hold the mass" if seen.level is not None else "do not hold the mass yet"
        evidence += f"; the first {seen.rough.states:,} states {trend}"
    checked = problem.search.answers[-1].level if problem.search and problem.search.answers else low
    warnings = [*problem.warnings, *_exclusion(model, checked)]
    plan = Plan(
        seen.plan.solver, replace(seen.plan.cost, reason=_FOLLOWING + seen.plan.cost.reason)
    )
    common = model, problem.options, Verdict("ok", warnings), plan.solver.name, seen.level
    sizes, reach = _sizes(model, checked), problem.costs.width(checked)
    return Checkup(*common, sizes, checked, reach, stability.verdict, evidence, plan, listing)


def _exclusion(model: Model, top: int) -> list[str]:
    """A warning if a state up to ``top`` enables several events of a discrete-time chain."""
    names = list(model.spec.events)
    if not model.spec.discrete or len(names) < 2:
        return []
    chain = model.observing(names)
    for run in chain.runs(chain.first, top):
        rows = chain.rows(*run)
        for state in np.flatnonzero(np.count_nonzero(rows.rewards, axis=0) > 1)[:1]:
            *others, last = (f"'{names[at]}'" for at in np.flatnonzero(rows.rewards[:, state]))
            return [
                "in discrete time events exclude each other, so at most one happens in a step: "
                f"{', '.join(others)} and {last} are enabled at {chain.label(*rows.locate(state))}"
                ". If they can happen together, write an event for each combination."
            ]
    return []


def _sizes(model: Model, top: int) -> dict[int, int]:
    chain, sizes = model.chain, {}
    for level in sorted({min(chain.first + step, top) for step in (0, 1, 2, 3, 10, 100)} | {top}):
        try:
            own = reached_on(model, level) if model.initial else chain.sizes(level, level)
            sizes[level] = int(own.sum())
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
    blocks, kept = [], reached_on(model, level)
    for to in sorted({level, *generator.levels()[targets].tolist()}):
        rates = chain.block(level, to - level)
        if to == level and model.spec.discrete:
            np.fill_diagonal(rates, staying(-rates.diagonal()))
        name = _NAMES[int(np.sign(to - level))] + f" {abs(to - level)}" * (abs(to - level) > 1)
        labels, columns = chain.labels(to, range(rates.shape[1])), reached_on(model, to)
        blocks.append(Block(name, to, list(compress(labels, columns)), rates[kept][:, columns]))
    return Level(level, list(compress(chain.labels(level, range(size)), kept)), blocks)
