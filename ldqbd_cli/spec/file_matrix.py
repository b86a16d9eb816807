"""A matrix from a file, with what the file says besides its numbers."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError
from ldqbd_cli.expr.syntax import Constant, Formula, Matrix


class FileOptions(NamedTuple):
    """The keys beside ``file``. None leaves the matter to the file's content."""

    variable: str | None = None
    sheet: str | None = None
    cells: str | None = None
    header: bool | None = None
    row_labels: bool | None = None
    decimal: str | None = None
    match: str | None = None


class Doubt(NamedTuple):
    """A second way to read a file. The compiler decides, as it knows what the matrix is for."""

    error: InputError
    square: "FileMatrix | None"
    """The reading where a square matrix is needed. With None the file is refused there."""
    elsewhere: Literal["refuse", "warn", "accept"]


@dataclass(frozen=True, eq=False)
class FileMatrix:
    """The numbers of a file, and the labels of their rows and columns if it has any."""

    data: Floats
    rows: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    decimals: int = 0
    """The most digits that are written after a decimal mark, or 0 if that is not known."""
    warnings: tuple[str, ...] = ()
    doubt: Doubt | None = None

    def transposed(self) -> "FileMatrix":
        """The same with rows and columns exchanged."""
        doubt = self.doubt
        if doubt and doubt.square:
            doubt = doubt._replace(square=doubt.square.transposed())
        data = self.data.T.copy()
        return replace(self, data=data, rows=self.columns, columns=self.rows, doubt=doubt)


@dataclass(frozen=True)
class FileFormula(Formula):
    """The Formula of ``{file: path}``. Its text is the path."""

    source: FileMatrix = field(compare=False, metadata={"fingerprint": False})

    def reading(self, source: FileMatrix) -> "FileFormula":
        """The same formula for another reading of the file."""
        return replace(self, tree=Constant(Matrix(source.data)), source=source)
