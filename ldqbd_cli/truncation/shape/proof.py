"""Proves that a network soon comes back from outside the core of its kept states."""

import math

import numpy as np

from ldqbd_cli.chain import Flags, Floats, GeneratorRows
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import half_lines
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.estimates.marginals import coordinate
from ldqbd_cli.expr.polynomial import shift
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.stability.feedback import has_feedback, is_first_order
from ldqbd_cli.stability.foster import FosterProver, Return
from ldqbd_cli.truncation.finding import SLACK, Finding
from ldqbd_cli.truncation.level_search import TruncatedEstimate

CORE = 0.75
"""The share of the depth within which a mode would have shown in the answers."""
_FEW_ITEMS, _MANY_ITEMS = 1e6, 5e6
"""States and transitions on which a drift is quickly checked one by one, and at most."""
_MENDING = 2e8
"""The transitions, over all rounds, that mending a drift function may visit."""
_ROUNDING = 1e-13
"""More than the relative error of a drift function's value."""


def far_modes(
    model: Model,
    options: Options,
    prover: FosterProver,
    costs: CostModel,
    core: Polytope,
    top: int,
    last: TruncatedEstimate,
) -> Finding:
    """The Finding from a drift function. Any floor is the level above which that falls.

    The prover covers the states above some level. Below it, the drift is worked out in every state
    outside the core. ``top`` is the highest level that has been kept.
    """
    level = top
    while costs.workload(level).items > _FEW_ITEMS and level > model.chain.first + 1:
        level = (model.chain.first + 3 * level) // 4
    stay = SLACK * max(last.error(), options.tol) / (last.answer.outflow or math.ulp(0))
    if (first_order := is_first_order(model)) and prover.by_intervals(top):
        return Finding(proved=True)
    found = prover.by_intervals(level, stay)
    if found and _falls_outside(model, costs, core, found, stay):
        return Finding(proved=True)
    lowest = {n: np.full(1, float(half_lines(model.hull[n])[0].start)) for n in core.names}
    promising = first_order or core.contains(lowest)[0]  # what the search finds falls towards 0
    if not found or model.spec.drift or promising:
        seconds = Budget.SEARCH if promising else Budget.WORTH_A_PROOF
        seconds = Budget.PROOF if model.spec.drift else seconds
        other = prover.by_algebra(level, max(seconds, last.plan.cost.seconds / 2), stay)
        if (
            other
            and other.proved
            and (first_order or _falls_outside(model, costs, core, other, stay))
        ):
            return Finding(proved=True)
        found = min(filter(None, (found, other)), key=lambda one: one.floor, default=None)
    note = "a further mode outside the kept states was not ruled out"
    doubtful = has_feedback(model, set(core.names))
    return Finding(floor=found and found.floor, adrift=found is None, note=note * doubtful)


def _falls_outside(
    model: Model, costs: CostModel, core: Polytope, found: Return, stay: float
) -> bool:
    """Whether the function falls, fast enough for the ``stay``, up to its floor outside the core.

    Where the function is not known, there must be no such state.
    """
    assert isinstance(model.chain, EventChain)
    floor, reach = found.floor, costs.width(model.chain.clip(found.floor))
    observed = [coordinate(model, name).expression for name in core.names]
    chain = model.observing([*observed, *filter(None, [found.function])])
    try:
        if costs.workload(top := chain.clip(floor + 2 * reach)).items > _MANY_ITEMS:
            return False
        rows = chain.rows(chain.first, top)
    except LdqbdError:
        return False
    levels, outside = (
        rows.levels(),
        ~core.contains(dict(zip(core.names, rows.rewards, strict=False))),
    )
    if not (below := outside & (levels <= floor)).any():
        return True
    checked = outside & (levels <= floor + reach)
    if found.function is None or (rows.target[checked[rows.source]] < 0).any():
        return False
    # A jump of unknown length could come from above the checked states to one that was raised.
    updates = [item for event in model.chain.rules for item in event.update.items()]
    short = all(
        shift(e.tree, name) is not None
        for name, e in updates
        if name in model.chain.space.level.names
    )
    return _can_fall(rows, rows.rewards[-1].copy(), checked, below & short, stay)


def _can_fall(rows: GeneratorRows, v: Floats, checked: Flags, free: Flags, stay: float) -> bool:
    """Whether Qv < -(the range of v) / ``stay`` in the ``checked`` states, once v is mended.

    In a ``free`` state in which v does not fall, it is raised until it does. That ends soon if the
    chain soon leaves those states, as in value iteration.
    """
    from ldqbd_cli.solvers.sparse.classes import rate_matrix

    rates = rate_matrix(rows.source, rows.target, rows.rate, rows.size)[checked]
    out: Floats = np.asarray(rates.sum(1))
    at, margin = np.flatnonzero(checked), 0.0
    for _ in range(int(_MENDING / rows.count) + 1):
        drift = rates @ v - out * v[at] + _ROUNDING * out * np.abs(v).max()
        margin = margin or float(np.abs(drift).mean()) / 10
        if not (wrong := drift >= -np.ptp(v) / stay).any():
            return True
        if not (free[at[wrong]].all() and out[wrong].all() and math.isfinite(margin)):
            return False
        v[at[wrong]] += (np.maximum(drift[wrong], 0) + margin) / out[wrong]
    return False
