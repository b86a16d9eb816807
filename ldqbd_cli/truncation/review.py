"""Reviews a truncation whose answers have settled: may the levels above it still hold mass?"""

import math

import numpy as np

from ldqbd_cli.chain import Flags
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import ENDLESS
from ldqbd_cli.errors import LdqbdError, NotConvergedError
from ldqbd_cli.estimates.moment_chain import HEIGHT
from ldqbd_cli.estimates.quantities import RATE
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.stability.assessment import assess_stability
from ldqbd_cli.stability.feedback import has_feedback
from ldqbd_cli.stability.foster import FosterProver, Return, opaque
from ldqbd_cli.stability.reachable import detour, traps
from ldqbd_cli.truncation.far_cut import dissenting_level, has_periodic_reward
from ldqbd_cli.truncation.finding import SLACK, Finding, allowed_stay
from ldqbd_cli.truncation.level_search import LevelSearch
from ldqbd_cli.truncation.look_ahead import look_ahead
from ldqbd_cli.truncation.way_back import WayBack

_THIN = 1e-9
"""A level that is less likely than this may be the bottom of a valley."""
_APART = 100.0
"""Answers that differ by so many times their errors disagree. The two tops err differently."""
_STUCK = 0.999
"""A reflecting top with this much probability holds a state that can only leave upward."""
_STIFF, _WIDE = 1e-4, 8
"""Rates within this ratio, over fewer steps than this, make no phase slow enough to be drained."""
_PLACES = 20
"""The breakpoints that are looked at, from the last."""
_EFFORT = 3.0
"""A proof may cost so many times the solve that it is for."""


def review(
    model: Model, options: Options, prover: FosterProver, search: LevelSearch
) -> tuple[Finding, Flags]:
    """The Finding on the last answer of a search, and the columns that are infinite."""
    outlook = look_ahead(model, search.stability, search.answers, options.tol)
    if outlook.floor > max(search.answers[-1].level, search.stability.floor):
        return Finding(floor=outlook.floor, needed=True), outlook.infinite
    last = search.answers[-1]
    doubt = (outlook.flattening or has_periodic_reward(model)) and not last.answer.sealed
    if doubt and (far := dissenting_level(search, outlook.infinite)):
        return Finding(floor=far, needed=True), outlook.infinite
    found = (
        _faults_of_the_cut(model, search)
        or _bursts(prover, search)
        or WayBack(model, options, search.solver.costs, last, last.level).from_above()
        or _far_modes(model, options, prover, search)
    )
    return found, outlook.infinite


def _faults_of_the_cut(model: Model, search: LevelSearch) -> Finding | None:
    """The Finding if the cut loses a long jump or a detour, or drains a slow phase."""
    last, stability = search.answers[-1], search.stability
    if (landing := _landing(model, search)) > max(last.level, stability.floor):
        return Finding(floor=landing, needed=True)
    if not (stability.scalar or last.answer.sealed) and (
        top := detour(model.bare, search.solver.costs, last.level)
    ):
        if search.limits(top, Budget.WORTH_A_PROOF):
            note = f"some states are reached only by way of levels above {last.level:,}"
            return Finding(note=note)
        return Finding(floor=top, needed=True)
    return Finding(floor=last.level, needed=True) if _drains(model, search) else None


def _bursts(prover: FosterProver, search: LevelSearch) -> Finding | None:
    """The Finding if a lasting overload carries the chain far above the cut, and that may matter.

    Every cut ends such a burst early, so they all agree. One that is too long to measure may matter
    however rare it is, and raises NotConvergedError.
    """
    last, options, chain = search.answers[-1], search.solver.options, search.chain
    burst = None if last.answer.sealed else prover.burst(last.level)
    if burst is None or burst.levels <= last.level - chain.first:
        return None
    endless = burst.time == math.inf
    height = last.answer.in_units().values[HEIGHT]
    if not endless and last.answer.outflow * burst.time * burst.levels <= options.tol * height:
        return None
    floor = chain.first + math.ceil(burst.levels)
    obstacle = search.limits(floor, options.patience(Budget.PATIENT))
    if obstacle and options.level is None:
        raise NotConvergedError(
            f"an overload in some phases lasts until the level is up by about {burst.levels:.1g}"
            + " or more" * endless,
            remedy=f"However rare it is, the means may rest on it. But {obstacle}.",
        )
    return Finding(floor=floor, needed=True)


