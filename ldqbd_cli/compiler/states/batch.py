"""Evaluates expressions on a batch of states, and names the state where one goes wrong."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Flags, Floats, Ints
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.faults import Faults, report
from ldqbd_cli.errors import LevelError, LevelOverflowError, brief
from ldqbd_cli.expr.evaluate import Lookup, why_undefined


@dataclass(frozen=True)
class StateBatch:
    """States, or parts of states, in level order."""

    lookup: Lookup
    level: Ints
    label: Callable[[int], str]
    faults: Faults = None
    """If it is a list, faults go there, and their values count as 0."""

    @property
    def count(self) -> int:
        """The number of states."""
        return len(self.level)

    def values(
        self, expression: Expression, where: Flags | None = None, negative: bool = True
    ) -> Floats:
        """The value in each state ``where`` it counts, checked to be finite. Elsewhere 0."""
        values = expression.numbers(self.lookup, self.count)
        values = expression.lifted(values[:, None, None], self.lookup)[:, 0, 0]
        if where is not None:
            values = np.where(where, values, 0.0)
        least, most = values.min(initial=0), values.max(initial=0)
        if not (np.isfinite(least) and np.isfinite(most)):
            remedy = "Guard it with 'when' or with if(condition, a, b)."
            values = self.refuse(expression, values, ~np.isfinite(values), remedy)
        if not (least >= 0 or negative):
            remedy = "It cannot be negative. Guard it with 'when', or with max(..., 0)."
            values = self.refuse(expression, values, values < 0, remedy)
        return values

    def refuse(self, expression: Expression, values: Floats, wrong: Flags, remedy: str) -> Floats:
        """Reports the states that are ``wrong``, and gives the values with 0 in those."""

        def error(index: int) -> LevelError:
            advice = remedy
            if not np.isfinite(values[index]):
                cause = why_undefined(expression.tree, lambda name: self.lookup(name)[[index]])
                advice = f"{cause} {remedy}"
            value = "undefined" if np.isnan(values[index]) else f"{values[index]:.12g}"
            details = f"There '{brief(expression.text)}' gives {value}. {advice}"
            kind = LevelOverflowError if np.isinf(values[index]) else LevelError
            problem = f"{expression.what} is {value} at {self.label(index)}"
            return kind(problem, expression.place, details, int(self.level[index]))

        report(self.faults, wrong, error)
        return np.where(wrong, 0.0, values)
