"""All that a sweep keeps of one solve."""

from dataclasses import dataclass, field
from typing import Any

from ldqbd_cli.analysis.solve import Solution
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.estimates.estimate import finite
from ldqbd_cli.estimates.trust import reported


@dataclass(frozen=True)
class Point:
    """The outcome at one point of a grid. It is small, and travels between processes."""

    document: dict[str, Any]
    """What ``solve`` would print as JSON. It is only passed on."""
    status: str
    failure: str = ""
    warnings: list[str] = field(default_factory=list)
    level: int | None = None
    error: float | None = None
    numbers: dict[str, tuple[float | None, float | None]] = field(default_factory=dict)
    """The value of each column, and the error that limits its digits."""

    @staticmethod
    def solved(document: dict[str, Any], result: Solution) -> "Point":
        """The point of a solution. With a low --N it has the truncated chain's digits."""
        verdict, cut = result.verdict, result.verdict.status == "truncated"
        numbers = {
            name: (reported(e, result.options), finite(e.noise if cut else e.error))
            for name, e in result.quantities.columns().items()
        }
        outcome = verdict.status, _text(verdict.failure), verdict.warnings
        return Point(document, *outcome, result.level, finite(verdict.error), numbers)

    @staticmethod
    def failed(document: dict[str, Any], failure: LdqbdError) -> "Point":
        """A point without a solution."""
        return Point(document, failure.status, _text(failure))

    def value(self, name: str) -> float | None:
        """The value of a column, if there is one."""
        return self.numbers.get(name, (None,))[0]


def _text(failure: LdqbdError | None) -> str:
    place = failure and failure.place
    return f"{place}: " * bool(place and place.line) + failure.sentences if failure else ""
