"""What is known about a drift function v: where Qv < 0, and how it compares with each reward."""

from dataclasses import dataclass
from typing import Protocol

from ldqbd_cli.chain import Floats


@dataclass(frozen=True)
class Witness:
    """A state in which Qv is not negative."""

    state: str
    level: int
    value: float
    """NaN where Qv has no value."""

    def __str__(self) -> str:
        value = "undefined" if self.value != self.value else f"{self.value:.6g}"
        return f"Qv is {value} at {self.state}"


class RefutedError(Exception):
    """A Lyapunov function that serves above no level. Its text says why."""


class Certificate(Protocol):
    @property
    def witness(self) -> Witness | None:
        """The highest state in which the drift is not negative, if there is one."""

    @property
    def checked_to(self) -> int | None:
        """The highest level looked at. None stands for all levels."""

    @property
    def fall(self) -> float:
        """The most levels that an event goes down. It may be infinite."""

    def scales(self, level: int) -> Floats:
        """For 1 and for each reward f, numbers c with f <= -c Qv above ``level``.

        The first row is for f and the second for -f. An entry is infinite if there is no such
        number. ``level`` must not lie below the witness.
        """
