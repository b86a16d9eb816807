"""Strips: truncations that limit every variable but one, along which the blocks then repeat.

The closed form sums that variable whole, however long it is. A move out of a strip is dropped.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.compiler.states.half_lines import FAR, is_unbounded
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.estimates.moment_chain import MomentChain
from ldqbd_cli.expr.syntax import Call, Constant, Formula, Name, Tree
from ldqbd_cli.planning.options import Options
from ldqbd_cli.spec.model import Event, Spec
from ldqbd_cli.truncation.extrapolate import truncation_errors
from ldqbd_cli.truncation.level_search import TruncatedEstimate
from ldqbd_cli.truncation.search import Step, TruncationSearch
from ldqbd_cli.truncation.shape.estimate import ShapedEstimate
from ldqbd_cli.truncation.shape.far_rewards import far_errors

TailSum: TypeAlias = Callable[[Model, Mapping[str, float]], TruncatedEstimate | None]
"""The closed-form answer about some centres, or None if that is not cheap or does not exist."""

_LONG, _THIN = 800, 150
"""Strips are tried once the kept states have so many levels, of at most so many states."""
_WIDTHS = [round(30 * 1.4**step) for step in range(12)]
"""Those of the strips, in percent of the range that the polytope had."""


def is_thin(last: ShapedEstimate) -> bool:
    """Whether the kept states lie along an unbounded variable, and start where the others do."""
    kept, hull = last.kept, last.kept.model.hull
    levels, long = kept.last + 1 - kept.chain.first, kept.chain.space.level.text
    low = all(ends.low == hull[name].low for name, ends in kept.shape.polytope.box.items())
    return low and is_unbounded(hull[long]) and levels >= _LONG and last.states <= _THIN * levels


@dataclass
class StripSearch:
    """The search over ever wider strips along the longest side of a ``rough`` answer."""

    rough: ShapedEstimate
    options: Options
    tail_sum: TailSum

    def best(self, centres: Mapping[str, float]) -> TruncatedEstimate | None:
        """An answer that meets the tolerance, if any does. Its width stands for its level."""
        widths = iter(_WIDTHS)

        def rule(answers: Sequence[TruncatedEstimate]) -> Iterator[Step[int]]:
            # The narrowest strips may be unstable, since they block the long variable.
            hopeless = search.failed and (answers or search.failed[0] >= 100)
            if not (hopeless or (answers and answers[-1].error(further=True) <= self.options.tol)):
                yield from map(Step, widths)

        search = TruncationSearch[int, TruncatedEstimate](
            lambda step, lower: self._estimate(step.kept, lower, centres), lambda *_: ""
        )
        answers = search.run(rule, passing=(LdqbdError,))
        return answers[-1] if answers and answers[-1].error() <= self.options.tol else None

    def box(self, width: float) -> Polytope:
        """The states of a strip."""
        kept = self.rough.kept
        names, own, hull = kept.shape.polytope.names, kept.shape.polytope.box, kept.model.hull
        low, high = np.array([own[name] for name in names], dtype=np.float64).T
        high = np.minimum(low + np.ceil((high - low) * width / 100), [hull[n].high for n in names])
        high[names.index(kept.chain.space.level.text)] = FAR
        return Polytope(names, Polytope.axes(len(names)), np.append(high, -low))

    def _estimate(
        self, width: int, lower: Sequence[TruncatedEstimate], centres: Mapping[str, float]
    ) -> TruncatedEstimate:
        model, box = self.rough.kept.model, self.box(width)
        limits = {name: float(ends.high) for name, ends in box.box.items() if ends.high < FAR}
        strip = compile_spec(_limited(model, limits))
        if (found := self.tail_sum(strip, centres)) is None:
            raise LdqbdError("the blocks of this strip do not repeat, or are too large")
        columns = MomentChain(replace(strip, spec=model.spec), self.options.order, centres)
        whole, noise = found.answer.in_units(), found.chain.noise(found.answer.in_units())
        rates = whole.values[len(model.outputs.rewards) :][: len(strip.spec.events)]
        outflow = float(rates[len(model.spec.events) :].sum())
        edges = {"top_probability": outflow / rates.sum(), "outflow": outflow, "residual": outflow}
        answer = replace(whole, level=width, sealed=False, **edges)
        lower = [e for e in lower if len(e.noise) == len(noise)]  # a reward may have got a sign
        jitter = noise + (lower[-1].noise if lower else 0)
        truncation = truncation_errors([*(e.answer for e in lower), answer], 0, jitter)
        flow = replace(self.rough.flow, polytope=box)
        far = far_errors(replace(model, outputs=strip.outputs), columns, flow, answer.values)
        return TruncatedEstimate(columns, answer, found.plan, np.maximum(truncation, far), noise)


def _limited(model: Model, limits: Mapping[str, float]) -> Spec:
    """The spec with upper limits. An event that may pass one gets a twin to count those moves."""
    spec, shown = model.spec, model.outputs.moments.items()
    moments = spec.moments or tuple(Formula(Name(name), name, e.place) for name, e in shown)
    state, events, twins = dict(spec.state), dict(spec.events), dict[str, Event]()
    for name, limit in limits.items():
        if (high := state[name].high) is not None:
            state[name] = replace(
                state[name], high=replace(high, tree=Call("min", (high.tree, Constant(limit))))
            )
    for name, event in spec.events.items():
        tests = [
            Call("<=", (f.tree, Constant(limits[n])))
            for n, f in event.update.items()
            if n in limits
        ]
        if tests:
            inside = Call("min", (*tests, Constant(1.0)))
            events[name] = _guarded(event, inside)
            # No name of a spec holds a space.
            twin = replace(event, name=f"{name} is blocked", update={})
            twins[twin.name] = _guarded(twin, Call("not", (inside,)))
    return replace(
        spec, state=state, events=events | twins, moments=moments, level=None, drift=(), expect=()
    )


def _guarded(event: Event, test: Tree) -> Event:
    when = event.when or Formula(Constant(1.0), "true", event.place)
    return replace(event, when=replace(when, tree=Call("if", (when.tree, test, Constant(0.0)))))
