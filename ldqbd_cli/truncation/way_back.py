"""Checks that a chain which has left its truncation soon gets back to the likely states.

A drift function bounds the stay outside, but not where the chain comes back. Past a gate it may do
so in any state, also in one that has no mass in the truncation and that it hardly ever leaves.
"""

import math
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Chain, GeneratorRows
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.polytope import Polytope, PolytopeSpace
from ldqbd_cli.errors import NotConvergedError
from ldqbd_cli.estimates.quantities import RATE
from ldqbd_cli.expr.intervals import Interval, enclose
from ldqbd_cli.expr.syntax import names
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.stability.gates import gates
from ldqbd_cli.stability.mixing import slow_states
from ldqbd_cli.stability.reachable import reached
from ldqbd_cli.truncation.finding import Finding, allowed_stay
from ldqbd_cli.truncation.level_search import TruncatedEstimate

_MAX_STATES, _MAX_CUBES = 300_000, 1e10
"""The states, and the sum of the cubed sizes of the levels, that are factored in about a second."""
_MARGIN = 8
"""Jumps beyond a gate, within which the chain is taken to have passed it."""


@dataclass
class WayBack:
    """The check on the answer ``last``, whose states reach up to the level ``top``."""

    model: Model
    options: Options
    costs: CostModel
    last: TruncatedEstimate
    top: int

    def from_above(self) -> Finding | None:
        """The Finding against a level cut, if there is one."""
        chain = self.model.bare
        if (gate := self._gate(None)) is None:
            return None
        rows = self._lowest(chain)
        if rows.last == self.top:
            leaves = reached(rows, chain.start)[rows.source[rows.target < 0]].any()
            # A birth-death chain comes back where it left.
            if not leaves or (np.diff(rows.offsets).max() == 1 and rows.reach == 1):
                return None
        return self._judge(rows, gate)

    def from_outside(self, kept: Polytope, core: Polytope) -> Finding | None:
        """The Finding against the ``kept`` polytope, for gates outside the ``core``."""
        if (gate := self._gate(core)) is None:
            return None
        whole = self.model.chain
        assert isinstance(whole, EventChain)
        space = PolytopeSpace(whole.space.ranges, whole.space.level, kept)
        chain = EventChain(space, whole.parts, whole.rules, whole.discrete, (), whole.warn)
        return self._judge(self._lowest(chain), gate)

    def _gate(self, core: Polytope | None) -> int | None:
        """The highest level of a gate outside the ``core``, or else above the top."""
        model, least = self.model, self.last.answer.outflow / self.options.tol
        busy = {name for name, e in self.last.quantities.groups[RATE].items() if e.value > least}
        cut = core.names if core else sorted(names(model.level_tree))
        if not cut:
            return None
        points = gates(model, cut, busy)
        box = model.hull | {name: Interval(x, x) for name, x in points.items()}
        levels = enclose(model.level_tree, box).high * np.ones(len(points[cut[0]]))
        beyond = ~core.contains(points) if core else levels > self.top
        return int(levels[beyond].max()) if beyond.any() else None

    def _lowest(self, chain: Chain) -> GeneratorRows:
        """The rows up to the top, or those of as many levels as are quick to factor."""
        first = chain.first
        sizes = chain.sizes(first, chain.clip(min(self.top, first + _MAX_STATES))).astype(float)
        fitting = (sizes.cumsum() <= _MAX_STATES) & ((sizes**3).cumsum() <= _MAX_CUBES)
        return chain.rows(first, first + max(int(fitting.sum()) - 1, 0))

    def _judge(self, rows: GeneratorRows, gate: int) -> Finding | None:
        """The Finding on the slowest of some states. It raises NotConvergedError for a trap."""
        chain, options = self.model.bare, self.options
        note = f"the rules change near level {gate:,}, and a slow way back was not ruled out"
        if not slow_states(rows, allowed_stay(self.last, options.tol)).any():
            return None if rows.last >= self.top else Finding(note=note)
        if not (stuck := slow_states(rows, math.inf)).any():  # less outflow will do
            return Finding(floor=chain.clip(2 * self.top + 1 - chain.first), note=note)
        floor = chain.clip(max(gate, self.top) + _MARGIN * self.costs.rise)
        solver = TruncatedSolver(chain, self.costs, options)
        obstacle = solver.obstacle(floor, options.patience(Budget.GATE))
        if obstacle and options.level is None:
            level = rows.locate(int(stuck.argmax()))[0]
            raise NotConvergedError(
                f"the rules change near level {gate:,}, and may send the chain to states that it "
                f"leaves never or very slowly; some lie on level {level:,}",
                remedy=f"The truncation must reach that change, but {obstacle}.",
            )
        return Finding(floor=floor, needed=True)
