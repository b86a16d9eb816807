"""The report of ``bounds``."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from ldqbd_cli.analysis.bounds import Bounds
from ldqbd_cli.errors import brief
from ldqbd_cli.lyapunov.certify import outline
from ldqbd_cli.lyapunov.enclosures import Bound
from ldqbd_cli.report.digits import small
from ldqbd_cli.report.document import Cell, Report, Table, envelope, finite, model_keys

_LEAST_DIGITS, _MOST_DIGITS = 4, 15


def bounds_report(result: Bounds) -> Report:
    found = result.enclosures
    statistics = {
        f"{kind} of {name}": bounds[name]
        for name in found.means
        for kind, bounds in (("mean", found.means), ("variance", found.variances))
    }
    groups = {"reward": found.rewards, "measure": found.measures, "rate": found.rates}
    tables = [
        Table([kind, "lower", "upper"], [[name, *outward(bound)] for name, bound in group.items()])
        for kind, group in (groups | {"statistic": statistics}).items()
        if group
    ]
    tables.append(
        Table(["certificate", result.kind], list(_certificate_rows(result)), numeric=False)
    )
    records: list[list[Cell]] = [["kind", "name", "lower", "upper"]]
    for kind, group in (groups | {"mean": found.means, "variance": found.variances}).items():
        records += [[kind, name, finite(b.lower), finite(b.upper)] for name, b in group.items()]
    records.append(["certificate", result.kind, None, None])
    return Report(
        result.model.spec.name,
        tables,
        records,
        _data(result),
        list(result.warnings),
        result.failure,
    )


def outward(bound: Bound) -> tuple[str, str]:
    """Both ends, rounded away from each other, with two digits more than they share."""
    width = bound.relative_width
    digits = _MOST_DIGITS if width == 0 else 2 - math.floor(math.log10(min(width, 1)))
    digits = min(max(digits, _LEAST_DIGITS), _MOST_DIGITS)
    return _rounded(bound.lower, digits, ROUND_FLOOR), _rounded(bound.upper, digits, ROUND_CEILING)


def _rounded(value: float, digits: int, direction: str) -> str:
    if math.isinf(value):
        return "unbounded"
    rounded = Context(digits, direction).plus(Decimal(value))
    style = "f" if rounded == 0 or -5 < rounded.adjusted() < digits else "e"
    return format(rounded, style).replace("e+", "e")


def _checked_to(result: Bounds) -> int | None:
    levels = [drift.certificate.checked_to for drift in result.drifts]
    return min((level for level in levels if level is not None), default=None)


def _certificate_rows(result: Bounds) -> Iterator[list[str]]:
    if not result.drifts:
        yield ["basis", "the whole chain was solved"]
    for drift in result.drifts:
        lowest = drift.holds_above(result.model.chain.first)
        where = f"above level {lowest}" if lowest >= result.model.chain.first else "on every level"
        text = " ".join(drift.function.text.split())
        short = brief(outline(text), 110)
        yield ["drift function", short]
        if drift.floor is not None:
            yield ["source", "the search" + "; --format json has it in full" * (short != text)]
        yield [
            "Qv < 0",
            f"on sample levels {where}" if drift.doubt else f"{where}, in exact arithmetic",
        ]
    if result.kind == "sampled":
        checked = f"between the sample levels, and above level {_checked_to(result)}"
        yield ["assumed", f"that the drift condition also holds {checked}"]
    if result.drifts:
        yield ["K, N", f"{result.middle}, {result.level}"]
    yield ["rounding allowance", small(result.allowance)]


def _data(result: Bounds) -> dict[str, object]:
    def ends(bounds: dict[str, Bound]) -> dict[str, object]:
        return {
            name: {"lower": finite(b.lower), "upper": finite(b.upper)} for name, b in bounds.items()
        }

    found, first = result.enclosures, result.model.chain.first
    means, variances = ends(found.means), ends(found.variances)
    texts = [drift.function.text for drift in result.drifts]
    data = envelope(result.status, list(result.warnings), result.failure)
    data |= model_keys(
        result.model, "forward" if result.middle == result.level else "two-sided", result.level
    )
    return data | {
        "bounds": ends(found.rewards | found.measures),
        "rates": ends(found.rates),
        "moments": {name: {"mean": means[name], "variance": variances[name]} for name in means},
        "certificate": {
            "kind": result.kind,
            "drift": texts if len(texts) > 1 else next(iter(texts), None),
            "found": any(drift.floor is not None for drift in result.drifts),
            "K": result.middle,
            "checked_to": _checked_to(result),
            "holds_above": max((drift.holds_above(first) for drift in result.drifts), default=None),
            "allowance": result.allowance,
        },
    }
