"""Compiles a Spec into a Model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import ABOVE, Chain, Floats, Start, total
from ldqbd_cli.compiler.blocks.chain import BlockChain
from ldqbd_cli.compiler.blocks.form import read_entries
from ldqbd_cli.compiler.breakpoints import Breakpoints, find_breakpoints
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.events.form import build_chain, read_events, read_ranges
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.origins import settle_files
from ldqbd_cli.compiler.row_sums import ROUNDING
from ldqbd_cli.compiler.scope import Reads, Scope, rate_name
from ldqbd_cli.compiler.states.half_lines import FAR, unlimited
from ldqbd_cli.errors import InputError, LevelError, suggest
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.syntax import Call, Formula, Matrix, Name, Tree, is_foreign
from ldqbd_cli.spec.keys import RUN
from ldqbd_cli.spec.model import Spec

_WIDE = 12
"""A variable with no more values than this is kept whole."""
_ZIGZAG_FROM = 32
"""Callables are tried from this level to twice it, which is past most boundary effects."""


@dataclass(frozen=True)
class Outputs:
    """What is reported. The chain's rewards are the rewards, rates and moments, in this order."""

    rewards: dict[str, Expression]
    rates: tuple[str, ...]
    """Every event, and the other things whose rate a measure reads."""
    moments: dict[str, Expression]
    measures: dict[str, Expression]
    """In terms of rewards and of names like ``rate(serve)``."""

    @property
    def observed(self) -> list[Expression | str]:
        """The chain's rewards. A text stands for the rate of what it names."""
        return [*self.rewards.values(), *self.rates, *self.moments.values()]


@dataclass(frozen=True)
class Model:
    """A compiled spec: its chain, what is reported, and what its expressions tell."""

    spec: Spec
    parameters: dict[str, float | Matrix]
    chain: BlockChain | EventChain
    level: str
    """The level map, as text."""
    outputs: Outputs
    hull: dict[str, Interval]
    """The range of each state variable."""
    scope: Scope
    breakpoints: Breakpoints
    notes: dict[str, str]
    """The warnings so far, by kind. Building further levels may add to them."""

    @property
    def warnings(self) -> list[str]:
        """The warnings so far."""
        return list(self.notes.values())

    @property
    def initial(self) -> Start | None:
        """The initial distribution, or None without ``initial``. ``over`` spreads it over rows."""
        return self.chain.start

    @property
    def level_tree(self) -> Tree:
        """The level map."""
        return Name("n") if isinstance(self.chain, BlockChain) else self.chain.space.level.tree

    def bind(self, formula: Formula, what: str, labels: tuple[str, ...] = ()) -> Expression:
        """Resolves a further expression of the state. With ``labels`` it gives a position."""
        reads = Reads(self.scope.variables, phases=not self.spec.blocks)
        return self.scope.bind(formula, what, reads, labels)

    def observing(self, observed: Sequence[Expression | str]) -> BlockChain | EventChain:
        """The same chain with other rewards."""
        return replace(self.chain, observed=observed)

    @cached_property
    def bare(self) -> Chain:
        """The same chain without rewards."""
        chain = self.observing(())
        chain.lender = self.chain
        return chain

    def range_of(self, observed: Expression | str) -> Interval:
        """Limits that a reward or a rate keeps in every state. They may be infinite."""
        if isinstance(observed, str):
            return interval(0, np.inf)
        ends = {name: unlimited(ends) for name, ends in self.hull.items()}
        return enclose(observed.tree, dict.fromkeys(observed.names, interval(0, np.inf)) | ends)


def wide_variables(model: Model) -> tuple[str, ...]:
    """The variables with so many values that a truncation may save on them."""
    axes = model.chain.space.ranges.axes if isinstance(model.chain, EventChain) else ()
    spans = {a.name: model.hull[a.name].high - model.hull[a.name].low for a in axes if not a.labels}
    return tuple(name for name, span in spans.items() if span >= _WIDE)


