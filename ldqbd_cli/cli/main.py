"""The ``ldqbd`` command. NumPy and the rest are imported only once a command runs."""

import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from ldqbd_cli import __version__
from ldqbd_cli.cli.bounds import bounds
from ldqbd_cli.cli.check import check
from ldqbd_cli.cli.distribution import distribution
from ldqbd_cli.cli.examples import examples
from ldqbd_cli.cli.matrices import matrices
from ldqbd_cli.cli.output import fail
from ldqbd_cli.cli.passage import passage
from ldqbd_cli.cli.solve import solve
from ldqbd_cli.errors import InputError, LdqbdError, TooLargeError, suggest


@click.group(
    commands=[solve, bounds, distribution, passage, matrices, check, examples],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="ldqbd")
def ldqbd() -> None:
    """Stationary analysis of level-dependent quasi-birth-and-death Markov chains.

    \b
    To start:
      ldqbd examples mm1 > queue.yaml
      ldqbd solve queue.yaml
    """


def run(arguments: Sequence[str]) -> int:
    """Runs a command line, and gives its exit code. No failure shows a traceback."""
    try:
        return int(ldqbd.main(list(arguments), "ldqbd", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        click.echo("interrupted", err=True)
        return 130
    except Exception as error:
        failure = _translate(error, arguments)
        if isinstance(failure, InternalError) and os.environ.get("LDQBD_DEBUG"):
            raise
        return fail(failure, _asks_for_json(arguments))


def _translate(error: Exception, arguments: Sequence[str]) -> LdqbdError:
    if isinstance(error, LdqbdError):
        return error
    if isinstance(error, click.ClickException):
        command = arguments[0] if arguments else ""
        remedy = f"'ldqbd {command} --help' lists the options."
        message = error.format_message().rstrip(".")
        if command not in ldqbd.commands:
            remedy = (
                "" if "Did you mean" in message else suggest(command, ldqbd.commands, "commands")
            )
        return InputError(message[:1].lower() + message[1:], remedy=remedy)
    if isinstance(error, MemoryError):
        return TooLargeError("the machine ran out of memory", remedy="Lower --max-memory or --N.")
    if isinstance(error, RecursionError):
        return InputError("the spec's definitions are nested too deeply", remedy="Flatten them.")
    return InternalError(
        f"internal error: {type(error).__name__}: {error}",
        remedy="Please report it, with the spec. LDQBD_DEBUG=1 shows where it happened.",
    )


class InternalError(LdqbdError):
    status = "internal-error"
    exit_code = 70


def _asks_for_json(arguments: Sequence[str]) -> bool:
    """Read from the words themselves, so that it also holds when they cannot be parsed."""
    words = " ".join(arguments).lower().replace("--format=", "--format ")
    return "--format json" in words


def main() -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    sys.exit(run(sys.argv[1:]))
