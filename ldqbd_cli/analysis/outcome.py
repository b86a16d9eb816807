"""What the results of all questions have in common."""

from dataclasses import dataclass, replace
from typing import Self

from ldqbd_cli.compiler.model import Model
from ldqbd_cli.planning.options import Options
from ldqbd_cli.remedies import fitted
from ldqbd_cli.truncation.verdict import Verdict


@dataclass(frozen=True)
class Outcome:
    """The answer to a question on one model. The API and every format read it."""

    model: Model
    options: Options
    verdict: Verdict
    method: str
    level: int | None
    """The truncation level N, or None if nothing was truncated."""

    def fitted_to(self, command: str) -> Self:
        """The same outcome, whose warnings and failure advise only what the command offers."""
        verdict = self.verdict
        if verdict.failure:
            verdict.failure.remedy = fitted(verdict.failure.remedy, command)
        notes, caveats = (
            [fitted(line, command) or line for line in lines]
            for lines in (verdict.notes, verdict.caveats)
        )
        return replace(self, verdict=replace(verdict, notes=notes, caveats=caveats))


@dataclass(frozen=True)
class Stationary(Outcome):
    """An outcome that rests on the stationary distribution."""

    top_probability: float
    residual: float
    """The 1-norm of pi Q over the levels up to N."""
    proved: bool
    """Whether stability is proved, with no mode above N. If not, that rests on sample levels."""
    states: int | None
    """How many were solved for. None if a tail was summed in closed form."""

    @property
    def stability(self) -> str:
        """``proved`` or ``sampled``."""
        return "proved" if self.proved else "sampled"
