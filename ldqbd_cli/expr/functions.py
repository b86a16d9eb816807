"""The table of all functions and operators of the expression language.

A new function is one entry of FUNCTIONS. The three evaluators and the compiler read it from there.
"""

import itertools
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from ldqbd_cli.expr import float_rules as fp
from ldqbd_cli.expr import interval_rules as iv
from ldqbd_cli.expr import matrices as mx
from ldqbd_cli.expr.syntax import Call, Constant, Tree

_Rule: TypeAlias = Callable[..., Any]
_ExactRule: TypeAlias = _Rule | Literal["of constants only", "same code"]

_MAX_CROSSING = 20
"""The arguments of a call that are compared with each other, as the pairs grow with the square."""


@dataclass(frozen=True)
class Function:
    """A function of numbers, which also applies to each entry of a matrix.

    The first five fields have no default: where no rule is useful, the entry says so in words.
    """

    arity: int | tuple[int, float]
    """The number of arguments, or the least and the greatest."""
    value: _Rule
    """The floating-point rule, on batches of numbers."""
    interval: Callable[..., iv.Interval] | Literal["anything"]
    """From an Interval for each argument to one that holds every value."""
    exact: _ExactRule
    """From an ``Exact`` and a ``Ratio`` for each argument to a Ratio or a truth value.

    Those two classes are not imported here, because they load python-flint. With "of constants
    only" a proof takes the floating-point value, and fails if an argument is unbounded. With "same
    code" a MatrixFunction's ``value`` runs on arrays of Ratios.
    """
    breakpoints: Callable[[Call], Iterable[Tree]] | Literal["smooth"]
    """From a call to expressions that are constant wherever it has no kink or jump."""
    lossless: bool = False
    """Whether it never rounds, so that ``enclose`` need not widen its range for a proof."""
    outward: Callable[..., iv.Interval] | None = None
    """The interval rule for proofs, if ``interval`` treats a tiny result as 0."""
    on_whole: _Rule | None = None
    """A faster ``value`` for arguments that are plainly whole, and so carry no rounding error."""
    condition: bool = False
    """Whether its value is 1 or 0, for true or false."""
    periodic: bool = False
    """Whether it rounds a quotient, so that its jumps recur with the divisor as their period."""
    ambiguous: bool = False
    """Whether a matrix is refused, as it might be meant whole: exp(A) is not taken by entries."""
    sizes: slice = field(default_factory=partial(slice, 0))
    """The arguments on whose values the size of the result depends."""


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


def _additive(plain: _Rule, value: _Rule, ends: _Rule) -> Function:
    """+ or -. ``plain`` is its Python operator; ``ends`` makes its interval rule from a sum."""
    rules = value, ends(fp.add), lambda _, a, b: plain(a, b)
    return Function(2, *rules, "smooth", outward=ends(np.add), on_whole=plain)


def _staircase(count: int, value: _Rule, interval: _Rule, exact: _Rule) -> Function:
    """A function that rounds to a whole number. It jumps wherever its value changes."""
    return Function(count, value, interval, exact, lambda c: [c], lossless=True, periodic=True)


def _comparison(test: _Rule, interval: _Rule, decide: _Rule) -> Function:
    """A comparison by the NumPy function ``test``. ``decide`` is its exact rule for d = a - b."""
    rules = fp.comparison(test), interval, lambda x, a, b: decide(x, a - b), lambda c: [c]
    return Function(2, *rules, lossless=True, on_whole=test, condition=True)


def _connective(count: int, value: _Rule, interval: _Rule, exact: _ExactRule) -> Function:
    """A logical operator of ``count`` arguments. It jumps where one of them becomes 0."""
    rules = value, interval, exact, _versus("==", count)
    return Function(count, *rules, lossless=True, condition=True)


_ALL, _FIRST, _REST = slice(None), slice(1), slice(1, None)
_TIMES = Function(2, np.multiply, iv.multiply, lambda _, a, b: a * b, "smooth")

