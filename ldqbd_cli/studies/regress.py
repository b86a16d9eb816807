"""Regression runs: specs compared with their ``expect``."""

import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from ldqbd_cli.analysis.solve import solve
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import InputError, LdqbdError, as_failure
from ldqbd_cli.estimates.trust import reported
from ldqbd_cli.planning.notice import batch
from ldqbd_cli.planning.options import Options, compiled
from ldqbd_cli.spec.load import override
from ldqbd_cli.spec.model import ExpectedRun, Spec
from ldqbd_cli.studies.workers import Workers, lost
from ldqbd_cli.truncation.verdict import Verdict

_SUFFIXES = (".yaml", ".yml", ".toml")


@dataclass(frozen=True)
class Check:
    """The comparison of one value."""

    name: str
    expected: float
    found: float | None
    """None if the solver gives no value that can be trusted."""
    allowed: float
    """The largest difference that passes."""

    @property
    def difference(self) -> float | None:
        """What was found, less what was expected."""
        return None if self.found is None else self.found - self.expected

    @property
    def passed(self) -> bool:
        """Whether there is a value, and it is close enough."""
        return self.difference is not None and abs(self.difference) <= self.allowed


@dataclass(frozen=True)
class Trial:
    """The outcome of one run."""

    label: str
    """What the run sets."""
    checks: Sequence[Check] = ()
    failure: LdqbdError | None = None
    warnings: Sequence[str] = ()
    seconds: float = 0.0

    @property
    def status(self) -> str:
        """``ok``, ``mismatch``, or the status of its failure."""
        if self.failure:
            return self.failure.status
        return "ok" if all(check.passed for check in self.checks) else "mismatch"


@dataclass(frozen=True)
class CheckedSpec:
    """The trials of one spec."""

    file: str
    trials: list[Trial]

    @property
    def status(self) -> str:
        """``ok``, ``unchecked``, ``mismatch``, or that of the first run that could not be done."""
        statuses = [trial.status for trial in self.trials if trial.status != "ok"]
        broken = [status for status in statuses if status != "mismatch"]
        return [*broken, *statuses, "ok" if self.trials else "unchecked"][0]

    @property
    def failed(self) -> bool:
        """Whether a value differs or a run has no answer."""
        return self.status not in ("ok", "unchecked")

    @property
    def failure(self) -> LdqbdError | None:
        """The error of the first run that has no answer."""
        return next((trial.failure for trial in self.trials if trial.failure), None)

    def checks(self) -> Iterator[tuple[str, Check]]:
        """Every comparison, with the label of its run."""
        return ((trial.label, check) for trial in self.trials for check in trial.checks)

    def messages(self) -> list[str]:
        """The failures and warnings of its runs, each once and with the file's name."""
        lines, own = [], f"{self.file}: "
        for trial in self.trials:
            if failure := trial.failure:
                named = bool(failure.place and failure.place.file == self.file)
                lines.append(
                    f"with {trial.label}: " * bool(trial.label) + own * (not named) + str(failure)
                )
            lines += [w if w.startswith(self.file) else own + w for w in trial.warnings]
        return list(dict.fromkeys(lines))


def regress(
    paths: Iterable[Path], read: Callable[[str], tuple[Spec, Options]], workers: Workers
) -> list[CheckedSpec]:
    """The trials of the specs at or below the paths. ``read`` gives a file's spec and options."""
    specs = [CheckedSpec(str(path), []) for path in find_specs(paths)]
    owners, tasks = list[CheckedSpec](), list[tuple[Spec, Options, ExpectedRun]]()
    for checked in specs:
        try:
            spec, options = read(checked.file)
            if not (runs := [run for run in spec.expect if run.values]):
                compile_spec(spec)
        except Exception as error:
            checked.trials.append(Trial("", failure=as_failure(error)))
        else:
            owners += [checked] * len(runs)
            tasks += [(spec, options, run) for run in runs]
    trials: dict[int, Trial] = {}
    with batch(len(tasks), "runs") as count_one, closing(workers.each(_try, tasks)) as results:
        for index, trial in results:
            trials[index] = trial or Trial(_label(tasks[index][2]), failure=lost())
            workers.progress(f"{len(trials):,} of {len(tasks):,} runs")
            count_one()
    for index, checked in enumerate(owners):
        checked.trials.append(trials[index])
    return specs


def overall(specs: Sequence[CheckedSpec]) -> Verdict:
    """The verdict on a whole regression run. It is a failure if nothing was checked."""
    if any(spec.trials for spec in specs):
        status = "mismatch" if any(spec.failed for spec in specs) else "ok"
        return Verdict(status, [line for spec in specs for line in spec.messages()])
    cause = "no spec has values under 'expect'" if specs else "there is no spec"
    remedy = "Name .yaml or .toml specs, or their folders, with lines such as 'expect: {L: 19}'."
    return Verdict.of(InputError(f"nothing was checked: {cause}", remedy=remedy))


def find_specs(paths: Iterable[Path]) -> list[Path]:
    """The specs among and below some paths, each once. In folders, dot files are passed over."""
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


def _label(run: ExpectedRun) -> str:
    settings = [f"{name} = {formula.text}" for name, formula in run.overrides.items()]
    return ", ".join(settings + [f"up to level {run.level}"] * (run.level is not None))


def _try(task: tuple[Spec, Options, ExpectedRun]) -> Trial:
    (spec, options, run), started = task, time.perf_counter()
    try:
        with compiled(override(spec, run.overrides), options) as model:
            trial = _compare(model, options, run)
    except Exception as error:
        trial = Trial(_label(run), failure=as_failure(error).with_traceback(None))
    return replace(trial, seconds=time.perf_counter() - started)


def _compare(model: Model, options: Options, run: ExpectedRun) -> Trial:
    expected = {
        name: model.scope.bind(formula, f"the expected value of '{name}'").number()
        for name, formula in run.values.items()
    }
    # A loose tolerance of the solver's must not decide a strict comparison.
    options = replace(options, tol=min(options.tol, max(run.rtol / 10, Options.tol)))
    options = options if run.level is None else replace(options, level=run.level)
    solution = solve(model, options).fitted_to("regress")
    found = solution.quantities.columns()
    checks = [
        Check(name, value, reported(found[name], options), run.atol + run.rtol * abs(value))
        for name, value in expected.items()
    ]
    # A run that gives its own N asks for the truncated chain, so that needs no warning.
    warnings = solution.verdict.notes if run.level is None else model.warnings
    return Trial(_label(run), checks, solution.verdict.failure, warnings)
