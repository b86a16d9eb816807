"""The reports of ``examples``."""

from collections.abc import Mapping
from pathlib import Path

from ldqbd_cli.report.document import Report, Table, envelope
from ldqbd_cli.spec.load import load_spec


def examples_report(specs: Mapping[str, Path]) -> Report:
    header = ["name", "model"]
    rows = [[name, load_spec(path).name] for name, path in specs.items()]
    data = envelope("ok", []) | {"examples": [dict(zip(header, row, strict=True)) for row in rows]}
    return Report("", [Table(header, rows, numeric=False)], [[*r] for r in (header, *rows)], data)


def example_report(path: Path) -> Report:
    """One spec, for JSON. The other formats print the file as it is."""
    data = envelope("ok", []) | {"name": path.stem, "text": path.read_text(encoding="utf-8")}
    return Report("", [], [], data)
