"""The command ``ldqbd matrices``."""

from typing import Any

import click

from ldqbd_cli.cli.options import model_options, output_options, setting
from ldqbd_cli.settings import METHODS


@click.command()
@setting("level", "Give this level's matrices.", "the repeating ones")
@setting(
    "method",
    "Cyclic or logarithmic reduction, the U-based iteration, or restricted transitions.",
    "auto",
    METHODS["matrices"],
)
@setting("dual", "The dual for restricted upward transitions.", "bright")
@setting("max_iterations", "Fail after this many.", "by method")
@model_options
@output_options
def matrices(**values: Any) -> int:
    """Compute the matrices R, G and U.

    \b
    Example:
      ldqbd matrices priority.yaml --output priority.mat
    """
    from ldqbd_cli.api.matrices import matrices as function
    from ldqbd_cli.cli.job import Job

    job = Job(**values)
    suffix = job.output.suffix.lower() if job.output else ""
    if suffix in (".npz", ".mat"):
        job.style = suffix
    return job.run(function)
