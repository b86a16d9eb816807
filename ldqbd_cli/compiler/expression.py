"""An expression whose names are all resolved, with what its error messages need."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.origins import NO_ORIGIN, Origin
from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.expr import matrices
from ldqbd_cli.expr.constants import compute
from ldqbd_cli.expr.evaluate import Lookup, evaluate_numbers, why_undefined
from ldqbd_cli.expr.functions import decides_steeply
from ldqbd_cli.expr.matrices import EvaluationError, Value
from ldqbd_cli.expr.syntax import Constant, Matrix, Tree, names, steep_parts

WHOLE_TOLERANCE = 1e-9
"""How far rounding may take a whole number, as in 0.1 * 30."""


@dataclass(frozen=True)
class Expression:
    """A resolved formula, with its role and its place for messages."""

    tree: Tree
    """Parameters and definitions are replaced. The names left belong to the state."""
    what: str
    """Its role, such as "the rate of event 'serve'"."""
    text: str
    place: Place
    origin: Origin = NO_ORIGIN

    @cached_property
    def names(self) -> set[str]:
        """The names that it reads."""
        return names(self.tree)

    @cached_property
    def steep(self) -> bool:
        """Whether it has parts by which its value may come to underflow."""
        return bool(steep_parts(self.tree))

    def lifted(self, values: Floats, lookup: Lookup) -> Floats:
        """The ``grid`` of its values, mended where underflow has spoilt one or made it 0."""
        if not self.steep:
            return values
        from ldqbd_cli.expr.underflow import lifted

        return lifted(values, self.tree, lookup)

    def error(self, problem: str, remedy: str) -> InputError:
        """An error whose message is this expression's role and then ``problem``."""
        return InputError(f"{self.what} {problem}", self.place, remedy)

    def failure(self, error: EvaluationError) -> InputError:
        """The error to report when evaluating it has failed."""
        return self.error(f"'{brief(self.text)}' has no value: {error.problem}", error.remedy)

    def numbers(self, lookup: Lookup, count: int) -> Floats:
        """Its value for each of ``count`` states. It is not checked to be finite."""
        try:
            values = evaluate_numbers(self.tree, lookup, count)
        except EvaluationError as error:
            raise self.failure(error) from None
        if self.steep and decides_steeply(self.tree):
            return self.lifted(values[:, None, None], lookup)[:, 0, 0]
        return values

    def constant(self, infinite: bool = False) -> Constant:
        """The value of an expression that does not read the state."""
        try:
            found = self.tree if isinstance(self.tree, Constant) else compute(self.tree)
        except EvaluationError as error:
            raise self.failure(error) from None
        if np.isnan(found.grid).any() or not (infinite or np.isfinite(found.grid).all()):
            cause = why_undefined(self.tree)
            raise self.error(f"'{brief(self.text)}' is not finite", f"{cause} Correct it.")
        return found

    def vector(self) -> Constant:
        """Its constant value, which must be a row or a column, as a row."""
        found = self.constant()
        self._shaped(matrices.vector, Matrix(found.grid))
        return found.moved(lambda data: data.reshape(1, -1))

    def number(self, infinite: bool = False) -> float:
        """Its constant value, which must be a number."""
        return float(self._shaped(matrices.number, Matrix(self.constant(infinite).grid)))

    def _shaped(self, shape: Callable[[Value], Floats], value: Value) -> Floats:
        try:
            return shape(value)
        except EvaluationError as error:
            raise self.failure(error) from None

    def whole(self, infinite: bool = False) -> float:
        """Its constant value, which must be a whole number but for rounding."""
        value = self.number(infinite)
        if np.isfinite(value) and abs(value - round(value)) > WHOLE_TOLERANCE:
            raise self.error(f"is {value:.12g}", "It must be a whole number.")
        return float(np.rint(value))
