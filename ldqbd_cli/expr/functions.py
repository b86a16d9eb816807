"""The table of all functions and operators of the expression language.

A new function is one entry of FUNCTIONS. The four evaluators and the compiler read it from there.
"""

import itertools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.expr import float_rules as fp
from ldqbd_cli.expr import interval_rules as iv
from ldqbd_cli.expr import matrices as mx
from ldqbd_cli.expr import rational_rules as qq
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, Tree, steep_parts, walk

_Rule: TypeAlias = Callable[..., Any]
_Arity: TypeAlias = int | tuple[int, float]
_IntervalRule: TypeAlias = Callable[..., iv.Interval] | Literal["anything"]
_ExactRule: TypeAlias = _Rule | Literal["of constants only", "same code"]

_MAX_CROSSING = 20
"""The arguments of a call that are compared with each other, as the pairs grow with the square."""


@dataclass(frozen=True)
class Function:
    """A function of numbers, which also applies to each entry of a matrix.

    The first six fields have no default: where no rule is useful, the entry says so in words.
    """

    arity: _Arity
    """The number of arguments, or the least and the greatest."""
    value: _Rule
    """The floating-point rule, on batches of numbers."""
    rational: _Rule | Literal["linear", "product"]
    """The rule on Rationals, which says what the function means.

    A MatrixFunction's ``value`` runs on integers instead. It is "linear" in all its matrices
    together, or a "product" that is linear in each.
    """
    interval: _IntervalRule
    """From an Interval for each argument to one that holds every value."""
    exact: _ExactRule
    """From an ``Exact`` and a ``Ratio`` for each argument to a Ratio or a truth value.

    Those two classes are not imported here, because they load python-flint. With "of constants
    only" a proof takes the ``rational`` rule, and fails if an argument is unbounded. With "same
    code" a MatrixFunction's ``value`` runs on arrays of Ratios.
    """
    breakpoints: Callable[[Call], Iterable[Tree]] | Literal["smooth"]
    """From a call to expressions that are constant wherever it has no kink or jump."""
    lossless: bool = False
    """Whether it never rounds, so that ``enclose`` need not widen its range for a proof."""
    outward: Callable[..., iv.Interval] | None = None
    """The interval rule for proofs, if ``interval`` treats a tiny result as 0."""
    closed: bool = False
    """Whether whole arguments give a whole result, without rounding unless that is huge."""
    on_whole: _Rule | None = None
    """A faster ``value`` for arguments that are plainly whole, and so carry no rounding error."""
    doubt: _Rule | None = None
    """From the result and the arguments to where rounding may have cost digits or a decision."""
    gains: _Rule | None = None
    """From the arguments to the derivatives of the result's logarithm, if those can be large."""
    condition: bool = False
    """Whether its value is 1 or 0, for true or false."""
    periodic: bool = False
    """Whether it rounds a quotient, so that its jumps recur with the divisor as their period."""
    ambiguous: bool = False
    """Whether a matrix is refused, as it might be meant whole: exp(A) is not taken by entries."""
    sizes: slice = field(default_factory=partial(slice, 0))
    """The arguments on whose values the size of the result depends."""

    def keeps_whole(self, whole_arguments: bool) -> bool:
        """Whether its result is a whole number, given whether all its arguments are."""
        rounds = self.periodic and self.lossless
        return self.condition or rounds or (self.closed and whole_arguments)


@dataclass(frozen=True)
class MatrixFunction(Function):
    """A function that takes whole matrices. Its interval rule covers all entries at once."""

    indices: slice = field(default_factory=partial(slice, 0))
    """The arguments that pick an entry. A proof needs these and the ``sizes`` to be constant."""


def _crossings(call: Call) -> list[Tree]:
    return [Call("<", pair) for pair in itertools.combinations(call.arguments[:_MAX_CROSSING], 2)]


def _versus(symbol: str, count: int) -> Callable[[Call], list[Tree]]:
    """The breakpoints rule that compares each of the first ``count`` arguments with 0."""
    return lambda call: [Call(symbol, (a, Constant(0.0))) for a in call.arguments[:count]]


def _by(method: str, *fixed: object) -> _Rule:
    """The exact rule that is a method of ``Exact``."""
    return lambda exact, *arguments: getattr(exact, method)(*fixed, *arguments)


def _additive(sign: int, plain: _Rule, value: _Rule, ends: _Rule) -> Function:
    """+ or -. ``plain`` is its Python operator; ``ends`` makes its interval rule from a sum."""
    rules = value, plain, ends(fp.add), lambda x, a, b: x.add(a, b if sign > 0 else -b)
    return Function(
        2,
        *rules,
        "smooth",
        outward=ends(np.add),
        closed=True,
        on_whole=plain,
        doubt=lambda result, _, b: fp.cancels(result, b),
    )


