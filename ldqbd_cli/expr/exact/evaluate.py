"""Evaluates expressions on a whole region at once, as rational functions."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr import matrices
from ldqbd_cli.expr.evaluate import evaluate
from ldqbd_cli.expr.exact import exponential
from ldqbd_cli.expr.exact.ratio import Ratio, at_origin, ring, to_float
from ldqbd_cli.expr.exact.regions import Region
from ldqbd_cli.expr.float_rules import SHORT_PRODUCT
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, Tree, literal
from ldqbd_cli.expr.tokens import COMPARISONS

ExactLookup: TypeAlias = Callable[[str], Ratio]

_MAX_MODULUS = 1000
"""The most residue classes into which a region is split to round a quotient."""
_FAR_END = 2**40
"""Where a bounded quotient is tried, to guess the whole number to which it rounds far out."""


class SplitError(Exception):
    """An expression is not one rational function on the region, but may be on each part."""

    def __init__(self, parts: list[Region]) -> None:
        super().__init__()
        if not parts:  # the region would drop out of the proof
            raise UnprovableError("an expression is not rational")
        self.parts = parts


class Exact:
    """The evaluator for one region. Every method may raise SplitError or UnprovableError."""

    def __init__(self, region: Region) -> None:
        self.region = region
        self.zero = Ratio(ring(len(region.extent)).constant(0))
        self._positive: dict[str, bool] = {}

    def positive(self, value: Ratio) -> bool:
        """Whether a value is above 0 on the whole region, as opposed to nowhere on it."""
        poly = value.signed
        key = str(poly)
        if key not in self._positive:
            if (answer := self.region.positive(poly)) is None:
                raise SplitError(self.region.split(poly))
            self._positive[key] = answer
        return self._positive[key]

    def true(self, value: Ratio) -> bool:
        """Whether a value differs from 0 on the whole region, as opposed to nowhere on it."""
        return bool(value) and (self.positive(value) or self.positive(-value))

    def constant(self, value: Ratio, what: str) -> fmpq:
        """The one number that a value is on the region. ``what`` names it in an error."""
        if (constant := value.constant) is not None:
            return constant
        poly = value.signed
        if isinstance(value, exponential.Exponential) or any(
            d > 0 and e is None for d, e in zip(poly.degrees(), self.region.extent, strict=True)
        ):
            raise UnprovableError(f"{what} depends on an unbounded variable")
        raise SplitError(self.region.halves(poly))

    def number(self, tree: Tree, lookup: ExactLookup) -> Ratio:
        """The value of an expression that must not be a matrix."""
        value = self.value(tree, lookup)
        if not isinstance(value, Matrix):
            return value
        if value.shape != (1, 1):
            raise UnprovableError("a matrix stands where a number is needed")
        return self.zero.like(value.data[0, 0])

    def value(self, tree: Tree, lookup: ExactLookup) -> Ratio | Matrix:
        """The value of an expression. The entries of a matrix are floats or Ratios."""
        if isinstance(tree, Constant):
            return tree.value if isinstance(tree.value, Matrix) else self.zero.like(tree.value)
        if isinstance(tree, Name):
            return lookup(tree.name)
        if tree.foreign:
            raise UnprovableError("a proof cannot read Python functions")
        function, arguments = tree.function, _without_infinity(tree)
        if function in ("if", "and", "or"):
            test = self.value(arguments[0], lookup)
            if isinstance(test, Ratio):
                if function == "if":
                    return self.value(arguments[1 if self.true(test) else 2], lookup)
                if self.true(test) != (function == "or"):
                    test = self.number(arguments[1], lookup)
                return self.zero.like(self.true(test))
        values = [self.value(argument, lookup) for argument in arguments]
        scalars = [value for value in values if isinstance(value, Ratio)]
        if not isinstance(FUNCTIONS[function], MatrixFunction) and len(scalars) == len(values):
            return self._apply(function, *scalars)
        try:
            return self._matrix(function, values)
        except matrices.EvaluationError as error:
            raise UnprovableError(error.problem) from None

    def _matrix(self, function: str, values: list[Ratio | Matrix]) -> Ratio | Matrix:
        known = FUNCTIONS[function]
        operands: list[Any] = [v if isinstance(v, Matrix) else np.array(v, object) for v in values]
        if not isinstance(known, MatrixFunction):

            def entry(*entries: Ratio | float) -> Ratio | float:
                if known is FUNCTIONS["*"] and not all(entries):
                    return 0.0
                return self._apply(function, *map(self.zero.like, entries))

            rule = np.frompyfunc(entry, len(values), 1)
            return matrices.entrywise(function, rule, known.ambiguous, *operands)
        places = range(len(values))
        for at in (*places[known.sizes], *places[known.indices]):
            whole = self.zero.like(matrices.number(operands[at]).item())
            operands[at] = np.array(to_float(self.constant(whole, "a size or an index")))
        result = known.value(*operands)
        return result if isinstance(result, Matrix) else self.zero.like(result.item())

    def _apply(self, function: str, *arguments: Ratio) -> Ratio:
        if isinstance(rule := FUNCTIONS[function].exact, str):
            return self._rounded(function, *arguments)
        return self.zero.like(rule(self, *arguments))

    def extreme(self, greatest: bool, best: Ratio, *others: Ratio) -> Ratio:
        """The value that is the ``greatest`` on the whole region, or else the least."""
        for other in others:
            ahead = self.region.signs((best - other).signed)[0] >= 0 or self.positive(best - other)
            best = best if ahead == greatest else other
        return best

    def divide(self, a: Ratio, b: Ratio) -> Ratio:
        """The quotient a / b, where b must not be 0."""
        if not self.true(b):
            raise UnprovableError("an expression divides by 0")
        return a / b

    def power(self, base: Ratio, exponent: Ratio) -> Ratio:
        """A whole power of a function, or a constant to the power of a linear function."""
        poly, constant = exponent.signed, base.constant
        endless = zip(poly.degrees(), self.region.extent, strict=True)
        if constant is not None and any(degree > 0 and e is None for degree, e in endless):
            if halves := self.region.halves(poly):
                raise SplitError(halves)
            return exponential.power(constant, exponent)
        power = self.constant(exponent, "an exponent")
        if power.q != 1:
            return self._rounded("^", base, exponent)
        raised = base ** abs(int(power.p))
        return raised if power >= 0 else self.divide(base.like(1), raised)

    def binomial(self, n: Ratio, k: Ratio) -> Ratio:
        """The binomial coefficient as a polynomial in n, or 0 where k > n. k is constant."""
        count = self.constant(k, "the second argument of binomial")
        if count.q != 1 or not 0 <= count < SHORT_PRODUCT:
            return self._rounded("binomial", n, k)
        if self.positive(k - n):
            return self.zero
        factors = (n - i for i in range(int(count.p)))
        return math.prod(factors, start=n.like(1)) / n.like(math.factorial(int(count.p)))

    def floor(self, value: Ratio) -> Ratio:
        """The value rounded down."""
        if value.bottom is not None and value.top.total_degree() <= value.bottom.total_degree():
            # It stays bounded. Splitting cuts off the part on which it is as at the far end.
            far = [_FAR_END if extent is None else extent for extent in self.region.extent]
            whole = Ratio(self.zero.top + (value.top(*far) / value.bottom(*far)).floor())
            if not self.positive(whole - value) and self.positive(whole + 1 - value):
                return whole
        if value.bottom is not None:
            return value.like(int(self.constant(value, "a rounded quotient").floor()))
        # Terms with whole coefficients pass through. A split by residues makes them whole.
        for powers, coefficient in value.top.terms():
            if any(powers) and coefficient.q != 1:
                if coefficient.q > _MAX_MODULUS:
                    return value.like(int(self.constant(value, "a rounded number").floor()))
                axis = next(axis for axis, power in enumerate(powers) if power)
                raise SplitError(self.region.residues(axis, int(coefficient.q)))
        rest = at_origin(value.top)
        return Ratio(value.top - rest + rest.floor())

    def quotient(self, a: Ratio, b: Ratio) -> Ratio:
        """The quotient a / b, rounded down."""
        return self.floor(self.divide(a, b))

    def _rounded(self, function: str, *arguments: Ratio) -> Ratio:
        """The floating-point value of a function of constants, which may be irrational."""
        what = "base of a fractional power" if function == "^" else f"argument of {function}"
        numbers = tuple(Constant(to_float(self.constant(a, f"the {what}"))) for a in arguments)
        return self.zero.like(float(matrices.number(evaluate(Call(function, numbers)))))


def _without_infinity(call: Call) -> tuple[Tree, ...]:
    """The arguments of a call with the same value and no ``inf``, where that is possible."""
    arguments = call.arguments
    if not any(math.isinf(literal(a)) for a in arguments):
        return arguments
    if call.function in COMPARISONS:
        signs = {math.inf: 1.0, -math.inf: -1.0}
        return tuple(Constant(signs.get(literal(a), 0.0)) for a in arguments)
    idle = Constant({"min": math.inf, "max": -math.inf}.get(call.function, math.nan))
    return tuple(a for a in arguments if a != idle) or arguments
