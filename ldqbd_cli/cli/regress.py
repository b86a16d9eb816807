"""The command ``ldqbd regress``."""

from pathlib import Path
from typing import Any

import click

from ldqbd_cli.cli import options
from ldqbd_cli.cli.output import deliver, style_of
from ldqbd_cli.cli.progress import progress_line
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.files import require_apart, require_writable


@click.command()
@click.argument("paths", nargs=-1, required=True, type=options.FILE, metavar="PATH...")
@options.file_option("junit", "Also write the outcome as JUnit XML.")
@options.worker_options
@options.run_options
@options.solver_options
@options.output_options
def regress(
    paths: tuple[Path, ...],
    junit: Path | None,
    output: Path | None,
    format: str | None,
    quiet: bool | None,
    **values: Any,
) -> int:
    """Compare specs, or folders of them, with their expected values.

    \b
    Example:
      ldqbd regress models/ --junit report.xml
    """
    from ldqbd_cli.api import regress as api
    from ldqbd_cli.planning.notice import announcing
    from ldqbd_cli.spec.load import parse_overrides
    from ldqbd_cli.studies.regress import find_specs

    for path in filter(None, (junit, output)):
        require_writable(path)
        for spec in find_specs(paths):
            require_apart(path, spec)
    values |= {"set": parse_overrides(values["set"]), "jobs": values["jobs"] or 0, "quiet": True}
    try:
        with announcing(quiet), progress_line(bool(quiet)) as progress:
            result = api.regress(paths, **values, progress=progress)
    except LdqbdError as error:
        if (result := error.result) is None:
            raise
    if junit:
        result.save_junit(junit)
    style = format or style_of(output) or "table"
    return deliver(result._report(), style, output, bool(quiet))
