"""What the flows in sample states tell of a network, without solving any chain.

For a Jackson network these are the traffic equations, in any number of dimensions.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.arrays import state_limit
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import ENDLESS, half_lines, is_signed, outward
from ldqbd_cli.compiler.states.layout import States
from ldqbd_cli.compiler.states.scatter import Scatter
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.stability.mean_drift import MARGIN, MeanDrift

_DISTANCES = np.array([0, 0, 0, 0, 1, 1, 2, 3, 7, 40, 1000, 2**26, 2**26, 2**26 + 1, 2**27])
"""Those that an unbounded variable is drawn from. Empty queues and ties come often."""
_FAR = 2**26
"""A sample counts as far from this distance on."""
_MAX_STATES = 50_000
"""The most states in one batch of samples, with all the phases of their components."""
_MAX_PHASES = 200
"""With more combinations of the bounded variables, the samples may miss one that matters."""
_SAMPLES_PER_UNKNOWN = 3
"""With no more distinct states than this, a balance could fit them by chance."""
_MARKS = 4
"""The last breakpoints of a variable, which join its distances."""
_EXACT = 1e-11
"""The residual of a balance that holds but for rounding, as a share of a state's rates."""


class Flows(NamedTuple):
    """The rates at which the variables move, with a row for each and a column for each state.

    A variable without a lowest value is measured by its distance from 0.
    """

    names: list[str]
    values: Floats
    up: Floats
    down: Floats
    complete: bool
    """Whether every event happens in some sample, and the phases are few enough to be seen."""

    def where(self, name: str, value: int) -> "Flows":
        """The samples in which a variable has some value."""
        kept = self.values[self.names.index(name)] == value
        values, up, down = (table[:, kept] for table in (self.values, self.up, self.down))
        return Flows(self.names, values, up, down, False)

    def balanced(self, held: Mapping[str, int]) -> dict[str, MeanDrift] | None:
        """The mean drifts of the ``held`` variables, if the balance of the others decides them.

        In a stable chain each of those has a mean drift of 0. So a rate that is a constant plus a
        combination of their drifts has that constant as its mean.
        """
        own = [self.names.index(name) for name in held]
        drifts = np.delete(self.up - self.down, own, axis=0)
        known = np.vstack([np.ones(drifts.shape[1]), drifts])
        wanted = np.vstack([self.up[own], self.down[own]])
        if known.shape[1] <= _SAMPLES_PER_UNKNOWN * len(drifts):
            return None
        size, least = np.abs(known).max(0), wanted.min(1)
        wanted -= least[:, None]  # so that a large constant leaves no rounding
        fit, _, rank, _ = np.linalg.lstsq((known / size).T, (wanted / size).T, rcond=_EXACT)
        if rank == np.linalg.matrix_rank(drifts / size, rtol=_EXACT):
            return None  # some combination of the others never rests
        if (np.abs(fit.T @ known - wanted) > _EXACT * (size + wanted)).any():
            return None
        up, down = (least + np.maximum(fit[0], 0)).reshape(2, -1).tolist()
        return {n: MeanDrift(abs(held[n]), up[k], down[k]) for k, n in enumerate(held)}

    def rising_sum(self, summed: Sequence[str]) -> dict[str, float] | None:
        """The weights of a sum of some variables that rises in all samples, if there is one."""
        rows = [self.names.index(name) for name in summed]
        drifts = (self.up - self.down)[rows]
        size = (self.up + self.down)[rows].max(0, initial=0)
        if not (size.size and size.all()) or (np.abs(self.values[rows]).max(1) < _FAR).any():
            return None
        for weights in (np.ones(len(rows)), _maximin(np.unique(drifts / size, axis=1))):
            if (weights @ drifts > MARGIN * (weights @ self.down[rows])).all():
                scaled = (weights / weights.max()).tolist()
                return {name: w for name, w in zip(summed, scaled, strict=True) if w > MARGIN}
        return None


def draw_flows(model: Model, held: Mapping[str, Sequence[int]], count: int) -> Flows | None:
    """The Flows in about ``count`` states, the same on every run, or None if none can be built.

    The ``held`` variables take their given values in turn.
    """
    chain = model.chain
    assert isinstance(chain, EventChain)
    values, shares = {}, _spread(len(model.hull), count)
    for (name, ends), share in zip(model.hull.items(), shares, strict=True):
        if name in held:
            values[name] = np.resize(np.array(held[name], dtype=np.float64), count)
        elif outward(ends):
            marks = model.breakpoints.values.get(name, ())[-_MARKS:]
            near = [s.start + s.sign * np.minimum(_DISTANCES, s.length) for s in half_lines(ends)]
            choices = np.concatenate([*near, marks], dtype=np.float64)
            values[name] = choices[(share * len(choices)).astype(np.int64)]
        else:  # either end gets an eighth of the samples
            inner = np.clip(share * 4 / 3 - 1 / 6, 0, 1)
            values[name] = np.rint(ends.low + inner * (ends.high - ends.low))
    try:
        with state_limit(_MAX_STATES), np.errstate(all="ignore"):
            points = Scatter(chain.space, values)
            if not len(points):
                return None
            flows = _flows(model, States(chain.space, chain.parts, points.level[[0, -1]], points))
    except LdqbdError:
        return None  # it is reported if the answer depends on those states
    return flows if np.isfinite(flows.up + flows.down).all() else None


def _spread(rows: int, count: int) -> Floats:
    """Numbers from 0 to below 1 that look independent, without the import of a generator."""
    mixed = np.arange(1, rows * count + 1, dtype=np.uint64)
    for _ in range(3):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return np.asarray((mixed >> np.uint64(11)) / 2.0**53).reshape(rows, count)


def _flows(model: Model, states: States) -> Flows:
    chain, names, sites = model.chain, list(model.hull), states.at_states
    assert isinstance(chain, EventChain)
    events = [event for event in chain.rules if event.update]
    rates = chain.event_rates(states)
    values = np.array([sites.lookup(name) for name in names])
    up, down = np.zeros((2, *values.shape))
    for event in events:
        rate = rates[event.name]
        for name, update in event.update.items():
            row, new = names.index(name), update.numbers(sites.lookup, sites.count)
            signed = is_signed(model.hull[name])
            step = np.abs(new) - np.abs(values[row]) if signed else new - values[row]
            flow = np.where(rate > 0, rate * step, 0)
            up[row] += np.maximum(flow, 0)
            down[row] += np.maximum(-flow, 0)
    widths = (high + 1 - low for low, high in model.hull.values())
    few = math.prod(width for width in widths if width < ENDLESS) <= _MAX_PHASES
    return Flows(names, values, up, down, bool(few) and all(rates[e.name].any() for e in events))


def _maximin(payoff: Floats) -> Floats:
    """Weights for the rows that make the least column of a matrix large. Its entries are in -1..1.

    This is a matrix game, which a few steps of the simplex method solve sooner than SciPy loads.
    """
    rows, columns = payoff.shape
    table = np.block(
        [[payoff + 2, np.eye(rows), np.ones((rows, 1))], [np.zeros(columns + rows + 1)]]
    )
    table[-1, :columns] = -1
    for _ in range(20 * rows):
        entering = table[:, table[-1, :-1].argmin()].copy()
        if entering[-1] > -_EXACT:
            break
        usable = np.flatnonzero(entering[:-1] > _EXACT)
        leaving = usable[(table[usable, -1] / entering[usable]).argmin()]
        pivot = table[leaving] / entering[leaving]
        table -= np.outer(entering, pivot)
        table[leaving] = pivot
    return np.asarray(np.maximum(table[-1, columns:-1], 0))
