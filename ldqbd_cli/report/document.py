"""What a command reports, in a form that every output format can render."""

import math
from dataclasses import dataclass, field
from typing import TypeAlias

from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.expr.syntax import Matrix

Cell: TypeAlias = str | int | float | None

_MAX_LISTED = 100_000


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[list[str]]
    numeric: bool = True
    """Whether the columns after the first hold numbers."""
    caption: str = ""


@dataclass(frozen=True)
class Report:
    title: str
    tables: list[Table]
    """For people: the formats ``table`` and ``latex``."""
    records: list[list[Cell]]
    """For ``csv``, at full precision. The first is the header."""
    data: dict[str, object]
    """For ``json``."""
    warnings: list[str] = field(default_factory=list)
    failure: LdqbdError | None = None
    binary: bytes | None = None
    """What goes into the output file, in place of any format."""


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def distinct(header: list[str]) -> list[Cell]:
    """With underscores after the names that repeat."""
    return [name + "_" * header[:at].count(name) for at, name in enumerate(header)]


def envelope(
    status: str, warnings: list[str], failure: LdqbdError | None = None
) -> dict[str, object]:
    """The keys that every JSON document has."""
    data: dict[str, object] = {"schema": 1, "status": status, "warnings": warnings}
    if failure is not None:
        place = failure.place
        data["error"] = {
            "message": f"{failure.message}. {failure.remedy}".strip(),
            "file": place.file if place else None,
            "line": place.line if place else None,
        }
    return data


def model_keys(model: Model, method: str, level: int | None) -> dict[str, object]:
    """The keys that every result has."""
    parameters = plain_parameters(model)
    return {"model": model.spec.name, "parameters": parameters, "method": method, "N": level}


def plain_parameters(model: Model) -> dict[str, object]:
    return {name: _plain(value) for name, value in model.parameters.items()}


def _plain(value: float | Matrix) -> object:
    if isinstance(value, Matrix) and value.data.size > _MAX_LISTED:
        return f"{value} matrix"
    if isinstance(value, Matrix):
        return (value.data.ravel() if value.is_vector else value.data).tolist()
    return int(value) if value.is_integer() and abs(value) < 2**53 else finite(value)
