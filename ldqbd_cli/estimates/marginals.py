"""Marginal distributions and the residual, from the probabilities of all states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldqbd_cli.chain import Floats, GeneratorRows, total
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.scope import count_name, phase_name
from ldqbd_cli.estimates.phase_labels import labels_of_phase, looked_up
from ldqbd_cli.expr.syntax import Formula, Name
from ldqbd_cli.spec.commas import split_at_commas
from ldqbd_cli.spec.load import parse_option


@dataclass(frozen=True)
class Coordinate:
    """A quantity by which states are told apart."""

    name: str
    formula: Formula
    expression: Expression
    labels: tuple[str, ...] = ()
    phase_labels: tuple[str, ...] = ()
    """For a phase, whose values stay numbers: the labels of 1, 2, ... from a matrix file."""

    def shown(self, values: Floats) -> list[str] | list[int] | list[float]:
        """Its values as labels, as whole numbers if they all are, or else as they are."""
        if self.labels:
            return [self.labels[int(value)] for value in values]
        whole = np.abs(values).max(initial=0) < 2**53 and not (values % 1).any()
        numbers: list[int] | list[float] = (values.astype(np.int64) if whole else values).tolist()
        return numbers


def coordinate(model: Model, text: str) -> Coordinate:
    """The coordinate of a variable, a definition, an expression, ``level``, or a component."""
    formula = parse_option("--marginal", text)
    known = (*model.scope.variables, *model.spec.define)
    name = formula.tree.name if isinstance(formula.tree, Name) else ""
    if name == "level" and name not in known:
        formula = parse_option("--marginal", model.level)
    elif name in model.spec.components and name not in known:
        formula = parse_option("--marginal", phase_name(name))
    labels = model.scope.labels_of(formula.tree)
    expression = model.bind(formula, f"the marginal '{text}'", labels)
    return Coordinate(text, formula, expression, labels, labels_of_phase(model, expression.tree))


def coordinates(model: Model, text: str) -> tuple[Coordinate, ...]:
    """The coordinates of a joint marginal such as ``n1,n2``."""
    return tuple(coordinate(model, part) for part in split_at_commas(text))


def state_coordinates(model: Model) -> list[Coordinate]:
    """The coordinates that label a state in full."""
    names = ["level"] * ("level" not in model.scope.variables) + list(model.scope.variables)
    for name, component in ({} if model.spec.blocks else model.spec.components).items():
        phases, active = model.scope.process(name, component.place).size, component.active
        single = active is None or model.range_of(model.bind(active, "")).high <= 1
        own = [phase_name(name)] if single else [count_name(name, i + 1) for i in range(phases)]
        names += own * (phases > 1)
    return [coordinate(model, name) for name in names]


@dataclass(frozen=True)
class Marginal:
    """The distribution of one or several coordinates."""

    coordinates: tuple[Coordinate, ...]
    values: Floats
    """Ascending, with one row for each coordinate."""
    probabilities: Floats
    beyond: float = 0.0
    """The probability of higher values than are listed, where that is known."""

    @property
    def numeric(self) -> bool:
        """Whether it is of a single number, and so has a tail and quantiles."""
        return len(self.coordinates) == 1 and not self.coordinates[0].labels

    @property
    def tail(self) -> Floats:
        """The probability of exceeding each value, summed from the far end."""
        return np.cumsum(np.append(self.beyond, self.probabilities[:0:-1]))[::-1]

    def shown(self) -> list[Any]:
        """The values as labels and numbers, and in tuples if there are several coordinates."""
        columns = [c.shown(row) for c, row in zip(self.coordinates, self.values, strict=True)]
        return list(zip(*columns, strict=True) if len(columns) > 1 else columns[0])

    def labelled(self) -> list[Any]:
        """The same as ``shown`` with labels for the phases, or nothing if no phase has any."""
        if not any(c.phase_labels for c in self.coordinates):
            return []
        columns = [
            looked_up(c.phase_labels, row) if c.phase_labels else c.shown(row)
            for c, row in zip(self.coordinates, self.values, strict=True)
        ]
        return list(zip(*columns, strict=True) if len(columns) > 1 else columns[0])


def grouped(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The distinct columns of ``values``, and the weight of each."""
    if not len(weights):
        return values, weights
    order = np.lexsort(values[::-1])
    values = values[:, order]
    starts = np.flatnonzero(np.append(True, (values[:, 1:] != values[:, :-1]).any(0)))
    return values[:, starts], np.add.reduceat(weights[order], starts)


def states_with(
    model: Model, wanted: Sequence[Coordinate], pi: Floats, level: int, reach: int = 0
) -> Iterator[tuple[GeneratorRows, range, Floats]]:
    """Runs of levels up to ``level``, whose rewards are the coordinates.

    Each comes as rows with ``reach`` more levels on either side, with the run's own states and
    with the probabilities of all the states of those rows.
    """
    chain, done = model.observing([c.expression for c in wanted]), 0
    long_jumps = 4 * reach > level - chain.first  # the margins of short runs would outweigh them
    runs = [(chain.first, level)] if long_jumps else chain.runs(chain.first, level)
    for first, last in runs:
        rows = chain.rows(chain.clip(first - reach), min(last + reach, level))
        own = rows.states(first, last)
        yield rows, own, pi[done - own.start :][: rows.size]
        done += len(own)


def summarise(
    model: Model, groups: Sequence[Sequence[Coordinate]], pi: Floats, level: int, reach: int
) -> tuple[list[Marginal], float]:
    """The marginal of each group of coordinates, and the 1-norm of pi Q up to ``level``."""
    wanted = list({c.expression.tree: c for group in groups for c in group}.values())
    trees = [c.expression.tree for c in wanted]
    keys = [tuple(trees.index(c.expression.tree) for c in group) for group in groups]
    parts, residual = {key: list[tuple[Floats, Floats]]() for key in keys}, 0.0
    for rows, states, x in states_with(model, wanted, pi, level, reach):
        flow, inside, own = (
            x[rows.source] * rows.rate,
            rows.target >= 0,
            slice(states.start, states.stop),
        )
        inflow = total(rows.target[inside], flow[inside], rows.size)
        residual += float(np.abs(inflow - total(rows.source, flow, rows.size))[own].sum())
        for key, found in parts.items():
            found.append(grouped(rows.rewards[list(key), own], x[own]))
    merged = {key: grouped(*map(np.hstack, zip(*parts[key], strict=True))) for key in parts}
    return [Marginal(tuple(g), *merged[key]) for g, key in zip(groups, keys, strict=True)], residual
