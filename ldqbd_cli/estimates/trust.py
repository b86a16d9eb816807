"""Which estimates are reported as numbers, and what is said of the others."""

import math
from collections.abc import Iterator, Mapping

from ldqbd_cli.chain import NORMAL
from ldqbd_cli.estimates.estimate import UNDERFLOWED, Estimate
from ldqbd_cli.estimates.moments import Moments
from ldqbd_cli.planning.options import Options

SETTLED = 1e-6
"""A value is reported as it is if its error is at most this, or at most --tol."""
_ONE_DIGIT = 0.05
"""Up to this error, one that only rounding blurs is reported with the digits that it has."""


def _blur(estimate: Estimate, options: Options) -> float:
    """The relative error that counts. With --N only noise can spoil a value, not the cut."""
    if options.level is not None:
        estimate = Estimate(estimate.value, estimate.noise, estimate.noise)
    return estimate.relative_error


def _digits(estimate: Estimate, options: Options) -> int | None:
    """The digits of a value that rounding has left with few, or None for any other."""
    blur = _blur(estimate, options)
    if not (estimate.final and max(options.tol, SETTLED) < blur <= _ONE_DIGIT):
        return None
    size = abs(estimate.value)
    return max(math.floor(math.log10(size)) - math.ceil(math.log10(2 * blur * size)) + 1, 1)


def trusted(estimate: Estimate, options: Options) -> bool:
    """Whether a value is reported."""
    return _blur(estimate, options) <= max(options.tol, SETTLED) or bool(_digits(estimate, options))


def reported(estimate: Estimate, options: Options) -> float | None:
    """The number that stands for an estimate, or None if it is withheld."""
    if digits := _digits(estimate, options):
        return float(f"{estimate.value:.{digits}g}")
    return None if not trusted(estimate, options) else 0.0 if estimate.zero else estimate.value


def caveats(estimates: Mapping[str, Estimate], options: Options) -> Iterator[str]:
    """A line for each that is withheld, or that is less accurate than it looks."""
    for name, estimate in estimates.items():
        if flaw := _flaw(estimate, options):
            yield f"{name} {flaw}"
        elif estimate.zero and estimate.error > 0:
            yield f"{name} cannot be told from 0: it is within {2 * estimate.error:.1g}"


def moment_caveats(name: str, moments: Moments, options: Options) -> Iterator[str]:
    """A line for each flaw among the moments of a variable, but for its mean."""
    pairs = zip(moments.raw, moments.cumulants, strict=True)
    listed = {f"order {k}": list(pair) for k, pair in enumerate(pairs, 1) if k > 1}
    listed |= {key.replace("_", " "): [e] for key, e in moments.named().items() if key != "mean"}
    if moments.variance.zero:
        yield f"'{name}' is constant, so it has no skewness and no kurtosis"
        del listed["skewness"], listed["excess kurtosis"]
    flaws: dict[str, list[str]] = {}
    for key, estimates in listed.items():
        for flaw in sorted({_flaw(e, options) for e in estimates} - {""}):
            flaws.setdefault(flaw, []).append(key)
    yield from (f"a moment of '{name}' {flaw} ({', '.join(keys)})" for flaw, keys in flaws.items())


def _flaw(estimate: Estimate, options: Options) -> str:
    """What is wrong with an estimate, or nothing."""
    if trusted(estimate, options):
        return "has few digits left after rounding" if _digits(estimate, options) else ""
    if estimate is UNDERFLOWED:
        return "is unknown: it rests on a value that underflows"
    if abs(estimate.value) == float("inf") and estimate.noise:
        return "is too large for floating point"
    if not estimate.final:
        return "has not settled" + ", and may not exist" * (estimate.relative_error >= 1)
    if 0 < abs(estimate.value) < NORMAL:
        return "is too small for floating point"
    return "is lost in rounding" if estimate.defined else "has no value: it may divide by 0"
