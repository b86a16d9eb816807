"""The value of an expression in Rationals, which is what the expression means.

The floating-point evaluator turns to it wherever rounding could cost digits or change a decision.
It takes the shapes as checked. Here a number is a 1 x 1 matrix.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.expr import matrices
from ldqbd_cli.expr.functions import FUNCTIONS, MatrixFunction
from ldqbd_cli.expr.rationals import MAX_BITS, Integers, Rationals
from ldqbd_cli.expr.syntax import Constant, Matrix, Name, Tree

MAX_ENTRIES = 256 * 256
"""The largest matrix that is computed exactly. One operation on it takes about 30 ms."""
MAX_VARYING_ENTRIES = 32 * 32
"""The same for a matrix that is computed anew for each state or level."""
_MAX_PRODUCTS = 100**3
"""The most multiplications in one ``@``, which take about as long."""


class OutOfReachError(Exception):
    """The exact value would cost too much, or rests on a name that is no state variable."""


def precise(tree: Tree, lookup: Callable[[str], Floats]) -> Rationals:
    """The value of an expression, with rows and columns as the last two axes."""
    if isinstance(tree, Constant):
        _require(tree.grid.size <= MAX_ENTRIES)
        return tree.rational
    if isinstance(tree, Name):
        _require(tree.whole)
        return Rationals.of(matrices.grid(lookup(tree.name)))
    _require(tree.foreign is None)
    first, *others = tree.arguments or (Constant(Matrix(np.zeros((1, 0)))),)
    if tree.function == "[]" and isinstance(first, Constant) and first.exact is None:
        indices = (Matrix(precise(index, lookup).rounded()) for index in others)
        return Rationals.of(matrices.grid(matrices.index(Matrix(first.grid), *indices)))
    values = [precise(first, lookup)]
    if tree.function == "if" and values[0].top.shape[-2:] == (1, 1):
        # The branch not taken may have sizes that make no sense.
        for branch, truth in zip(others, (1, 0), strict=True):
            if (np.abs(values[0].sign()) == truth).all():
                return precise(branch, lookup)
    values += [precise(argument, lookup) for argument in others]
    return apply(tree.function, *values)


def apply(name: str, *values: Rationals) -> Rationals:
    """A function of the table on known arguments."""
    function = FUNCTIONS[name]
    if isinstance(function, MatrixFunction):
        return _on_matrices(function, values).bounded()
    assert callable(function.rational)
    shape = next((v.top.shape[-2:] for v in values if v.top.shape[-2:] != (1, 1)), (1, 1))
    _require_size(shape, values)
    fitting = [v if v.top.shape[-2:] in (shape, (1, 1)) else v.moved(_turn) for v in values]
    result: Rationals = function.rational(*fitting)
    return result if function.lossless else result.bounded()


def _require(affordable: bool) -> None:
    if not affordable:
        raise OutOfReachError


def _require_size(shape: tuple[int, ...], values: Sequence[Rationals]) -> None:
    varying = any(value.top.ndim > 2 for value in values)
    _require(shape[-2] * shape[-1] <= (MAX_VARYING_ENTRIES if varying else MAX_ENTRIES))


def _turn(data: Integers) -> Integers:
    return data.swapaxes(-2, -1)


def _on_matrices(function: MatrixFunction, values: Sequence[Rationals]) -> Rationals:
    """Runs a function's own code on integers: the tops, or the tops over a common bottom."""
    places = range(len(values))
    fixed = {at: values[at].rounded() for at in places[function.sizes]}
    fixed |= {at: values[at].rounded() for at in places[function.indices]}
    data = {at: value for at, value in enumerate(values) if at not in fixed}

    def run(part: Callable[[Rationals], Any]) -> Any:
        arguments = (fixed[at] if at in fixed else part(data[at]) for at in places)
        return matrices.grid(function.value(*map(Matrix, arguments)))

    blank = run(lambda value: np.zeros(value.top.shape))
    _require_size(blank.shape, values)
    if not data:
        return Rationals.of(blank)
    slack = np.full(blank.shape, max(value.slack.max(initial=0) for value in data.values()))
    if function.lossless:
        # The zeros that it fills in become 0 / 1, and an index out of range gives 0 / 0.
        top, bottom = run(lambda value: value.top), run(lambda value: value.bottom - 1) + 1
        found = ~np.isnan(blank)
        return Rationals(np.where(found, top, 0), np.where(found, bottom, 0), slack)
    if function is FUNCTIONS["@"]:
        sizes = (math.prod(shape[-2:]) for shape in (blank.shape, *(v.top.shape for v in values)))
        _require(math.prod(sizes) <= _MAX_PRODUCTS**2)
    common = 1
    for bottom in {bottom for value in data.values() for bottom in value.bottom.ravel().tolist()}:
        common = math.lcm(common, bottom)
        _require(0 < common.bit_length() <= MAX_BITS // 8)
    top = run(lambda value: value.top * (common // value.bottom))
    degree = len(data) if function.rational == "product" else 1
    return Rationals(top, np.full(top.shape, common**degree, object), slack)
