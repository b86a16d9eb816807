"""States near and far with their transitions, to which a Lyapunov function is fitted."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Floats, Ints, total

_STEEPEST = 30
"""An apparent degree from here on is read as geometric growth, whose degree rises without end."""
_DEGREE_SLACK = 0.05
"""An apparent degree may exceed a whole number by this, since lower terms have not died out."""


@dataclass(frozen=True)
class Digit:
    """A bounded variable, a component's configuration, or several of those as one number."""

    text: str
    """An expression of the state that runs from 0 to below ``count``."""
    count: int
    values: Ints
    """Its value in each state."""

    @staticmethod
    def joined(digits: Sequence["Digit"], states: int) -> "Digit":
        """Several digits as one mixed-radix number, the first being the least significant."""
        values, count, terms = np.zeros(states, dtype=np.int64), 1, []
        for digit in digits:
            terms.append(f"{count} * " * (count > 1) + digit.text)
            values, count = values + count * digit.values, count * digit.count
        return Digit(" + ".join(terms), count, values)

    @property
    def index(self) -> str:
        """The text, counted from 1."""
        shorter = re.sub(r"^\((phase\S*) - 1\)", r"\1", self.text)
        return shorter if shorter != self.text else f"1 + {self.text}"

    @cached_property
    def seen(self) -> Ints:
        """The values that occur in the samples, ascending."""
        return np.flatnonzero(np.bincount(self.values))

    @property
    def used(self) -> int:
        """The number of values that occur in the samples."""
        return len(self.seen)

    @cached_property
    def column(self) -> Ints:
        """Each state's position in ``seen``."""
        return self.seen.searchsorted(self.values)


@dataclass(frozen=True)
class Samples:
    """Sample states and their transitions.

    ``rows`` lists the states whose transitions are all known. The others occur only as targets.
    """

    variables: tuple[str, ...]
    """The unbounded variables, as expressions that start at 0."""
    x: Floats
    """Their values, with one column for each state."""
    digits: Sequence[Digit]
    """Together they tell the phases apart."""
    rows: Ints
    level: Ints
    observed: Floats
    """The magnitudes of the rewards, which may be infinite. Like ``level``, they go by row."""
    source: Ints
    """Each transition's source, as a position in ``rows``."""
    target: Ints
    rate: Floats

    @cached_property
    def phase(self) -> Digit:
        """All the digits as one."""
        return Digit.joined(self.digits, self.x.shape[1])

    @cached_property
    def size(self) -> Floats:
        """The sum of the variables in each row."""
        return np.asarray(self.x[:, self.rows].sum(0))

    @cached_property
    def speed(self) -> Floats:
        """The rate at which the variables move, either way."""
        steps = np.abs(self.x[:, self.target] - self.x[:, self.rows[self.source]]).sum(0)
        return total(self.source, self.rate * steps, len(self.rows))

    def along(self, text: str, offsets: Floats) -> "Samples":
        """The samples without phases, in one variable: the old one plus ``offsets``, by state."""
        return replace(self, variables=(f"({text})",), x=self.x + offsets, digits=())

    def growth(self, values: Floats) -> tuple[float, int]:
        """A base and a degree such that some values seem to grow like base^size size^degree.

        They are read off the largest values up to a sixteenth, a quarter and all of the range in
        which the values are finite.
        """
        finite = np.isfinite(values)
        end = self.size[finite].max(initial=0) if finite.all() else self.size[~finite].min() * 0.999
        marks = [self.size[self.size <= end / step].max(initial=0) for step in (16, 4, 1)]
        peaks = [values[self.size <= mark].max(initial=0) for mark in marks]
        if not (peaks[1] > 0 and marks[1] > 0):
            return 1.0, 0
        degree = math.log(peaks[2] / peaks[1]) / math.log(marks[2] / marks[1])
        base = 1.0
        if not degree < _STEEPEST and peaks[0] > 0 and marks[0] > 0:
            terms = np.column_stack([np.ones(3), marks, np.log(marks)])
            _, slope, degree = np.linalg.lstsq(terms, np.log(peaks))[0]
            base = max(float(f"{math.exp(min(slope, 100)):.9g}"), 1.0)
        return base, max(math.ceil(degree - _DEGREE_SLACK), 0)
