"""Resolves the names in a spec's formulas, and folds whatever is constant."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ldqbd_cli.chain import NORMAL
from ldqbd_cli.compiler.components import Process, build_process
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.errors import InputError, Place, brief, suggest
from ldqbd_cli.expr.evaluate import evaluate
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.matrices import MAX_ENTRIES, EvaluationError, Value, grid
from ldqbd_cli.expr.parser import MAX_DEPTH
from ldqbd_cli.expr.syntax import (
    Call,
    Constant,
    Formula,
    Matrix,
    Name,
    Tree,
    is_foreign,
    literal,
    steep_parts,
)
from ldqbd_cli.expr.tokens import COMPARISONS
from ldqbd_cli.spec.model import Spec
from ldqbd_cli.spec.sections import is_whole

MAX_OPERATIONS = 50_000
"""The most operations in one expression, after its definitions are written out."""

MAX_CONSTANTS = 4 * MAX_ENTRIES
"""The entries of all the matrices that a spec's constant expressions give."""

_BUILT_IN = {"inf": math.inf, "infinity": math.inf, "pi": math.pi, "true": 1.0, "false": 0.0}
_ARITY = {name: function.arity for name, function in FUNCTIONS.items()}
_ARITY |= {"phase": 1, "count": 2, "rate": 1}  # these become names


@dataclass(frozen=True)
class Reads:
    """What an expression may read besides parameters."""

    variables: tuple[str, ...] = ()
    phases: bool = False
    results: Mapping[str, Tree] | None = None
    """For a measure: the rewards and the earlier measures."""


CONSTANTS = Reads()


def phase_name(component: str) -> str:
    """The name by which a resolved tree reads a component's phase."""
    return f"phase({component})"


def count_name(component: str, phase: int) -> str:
    """The name by which a resolved tree reads the copies in a phase, counted from 1."""
    return f"count({component}, {phase})"


def split_phase_name(name: str) -> tuple[str, int | None]:
    """The component in a ``phase_name`` or ``count_name``, and a count's phase from 0."""
    owner, _, phase = name[:-1].partition("(")[2].partition(", ")
    return owner, int(phase) - 1 if phase else None


def rate_name(source: str) -> str:
    """The name by which a measure reads the rate of an event or a component."""
    return f"rate({source})"


def fold(function: str, *arguments: Tree) -> Tree:
    """A call, or its value if that is a finite constant.

    What cannot be folded stays, and is an error only if it is evaluated where it counts.
    """
    call = Call(function, arguments)
    if function == "if" and isinstance(test := arguments[0], Constant):
        if not isinstance(test.value, Matrix):
            return arguments[1 if test.value else 2]
    elif function in ("+", "-") and math.isinf(term := literal(arguments[1])):
        if not isinstance(arguments[0], Constant):  # as in max(n - capacity, 0)
            return Constant(term if function == "+" else -term)
    elif not all(isinstance(argument, Constant) for argument in arguments):
        return call
    try:
        value = evaluate(call)
    except (EvaluationError, KeyError):
        return call
    if np.abs(grid(value)).min(initial=1) < NORMAL and steep_parts(call):
        from ldqbd_cli.expr.underflow import lifted

        data = lifted(grid(value), call)
        value = Matrix(data) if isinstance(value, Matrix) else data[0, 0]
    return _constant(value) if np.isfinite(grid(value)).all() else call


def _constant(value: Value) -> Constant:
    return Constant(value if isinstance(value, Matrix) else float(value))


