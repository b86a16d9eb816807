"""Marginal distributions and the residual, from the probabilities of all states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Floats, GeneratorRows, total
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.scope import count_name, phase_name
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

    def shown(self, values: Floats) -> list[str] | list[int] | list[float]:
        if self.labels:
            return [self.labels[int(value)] for value in values]
        whole: list[int] = (
            values.astype(np.int64).tolist() if np.abs(values).max(initial=0) < 2**53 else []
        )
        return whole if np.array_equal(whole, values) else [float(value) for value in values]


def coordinate(model: Model, text: str) -> Coordinate:
    """A variable, a definition, an expression, ``level``, or a component for its phase."""
    formula = parse_option("--marginal", text)
    known = (*model.scope.variables, *model.spec.define)
    name = formula.tree.name if isinstance(formula.tree, Name) else ""
    if name == "level" and name not in known:
        formula = parse_option("--marginal", model.level)
    elif name in model.spec.components and name not in known:
        formula = parse_option("--marginal", phase_name(name))
    labels = model.scope.labels_of(formula.tree)
    return Coordinate(text, formula, model.bind(formula, f"the marginal '{text}'", labels), labels)


def coordinates(model: Model, text: str) -> tuple[Coordinate, ...]:
    """Of ``n1,n2``."""
    return tuple(coordinate(model, part) for part in split_at_commas(text))


def state_coordinates(model: Model) -> list[Coordinate]:
    """Those that label a state in full."""
    names = ["level"] * ("level" not in model.scope.variables) + list(model.scope.variables)
    for name, component in ({} if model.spec.blocks else model.spec.components).items():
        phases = model.scope.process(name, component.place).size
        single = (
            component.active is None or model.range_of(model.bind(component.active, "")).high <= 1
        )
        if phases > 1:
            names += (
                [phase_name(name)] if single else [count_name(name, i + 1) for i in range(phases)]
            )
    return [coordinate(model, name) for name in names]


@dataclass(frozen=True)
class Marginal:
    coordinates: tuple[Coordinate, ...]
    values: Floats
    """Ascending, with one row for each coordinate."""
    probabilities: Floats

    @property
    def numeric(self) -> bool:
        return len(self.coordinates) == 1 and not self.coordinates[0].labels

    @property
    def tail(self) -> Floats:
        """The probability of exceeding each value, summed from the far end."""
        return np.append(np.cumsum(self.probabilities[:0:-1])[::-1], 0)

    def quantile(self, share: float) -> float:
        """The least value that is not exceeded with at least that probability."""
        return float(self.values[0, np.argmax(self.tail <= (1 - share) * (1 + 1e-9))])


def _grouped(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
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

    Each comes in a rows that has ``reach`` more levels on either side, with the run's own states
    and with the probabilities of all the rows's states.
    """
    chain, done = model.observing([c.expression for c in wanted]), 0
    runs = (
        [(chain.first, level)]
        if 4 * reach > level - chain.first
        else chain.runs(chain.first, level)
    )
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
    rows = [[trees.index(c.expression.tree) for c in group] for group in groups]
    parts: dict[tuple[int, ...], list[tuple[Floats, Floats]]] = {tuple(row): [] for row in rows}
    residual = 0.0
    for generator, own, x in states_with(model, wanted, pi, level, reach):
        flow, inside = x[generator.source] * generator.rate, generator.target >= 0
        net = total(generator.target[inside], flow[inside], generator.size) - total(
            generator.source, flow, generator.size
        )
        residual += float(np.abs(net[own.start : own.stop]).sum())
        for row, found in parts.items():
            found.append(
                _grouped(
                    generator.rewards[list(row), own.start : own.stop], x[own.start : own.stop]
                )
            )
    merged = {
        row: _grouped(*map(np.hstack, zip(*found, strict=True))) for row, found in parts.items()
    }
    marginals = [
        Marginal(tuple(group), *merged[tuple(row)]) for group, row in zip(groups, rows, strict=True)
    ]
    return marginals, residual
