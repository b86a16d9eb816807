"""The values that options take, on the command line, in Python and under ``solver`` in a spec."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ldqbd_cli.errors import InputError, suggest

_GIGABYTES = {"": 1.0, "k": 1e-6, "m": 1e-3, "g": 1.0, "t": 1e3}


@dataclass(frozen=True)
class Kind:
    """The values that one option takes, and how they are read from text."""

    name: str
    parse: Callable[[str], object]
    """Turns down a text with ValueError."""
    wanted: str = ""
    words: tuple[str, ...] = ()
    """All its values, if they are words."""

    def read(self, value: object) -> Any:
        """The value that a text stands for. A ValueError holds a sentence for the user."""
        try:
            return self.parse(str(value).strip().replace("\u2212", "-"))
        except (ValueError, OverflowError):
            if self.words:
                remedy = suggest(str(value), self.words, "values")
                raise ValueError(f"'{value}' is unknown. {remedy}") from None
            raise ValueError(f"'{value}' is not {self.wanted}.") from None


def checked(name: str, value: object, kind: Kind) -> Any:
    """The value of an option. Raises InputError if it is not of its kind."""
    try:
        return kind.read(value)
    except ValueError as error:
        raise InputError(f"the option '{name}' is wrong", remedy=str(error)) from None


def _words(*words: str) -> Kind:
    return Kind("word", lambda text: words[words.index(text.lower())], words=words)


def _between(value: float, low: float, high: float) -> float:
    if not low < value < high:
        raise ValueError
    return value


def _whole(low: int, high: int, name: str = "integer", wanted: str = "") -> Kind:
    def parse(text: str) -> int:
        value = _between(float(text.replace("_", "")), low - 1, high + 1)
        if not value.is_integer():
            raise ValueError
        return int(value)

    return Kind(name, parse, wanted or f"a whole number from {low} to {high:,}")


def _gigabytes(text: str) -> float:
    found = re.fullmatch(r"(.*?) *(?:([kmgt])(i?)b?)?", text.lower())
    if not found:
        raise ValueError
    unit = 1024 ** ("kmgt".index(found[2]) + 1) / 1e9 if found[3] else _GIGABYTES[found[2] or ""]
    return _between(float(found[1]) * unit, 0, math.inf)


def _flag(text: str) -> bool:
    words = ("false", "true", "no", "yes", "off", "on", "0", "1", "f", "t", "n", "y")
    return bool(words.index(text.lower()) % 2)


LEVEL = _whole(1 - 2**38, 2**38 - 1, "level", "a whole number below 2^38")
SHARE = Kind("number", lambda text: _between(float(text), 0, 1), "a number between 0 and 1")
NUMBER = Kind("number", lambda text: _between(float(text), -math.inf, math.inf), "a number")

KINDS = {
    "N": LEVEL,
    "K": LEVEL,
    "tol": SHARE,
    "order": _whole(1, 20),
    "top": _words("cut", "reflect"),
    "max_level": LEVEL,
    "max_memory": Kind("size", _gigabytes, "a size such as 500MB or 16GB"),
    "memory": _words("auto", "full", "sqrt"),
    "preprocess_to": LEVEL,
    "doublings": _whole(0, 30),
    "level": LEVEL,
    "dual": _words("bright", "ramaswami"),
    "max_iterations": _whole(1, 10**9),
    "jobs": _whole(0, 4096),
    "digits": _whole(1, 12),
    "format": _words("table", "json", "csv", "latex"),
    "to": _words("mtx", "mat", "prism"),
    "quiet": Kind("flag", _flag, "true or false"),
}
METHODS = {
    "solve": _words("auto", "horner", "forward", "sparse", "geometric"),
    "distribution": _words("auto", "mcf", "bright-taylor", "gaver", "sparse", "geometric"),
    "matrices": _words("auto", "cr", "lr", "u-based", "restricted"),
}
"""What ``method`` takes, by command. They repeat ``planning/solvers.py``, which needs NumPy."""
ANY_METHOD = _words(*dict.fromkeys(word for kind in METHODS.values() for word in kind.words))


def methods_of(command: str) -> Kind:
    """What ``method`` takes in a command. Those without methods of their own run ``solve``."""
    return METHODS.get(command, METHODS["solve"])
