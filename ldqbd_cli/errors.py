"""The failures that the tool reports, each with its status and exit code."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Place:
    """Where a value was written: a line of a file, or an option such as ``--set k=2``."""

    file: str
    line: int | None = None
    text: str = ""

    def __str__(self) -> str:
        return self.file if self.line is None else f"{self.file}:{self.line}"


class LdqbdError(Exception):
    """A failure with a culprit (``message``), a place, and details that end in a remedy."""

    status = "invalid"
    exit_code = 2
    result: Any = None
    """The Result that was computed before a tolerance was missed, if there is one."""

    def __init__(self, message: str, place: Place | None = None, remedy: str = "") -> None:
        super().__init__(message)
        self.message = message
        self.place = place
        self.remedy = remedy

    def __str__(self) -> str:
        """The place, the culprit, the line of the file, and the remedy."""
        place = self.place
        lines = [f"{place}: {self.message}" if place else self.message]
        if place and (text := place.text.rstrip()):
            lines.append(f"{place.line:5} | {text[:200]}{'...' * (len(text) > 200)}")
        return "\n".join([*lines, self.remedy]).rstrip()

    @property
    def sentences(self) -> str:
        """The culprit and the remedy, on one line."""
        return f"{self.message}. {self.remedy}".strip()

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can come back from another process, whatever its constructor takes."""
        return Exception.__new__, (type(self), self.message), self.__dict__ | {"result": None}


class LdqbdWarning(UserWarning):
    """The Python API's form of what the command line prints as a warning."""


class InputError(LdqbdError):
    """A bad spec, file or option."""


class LevelError(InputError):
    """A spec that goes wrong on one level. Lower levels may be sound."""

    def __init__(self, message: str, place: Place | None, remedy: str, level: int) -> None:
        super().__init__(message, place, remedy)
        self.level = level


class LevelOverflowError(LevelError):
    """A value is infinite on one level. Far out, that may only be the end of floating point."""


class UnstableError(LdqbdError):
    """The chain has no stationary distribution."""

    status = "unstable"
    exit_code = 3


class NotUniqueError(LdqbdError):
    """The chain has several closed classes, of which two states are named."""

    status = "not-unique"
    exit_code = 3

    def __init__(self, one: str, other: str) -> None:
        super().__init__(
            "the chain has several stationary distributions",
            remedy=f"The states ({one}) and ({other}) lie in different closed classes: neither "
            "leads to the other. Add the missing transition, or leave one class out of the "
            "state space with a constraint.",
        )


class NotConvergedError(LdqbdError):
    """The accuracy asked for was not reached within the limits."""

    status = "not-converged"
    exit_code = 4


class TooLargeError(NotConvergedError):
    """The work asked for does not fit in memory."""


def gigabytes(size: float) -> str:
    """An estimated number of bytes, for a message."""
    return f"about {size / 1e9:.3g} GB" if size < 1e30 else "more memory than any machine has"


def require_memory(work: str, needed: float, limit: float, remedy: str) -> None:
    """Raises TooLargeError if some ``work`` needs more bytes than the limit."""
    if needed > limit:
        problem = f"{work} needs {gigabytes(needed)}; the limit is {limit / 1e9:.3g} GB"
        raise TooLargeError(problem, remedy=remedy)


class UnprovableError(Exception):
    """A claim that exact arithmetic can neither prove nor refute. Its text says why."""


class InternalError(LdqbdError):
    """A bug in the tool."""

    status = "internal-error"
    exit_code = 70


EXIT_CODES = {"mismatch": 1} | {
    kind.status: kind.exit_code
    for kind in (InputError, UnstableError, NotUniqueError, NotConvergedError, InternalError)
}
"""The exit code of each status. The others have 0."""


def as_failure(error: Exception) -> LdqbdError:
    """Any exception as a failure to report. With LDQBD_DEBUG set, a bug is raised again."""
    if isinstance(error, LdqbdError):
        return error
    if isinstance(error, MemoryError):
        return TooLargeError("the machine ran out of memory", remedy="Lower --max-memory or --N.")
    if isinstance(error, RecursionError):
        return InputError("the spec's definitions are nested too deeply", remedy="Flatten them.")
    if os.environ.get("LDQBD_DEBUG"):
        raise error
    return InternalError(
        f"internal error: {type(error).__name__}: {error}",
        remedy="Please report it, with the spec. LDQBD_DEBUG=1 shows where it happened.",
    )


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known word that ``word`` is likely a slip for, or the start of. None if none is close.

    Case is ignored, and one slip is allowed for about every four letters.
    """
    word, close = word.casefold(), dict[str, tuple[int, bool]]()
    for option in known:
        folded = option.casefold()
        shorter, longer = sorted((len(word), len(folded)))
        allowed = max((longer + 1) // 4, 1)
        slips = _slips(word, folded) if longer - shorter <= allowed else longer
        # One other letter at the start of a short word makes another word, as in sin and min.
        other = longer <= 4 and word[:1] != folded[:1] and word[1:] == folded[1:]
        started = shorter >= 3 and folded.startswith(word)
        extended = 2 * shorter > longer >= 4 and word.startswith(folded)
        if (slips <= allowed and shorter and not other) or started or extended:
            close[option] = min(slips, allowed + 1), word[:1] != folded[:1]
    return min(close, key=close.__getitem__, default=None)


def _slips(one: str, other: str) -> int:
    """The fewest letters to add, drop, change or swap with a neighbour to get the other word."""
    table = [list(range(len(other) + 1))]
    for i, a in enumerate(one):
        row = [i + 1]
        for j, b in enumerate(other):
            row.append(min(row[j] + 1, table[-1][j + 1] + 1, table[-1][j] + (a != b)))
            if i and j and (a, b) == (other[j - 1], one[i - 1]):
                row[-1] = min(row[-1], table[-2][j - 1] + 1)
        table = [table[-1], row]
    return table[-1][-1]


def suggest(word: str, known: Iterable[str], kind: str = "names") -> str:
    """A remedy for an unknown word: a close known one, or else the list of them."""
    options = list(dict.fromkeys(known))
    if close := closest(word, options):
        return f"Did you mean '{close}'?"
    if not options:
        return f"There are no {kind} to choose from here."
    more = ", ..." if len(options) > 20 else ""
    return f"The known {kind} are: {', '.join(options[:20])}{more}."


def brief(text: str, width: int = 60) -> str:
    """Users' text cut to one short line, for use inside a message."""
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 3] + "..."
