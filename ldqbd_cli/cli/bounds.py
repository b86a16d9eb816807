"""``ldqbd bounds``."""

import click

from ldqbd_cli.cli.options import LEVEL, model_options, output_options


@click.command()
@click.option(
    "--K", "-K", "K", type=LEVEL, help="Use the drift condition above here.  [default: N]"
)
@click.option(
    "--drift", multiple=True, metavar="EXPR", help="A drift function, in place of the spec's."
)
@model_options
@output_options
def bounds(**_: object) -> int:
    """Compute guaranteed lower and upper bounds.

    \b
    Example:
      ldqbd bounds mm1.yaml --N 500 --drift "n^3"
    """
    from ldqbd_cli.analysis import bounds as analysis
    from ldqbd_cli.cli.job import Job, run_job
    from ldqbd_cli.report.bounds import bounds_report
    from ldqbd_cli.report.document import Report
    from ldqbd_cli.spec.load import parse_option

    def work(job: Job) -> Report:
        functions = [parse_option("--drift", text) for text in job.values["drift"]]
        middle = job.values["K"]
        return bounds_report(
            analysis.bounds(job.model, job.options, middle, functions, job.progress)
        )

    return run_job(work)
