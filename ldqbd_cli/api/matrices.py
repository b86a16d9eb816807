"""``matrices``."""

from typing import Unpack

from ldqbd_cli.analysis import matrices as analysis
from ldqbd_cli.api.request import ModelOptions, Request, Source
from ldqbd_cli.api.result import Result
from ldqbd_cli.chain import Floats
from ldqbd_cli.planning.qbd_methods import QbdMethod
from ldqbd_cli.report.document import Report
from ldqbd_cli.report.matrices import matrices_report


class MatricesOptions(ModelOptions, total=False):
    level: int | None
    method: str | None
    dual: str | None
    max_iterations: int | None


class Matrices(Result):
    def __init__(self, found: analysis.Matrices) -> None:
        self._found = found
        self.R: Floats = found.arrays["R"]
        self.G: Floats = found.arrays["G"]
        self.U: Floats = found.arrays["U"]
        self.level: int = found.level
        self.method: str = found.method
        self.decay_rate: float | None = found.decay_rate
        self.residual: float = found.residual

    def _build(self, style: str) -> Report:
        return matrices_report(self._found, style)


def matrices(model: Source, **options: Unpack[MatricesOptions]) -> Matrices:
    """R, G and U of the repeating levels, or of one ``level``."""
    request = Request.of(model, options, MatricesOptions, "matrices")
    choice = QbdMethod(cap=request.values.get("max_iterations"), **request.pick("method", "dual"))
    level = request.values.get("level")
    found = request.run(lambda m, o: analysis.matrices(m, o, choice, level, request.progress))
    return Matrices(found)._finish(request.values.get("quiet"))