def _staircase(
    count: int, value: _Rule, rational: _Rule, interval: _Rule, exact: _Rule
) -> Function:
    """A function that rounds a number or a quotient. It jumps wherever its value changes."""
    rules = value, rational, interval, exact, lambda c: [c]
    return Function(
        count,
        *rules,
        lossless=True,
        closed=True,
        doubt=lambda _, a, b=1: fp.nearly_whole(a / b),
        periodic=True,
    )


def _comparison(test: _Rule, interval: _Rule, decide: _Rule) -> Function:
    """A comparison by the NumPy function ``test``. ``decide`` is its exact rule for d = a - b."""
    value = fp.comparison(test)
    rules = value, qq.comparison(value), interval, lambda x, a, b: decide(x, x.gap(a, b))
    return Function(
        2,
        *rules,
        lambda c: [c],
        lossless=True,
        closed=True,
        on_whole=test,
        doubt=lambda _, a, b: fp.near(a, b),
        condition=True,
    )


def _connective(count: int, value: _Rule, interval: _Rule, exact: _ExactRule) -> Function:
    """A logical operator of ``count`` arguments. It jumps where one of them becomes 0."""
    rules = value, qq.by_signs(value), interval, exact, _versus("==", count)
    return Function(count, *rules, lossless=True, condition=True)


def _extreme(greatest: bool, value: _Rule, rational: _Rule) -> Function:
    """max or min."""
    rules = value, rational, iv.rising(value), _by("extreme", greatest), _crossings
    return Function((2, np.inf), *rules, lossless=True, closed=True)


def _irrational(name: str, value: _Rule, interval: _Rule, **more: Any) -> Function:
    """A smooth function of one number, which the module ``decimal`` knows by ``name``."""
    rules = value, qq.irrational(name), interval
    return Function(1, *rules, "of constants only", "smooth", ambiguous=True, **more)


def _arranging(
    arity: _Arity, value: _Rule, interval: _IntervalRule = "anything", **more: Any
) -> MatrixFunction:
    """A matrix function that only picks or places numbers."""
    smooth = MatrixFunction(arity, value, "linear", interval, "same code", "smooth")
    return replace(smooth, lossless=True, closed=True, **more)


def _summing(arity: _Arity, value: _Rule, rational: Literal["linear", "product"]) -> MatrixFunction:
    """A matrix function whose entries are sums, which cancel only if some term is negative."""

    def doubt(result: Floats, *grids: Floats) -> Flags:
        if all(grid.min(initial=0) >= 0 for grid in grids):
            return np.zeros(result.shape, np.bool_)
        return fp.cancels(result, value(*(Matrix(np.abs(grid)) for grid in grids)).data)

    return MatrixFunction(arity, value, rational, "anything", "same code", "smooth", doubt=doubt)


def _index_doubt(result: Floats, _: mx.Value, *indices: mx.Value) -> Flags:
    """Where an index is whole but for rounding."""
    doubts = np.zeros(result.shape, np.bool_)
    for index in map(mx.number, indices):
        doubts |= fp.nearly_whole(index) & (index % 1 != 0)
    return doubts


_ALL, _FIRST, _REST = slice(None), slice(1), slice(1, None)
_TIMES = Function(
    2, np.multiply, operator.mul, iv.multiply, lambda _, a, b: a * b, "smooth", closed=True
)
_OVER = Function(2, np.divide, operator.truediv, iv.divide, _by("divide"), "smooth")

