"""Stationary expectations on growing polytopes, each with its estimated error."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ldqbd_cli.chain import Floats, Progress
from ldqbd_cli.compiler.events.kept import Site
from ldqbd_cli.compiler.model import Model, wide_variables
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.errors import TooLargeError, gigabytes
from ldqbd_cli.estimates.quantities import RATE
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.distribution_solver import WeightedStates, weigh
from ldqbd_cli.planning.options import Budget, Options
from ldqbd_cli.planning.solvers import Plan
from ldqbd_cli.planning.truncated_solver import TruncatedSolver
from ldqbd_cli.solvers.interface import Expectations
from ldqbd_cli.solvers.levelwise.continued_fraction import MCF
from ldqbd_cli.truncation.extrapolate import truncation_errors
from ldqbd_cli.truncation.level_search import TruncatedEstimate
from ldqbd_cli.truncation.search import Step, TruncationSearch
from ldqbd_cli.truncation.shape.crawl import Crawl
from ldqbd_cli.truncation.shape.facets import RARE_DEPTH, Flow
from ldqbd_cli.truncation.shape.far_rewards import MAX_DEPTH, far_errors
from ldqbd_cli.truncation.shape.kept_states import KeptMoments, KeptStates, Shape, Survey

_FIRST_STATES = 1000
"""About the points of the first box."""
_FIRST_DEPTH, _SETTLED = 10.0, 6.5
"""The depth at which the shape is sought, and the measured one at which it counts as found."""
_LOSS = 7.0
"""A guess of the depth that the error lags behind: each restart loses a long way back."""
_AIM = 20.0
"""A step aims so many times below --tol, because a miss costs nearly another whole solve."""
_GROWING = 2.0
"""A rate or a class that still grows by this factor may be one that the restarts drain."""
_FLATTER = 4.0
"""The depth by which the tails commonly look shallower than the outflow does."""
_LEAST_GAIN = 1.0
"""Shapes whose heights are closer are too alike to extrapolate from."""
_MAX_STEPS = 80
_STATE_BYTES = 130
"""What the search holds for each state, besides the solver."""


@dataclass(frozen=True, kw_only=True)
class ShapedEstimate(TruncatedEstimate):
    """The answer on the states of one shape."""

    kept: KeptStates
    weighted: WeightedStates
    survey: Survey
    flow: Flow
    depth: float
    """The measured depth of its shallowest facet."""
    sure: bool
    shallow: bool
    """Whether the edge of a rare class is too near."""
    guess: Floats = field(repr=False)
    """The errors to plan with while there are too few answers to estimate them."""
    drained: bool = False
    """Whether something rare keeps growing, as it does if the restarts drain it."""

    @property
    def settled(self) -> bool:
        """Whether the shape of the mass has been found."""
        return self.depth >= _SETTLED and not self.shallow

    @property
    def height(self) -> float:
        """The depth that the errors follow: that of the outflow, unless a tail is far flatter."""
        return min(self.flow.leak_depth, self.depth + _FLATTER)

    def in_level_order(self, model: Model) -> tuple[KeptStates, Floats]:
        """The states in the levels of a ``model`` of the same chain, and their probabilities."""
        ordered = KeptStates(model, self.kept.shape, by_level=True)
        return ordered, ordered.carried(self.kept, self.survey.pi)

    @property
    def level(self) -> int:
        """The highest level that a kept state has."""
        return self.kept.top

    @property
    def cut(self) -> int | None:
        """That level."""
        return self.level

    @property
    def states(self) -> int:
        """The number of kept states."""
        return self.kept.states.size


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
        self._aim, self._seen = _FIRST_DEPTH, -math.inf
        """The depth at which the shape is sought, which rises if the one seen last stays put."""
        self.solved = 0
        """The states of all shapes so far."""
        self.capped = False
        """Whether --max-level has ruled a shape out."""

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
        depth = max(_LOSS - math.log(self._options.tol), last.depth)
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
        elif last.answer.sealed or (not last.sure and last.error() <= tol):
            yield from [Step(shape, sure=True)] * (not last.sure)
        elif len(answers) < 2 and not last.settled:
            flow, restart = last.flow, last.survey.centre(last.flow)
            self._aim += 2 * (
                not (flow.swept or last.shallow) and abs(last.depth - self._seen) < 0.5
            )
            self._seen = last.depth
            polytope = flow.polytope_at(self._aim, sums=last.depth > _SETTLED)
            if flow.swept:
                polytope = self._crawl.ahead(flow, polytope, shape.restart, restart)
            anew = Shape(polytope, restart, self._aim, shape.generation + 1, shape.turn + 1)
            yield Step(anew, min(seconds, Budget.DOUBTFUL) if seconds < math.inf else seconds)
        elif not self.done():
            if len(answers) > 2 and seconds < math.inf and not np.isfinite(last.guess).all():
                seconds = min(seconds, 3 * Budget.DOUBTFUL)  # no end is in sight
            yield from self._deeper(last, self._wanted(answers), seconds)
        elif last.error(further=True) > tol:  # rates and higher moments, while that is cheap
            yield from self._deeper(last, self._wanted(answers, True), Budget.CHEAP, (1,))

    def _wanted(self, answers: Sequence[ShapedEstimate], further: bool = False) -> float:
        """The depth at which the tolerance should be met, or one on the way there."""
        last, tol = answers[-1], self._options.tol
        here = last.depth
        if not last.settled:  # some facet has yet to catch up
            return max(last.kept.shape.depth, _FIRST_DEPTH)
        if len(answers) < 2:
            return here + min(max((_LOSS - math.log(tol) - here) * 0.48, 3), 1.6 * here)
        errors = [replace(e, truncation=e.guess).error(further) for e in answers[-2:]]
        slope = 0.9  # of the error against the depth. Under a steep reward it is less.
        if 0 < errors[1] < errors[0] < math.inf and last.height > answers[-2].height:
            fall = math.log(errors[0] / errors[1]) / (last.height - answers[-2].height)
            slope = min(max(1.5 * fall, 0.3), slope)
        gain = math.log(max(_AIM * errors[1] / tol, 1)) / slope
        gain = max(gain, 0.3 * here * last.drained)
        if last.height - answers[-2].height < _LEAST_GAIN:  # the tails promise more than they keep
            gain = max(gain, 2 * (last.kept.shape.depth - answers[-2].depth))
        gain = max(gain if gain < math.inf else here / 2, 3)
        return min(here + (gain if gain < 1.3 * here else min(gain / 2, here)), MAX_DEPTH)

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
            self.capped = True
            return f"--max-level is {most:,}; raise it"
        return ""

    def _estimate(self, step: Step[Shape], lower: list[ShapedEstimate]) -> ShapedEstimate:
        shape, tol, before = step.kept, self._options.tol, self._last
        kept, solver = self._plan(shape)
        columns, sure = solver.chain, step.sure
        assert isinstance(columns, KeptMoments)
        rough = max(tol, 100 * math.exp(-max(shape.depth, _FIRST_DEPTH)))
        solver.options = replace(solver.options, tol=tol if sure else rough)
        if before and solver.plan(kept.last).solver.iterative:
            solver.guess = kept.carried(before.kept, before.survey.pi)
            solver.least_leak = before.answer.outflow * math.exp(
                before.height - shape.depth - _LOSS
            )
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
        answer = survey.expectations(answer)
        outputs = self._model.outputs
        rates = dict(zip(outputs.rates, answer.values[len(outputs.rewards) :], strict=False))
        flow = survey.flow(max(shape.depth, _FIRST_DEPTH) + 5, rates)
        depth, rare = flow.depths()
        noise = columns.noise(answer)
        unknown = np.full(len(noise), 0 if answer.sealed else np.inf)
        found = ShapedEstimate(
            *(columns, answer, plan, unknown, noise),
            kept=kept,
            weighted=weighted,
            survey=survey,
            flow=flow,
            depth=depth,
            sure=sure or not plan.solver.iterative,
            shallow=rare < RARE_DEPTH,
            guess=unknown,
        )
        self._last = found if answer.sealed or not lower else _judged(found, lower)
        if np.isfinite(self._last.truncation).any() and not answer.sealed:
            far = far_errors(self._model, columns, flow, answer.values)
            errors = {
                key: np.maximum(getattr(self._last, key), far) for key in ("truncation", "guess")
            }
            self._last = replace(self._last, **errors)
        return self._last


def remaining(before: ShapedEstimate, after: ShapedEstimate) -> float:
    """About the error on one shape, as a multiple of the change since the shape ``before``."""
    return math.exp(before.height - after.height) * (after.height / max(before.height, 1)) ** 3


def shape_errors(
    shapes: Sequence[ShapedEstimate], answers: Sequence[Expectations], noise: Floats
) -> Floats:
    """The errors of the last of some answers on growing shapes. Their heights stand for levels."""
    heights = [shape.height for shape in shapes]
    if np.diff(heights).min(initial=np.inf) < _LEAST_GAIN:
        return np.full(len(noise), np.inf)
    answers = [replace(a, level=round(10 * h)) for a, h in zip(answers, heights, strict=True)]
    answers[-1] = replace(answers[-1], top_probability=math.exp(-shapes[-1].depth))
    return truncation_errors(answers, 0, noise)


def _judged(found: ShapedEstimate, lower: Sequence[ShapedEstimate]) -> ShapedEstimate:
    """An answer with the errors that those on smaller shapes show."""
    before, answer = lower[-1], found.answer
    guess = np.abs(answer.values - before.answer.values) * remaining(before, found)
    jitter = found.noise + np.minimum(before.noise, 10 * found.noise)
    shapes = [*lower, found]
    truncation = shape_errors(shapes, [e.answer for e in shapes], jitter)
    guess = np.where(np.isfinite(truncation), truncation, guess)
    if (drained := _growing(before, found)) or found.shallow:
        return replace(found, guess=guess, drained=drained)
    return replace(found, truncation=truncation, guess=guess)


def _growing(before: ShapedEstimate, after: ShapedEstimate) -> bool:
    """Whether an event or a class has become much likelier, as one does that restarts drain."""
    rates = ([rate.value for rate in e.quantities.groups[RATE].values()] for e in (before, after))
    pairs = [tuple(map(np.array, rates))]
    pairs += [(before.survey.shares.get(n, own), own) for n, own in after.survey.shares.items()]
    return any(
        (new > _GROWING * np.pad(old, (0, len(new)))[: len(new)]).any() for old, new in pairs
    )