class Scope:
    """The names of one spec. Parameters and components are evaluated on first use."""

    def __init__(self, spec: Spec, warn: Callable[[str], None]) -> None:
        self.spec = spec
        self.warn = warn
        self.variables = ("n", "phase") if spec.blocks else tuple(spec.state)
        listed = {name: variable.labels for name, variable in spec.state.items() if variable.labels}
        self.labels = {name: words for name, words in listed.items() if not is_whole(words[0])}
        self._parameters: dict[str, Constant] = {}
        self._processes: dict[str, Process] = {}
        self._pending: list[str] = []
        self.entries = 0
        self._check_names()

    def _check_names(self) -> None:
        kinds = dict.fromkeys(self.variables, "state variable")
        for kind, table in (("parameter", self.spec.parameters), ("definition", self.spec.define)):
            for name, formula in table.items():
                if name in kinds:
                    problem = f"'{name}' names both a {kinds[name]} and a {kind}"
                    raise InputError(problem, formula.place, f"Rename the {kind}.")
                kinds[name] = kind

    def bind(
        self, formula: Formula, what: str, reads: Reads = CONSTANTS, labels: tuple[str, ...] = ()
    ) -> Expression:
        """A formula with its names resolved. Given ``labels``, it gives the position of one."""
        binder = _Binder(self, what, reads, formula.place)
        tree = binder.label(formula.tree, labels) if labels else binder.bind(formula.tree)
        return Expression(tree, what, formula.text, formula.place)

    def bind_optional(self, formula: Formula | None, what: str, reads: Reads) -> Expression | None:
        """The resolved formula, or None if there is none."""
        return None if formula is None else self.bind(formula, what, reads)

    def labels_of(self, tree: Tree) -> tuple[str, ...]:
        """The labels that an expression chooses from, or none if it gives a number."""
        if isinstance(tree, Call) and tree.function == "if" and len(tree.arguments) == 3:
            return self.labels_of(tree.arguments[1]) or self.labels_of(tree.arguments[2])
        if isinstance(tree, Name) and tree.name in self.spec.define:
            definition = self.spec.define[tree.name]
            with self.resolving(tree.name, definition.place):
                return self.labels_of(definition.tree)
        return self.labels.get(tree.name, ()) if isinstance(tree, Name) else ()

    @contextmanager
    def resolving(self, name: str, place: Place) -> Iterator[None]:
        """A context for resolving one name, which refuses a name that depends on itself."""
        if name in self._pending:
            circle = " -> ".join([*self._pending[self._pending.index(name) :], name])
            raise InputError(f"'{name}' depends on itself", place, f"Break the circle {circle}.")
        self._pending.append(name)
        try:
            yield
        finally:
            self._pending.pop()

    def parameter(self, name: str) -> Constant:
        """The value of a parameter."""
        if name not in self._parameters:
            formula = self.spec.parameters[name]
            with self.resolving(name, formula.place):
                expression = self.bind(formula, f"parameter '{name}'")
            infinite = isinstance(expression.tree, Constant)  # only where it is written as inf
            self._parameters[name] = _constant(expression.constant(infinite))
        return self._parameters[name]

    def process(self, name: str, place: Place) -> Process:
        """The matrices of a component. ``place`` is blamed if there is none of that name."""
        if name not in self.spec.components:
            remedy = suggest(name, self.spec.components, "components")
            raise InputError(f"unknown component '{name}'", place, remedy)
        if name not in self._processes:
            component = self.spec.components[name]
            with self.resolving(f"component {name}", component.place):
                self._processes[name] = build_process(component, self.bind, self.warn)
        return self._processes[name]

    def trigger(self, name: str, place: Place) -> tuple[str, list[str]]:
        """The component and the marks that ``component`` or ``component.mark`` stands for."""
        component, _, mark = name.partition(".")
        marks = list(self.process(component, place).firing)
        if mark and mark not in marks:
            remedy = suggest(mark, filter(None, marks), "marks")
            raise InputError(f"component '{component}' has no mark '{mark}'", place, remedy)
        return component, [mark] if mark else marks


