"""Resolves ``initial`` into the values of the variables, and then into a Start."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ldqbd_cli.chain import Floats, Ints, Start
from ldqbd_cli.compiler.blocks.chain import BlockChain
from ldqbd_cli.compiler.breakpoints import Breakpoints
from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.initial.reach import Reachable
from ldqbd_cli.compiler.scope import Scope
from ldqbd_cli.compiler.states.copies import Copies
from ldqbd_cli.compiler.states.half_lines import ENDLESS
from ldqbd_cli.compiler.states.layout import Layout
from ldqbd_cli.compiler.states.ranges import Axis, Ranges
from ldqbd_cli.compiler.states.scatter import Scatter
from ldqbd_cli.errors import InputError, Place, brief, suggest
from ldqbd_cli.expr.syntax import Formula, Name
from ldqbd_cli.solvers.linalg.gth import averages


def _given(scope: Scope) -> Mapping[str, Formula]:
    given = scope.spec.initial or {}
    for name, formula in given.items():
        if name not in scope.variables:
            remedy = suggest(name, scope.variables, "state variables")
            if name in scope.spec.components and not scope.spec.blocks:
                remedy = "PH copies start from alpha, and a MAP in its stationary phase."
            problem = f"'initial' names '{brief(name)}', which is not a state variable"
            raise InputError(problem, formula.place, remedy)
    return given


def _value(scope: Scope, name: str, formula: Formula, labels: tuple[str, ...] = ()) -> float:
    value = scope.bind(formula, f"the initial value of '{name}'", labels=labels)
    if value.names:  # another variable in place of a label
        raise value.error("reads the state", f"Write one of {', '.join(labels)}.")
    return value.whole()


def initial_values(scope: Scope, ranges: Ranges) -> dict[str, Floats]:
    """The value of each variable, as an array of one. They are checked to make a state."""
    given, values = _given(scope), dict[str, Floats]()
    place = next((formula.place for formula in given.values()), ranges.axes[0].low.place)
    for axis in ranges.axes:
        low, high = (float(end.numbers(values.__getitem__, 1)[0]) for end in axis.ends)
        formula = given.get(axis.name)
        usual = min(high, 0.0) if low == -np.inf else low
        value = usual if formula is None else _value(scope, axis.name, formula, axis.labels)
        if not (low <= value <= high and abs(value) < ENDLESS):
            raise _out_of_range(axis, value, (low, high), formula.place if formula else place)
        values[axis.name] = np.array([value])
    for constraint in ranges.constraints:
        if not abs(constraint.numbers(values.__getitem__, 1)[0]) > 0:
            place = next((f.place for n, f in given.items() if n in constraint.names), place)
            raise InputError(
                f"the initial state ({ranges.show(values, 0)}) breaks '{brief(constraint.text)}'",
                place,
                "Change it. A variable that 'initial' leaves out starts at its lowest value.",
            )
    return values


def _out_of_range(axis: Axis, value: float, ends: tuple[float, float], place: Place) -> InputError:
    remedy = "It must lie in its range, which is {:.15g}..{:.15g}.".format(*ends)
    if ends[0] <= value <= ends[1]:
        remedy = "It must stay below 2^38."
    return InputError(f"the initial value of '{axis.name}' is {value:.15g}", place, remedy)


def started(
    scope: Scope,
    chain: BlockChain | EventChain,
    values: Mapping[str, Floats],
    breakpoints: Breakpoints,
) -> BlockChain | EventChain:
    """The same chain with its start. In the event form that has these ``values``.

    The ``breakpoints`` are those of its moves, without those of the rewards.
    """
    start = (
        _block_start(scope, chain)
        if isinstance(chain, BlockChain)
        else _event_start(scope, chain, values)
    )
    return replace(chain, reachable=Reachable(replace(chain, observed=()), start, breakpoints))


def _event_start(scope: Scope, chain: EventChain, values: Mapping[str, Floats]) -> Start:
    """The states with these values of the variables, weighted by the components' phases."""
    point = Scatter(chain.space, values)
    own = Layout(chain.space, chain.parts, point.level, point)
    ranks, chances = np.zeros(1, dtype=np.int64), np.ones(1)
    for name, ways in own.ways.items():
        place = scope.spec.components[name].place
        rank, chance = _configurations(name, place, chain.parts[name].copies, own.active[name])
        ranks = np.add.outer(ranks * ways[0], rank).ravel()
        chances = np.outer(chances, chance).ravel()

    def offset() -> int:
        level = Layout(chain.space, chain.parts, point.level, faults=[])
        return int(level.start[level.points.find(values)[0]])

    return Start(int(point.level[0]), chances, lambda: offset() + ranks)


def _configurations(name: str, place: Place, copies: Copies, active: Ints) -> tuple[Ints, Floats]:
    """The ranks in which a component starts, with their chances."""
    process, none = copies.process, np.zeros(1, dtype=np.int64)
    if process.alpha is not None:
        return copies.match(none, none, active)[1:]
    rates = process.moves + sum(process.firing.values())
    np.fill_diagonal(rates, 0)
    if (shares := averages(rates, np.eye(process.size))) is None:
        raise InputError(
            f"component '{name}' has several stationary distributions, so it has none to start in",
            place,
            "Join its phases, or describe them by a state variable that 'initial' sets.",
        )
    return np.flatnonzero(shares), shares[shares > 0]


def _block_start(scope: Scope, chain: BlockChain) -> Start:
    """The state that ``n`` and ``phase`` name. A phase may go by its label from a matrix file."""
    given, level, phase = _given(scope), chain.first, 1
    if formula := given.get("n"):
        level = int(_value(scope, "n", formula))
        if chain.clip(level) != level or abs(level) >= ENDLESS:
            remedy = f"The levels are {chain.first}..{chain.entries[-1].high:.15g}, below 2^38."
            raise InputError(f"the initial value of 'n' is {level:.15g}", formula.place, remedy)
    if formula := given.get("phase"):
        labels = next(entry.labels for entry in chain.entries if entry.span(level, level))
        word = formula.tree.name if isinstance(formula.tree, Name) else ""
        labelled = word in labels and word not in scope.spec.parameters
        phase = labels.index(word) + 1 if labelled else int(_value(scope, "phase", formula))
        if not 1 <= phase <= (size := int(chain.measure(level, level)[0])):
            remedy = f"The phases of level {level} are 1..{size}."
            raise InputError(f"the initial value of 'phase' is {phase:.15g}", formula.place, remedy)
    return Start(level, np.ones(1), lambda: np.array([phase - 1]))
