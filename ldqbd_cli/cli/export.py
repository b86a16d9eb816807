"""The command ``ldqbd export``."""

from typing import Any

import click

from ldqbd_cli.cli.options import model_options, output_options, setting, top_option
from ldqbd_cli.cli.output import emit, warn
from ldqbd_cli.cli.progress import progress_line
from ldqbd_cli.errors import InputError


@click.command()
@setting("to", "Matrix Market, MATLAB, or the PRISM language.", "by the name of --output")
@top_option
@model_options
@output_options
def export(to: str | None, **values: Any) -> int:
    """Write the truncated chain for other tools.

    \b
    Example:
      ldqbd export tandem.yaml --N 50 --to mat --output tandem.mat
    """
    from ldqbd_cli.api import export as api
    from ldqbd_cli.cli.job import Job

    job = Job(**values)
    path, form = job.output, api.form_of(job.output, to)
    if path is not None:
        job.output = None  # the report only tells what was written
        return job.run(api.export, lambda result: result.save(path, form))
    if form == "mat" or job.style == "json":
        raise InputError("this export needs a file", remedy="Name it with --output.")
    with progress_line(job.quiet) as progress:
        result = job.call(api.export, progress)
        text = result._content(form).decode()
    emit(text)
    if not job.quiet:
        warn([*result.warnings, "the table of states is written only with --output"])
    return 0
