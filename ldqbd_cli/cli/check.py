"""``ldqbd check``."""

import click

from ldqbd_cli.cli.options import LEVEL, model_options, output_options, solver_options


@click.command()
@click.option("--level", "shown", type=LEVEL, help="Also print this level's labelled blocks.")
@model_options
@solver_options
@output_options
def check(shown: int | None, **_: object) -> int:
    """Validate a spec and show how it would be solved.

    \b
    Example:
      ldqbd check retrial.yaml --level 3
    """
    from ldqbd_cli.analysis import check as analysis
    from ldqbd_cli.cli.job import run_job
    from ldqbd_cli.report.checkup import checkup_report

    return run_job(
        lambda job: checkup_report(analysis.check(job.model, job.options, shown, job.progress))
    )