# In a lambda, x is the Exact and c is the Call.
FUNCTIONS: dict[str, Function] = {
    "min": Function(
        (2, np.inf), fp.least, iv.rising(fp.least), _by("extreme", False), _crossings, lossless=True
    ),
    "max": Function(
        (2, np.inf), fp.most, iv.rising(fp.most), _by("extreme", True), _crossings, lossless=True
    ),
    "abs": Function(
        1, np.abs, iv.absolute, lambda x, a: x.extreme(True, a, -a), _versus("<", 1), lossless=True
    ),
    "floor": _staircase(1, fp.floor, iv.rising(fp.floor), _by("floor")),
    "ceil": _staircase(1, fp.ceil, iv.rising(fp.ceil), lambda x, a: -x.floor(-a)),
    "exp": Function(1, np.exp, iv.rising(np.exp), "of constants only", "smooth", ambiguous=True),
    "log": Function(1, np.log, iv.rising(np.log), "of constants only", "smooth", ambiguous=True),
    "sqrt": Function(1, np.sqrt, iv.sqrt, "of constants only", "smooth", ambiguous=True),
    "binomial": Function(2, fp.binomial, iv.binomial, _by("binomial"), _crossings),
    "+": _additive(operator.add, fp.add, iv.rising),
    "-": _additive(operator.sub, fp.subtract, iv.minus),
    "(-)": Function(1, np.negative, iv.negate, lambda _, a: -a, "smooth", lossless=True),
    "*": _TIMES,
    ".*": _TIMES,
    "/": Function(2, np.divide, iv.divide, _by("divide"), "smooth", ambiguous=True),
    "./": Function(2, np.divide, iv.divide, _by("divide"), "smooth"),
    "//": _staircase(2, fp.quotient, iv.quotient, _by("quotient")),
    "%": Function(
        2,
        fp.remainder,
        iv.remainder,
        lambda x, a, b: a - b * x.quotient(a, b),
        lambda call: [Call("//", call.arguments)],
        periodic=True,
    ),
    "^": Function(2, operator.pow, iv.power, _by("power"), "smooth", ambiguous=True),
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
        3, fp.choose, iv.choose, "of constants only", _versus("==", 1), lossless=True, sizes=_FIRST
    ),
    "and": _connective(
        2, lambda a, b: fp.choose(a, fp.truth(b), np.zeros(())), iv.both, "of constants only"
    ),
    "or": _connective(
        2, lambda a, b: fp.choose(a, np.ones(()), fp.truth(b)), iv.either, "of constants only"
    ),
    "not": _connective(1, lambda a: 1 - fp.truth(a), iv.deny, lambda x, a: not x.true(a)),
    "eye": MatrixFunction((1, 2), mx.eye, "anything", "same code", "smooth", sizes=_ALL),
    "zeros": MatrixFunction((1, 2), mx.zeros, "anything", "same code", "smooth", sizes=_ALL),
    "ones": MatrixFunction((1, 2), mx.ones, "anything", "same code", "smooth", sizes=_ALL),
    "diag": MatrixFunction((1, 2), mx.diag, "anything", "same code", "smooth", sizes=_REST),
    "kron": MatrixFunction((2, np.inf), mx.kron, "anything", "same code", "smooth"),
    "kronsum": MatrixFunction((2, np.inf), mx.kronsum, "anything", "same code", "smooth"),
    "outer": MatrixFunction(2, mx.outer, "anything", "same code", "smooth"),
    "transpose": MatrixFunction(1, mx.transpose, "anything", "same code", "smooth"),
    "rowsum": MatrixFunction(1, mx.rowsum, "anything", "same code", "smooth"),
    "range": MatrixFunction(2, mx.span, "anything", "same code", "smooth", sizes=_ALL),
    "@": MatrixFunction(2, mx.product, "anything", "same code", "smooth"),
    # ``enclose`` narrows this range to one entry where the table and the indices are known.
    "[]": MatrixFunction(
        (2, 3), mx.index, lambda m, *_: m, "same code", lambda c: c.arguments[1:], indices=_REST
    ),
    "[,]": MatrixFunction(
        (0, np.inf), partial(mx.join, -1), iv.hull, "same code", "smooth", lossless=True
    ),
    "[;]": MatrixFunction(
        (0, np.inf), partial(mx.join, -2), iv.hull, "same code", "smooth", lossless=True
    ),
}
