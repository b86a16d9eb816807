"""What a command reports, in a form that every output format can render."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.estimates.estimate import finite
from ldqbd_cli.expr.syntax import Matrix
from ldqbd_cli.truncation.verdict import Verdict

Cell: TypeAlias = str | int | float | None
Records: TypeAlias = Iterable[Sequence[Cell]]
Data: TypeAlias = Callable[[], Mapping[str, object]]

_MAX_LISTED = 100_000
"""Entries of a matrix among the parameters. A larger one would swamp the document."""


@dataclass(frozen=True)
class Table:
    """A table of texts, for people."""

    header: list[str]
    rows: list[list[str]]
    numeric: bool = True
    """Whether the columns after the first hold numbers."""
    caption: str = ""
    bars: Sequence[float] = ()
    """Lengths up to 1, for a bar beside each row where the format can draw one."""


@dataclass(frozen=True)
class Report:
    """A result in each form. A form is computed only if it is rendered, and only once."""

    title: str
    verdict: Verdict
    tables: Iterable[Table]
    """For the formats ``table`` and ``latex``."""
    records: Records
    """For ``csv``, at full precision. The first is the header."""
    data: Data
    """The keys for ``json``, besides those of ``envelope``."""
    binary: Callable[[str], bytes] | None = None
    """The content of a file with a suffix such as ``.npz``, in place of any format."""

    def document(self) -> dict[str, object]:
        """The JSON document."""
        return {**envelope(self.verdict), **self.data()}


def report_of(result: Outcome, tables: Iterable[Table], records: Records, data: Data) -> Report:
    """The report on one model, whose JSON has the keys that all such reports share."""

    def keys() -> dict[str, object]:
        return {**model_keys(result.model), "method": result.method, "N": result.level, **data()}

    return Report(result.model.spec.name, result.verdict, tables, records, keys)


def distinct(header: list[str]) -> list[Cell]:
    """A header with underscores after the names that repeat."""
    return [name + "_" * header[:at].count(name) for at, name in enumerate(header)]


def envelope(verdict: Verdict) -> dict[str, object]:
    """The keys that every JSON document has."""
    data = {"schema": 1, "status": verdict.status, "warnings": verdict.warnings}
    return data | ({"error": error_keys(verdict.failure)} if verdict.failure else {})


def error_keys(failure: LdqbdError) -> dict[str, object]:
    """A failure, for JSON."""
    file, line = (failure.place.file, failure.place.line) if failure.place else (None, None)
    return {"message": failure.sentences, "file": file, "line": line}


def model_keys(model: Model) -> dict[str, object]:
    """A model's name and parameters, for JSON."""
    parameters = {name: _plain(value) for name, value in model.parameters.items()}
    return {"model": model.spec.name, "parameters": parameters}


def _plain(value: float | Matrix) -> object:
    if isinstance(value, Matrix) and value.data.size > _MAX_LISTED:
        return f"{value} matrix"
    if isinstance(value, Matrix):
        return (value.data.ravel() if value.is_vector else value.data).tolist()
    return int(value) if value.is_integer() and abs(value) < 2**53 else finite(value)
