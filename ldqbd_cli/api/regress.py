"""``regress``."""

import os
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Unpack

from ldqbd_cli.api.request import Request, SolveOptions, checked_options, several
from ldqbd_cli.api.result import Result
from ldqbd_cli.chain import silent
from ldqbd_cli.compiler.model import compile_spec
from ldqbd_cli.errors import InputError, as_failure
from ldqbd_cli.files import write_whole
from ldqbd_cli.report.document import Report
from ldqbd_cli.report.regress import Verdict, junit, overall_failure, regress_report
from ldqbd_cli.spec.load import override
from ldqbd_cli.spec.model import ExpectedRun
from ldqbd_cli.studies.regress import Trial, compare, run_label
from ldqbd_cli.studies.workers import WorkerOptions, each, lost

_SUFFIXES = (".yaml", ".yml", ".toml")


class RegressOptions(SolveOptions, WorkerOptions, total=False):
    pass


class Regression(Result):
    def __init__(self, verdicts: list[Verdict]) -> None:
        self._verdicts = verdicts
        self.passed: bool = not (any(v.failed for v in verdicts) or overall_failure(verdicts))
        self.statuses: dict[str, str] = {verdict.file: verdict.status for verdict in verdicts}

    def _build(self, style: str) -> Report:
        return regress_report(self._verdicts)

    def save_junit(self, path: str | os.PathLike[str]) -> None:
        write_whole(Path(path), junit(self._verdicts))


def regress(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    **options: Unpack[RegressOptions],
) -> Regression:
    """Compares specs, or folders of them, with their ``expect``. A mismatch raises nothing."""
    values = checked_options(options, RegressOptions, "solve")
    progress = options.get("progress") or silent
    verdicts = [Verdict(str(path), []) for path in find_specs(map(Path, several(paths)))]
    owners, tasks = list[Verdict](), list[tuple[Request, ExpectedRun]]()
    for verdict in verdicts:
        try:
            request = replace(Request.of(verdict.file, options, RegressOptions), progress=silent)
            runs = [run for run in request.spec.expect if run.values]
            if not runs:
                compile_spec(request.spec)
        except Exception as error:
            verdict.trials.append(Trial("", failure=as_failure(error)))
        else:
            owners += [verdict] * len(runs)
            tasks += [(request, run) for run in runs]
    trials: dict[int, Trial] = {}
    results = each(_try, tasks, values.get("jobs"), options.get("scheduler"), progress)
    with closing(results):
        for index, trial in results:
            trials[index] = trial or Trial(run_label(tasks[index][1]), failure=lost())
            progress(f"{len(trials):,} of {len(tasks):,} runs")
    for index, verdict in enumerate(owners):
        verdict.trials.append(trials[index])
    return Regression(verdicts)._finish(values.get("quiet"), overall_failure(verdicts))


def find_specs(paths: Iterable[Path]) -> list[Path]:
    """Each once. Within folders, names that start with a dot are passed over."""
    found: dict[str, Path] = {}
    for path in paths:
        if not os.path.lexists(path):
            raise InputError(f"there is no file or folder '{path}'", remedy="Check the path.")
        for spec in _walk(path, set()) if path.is_dir() else [path]:
            found.setdefault(os.path.realpath(spec), spec)
    return list(found.values())


def _walk(folder: Path, seen: set[str]) -> Iterator[Path]:
    seen.add(os.path.realpath(folder))
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot read '{folder}': {error.strerror}") from None
    for entry in entries:
        if not entry.is_dir():
            yield from [entry] * (entry.suffix.lower() in _SUFFIXES)
        elif os.path.realpath(entry) not in seen:
            yield from _walk(entry, seen)


def _try(task: tuple[Request, ExpectedRun]) -> Trial:
    (request, run), started = task, time.perf_counter()
    try:
        request = replace(request, spec=override(request.spec, run.overrides))
        trial = request.run(lambda model, options: compare(model, options, run))
    except Exception as error:
        trial = Trial(run_label(run), failure=as_failure(error).with_traceback(None))
    return replace(trial, seconds=time.perf_counter() - started)