# In a lambda, x is the Exact and c is the Call.
FUNCTIONS: dict[str, Function] = {
    "min": _extreme(False, fp.least, qq.least),
    "max": _extreme(True, fp.most, qq.most),
    "abs": Function(
        1,
        np.abs,
        qq.absolute,
        iv.absolute,
        lambda x, a: x.extreme(True, a, -a),
        _versus("<", 1),
        lossless=True,
        closed=True,
    ),
    "floor": _staircase(1, fp.floor, qq.floor, iv.rising(fp.floor), _by("floor")),
    "ceil": _staircase(
        1, fp.ceil, lambda a: -qq.floor(-a), iv.rising(fp.ceil), lambda x, a: -x.floor(-a)
    ),
    "exp": _irrational("exp", np.exp, iv.rising(np.exp), gains=lambda _: [1.0]),
    "log": _irrational(
        "ln", np.log, iv.rising(np.log), doubt=lambda r, _: fp.cancels(r, np.ones(()))
    ),
    "sqrt": _irrational("sqrt", np.sqrt, iv.sqrt),
    "binomial": Function(
        2,
        fp.binomial,
        qq.binomial,
        iv.binomial,
        _by("binomial"),
        _crossings,
        doubt=lambda _, n, k: fp.near(n, k),
    ),
    "+": _additive(1, operator.add, fp.add, iv.rising),
    "-": _additive(-1, operator.sub, fp.subtract, iv.minus),
    "(-)": Function(
        1,
        np.negative,
        operator.neg,
        iv.negate,
        lambda _, a: -a,
        "smooth",
        lossless=True,
        closed=True,
    ),
    "*": _TIMES,
    ".*": _TIMES,
    "/": replace(_OVER, ambiguous=True),
    "./": _OVER,
    "//": _staircase(2, fp.quotient, lambda a, b: qq.floor(a / b), iv.quotient, _by("quotient")),
    "%": Function(
        2,
        fp.remainder,
        qq.remainder,
        iv.remainder,
        lambda x, a, b: x.add(a, -b * x.quotient(a, b)),
        lambda call: [Call("//", call.arguments)],
        closed=True,
        doubt=lambda result, a, b: fp.cancels(result, a) | fp.nearly_whole(a / b),
        periodic=True,
    ),
    "^": Function(
        2,
        operator.pow,
        qq.power,
        iv.power,
        _by("power"),
        "smooth",
        gains=lambda a, b: [b / a, np.log(np.abs(a))],
        ambiguous=True,
    ),
    "==": _comparison(np.equal, lambda a, b: iv.deny(iv.unequal(a, b)), lambda x, d: not x.true(d)),
    "!=": _comparison(np.not_equal, iv.unequal, lambda x, d: x.true(d)),
    "<": _comparison(np.less, iv.less, lambda x, d: x.positive(-d)),
    "<=": _comparison(
        np.less_equal, lambda a, b: iv.deny(iv.less(b, a)), lambda x, d: not x.positive(d)
    ),
    ">": _comparison(np.greater, lambda a, b: iv.less(b, a), lambda x, d: x.positive(d)),
    ">=": _comparison(
        np.greater_equal, lambda a, b: iv.deny(iv.less(a, b)), lambda x, d: not x.positive(-d)
    ),
    # If the first argument of these three is a number, ``Exact.value`` decides it and reads only
    # the argument that then counts. The exact rule here is for a matrix of conditions.
    "if": Function(
        3,
        fp.choose,
        qq.choose,
        iv.choose,
        "of constants only",
        _versus("==", 1),
        lossless=True,
        closed=True,
        sizes=_FIRST,
    ),
    "and": _connective(
        2, lambda a, b: fp.choose(a, fp.truth(b), np.zeros(())), iv.both, "of constants only"
    ),
    "or": _connective(
        2, lambda a, b: fp.choose(a, np.ones(()), fp.truth(b)), iv.either, "of constants only"
    ),
    "not": _connective(1, lambda a: 1 - fp.truth(a), iv.deny, lambda x, a: not x.true(a)),
    "eye": _arranging((1, 2), mx.eye, sizes=_ALL),
    "zeros": _arranging((1, 2), mx.zeros, sizes=_ALL),
    "ones": _arranging((1, 2), mx.ones, sizes=_ALL),
    "diag": _arranging((1, 2), mx.diag, sizes=_REST),
    "kron": MatrixFunction((2, np.inf), mx.kron, "product", "anything", "same code", "smooth"),
    "kronsum": _summing((2, np.inf), mx.kronsum, "linear"),
    "outer": MatrixFunction(2, mx.outer, "product", "anything", "same code", "smooth"),
    "transpose": _arranging(1, mx.transpose),
    "rowsum": _summing(1, mx.rowsum, "linear"),
    "range": _arranging(2, mx.span, sizes=_ALL),
    "@": _summing(2, mx.product, "product"),
    # ``enclose`` narrows this range to one entry where the table and the indices are known.
    "[]": _arranging(
        (2, 3),
        mx.index,
        lambda m, *_: m,
        breakpoints=lambda c: c.arguments[1:],
        indices=_REST,
        doubt=_index_doubt,
    ),
    "[,]": _arranging((0, np.inf), partial(mx.join, -1), iv.hull),
    "[;]": _arranging((0, np.inf), partial(mx.join, -2), iv.hull),
}


def decides_steeply(tree: Tree) -> bool:
    """Whether an expression of the state tests or rounds a value that may underflow."""
    parts = list(walk(tree))
    calls = (part for part in parts if isinstance(part, Call) and not part.foreign)
    tests = (c for c in calls if c.function == "if" or FUNCTIONS[c.function].keeps_whole(False))
    of_state = all(part.whole for part in parts if isinstance(part, Name))
    return of_state and any(map(steep_parts, tests))
