"""The search over polytopes: first for the shape of the mass, and then for the depth."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ldqbd_cli.chain import Progress
from ldqbd_cli.compiler.events.kept import Site
from ldqbd_cli.compiler.model import Model, wide_variables
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.errors import TooLargeError, gigabytes
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.distribution_solver import weigh
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.solvers import Plan
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF
from ldqbd_cli.truncation.search import Step, TruncationSearch
from ldqbd_cli.truncation.shape.crawl import Crawl
from ldqbd_cli.truncation.shape.depths import FIRST_DEPTH, LOSS, next_depth
from ldqbd_cli.truncation.shape.estimate import LEAST_GAIN, SETTLED_DEPTH, ShapedEstimate, judged
from ldqbd_cli.truncation.shape.far_rewards import MAX_DEPTH
from ldqbd_cli.truncation.shape.kept_states import KeptMoments, KeptStates, Shape, Survey

_FIRST_STATES = 1000
"""About the points of the first box."""
_MAX_STEPS, _MAX_IDLE = 80, 3
"""The most steps, and the most of them that may gain too little to extrapolate from."""
_UNRESOLVED = 5.0
"""So far beyond its depth, the weights on a shape are no longer trusted."""
_STATE_BYTES = 130
"""What the search holds for each state, besides the solver."""


class ShapeSearch(TruncationSearch[Shape, ShapedEstimate]):
    """The search that first finds the shape of the mass, and then deepens it until ``tol`` is met.

    Its answers are those of the whole chain only if ``start`` is recurrent.
    """

    def __init__(self, model: Model, options: Options, start: Site, progress: Progress) -> None:
        super().__init__(self._estimate, self._obstacle)
        self._model, self._options, self._progress, self._start = model, options, progress, start
        self._centres: Mapping[str, float] = {}
        self._last: ShapedEstimate | None = None
        self._planned: tuple[KeptStates, TruncatedSolver] | None = None
        self._stalled, self._crawl = False, Crawl()
        self._aim, self._seen = FIRST_DEPTH, -math.inf
        """The depth at which the shape is sought, which rises if the one seen last stays put."""
        self.solved = 0
        """The states of all shapes so far."""
        self.unfit = False
        """Whether level cuts may do better: under --max-level, or where a tail is too heavy."""
        self._idle = 0

    def each(self, seconds: float) -> Iterator[ShapedEstimate]:
        """The answers one after the other, within a budget for each solve."""
        while self._advance(self._steps(self.answers, seconds)):
            yield self.answers[-1]

    def _advance(self, steps: Iterator[Step[Shape]]) -> bool:
        """Takes the first of some steps that the limits allow, and says whether there was one."""
        before = self._last
        self.run(lambda _: steps if self._last is before else ())
        return self._last is not before

    def done(self) -> bool:
        """Whether the tolerance is met."""
        last = self._last
        return last is not None and last.sure and last.error() <= self._options.tol

    def deepen(self, gain: float, seconds: float) -> bool:
        """Solves on a shape that is so much deeper, and says whether the limits allowed that."""
        last = self.answers[-1]
        return self._advance(self._deeper(last, last.depth + gain, seconds))

    def final(self) -> tuple[KeptStates, Plan]:
        """The states that the tolerance is guessed to need, and their plan."""
        last = self.answers[-1]
        depth = max(LOSS - math.log(self._options.tol), last.depth)
        kept, solver = self._plan(next(self._deeper(last, depth, 0)).kept)
        plan = solver.plan(kept.last)
        return kept, plan if plan.solver.iterative else Plan(MCF, plan.cost)

    def _first(self) -> Shape:
        """A small box around the start."""
        site, names, hull = self._start, wide_variables(self._model), self._model.hull
        reach = max(round(_FIRST_STATES ** (1 / len(names))) - 1, 2)
        high = [min(site.values[name] + reach, float(hull[name].high)) for name in names]
        low = [-max(site.values[name] - reach, float(hull[name].low)) for name in names]
        return Shape(Polytope(names, Polytope.axes(len(names)), np.array(high + low)), site, 0.0)

    def _steps(self, answers: Sequence[ShapedEstimate], seconds: float) -> Iterator[Step[Shape]]:
        if (last := self._last) is None:
            yield Step(self._first(), seconds)
            return
        shape, tol = last.kept.shape, self._options.tol
        if shape.turn > _MAX_STEPS or shape.depth >= MAX_DEPTH:
            self.obstacle = "the states that matter keep moving further out"
        elif self._idle >= _MAX_IDLE:
            self.unfit = True
        elif last.answer.sealed or (not last.sure and last.error() <= tol):
            yield from [Step(shape, sure=True)] * (not last.sure)
        elif len(answers) < 2 and not last.settled:
            flow, restart = last.flow, last.survey.centre(last.flow)
            if not (flow.swept or last.shallow) and abs(last.depth - self._seen) < 0.5:
                self._aim += 2
            self._seen = last.depth
            polytope = flow.polytope_at(self._aim, sums=last.depth > SETTLED_DEPTH)
            if flow.swept:
                polytope = self._crawl.ahead(flow, polytope, shape.restart, restart)
            anew = Shape(polytope, restart, self._aim, shape.generation + 1, shape.turn + 1)
            yield Step(anew, min(seconds, Budget.DOUBTFUL) if seconds < math.inf else seconds)
        elif not self.done():
            if len(answers) > 2 and seconds < math.inf and not np.isfinite(last.guess).all():
                seconds = min(seconds, 3 * Budget.DOUBTFUL)  # no end is in sight
            yield from self._deeper(last, next_depth(answers, tol), seconds)
        elif last.error(further=True) > tol:  # rates and higher moments, while that is cheap
            yield from self._deeper(last, next_depth(answers, tol, True), Budget.CHEAP, (1,))

    def _deeper(
        self, last: ShapedEstimate, depth: float, seconds: float, shares: Sequence[float] = (1, 0.5)
    ) -> Iterator[Step[Shape]]:
        """The step to a depth, or else a part of it."""
        shape, sure = last.kept.shape, len(self.answers) > 1 and not last.shallow
        here = min(last.depth, depth)
        for share in shares:
            own = here + share * (depth - here)
            polytope = last.flow.polytope_at(own, shape.depth if last.shallow else here, sums=True)
            deeper = replace(shape, polytope=polytope, depth=own, turn=shape.turn + 1)
            yield Step(deeper, seconds, sure and own > -math.log(self._options.tol))

    def _plan(self, shape: Shape) -> tuple[KeptStates, TruncatedSolver]:
        if self._planned is None or self._planned[0].shape is not shape:
            kept = KeptStates(self._model, shape)
            columns = KeptMoments(self._model, kept.chain, self._options.order, self._centres)
            costs = CostModel(replace(kept.chain, observed=()))
            costs.sample_all()
            options = replace(self._options, max_level=None)
            solver = TruncatedSolver(columns, costs, options, progress=self._progress, started=True)
            self._planned, solver.stalled = (kept, solver), self._stalled
        return self._planned

    def _obstacle(self, shape: Shape, seconds: float) -> str:
        try:
            kept, solver = self._plan(shape)
        except TooLargeError:
            return "the states that matter are too many to list; raise --max-memory"
        work, cost = solver.costs.workload(kept.last), solver.plan(kept.last).cost
        count = work.total(work.sizes)
        if (memory := cost.memory + _STATE_BYTES * count) > self._options.max_memory:
            return f"{count:,.0f} states need {gigabytes(memory)}; raise --max-memory"
        if cost.seconds > seconds:
            return f"{count:,.0f} states would take long; allow it with --max-level"
        if (most := self._options.max_level) is not None and kept.top > most:
            self.unfit = True
            return f"--max-level is {most:,}; raise it"
        return ""

    def _estimate(self, step: Step[Shape], lower: list[ShapedEstimate]) -> ShapedEstimate:
        shape, tol, before = step.kept, self._options.tol, self._last
        kept, solver = self._plan(shape)
        columns, sure = solver.chain, step.sure
        assert isinstance(columns, KeptMoments)
        rough = max(tol, 100 * math.exp(-max(shape.depth, FIRST_DEPTH)))
        solver.options = replace(solver.options, tol=tol if sure else rough)
        if before and solver.plan(kept.last).solver.iterative:
            solver.guess = kept.carried(before.kept, before.survey.pi)
            solver.least_leak = before.answer.outflow * math.exp(before.height - shape.depth - LOSS)
        weighted = weigh(solver, kept.last, sure=sure)
        self._stalled = solver.stalled and bool(lower)  # on a rough shape that tells little
        answer, plan = None, Plan(weighted.solver, solver.plan(kept.last).cost)
        if weighted.solver.iterative:
            answer, plan = solver.at(kept.last, sure)
        del solver
        self.solved += kept.states.size
        self._planned, pi = None, weighted.weights.distribution()
        if not lower and (centres := kept.centres(pi, columns.centres)) != columns.centres:
            self._centres, answer, sure = centres, None, False
            columns = KeptMoments(self._model, kept.chain, self._options.order, centres)
        survey = Survey(kept, columns, weighted.weights, sums=answer is None)
        answer, outputs = survey.expectations(answer), self._model.outputs
        rates = dict(zip(outputs.rates, answer.values[len(outputs.rewards) :], strict=False))
        flow = survey.flow(max(shape.depth, FIRST_DEPTH) + _UNRESOLVED, rates)
        unknown = np.full(len(answer.values), 0 if answer.sealed else np.inf)
        common = columns, answer, plan, unknown, columns.noise(answer)
        sure = sure or not plan.solver.iterative
        found = ShapedEstimate(
            *common,
            kept=kept,
            weighted=weighted,
            survey=survey,
            flow=flow,
            sure=sure,
            guess=unknown,
        )
        if lower and not answer.sealed:
            self._idle += not found.shallow and found.height - lower[-1].height < LEAST_GAIN
            found = judged(found, lower)
        self._last = found
        return found