def compile_spec(spec: Spec) -> Model:
    """The Model of a spec. Rates are checked later, on the levels that get built."""
    notes = {warning: warning for warning in spec.warnings}

    def warn(text: str) -> None:
        # A fault that recurs on every level is reported once.
        notes.setdefault(re.split(r" (?:sums|add up) to ", text)[0], text)

    spec = settle_files(spec, warn)
    scope = Scope(spec, warn)
    parameters = {name: scope.parameter(name).value for name in spec.parameters}
    for name, component in spec.components.items():
        scope.process(name, component.place)
    reads = Reads(scope.variables, phases=not spec.blocks)
    _check_unused(scope, reads)
    chain: BlockChain | EventChain
    level: Tree
    values: dict[str, Floats] = {}
    if spec.blocks:
        entries = read_entries(scope)
        outputs = _outputs(scope, reads, ["n"])
        chain = BlockChain(entries, spec.discrete, spec.fill_diagonal, outputs.observed, warn)
        hull = {"n": interval(chain.first, min(entries[-1].high, FAR)), "phase": interval(1, FAR)}
        level, text = Name("n"), "n"
        dynamics = [block for entry in entries for block in entry.blocks.values()]
        known = [entry.low for entry in entries]
    else:
        ranges = read_ranges(scope)
        integers = [name for name in scope.variables if name not in scope.labels]
        outputs = _outputs(scope, reads, ranges.unbounded or integers)
        events = read_events(scope)
        if spec.initial is not None:
            from ldqbd_cli.compiler.initial.narrowing import narrowed
            from ldqbd_cli.compiler.initial.start import initial_values

            ranges = narrowed(ranges, events, values := initial_values(scope, ranges))
        chain = build_chain(scope, ranges, events, outputs.observed)
        hull, level, text = ranges.hull, chain.space.level.tree, chain.space.level.text
        dynamics, known = chain.expressions(), []
    _check_expect(spec)
    rewards = [item.tree for item in outputs.observed if isinstance(item, Expression)]
    breakpoints = find_breakpoints([e.tree for e in dynamics], rewards, level, hull, known)
    if any(is_foreign(e.tree) for e in dynamics) and _zigzags(replace(chain, observed=())):
        breakpoints = replace(breakpoints, period=None)
    if spec.initial is not None:
        from ldqbd_cli.compiler.initial.start import started

        rules = find_breakpoints([e.tree for e in dynamics], (), level, hull, known)
        chain = started(scope, chain, values, rules)
    return Model(spec, parameters, chain, text, outputs, hull, scope, breakpoints, notes)


def _zigzags(chain: Chain) -> bool:
    """Whether the rates go up and down from level to level, as they do with ``n % 2``."""
    low, high = chain.clip(chain.first + _ZIGZAG_FROM), chain.clip(chain.first + 2 * _ZIGZAG_FROM)
    try:
        rows = chain.rows(low, high)
    except LevelError:
        return False  # it is reported if the answer depends on those levels
    level = rows.levels() - low
    rising = (rows.target == ABOVE) | (rows.target >= 0) & (level[rows.target] > level[rows.source])
    for moves in (rising, ~rising):
        flows = total(level[rows.source[moves]], rows.rate[moves], high + 1 - low)
        steps = np.diff(flows)
        if np.count_nonzero(np.diff(steps[np.abs(steps) > ROUNDING * flows[1:]] > 0)) > 1:
            return True
    return False


def _outputs(scope: Scope, reads: Reads, default_moments: Sequence[str]) -> Outputs:
    spec = scope.spec
    rewards = {name: scope.bind(f, f"reward '{name}'", reads) for name, f in spec.rewards.items()}
    results: dict[str, Tree] = {name: Name(name) for name in rewards}
    measures = {}
    for name, formula in spec.measures.items():
        if name in rewards:
            remedy = "Rename one."
            raise InputError(f"'{name}' is both a reward and a measure", formula.place, remedy)
        measures[name] = scope.bind(formula, f"measure '{name}'", Reads(results=results))
        results[name] = measures[name].tree
    read = {name for measure in measures.values() for name in measure.names} - rewards.keys()
    others = sorted(name[5:-1] for name in read - set(map(rate_name, spec.events)))
    formulas = spec.moments
    if formulas is None:
        place = spec.blocks[0].place if spec.blocks else next(iter(spec.state.values())).place
        formulas = tuple(Formula(Name(name), name, place) for name in default_moments)
    moments = {f.text: scope.bind(f, f"'{f.text}' in 'moments'", reads) for f in formulas}
    return Outputs(rewards, (*spec.events, *others), moments, measures)


def _check_unused(scope: Scope, reads: Reads) -> None:
    """Finds mistakes in the formulas that ``solve`` may never read."""
    known = {label for labels in scope.labels.values() for label in labels}
    for name, formula in scope.spec.define.items():
        if not known.intersection(_results(formula.tree)) and not scope.labels_of(formula.tree):
            scope.bind(formula, f"definition '{name}'", reads)
    for formula in scope.spec.drift:
        scope.bind(formula, "the drift function", reads)


def _results(tree: Tree) -> list[str]:
    """The bare names that an expression may have as its value."""
    if isinstance(tree, Call) and tree.function == "if":
        return [name for branch in tree.arguments[1:] for name in _results(branch)]
    return [tree.name] if isinstance(tree, Name) else []


def _check_expect(spec: Spec) -> None:
    for run in spec.expect:
        for kind, given, known in (
            ("reward or measure", run.values, spec.rewards | spec.measures),
            ("parameter", run.overrides, spec.parameters),
        ):
            for name, formula in given.items():
                if name not in known:
                    problem = f"'expect' names '{name}', which is not a {kind}"
                    runs = f"Write a list of runs: [{{values: {{...}}, {name}: {formula.text}}}]."
                    remedy = runs if name in RUN else suggest(name, known)
                    raise InputError(problem, formula.place, remedy)
