"""Expression trees."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from ldqbd_cli.chain import NORMAL, SMALLEST, Flags, Floats
from ldqbd_cli.errors import Place
from ldqbd_cli.expr.rationals import (
    FAINT,
    FINE,
    WHOLE_LIMIT,
    Rationals,
    all_whole,
    nearest,
    shortest_decimal,
)


@dataclass(frozen=True, eq=False)
class Matrix:
    """A matrix value. The last two axes are rows and columns; a vector has one of either.

    A third axis in front, if there is one, runs over the states or levels being evaluated.
    """

    data: Floats

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.data.shape[-2], self.data.shape[-1]

    @property
    def is_vector(self) -> bool:
        """Whether it has at most one row or at most one column."""
        return min(self.shape) <= 1

    def __str__(self) -> str:
        return "{} x {}".format(*self.shape)


@dataclass(frozen=True)
class Constant:
    """A number or a matrix that is known. Each double stands for its shortest decimal."""

    value: float | Matrix

    @property
    def exact(self) -> Rationals | None:
        """Its value if the doubles do not tell it, and otherwise None."""
        return None

    @property
    def grid(self) -> Floats:
        """The doubles, with a number taken as a 1 x 1 matrix."""
        return self.value.data if isinstance(self.value, Matrix) else np.array([[self.value]])

    @cached_property
    def rational(self) -> Rationals:
        """Its value, in the shape of ``grid``."""
        if isinstance(self.value, Matrix):
            return self.exact or Rationals.of(self.value.data)
        return self.exact or Rationals.single(*shortest_decimal(float(self.value)))

    @cached_property
    def whole(self) -> bool:
        """Whether it holds only whole numbers, which the doubles give exactly."""
        if isinstance(self.value, Matrix):
            return self.exact is None and all_whole(self.value.data)
        return self.exact is None and abs(self.value) < WHOLE_LIMIT and self.value % 1 == 0

    @cached_property
    def extreme(self) -> bool:
        """Whether it holds a number so small or so large that a product may leave the range."""
        if isinstance(self.value, Matrix):
            sizes = np.abs(self.value.data)
            return bool(((sizes > 0) & (sizes < NORMAL)).any())
        size = abs(self.value)
        return 0 < size < _TINY or (size > 1 / _TINY and (size < math.inf or bool(self.exact)))

    @property
    def lost(self) -> bool:
        """Whether it holds the least double in place of a number whose digits are lost."""
        return self.exact is None and SMALLEST in np.abs(self.grid)

    @property
    def faint(self) -> bool:
        """Whether it is a sum from which a very small term may be missing."""
        return (exact := self.exact) is not None and 0 < exact.slack.max(initial=0) < FAINT

    def moved(self, move: Callable[[Any], Any]) -> "Constant":
        """The matrix after a function that only picks or rearranges the entries of an array."""
        matrix = Matrix(move(self.grid))
        return ExactConstant(matrix, self.exact.moved(move)) if self.exact else Constant(matrix)

    def without(self, entries: Flags) -> "Constant":
        """The matrix with zeros in place of some entries."""
        matrix = Matrix(np.where(entries, 0.0, self.grid))
        if (exact := self.exact) is None:
            return Constant(matrix)
        top = np.where(entries, 0, exact.top)
        return ExactConstant(matrix, Rationals(top, exact.bottom, exact.slack))


@dataclass(frozen=True)
class ExactConstant(Constant):
    """A constant such as 1/3, whose ``value`` is only the nearest double.

    It is a class of its own, so that a plain Constant keeps its fingerprint in journals.
    """

    meant: Rationals

    @property
    def exact(self) -> Rationals:
        """Its value."""
        return self.meant


def number_constant(top: int, bottom: int, slack: float = 0.0) -> Constant:
    """The Constant of a quotient. One that is a double's shortest decimal counts as exact."""
    value = nearest(top, bottom)
    above, below = shortest_decimal(value)
    sure = not slack or FAINT <= slack <= FINE
    if not (top and bottom) or (top * below == above * bottom and sure):
        return Constant(value)
    common = math.gcd(top, bottom)
    return ExactConstant(value, Rationals.single(top // common, bottom // common, slack))


@dataclass(frozen=True)
class Name:
    """A name as written, with its dot if it has one: ``mu``, ``service.T``."""

    name: str
    place: Place | None = field(default=None, compare=False)
    whole: bool = field(default=False, compare=False)
    """Whether it is known to stand for a whole number, as the state does."""


@dataclass(frozen=True)
class Call:
    """A function or an operator applied to arguments.

    Besides the written operators there are ``(-)`` for negation, ``[]`` for indexing, and ``[,]``
    and ``[;]``, which join their arguments side by side and one below the other. A ``foreign``
    function is a user's Python code. It takes a batch of each argument, and cannot be looked into.
    """

    function: str
    arguments: "tuple[Tree, ...]"
    foreign: Callable[..., Floats | Matrix] | None = None
    depth: int = field(init=False, compare=False)
    size: int = field(init=False, compare=False)

    def __post_init__(self) -> None:
        calls = [a for a in self.arguments if isinstance(a, Call)]
        object.__setattr__(self, "depth", 1 + max((c.depth for c in calls), default=0))
        object.__setattr__(self, "size", len(self.arguments) + sum(c.size for c in calls))


Tree: TypeAlias = Constant | Name | Call


@dataclass(frozen=True)
class Formula:
    """An expression with its text and place, for messages."""

    tree: Tree
    text: str
    place: Place


def walk(tree: Tree) -> Iterator[Tree]:
    """A tree and all its subtrees."""
    pending = [tree]
    while pending:
        tree = pending.pop()
        yield tree
        if isinstance(tree, Call):
            pending.extend(reversed(tree.arguments))


def is_foreign(tree: Tree) -> bool:
    """Whether a tree is a call of a user's Python function. Such a call is a whole formula."""
    return isinstance(tree, Call) and tree.foreign is not None


def literal(tree: Tree) -> float:
    """The number that a tree is, or NaN if it is a name, a call or a matrix."""
    return tree.value if isinstance(tree, Constant) and isinstance(tree.value, float) else math.nan


def replaced(tree: Tree, parts: Mapping[Tree, Tree]) -> Tree:
    """The tree with some of its parts exchanged for others."""
    if tree in parts:
        return parts[tree]
    if not isinstance(tree, Call):
        return tree
    return replace(tree, arguments=tuple(replaced(a, parts) for a in tree.arguments))


def names(tree: Tree) -> set[str]:
    """All names that a tree reads."""
    return {part.name for part in walk(tree) if isinstance(part, Name)}


_GENTLE, _TINY = 8, 1e-70
"""Powers up to the first, and constants within the second and its inverse, stay in range."""


def steep_parts(tree: Tree) -> list[Tree]:
    """The exponentials, high powers and extreme constants, by which a value may underflow."""
    if not isinstance(tree, Call):
        return [tree] * (isinstance(tree, Constant) and tree.extreme)
    own = tree.function == "exp"
    if tree.function == "^":
        own = not abs(literal(tree.arguments[1])) <= _GENTLE
    return [tree] * own + [part for argument in tree.arguments for part in steep_parts(argument)]
