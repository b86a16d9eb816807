"""The command ``ldqbd passage``."""

from typing import Any

import click

from ldqbd_cli.cli.options import Checked, model_options, order_option, output_options
from ldqbd_cli.settings import LEVEL


@click.command()
@click.option("--from", "source", type=Checked(LEVEL), required=True, help="The level to start on.")
@click.option(
    "--to", "target", type=Checked(LEVEL), required=True, help="The level to reach or pass."
)
@order_option
@model_options
@output_options
def passage(**values: Any) -> int:
    """Compute moments of the time from one level to another.

    The chain starts in the long-run distribution of the states of level --from. With several
    phases, that differs from the distribution in which the level is entered.

    \b
    Example:
      ldqbd passage mm1.yaml --from 1 --to 0
    """
    from ldqbd_cli.api.passage import passage as function
    from ldqbd_cli.cli.job import Job

    return Job(**values).run(function)
