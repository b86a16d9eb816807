"""The rates of the far levels of a chain with one unbounded variable, as sums of fixed matrices.

Where the same phases and moves recur on every level, Q(n) is the sum of s_j(n) M_j. Each s_j is a
rate, chance or speed of the spec, or a number in its blocks, and may depend on the phase too.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Floats, Ints
from ldqbd_cli.compiler.blocks.chain import JUMPS, BlockChain
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.layout import States
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.expr.evaluate import evaluate
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.matrices import grid
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, Tree, names, replaced
from ldqbd_cli.stability.homogeneity import repeating_part

LEVEL = Name("(level)", whole=True)
"""The level in the trees of FarRates. No spec can use it."""

_MAX_PHASES, _MAX_TERMS = 600, 200
"""Beyond these, the dense solves on the phases and the building of the terms take seconds."""
_ONE, _ZERO = Constant(1.0), Constant(0.0)
_LARGE = 2.0**200
"""A value for one s_j beside which the constant part of a block is lost in rounding."""
_ADDING = ("+", "-", "(-)", "[,]", "[;]", "transpose", "rowsum", "kronsum", "diag")
_MULTIPLYING = ("*", ".*", "@", "kron", "outer")


class Term(NamedTuple):
    """An s_j, and the transitions of M_j between the phases, whose rates may be negative."""

    factor: Tree
    source: Ints
    target: Ints
    jump: Ints
    rate: Floats


@dataclass(frozen=True)
class FarRates:
    """The transitions out of all levels from ``start`` on."""

    start: int
    phases: int
    terms: list[Term]
    values: Mapping[str, Interval]
    """The value of each name but LEVEL in each phase."""


def far_rates(model: Model) -> FarRates | None:
    """The FarRates of a model, or None if its form does not show any."""
    chain = model.chain
    if chain.last is not None:
        return None
    try:
        return _of_blocks(chain) if isinstance(chain, BlockChain) else _of_events(model, chain)
    except LdqbdError:
        return None  # it is reported if the answer depends on those levels


def _of_blocks(chain: BlockChain) -> FarRates | None:
    entry, numbers = chain.entries[-1], list[Tree]()
    if any(_degree(block.tree, numbers) > 1 for block in entry.blocks.values()):
        return None
    start, numbers = entry.low + 1, list(dict.fromkeys(numbers))
    size = int(chain.sizes(start + 1, start + 1)[0])
    if size > _MAX_PHASES or len(numbers) > _MAX_TERMS:
        return None

    def blocks(large: Tree | None) -> Floats:
        parts = {number: Constant(_LARGE * (number == large)) for number in numbers}
        found = np.zeros((3, size, size))
        for name, block in entry.blocks.items():
            data = grid(evaluate(replaced(block.tree, parts)))
            if data.any():
                found[JUMPS[name] + 1] = data if data.shape == (size, size) else np.nan
        np.fill_diagonal(found[1], 0)
        return found

    def term(factor: Tree, rates: Floats) -> Term:
        side, source, target = at = np.nonzero(rates)
        return Term(replaced(factor, {Name("n"): LEVEL}), source, target, side - 1, rates[at])

    base = blocks(None)
    terms = [term(_ONE, base), *(term(s, (blocks(s) - base) / _LARGE) for s in numbers)]
    fine = all(np.isfinite(term.rate).all() for term in terms)
    return FarRates(start, size, terms, {}) if fine else None


def _degree(tree: Tree, numbers: list[Tree]) -> float:
    """The degree of a block as a polynomial in its numbers that read the level, which it lists."""
    if not names(tree):
        return 0
    if _is_number(tree):
        numbers.append(tree)
        return 1
    assert isinstance(tree, Call)
    degrees = [_degree(argument, numbers) for argument in tree.arguments]
    if tree.foreign or any(degrees[FUNCTIONS[tree.function].sizes]):
        return math.inf
    if tree.function in _MULTIPLYING or (tree.function in ("/", "./") and not degrees[1]):
        return sum(degrees)
    return max(degrees) if tree.function in _ADDING else math.inf


def _is_number(tree: Tree) -> bool:
    if not isinstance(tree, Call):
        return isinstance(tree, Name) or not isinstance(tree.value, Matrix)
    if tree.function == "[]" and isinstance(tree.arguments[0], Constant):
        return True
    plain = not tree.foreign and not isinstance(FUNCTIONS[tree.function], MatrixFunction)
    return plain and all(map(_is_number, tree.arguments))


def _set(expression: Expression, tree: Tree) -> Expression:
    return replace(expression, tree=tree)


def _of_events(model: Model, chain: EventChain) -> FarRates | None:
    rules = [replace(event, weight=_set(event.weight, _ONE)) for event in chain.rules]
    parts = {name: replace(part, speed=None) for name, part in chain.parts.items()}
    region = repeating_part(replace(model, chain=replace(chain, rules=rules, parts=parts)))
    if region is None:
        return None
    level = max(region.level, model.breakpoints.last_breakpoint(chain.first)) + 1
    if not 0 < (size := int(chain.sizes(level, level)[0])) <= _MAX_PHASES:
        return None
    chains, reach = list(_separated(chain, region.variable)), 1
    while True:
        level += reach
        states = States(chain.space, chain.parts, np.arange(level - reach, level + reach + 1))
        built = [part.rows_of(states) for _, _, part in chains]
        if (longest := max(rows.reach for rows in built)) <= reach:
            break
        reach = longest
    own = slice(reach * size, (reach + 1) * size)
    read = {name for factor, _, _ in chains for name in names(factor)} | {region.variable}
    values = {name: interval(*[states.at_states.lookup(name)[own]] * 2) for name in read}
    variable, terms = values[region.variable], []
    start = region.level + reach
    nearest = variable.low + region.sign * (start - level)
    ends = (nearest, np.inf) if region.sign > 0 else (-np.inf, nearest)
    beyond = values | {region.variable: interval(*ends)}
    # In the trees the variable's name now stands for its distance from the level.
    offset = Name(region.variable, whole=True)
    value = Call("+", (LEVEL, offset)) if region.sign > 0 else Call("-", (offset, LEVEL))
    moved: dict[Tree, Tree] = {Name(region.variable): value}
    for (factor, sign, _), rows in zip(chains, built, strict=True):
        if (enclose(factor, beyond).maybe & ~enclose(factor, values).surely).any():
            return None  # it hides moves on this level that others have
        kept = (rows.source >= own.start) & (rows.source < own.stop)
        jump, target = np.divmod(rows.target[kept] - own.start, size)
        moves = rows.source[kept] - own.start, target, jump, sign * rows.rate[kept]
        terms.append(Term(replaced(factor, moved), *moves))
    values[region.variable] = interval(*(end - region.sign * level for end in variable))
    return FarRates(start, size, terms, values)


def _separated(chain: EventChain, variable: str) -> Iterator[tuple[Tree, int, EventChain]]:
    """Each s_j with a sign and a chain, whose transitions times that sign belong to M_j.

    There s_j is 1 where it is positive, so that a rate of 0 still keeps its event from a state.
    """

    def unit(expression: Expression) -> Expression:
        return _set(expression, Call(">", (expression.tree, _ZERO)))

    fixed = [event for event in chain.rules if variable not in event.weight.names]
    idle = {n: replace(p, speed=_set(chain.space.level, _ZERO)) for n, p in chain.parts.items()}
    bare, running, speeds = replace(chain, observed=(), parts=idle), {}, dict[str, Tree]()
    for name, part in chain.parts.items():
        if part.speed and variable in part.speed.names:
            speeds[name], part = part.speed.tree, replace(part, speed=unit(part.speed))
        running[name] = part
    steady = {name: idle[name] if name in speeds else part for name, part in running.items()}
    yield _ONE, 1, replace(bare, parts=steady, rules=fixed)
    for name, speed in speeds.items():
        rules = [event for event in fixed if event.component == name]
        yield speed, 1, replace(bare, parts=idle | {name: running[name]}, rules=rules)
    for event in (event for event in chain.rules if variable in event.weight.names):
        factor, rules = event.weight.tree, [replace(event, weight=unit(event.weight))]
        if (owner := event.component) is None:
            yield factor, 1, replace(bare, rules=rules)
            continue
        factor = Call("*", (factor, speeds[owner])) if owner in speeds else factor
        alone = replace(bare, parts=idle | {owner: running[owner]})
        yield factor, 1, replace(alone, rules=rules)
        yield factor, -1, replace(alone, rules=[])
