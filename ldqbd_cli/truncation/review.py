"""Reviews a truncation whose answers have settled: may the levels above it still hold mass?"""

import math
from typing import NamedTuple

from ldqbd_cli.chain import Flags
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.expr.polynomial import polynomial
from ldqbd_cli.expr.syntax import Call, Tree, names
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.stability.assessment import assess_stability
from ldqbd_cli.stability.foster import FosterProver, Return, opaque
from ldqbd_cli.truncation.level_search import LevelSearch
from ldqbd_cli.truncation.look_ahead import look_ahead

_THIN = 1e-9
"""A level that is less likely than this may be the bottom of a valley."""
_SLACK = 1000.0
"""The proved bound on the mass above a cut may be so many times --tol, for it is pessimistic."""
_EFFORT = 3.0
"""A proof may cost so many times the solve that it is for."""


class Finding(NamedTuple):
    """The outcome of a review."""

    proved: bool = False
    """Whether a drift function shows that the chain soon comes back from above the truncation."""
    floor: int | None = None
    """If not, a level up to which the search should go on, with a reflecting top."""
    needed: bool = False
    """Whether there is cause to distrust any answer below that level."""
    adrift: bool = False
    """Whether no drift function is known at all, so that the chain might run away."""


def review(
    model: Model, options: Options, prover: FosterProver, search: LevelSearch
) -> tuple[Finding, Flags]:
    """The Finding on the last answer of a search, and the columns that are infinite."""
    outlook = look_ahead(model, search.stability, search.answers, options.tol)
    if outlook.floor > max(search.answers[-1].level, search.stability.floor):
        return Finding(floor=outlook.floor, needed=True), outlook.infinite
    search.solver.progress("ruling out a far mode")
    return _far_modes(model, options, prover, search), outlook.infinite


def _far_modes(
    model: Model, options: Options, prover: FosterProver, search: LevelSearch
) -> Finding:
    """The Finding from a drift function.

    A cut drains a mode that lies behind a valley. So unless the top reflects, the drift must be
    negative from the first of the answers that may lie in one.
    """
    answers, stability = search.answers, search.stability
    last, cut = answers[-1], search.solver.boundary.top == "cut"
    level = next((a for a in answers if cut and a.answer.top_probability < _THIN), last).level
    error, spent = max(last.error(), options.tol), last.plan.cost.seconds
    if stability.fault or opaque(model):
        return Finding()
    if error > options.tol and options.level is None:
        return Finding(adrift=not last.settling)
    stay = _SLACK * error / last.answer.outflow if last.answer.outflow > 0 else math.inf
    seconds = max(Budget.WORTH_A_PROOF, _EFFORT * spent)
    feedback = _has_feedback(model)

    def within(found: Return | None, budget: float) -> bool:
        if found is None:
            return False
        return found.floor <= last.level or not search.limits(model.chain.clip(found.floor), budget)

    found = prover.by_intervals(level, stay) or prover.by_neuts(level)
    if not within(found, Budget.CHEAP):
        patience = Budget.PROOF if feedback or model.spec.drift else seconds
        both = filter(None, (found, prover.by_algebra(level, patience, stay)))
        found = min(both, key=lambda one: (not one.proved, one.floor), default=None)
    if found is None or found.floor <= level:
        return Finding(bool(found and found.proved), adrift=found is None)
    floor = model.chain.clip(found.floor)
    if feedback or within(found, seconds if options.level is None else Budget.ABOVE_N):
        return Finding(floor=floor, needed=feedback)
    floor = assess_stability(model, below=floor).floor
    return Finding(floor=floor, needed=True) if floor > stability.floor else Finding()


def _has_feedback(model: Model) -> bool:
    """Whether a network has rates that could give it a second mode, which no sample would find.

    Rates that are linear but for servers and guards cannot.
    """
    chain = model.chain
    if not isinstance(chain, EventChain) or len(chain.space.ranges.unbounded) < 2:
        return False
    unbounded = set(chain.space.ranges.unbounded)

    def linear(tree: Tree) -> bool:
        read = names(tree) & unbounded
        if not isinstance(tree, Call) or not read:
            return True
        if tree.function in ("+", "-", "min", "max", "*"):
            varying = sum(bool(names(argument) & unbounded) for argument in tree.arguments)
            return all(map(linear, tree.arguments)) and (tree.function != "*" or varying == 1)
        found = polynomial(tree, read.pop())
        return not read and found is not None and found.degree <= 1

    rates = [event.weight for event in chain.rules] + [p.speed for p in chain.parts.values()]
    return not all(linear(rate.tree) for rate in rates if rate)