def _far_modes(
    model: Model, options: Options, prover: FosterProver, search: LevelSearch
) -> Finding:
    """The Finding from a drift function.

    A cut drains a mode that lies behind a valley. So unless the top reflects, the drift must be
    negative from the first of the answers that may lie in one.
    """
    search.solver.progress("ruling out a far mode")
    answers, stability = search.answers, search.stability
    last, cut = answers[-1], search.solver.boundary.top == "cut"
    level = next((a for a in answers if cut and a.answer.top_probability < _THIN), last).level
    error, spent = max(last.error(), options.tol), last.plan.cost.seconds
    if stability.fault or opaque(model):
        return Finding()
    if error > options.tol and options.level is None:
        return Finding(adrift=not last.settling)
    stay = allowed_stay(last, options.tol)
    seconds = max(Budget.WORTH_A_PROOF, _EFFORT * spent)
    feedback = has_feedback(model)

    def within(found: Return | None, budget: float) -> bool:
        if found is None:
            return False
        return found.floor <= last.level or not search.limits(model.chain.clip(found.floor), budget)

    found = prover.by_intervals(level, stay) or prover.by_neuts(level, stay)
    if not within(found, Budget.CHEAP):
        patience = max(seconds, Budget.SEARCH * (feedback and not found))
        patience = Budget.PROOF if model.spec.drift else patience
        both = filter(None, (found, prover.by_algebra(level, patience, stay)))
        found = min(both, key=lambda one: (not one.proved, one.floor), default=None)
    if found is None or found.floor <= level:
        proved = bool(found and found.proved)
        return Finding(proved, adrift=found is None, precaution=feedback and not proved)
    floor = model.chain.clip(found.floor)
    if feedback or within(found, seconds if options.level is None else Budget.ABOVE_N):
        return Finding(floor=floor, needed=feedback, precaution=feedback)
    margin = _WIDE * search.solver.costs.width(last.level)
    places = (floor, *(n for n in model.breakpoints.levels[-_PLACES:] if last.level < n < floor))
    if trapped := [n for n in places if traps(model.bare, n, margin)]:
        return Finding(floor=max(trapped), needed=True)
    if (rise := assess_stability(model, below=floor).floor) > stability.floor:
        return Finding(floor=rise, needed=True)
    return Finding(note=f"a mode between levels {last.level:,} and {floor:,} was not ruled out")


def _landing(model: Model, search: LevelSearch) -> int:
    """The highest level that a long jump from a low level or a breakpoint may lead to.

    All cuts below it lose that jump alike, so they agree. It is ignored if it is dear to follow,
    and its flow is too small even for a fourth moment.
    """
    last, tol = search.answers[-1], search.solver.options.tol
    chain, landing = model.bare, last.level
    places = [n for n in (chain.first, *model.breakpoints.levels) if chain.first <= n <= last.level]
    for level in {places[0], *places[-_PLACES:]}:
        rows = chain.rows(chain.clip(level - 2), min(level + 1, last.level))
        if rows.rise > (last.level - chain.first) // 2 + 1:
            rate = float(rows.rate.max())
            matters = last.answer.outflow / rate * float(rows.rise) ** 5 > tol / SLACK
            end = chain.clip(rows.last + rows.rise)
            if matters or (last.answer.outflow and not search.limits(end, Budget.CHEAP)):
                landing = max(landing, end)
    return landing


def _drains(model: Model, search: LevelSearch) -> bool:
    """Whether a reflecting top gives another answer, as if the cut emptied a slow phase.

    A dear solve is repeated only if rates or ranges are wide enough for such a phase, or if some
    event is so rare that the restarts compete with it.
    """
    last, solver, chain = search.answers[-1], search.solver, model.bare
    if solver.boundary.top != "cut" or last.answer.sealed or search.stability.scalar:
        return False
    if last.plan.solver.iterative or last.plan.cost.seconds > Budget.CHEAP / 5:
        rates = chain.rows(chain.first, min(chain.first + _WIDE, last.level)).rate
        ranges = (ends.high - ends.low for ends in model.hull.values() if ends.high < ENDLESS)
        flows = (rate.value for rate in last.quantities.groups[RATE].values())
        rare = min(flows, default=math.inf) * solver.options.tol < last.answer.outflow
        if rates.min() > _STIFF * rates.max() and max(ranges, default=0) < _WIDE and not rare:
            return False
    try:
        other = solver.reflected(last.level).in_units(last.answer.powers)
    except LdqbdError:
        return False
    allowed = _APART * (last.truncation + last.noise + other.errors)
    allowed += solver.options.tol * np.abs(last.answer.values)
    apart = (np.abs(other.values - last.answer.values) > allowed).any()
    return bool(apart and other.top_probability < _STUCK)
