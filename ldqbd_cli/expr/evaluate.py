"""The value of an expression, for a whole batch of states or levels at once.

It is computed in floating point. Where a difference has lost digits, or a comparison or a ``floor``
is nearly tied, that part is computed again by ``precise`` and rounded once. So every value is right
but for its last few bits, and every decision is that of exact arithmetic.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from ldqbd_cli.chain import Flags, Floats, Ints
from ldqbd_cli.expr import matrices
from ldqbd_cli.expr.float_rules import MAX_LOSS, truth
from ldqbd_cli.expr.functions import FUNCTIONS, Function, MatrixFunction
from ldqbd_cli.expr.matrices import Value, number
from ldqbd_cli.expr.precise import MAX_VARYING_ENTRIES, OutOfReachError, precise
from ldqbd_cli.expr.rationals import WHOLE_LIMIT, Rationals
from ldqbd_cli.expr.syntax import Call, Constant, Matrix, Name, Tree, names, steep_parts, walk

_CHUNK = 50_000
"""The entries that are held as Rationals at one time."""
_LOST = "rests on a number too far below 1e-308 to have digits."

Lookup: TypeAlias = Callable[[str], Floats]
"""The values of a name, one for each member of the batch."""


def no_names(name: str) -> Floats:
    """The Lookup for an expression of constants."""
    raise KeyError(name)


def evaluate(tree: Tree, lookup: Lookup = no_names) -> Value:
    """The value of an expression. Where it is undefined, it is NaN or infinite.

    Shapes that do not fit raise EvaluationError.
    """
    return evaluate_whole(tree, lookup)[0]


def evaluate_whole(
    tree: Tree, lookup: Lookup = no_names, refine: bool = True
) -> tuple[Value, bool]:
    """The value, and whether it is known to be whole and free of rounding.

    Without ``refine``, the last operation is left as floating point gives it.
    """
    with np.errstate(all="ignore"):
        return _evaluate(tree, lookup, refine)


def _evaluate(tree: Tree, lookup: Lookup, refine: bool = True) -> tuple[Value, bool]:
    if isinstance(tree, Constant):
        return tree.value if isinstance(tree.value, Matrix) else np.asarray(tree.value), tree.whole
    if isinstance(tree, Name):
        return lookup(tree.name), tree.whole
    found = [_evaluate(argument, lookup) for argument in tree.arguments[:1]]
    if tree.function == "if" and not isinstance(test := found[0][0], Matrix):
        # The branch not taken may have sizes that make no sense.
        for branch, taken in ((1, truth(test) == 1), (2, test == 0)):
            if np.all(taken):
                return _evaluate(tree.arguments[branch], lookup)
    found += [_evaluate(argument, lookup) for argument in tree.arguments[1:]]
    values, wholes = [value for value, _ in found], [whole for _, whole in found]
    if tree.foreign is not None:
        return tree.foreign(*values), False
    function = FUNCTIONS[tree.function]
    result = _apply(tree.function, values, all(wholes))
    if not (function.closed and all(wholes)):
        if not refine:
            return result, False
        if function.doubt:
            result = refined(tree, lookup, result, _doubts(function, result, values))
        if function.gains and not isinstance(result, Matrix):
            for at, gain in enumerate(function.gains(*values)):
                if not wholes[at]:
                    result = _corrected(
                        result, tree.arguments[at], lookup, number(values[at]), gain
                    )
    # An undefined or a huge number is not plainly whole.
    whole = function.keeps_whole(all(wholes))
    if whole and not (function.condition and all(wholes)):
        data = result.data if isinstance(result, Matrix) else result
        whole = bool(np.abs(data).max(initial=0) < WHOLE_LIMIT)
    return result, whole


def _apply(name: str, values: list[Value], whole: bool) -> Value:
    """A function in floating point. ``whole`` says that the arguments are plainly whole."""
    function = FUNCTIONS[name]
    if isinstance(function, MatrixFunction):
        result: Value = function.value(*values)
        return result
    if not any(isinstance(value, Matrix) for value in values):
        if whole and function.on_whole:
            return np.asarray(function.on_whole(*values), dtype=np.float64)
        return np.asarray(function.value(*values))
    if name == "if" and len({matrices.grid(v).shape[-2:] for v in values[1:]}) > 1:
        raise matrices.EvaluationError("the branches of if differ in size", "Make them agree.")
    return matrices.entrywise(name, function.value, function.ambiguous, *values)


def _doubts(function: Function, result: Value, values: list[Value]) -> Flags:
    """The members of the batch for which some entry of a result is in doubt."""
    assert function.doubt is not None
    if not isinstance(result, Matrix):
        return np.asarray(function.doubt(result, *values))
    if result.data.ndim == 3 and result.data[:1].size > MAX_VARYING_ENTRIES:
        return np.asarray(False)
    if isinstance(function, MatrixFunction):
        doubts = function.doubt(result.data, *map(matrices.grid, values))
    else:
        doubts = matrices.entrywise("", function.doubt, False, result, *values).data
    return np.asarray(doubts.any((-2, -1)))


def refined(tree: Tree, lookup: Lookup, result: Value, doubts: Flags) -> Value:
    """The result of a tree, with the exact value, rounded once, for the members in doubt."""
    if not doubts.any():
        return result
    data = matrices.grid(result)
    better = recomputed(tree, lookup, data, doubts, lambda exact, _: exact.rounded())
    undefined = doubts[..., None, None] & _lacks_a_term(tree)
    better = np.where(np.isnan(better) & ~undefined, data, better)
    return Matrix(better) if isinstance(result, Matrix) else better[..., 0, 0]


def _lacks_a_term(tree: Tree) -> bool:
    return any(isinstance(part, Constant) and part.faint for part in walk(tree))


def _corrected(
    result: Floats, argument: Tree, lookup: Lookup, value: Floats, gain: Floats
) -> Floats:
    """A power, less the error that it has from the rounding of one argument.

    That error grows with the exponent: in floating point, 0.999^n is off by n roundings.
    """
    doubts = (np.abs(gain * value) > MAX_LOSS) & (result != 0) & np.isfinite(result + value)
    if not doubts.any():
        return result
    asked = doubts if value.ndim else np.asarray(True)
    lost = recomputed(argument, lookup, matrices.grid(value), asked, Rationals.less)[..., 0, 0]
    return np.where(doubts & np.isfinite(lost), result * np.exp(gain * lost), result)


def recomputed(
    tree: Tree,
    lookup: Lookup,
    data: Floats,
    members: Flags,
    read: Callable[[Rationals, Floats], Floats],
) -> Floats:
    """What ``read`` makes of the exact value of a tree and of its floating-point ``data``.

    It is NaN outside the given members, and where the exact value is out of reach.
    """
    result = np.full(data.shape, np.nan)
    with suppress(OutOfReachError, matrices.EvaluationError):
        if data.ndim == 2:
            return read(precise(tree, lambda name: lookup(name)[:1]), data).reshape(data.shape)
        rows = np.flatnonzero(members)
        firsts, kind = _distinct([lookup(name)[rows] for name in names(tree)])
        step = _CHUNK // data[0].size + 1
        for start in range(0, len(firsts), step):
            some = rows[firsts[start : start + step]]
            result[some] = read(precise(tree, _among(lookup, some)), data[some])
        result[rows] = result[rows[firsts[kind]]]
    return result


def _among(lookup: Lookup, members: Ints) -> Lookup:
    return lambda name: lookup(name)[members]


def _distinct(columns: list[Floats]) -> tuple[Ints, Ints]:
    """The first row with each combination of values, and the number of each row's combination."""
    _, firsts, kind = np.unique(columns[0], return_index=True, return_inverse=True)
    for column in columns[1:]:
        key = kind * len(column) + np.unique(column, return_inverse=True)[1]
        _, firsts, kind = np.unique(key, return_index=True, return_inverse=True)
    return firsts, kind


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
    if tree == Call("/", (Constant(0.0), Constant(0.0))):
        return f"It divides by 0, or {_LOST}"
    if _lacks_a_term(tree) or (steep_parts(tree) and _is_finite(tree, lookup)):
        return f"It {_LOST}"
    if tree.function in ("/", "./", "//", "%") and not matrices.grid(values[1]).all():
        return "It divides by 0."
    if tree.function.isalpha():
        return f"It takes {tree.function}({', '.join(words)})."
    return f"It computes {f' {tree.function} '.join(words)}."


def _is_finite(tree: Tree, lookup: Lookup) -> bool:
    return bool(np.isfinite(matrices.grid(evaluate(tree, lookup))).all())
