"""What all results have in common."""

import copy
import math
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, LdqbdWarning, suggest
from ldqbd_cli.estimates import moments
from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.trust import reported
from ldqbd_cli.planning.options import Options
from ldqbd_cli.report.document import Report
from ldqbd_cli.report.formats import render
from ldqbd_cli.settings import KINDS, checked
from ldqbd_cli.solvers.linalg.gth import COMPILED
from ldqbd_cli.truncation.verdict import Verdict

_SLOW = "the inner loops are not compiled, so this run is slow; "
_SLOW += "install a C compiler and then ldqbd again"


class Result:
    """The answer of a command, with its ``status`` and ``warnings``. ``print`` shows its tables."""

    _withholds = False
    """Whether its report shows no unsupported digit, and so can be printed after a failure."""

    def __init__(self, found: Any, verdict: Verdict, report: Callable[[Any], Report]) -> None:
        self._verdict = verdict.with_caveats([_SLOW] * (not COMPILED))
        self._build = partial(report, found)
        self.status: str = verdict.status
        self.warnings: list[str] = self._verdict.warnings

    def _report(self) -> Report:
        return replace(self._build(), verdict=self._verdict)

    def _finish(self, quiet: bool | None) -> Self:
        """The result itself, after its warnings. Its failure, if it has one, is raised."""
        if failure := self._verdict.failure:
            failure.result = self
            raise failure
        for warning in [] if quiet else self.warnings:
            warnings.warn(warning, LdqbdWarning, stacklevel=3)
        return self

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--format json`` prints."""
        return copy.deepcopy(self._report().document())

    def render(self, format: str = "table") -> str:
        """The text in the format ``table``, ``json``, ``csv`` or ``latex``."""
        return render(self._report(), checked("format", format, KINDS["format"]))

    def __repr__(self) -> str:
        return self.render().rstrip()


@dataclass(frozen=True)
class Moments:
    """The moments of one variable. NaN stands for a value that cannot be trusted."""

    mean: float
    variance: float
    skewness: float
    excess_kurtosis: float
    raw: Floats
    cumulants: Floats
    """Both start at order 1."""


def number(estimate: Estimate, options: Options) -> float:
    """An estimate's value, or NaN if it is withheld."""
    return math.nan if (value := reported(estimate, options)) is None else value


def plain_moments(found: moments.Moments, options: Options) -> Moments:
    """Moments without their errors."""
    parts = found.named().values(), found.raw, found.cumulants
    (mean, variance, skew, kurtosis), raw, kappa = ([number(e, options) for e in p] for p in parts)
    return Moments(mean, variance, skew, kurtosis, np.array(raw), np.array(kappa))


def require_known(name: str, known: Collection[str]) -> None:
    """Raises InputError, with a suggestion, unless a result's name is known."""
    if name not in known:
        raise InputError(f"there is no result '{name}'", remedy=suggest(name, known, "results"))
