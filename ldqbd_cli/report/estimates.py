"""Estimates, moments and accuracy in each form of a report."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ldqbd_cli.analysis.outcome import Outcome, Stationary
from ldqbd_cli.estimates.estimate import Estimate, finite
from ldqbd_cli.estimates.moments import Moments
from ldqbd_cli.estimates.trust import reported, trusted
from ldqbd_cli.report.digits import small, truncated_text, value_text
from ldqbd_cli.report.document import Cell, Table

HEADER = ("kind", "name", "value", "error")


@dataclass(frozen=True)
class Presenter:
    """The estimates of one result as numbers, records and tables."""

    result: Outcome

    def number(self, estimate: Estimate) -> float | None:
        """An estimate's value, or None if it is withheld."""
        return reported(estimate, self.result.options)

    def numbers(self, estimates: Mapping[str, Estimate]) -> dict[str, object]:
        """The values of a group, for JSON."""
        return {name: self.number(estimate) for name, estimate in estimates.items()}

    def moment_data(self, moments: Moments) -> dict[str, object]:
        """The moments of a variable, for JSON."""
        raw, kappa = (list(map(self.number, series)) for series in (moments.raw, moments.cumulants))
        return self.numbers(moments.named()) | {"raw": raw, "cumulants": kappa}

    def record(self, kind: str, name: str, estimate: Estimate) -> list[Cell]:
        """An estimate's row under HEADER."""
        value = self.number(estimate)
        return [kind, name, value, None if value is None else finite(estimate.error)]

    def moment_records(self, name: str, moments: Moments) -> Iterator[list[Cell]]:
        """The rows for the moments of a variable."""
        yield from (self.record(kind, name, e) for kind, e in moments.named().items())
        for kind, series in (("raw", moments.raw), ("cumulant", moments.cumulants)):
            yield from (self.record(f"{kind}_{k}", name, e) for k, e in enumerate(series, 1))

    @property
    def _extra(self) -> list[str]:
        """A low --N supports few digits of the model, so the truncated chain gets a column."""
        return [f"at N = {self.result.options.level}"] * (self.result.verdict.status == "truncated")

    def _cells(self, estimate: Estimate) -> list[str]:
        text = value_text(estimate)
        if not self._extra and not trusted(estimate, self.result.options) and estimate.defined:
            text = "unsettled"
        return [text, *(truncated_text(estimate) for _ in self._extra)]

    def table(self, header: tuple[str, str], group: Mapping[str, Estimate]) -> Table:
        """The table of a group."""
        return Table([*header, *self._extra], [[n, *self._cells(e)] for n, e in group.items()])

    def moment_tables(self, variables: Mapping[str, Moments]) -> Iterator[Table]:
        """Tables with the moments of as many variables as fit in 80 columns."""
        together = 2 if self._extra else 3
        for start in range(0, len(variables), together):
            header, rows = ["statistic"], dict[str, list[str]]()
            for name, moments in list(variables.items())[start : start + together]:
                header += [name, *self._extra]
                for label, estimate in itertools.chain(
                    ((key.replace("_", " "), e) for key, e in moments.named().items()),
                    ((f"moment {k}", e) for k, e in enumerate(moments.raw, 1) if k > 1),
                    ((f"cumulant {k}", e) for k, e in enumerate(moments.cumulants, 1) if k > 2),
                ):
                    rows.setdefault(label, [label]).extend(self._cells(estimate))
            yield Table(header, list(rows.values()))


def accuracy_data(result: Stationary) -> dict[str, float | str | None]:
    """The accuracy of a stationary result, for JSON and CSV."""
    return {
        "estimated_error": finite(result.verdict.error),
        "top_level_probability": finite(result.top_probability),
        "residual": finite(result.residual),
        "stability": result.stability,
        "states": result.states,
    }


def accuracy_table(result: Stationary, method: str) -> Table:
    """The same for people, with the ``method`` in words."""
    rows = [
        ["method", method],
        ["truncation level N", "none" if result.level is None else str(result.level)],
        ["states", "no limit" if result.states is None else f"{result.states:,}"],
        ["estimated relative error", small(result.verdict.error)],
        ["top-level probability", small(result.top_probability)],
        ["residual", small(result.residual)],
        ["stability", result.stability],
    ]
    return Table(["accuracy", "value"], rows, numeric=False)
