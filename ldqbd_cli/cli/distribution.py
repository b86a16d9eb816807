"""The command ``ldqbd distribution``."""

from pathlib import Path
from typing import Any

import click

from ldqbd_cli.cli import options
from ldqbd_cli.files import require_plottable, require_writable
from ldqbd_cli.settings import METHODS, NUMBER, SHARE


@click.command()
@options.repeatable(
    "marginal", "VAR[,VAR]", "A variable, definition or component; several give a joint marginal."
)
@options.repeatable("quantile", SHARE, "Give this quantile instead of the usual ones.")
@options.repeatable("tail", NUMBER, "Give the probability of exceeding this value, however small.")
@options.file_option("states", "Write every state to a .csv or .npz file.")
@options.file_option("plot", "Draw the marginals in a .png, .svg or .pdf file.")
@options.setting(
    "method",
    "Matrix continued fractions, their variants, or iteration.",
    "auto",
    METHODS["distribution"],
)
@options.setting("memory", "Store all R matrices, or about 2 sqrt(N) of them.", "auto")
@options.setting("preprocess_to", "Start the continued fraction at this level, above --N.")
@options.setting("doublings", "L of Bright and Taylor's start.", "from --tol")
@options.top_option
@options.model_options
@options.output_options
def distribution(states: Path | None, plot: Path | None, **values: Any) -> int:
    """Compute the distribution of the level and of variables.

    \b
    Example:
      ldqbd distribution tandem.yaml --marginal n1,n2 --plot queues.pdf
    """
    from ldqbd_cli.api import distribution as api
    from ldqbd_cli.cli.job import Job

    if states:
        require_writable(states, api.STATE_FILES)
    if plot:
        require_plottable(plot)

    def write_files(result: api.Distribution) -> None:
        if plot:
            result.plot(plot)
        if states:
            result.save_states(states)

    return Job(**values).run(api.distribution, write_files)
