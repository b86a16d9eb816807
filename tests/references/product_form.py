"""The product form of a birth-death chain, without the package."""

from decimal import Decimal


def means(up, down, levels, *functions):
    """Of a birth-death chain, from its product form in 28-digit arithmetic."""
    weights = [Decimal(1)]
    for n in range(levels):
        weights.append(weights[-1] * Decimal(up(n)) / Decimal(down(n + 1)))
    sums = (sum(w * Decimal(f(n)) for n, w in enumerate(weights)) for f in functions)
    return [float(value / sum(weights)) for value in sums]
