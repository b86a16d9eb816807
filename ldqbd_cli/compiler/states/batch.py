"""Evaluates expressions on a batch of states, and names the state where one goes wrong."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ldqbd_cli.chain import Flags, Floats, Ints
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.errors import LevelError, LevelOverflowError, brief
from ldqbd_cli.expr.evaluate import Lookup, why_undefined


@dataclass(frozen=True)
class StateBatch:
    """States, or parts of states, in level order."""

    lookup: Lookup
    level: Ints
    label: Callable[[int], str]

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
            wrong = ~np.isfinite(values)
            index = wrong.argmax()
            cause = why_undefined(expression.tree, lambda name: self.lookup(name)[[index]])
            remedy = f"{cause} Guard it with 'when' or with if(condition, a, b)."
            self.refuse(expression, values, wrong, remedy)
        if least < 0 and not negative:
            remedy = "It cannot be negative. Guard it with 'when', or with max(..., 0)."
            self.refuse(expression, values, values < 0, remedy)
        return values

    def refuse(self, expression: Expression, values: Floats, wrong: Flags, remedy: str) -> None:
        """Raises an error for the first state that is ``wrong``, if there is one."""
        if wrong.any():
            index = int(wrong.argmax())
            value = "undefined" if np.isnan(values[index]) else f"{values[index]:.12g}"
            details = f"There '{brief(expression.text)}' gives {value}. {remedy}"
            kind = LevelOverflowError if np.isinf(values[index]) else LevelError
            problem = f"{expression.what} is {value} at {self.label(index)}"
            raise kind(problem, expression.place, details, int(self.level[index]))
