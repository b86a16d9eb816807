"""The report of ``distribution``."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ldqbd_cli.analysis.distribution import Distribution, exceeding, threshold_text
from ldqbd_cli.compiler.origins import remark
from ldqbd_cli.estimates.marginals import Marginal
from ldqbd_cli.estimates.phase_labels import looked_up
from ldqbd_cli.report.digits import PAPER_DIGITS, small, supported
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
    found = {name: m.quantiles(shares) for name, m in distinct.items() if m.numeric}
    rows = [[name, *(f"{own[q]:.12g}" for q in shares)] for name, own in found.items()]
    yield Table(["quantile", *(f"{q:.12g}" for q in shares)], rows)
    if tails := {exceeding(n, x): e for n in found for x, e in result.tails[n].items()}:
        yield Presenter(result).table(("tail", "value"), tails)
    yield accuracy_table(result, result.method + ", with checkpoints" * result.weighted.checkpoints)


def _distinct(marginals: dict[str, Marginal]) -> dict[str, Marginal]:
    """The marginals, without the level where a variable is the same thing."""
    level = marginals["level"]
    twin = any(name != "level" and m.values is level.values for name, m in marginals.items())
    return {name: m for name, m in marginals.items() if not (twin and name == "level")}


def _data(result: Distribution) -> dict[str, object]:
    marginals, weighted = dict[str, dict[str, object]](), result.weighted
    for name, m in result.marginals.items():
        quantiles = {f"{q:.12g}": value for q, value in m.quantiles(result.wanted.shares).items()}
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


def _table(name: str, marginal: Marginal, result: Distribution) -> Table:
    """Errors are absolute, but for a whole chain that was swept. With --N it shows that chain."""
    truncated = result.verdict.status == "truncated"
    relative = not result.weighted.solver.iterative and (result.level is None or truncated)
    error = result.rounding if truncated else result.verdict.error

    def text(probability: float) -> str:
        if relative:
            return supported(probability, error * probability, PAPER_DIGITS) or "0"
        return supported(probability, error, PAPER_DIGITS) or f"< {small(20 * error)}"

    p, values = marginal.probabilities, marginal.shown()
    if marginal.numeric:
        runs, tail = _groups(marginal), marginal.tail
        ends = [dict.fromkeys(f"{values[at]:.10g}" for at in (run[0], run[-1])) for run in runs]
        masses = [float(p[run.start : run.stop].sum()) for run in runs]
        rows = [
            ["..".join(names), text(mass), text(tail[run[-1]]) if run.stop < len(p) else ""]
            for names, mass, run in zip(ends, masses, runs, strict=True)
        ]
        for row, run in zip(rows, runs, strict=True):
            row[0] += _remark(marginal, run[0]) * (len(run) == 1)
        if len(runs[-1]) > 1 and result.level is not None:
            rows[-1][0] = f"{next(iter(ends[-1]))}.."
        header = [name, "probability", "above"]
    else:
        likely = np.sort(np.argsort(-p, kind="stable")[:_ROWS])
        masses = p[likely].tolist()
        rows = [
            [
                ", ".join(map(str, values[at] if len(marginal.coordinates) > 1 else [values[at]])),
                text(p[at]),
            ]
            for at in likely
        ]
        for row, at in zip(rows, likely, strict=True):
            row[0] += _remark(marginal, at)
        if len(p) > _ROWS:
            rows.append([f"{len(p) - _ROWS} others", text(float(np.delete(p, likely).sum()))])
        header = [name, "probability"]
    return Table(header, rows, bars=[mass / max(masses) for mass in masses])
