"""The columns of rewards that a solve carries, and the estimates that follow from them."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from ldqbd_cli.chain import Chain, Floats, GeneratorRows, Ints
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model, wide_variables
from ldqbd_cli.estimates.estimate import UNDEFINED, UNDERFLOWED, UNSETTLED, Estimate
from ldqbd_cli.estimates.moments import derive_moments
from ldqbd_cli.estimates.quantities import STATISTICS, Estimates, derive_groups
from ldqbd_cli.estimates.scaled import Column, scaled_measure
from ldqbd_cli.expr.intervals import enclose
from ldqbd_cli.solvers.interface import Expectations

_EPSILON = float(np.finfo(float).eps)
_TINY = 1e-30
"""Of columns above this, ten can be multiplied without an underflow."""

HEIGHT = -2
"""The column that holds the distance of the level from the first."""


def highest_power(order: int) -> int:
    """The highest power of a variable that its moments up to ``order`` take. It is even."""
    return max(4, order + order % 2)


class MomentChain(Chain):
    """A model's chain, with these rewards in turn:

    - its own rewards and rates;
    - for each variable of ``moments``, with y its distance from a centre: |y|, y, y^2, ...;
    - the magnitude of each signed reward;
    - the height of the level and its square.
    """

    def __init__(self, model: Model, order: int, centres: Mapping[str, float]) -> None:
        self.first, self.last = model.chain.first, model.chain.last
        self.centres = {name: centres.get(name, 0.0) for name in model.outputs.moments}
        self._model = model
        self._order = order
        self._powers = highest_power(order)
        self.plain = len(model.outputs.rewards) + len(model.outputs.rates)
        self._signed = [
            k for k, f in enumerate(model.outputs.rewards.values()) if model.range_of(f).low < 0
        ]
        wide, rewards = set(wide_variables(model)), model.outputs.rewards.values()
        self._elusive = [k for k, f in enumerate(rewards) if len(f.names & wide) > 1]
        """The rewards that no breakpoint of one variable tells all about."""
        step = self._powers + 1
        self._starts = range(self.plain, self.plain + step * len(self.centres), step)

    def sizes(self, first: int, last: int) -> Ints:
        """The number of states on each of some levels."""
        return self._model.chain.sizes(first, last)

    def count(self, level: int) -> int:
        """The number of states up to a level."""
        return self._model.chain.count(level)

    def labels(self, level: int, positions: range) -> list[str]:
        """Some states of a level, in the model's own words."""
        return self._model.chain.labels(level, positions)

    def rows(self, first: int, last: int) -> GeneratorRows:
        """The transitions of some levels, with all the columns as their rewards."""
        generator = self._model.chain.rows(first, last)
        return self.with_columns(generator, generator.levels() - self.first)

    def with_columns(self, generator: GeneratorRows, heights: Floats | Ints) -> GeneratorRows:
        """Rows of the model's chain with the columns as rewards, given each state's height."""
        rows = np.empty((self._starts.stop + len(self._signed) + 2, generator.size))
        rows[: self.plain] = generator.rewards[: self.plain]
        observed = generator.rewards[self.plain :][: len(self.centres)]
        variables = zip(self._starts, observed, self.centres.values(), strict=True)
        with np.errstate(over="ignore"):
            for start, values, centre in variables:
                distance = np.subtract(values, centre, out=rows[start + 1])
                np.abs(distance, out=rows[start])
                for row in range(start + 2, start + self._powers + 1):
                    np.multiply(rows[row - 1], distance, out=rows[row])
        rows[self._starts.stop : -2] = np.abs(generator.rewards[self._signed])
        rows[HEIGHT] = heights
        np.square(rows[HEIGHT], out=rows[-1])
        return generator.with_rewards(rows)

    @property
    def magnitudes(self) -> list[int]:
        """The columns that only serve to judge rounding."""
        return [*self._starts, *range(self._starts.stop, self._starts.stop + len(self._signed))]

    def degrees(self, degree: Callable[[Expression | str], int]) -> list[int]:
        """The degree of each column as a polynomial, given those of what the model observes."""
        own = list(map(degree, self._model.outputs.observed))
        powers = [d * max(k, 1) for d in own[self.plain :] for k in range(self._powers + 1)]
        return [*own[: self.plain], *powers, *(own[k] for k in self._signed), 1, 2]

    def noise(self, answer: Expectations) -> Floats:
        """The error that rounding and iteration leave in each column.

        Without subtraction, rounding is relative to the mean magnitude. It adds up like a random
        walk over the levels, and in step over those that share the mass: at load 1 - 1e-6, the
        last digit of the load moves the tenth digit of the mean.
        """
        size = self._sizes(answer)
        for start in self._starts:
            size[start + 1] = size[start]
            for row in range(start + 3, start + self._powers, 2):
                size[row] = math.sqrt(size[row - 1]) * math.sqrt(size[row + 1])
        spread = math.sqrt(max(size[-1] - size[HEIGHT] ** 2, 0))
        swept = answer.level - self.first
        steps = 16 + min(spread, swept) / 3 + math.sqrt(swept)
        rounding = (_EPSILON * steps + answer.swallowed) * size
        if not answer.sealed:  # such a 0 may only say that the truncation has missed the place
            rounding[self._elusive] += answer.top_probability * (size[self._elusive] == 0)
        return np.asarray(rounding + answer.errors + answer.underflow)

    def _sizes(self, answer: Expectations) -> Floats:
        """The magnitude of each column, or for a signed reward the mean of its magnitude."""
        size = np.abs(answer.values)
        size[self._signed] = size[self._starts.stop : -2]
        return size

    def in_units(self, answer: Expectations) -> Expectations:
        """The answer in the units that ``noise`` and ``read`` take.

        Tiny rewards and rates keep theirs, and a signed reward shares that of its magnitude.
        """
        if not np.any(answer.powers):
            return answer
        powers = np.array(answer.powers)
        powers[self._starts.start : self._starts.stop] = powers[HEIGHT:] = 0
        powers[self._signed] = powers[self._starts.stop : -2]
        return answer.in_units(powers)

    def read(
        self, answer: Expectations, values: Floats, truncation: Floats, noise: Floats
    ) -> Estimates:
        """The quantities, from each column's value and its errors, in the units of ``answer``."""
        table = np.array([values, np.fmin(truncation + noise, np.inf), noise]).T.tolist()
        columns = [Estimate(*column) for column in table]
        powers = (answer.powers + np.zeros(len(values), dtype=np.int64)).tolist()
        blurred = (answer.underflow > _EPSILON * self._sizes(answer)).tolist()
        observed = list(map(Column, columns, powers, blurred))
        moments = {
            name: derive_moments(centre, columns[start + 1 :][: self._powers], self._order)
            for start, (name, centre) in zip(self._starts, self.centres.items(), strict=True)
        }
        statistics = {n: {key: m.named()[key] for key in STATISTICS} for n, m in moments.items()}
        return Estimates(derive_groups(self._model, observed, _derive), statistics, moments)


