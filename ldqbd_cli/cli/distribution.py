"""``ldqbd distribution``."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ldqbd_cli.cli.options import (
    FILE,
    LEVEL,
    NUMBER,
    SHARE,
    Word,
    model_options,
    output_options,
    top_option,
)
from ldqbd_cli.cli.output import require_writable, whole_file
from ldqbd_cli.errors import InputError

if TYPE_CHECKING:
    from ldqbd_cli.cli.job import Job
    from ldqbd_cli.report.document import Report

_KINDS = {"states": (".csv", ".npz"), "plot": (".png", ".svg", ".pdf")}


@click.command()
@click.option(
    "--marginal",
    multiple=True,
    metavar="VAR[,VAR]",
    help="A variable, definition or component; several give a joint marginal.",
)
@click.option(
    "--quantile", multiple=True, type=SHARE, help="Give this quantile instead of the usual ones."
)
@click.option(
    "--tail",
    multiple=True,
    type=NUMBER,
    help="Give the probability of exceeding this value, however small.",
)
@click.option(
    "--states", type=FILE, metavar="FILE", help="Write every state to a .csv or .npz file."
)
@click.option(
    "--plot", type=FILE, metavar="FILE", help="Draw the marginals in a .png, .svg or .pdf file."
)
@click.option(
    "--method",
    "scheme",
    type=Word("auto", "mcf", "bright-taylor", "gaver", "sparse", "geometric"),
    default="auto",
    show_default=True,
    help="Matrix continued fractions, their variants, or iteration.",
)
@click.option(
    "--memory",
    type=Word("auto", "full", "sqrt"),
    default="auto",
    show_default=True,
    help="Store all R matrices, or about 2 sqrt(N) of them.",
)
@click.option(
    "--preprocess-to", type=LEVEL, help="Start the continued fraction at this level, above --N."
)
@click.option(
    "--doublings",
    type=click.IntRange(0, 30),
    help="L of Bright and Taylor's start.  [default: from --tol]",
)
@top_option
@model_options
@output_options
def distribution(**values: Path | None) -> int:
    """Compute the distribution of the level and of variables.

    \b
    Example:
      ldqbd distribution tandem.yaml --marginal n1,n2 --plot queues.pdf
    """
    for option, kinds in _KINDS.items():
        if (path := values[option]) is not None:
            if path.suffix.lower() not in kinds:
                raise InputError(
                    f"--{option} cannot write '{path}'",
                    remedy=f"End the name in {' or '.join(kinds)}.",
                )
            require_writable(path)
    if values["plot"] and find_spec("matplotlib") is None:
        remedy = 'Install it with: pip install matplotlib (or, in a clone: pip install ".[plot]").'
        raise InputError("--plot needs matplotlib", remedy=remedy)
    from ldqbd_cli.cli.job import run_job

    return run_job(_work)


def _work(job: "Job") -> "Report":
    from ldqbd_cli.analysis import distribution as analysis
    from ldqbd_cli.analysis.weights import Recipe
    from ldqbd_cli.report.distribution import QUANTILES, distribution_report

    values = job.values
    recipe = Recipe(
        values["scheme"], values["memory"], values["preprocess_to"], values["doublings"]
    )
    result = analysis.distribution(
        job.model, job.options, recipe, values["marginal"], values["tail"], job.progress
    )
    if plot := values["plot"]:
        from ldqbd_cli.report.plots import plot_marginals

        drawn = list(result.marginals.values())[1:] or [result.marginals["level"]]
        if "level" in values["marginal"] and len(result.marginals) > 1:
            drawn.insert(0, result.marginals["level"])
        if any(len(marginal.coordinates) > 2 for marginal in drawn):
            raise InputError(
                "--plot shows at most two variables together", remedy="Split the --marginal."
            )
        floor = max(min(100 * result.estimated_error, 1e-4), 1e-10)
        with whole_file(plot) as draft:
            plot_marginals(drawn[:8], floor, draft, plot.suffix.lower())
    if states := values["states"]:
        from ldqbd_cli.report.states import write_states

        job.progress("writing the states")
        with whole_file(states) as draft:
            write_states(result, draft, states.suffix.lower())
    return distribution_report(
        result, job.options, values["quantile"] or QUANTILES, values["format"]
    )
