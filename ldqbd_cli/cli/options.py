"""The options that commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from ldqbd_cli.settings import KINDS, METHODS, Kind

_F = TypeVar("_F", bound=Callable[..., Any])


class Checked(click.ParamType):  # type: ignore[type-arg]
    """The click parameter type for a Kind of value."""

    def __init__(self, kind: Kind) -> None:
        self.name, self._kind = kind.name, kind

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """The value that a word stands for. A bad word is a usage error."""
        try:
            return self._kind.read(value)
        except ValueError as error:
            self.fail(str(error), param, ctx)

    def get_metavar(self, param: click.Parameter, ctx: click.Context) -> str | None:
        """The choices as the help shows them, or None if the kind has no fixed words."""
        return f"[{'|'.join(self._kind.words)}]" if self._kind.words else None

    def shell_complete(self, ctx: click.Context, param: click.Parameter, incomplete: str) -> Any:
        """The choices that start with ``incomplete``."""
        return click.Choice(self._kind.words).shell_complete(ctx, param, incomplete)


def setting(
    name: str, help: str, default: str = "", kind: Kind | None = None
) -> Callable[[_F], _F]:
    """An option of the Python API. If it is left out, the API fills in the ``default``."""
    flags = [f"--{name.replace('_', '-')}", *[f"-{name}"] * (len(name) == 1)]
    help += f"  [default: {default}]" * bool(default)
    return click.option(*flags, name, type=Checked(kind or KINDS[name]), help=help)


def repeatable(name: str, value: Kind | str, help: str) -> Callable[[_F], _F]:
    """An option that may be given many times. ``value`` is a Kind, or the name of free text."""
    if isinstance(value, str):
        return click.option(f"--{name}", multiple=True, metavar=value, help=help)
    return click.option(f"--{name}", multiple=True, type=Checked(value), help=help)


def file_option(name: str, help: str) -> Callable[[_F], _F]:
    """An option that takes the path of a file."""
    return click.option(f"--{name}", type=FILE, metavar="FILE", help=help)


def _applying(*options: Callable[[Any], Any]) -> Callable[[_F], _F]:
    """One decorator for several options, which the help lists in this order."""

    def decorate(command: _F) -> _F:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


FILE = click.Path(path_type=Path, readable=False)

run_options = _applying(
    repeatable("set", "NAME=VALUE", "Override a parameter."),
    setting("N", "Truncate at this level.", "from --tol"),
    setting("tol", "Relative accuracy.", "1e-10"),
    setting("max_level", "Search for a truncation level up to here.", "a few minutes' work"),
    setting("max_memory", "Memory limit.", "8GB"),
)
model_options = _applying(click.argument("spec", type=FILE), run_options)
top_option = _applying(
    setting("top", "A move above level N restarts the chain (cut) or is dropped (reflect).", "cut")
)
order_option = _applying(setting("order", "Highest order of moments and cumulants.", "4"))
solver_options = _applying(
    setting(
        "method",
        "Sweep down (horner) or up (forward) the levels, iterate on all of them (sparse), "
        "or sum a repeating tail in closed form (geometric).",
        "auto",
        METHODS["solve"],
    ),
    top_option,
    order_option,
)
worker_options = _applying(
    setting("jobs", "Local processes; 0 takes all cores once that pays.", "0"),
    click.option("--scheduler", metavar="ADDRESS", help="Use the workers of this Dask scheduler."),
)
output_options = _applying(
    setting("format", "Form of the result.", "table"),
    file_option("output", "Write the result to this file."),
    click.option("--quiet", is_flag=True, default=None, help="Show no warnings and no progress."),
)
