"""The command ``ldqbd sweep``."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from ldqbd_cli.cli import options
from ldqbd_cli.files import require_plottable


@click.command()
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=VALUES",
    help="A list such as k=1,2,4, or a range START:STOP:STEP. Several make a grid.",
)
@options.repeatable("show", "NAME[,NAME]", "Give only these results, in this order.")
@options.setting("digits", "The most digits in a table.", "6")
@options.file_option("plot", "Draw the results in a .png, .svg or .pdf file.")
@click.option("--resume", is_flag=True, help="Keep the points of an earlier run to this --output.")
@options.worker_options
@options.model_options
@options.solver_options
@options.output_options
def sweep(vary: tuple[str, ...], plot: Path | None, jobs: int | None, **values: Any) -> int:
    """Solve a spec for many values of its parameters.

    \b
    Example:
      ldqbd sweep retrial.yaml --vary lambda=1:9:0.5 --vary c=10,12 --plot orbit.png
    """
    from ldqbd_cli.api.sweep import sweep as function
    from ldqbd_cli.cli.job import Job
    from ldqbd_cli.spec.vary import split_varied

    if plot:
        require_plottable(plot)
    job, journal = Job(**values), None
    if job.output and (job.output.is_file() or not job.output.exists()):  # not a device or a pipe
        journal = job.output.with_name(f"{job.output.name}.journal")
    return job.run(
        partial(function, vary=split_varied(vary), jobs=jobs or 0, journal=journal),
        lambda result: result.plot(plot) if plot else None,
    )
