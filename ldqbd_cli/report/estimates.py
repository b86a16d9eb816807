"""Estimates and moments in each form of a report."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ldqbd_cli.estimates.estimate import Estimate
from ldqbd_cli.estimates.moments import Moments
from ldqbd_cli.estimates.trust import trusted
from ldqbd_cli.planning.options import Options
from ldqbd_cli.report.digits import small, truncated_text, value_text
from ldqbd_cli.report.document import Cell, Table, finite

HEADER: list[Cell] = ["kind", "name", "value", "error"]


@dataclass(frozen=True)
class Presenter:
    options: Options
    status: str

    def number(self, estimate: Estimate) -> float | None:
        if not trusted(estimate, self.options):
            return None
        return 0.0 if estimate.zero else estimate.value

    def numbers(self, estimates: Mapping[str, Estimate]) -> dict[str, object]:
        return {name: self.number(estimate) for name, estimate in estimates.items()}

    def moment_data(self, moments: Moments) -> dict[str, object]:
        series = {"raw": moments.raw, "cumulants": moments.cumulants}
        return self.numbers(moments.named()) | {
            k: list(map(self.number, v)) for k, v in series.items()
        }

    def record(self, kind: str, name: str, estimate: Estimate) -> list[Cell]:
        value = self.number(estimate)
        return [kind, name, value, None if value is None else finite(estimate.error)]

    def moment_records(self, name: str, moments: Moments) -> Iterator[list[Cell]]:
        yield from (self.record(kind, name, e) for kind, e in moments.named().items())
        for kind, series in (("raw", moments.raw), ("cumulant", moments.cumulants)):
            yield from (self.record(f"{kind}_{k}", name, e) for k, e in enumerate(series, 1))

    @property
    def _extra(self) -> list[str]:
        """A low --N supports few digits of the model, so the truncated chain gets a column."""
        return [f"at N = {self.options.level}"] if self.status == "truncated" else []

    def _cells(self, estimate: Estimate) -> list[str]:
        text = value_text(estimate)
        if not self._extra and not trusted(estimate, self.options) and estimate.defined:
            text = "unsettled"
        return [text, *(truncated_text(estimate) for _ in self._extra)]

    def table(self, kind: str, group: Mapping[str, Estimate], unit: str = "value") -> Table:
        return Table([kind, unit, *self._extra], [[n, *self._cells(e)] for n, e in group.items()])

    def moment_tables(self, variables: Mapping[str, Moments]) -> Iterator[Table]:
        together = 2 if self._extra else 3  # what fits in 80 columns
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


@dataclass(frozen=True)
class Accuracy:
    method: str
    level: int | None
    error: float
    top_probability: float
    residual: float

    def data(self) -> dict[str, float | None]:
        return {
            "estimated_error": finite(self.error),
            "top_level_probability": finite(self.top_probability),
            "residual": finite(self.residual),
        }

    def table(self) -> Table:
        rows = [
            ["method", self.method],
            ["truncation level N", "none" if self.level is None else str(self.level)],
            ["estimated relative error", small(self.error)],
            ["top-level probability", small(self.top_probability)],
            ["residual", small(self.residual)],
        ]
        return Table(["accuracy", "value"], rows, numeric=False)
