"""The ``ldqbd`` command. NumPy and the rest are imported only once a command runs."""

import gc
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from ldqbd_cli import __version__
from ldqbd_cli.cli.bounds import bounds
from ldqbd_cli.cli.check import check
from ldqbd_cli.cli.completion import completion
from ldqbd_cli.cli.distribution import distribution
from ldqbd_cli.cli.examples import examples
from ldqbd_cli.cli.export import export
from ldqbd_cli.cli.matrices import matrices
from ldqbd_cli.cli.output import fail
from ldqbd_cli.cli.passage import passage
from ldqbd_cli.cli.regress import regress
from ldqbd_cli.cli.schema import schema
from ldqbd_cli.cli.solve import solve
from ldqbd_cli.cli.sweep import sweep
from ldqbd_cli.errors import InputError, LdqbdError, as_failure, closest, suggest


@click.group(
    commands=[
        *(solve, bounds, distribution, passage, matrices, check),
        *(sweep, regress, export, examples, schema, completion),
    ],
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
    except (click.Abort, KeyboardInterrupt) as stop:
        notes = getattr(stop.__cause__ or stop, "__notes__", [])
        click.echo("; ".join(["interrupted", *notes]), err=True)
        return 130
    except Exception as error:
        return fail(_translate(error, arguments), _asks_for_json(arguments))


def _translate(error: Exception, arguments: Sequence[str]) -> LdqbdError:
    """Any exception as an LdqbdError, with click's usage errors in this tool's own style."""
    if not isinstance(error, click.ClickException):
        return as_failure(error)
    # The suggestions that click appends for unknown options and commands are too far-fetched.
    text = error.message if hasattr(error, "possibilities") else error.format_message()
    command, message = arguments[0] if arguments else "", text.rstrip(".")
    remedy = f"'ldqbd {command} --help' lists the options."
    if command not in ldqbd.commands:
        remedy = suggest(command, ldqbd.commands, "commands")
    if isinstance(error, click.NoSuchOption) and error.ctx:
        flags = [flag for p in error.ctx.command.get_params(error.ctx) for flag in p.opts]
        names = [flag[2:] for flag in flags if flag.startswith("--")]
        if close := closest(error.option_name.lstrip("-"), names):
            remedy = f"Did you mean '--{close}'?"
    return InputError(message[:1].lower() + message[1:], remedy=remedy)


def _asks_for_json(arguments: Sequence[str]) -> bool:
    """Whether the arguments hold ``--format json``, even if they cannot be parsed."""
    words = " ".join(arguments).lower().replace("--format=", "--format ")
    return "--format json" in words


def main() -> NoReturn:
    """The entry point: runs the process's command line, and exits with its code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # unlike "?", it keeps names apart
    code = run(sys.argv[1:])
    gc.freeze()  # collecting the imported modules at exit would add a sixth to a short run
    sys.exit(code)
