"""``ldqbd solve``."""

import click

from ldqbd_cli.cli.options import model_options, output_options, solver_options


@click.command()
@model_options
@solver_options
@output_options
def solve(**_: object) -> int:
    """Compute rewards, measures, rates and moments.

    \b
    Example:
      ldqbd solve tandem.yaml --set k=2 --format json
    """
    from ldqbd_cli.analysis import solve as analysis
    from ldqbd_cli.cli.job import run_job
    from ldqbd_cli.report.solution import solution_report

    return run_job(
        lambda job: solution_report(analysis.solve(job.model, job.options, job.progress))
    )
