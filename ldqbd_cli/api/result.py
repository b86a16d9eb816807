"""What all results have in common."""

import copy
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ldqbd_cli.api.request import checked
from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, LdqbdError, LdqbdWarning, suggest
from ldqbd_cli.report.document import Report
from ldqbd_cli.report.formats import render
from ldqbd_cli.settings import KINDS
from ldqbd_cli.solvers.linalg.gth import COMPILED

_SLOW = (
    "the inner loops are not compiled, so this run is slow; "
    "install a C compiler and then ldqbd again"
)


class Result:
    """The answer of a command. ``print`` shows its tables."""

    def _build(self, style: str) -> Report:
        raise NotImplementedError

    def _report(self, style: str) -> Report:
        report = self._build(style)
        if not COMPILED:
            report.warnings.append(_SLOW)
        return report

    @cached_property
    def _brief(self) -> Report:
        return self._report("table")

    @cached_property
    def _data(self) -> dict[str, Any]:
        return self._report("json").data

    def _finish(self, quiet: bool | None, failure: LdqbdError | None = None) -> Self:
        if failure is not None:
            failure.result = self
            raise failure
        for warning in [] if quiet else self.warnings:
            warnings.warn(warning, LdqbdWarning, stacklevel=3)
        return self

    @property
    def status(self) -> str:
        return str(self._brief.data["status"])

    @property
    def warnings(self) -> list[str]:
        return list(self._brief.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The document that ``--format json`` prints."""
        return copy.deepcopy(self._data)

    def render(self, format: str = "table") -> str:
        """As ``table``, ``json``, ``csv`` or ``latex``."""
        style = checked("format", format, KINDS["format"])
        return render(self._report(style), style)

    def __repr__(self) -> str:
        return self.render().rstrip()


@dataclass(frozen=True)
class Moments:
    """NaN stands for a value that cannot be trusted."""

    mean: float
    variance: float
    skewness: float
    excess_kurtosis: float
    raw: Floats
    cumulants: Floats
    """Both start at order 1."""


def number(value: float | None) -> float:
    return math.nan if value is None else value


def read_moments(data: Mapping[str, Any]) -> Moments:
    series = {key: np.array(data[key], dtype=np.float64) for key in ("raw", "cumulants")}
    fields: dict[str, Any] = {key: series.get(key, number(value)) for key, value in data.items()}
    return Moments(**fields)


def require_known(name: str, known: Mapping[str, object] | list[str]) -> None:
    if name not in known:
        raise InputError(f"there is no result '{name}'", remedy=suggest(name, known, "results"))
