"""The one search for a truncation: it solves on ever more states, as a step rule proposes them.

It knows nothing of levels or of stability. The kept states are any value that ``<`` compares by
inclusion, such as the level of a cut, or a set.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar


class Kept(Protocol):
    """A set of kept states."""

    def __lt__(self, other: Any, /) -> bool:
        """Whether it is a proper part of the other."""


K = TypeVar("K", bound=Kept)
A = TypeVar("A")


class Step(NamedTuple, Generic[K]):
    """A proposal of the states to keep next."""

    kept: K
    seconds: float | None = None
    """The budget for solving on them. With None, no limit is looked at."""
    sure: bool = False
    """Whether an iteration must bound its error, as for an answer that may be the last."""


StepRule: TypeAlias = Callable[[Sequence[A]], Iterable[Step[K]]]
"""The next steps to try after some answers, the best first. None at all ends the search."""


@dataclass
class TruncationSearch(Generic[K, A]):
    """The answers on a rising sequence of truncations."""

    solve: Callable[[Step[K], list[A]], A]
    """The answer for a step, given the answers on smaller sets, from which its error follows."""
    limits: Callable[[K, float], str]
    """The limit that rules some states out on a budget, with its remedy; empty if none does."""
    obstacle: str = ""
    """The limit that last ruled a step out."""
    failed: tuple[K, Exception] | None = None
    """The last step that was passed over because it raised an error, with that error."""
    _history: list[tuple[K, A]] = field(default_factory=list)

    @property
    def answers(self) -> list[A]:
        """The last three, which is as many as an extrapolation needs."""
        return [answer for _, answer in self._history]

    def visit(self, step: Step[K]) -> A:
        """The answer for one step. It replaces those on sets that are not smaller."""
        smaller = [entry for entry in self._history if entry[0] < step.kept][-2:]
        answer = self.solve(step, [answer for _, answer in smaller])
        self._history = [*smaller, (step.kept, answer)]
        return answer

    def run(self, rule: StepRule[A, K], passing: tuple[type[Exception], ...] = ()) -> list[A]:
        """The answers, once the rule has no step within the limits. It passes over the steps that
        raise an error of the kinds ``passing``."""
        while step := next(filter(self._allowed, rule(self.answers)), None):
            try:
                self.visit(step)
            except passing as error:
                self.failed = step.kept, error
        return self.answers

    def _allowed(self, step: Step[K]) -> bool:
        obstacle = "" if step.seconds is None else self.limits(step.kept, step.seconds)
        self.obstacle = obstacle or self.obstacle
        return not obstacle


def listed(steps: Iterable[Step[K]], done: Callable[[Sequence[A]], bool]) -> StepRule[A, K]:
    """The rule that takes given steps in turn, until the answers are ``done``."""
    left = iter(steps)
    return lambda answers: () if done(answers) else left
