"""The function ``export``."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ldqbd_cli.api.request import Request, Source, TruncationOptions
from ldqbd_cli.api.result import Result
from ldqbd_cli.errors import InputError
from ldqbd_cli.files import require_writable, whole_file
from ldqbd_cli.settings import KINDS, checked

if TYPE_CHECKING:
    from ldqbd_cli.analysis.export import Finite

_FORMS = {".mtx": "mtx", ".mat": "mat", ".prism": "prism", ".sm": "prism", ".pm": "prism"}


def form_of(path: Path | None, to: str | None) -> str:
    """The form of an export: that under ``to``, or else the one that the file's name asks for."""
    if to is not None:
        return str(checked("to", to, KINDS["to"]))
    if path is None or path.suffix.lower() not in _FORMS:
        raise InputError(
            "the form of the export is missing",
            remedy="Give --to mtx, mat or prism, or an --output whose name ends in one of them.",
        )
    return _FORMS[path.suffix.lower()]


class Export(Result):
    """A finite chain. The rows of ``generator`` sum to 0; in discrete time it is P - I."""

    def __init__(self, found: "Finite") -> None:
        from ldqbd_cli.report.export import export_report

        self._found, self._files = found, list[str]()
        super().__init__(found, found.verdict, partial(export_report, files=self._files))
        self.N, self.generator, self.rewards = found.last, found.generator, found.rewards
        self.initial = found.initial
        self.states: dict[str, NDArray[Any]] = {
            c.name: np.array(c.shown(row))
            for c, row in zip(found.coordinates, found.values, strict=True)
        }

    def _content(self, form: str) -> bytes:
        from ldqbd_cli.report.export import matlab, matrix_market
        from ldqbd_cli.report.prism import prism

        return {"mtx": matrix_market, "mat": matlab, "prism": prism}[form](self._found)

    def save(self, path: str | os.PathLike[str], to: str | None = None) -> None:
        """Writes ``mtx``, ``mat`` or ``prism``. Two of them put the states in NAME.states.csv."""
        from ldqbd_cli.report.export import state_table

        require_writable(path := Path(path))
        form, table = form_of(path, to), path.with_suffix(".states.csv")
        self._files[:] = [str(path)]
        with whole_file(path) as draft:
            draft.write_bytes(self._content(form))
            if form != "mat" and draft != path:
                with whole_file(table) as second:
                    second.write_bytes(state_table(self._found))
                self._files.append(str(table))


def export(model: Source, **options: Unpack[TruncationOptions]) -> Export:
    """The chain truncated at ``N``, or else at a level that meets ``tol``."""
    from ldqbd_cli.analysis.export import truncate

    request = Request.of(model, options, TruncationOptions, "export")
    return Export(request.run(truncate))._finish(request.values.get("quiet"))
