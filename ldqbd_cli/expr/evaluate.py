"""The value of an expression, for a whole batch of states or levels at once."""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.expr import matrices, rounding
from ldqbd_cli.expr.matrices import Value, number
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, Tree

Lookup: TypeAlias = Callable[[str], Floats]
"""The values of a name, one for each member of the batch."""


def _condition(test: Callable[[Floats, float], object]) -> Callable[[Floats, Floats], Floats]:
    """A comparison as 1 or 0. It is undefined where an operand is."""

    def apply(a: Floats, b: Floats) -> Floats:
        gap = rounding.difference(a, b)
        return np.where(np.isnan(gap), np.nan, np.asarray(test(gap, 0.0), dtype=np.float64))

    return apply


def _truth(a: Floats) -> Floats:
    return np.abs(np.sign(a))


def _choose(condition: Floats, a: Floats, b: Floats) -> Floats:
    result = np.where(condition, a, b)
    undefined = np.isnan(condition)
    return np.where(undefined, np.nan, result) if undefined.any() else result


def binomial(n: Floats, k: Floats) -> Floats:
    """0 unless 0 <= k <= n."""
    result: Floats
    if np.ndim(k) == 0 and k in range(30):
        result = n * 0 + 1
        for i in range(int(k)):
            result = result * (n - i) / (i + 1)
    else:
        from scipy.special import binom

        result = binom(n, k)
    return np.where((k < 0) | (k > n), 0.0, result)


# Each function of numbers with its least and greatest number of arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Floats], int, float]] = {
    "min": (lambda *values: functools.reduce(np.minimum, values), 2, np.inf),
    "max": (lambda *values: functools.reduce(np.maximum, values), 2, np.inf),
    "abs": (np.abs, 1, 1),
    "floor": (rounding.floor, 1, 1),
    "ceil": (rounding.ceil, 1, 1),
    "exp": (np.exp, 1, 1),
    "log": (np.log, 1, 1),
    "sqrt": (np.sqrt, 1, 1),
    "binomial": (binomial, 2, 2),
    "if": (_choose, 3, 3),
    "+": (rounding.add, 2, 2),
    "-": (rounding.subtract, 2, 2),
    "*": (np.multiply, 2, 2),
    ".*": (np.multiply, 2, 2),
    "/": (np.divide, 2, 2),
    "./": (np.divide, 2, 2),
    "//": (rounding.floor_divide, 2, 2),
    "%": (rounding.remainder, 2, 2),
    "^": (operator.pow, 2, 2),
    "(-)": (np.negative, 1, 1),
    "==": (_condition(np.equal), 2, 2),
    "!=": (_condition(np.not_equal), 2, 2),
    "<": (_condition(np.less), 2, 2),
    "<=": (_condition(np.less_equal), 2, 2),
    ">": (_condition(np.greater), 2, 2),
    ">=": (_condition(np.greater_equal), 2, 2),
    "and": (lambda a, b: _choose(a, _truth(b), np.zeros(())), 2, 2),
    "or": (lambda a, b: _choose(a, np.ones(()), _truth(b)), 2, 2),
    "not": (lambda a: 1 - _truth(a), 1, 1),
}
# The same functions, faster, for operands that are plainly whole.
_ON_WHOLE: dict[str, Callable[[Floats, Floats], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}
ARITY = {name: entry[1:] for name, entry in (_FUNCTIONS | matrices.FUNCTIONS).items()}


def no_names(name: str) -> Floats:
    """The Lookup for an expression of constants."""
    raise KeyError(name)


def evaluate(tree: Tree, lookup: Lookup = no_names) -> Value:
    """Undefined results are NaN or infinite. Shapes that do not fit raise EvaluationError."""
    with np.errstate(all="ignore"):
        return _evaluate(tree, lookup)


def _evaluate(tree: Tree, lookup: Lookup) -> Value:
    if isinstance(tree, Constant):
        return tree.value if isinstance(tree.value, Matrix) else np.asarray(tree.value)
    if isinstance(tree, Name):
        return lookup(tree.name)
    values = [_evaluate(argument, lookup) for argument in tree.arguments[:1]]
    if tree.function == "if" and not isinstance(values[0], Matrix):
        # The branch not taken may have sizes that make no sense.
        for branch, taken in ((1, _truth(values[0]) == 1), (2, values[0] == 0)):
            if np.all(taken):
                return _evaluate(tree.arguments[branch], lookup)
    values += [_evaluate(argument, lookup) for argument in tree.arguments[1:]]
    if tree.foreign is not None:
        return tree.foreign(*values)
    if tree.function in matrices.FUNCTIONS:
        return matrices.FUNCTIONS[tree.function][0](*values)
    if tree.function in _ON_WHOLE and all(map(_is_whole, tree.arguments)):
        return np.asarray(_ON_WHOLE[tree.function](*map(number, values)), dtype=np.float64)
    function = _FUNCTIONS[tree.function][0]
    if not any(isinstance(value, Matrix) for value in values):
        return function(*values)
    if tree.function == "if" and len({matrices.grid(v).shape[-2:] for v in values[1:]}) > 1:
        raise matrices.EvaluationError("the branches of if differ in size", "Make them agree.")
    return matrices.entrywise(tree.function, function, *values)


def _is_whole(tree: Tree) -> bool:
    if isinstance(tree, Constant):
        return isinstance(tree.value, float) and tree.value.is_integer()
    return isinstance(tree, Name) and tree.whole


def evaluate_numbers(tree: Tree, lookup: Lookup, count: int) -> Floats:
    """One number for each of ``count`` members, even if matrix sizes vary among them."""
    try:
        values = number(evaluate(tree, lookup))
        return values if values.shape == (count,) else np.full(count, values)
    except matrices.EvaluationError:
        if count <= 1:
            raise
    half = count // 2
    low = evaluate_numbers(tree, lambda name: lookup(name)[:half], half)
    high = evaluate_numbers(tree, lambda name: lookup(name)[half:], count - half)
    return np.concatenate([low, high])


def why_undefined(tree: Tree, lookup: Lookup = no_names) -> str:
    """A sentence on the operation that makes an expression undefined for a single member."""
    if not isinstance(tree, Call) or tree.foreign:
        return "It is not a finite number."
    arguments = tree.arguments
    if tree.function == "if" and _is_finite(arguments[0], lookup):
        arguments = (arguments[1 if matrices.grid(evaluate(arguments[0], lookup)).any() else 2],)
    for argument in arguments:
        if not _is_finite(argument, lookup):
            return why_undefined(argument, lookup)
    values = [evaluate(argument, lookup) for argument in arguments]
    words = [f"a {v} matrix" if isinstance(v, Matrix) else f"{np.ravel(v)[0]:.10g}" for v in values]
    if tree.function == "[]":
        return f"There is no entry [{', '.join(words[1:])}] in {words[0]}; indices start at 1."
    if tree.function in ("/", "./", "//", "%") and not matrices.grid(values[1]).all():
        return "It divides by 0."
    if tree.function.isalpha():
        return f"It takes {tree.function}({', '.join(words)})."
    return f"It computes {f' {tree.function} '.join(words)}."


def _is_finite(tree: Tree, lookup: Lookup) -> bool:
    return bool(np.isfinite(matrices.grid(evaluate(tree, lookup))).all())
