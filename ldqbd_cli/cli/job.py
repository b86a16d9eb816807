"""The steps that every command on a spec goes through."""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

import click
from click.core import ParameterSource

from ldqbd_cli.analysis.options import Options
from ldqbd_cli.chain import Progress
from ldqbd_cli.cli.options import METHODS
from ldqbd_cli.cli.output import deliver, fail, require_writable
from ldqbd_cli.cli.progress import progress_line
from ldqbd_cli.compiler.arrays import memory_limit
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import InputError, LdqbdError, Place
from ldqbd_cli.report.document import Report
from ldqbd_cli.solvers.front import COMPILED
from ldqbd_cli.spec.load import load_spec, override, parse_overrides
from ldqbd_cli.spec.model import Spec

_SLOW = (
    "the inner loops are not compiled, so this run is slow; "
    "install a C compiler and then ldqbd again"
)


@dataclasses.dataclass(frozen=True)
class Job:
    model: Model
    options: Options
    values: dict[str, Any]
    """Of all the command's options, with the spec's defaults filled in."""
    progress: Progress


def run_job(work: Callable[[Job], Report]) -> int:
    """Compiles the command's spec, delivers the report of ``work``, and gives the exit code."""
    context = click.get_current_context()
    values = dict(context.params)
    if output := values["output"]:
        require_writable(output)
        if os.path.realpath(output) == os.path.realpath(values["spec"]):
            raise InputError(
                f"--output would overwrite the spec '{output}'", remedy="Choose another."
            )
    spec = override(load_spec(values["spec"]), parse_overrides(values["settings"]))
    values |= _spec_defaults(context, spec)
    known = {field.name for field in dataclasses.fields(Options)}
    options = Options(level=values["N"], **{k: v for k, v in values.items() if k in known})
    try:
        with progress_line(values["quiet"]) as progress, memory_limit(options.max_memory):
            report = work(Job(compile_spec(spec), options, values, progress))
    except LdqbdError as error:
        error.place = error.place or Place(spec.file)
        return fail(error, as_json=values["format"] == "json")
    if not COMPILED:
        report.warnings.append(_SLOW)
    return deliver(report, values["format"], output, values["quiet"])


def _spec_defaults(context: click.Context, spec: Spec) -> dict[str, Any]:
    """The values under ``solver`` for those options that the command line leaves out."""
    parameters = {option: p for p in context.command.params for option in p.opts}
    defaults = {}
    for key, node in spec.solver.items():
        parameter, text = parameters.get(f"--{key}"), node.text(f"'{key}'")
        if parameter is None or (name := parameter.name) is None:
            continue
        if text.lower() in METHODS and text.lower() not in getattr(
            parameter.type, "choices", METHODS
        ):
            continue
        try:
            value = parameter.type.convert(text, None, context)
        except click.BadParameter as error:
            raise InputError(
                f"'{key}' under 'solver' is wrong", node.place, error.message
            ) from None
        if context.get_parameter_source(name) is ParameterSource.DEFAULT:
            defaults[name] = value
    return defaults
