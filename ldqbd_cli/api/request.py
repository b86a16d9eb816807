"""What a caller asks for: a model, with options that are checked and filled in from its spec."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, TypeVar

from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.chain import Progress, silent
from ldqbd_cli.errors import InputError, Place, suggest
from ldqbd_cli.planning.notice import announcing
from ldqbd_cli.planning.options import Options, compiled
from ldqbd_cli.settings import ANY_METHOD, KINDS, METHODS, checked, methods_of
from ldqbd_cli.solvers.interface import Top
from ldqbd_cli.spec.formats.callables import Blocks, blocks_spec
from ldqbd_cli.spec.formats.python_reader import read_python, read_value
from ldqbd_cli.spec.load import build_spec, load_spec, override
from ldqbd_cli.spec.model import Spec

_T = TypeVar("_T", bound=Outcome)

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Blocks | Spec
"""A spec file, a dict with a spec's keys, a chain of callables, or what ``load`` gave."""


class ModelOptions(TypedDict, total=False):
    """The options of the command line. None leaves one to the spec, or else to its default."""

    set: Mapping[str, Any] | None
    N: int | None
    tol: float | None
    max_level: int | None
    max_memory: float | str | None
    quiet: bool | None
    progress: Progress | None


class TruncationOptions(ModelOptions, total=False):
    """The options of the commands that truncate as the user says."""

    top: Top | None


class SolveOptions(TruncationOptions, total=False):
    """The options of ``solve``."""

    method: str | None
    order: int | None


class BatchOptions(SolveOptions, total=False):
    """The options of the commands that solve many times."""

    jobs: int | None
    scheduler: str | None


def load(source: Source) -> Spec:
    """A model that has been read once, for many calls."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Blocks):
        return blocks_spec(source)
    if isinstance(source, Mapping):
        return build_spec(read_python(source, "spec"), Path("spec"))
    if isinstance(source, str | os.PathLike):
        return load_spec(Path(source))
    remedy = "Give a path, a dict or ldqbd.Blocks."
    raise InputError(f"a {type(source).__name__} is no model", remedy=remedy)


@dataclasses.dataclass(frozen=True)
class Request:
    """A spec with the user's parameters, and the checked values of the options."""

    spec: Spec
    values: dict[str, Any]
    """Of the options that the caller or the spec gives."""
    progress: Progress = silent
    command: str = "solve"

    @staticmethod
    def of(
        source: Source, given: Mapping[str, Any], accepted: type, command: str = "solve"
    ) -> "Request":
        """The request of a call. ``accepted`` types the options of the ``command``."""
        values = checked_options(given, accepted, command)
        settings = (given.get("set") or {}).items()
        changes = {name: read_value(value, f"set['{name}']") for name, value in settings}
        spec = override(load(source), changes)
        defaults = spec_defaults(spec, accepted.__annotations__)
        if defaults.get("method") not in methods_of(command).words:
            defaults.pop("method", None)
        return Request(spec, defaults | values, given.get("progress") or silent, command)

    def pick(self, *names: str) -> dict[str, Any]:
        """Those of the named options that are given."""
        return {name: self.values[name] for name in names if name in self.values}

    @property
    def options(self) -> Options:
        """The options that all commands share, with ``method`` only if ``solve`` has it."""
        known = self.pick("tol", "order", "top", "max_level")
        if self.values.get("method") in METHODS["solve"].words:
            known |= self.pick("method")
        if "max_memory" in self.values:
            known["max_memory"] = 1e9 * self.values["max_memory"]
        return Options(self.values.get("N"), **known, strict="tol" in known)

    def run(self, question: Callable[..., _T], *arguments: object) -> _T:
        """The answer to a question that takes a model, the options, more, and the progress."""
        options, quiet = self.options, self.values.get("quiet")
        with announcing(quiet), compiled(self.spec, options, self.command) as model:
            found = question(model, options, *arguments, self.progress).fitted_to(self.command)
        if failure := found.verdict.failure:
            failure.place = Place(self.spec.file)
        return found


def checked_options(given: Mapping[str, Any], accepted: type, command: str) -> dict[str, Any]:
    """The values of the options that are given. Raises InputError for an unknown or bad one."""
    kinds = KINDS | {"method": methods_of(command)}
    for name in given.keys() - accepted.__annotations__.keys():
        remedy = suggest(name, accepted.__annotations__, "options")
        remedy += " Parameters go in set={...}."
        raise InputError(f"unknown option '{name}'", remedy=remedy)
    return {
        name: checked(name, value, kinds[name])
        for name, value in given.items()
        if name in kinds and value is not None
    }


def spec_defaults(spec: Spec, wanted: Iterable[str]) -> dict[str, Any]:
    """The values of those ``wanted`` options that stand under ``solver``."""
    defaults = {}
    for key, node in spec.solver.items():
        if (name := key.replace("-", "_")) in wanted:
            try:
                defaults[name] = KINDS.get(name, ANY_METHOD).read(node.text(f"'{key}'"))
            except ValueError as error:
                problem = f"'{key}' under 'solver' is wrong"
                raise InputError(problem, node.place, str(error)) from None
    return defaults


def several(values: object) -> list[Any]:
    """A list of values. One text or number counts as a list of one, and None as none."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [] if values is None else [values]
    return list(values)
