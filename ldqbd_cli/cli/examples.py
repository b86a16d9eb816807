"""``ldqbd examples``."""

from pathlib import Path

import click

from ldqbd_cli.cli.options import output_options
from ldqbd_cli.cli.output import deliver, emit, write_whole
from ldqbd_cli.spec.examples import bundled_spec, bundled_specs


@click.command()
@click.argument("name", required=False)
@output_options
def examples(name: str | None, format: str, output: Path | None, quiet: bool) -> int:
    """List the bundled specs, or print one.

    \b
    Example:
      ldqbd examples tandem > tandem.yaml
    """
    if name is not None and format != "json":
        text = bundled_spec(name).read_text(encoding="utf-8")
        if output is None:
            emit(text)
        else:
            write_whole(output, text.encode())
        return 0
    from ldqbd_cli.report.examples import example_report, examples_report

    report = (
        examples_report(bundled_specs()) if name is None else example_report(bundled_spec(name))
    )
    return deliver(report, format, output, quiet)
