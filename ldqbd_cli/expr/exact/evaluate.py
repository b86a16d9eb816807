"""Evaluates expressions on a whole region at once, as rational functions.

It gives the value that ``precise`` gives in each state of the region, or raises UnprovableError.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq

from ldqbd_cli.errors import UnprovableError
from ldqbd_cli.expr import matrices, precise
from ldqbd_cli.expr.exact import exponential
from ldqbd_cli.expr.exact.ratio import Ratio, at_origin, fractions, quotient, ring, to_float
from ldqbd_cli.expr.exact.regions import Region
from ldqbd_cli.expr.float_rules import SHORT_PRODUCT
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.rationals import FAINT, MAX_BITS, Rationals
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, Tree, literal
from ldqbd_cli.expr.tokens import COMPARISONS

ExactLookup: TypeAlias = Callable[[str], Ratio]

_MAX_MODULUS = 1000
"""The most residue classes into which a region is split to round a quotient."""
_FAR_END = 2**40
"""Where a bounded quotient is tried, to guess the whole number to which it rounds far out."""
_RANGE = fmpq(10) ** 290
"""The solver may take a number above it for infinite, and one below its inverse for 0."""
_UNEVEN = 10**20
"""Beside a term so many times as large, an inexact one has a far finer slack than is kept here."""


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
        self._constants: dict[int, tuple[Constant, Any]] = {}
        self._slack = 0.0
        """That of the arguments of the call that ``value`` is working on, as in Rationals."""
        self._uneven = False
        """Whether a sum had terms so unlike that the solver may see a difference in a tie."""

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

    def holds(self, condition: Ratio) -> bool:
        """Whether a condition is true. It must not hinge on underflow."""
        return self.true(_in_range(condition))

    def add(self, a: Ratio, b: Ratio) -> Ratio:
        """The sum, which is 0 where inexact terms cancel to within their slack."""
        total = a + b
        if not (self._slack and a and b) or len(exponential.terms_of(total)) > 1:
            return total
        small, large = sorted(max(map(abs, x.top.coeffs()), default=0) for x in (a, b))
        self._uneven |= large > _UNEVEN * small
        if not total and self._slack >= FAINT:
            return total
        margin = b * b.like(fmpq(1, 10 ** round(min(1 / self._slack, 1 / FAINT))))
        # |total| < |margin| if these two have opposite signs.
        low, high = total - margin, total + margin
        tied = self.true(low) and self.true(high) and self.positive(low) != self.positive(high)
        if tied and (self._uneven or self._slack < FAINT):
            raise UnprovableError("a difference rests on a term far smaller than the others")
        return self.zero if tied else total

    def gap(self, a: Ratio, b: Ratio) -> Ratio:
        """The difference by which two values are compared."""
        return self.add(_in_range(a), -_in_range(b))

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
        outer, self._slack = self._slack, 0.0
        value = self._value(tree, lookup)
        self._slack = outer
        return value

    def _value(self, tree: Tree, lookup: ExactLookup) -> Ratio | Matrix:
        """The value of a part of an expression. It raises ``_slack`` to the slack of that part."""
        if isinstance(tree, Constant):
            return self._constant(tree)
        if isinstance(tree, Name):
            return lookup(tree.name)
        if tree.foreign:
            raise UnprovableError("a proof cannot read Python functions")
        outer, self._slack = self._slack, 0.0
        value = self._call(tree, lookup)
        decided = FUNCTIONS[tree.function].keeps_whole(False)
        self._slack = outer if decided else max(outer, self._slack)
        return value

    def _constant(self, constant: Constant) -> Ratio | Matrix:
        if (exact := constant.exact) is None:
            value = constant.value
            return value if isinstance(value, Matrix) else self.zero.like(value)
        self._slack = max(self._slack, float(exact.slack.max(initial=0)))
        if id(constant) not in self._constants:
            entries = np.frompyfunc(lambda x: self.zero.like(x) or 0.0, 1, 1)(fractions(constant))
            self._constants[id(constant)] = constant, entries
        entries = self._constants[id(constant)][1]
        return (
            Matrix(entries) if isinstance(constant.value, Matrix) else self.zero.like(entries[0, 0])
        )

    def _call(self, tree: Call, lookup: ExactLookup) -> Ratio | Matrix:
        function, arguments = tree.function, _without_infinity(tree)
        if function in ("if", "and", "or"):
            test = self.value(arguments[0], lookup)
            if isinstance(test, Ratio):
                if function == "if":
                    return self._value(arguments[1 if self.holds(test) else 2], lookup)
                if self.holds(test) != (function == "or"):
                    test = self.number(arguments[1], lookup)
                return self.zero.like(self.holds(test))
        values = [self._value(argument, lookup) for argument in arguments]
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

            sizes = (np.size(getattr(operand, "data", 0)) for operand in values)
            if known.keeps_whole(False) and max(sizes) > precise.MAX_VARYING_ENTRIES:
                raise UnprovableError("a condition is applied to each entry of a large matrix")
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
            return self._of_constants(function, *arguments)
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
        if power.q != 1 or (constant is not None and _is_long(constant, int(power.p))):
            return self._of_constants("^", base, exponent)
        raised = base ** abs(int(power.p))
        return raised if power >= 0 else self.divide(base.like(1), raised)

    def binomial(self, n: Ratio, k: Ratio) -> Ratio:
        """The binomial coefficient as a polynomial in n, or 0 where k > n. k is constant."""
        count = self.constant(k, "the second argument of binomial")
        if count.q != 1 or not 0 <= count < SHORT_PRODUCT:
            return self._of_constants("binomial", n, k)
        if self.positive(self.add(k, -n)):
            return self.zero
        factors = (n - i for i in range(int(count.p)))
        return math.prod(factors, start=n.like(1)) / n.like(math.factorial(int(count.p)))

    def floor(self, value: Ratio) -> Ratio:
        """The value rounded down, unless it is within its slack of the next whole number."""
        low = self._floor(_in_range(value))
        return low + 1 if self._slack and not self.add(value, -(low + 1)) else low

    def _floor(self, value: Ratio) -> Ratio:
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

    def _of_constants(self, function: str, *arguments: Ratio) -> Ratio:
        """A function of constants, which may be irrational, by the rule that the solver uses."""
        what = "base of a fractional power" if function == "^" else f"argument of {function}"
        numbers = [self.constant(argument, f"the {what}") for argument in arguments]
        exact = (Rationals.single(int(x.p), int(x.q), self._slack) for x in numbers)
        with np.errstate(all="ignore"):
            top, bottom, slack = precise.apply(function, *exact).item()
        self._slack = max(self._slack, slack)
        return self.zero.like(quotient(top, bottom))


def _is_long(base: fmpq, power: int) -> bool:
    """Whether the solver might cut a power short."""
    return abs(power) * int(base.height_bits()) >= MAX_BITS


def _in_range(value: Ratio) -> Ratio:
    """A value on which a decision rests. It is refused if the solver cannot hold it."""
    if isinstance(value, exponential.Exponential):
        raise UnprovableError("an exponent in a condition depends on an unbounded variable")
    for number in value.top.coeffs():
        if number.height_bits() > MAX_BITS or not 1 / _RANGE < abs(number) < _RANGE:
            raise UnprovableError("a condition rests on a number beyond the range of doubles")
    return value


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
