"""The command ``ldqbd bounds``."""

from typing import Any

import click

from ldqbd_cli.cli.options import model_options, output_options, repeatable, setting


@click.command()
@setting("K", "Use the drift condition above here.", "N")
@repeatable("drift", "EXPR", "A drift function, in place of the spec's; auto seeks one.")
@model_options
@output_options
def bounds(**values: Any) -> int:
    """Compute guaranteed lower and upper bounds.

    \b
    Example:
      ldqbd bounds tandem.yaml --tol 1e-6
    """
    from ldqbd_cli.api.bounds import bounds as function
    from ldqbd_cli.cli.job import Job

    return Job(**values).run(function)
