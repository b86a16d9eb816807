"""The way of a network from the search for its shape to a reviewed answer."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Flags, Progress
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.kept import Site
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import is_unbounded
from ldqbd_cli.compiler.states.layout import Layout
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.errors import LdqbdError, LevelError, NotUniqueError
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.solvers import Plan
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.stability.attractors import attractors
from ldqbd_cli.stability.foster import FosterProver
from ldqbd_cli.truncation.finding import Finding
from ldqbd_cli.truncation.level_search import TruncatedEstimate
from ldqbd_cli.truncation.look_ahead import look_ahead
from ldqbd_cli.truncation.shape.estimate import ShapedEstimate
from ldqbd_cli.truncation.shape.proof import CORE, far_modes
from ldqbd_cli.truncation.shape.search import ShapeSearch
from ldqbd_cli.truncation.shape.strips import StripSearch, TailSum, is_thin
from ldqbd_cli.truncation.way_back import WayBack

_GLANCE, _SUSPICIOUS = 100_000, 400_000
"""The states, in all, for a forecast; and those after which a chain may be running away."""
_REMOTE = 1e6
"""How far out another mode is sought, if no drift function limits that."""
_SUSPECTS, _HELD = 3, 6.0
"""The places that are looked at for one, and the depth at which the chain counts as held there."""


class Shaped(NamedTuple):
    """The best answer on states that follow the mass."""

    estimate: TruncatedEstimate
    finding: Finding
    infinite: bool
    """Whether some expectation appears not to exist."""
    top: int
    """The highest level of the last polytope."""
    search: ShapeSearch


class Forecast(NamedTuple):
    """A rough answer, with what the last shape will be like."""

    rough: ShapedEstimate
    level: int | None
    """Its highest, if the shape has been found."""
    plan: Plan


@dataclass
class ShapedRoute:
    """The route for one network."""

    model: Model
    options: Options
    stability: Stability
    prover: FosterProver
    costs: CostModel
    start: tuple[int, int]
    """The level and position of a recurrent state."""
    progress: Progress

    @property
    def _site(self) -> Site:
        chain, (level, position) = self.model.chain, self.start
        assert isinstance(chain, EventChain)
        return Site.of(Layout(chain.space, chain.parts, np.array([level])), position)

    def forecast(self) -> Forecast | None:
        """What the first few shapes tell of the last one."""
        search = ShapeSearch(self.model, self.options, self._site, self.progress)
        rough = None
        for rough in search.each(2 * Budget.CHEAP):
            if rough.settled or search.solved > _GLANCE:
                break
        if rough is None:
            return None
        kept, plan = search.final() if rough.settled else (rough.kept, rough.plan)
        return Forecast(rough, kept.top if rough.settled else None, plan)

    def run(
        self, seconds: float, tail_sum: TailSum | None, doubt: Callable[[TruncatedEstimate], None]
    ) -> Shaped | None:
        """The answer, or None if level cuts may do better. A ``tail_sum`` allows for strips.

        ``doubt`` is called once if the mass is slow to be found, and may raise an error.
        """
        search = ShapeSearch(self.model, self.options, self._site, self.progress)
        last, doubted, rewards = None, False, len(self.model.outputs.rewards)
        try:
            for last in search.each(seconds):
                if len(search.answers) == 2 and self._infinite(last)[:rewards].any():
                    break
                if tail_sum and is_thin(last):
                    if found := self._on_a_strip(search, last, tail_sum):
                        return found
                    tail_sum = None
                if not (last.settled or doubted) and search.solved > _SUSPICIOUS:
                    doubted = True
                    doubt(last)
        except (LevelError, NotUniqueError):
            return None  # level cuts tell whether the states at fault matter, and are reached
        if last is None or (search.unfit and not search.done()):
            return None
        finding = Finding(last.answer.sealed, adrift=not last.settling)
        if search.done() and not last.answer.sealed:
            finding = self._review(last.flow.polytope_at(CORE * last.depth, sums=True), last, last)
        infinite = self._infinite(last)
        truncation = np.where(infinite, np.inf, last.truncation)
        best = replace(last, truncation=truncation, withheld=infinite)
        return Shaped(best, finding, bool(infinite.any()), last.level, search)

    def _on_a_strip(
        self, search: ShapeSearch, rough: ShapedEstimate, tail_sum: TailSum
    ) -> Shaped | None:
        if search.done() or self._infinite(rough).any():
            return None
        strips = StripSearch(rough, self.options, tail_sum)
        if (best := strips.best(rough.chain.centres)) is None:
            return None
        finding = self._review(strips.box(CORE * best.level), rough, best)
        return Shaped(best, finding, False, rough.level, search)

    def _infinite(self, last: ShapedEstimate) -> Flags:
        return look_ahead(self.model, self.stability, [last], self.options.tol).infinite

    def _review(self, core: Polytope, last: ShapedEstimate, best: TruncatedEstimate) -> Finding:
        if self.stability.proved or self.stability.fault:
            return Finding(self.stability.proved)
        self.progress("ruling out a far mode")
        way_back = WayBack(self.model, self.options, self.costs, best, last.level)
        if doubt := way_back.from_outside(last.kept.shape.polytope, core):
            return doubt
        found = far_modes(self.model, self.options, self.prover, self.costs, core, last.level, best)
        reach = max(2 * found.floor if found.floor else _REMOTE, *self._finite_spans)
        if not found.proved and (mode := self._other_mode(core, reach)):
            return Finding(floor=max(mode.level, last.level), needed=True)
        return found._replace(floor=None)

    @property
    def _finite_spans(self) -> list[float]:
        ranges = self.model.hull.values()
        return [0.0, *(float(np.abs(ends).max()) for ends in ranges if not is_unbounded(ends))]

    def _other_mode(self, core: Polytope, reach: float) -> ShapedEstimate | None:
        """A shape outside the core that holds the chain, sought from where the mean drift leads."""
        points = attractors(self.model, reach)
        points = {name: x[~core.contains(points)] for name, x in points.items()}
        cells = np.rint(np.arcsinh([points[name] for name in core.names]))
        _, first, counts = np.unique(cells, axis=1, return_index=True, return_counts=True)
        for at in first[np.argsort(-counts)[:_SUSPECTS]]:
            site = Site({name: float(x[at]) for name, x in points.items()}, 0)
            with suppress(LdqbdError):  # the answer does not rest on those states
                if mode := self._held(site, core):
                    return mode
        return None

    def _held(self, site: Site, core: Polytope) -> ShapedEstimate | None:
        """A shape near a site, unless the chain goes on to the core or is still running."""
        search, rough = ShapeSearch(self.model, self.options, site, self.progress), None
        for rough in search.each(Budget.WORTH_A_PROOF):
            place = rough.flow.inside.points @ rough.flow.inside.weights
            if core.contains(dict(zip(core.names, place[:, None], strict=True)))[0]:
                return None
            if rough.flow.leak_depth > _HELD or search.solved > _SUSPICIOUS / 2:
                break
        return rough if rough and not rough.flow.swept else None
