"""The matrix functions of the expression language.

Each works on one value, or on a batch with a value for every state or level. A batch of numbers
has one axis, and a batch of matrices has three.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.expr.syntax import Matrix

Value: TypeAlias = Floats | Matrix

MAX_ENTRIES = 50_000_000
"""The most entries of one matrix, whether it is read or computed, and of one batch."""


class EvaluationError(Exception):
    """An expression has no value. For a batch this may only mean that it must be split."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(problem)
        self.problem = problem
        self.remedy = remedy


def grid(value: Value) -> Floats:
    """The entries of a value, with a number taken as a 1 x 1 matrix."""
    return value.data if isinstance(value, Matrix) else np.asarray(value)[..., None, None]


def number(value: Value) -> Floats:
    """A value as a number. A matrix must be 1 x 1."""
    if not isinstance(value, Matrix):
        return value
    if value.shape != (1, 1):
        remedy = "Pick an entry, as in v[1] or A[1, 2]."
        raise EvaluationError(f"a {value} matrix stands where a number is needed", remedy)
    return value.data[..., 0, 0]


def vector(value: Value) -> Floats:
    """The entries of a row or a column, along one axis."""
    data = grid(value)
    if min(data.shape[-2:]) > 1:
        remedy = "Give one row or one column."
        raise EvaluationError(f"a {value} matrix stands where a vector is needed", remedy)
    return data.reshape(*data.shape[:-2], data.shape[-2] * data.shape[-1])


def _whole(value: Value, what: str, least: float = 0) -> int:
    sizes = np.unique(number(value))
    if len(sizes) != 1 or not least <= sizes[0] <= MAX_ENTRIES or sizes[0] % 1:
        wanted = "a whole number" + ", 0 or more" * (least == 0)
        raise EvaluationError(f"{what} is {sizes[0]:g}", f"It must be {wanted}, and not huge.")
    return int(sizes[0])


def _room(rows: int, columns: int, *operands: Floats) -> tuple[int, ...]:
    """The shape of a result, after a check that it is not too large."""
    batch = np.broadcast_shapes(*(operand.shape[:-2] for operand in operands))
    if rows * columns * (batch[0] if batch else 1) > MAX_ENTRIES:
        problem = f"a {rows} x {columns} matrix has more than {MAX_ENTRIES:,} entries"
        raise EvaluationError(problem, "Describe large sparse models by 'state' and 'events'.")
    return (*batch, rows, columns)


def _shape(sizes: tuple[Value, ...]) -> tuple[int, ...]:
    rows, columns = [1, *(_whole(size, "a size") for size in sizes)][-2:]
    return _room(rows, columns)


def zeros(*sizes: Value) -> Matrix:
    """A matrix of zeros, or for one size a row."""
    return Matrix(np.zeros(_shape(sizes)))


def ones(*sizes: Value) -> Matrix:
    """A matrix of ones, or for one size a row."""
    return Matrix(np.ones(_shape(sizes)))


def eye(rows: Value, columns: Value | None = None) -> Matrix:
    """The identity matrix, which is square unless ``columns`` is given."""
    height, width = _shape((rows, rows if columns is None else columns))
    return Matrix(np.eye(height, width))


def diag(value: Value, offset: Value | None = None) -> Matrix:
    """A matrix with a vector on one of its diagonals, or else that diagonal of a matrix."""
    k = 0 if offset is None else _whole(offset, "the offset of diag", -MAX_ENTRIES)
    if isinstance(value, Matrix) and not value.is_vector:
        return Matrix(np.diagonal(value.data, k, -2, -1)[..., None])
    entries = vector(value)
    at = np.arange(entries.shape[-1])
    result = np.zeros(_room(len(at) + abs(k), len(at) + abs(k), grid(value)), entries.dtype)
    result[..., at + max(-k, 0), at + max(k, 0)] = entries
    return Matrix(result)


def span(low: Value, high: Value) -> Matrix:
    """The row of the whole numbers from ``low`` to ``high``: the language's ``range``."""
    start, end = (_whole(limit, "a limit of range", -MAX_ENTRIES) for limit in (low, high))
    return Matrix(np.arange(start, end + 1.0)[None, :])


def kron(first: Value, *others: Value) -> Matrix:
    """The Kronecker product."""
    a = grid(first)
    for b in map(grid, others):
        shape = _room(a.shape[-2] * b.shape[-2], a.shape[-1] * b.shape[-1], a, b)
        a = (a[..., :, None, :, None] * b[..., None, :, None, :]).reshape(shape)
    return Matrix(a)


def kronsum(*values: Value) -> Matrix:
    """The Kronecker sum of square matrices."""
    a, *others = squares = [Matrix(grid(value)) for value in values]
    for square in squares:
        if square.shape[0] != square.shape[1]:
            raise EvaluationError(f"kronsum got a {square} matrix", "Its matrices must be square.")
    for b in others:
        left, right = (Matrix(np.eye(m.shape[0], dtype=m.data.dtype)) for m in (a, b))
        a = Matrix(kron(a, right).data + kron(left, b).data)
    return a


