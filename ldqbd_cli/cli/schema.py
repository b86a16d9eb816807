"""The command ``ldqbd schema``."""

import json
from pathlib import Path

import click

from ldqbd_cli.cli.options import output_options
from ldqbd_cli.cli.output import emit_text


@click.command()
@output_options
def schema(output: Path | None, **_: object) -> int:
    """Print the JSON Schema of a spec, for editors.

    \b
    Example:
      ldqbd schema --output ldqbd.schema.json
    """
    from ldqbd_cli.spec.schema import schema as document

    return emit_text(json.dumps(document(), indent=2) + "\n", output)
