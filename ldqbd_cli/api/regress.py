"""The function ``regress``."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

from ldqbd_cli.api.request import BatchOptions, Request, checked_options, several
from ldqbd_cli.api.result import Result
from ldqbd_cli.chain import silent
from ldqbd_cli.files import write_whole
from ldqbd_cli.planning.notice import announcing
from ldqbd_cli.planning.options import Options
from ldqbd_cli.report.regress import junit, regress_report
from ldqbd_cli.spec.model import Spec
from ldqbd_cli.studies import regress as study
from ldqbd_cli.studies.workers import Workers


class Regression(Result):
    """The result of ``regress``."""

    def __init__(self, specs: list[study.CheckedSpec]) -> None:
        super().__init__(specs, study.overall(specs), regress_report)
        self._specs, self.passed = specs, self.status == "ok"
        self.statuses = {spec.file: spec.status for spec in specs}

    def save_junit(self, path: str | os.PathLike[str]) -> None:
        """Writes the outcome as JUnit XML."""
        write_whole(Path(path), junit(self._specs))


def regress(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    **options: Unpack[BatchOptions],
) -> Regression:
    """The comparison of specs, or folders of them, with ``expect``. A mismatch raises nothing."""

    def read(file: str) -> tuple[Spec, Options]:
        request = Request.of(file, options, BatchOptions)
        return request.spec, request.options

    values = checked_options(options, BatchOptions, "solve")
    workers = Workers(
        values.get("jobs"), options.get("scheduler"), options.get("progress") or silent
    )
    with announcing(values.get("quiet")):
        found = study.regress(map(Path, several(paths)), read, workers)
    return Regression(found)._finish(values.get("quiet"))
