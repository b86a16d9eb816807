"""The one verdict on whether a result has met ``--tol``."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from ldqbd_cli.errors import LdqbdError, NotConvergedError
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.planning.options import Options


class Gap(NamedTuple):
    """How far one number may be from the truth."""

    subject: str
    """The words for ``size``, such as "the relative error of reward 'L'"."""
    size: float
    final: bool = False
    """Whether only rounding is left, which no larger truncation would remove."""
    withheld: bool = False
    """Whether it only follows the cut-off, so that even the truncated chain's value misleads."""

    @staticmethod
    def of(name: str, estimate: Estimate) -> "Gap":
        """The relative error of an estimate."""
        size, withheld = estimate.relative_error, math.isnan(estimate.value)
        if estimate.value == 0 and math.isfinite(estimate.error):
            size = min(size, 1.0)  # a 0 misses any other value by all of that value
        return Gap(f"the relative error of {name}", size, estimate.final, withheld)


@dataclass(frozen=True)
class Verdict:
    """The status of a result, with all that must be said about it."""

    status: str = "ok"
    notes: Sequence[str] = ()
    """The warnings on the run as a whole."""
    failure: LdqbdError | None = None
    error: float = 0.0
    """The largest gap among the numbers that must meet the tolerance."""
    caveats: Sequence[str] = ()
    """The warnings on single numbers, which are withheld or less accurate than they look."""

    @staticmethod
    def of(failure: LdqbdError) -> "Verdict":
        """The verdict on a run that has no result."""
        return Verdict(failure.status, failure=failure, error=math.inf)

    @property
    def warnings(self) -> list[str]:
        """The notes and the caveats, each once."""
        return list(dict.fromkeys([*self.notes, *self.caveats]))

    def after(self, notes: Iterable[str]) -> "Verdict":
        """The same verdict with further notes before its own."""
        return replace(self, notes=[*notes, *self.notes])

    def with_caveats(self, lines: Iterable[str]) -> "Verdict":
        """The same verdict with further caveats."""
        return replace(self, caveats=[*self.caveats, *lines])


def judge(
    gaps: Iterable[Gap],
    options: Options,
    level: int | None,
    warnings: Sequence[str],
    obstacle: str = "",
    cause: str = "",
) -> Verdict:
    """The verdict on a result at ``level``, which is None if nothing was truncated.

    A miss is a failure, unless the user chose the level, or left ``tol`` alone and only rounding
    is in the way. ``cause`` and ``obstacle`` say why the search for a level did not get there.
    """
    gaps, tol = list(gaps), options.tol
    error = max((gap.size for gap in gaps), default=0.0)
    if error <= tol:
        return Verdict("ok", warnings, error=error)
    missed = [gap for gap in reversed(gaps) if gap.size > tol]
    worst = max(missed, key=lambda gap: (not gap.final, gap.size, gap.withheld))
    size = f"about {worst.size:.1g}" if worst.size < 1 else "unknown, and may be large"
    problem = ("" if level is None else f"at level {level:,} ") + f"{worst.subject} is {size}"
    remedy = cause or "It needs more levels, or it is infinite."
    remedy += f" The search ended because {obstacle}." * bool(obstacle)
    if worst.final:
        problem = f"rounding leaves {worst.subject} at {size}"
        remedy = "Raise --tol, or avoid any difference of nearly equal terms."
    elif options.level is not None:
        remedy = remedy if worst.withheld else "Raise --N, or leave it out."
    excused = options.level is not None or (worst.final and not options.strict)
    if worst.withheld or not excused:
        failure = NotConvergedError(f"--tol {tol:g} was missed: {problem}", remedy=remedy)
        return Verdict(failure.status, warnings, failure, error)
    status = "ok" if level is None or worst.final else "truncated"
    warning = f"{problem}, which is above --tol {tol:g}. {remedy}"
    return Verdict(status, [*warnings, warning], error=error)
