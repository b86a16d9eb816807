"""The reports of ``examples``."""

from collections.abc import Mapping
from pathlib import Path

from ldqbd_cli.report.document import Report, Table
from ldqbd_cli.spec.load import load_spec
from ldqbd_cli.truncation.verdict import Verdict


def examples_report(specs: Mapping[str, Path]) -> Report:
    """The list of the bundled specs."""
    header = ["name", "model"]
    rows = [[name, load_spec(path).name] for name, path in specs.items()]
    data = {"examples": [dict(zip(header, row, strict=True)) for row in rows]}
    return Report("", Verdict(), [Table(header, rows, numeric=False)], [header, *rows], data.copy)


def example_report(path: Path) -> Report:
    """One spec, for JSON. The other formats print the file as it is."""
    data = {"name": path.stem, "text": path.read_text(encoding="utf-8")}
    return Report("", Verdict(), [], [], data.copy)
