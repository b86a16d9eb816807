"""What a caller asks for: a model, with options that are checked and filled in from its spec."""

import dataclasses
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, TypeVar

from ldqbd_cli.chain import Progress, silent
from ldqbd_cli.compiler.arrays import memory_limit
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.errors import InputError, LdqbdError, Place, suggest
from ldqbd_cli.planning.options import Options
from ldqbd_cli.settings import ANY_METHOD, KINDS, METHODS, Kind
from ldqbd_cli.solvers.interface import Top
from ldqbd_cli.spec.formats.callables import Blocks, blocks_spec
from ldqbd_cli.spec.formats.python_reader import read_python, read_value
from ldqbd_cli.spec.load import build_spec, load_spec, override
from ldqbd_cli.spec.model import Spec

_T = TypeVar("_T")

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
    top: Top | None


class SolveOptions(TruncationOptions, total=False):
    method: str | None
    order: int | None


def load(source: Source) -> Spec:
    """Reads a model once, for many calls."""
    if isinstance(source, Spec):
        return source
    if isinstance(source, Blocks):
        return blocks_spec(source)
    if isinstance(source, Mapping):
        return build_spec(read_python(source, "spec"), Path("spec"))
    if isinstance(source, str | os.PathLike):
        return load_spec(Path(source))
    raise InputError(
        f"a {type(source).__name__} is no model", remedy="Give a path, a dict or ldqbd.Blocks."
    )


@dataclasses.dataclass(frozen=True)
class Request:
    spec: Spec
    values: dict[str, Any]
    """Of the options that the caller or the spec gives."""
    progress: Progress = silent

    @staticmethod
    def of(
        source: Source, given: Mapping[str, Any], accepted: type, command: str = "solve"
    ) -> "Request":
        """``accepted`` is the TypedDict of the options. ``command`` tells which methods exist."""
        values = checked_options(given, accepted, command)
        changes = {
            name: read_value(value, f"set['{name}']")
            for name, value in (given.get("set") or {}).items()
        }
        spec = override(load(source), changes)
        defaults = spec_defaults(spec, accepted.__annotations__)
        if defaults.get("method") not in METHODS[command].words:
            defaults.pop("method", None)
        return Request(spec, defaults | values, given.get("progress") or silent)

    def pick(self, *names: str) -> dict[str, Any]:
        return {name: self.values[name] for name in names if name in self.values}

    @property
    def options(self) -> Options:
        """With ``method`` only if ``solve`` has it."""
        known = self.pick("tol", "order", "top", "max_level")
        if self.values.get("method") in METHODS["solve"].words:
            known |= self.pick("method")
        if "max_memory" in self.values:
            known["max_memory"] = 1e9 * self.values["max_memory"]
        return Options(self.values.get("N"), **known)

    def run(self, work: Callable[[Model, Options], _T]) -> _T:
        """Compiles the spec, and gives what ``work`` makes of it."""
        options = self.options
        try:
            with memory_limit(options.max_memory):
                return work(compile_spec(self.spec), options)
        except LdqbdError as error:
            error.place = error.place or Place(self.spec.file)
            raise


def checked(name: str, value: object, kind: Kind) -> Any:
    try:
        return kind.read(value)
    except ValueError as error:
        raise InputError(f"the option '{name}' is wrong", remedy=str(error)) from None


def checked_options(given: Mapping[str, Any], accepted: type, command: str) -> dict[str, Any]:
    kinds = KINDS | {"method": METHODS[command]}
    for name in given.keys() - accepted.__annotations__.keys():
        remedy = suggest(name, accepted.__annotations__, "options")
        raise InputError(
            f"unknown option '{name}'", remedy=f"{remedy} Parameters go in set={{...}}."
        )
    return {
        name: checked(name, value, kinds[name])
        for name, value in given.items()
        if name in kinds and value is not None
    }


def spec_defaults(spec: Spec, wanted: Iterable[str]) -> dict[str, Any]:
    """Those of the options that stand under ``solver``."""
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
    """One text or number counts as a list of one, and None as an empty list."""
    if isinstance(values, str) or not isinstance(values, Iterable):
        return [] if values is None else [values]
    return list(values)