def outer(a: Value, b: Value) -> Matrix:
    """The first vector as a column times the second as a row."""
    return kron(Matrix(vector(a)[..., :, None]), Matrix(vector(b)[..., None, :]))


def transpose(value: Value) -> Matrix:
    """The matrix with rows and columns exchanged."""
    return Matrix(grid(value).swapaxes(-2, -1))


def rowsum(value: Value) -> Matrix:
    """The column of the sums of the rows."""
    return Matrix(grid(value).sum(-1, keepdims=True))


def product(left: Value, right: Value) -> Matrix:
    """The matrix product. A vector is turned if that makes the sizes fit."""
    a, b = Matrix(grid(left)), Matrix(grid(right))
    lefts, rights = ([m, transpose(m)] if m.is_vector else [m] for m in (a, b))
    for x in lefts:
        for y in rights:
            turned_outer = x.shape[1] == 1 and (x is not a or y is not b)
            if x.shape[1] == y.shape[0] and not turned_outer:
                _room(x.shape[0], y.shape[1], x.data, y.data)
                return Matrix(x.data @ y.data)
    remedy = "Check the sizes. Use * for a number, and outer(u, v) for a column times a row."
    raise EvaluationError(f"a {a} matrix cannot be multiplied by a {b} matrix", remedy)


def join(axis: int, *values: Value) -> Matrix:
    """The values side by side for ``axis`` -1, or one below the other for -2."""
    parts = [part for part in map(grid, values) if part.size]
    if not parts:
        return Matrix(np.zeros((1, 0)))
    across = [part.shape[-3 - axis] for part in parts]
    if len(set(across)) > 1:
        odd = next(i for i, size in enumerate(across) if size != across[0])
        what, unit = ("row", "entries") if axis == -2 else ("block", "rows")
        problem = f"{what} {odd + 1} has {across[odd]} {unit}, but {what} 1 has {across[0]}"
        raise EvaluationError(problem, f"Give every {what} the same number of {unit}.")
    batch = _room(across[0], sum(part.shape[axis] for part in parts), *parts)[:-2]
    if batch:
        parts = [np.broadcast_to(part, (*batch, *part.shape[-2:])) for part in parts]
    return Matrix(np.concatenate(parts, axis))


def index(value: Value, *indices: Value) -> Floats:
    """One entry, counted from 1. Out of range it is NaN, an error only where the value counts."""
    if len(indices) == 1 and isinstance(value, Matrix) and not value.is_vector:
        raise EvaluationError(f"a {value} matrix has one index", "Give row and column: A[i, j].")
    data = grid(value) if len(indices) == 2 else vector(value)[..., None, :]
    row, column = [np.ones(()), *map(number, indices)][-2:]
    valid = (row >= 1) & (row <= data.shape[-2]) & (row % 1 == 0)
    valid = valid & (column >= 1) & (column <= data.shape[-1]) & (column % 1 == 0)
    if not data.size:
        return np.full(valid.shape, np.nan)
    at = [np.where(valid, i - 1, 0).astype(np.int64) for i in (row, column)]
    batch = [np.arange(len(data))] if data.ndim == 3 else []
    return np.where(valid, np.asarray(data[(*batch, *at)], data.dtype), np.nan)


def entrywise(symbol: str, rule: Callable[..., Floats], ambiguous: bool, *values: Value) -> Matrix:
    """A function of numbers, applied to each entry of matrices of one shape and to numbers.

    An ``ambiguous`` function takes a vector but refuses a matrix.
    """
    operands = [Matrix(grid(value)) for value in values]
    full = [operand for operand in operands if operand.shape != (1, 1)]
    if symbol == "*" and len(full) == 2:
        remedy = "Write @ for the matrix product, or .* to multiply entry by entry."
        raise EvaluationError(f"* stands between a {full[0]} and a {full[1]} matrix", remedy)
    if ambiguous and full:
        suspect = operands[-1] if symbol == "/" else full[0]
        if not suspect.is_vector or len(full) == 2:
            problem = f"'{symbol}' is applied to a {suspect} matrix, which can be read in two ways"
            remedy = "Write @ for matrix products, or .* and ./ to work entry by entry."
            raise EvaluationError(problem, remedy)
    for at, operand in enumerate(operands):
        if full and operand.shape not in ((1, 1), full[0].shape):
            if not operand.is_vector or operand.shape[::-1] != full[0].shape:
                problem = f"'{symbol}' joins a {full[0]} and a {operand} matrix"
                remedy = "Their sizes must agree. Note that ones(d) and zeros(d) are vectors."
                raise EvaluationError(problem, remedy)
            operands[at] = transpose(operand)
    _room(*(full or operands)[0].shape, *(operand.data for operand in operands))
    return Matrix(rule(*(operand.data for operand in operands)))
