"""What is wrong in single states. With ``initial``, it counts only if such a state is reached."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from ldqbd_cli.chain import Flags
from ldqbd_cli.errors import LdqbdError


class Fault(NamedTuple):
    """A flag for each state of a batch that has one fault, and the error for such a state."""

    wrong: Flags
    error: Callable[[int], LdqbdError]
    start: int = 0
    """The first state of the batch, among those of the rows."""


Faults: TypeAlias = list[Fault] | None
"""Where a lenient build lists its faults. A strict one has None, and raises the first."""


def report(faults: Faults, wrong: Flags, error: Callable[[int], LdqbdError]) -> None:
    """Raises the error of the first state that is ``wrong``, or else lists them all."""
    if wrong.any():
        if faults is None:
            raise error(int(wrong.argmax()))
        faults.append(Fault(wrong, error))
