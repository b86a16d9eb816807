"""The report of ``distribution``."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ldqbd_cli.analysis.distribution import Distribution, exceeding, threshold_text
from ldqbd_cli.chain import Ints
from ldqbd_cli.compiler.origins import remark
from ldqbd_cli.estimates.marginals import Marginal
from ldqbd_cli.estimates.phase_labels import looked_up
from ldqbd_cli.estimates.probabilities import Errors, Quantile
from ldqbd_cli.report.digits import PAPER_DIGITS, below, supported
from ldqbd_cli.report.document import Cell, Records, Report, Table, report_of
from ldqbd_cli.report.estimates import Presenter, accuracy_data, accuracy_table

_ROWS = 20
_UNSHOWN = 5e-4
"""The mass at either end that a table may put into one row."""


def distribution_report(result: Distribution) -> Report:
    """The marginals with their quantiles and tails, and the accuracy."""
    return report_of(result, _tables(result), _records(result), partial(_data, result))


def _tables(result: Distribution) -> Iterator[Table]:
    distinct, shares = _distinct(result.marginals), result.wanted.shares
    yield from (_table(name, marginal, result) for name, marginal in distinct.items())
    found = {name: result.quantiles[name] for name, m in distinct.items() if m.numeric}
    rows = []
    for name, own in found.items():
        rows.append([name, *(_quantile_text(own[share]) for share in shares)])
        if result.verdict.status == "truncated":
            cut = result.reported_quantiles(name)
            rows.append([f"at N = {result.level}", *(_value_text(cut[share]) for share in shares)])
    yield Table(["quantile", *map(_share_text, shares)], rows)
    if tails := {exceeding(n, x): e for n in found for x, e in result.tails[n].items()}:
        yield Presenter(result).table(("tail", "value"), tails)
    yield accuracy_table(result, result.method + ", with checkpoints" * result.weighted.checkpoints)


def _share_text(share: float) -> str:
    """A share in twelve digits, or in as many as tell it from 1."""
    return repr(share) if f"{share:.12g}" == "1" else f"{share:.12g}"


def _value_text(value: float | None) -> str:
    """A value of a marginal. A whole number keeps all its digits."""
    return "" if value is None else str(value) if isinstance(value, int) else f"{value:.12g}"


def _quantile_text(found: Quantile) -> str:
    """A quantile, or the range that the errors leave for it."""
    return "..".join(dict.fromkeys(map(_value_text, found)))


def _distinct(marginals: dict[str, Marginal]) -> dict[str, Marginal]:
    """The marginals, without the level where a variable is the same thing."""
    level = marginals["level"]
    twin = any(name != "level" and m.values is level.values for name, m in marginals.items())
    return {name: m for name, m in marginals.items() if not (twin and name == "level")}


def _data(result: Distribution) -> dict[str, object]:
    marginals, weighted = dict[str, dict[str, object]](), result.weighted
    for name, m in result.marginals.items():
        quantiles = {_share_text(q): value for q, value in result.reported_quantiles(name).items()}
        tails = {threshold_text(x): e for x, e in result.tails.get(name, {}).items()}
        own = {
            "values": m.shown(),
            "probabilities": m.probabilities.tolist(),
            "quantiles": quantiles,
        }
        own |= {"labels": labels} if (labels := m.labelled()) else {}
        own |= {"tail": m.tail.tolist()} if m.numeric else {}
        marginals[name] = own | {"exceeds": Presenter(result).numbers(tails)}
    memory = {
        "scheme": "sqrt" if weighted.checkpoints else "full",
        "matrices": weighted.weights.matrices,
    }
    return {"memory": memory, "marginals": marginals, "accuracy": accuracy_data(result)}


def _records(result: Distribution) -> Records:
    labels = {name: m.labelled() for name, m in result.marginals.items()}
    extra = any(labels.values())
    yield ["marginal", "value", "probability", "tail", *["label"] * extra]
    for name, m in result.marginals.items():
        tail = m.tail.tolist() if m.numeric else [None] * len(m.probabilities)
        words = labels[name] or [None] * len(tail)
        for value, p, rest, word in zip(
            m.shown(), m.probabilities.tolist(), tail, words, strict=True
        ):
            yield [name, _joined(value), p, rest, *[_joined(word)] * extra]


def _joined(value: Cell | tuple[Cell, ...]) -> Cell:
    return ",".join(map(str, value)) if isinstance(value, tuple) else value


def _remark(marginal: Marginal, at: int) -> str:
    """The labels of the phases in one value of a marginal, in brackets."""
    pairs = zip(marginal.coordinates, marginal.values[:, at : at + 1], strict=True)
    return remark(", ".join(filter(None, (looked_up(c.phase_labels, v)[0] for c, v in pairs))))


def _groups(marginal: Marginal) -> list[range]:
    """At most about twenty runs of values, equally long but for the thin ends."""
    count = len(marginal.probabilities)
    if count <= _ROWS:
        return [range(at, at + 1) for at in range(count)]
    low = int(np.searchsorted(np.cumsum(marginal.probabilities), _UNSHOWN))
    high = int(np.argmax(marginal.tail <= _UNSHOWN)) + 1
    step = math.ceil((high - low) / _ROWS)
    step = min(s * 10**k for k in range(12) for s in (1, 2, 5) if s * 10**k >= step)
    edges = sorted({0, *range(low - low % step, min(high + step, count), step), count})
    return list(map(range, edges, edges[1:]))


class _Sum(NamedTuple):
    """The probability of some values of a marginal."""

    total: float
    values: slice | Ints
    rest: bool = False
    """Whether the values that are not listed count too."""

    def text(self, errors: Errors) -> str:
        """Its supported digits, or else a limit."""
        error = errors.of(*self)
        if text := supported(self.total, error, PAPER_DIGITS):
            return text
        return below(self.total, error) if self.total + error < 0.9 else "unsettled"


_Row: TypeAlias = tuple[str, list[_Sum]]


def _table(name: str, marginal: Marginal, result: Distribution) -> Table:
    """A low --N supports few digits of the model, so the truncated chain gets columns too."""
    endless = result.level is not None or marginal.beyond > 0
    rows = _runs(marginal, endless) if marginal.numeric else _likeliest(marginal)
    columns = ["probability", "above"] if marginal.numeric else ["probability"]
    header, views = [name, *columns], [result.errors[name]]
    if result.verdict.status == "truncated":
        header += [f"at N = {result.level}", "above"][: len(columns)]
        views.append(result.rounding)
    cells = []
    for label, sums in rows:
        blank = [""] * (len(columns) - len(sums))
        cells.append([label, *(c for e in views for c in [*(s.text(e) for s in sums), *blank])])
    masses = [sums[0].total for _, sums in rows[: None if marginal.numeric else _ROWS]]
    return Table(header, cells, bars=[mass / max(masses) for mass in masses])


def _runs(marginal: Marginal, endless: bool) -> list[_Row]:
    """The runs of values, each with its probability and, but for the last, that of higher ones."""
    p, tail, values, rows = marginal.probabilities, marginal.tail, marginal.shown(), []
    for run in _groups(marginal):
        own, ends = slice(run.start, run.stop), [_value_text(values[run[at]]) for at in (0, -1)]
        sums = [_Sum(float(p[own].sum()), own)]
        if run.stop < len(p):
            sums.append(_Sum(float(tail[run[-1]]), slice(run.stop, None), rest=True))
        elif endless and len(run) > 1:
            sums, ends[1] = [_Sum(sums[0].total + marginal.beyond, own, rest=True)], ""
        label = "..".join(dict.fromkeys(ends)) + _remark(marginal, run[0]) * (len(run) == 1)
        rows.append((label, sums))
    return rows


def _likeliest(marginal: Marginal) -> list[_Row]:
    """The likeliest values in their own order, and the others in one row."""
    p, values, joint = marginal.probabilities, marginal.shown(), len(marginal.coordinates) > 1
    likely, others = np.split(np.argsort(-p, kind="stable"), [_ROWS])
    rows = [
        (
            ", ".join(map(str, values[at] if joint else [values[at]])) + _remark(marginal, at),
            [_Sum(p[at], slice(at, at + 1))],
        )
        for at in np.sort(likely)
    ]
    if len(others):
        rows.append((f"{len(others)} others", [_Sum(float(p[others].sum()), others, rest=True)]))
    return rows
