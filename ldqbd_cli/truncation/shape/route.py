"""The way of a network from the search for its shape to a reviewed answer."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Flags, Progress
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.errors import LevelError
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Options
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.stability.foster import FosterProver
from ldqbd_cli.truncation.level_search import TruncatedEstimate
from ldqbd_cli.truncation.look_ahead import look_ahead
from ldqbd_cli.truncation.review import Finding
from ldqbd_cli.truncation.shape.proof import CORE, far_modes
from ldqbd_cli.truncation.shape.search import ShapedEstimate, ShapeSearch
from ldqbd_cli.truncation.shape.strips import StripSearch, TailSum, is_thin


class Shaped(NamedTuple):
    """The best answer on states that follow the mass."""

    estimate: TruncatedEstimate
    finding: Finding
    infinite: bool
    """Whether some expectation appears not to exist."""
    top: int
    """The highest level of the last polytope."""
    search: ShapeSearch


@dataclass
class ShapedRoute:
    """The route for one network. With a ``tail_sum``, it may end on a strip."""

    model: Model
    options: Options
    stability: Stability
    prover: FosterProver
    costs: CostModel
    progress: Progress
    tail_sum: TailSum | None

    def run(self, start: tuple[int, int], seconds: float) -> Shaped | None:
        """The answer from a recurrent ``start``, or None if level cuts may do better."""
        search = ShapeSearch(self.model, self.options, start, self.progress)
        try:
            rough = search.best(seconds, until=is_thin if self.tail_sum else None)
            if rough and is_thin(rough) and (found := self._on_a_strip(search, rough)):
                return found
            last = search.best(seconds)
        except LevelError:
            return None  # lower levels may do without the faulty states
        if last is None or (search.capped and not search.done()):
            return None
        finding = Finding(last.answer.sealed, adrift=not last.settling)
        if search.done() and not last.answer.sealed:
            finding = self._review(last.flow.polytope_at(CORE * last.depth, sums=True), last, last)
        infinite = self._infinite(last)
        truncation = np.where(infinite, np.inf, last.truncation)
        best = replace(last, truncation=truncation, withheld=infinite)
        return Shaped(best, finding, bool(infinite.any()), last.level, search)

    def _on_a_strip(self, search: ShapeSearch, rough: ShapedEstimate) -> Shaped | None:
        if self.tail_sum is None or search.done() or self._infinite(rough).any():
            return None
        strips = StripSearch(rough, self.options, self.tail_sum)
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
        return far_modes(self.model, self.options, self.prover, self.costs, core, last.level, best)