def _derive(measure: Expression | str, known: Mapping[str, Column]) -> Estimate:
    """The estimate of a column or of a measure, which is withheld if underflow hides it."""
    if isinstance(measure, str):
        return known[measure].plain
    used = {name: known[name] for name in measure.names}
    scaled = any(column.power for column in used.values())
    tiny = any(0 < abs(column.estimate.value) < _TINY for column in used.values())
    found = scaled_measure(measure.tree, used) if scaled or tiny or measure.steep else None
    blurred = any(column.blurred for column in used.values())
    if found is None:
        found = _measure(measure, {name: column.plain for name, column in used.items()})
        blurred |= scaled
    hidden = blurred and found.final and not found.noise < abs(found.value)
    return UNDERFLOWED if hidden else found


def _measure(measure: Expression, known: Mapping[str, Estimate]) -> Estimate:
    """The estimate of an expression of columns, by interval arithmetic."""
    value = float(measure.numbers(lambda name: np.array([known[name].value]), 1)[0])
    if not math.isfinite(value):  # more levels may yet lift a denominator above 0
        return UNDEFINED if all(known[name].final for name in measure.names) else UNSETTLED
    errors = []
    for total in (True, False):
        ranges = {name: known[name].range(total) for name in measure.names}
        low, high = enclose(measure.tree, ranges, outward=True)
        error = max(float(high) - value, value - float(low), 0) + _EPSILON * abs(value)
        errors.append(error)
    found = Estimate(value, *errors)
    # What cannot be 0 must not pass for it, however wide its range is on the other side.
    blurred = found.zero and (low > 0 or high < 0)
    return Estimate(value, abs(value) / 2, abs(value) / 2) if blurred else found
