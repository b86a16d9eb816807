"""Resolves the state, level, components and events of a spec."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.moves import CompiledEvent
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.scope import Reads, Scope
from ldqbd_cli.compiler.states.copies import Copies
from ldqbd_cli.compiler.states.layout import CompiledComponent
from ldqbd_cli.compiler.states.ranges import Axis, Ranges
from ldqbd_cli.compiler.states.space import Space
from ldqbd_cli.errors import InputError, Place, suggest
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.expr.polynomial import step_size
from ldqbd_cli.expr.syntax import Constant, Formula, Name
from ldqbd_cli.spec.model import Event, Variable


def read_ranges(scope: Scope) -> Ranges:
    """The state variables with their limits and constraints."""
    spec = scope.spec
    axes = [_axis(scope, v, scope.variables[:i]) for i, v in enumerate(spec.state.values())]
    formulas = list(spec.constraints)
    for name, variable in spec.state.items():
        if variable.labels and name not in scope.labels:  # a list of whole numbers
            text = " or ".join(f"{name} == {value}" for value in variable.labels)
            formulas.append(parse_formula(text, variable.place))
    return Ranges(axes, [scope.bind(f, "the constraint", Reads(scope.variables)) for f in formulas])


def _number(value: float, place: Place) -> Formula:
    return Formula(Constant(float(value)), f"{value:.15g}", place)


def _axis(scope: Scope, variable: Variable, earlier: tuple[str, ...]) -> Axis:
    labels = scope.labels.get(variable.name, ())
    values = range(len(labels)) if labels else [int(label) for label in variable.labels]
    limits = []
    for side, formula, pick in (("lower", variable.low, min), ("upper", variable.high, max)):
        formula = formula or _number(pick(values), variable.place)
        limit = scope.bind(formula, f"the {side} limit of '{variable.name}'", Reads(earlier))
        if not limit.names:
            limit = replace(limit, tree=Constant(limit.whole(infinite=True)))
            if limit.tree == Constant(math.inf if side == "lower" else -math.inf):
                raise limit.error(f"is {formula.text}", "A range runs from -inf, or up to inf.")
        limits.append(limit)
    return Axis(variable.name, limits[0], limits[1], labels)


def read_events(scope: Scope) -> list[CompiledEvent]:
    """The events, with their names resolved."""
    anything = Reads(scope.variables, phases=True)
    return [_event(scope, event, anything) for event in scope.spec.events.values()]


def build_chain(
    scope: Scope,
    ranges: Ranges,
    events: Sequence[CompiledEvent],
    observed: Sequence[Expression | str],
) -> EventChain:
    """The chain of a spec in event form, with ``observed`` as its rewards."""
    spec = scope.spec
    variables, anything = Reads(scope.variables), Reads(scope.variables, phases=True)
    running = {
        name: CompiledComponent(
            Copies(scope.process(name, c.place)),
            scope.bind_optional(c.active, f"'active' of component '{name}'", variables),
            scope.bind_optional(c.speed, f"the speed of component '{name}'", anything),
        )
        for name, c in spec.components.items()
    }
    level = scope.bind(spec.level or _default_level(scope, ranges, events), "the level", variables)
    return EventChain(Space(ranges, level), running, events, spec.discrete, observed, scope.warn)


def _event(scope: Scope, event: Event, reads: Reads) -> CompiledEvent:
    owner = f"of event '{event.name}'"
    component, marks = None, list[str]()
    if event.trigger is not None and isinstance(event.trigger.tree, Name):
        component, marks = scope.trigger(event.trigger.tree.name, event.trigger.place)
    update = {}
    for name, formula in event.update.items():
        if name not in scope.variables:
            remedy = suggest(name, scope.variables, "state variables")
            problem = f"event '{event.name}' updates '{name}', which is not a state variable"
            raise InputError(problem, formula.place, remedy)
        update[name] = scope.bind(formula, f"the update {owner}", reads, scope.labels.get(name, ()))
    kind = "probability" if component or scope.spec.discrete else "rate"
    weight = scope.bind(event.weight or _number(1, event.place), f"the {kind} {owner}", reads)
    return CompiledEvent(
        name=event.name,
        place=event.place,
        weight=weight,
        when=scope.bind_optional(event.when, f"the condition {owner}", reads),
        update=update,
        component=component,
        marks=tuple(marks),
        unit="with chance" if scope.spec.discrete else "at rate",
    )


def _default_level(scope: Scope, ranges: Ranges, events: Sequence[CompiledEvent]) -> Formula:
    """The sum of the unbounded variables' sizes, or else the variable with the smallest blocks."""
    place, hull = ranges.axes[0].low.place, ranges.hull
    summed = [a.name for a in ranges.axes if a.name in ranges.unbounded and a.open]
    if ranges.unbounded:
        return parse_formula(ranges.distance(summed or ranges.unbounded), place)

    def slices(name: str) -> tuple[float, float]:
        """How many blocks the variable cuts the states into, once levels are merged for jumps."""
        width = float(hull[name].high - hull[name].low)
        steps = [step_size(e.update[name].tree, name, hull) for e in events if name in e.update]
        return width / max(min(max(steps, default=1), width), 1), width

    integers = [name for name in scope.variables if name not in scope.labels]
    return parse_formula(max(integers, key=slices, default="0"), place)