@dataclass
class _Binder:
    """The resolver of one formula."""

    scope: Scope
    what: str
    reads: Reads
    place: Place
    definitions: dict[str, Tree] = field(default_factory=dict)

    def _error(self, problem: str, remedy: str, at: Tree | None = None) -> InputError:
        place = at.place if isinstance(at, Name) and at.place else self.place
        return InputError(f"{problem} in {self.what}", place, remedy)

    def bind(self, tree: Tree) -> Tree:
        """The tree with its names resolved and its constants folded."""
        if isinstance(tree, Constant) or is_foreign(tree):
            return tree
        bound = self._name(tree) if isinstance(tree, Name) else self._call(tree)
        if isinstance(tree, Call) and isinstance(bound, Constant):
            self.scope.entries += np.size(getattr(bound.value, "data", 0))
            if self.scope.entries > MAX_CONSTANTS:
                problem = f"the spec's matrices come to more than {MAX_CONSTANTS:,} entries"
                raise self._error(problem, "Describe large sparse models by 'state' and 'events'.")
        if isinstance(bound, Call) and (bound.depth > MAX_DEPTH or bound.size > MAX_OPERATIONS):
            raise self._error("there are too many operations", "Simplify its definitions.")
        return bound

    def _name(self, tree: Name) -> Tree:
        name, scope, spec = tree.name, self.scope, self.scope.spec
        results = self.reads.results
        if results is not None and name in results:
            if name in spec.parameters:
                raise self._error(f"'{name}' is both a parameter and a result", "Rename one.")
            return results[name]
        if name in spec.parameters:
            return scope.parameter(name)
        if name in spec.define:
            if name not in self.definitions:
                with scope.resolving(name, spec.define[name].place):
                    self.definitions[name] = self.bind(spec.define[name].tree)
            return self.definitions[name]
        if name in scope.labels and name in self.reads.variables:
            remedy = f"Compare it with a label, as in ({name} == {scope.labels[name][-1]})."
            raise self._error(f"'{name}' holds a label, but is used as a number", remedy, tree)
        if name in scope.variables:
            return self._variable(tree)
        if "." in name:
            return self._attribute(tree)
        if name.lower() in _BUILT_IN:
            return Constant(_BUILT_IN[name.lower()])
        raise self._error(f"unknown name '{brief(name)}'", self._name_remedy(name), tree)

    def _variable(self, tree: Name) -> Tree:
        if tree.name in self.reads.variables:
            return Name(tree.name, whole=True)
        if self.reads.results is not None:
            remedy = f"Add a reward such as 'mean_{tree.name}: {tree.name}' and use that."
        elif self.reads.variables:
            remedy = f"Of the state, only {', '.join(self.reads.variables)} may stand here."
        else:
            remedy = "Only parameters may stand here. A component's 'speed' may read the state."
        raise self._error(f"the state variable '{tree.name}' cannot be read", remedy, tree)

    def _name_remedy(self, name: str) -> str:
        spec = self.scope.spec
        if self.reads.results is not None:
            if name in spec.events or name in spec.components:
                return f"Did you mean 'rate({name})'?"
            if name in spec.measures:
                return "A measure can only read those above it. Move it down."
            return suggest(name, [*self.reads.results, *spec.parameters])
        if name in spec.rewards or name in spec.measures:
            return "Only measures can read results. Put shared expressions under 'define'."
        if name in spec.components:
            return f"Read a component by phase({name}), count({name}, i) or a key after a dot."
        for variable, labels in self.scope.labels.items():
            if name in labels:
                return f"Compare the label with its variable, as in {variable} == {name}."
        states = [*self.reads.variables, *spec.define] if self.reads.variables else []
        return suggest(name, [*states, *spec.parameters, "inf"])

    def _attribute(self, tree: Name) -> Tree:
        owner, _, key = tree.name.partition(".")
        offered = self.scope.process(owner, tree.place or self.place).attributes()
        if key not in offered:
            remedy = suggest(key, offered, "keys")
            raise self._error(f"component '{owner}' has no '{key}'", remedy, tree)
        return Constant(Matrix(offered[key]))

    def _call(self, tree: Call) -> Tree:
        function, arguments = tree.function.lower(), tree.arguments
        if function not in _ARITY:
            remedy = suggest(function, filter(str.isalpha, _ARITY), "functions")
            if function in ("mean", "e", "p", "pr", "prob"):
                remedy = "A reward is the mean of its expression, as in 'L: n' or 'p: n > 5'."
            if tree.function in (*self.scope.spec.parameters, *self.scope.variables):
                remedy = f"Index with square brackets, or multiply with {tree.function} * (...)."
            raise self._error(f"unknown function '{brief(tree.function)}'", remedy)
        least, most = arity if isinstance(arity := _ARITY[function], tuple) else (arity, arity)
        if not least <= len(arguments) <= most:
            if function == "[]":
                raise self._error("there are too many indices", "Write v[i] or A[i, j].")
            wanted = f"{least}" if least == most else f"{least} or {most}".replace("inf", "more")
            raise self._error(f"{function} has {len(arguments)} argument(s)", f"Give it {wanted}.")
        if function == "rate":
            return self._rate(arguments[0])
        if function in ("phase", "count"):
            return self._phase(function, *arguments)
        if function in COMPARISONS:
            sides = [self.scope.labels_of(argument) for argument in arguments]
            if labels := tuple(dict.fromkeys(sides[0] + sides[1])):
                return fold(function, *(self.label(argument, labels) for argument in arguments))
        bind = self._position if function == "[]" else self.bind
        return fold(function, *map(bind, arguments))

    def _position(self, tree: Tree) -> Tree:
        """The resolved tree of an index, in which a label counts by its position."""
        labels = self.scope.labels_of(tree)
        return fold("+", self.label(tree, labels), Constant(1.0)) if labels else self.bind(tree)

    def label(self, tree: Tree, labels: tuple[str, ...]) -> Tree:
        """The position, from 0, of the label that an expression gives."""
        if isinstance(tree, Call) and tree.function == "if" and len(tree.arguments) == 3:
            branches = (self.label(branch, labels) for branch in tree.arguments[1:])
            return fold("if", self.bind(tree.arguments[0]), *branches)
        if not isinstance(tree, Name):
            raise self._error("a number stands for a label", f"Write one of {', '.join(labels)}.")
        if tree.name in labels and tree.name not in self.scope.labels:
            return Constant(float(labels.index(tree.name)))
        if tree.name in self.scope.spec.define:
            definition = self.scope.spec.define[tree.name]
            with self.scope.resolving(tree.name, definition.place):
                return self.label(definition.tree, labels)
        own = self.scope.labels.get(tree.name)
        if own is None:
            remedy = suggest(tree.name, labels, "labels")
            raise self._error(f"unknown label '{tree.name}'", remedy, tree)
        if own == labels[: len(own)]:
            return self._variable(tree)
        table = np.array([[labels.index(word) if word in labels else -1 for word in own]], float)
        return fold("[]", Constant(Matrix(table)), fold("+", self._variable(tree), Constant(1.0)))

    def _rate(self, source: Tree) -> Tree:
        spec = self.scope.spec
        if self.reads.results is None:
            raise self._error("rate(...) cannot be read", "Move the expression to 'measures'.")
        name = source.name if isinstance(source, Name) else ""
        events = ("down", "up") if spec.blocks else tuple(spec.events)
        components = () if spec.blocks else tuple(spec.components)
        if name in events and name in components:
            raise self._error(f"'{name}' is both an event and a component", "Rename one.")
        if name.partition(".")[0] in components:
            self.scope.trigger(name, self.place)
        elif name not in events:
            remedy = suggest(name, events + components, "events and components")
            raise self._error(f"unknown event '{name}'", remedy, source)
        return Name(rate_name(name))

    def _phase(self, function: str, owner: Tree, index: Tree | None = None) -> Tree:
        if not self.reads.phases:
            remedy = "Only rates, conditions, updates, speeds and rewards of events can read it."
            raise self._error(f"{function}(...) cannot be read", remedy)
        name = owner.name if isinstance(owner, Name) else ""
        size = self.scope.process(name, self.place).size
        if index is None:
            return Name(phase_name(name))
        counts = [Name(count_name(name, phase + 1)) for phase in range(size)]
        index = self.bind(index)
        if not isinstance(index, Constant):
            return Call("[]", (Call("[,]", tuple(counts)), index))
        if not isinstance(index.value, float) or index.value not in range(1, size + 1):
            problem = f"component '{name}' has no phase {index.value}".removesuffix(".0")
            raise self._error(problem, f"Its phases are 1 to {size}.")
        return counts[int(index.value) - 1]
