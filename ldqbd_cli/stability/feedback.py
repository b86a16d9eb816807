"""Reads off the expressions whether a model could have a mode or a rise that no sample finds."""

import math
from collections.abc import Mapping, Set

import numpy as np

from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model, wide_variables
from ldqbd_cli.expr.polynomial import polynomial, shift
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree, literal, names, walk

_FEW = 8
"""A guard such as x >= 2 only asks for the reactants, if it asks for fewer than this."""
_SPREAD = 4.5
"""Two rates whose constants each span fewer powers of ten than this cross below level 1e9."""


def may_turn_late(model: Model) -> bool:
    """Whether a tiny term or a slow function may reorder the rates beyond the samples."""
    chain = model.chain
    if isinstance(chain, EventChain):
        own = [event.weight for event in chain.rules] + [p.speed for p in chain.parts.values()]
    else:
        own = [*chain.entries[-1].blocks.values()]
    trees = [rate.tree for rate in own if rate]
    varying = any(names(tree) & names(model.level_tree) for tree in trees)
    return varying and any(sum(map(_spread, walk(tree))) > _SPREAD for tree in trees)


def _spread(part: Tree) -> float:
    """The powers of ten by which one part of a rate can put off a crossing."""
    if isinstance(part, Constant):
        sizes = np.abs(part.grid[(part.grid != 0) & np.isfinite(part.grid)])
        return float(np.abs(np.log10(sizes)).max(initial=0))
    return (
        math.inf if isinstance(part, Call) and part.function in ("exp", "log", "sqrt", "^") else 0
    )


def has_feedback(model: Model, cut: Set[str] = frozenset()) -> bool:
    """Whether a model has rates that are not linear in several variables that get ``cut``.

    By default those are the unbounded ones. Caps on one variable, as for servers, count as linear.
    So do guards that ask for a few items, or for room for them.
    """
    chain = model.chain
    if not isinstance(chain, EventChain) or len(cut := cut or {*chain.space.ranges.unbounded}) < 2:
        return False
    ends = {name: float(model.hull[name].high) for name in cut}
    plain = all(_is_plain(event.when.tree, ends) for event in chain.rules if event.when)
    return not (plain and has_linear_rates(model, cut))


def is_first_order(model: Model) -> bool:
    """Whether the rates are affine in the wide variables, which nothing else reads.

    The equations for the means and covariances are then closed, so a truncation that loses little
    flow gets them right, and no mode can hide.
    """
    chain = model.chain
    if not isinstance(chain, EventChain):
        return False
    wide = set(wide_variables(model))
    rates = [e.weight for e in chain.rules if e.component is None and e.update.keys() <= wide]
    steps = [(name, e.update[name]) for e in chain.rules for name in e.update.keys() & wide]
    known = [*rates, *(step for _, step in steps)]
    others = (e for e in chain.expressions() if not any(e is own for own in known))
    caps = (part for rate in rates for part in walk(rate.tree) if isinstance(part, Call))
    return (
        all(wide.isdisjoint(expression.names) for expression in others)
        and all(shift(step.tree, name) is not None for name, step in steps)
        and all(_is_linear(rate.tree, wide) for rate in rates)
        and not any(cap.function in ("min", "max") and names(cap) & wide for cap in caps)
    )


def has_linear_rates(model: Model, more: Set[str] = frozenset()) -> bool:
    """Whether a model in event form has only linear rates and speeds, but for caps."""
    chain = model.chain
    if not isinstance(chain, EventChain):
        return False
    variables = set(model.hull) & names(model.level_tree) | {*chain.space.ranges.unbounded, *more}
    rates = [event.weight for event in chain.rules] + [p.speed for p in chain.parts.values()]
    return all(_is_linear(rate.tree, variables) for rate in rates if rate)


def _is_linear(tree: Tree, unbounded: Set[str]) -> bool:
    read = names(tree) & unbounded
    if not isinstance(tree, Call) or not read:
        return True
    if tree.function in ("+", "-", "*") or (tree.function in ("min", "max") and len(read) == 1):
        varying = sum(bool(names(argument) & unbounded) for argument in tree.arguments)
        parts = all(_is_linear(argument, unbounded) for argument in tree.arguments)
        return parts and (tree.function != "*" or varying == 1)
    found = polynomial(tree, min(read))
    return len(read) == 1 and found is not None and found.degree <= 1


def _is_plain(guard: Tree, ends: Mapping[str, float]) -> bool:
    if not isinstance(guard, Call) or names(guard).isdisjoint(ends):
        return True
    if guard.function in ("and", "or", "not"):
        return all(_is_plain(argument, ends) for argument in guard.arguments)
    variable, limit = guard.arguments[0], literal(guard.arguments[-1])
    return isinstance(variable, Name) and (
        limit < _FEW or limit > ends.get(variable.name, 0) - _FEW
    )
