"""The function ``matrices``."""

from typing import Unpack

from ldqbd_cli.analysis import matrices as analysis
from ldqbd_cli.api.request import ModelOptions, Request, Source
from ldqbd_cli.api.result import Result
from ldqbd_cli.report.matrices import matrices_report


class MatricesOptions(ModelOptions, total=False):
    """The options of ``matrices``."""

    level: int | None
    method: str | None
    dual: str | None
    max_iterations: int | None


class Matrices(Result):
    """The result of ``matrices``."""

    def __init__(self, found: analysis.Matrices) -> None:
        super().__init__(found, found.verdict, matrices_report)
        self.R, self.G, self.U = (found.found.arrays[name] for name in "RGU")
        self.level, self.residual = found.found.level, found.found.residual
        self.method, self.decay_rate = found.method, found.decay_rate


def matrices(model: Source, **options: Unpack[MatricesOptions]) -> Matrices:
    """R, G and U of the repeating levels, or of one ``level``."""
    request = Request.of(model, options, MatricesOptions, "matrices")
    method = analysis.QbdMethod(**request.pick("method", "dual", "max_iterations"))
    found = request.run(analysis.matrices, method, request.values.get("level"))
    return Matrices(found)._finish(request.values.get("quiet"))
