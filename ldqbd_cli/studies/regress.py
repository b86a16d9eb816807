"""Compares a model with one run of its ``expect``."""

from dataclasses import dataclass, field, replace

from ldqbd_cli.analysis.solve import solve
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.estimates.trust import trusted
from ldqbd_cli.planning.options import Options
from ldqbd_cli.spec.model import ExpectedRun


@dataclass(frozen=True)
class Check:
    name: str
    expected: float
    found: float | None
    """None if the solver gives no value that can be trusted."""
    allowed: float
    """The largest difference that passes."""

    @property
    def difference(self) -> float | None:
        return None if self.found is None else self.found - self.expected

    @property
    def passed(self) -> bool:
        return self.difference is not None and abs(self.difference) <= self.allowed


@dataclass(frozen=True)
class Trial:
    """The outcome of one run."""

    label: str
    """What the run sets."""
    checks: list[Check] = field(default_factory=list)
    failure: LdqbdError | None = None
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def status(self) -> str:
        if self.failure:
            return self.failure.status
        return "ok" if all(check.passed for check in self.checks) else "mismatch"


def run_label(run: ExpectedRun) -> str:
    settings = [f"{name} = {formula.text}" for name, formula in run.overrides.items()]
    return ", ".join(settings + [f"up to level {run.level}"] * (run.level is not None))


def compare(model: Model, options: Options, run: ExpectedRun) -> Trial:
    """``model`` has the run's parameters already."""
    expected = {
        name: model.scope.bind(formula, f"the expected value of '{name}'").number()
        for name, formula in run.values.items()
    }
    # A loose tolerance of the solver's must not decide a strict comparison.
    options = replace(options, tol=min(options.tol, max(run.rtol / 10, Options.tol)))
    if run.level is not None:
        options = replace(options, level=run.level)
    solution = solve(model, options)
    found = solution.quantities.rewards | solution.quantities.measures
    checks = [
        Check(
            name,
            value,
            (0.0 if e.zero else e.value) if trusted(e := found[name], options) else None,
            run.atol + run.rtol * abs(value),
        )
        for name, value in expected.items()
    ]
    # A run that gives its own N asks for the truncated chain, so that needs no warning.
    warnings = solution.notes if run.level is None else model.warnings
    return Trial(run_label(run), checks, solution.failure, warnings)
