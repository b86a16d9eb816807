"""The logarithm of an expression's magnitude, where the value itself would overflow."""

import functools
from collections.abc import Mapping

import numpy as np

from ldqbd_cli.expr import interval_rules as iv
from ldqbd_cli.expr.intervals import Interval, enclose
from ldqbd_cli.expr.syntax import Call, Tree


def log_magnitude(tree: Tree, box: Mapping[str, Interval]) -> Interval:
    """About the range of log |value|, or NaN where that is unknown. No proof may rest on it."""
    with np.errstate(all="ignore"):
        return _logarithm(tree, box)


def _logarithm(tree: Tree, box: Mapping[str, Interval]) -> Interval:
    plain = Interval(*map(np.log, iv.absolute(enclose(tree, box))))
    if not isinstance(tree, Call) or tree.foreign:
        return plain
    function, arguments = tree.function, tree.arguments
    parts = [_logarithm(argument, box) for argument in arguments]
    a, b = parts[0] if parts else plain, parts[-1] if parts else plain
    if function == "exp":
        found = enclose(arguments[0], box)
    elif function == "^":
        found = iv.multiply(a, enclose(arguments[1], box))
    elif function == "sqrt":
        found = Interval(a.low / 2, a.high / 2)
    elif function == "*":
        found = Interval(a.low + b.low, a.high + b.high)
    elif function == "/":
        found = Interval(a.low - b.high, a.high - b.low)
    elif function == "binomial":  # by Stirling's formula
        n, k = (enclose(argument, box).high for argument in arguments)
        entropy = n * np.log(n) - k * np.log(k) - (n - k) * np.log(n - k)
        found = Interval(entropy, entropy)
    elif function == "if":
        found = iv.choose(enclose(arguments[0], box), *parts[1:])
    elif function in ("+", "-", "(-)", "abs", "floor", "ceil", "max", "min"):
        pick = np.minimum if function == "min" else np.maximum
        found = Interval(*(functools.reduce(pick, ends) for ends in zip(*parts, strict=True)))
    else:
        found = Interval(*np.full(2, np.nan))
    zero = (plain.high == -np.inf) & (function not in ("exp", "^", "sqrt", "*", "/", "if"))
    return iv.select(np.isfinite(plain.high) | zero, plain, found)
