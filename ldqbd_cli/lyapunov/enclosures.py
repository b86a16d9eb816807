"""An interval for every quantity, from excursions and scaled Lyapunov functions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.estimates.quantities import Quantities, derive_groups
from ldqbd_cli.expr.intervals import Interval, enclose, interval, widen
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree, names
from ldqbd_cli.solvers.interface import Cost
from ldqbd_cli.solvers.levelwise.excursions import Excursions

_UNDERFLOW = 1e-290
"""The least that an interval is widened by, so that its own arithmetic cannot underflow."""
_VARIANCE = Call("-", (Name("square"), Call("^", (Name("mean"), Constant(2.0)))))


@dataclass(frozen=True)
class Bound:
    """An interval that holds a quantity of the whole chain."""

    lower: float
    upper: float
    """Either may be infinite."""
    least: float
    """The width that rounding alone would leave."""
    open: bool
    """Whether no drift function bounds what it rests on, so that no level makes it narrow."""

    @property
    def width(self) -> float:
        """The distance between the ends."""
        return self.upper - self.lower

    @property
    def final(self) -> bool:
        """Whether a higher level would gain little."""
        return self.open or self.width <= 1.5 * self.least or self.width < 10 * _UNDERFLOW

    @property
    def relative_width(self) -> float:
        """The width over the larger end."""
        size = max(abs(self.lower), abs(self.upper))
        return self.width / size if 0 < size < math.inf else size


class _Column(NamedTuple):
    """The interval of one thing that is observed."""

    whole: Interval
    least: Interval
    """As ``whole`` would be if only rounding were left."""
    open: bool


def allowance(levels: int, cost: Cost) -> float:
    """The relative error allowed for in each sum that a sweep computes."""
    superlevels, block = math.ceil(levels / cost.width), max(cost.block, 1)
    return 2.0**-49 * (8 + superlevels * (1 + math.log2(block)) + block)


def _applied(function: str, expression: Expression, *others: Tree) -> Expression:
    return replace(expression, tree=Call(function, (expression.tree, *others)))


class Splitter:
    """What a model observes, split into rewards that are never negative."""

    def __init__(self, model: Model) -> None:
        self._model = model
        squares = [_applied("^", x, Constant(2.0)) for x in model.outputs.moments.values()]
        self.observed = [*model.outputs.observed, *squares]
        self._limits = [model.range_of(item) for item in self.observed]
        self._signed = [k for k, limits in enumerate(self._limits) if limits.low < 0]
        self.parts = list(self.observed)
        """Their positive parts, and then the negative parts of those that have one."""
        for k in self._signed:
            item = self.observed[k]
            assert isinstance(item, Expression)
            self.parts[k] = _applied("max", item, Constant(0.0))
            self.parts.append(_applied("max", _applied("(-)", item), Constant(0.0)))

    def enclose(
        self, excursions: Excursions, scales: Sequence[Floats], share: float
    ) -> Quantities[Bound]:
        """The intervals. ``scales`` has an entry for each Lyapunov function, if there are any."""
        count, rows = len(self.observed), len(excursions.rewards)
        inside = np.zeros((2, rows, 1 + count))
        inside[0, :, 0], inside[0, :, 1:] = 1, excursions.rewards[:, :count]
        inside[1][:, [1 + k for k in self._signed]] = excursions.rewards[:, count:]
        beyond = np.full_like(inside, np.inf if scales else 0)
        for scale, tail in zip(scales, excursions.tails.T, strict=False):
            with np.errstate(invalid="ignore", over="ignore"):
                earned = np.where(scale[:, None] > 0, scale[:, None] * tail[:, None], 0)
            beyond = np.fmin(beyond, earned)
        endless = np.isinf(np.min(scales, axis=0)).any(0)[1:] if scales else np.zeros(count, bool)
        each = excursions.underflow + np.zeros(len(self.parts))
        lost = each[:count] + _UNDERFLOW
        lost[self._signed] += each[count:]
        whole = self._quotients(inside, beyond, share, lost)
        middle = inside.min(1, keepdims=True, initial=np.inf) + inside.max(
            1, keepdims=True, initial=0
        )
        least = self._quotients(middle / 2, np.zeros_like(middle), share, lost)
        return self._join(list(map(_Column, whole, least, endless.tolist())))

    def _quotients(
        self, inside: Floats, beyond: Floats, share: float, lost: Floats
    ) -> list[Interval]:
        """The ranges of reward over time, wider by what underflow may have ``lost``.

        ``inside`` and ``beyond`` run over sign, excursion and quantity.
        """
        with np.errstate(all="ignore"):
            low, high = inside * (1 - share), (inside + beyond) * (1 + share)
            short, long = low[0, :, :1], high[0, :, :1]
            least, most = (low[0] - high[1])[:, 1:], (high[0] - low[1])[:, 1:]
            lower = np.where(least >= 0, least / long, least / short).min(0, initial=np.inf)
            upper = np.where(most >= 0, most / short, most / long).max(0, initial=-np.inf)
        found = interval(lower - lost, upper + lost)
        return [
            _within(interval(found.low[k], found.high[k]), limits)
            for k, limits in enumerate(self._limits)
        ]

    def _join(self, columns: list[_Column]) -> Quantities[Bound]:
        variables, statistics = self._model.outputs.moments, {}
        for k, name in enumerate(variables, len(columns) - 2 * len(variables)):
            own = {"mean": columns[k], "square": columns[k + len(variables)]}
            statistics[name] = {
                "mean": _derive("mean", own),
                "variance": _derive(_VARIANCE, own, 0),
            }
        return Quantities(derive_groups(self._model, columns, _derive), statistics)


def _within(found: Interval, limits: Interval) -> Interval:
    """An interval, cut to the values that the quantity can take at all."""
    if found.low > found.high:  # there was no excursion to go by
        found = interval(-np.inf, np.inf)
    if any(math.isfinite(end) and end % 1 for end in map(float, limits)):
        limits = widen(limits, 1e-15)
    return interval(np.clip(found.low, *limits), np.clip(found.high, *limits))


def _derive(
    formula: Expression | Call | str, known: dict[str, _Column], floor: float = -math.inf
) -> Bound:
    given = formula.tree if isinstance(formula, Expression) else formula
    tree = Name(given) if isinstance(given, str) else given
    whole = enclose(tree, {name: column.whole for name, column in known.items()}, outward=True)
    least = enclose(tree, {name: column.least for name, column in known.items()}, outward=True)
    endless = any(known[name].open for name in names(tree))
    with np.errstate(invalid="ignore"):
        width = float(np.fmin(least.high - least.low, np.inf))
    return Bound(max(float(whole.low), floor), float(whole.high), width, endless)
