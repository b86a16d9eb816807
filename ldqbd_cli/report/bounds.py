"""The report of ``bounds``."""

import math
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from functools import partial

from ldqbd_cli.analysis.bounds import Bounds
from ldqbd_cli.errors import brief
from ldqbd_cli.estimates.estimate import finite
from ldqbd_cli.estimates.quantities import STATISTICS
from ldqbd_cli.lyapunov.certify import outline
from ldqbd_cli.lyapunov.enclosures import Bound
from ldqbd_cli.report.digits import small
from ldqbd_cli.report.document import Records, Report, Table, report_of

_LEAST_DIGITS, _MOST_DIGITS = 4, 15


def bounds_report(result: Bounds) -> Report:
    """The intervals of each kind of quantity, and the certificate."""
    return report_of(result, _tables(result), _records(result), partial(_data, result))


def _tables(result: Bounds) -> Iterator[Table]:
    found = result.enclosures
    groups = {kind.name: group for kind, group in found.groups.items()}
    groups["statistic"] = {
        f"{k} of {n}": own[k] for n, own in found.statistics.items() for k in own
    }
    for kind in filter(groups.get, groups):
        yield Table([kind, "lower", "upper"], [[n, *outward(b)] for n, b in groups[kind].items()])
    yield Table(["certificate", result.kind], list(_certificate_rows(result)), numeric=False)


def _records(result: Bounds) -> Records:
    found = result.enclosures
    groups = {kind.name: group for kind, group in found.groups.items()}
    yield ["kind", "name", "lower", "upper"]
    for kind, group in (groups | {key: found.statistic(key) for key in STATISTICS}).items():
        yield from ([kind, name, finite(b.lower), finite(b.upper)] for name, b in group.items())
    yield ["certificate", result.kind, None, None]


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
    levels = [v.certificate.checked_to for v in result.functions]
    return min((level for level in levels if level is not None), default=None)


def _certificate_rows(result: Bounds) -> Iterator[list[str]]:
    if not result.functions:
        yield ["basis", "the whole chain was solved"]
    for v in result.functions:
        lowest = v.holds_above(result.model.chain.first)
        where = f"above level {lowest}" if lowest >= result.model.chain.first else "on every level"
        text = " ".join(v.function.text.split())
        short = brief(outline(text), 110)
        yield ["drift function", short]
        if v.floor is not None:
            yield ["source", "the search" + "; --format json has it in full" * (short != text)]
        how = f"on sample levels {where}" if v.doubt else f"{where}, in exact arithmetic"
        yield ["Qv < 0", how]
    if result.kind == "sampled":
        checked = f"between the sample levels, and above level {_checked_to(result)}"
        yield ["assumed", f"that the drift condition also holds {checked}"]
    if result.functions:
        yield ["K, N", f"{result.middle}, {result.level}"]
    yield ["rounding allowance", small(result.allowance)]


def _data(result: Bounds) -> dict[str, object]:
    def ends(bounds: dict[str, Bound]) -> dict[str, object]:
        return {n: {"lower": finite(b.lower), "upper": finite(b.upper)} for n, b in bounds.items()}

    groups, first = result.enclosures.groups, result.model.chain.first
    texts = [v.function.text for v in result.functions]
    return {
        "bounds": ends(
            {n: b for kind in groups if kind.essential for n, b in groups[kind].items()}
        ),
        **{f"{kind.name}s": ends(group) for kind, group in groups.items() if not kind.essential},
        "moments": {name: ends(own) for name, own in result.enclosures.statistics.items()},
        "certificate": {
            "kind": result.kind,
            "drift": texts if len(texts) > 1 else next(iter(texts), None),
            "found": any(v.floor is not None for v in result.functions),
            "K": result.middle,
            "checked_to": _checked_to(result),
            "holds_above": max((v.holds_above(first) for v in result.functions), default=None),
            "allowance": result.allowance,
        },
    }
