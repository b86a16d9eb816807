"""The command ``ldqbd solve``."""

from typing import Any

import click

from ldqbd_cli.cli.options import model_options, output_options, solver_options


@click.command()
@model_options
@solver_options
@output_options
def solve(**values: Any) -> int:
    """Compute rewards, measures, rates and moments.

    \b
    Example:
      ldqbd solve tandem.yaml --set k=2 --format json
    """
    from ldqbd_cli.api.solve import solve as function
    from ldqbd_cli.cli.job import Job

    return Job(**values).run(function)
