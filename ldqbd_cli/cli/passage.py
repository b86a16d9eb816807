"""``ldqbd passage``."""

import click

from ldqbd_cli.cli.options import LEVEL, model_options, order_option, output_options


@click.command()
@click.option("--from", "source", type=LEVEL, required=True, help="The level to start on.")
@click.option("--to", "target", type=LEVEL, required=True, help="The level to reach or pass.")
@order_option
@model_options
@output_options
def passage(source: int, target: int, **_: object) -> int:
    """Compute moments of the time from one level to another.

    \b
    Example:
      ldqbd passage mm1.yaml --from 1 --to 0
    """
    from ldqbd_cli.analysis import passage as analysis
    from ldqbd_cli.cli.job import run_job
    from ldqbd_cli.report.passage import passage_report

    return run_job(
        lambda job: passage_report(
            analysis.passage(job.model, job.options, source, target, job.progress)
        )
    )
