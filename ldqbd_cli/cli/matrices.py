"""``ldqbd matrices``."""

import click

from ldqbd_cli.cli.options import LEVEL, Word, model_options, output_options


@click.command()
@click.option(
    "--level",
    "shown",
    type=LEVEL,
    help="Give this level's matrices.  [default: the repeating ones]",
)
@click.option(
    "--method",
    "iteration",
    type=Word("auto", "cr", "lr", "u-based", "restricted"),
    default="auto",
    show_default=True,
    help="Cyclic or logarithmic reduction, the U-based iteration, or restricted transitions.",
)
@click.option(
    "--dual",
    type=Word("bright", "ramaswami"),
    default="bright",
    show_default=True,
    help="The dual for restricted upward transitions.",
)
@click.option(
    "--max-iterations", type=click.IntRange(1), help="Fail after this many.  [default: by method]"
)
@model_options
@output_options
def matrices(shown: int | None, **_: object) -> int:
    """Compute the matrices R, G and U.

    \b
    Example:
      ldqbd matrices priority.yaml --output priority.mat
    """
    from ldqbd_cli.analysis import matrices as analysis
    from ldqbd_cli.analysis.repeating import Choice
    from ldqbd_cli.cli.job import Job, run_job
    from ldqbd_cli.report.document import Report
    from ldqbd_cli.report.matrices import matrices_report

    def work(job: Job) -> Report:
        values = job.values
        choice = Choice(values["iteration"], values["dual"], values["max_iterations"])
        result = analysis.matrices(job.model, job.options, choice, shown, job.progress)
        suffix = values["output"].suffix.lower() if values["output"] else ""
        if suffix == ".csv" and values["format"] == "table":
            values["format"] = "csv"
        return matrices_report(result, suffix if suffix in (".npz", ".mat") else values["format"])

    return run_job(work)
