"""The report of ``distribution``."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ldqbd_cli.analysis.distribution import Distribution
from ldqbd_cli.estimates.marginals import Marginal
from ldqbd_cli.estimates.trust import caveats
from ldqbd_cli.planning.options import Options
from ldqbd_cli.report.digits import small, supported
from ldqbd_cli.report.document import Cell, Report, Table, envelope, model_keys
from ldqbd_cli.report.estimates import Accuracy, Presenter

QUANTILES = (0.5, 0.9, 0.95, 0.99, 0.999)

_ROWS = 20
_UNSHOWN = 5e-4
"""The mass at either end that a table may put into one row."""
_BAR = 30
_DIGITS = 6


def distribution_report(
    result: Distribution, options: Options, shares: Sequence[float], style: str
) -> Report:
    """Only what ``style`` needs is filled in, since the lists can be long."""
    show, recipe = Presenter(options, result.status), result.recipe
    level = None if result.whole else result.level
    method = recipe.method + ", with checkpoints" * (recipe.memory == "sqrt")
    accuracy = Accuracy(
        method, level, result.estimated_error, result.top_probability, result.residual
    )
    tails = {f"P({name} > {x:g})": e for name, row in result.tails.items() for x, e in row.items()}
    warnings = [*result.warnings, *caveats(tails, options)]
    report = Report(result.model.spec.name, [], [], envelope(result.status, warnings), warnings)
    if style == "json":
        report.data.update(model_keys(result.model, recipe.method, level))
        report.data["memory"] = {"scheme": recipe.memory, "matrices": result.matrices}
        report.data["marginals"] = {
            name: _data(marginal, shares)
            | {
                "exceeds": show.numbers(
                    {f"{x:g}": e for x, e in result.tails.get(name, {}).items()}
                )
            }
            for name, marginal in result.marginals.items()
        }
        report.data["accuracy"] = accuracy.data()
    elif style == "csv":
        report.records.extend(_records(result))
    else:
        distinct = _distinct(result.marginals)
        tails = {key: e for key, e in tails.items() if "level" in distinct or "(level >" not in key}
        report.tables.extend(_table(n, m, result, style == "table") for n, m in distinct.items())
        numeric = {name: marginal for name, marginal in distinct.items() if marginal.numeric}
        rows = [[name, *(f"{m.quantile(q):.12g}" for q in shares)] for name, m in numeric.items()]
        report.tables.append(Table(["quantile", *(f"{q:.12g}" for q in shares)], rows))
        report.tables.extend([show.table("tail", tails)] * bool(tails) + [accuracy.table()])
    return report


def _distinct(marginals: dict[str, Marginal]) -> dict[str, Marginal]:
    """Leaves the level out where a variable is the same thing."""
    level = marginals["level"]
    twin = any(name != "level" and m.values is level.values for name, m in marginals.items())
    return {name: m for name, m in marginals.items() if not (twin and name == "level")}


def _values(marginal: Marginal) -> list[tuple[str | float, ...]]:
    columns = (c.shown(row) for c, row in zip(marginal.coordinates, marginal.values, strict=True))
    return list(zip(*columns, strict=True))


def _data(marginal: Marginal, shares: Sequence[float]) -> dict[str, object]:
    values = _values(marginal)
    data: dict[str, object] = {
        "values": values if len(marginal.coordinates) > 1 else [value for (value,) in values],
        "probabilities": marginal.probabilities.tolist(),
        "quantiles": {},
    }
    if marginal.numeric:
        found = marginal.coordinates[0].shown(np.array([marginal.quantile(q) for q in shares]))
        data["quantiles"] = {f"{q:.12g}": value for q, value in zip(shares, found, strict=True)}
        data["tail"] = marginal.tail.tolist()
    return data


def _records(result: Distribution) -> Iterator[list[Cell]]:
    yield ["marginal", "value", "probability", "tail"]
    for name, marginal in result.marginals.items():
        tail = marginal.tail.tolist() if marginal.numeric else [None] * len(marginal.probabilities)
        for value, p, rest in zip(
            _values(marginal), marginal.probabilities.tolist(), tail, strict=True
        ):
            yield [name, value[0] if len(value) == 1 else ",".join(map(str, value)), p, rest]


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


def _table(name: str, marginal: Marginal, result: Distribution, bars: bool) -> Table:
    """Errors are absolute, but for a whole chain that was swept. With --N it shows that chain."""
    relative = result.recipe.method != "sparse" and (result.whole or result.status == "truncated")
    error = result.estimated_error if result.status == "ok" else result.rounding

    def text(probability: float) -> str:
        if relative:
            return supported(probability, error * probability, _DIGITS) or "0"
        return supported(probability, error, _DIGITS) or f"< {small(20 * error)}"

    p, values = marginal.probabilities, _values(marginal)
    if marginal.numeric:
        runs, tail = _groups(marginal), marginal.tail
        ends = [dict.fromkeys(f"{values[at][0]:.10g}" for at in (run[0], run[-1])) for run in runs]
        masses = [float(p[run.start : run.stop].sum()) for run in runs]
        rows = [
            ["..".join(names), text(mass), text(tail[run[-1]]) if run.stop < len(p) else ""]
            for names, mass, run in zip(ends, masses, runs, strict=True)
        ]
        if len(runs[-1]) > 1 and not result.whole:
            rows[-1][0] = f"{next(iter(ends[-1]))}.."
        header = [name, "probability", "above"]
    else:
        likely = np.sort(np.argsort(-p, kind="stable")[:_ROWS])
        masses = p[likely].tolist()
        rows = [[", ".join(map(str, values[at])), text(p[at])] for at in likely]
        if len(p) > _ROWS:
            rows.append([f"{len(p) - _ROWS} others", text(float(np.delete(p, likely).sum()))])
        header = [name, "probability"]
    if bars:
        drawn = ["\u2588" * round(_BAR * mass / max(masses)) for mass in masses]
        header, rows = (
            [*header, ""],
            [[*row, bar] for row, bar in zip(rows, [*drawn, ""], strict=False)],
        )
    return Table(header, rows)
