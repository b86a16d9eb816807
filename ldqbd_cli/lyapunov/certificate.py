"""What is known about a Lyapunov function v: where Qv < 0, and how -Qv bounds each reward."""

import math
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
    """The failure of a Lyapunov function above every level. Its text says why."""


class Certificate(Protocol):
    """The evidence, by proof or by samples, that v meets Foster's criterion above some level."""

    @property
    def witness(self) -> Witness | None:
        """The highest state in which the drift is not negative, if there is one."""

    @property
    def checked_to(self) -> int | None:
        """The highest level looked at, or None for a proof, which covers all levels."""

    @property
    def fall(self) -> float:
        """The most levels that an event goes down. It may be infinite."""

    def scales(self, level: int, deadline: float = math.inf) -> Floats:
        """The numbers c with f <= -c Qv above ``level``, in a column for 1 and each reward f.

        The first row is for f and the second for -f. An entry is infinite if there is no such
        number. ``level`` must not lie below the witness. A proof is given up at the ``deadline``.
        """
