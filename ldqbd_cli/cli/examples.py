"""The command ``ldqbd examples``."""

from pathlib import Path

import click

from ldqbd_cli.cli.options import output_options
from ldqbd_cli.cli.output import deliver, emit_text, style_of
from ldqbd_cli.spec.examples import bundled_spec, bundled_specs


@click.command()
@click.argument(
    "name",
    required=False,
    shell_complete=lambda _, __, start: [n for n in bundled_specs() if n.startswith(start)],
)
@output_options
def examples(name: str | None, format: str | None, output: Path | None, quiet: bool | None) -> int:
    """List the bundled specs, or print one.

    \b
    Example:
      ldqbd examples tandem > tandem.yaml
    """
    style = format or style_of(output) or "table"
    if name is not None and style != "json":
        return emit_text(bundled_spec(name).read_text(encoding="utf-8"), output)
    from ldqbd_cli.report.examples import example_report, examples_report

    if name is None:
        return deliver(examples_report(bundled_specs()), style, output, bool(quiet))
    return deliver(example_report(bundled_spec(name)), style, output, bool(quiet))
