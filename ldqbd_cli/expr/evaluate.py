"""The value of an expression, for a whole batch of states or levels at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.expr import matrices
from ldqbd_cli.expr.float_rules import truth
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.matrices import Value, number
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, Tree

Lookup: TypeAlias = Callable[[str], Floats]
"""The values of a name, one for each member of the batch."""


def no_names(name: str) -> Floats:
    """The Lookup for an expression of constants."""
    raise KeyError(name)


def evaluate(tree: Tree, lookup: Lookup = no_names) -> Value:
    """The value of an expression. Where it is undefined, it is NaN or infinite.

    Shapes that do not fit raise EvaluationError.
    """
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
        for branch, taken in ((1, truth(values[0]) == 1), (2, values[0] == 0)):
            if np.all(taken):
                return _evaluate(tree.arguments[branch], lookup)
    values += [_evaluate(argument, lookup) for argument in tree.arguments[1:]]
    if tree.foreign is not None:
        return tree.foreign(*values)
    function = FUNCTIONS[tree.function]
    if function.on_whole and all(map(_is_whole, tree.arguments)):
        return np.asarray(function.on_whole(*map(number, values)), dtype=np.float64)
    if isinstance(function, MatrixFunction) or not any(isinstance(v, Matrix) for v in values):
        result: Value = function.value(*values)
        return result
    if tree.function == "if" and len({matrices.grid(v).shape[-2:] for v in values[1:]}) > 1:
        raise matrices.EvaluationError("the branches of if differ in size", "Make them agree.")
    return matrices.entrywise(tree.function, function.value, function.ambiguous, *values)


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
