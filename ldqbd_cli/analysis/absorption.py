"""The warning that a chain is absorbed: in one state, or where some variables stay fixed."""

from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import half_lines
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.estimates.marginals import coordinate
from ldqbd_cli.estimates.quantities import RATE, Estimates
from ldqbd_cli.stability.reachable import walk_from
from ldqbd_cli.stability.recurrence import recurrent_state
from ldqbd_cli.truncation.problem import StationaryProblem

_MARGIN = 8
"""Jumps beyond the last breakpoint, within which every kind of move is taken to have shown."""
_MAX_ITEMS = 1_000_000
"""States and transitions that are still quick to walk through."""
_LOW_VALUES = 64
"""The values of a variable, from its lowest on, that are tried as fixed points of an update."""
_LOW_LEVELS = 32
"""The levels on which a distribution is searched for events that happen."""


def absorption(problem: StationaryProblem, found: Estimates) -> list[str]:
    """The warning if the chain is absorbed, given its stationary expectations."""
    if problem.mixed:
        return problem.mixed.warnings
    active = [name for name, rate in found.groups[RATE].items() if rate.value > 0]
    varying = [name for name, m in found.moments.items() if m.variance.value > m.variance.noise]
    return _warnings(problem, _suspects(problem.model, active, varying))


def absorption_in(problem: StationaryProblem, pi: Floats, level: int) -> list[str]:
    """The warning if the chain is absorbed, given the probabilities of its states up to a level."""
    if problem.mixed:
        return problem.mixed.warnings
    if pi.all():
        return []
    model, first = problem.model, problem.model.chain.first
    events = list(model.spec.events)
    rows = model.observing(events).rows(first, min(first + _LOW_LEVELS, level))
    low = pi[: rows.size]
    active = [name for name, rate in zip(events, rows.rewards @ low, strict=True) if rate > 0]
    varying = [model.level] * (len(set(rows.levels()[low > 0].tolist())) > 1)
    return _warnings(problem, _suspects(model, active, varying))


def _suspects(model: Model, active: Collection[str], varying: Collection[str]) -> list[str]:
    """The variables that may be fixed in the long run. An ordinary chain has none.

    A variable is cleared if it is known to be ``varying``, or if none of its values is left alone
    by all the ``active`` events.
    """
    if not isinstance(model.chain, EventChain):
        return [] if model.level in varying else [model.level]
    updates = [event.update for event in model.chain.rules if event.name in active]

    def may_rest(name: str) -> bool:
        own = [u[name] for u in updates if name in u and set(u[name].names) <= {name}]
        ends = model.hull[name]

        def images(values: Floats) -> list[Floats]:
            return [update.numbers(lambda _: values, len(values)) for update in own]

        with suppress(LdqbdError):  # an update need not be defined where its event is disabled
            near = [s.start + s.sign * np.arange(_LOW_VALUES) for s in half_lines(ends)]
            values = np.append(np.minimum(near, ends.high), ends.high)
            values = np.concatenate([values, *images(values)])
            return bool(np.all([image == values for image in images(values)], axis=0).any())
        return True

    return [name for name in model.scope.variables if name not in varying and may_rest(name)]


def _warnings(problem: StationaryProblem, suspects: list[str]) -> list[str]:
    """The warning, from the moves within the closed class. None where that cannot be told."""
    with suppress(LdqbdError):
        if suspects and (root := recurrent_state(problem.model, problem.costs)):
            return list(_describe(problem, suspects, root))
    return []


def _describe(
    problem: StationaryProblem, suspects: list[str], root: tuple[int, int]
) -> Iterable[str]:
    model, chain, breakpoints = problem.model, problem.model.bare, problem.model.breakpoints
    margin = _MARGIN * max(problem.costs.rise, breakpoints.period or 1)
    wanted = chain.clip(max(root[0], breakpoints.last_breakpoint(chain.first)) + margin)
    affordable = problem.costs.workload(wanted).items <= _MAX_ITEMS
    top = wanted if affordable else chain.clip(root[0] + margin)
    columns = [coordinate(model, name) for name in suspects]
    rows = model.observing([c.expression for c in columns]).rows(chain.first, top)
    start = rows.state(*root)
    if start not in rows.source:
        if rows.size > 1:
            where = f"in the state ({chain.label(*root)})"
            yield f"the chain is absorbed {where}, so the results describe only that state"
        return
    members, leaves = walk_from(rows, [start])
    if leaves and not (affordable and breakpoints.settled):
        return  # a variable may yet change further up
    fixed = [
        f"{c.name} = {c.shown(values[[start]])[0]}"
        for c, values in zip(columns, rows.rewards, strict=True)
        if np.ptp(values[members]) == 0 < np.ptp(values)
    ]
    if fixed:
        where = f"in the states with {', '.join(fixed)}"
        yield f"the chain is absorbed {where}, so the results describe only those states"
