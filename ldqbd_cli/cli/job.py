"""The steps that every command on a spec goes through."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ldqbd_cli.api.request import load, spec_defaults
from ldqbd_cli.api.result import Result
from ldqbd_cli.chain import Progress
from ldqbd_cli.cli.output import deliver, fail, style_of
from ldqbd_cli.cli.progress import progress_line
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.files import require_apart, require_writable
from ldqbd_cli.planning.notice import announcing
from ldqbd_cli.spec.load import parse_overrides

_R = TypeVar("_R", bound=Result)


class Job:
    """One run of a command on a spec.

    It keeps the options on the output for itself, and hands the others to the Python API.
    """

    def __init__(
        self,
        spec: Path,
        output: Path | None,
        quiet: bool | None,
        format: str | None = None,
        **options: Any,
    ) -> None:
        if output is not None:
            require_writable(output)
            require_apart(output, spec)
        self.spec, self.output = load(spec), output
        defaults = spec_defaults(self.spec, ("format", "quiet"))
        self.style: str = format or style_of(output) or defaults.get("format", "table")
        self.quiet: bool = quiet or defaults.get("quiet", False)
        self._options = options | {"set": parse_overrides(options["set"])}

    def call(self, function: Callable[..., _R], progress: Progress) -> _R:
        """The result of a function of the API for this spec and these options."""
        with announcing(self.quiet):
            return function(self.spec, **self._options, quiet=True, progress=progress)

    def run(
        self, function: Callable[..., _R], then: Callable[[_R], object] = lambda _: None
    ) -> int:
        """Delivers the result of ``function`` once ``then`` has seen it. Gives the exit code."""
        try:
            with progress_line(self.quiet) as progress:
                result = self.call(function, progress)
                progress("writing the result")
                then(result)
        except LdqbdError as error:
            if error.result is None or not error.result._withholds:
                return fail(error, as_json=self.style == "json")
            result = error.result
        return deliver(result._report(), self.style, self.output, self.quiet)
