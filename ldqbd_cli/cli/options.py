"""The options that commands share."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from ldqbd_cli.errors import suggest

_F = TypeVar("_F", bound=Callable[..., Any])
_UNITS = {"": 1e9, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


class Parsed(click.ParamType):  # type: ignore[type-arg]
    """A value that ``parse`` reads, or else turns down with ValueError."""

    def __init__(self, name: str, parse: Callable[[str], object], wanted: str) -> None:
        self.name, self._parse, self._wanted = name, parse, wanted

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(str(value).strip().replace("\u2212", "-"))
        except (ValueError, OverflowError):
            self.fail(f"'{value}' is not {self._wanted}.", param, ctx)


class Word(click.Choice[str]):
    """One of a few words, in any letter case."""

    def __init__(self, *words: str) -> None:
        super().__init__(words, case_sensitive=False)

    def get_invalid_choice_message(self, value: Any, ctx: click.Context | None) -> str:
        return f"'{value}' is unknown. {suggest(str(value), self.choices, 'values')}"


def _between(value: float, low: float, high: float) -> float:
    if not low < value < high:
        raise ValueError
    return value


def _level(text: str) -> int:
    value = _between(float(text.replace("_", "")), -(2**38), 2**38)
    if not value.is_integer():
        raise ValueError
    return int(value)


def _memory(text: str) -> float:
    found = re.fullmatch(r"(.*?) *(?:([kmgt])(i?)b?)?", text.lower())
    unit = _UNITS[found[2] or ""] if found else math.nan
    if found and found[3]:
        unit = 1024 ** round(math.log10(unit) / 3)
    return _between(float(found[1] if found else "") * unit, 0, math.inf)


LEVEL = Parsed("level", _level, "a whole number below 2^38")
SHARE = Parsed("number", lambda text: _between(float(text), 0, 1), "a number between 0 and 1")
NUMBER = Parsed("number", lambda text: _between(float(text), -math.inf, math.inf), "a number")
FILE = click.Path(path_type=Path, readable=False)
METHODS = (
    *("horner", "forward", "sparse", "geometric", "mcf", "bright-taylor", "gaver"),
    *("cr", "lr", "u-based", "restricted"),
)
"""Those that only some commands have."""
_MEMORY = Parsed("size", _memory, "a size such as 500MB or 16GB")

_MODEL = [
    click.argument("spec", type=FILE),
    click.option(
        "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Override a parameter."
    ),
    click.option(
        "--N", "-N", "N", type=LEVEL, help="Truncate at this level.  [default: from --tol]"
    ),
    click.option("--tol", type=SHARE, default=1e-10, show_default=True, help="Relative accuracy."),
    click.option(
        "--max-level",
        type=LEVEL,
        help="Search for a truncation level up to here.  [default: a few minutes' work]",
    ),
    click.option(
        "--max-memory", type=_MEMORY, default="8GB", show_default=True, help="Memory limit."
    ),
]
top_option = click.option(
    "--top",
    type=Word("cut", "reflect"),
    default="cut",
    show_default=True,
    help="A move above level N restarts the chain (cut) or is dropped (reflect).",
)
order_option = click.option(
    "--order",
    type=click.IntRange(1, 20),
    default=4,
    show_default=True,
    help="Highest order of moments and cumulants.",
)
_SOLVER = [
    click.option(
        "--method",
        type=Word("auto", "horner", "forward", "sparse", "geometric"),
        default="auto",
        show_default=True,
        help="Sweep down (horner) or up (forward) the levels, iterate on all of them (sparse), "
        "or sum a repeating tail in closed form (geometric).",
    ),
    top_option,
    order_option,
]
_OUTPUT = [
    click.option(
        "--format",
        type=Word("table", "json", "csv", "latex"),
        default="table",
        show_default=True,
        help="Form of the result.",
    ),
    click.option(
        "--output",
        type=FILE,
        metavar="FILE",
        help="Write the result to this file.",
    ),
    click.option("--quiet", is_flag=True, help="Show no warnings and no progress."),
]


def _applying(options: list[Callable[[Any], Any]]) -> Callable[[_F], _F]:
    def decorate(command: _F) -> _F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


model_options = _applying(_MODEL)
solver_options = _applying(_SOLVER)
output_options = _applying(_OUTPUT)
