"""The command ``ldqbd check``."""

from typing import Any

import click

from ldqbd_cli.cli.options import model_options, output_options, setting, solver_options


@click.command()
@setting("level", "Also print this level's labelled blocks.")
@model_options
@solver_options
@output_options
def check(**values: Any) -> int:
    """Validate a spec and show how it would be solved.

    \b
    Example:
      ldqbd check retrial.yaml --level 3
    """
    from ldqbd_cli.api.check import check as function
    from ldqbd_cli.cli.job import Job

    return Job(**values).run(function)
