"""The report of ``check``."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ldqbd_cli.analysis.check import Block, Checkup, Level
from ldqbd_cli.chain import STAYING_ERROR
from ldqbd_cli.compiler.origins import without_labels
from ldqbd_cli.estimates.phase_labels import has_labels
from ldqbd_cli.report.digits import entry_text
from ldqbd_cli.report.document import Cell, Report, Table, report_of

_GRID_COLUMNS = 8
"""Wider blocks are listed entry by entry."""


def checkup_report(checkup: Checkup) -> Report:
    """The facts on the model, the sizes of some levels, and any blocks that were asked for."""
    facts = _facts(checkup)
    sizes = [[str(level), str(size)] for level, size in checkup.sizes.items()]
    tables = [Table(["property", "value"], facts, numeric=False), Table(["level", "states"], sizes)]
    records: list[list[Cell]] = [["property", "value"], *(list[Cell](fact) for fact in facts)]
    records += [[f"states on level {level}", size] for level, size in checkup.sizes.items()]
    if shown := checkup.shown:
        tables += [
            _block_table(shown, block, checkup.model.spec.discrete) for block in shown.blocks
        ]
        extra = has_labels(checkup.model)
        records = [["block", "from", "to", "value", *["from_label", "to_label"] * extra]]
        records += [
            [b.name, without_labels(source), without_labels(to), value, *[source, to] * extra]
            for b in shown.blocks
            for source, to, value in _entries(shown, b)
        ]
    return report_of(checkup, tables, records, partial(_data, checkup))


def _facts(checkup: Checkup) -> list[list[str]]:
    model, (solver, cost) = checkup.model, checkup.plan
    last = "inf" if model.chain.last is None else model.chain.last
    truncation = "none" if model.chain.last is not None or solver.needs_tail else "not yet in sight"
    if checkup.level is not None:
        truncation = f"about {checkup.level}"
    return [
        ["spec", f"valid; built up to level {checkup.checked_to}"],
        ["time", "discrete" if model.spec.discrete else "continuous"],
        ["level map", model.level],
        ["levels", f"{model.chain.first}..{last}"],
        ["longest jump", f"{checkup.reach} level{'s' * (checkup.reach != 1)}"],
        ["stability", f"{checkup.stability}: {checkup.evidence}"],
        ["truncation level N", truncation],
        ["method", f"{solver.name} ({cost.route.description}): {cost.reason}"],
    ]


def _entries(level: Level, block: Block) -> Iterator[tuple[str, str, float]]:
    for row, column in np.argwhere(block.rates):
        yield level.states[row], block.columns[column], float(block.rates[row, column])


def _block_table(level: Level, block: Block, discrete: bool) -> Table:
    def text(source: str, to: str, value: float, digits: int) -> str:
        stays = discrete and block.level == level.level and source == to and value > 0
        return entry_text(value, STAYING_ERROR * stays, digits)

    caption = f"{block.name}: level {level.level} to level {block.level}"
    if len(block.columns) > _GRID_COLUMNS:
        rows = [[*entry[:2], text(*entry, 10)] for entry in _entries(level, block)]
        return Table(["from", "to", "value"], rows, numeric=False, caption=caption)
    rows = [
        [state, *(text(state, *entry, 6) for entry in zip(block.columns, values, strict=True))]
        for state, values in zip(level.states, block.rates, strict=True)
    ]
    return Table(["from \\ to", *block.columns], rows, caption=caption)


def _data(checkup: Checkup) -> dict[str, object]:
    model, cost = checkup.model, checkup.plan.cost
    data: dict[str, object] = {
        "route": cost.route.name,
        "reason": cost.reason,
        "time": "discrete" if model.spec.discrete else "continuous",
        "levels": {
            "map": model.level,
            "first": model.chain.first,
            "last": model.chain.last,
            "checked_to": checkup.checked_to,
            "longest_jump": checkup.reach,
        },
        "block_sizes": {str(level): size for level, size in checkup.sizes.items()},
        "stability": {"verdict": checkup.stability, "reason": checkup.evidence},
    }
    if shown := checkup.shown:

        def states(level: int, words: list[str]) -> dict[str, object]:
            plain = {"level": level, "states": list(map(without_labels, words))}
            return plain | ({"labels": words} if has_labels(model) else {})

        data["blocks"] = states(shown.level, shown.states) | {
            b.name: states(b.level, b.columns) | {"matrix": (b.rates + 0.0).tolist()}
            for b in shown.blocks
        }
    return data
