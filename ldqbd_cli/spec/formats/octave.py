"""Reads one variable from the text that Octave's ``save`` writes by default."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.spec.formats.arrays import check_shape, choose
from ldqbd_cli.spec.formats.cells import real

_KEYWORD = re.compile(r"[#%] (\w+): *(.*?) *")
_PRECISION = re.compile(r"^(?:global )?(?:(?:float|u?int[0-9]+) )?")
_RANGE_SLACK = 3 * np.finfo(float).eps
"""By this share Octave lets the last entry of a range pass its limit, as in 0:0.1:0.3."""


@dataclass
class _Variable:
    """The lines from one ``# name:`` to the next."""

    place: Place
    keywords: dict[str, str] = field(default_factory=dict)
    lines: list[Place] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The name that it was saved under."""
        return self.keywords["name"]

    @property
    def kind(self) -> str:
        """Its type, without the precision of its numbers."""
        return _PRECISION.sub("", self.keywords.get("type", ""))

    def members(self) -> int:
        """How many of the variables that follow are its own fields or cells."""
        if "struct" in self.kind or self.kind in ("class", "function handle"):
            return int(self.keywords.get("length", 0))
        if self.kind != "cell":
            return 0
        if "ndims" in self.keywords:
            return math.prod(map(int, self.lines[0].text.split()))
        return int(self.keywords["rows"]) * int(self.keywords["columns"])

    def shape(self) -> tuple[int, int]:
        """The rows and columns that it declares."""
        check_shape(shape := (int(self.keywords["rows"]), int(self.keywords["columns"])))
        return shape

    def numbers(self, count: int | None = None) -> Floats:
        """All its numbers as they are written, of which there must be ``count``."""
        values = []
        for line in self.lines:
            for word in line.text.split():
                if (value := real(word)) is None:
                    problem = f"'{self.name}' has the entry '{brief(word)}'"
                    raise InputError(problem, line, "Write a finite number.")
                values.append(value)
        if count is not None and len(values) != count:
            problem = f"'{self.name}' has {len(values)} numbers, but should have {count}"
            raise InputError(problem, self.place, "Save it again.")
        return np.array(values)


def read_octave(text: str, path: Path, variable: str | None, place: Place) -> Floats:
    """The matrix of a variable, or of the only one."""
    variables = _variables(text, str(path))
    found = variables[choose("variable", variable, variables, path, place)]
    if found.kind in ("scalar", "bool"):
        return found.numbers(1)
    if found.kind in ("matrix", "bool matrix"):
        return _full(found)
    if found.kind in ("sparse matrix", "sparse bool matrix"):
        return _sparse(found)
    if found.kind in ("range", "double_range"):
        return _range(found)
    if found.kind == "diagonal matrix":
        matrix = np.zeros(found.shape())
        np.fill_diagonal(matrix, found.numbers(min(matrix.shape)))
        return matrix
    if found.kind == "permutation matrix":
        check_shape((size := int(found.keywords["size"]), size))
        matrix = np.eye(size)[_indices(found.numbers(size), size)]
        return matrix.T.copy() if found.keywords["orient"] == "c" else matrix
    problem = f"'{found.name}' is of the type '{found.kind}'"
    raise InputError(
        problem, found.place, "Save a matrix of real numbers as a variable of its own."
    )


def _variables(text: str, file: str) -> dict[str, _Variable]:
    """The variables by name, without those inside cells and structures."""
    every: list[_Variable] = []
    for number, line in enumerate(text.split("\n"), 1):
        keyword = _KEYWORD.fullmatch(line)
        if keyword and keyword[1] == "name":
            every.append(_Variable(Place(file, number, line)))
        if every and keyword:
            every[-1].keywords.setdefault(keyword[1], keyword[2])
        elif every and line.strip() and line[0] not in "#%":
            every[-1].lines.append(Place(file, number, line))
    variables, inside = {}, 0
    for variable in every:
        if not inside:
            variables[variable.name] = variable  # after save -append, the last one counts
        inside = max(inside - 1, 0) + variable.members()
    return variables


def _full(variable: _Variable) -> Floats:
    """A matrix is written by rows, or else as its sizes and then its columns."""
    if "ndims" not in variable.keywords:
        shape = variable.shape()
        return variable.numbers(math.prod(shape)).reshape(shape)
    check_shape(sizes := [int(word) for word in variable.lines[0].text.split()])
    entries = variable.numbers(len(sizes) + math.prod(sizes))[len(sizes) :]
    return entries.reshape(sizes[::-1]).T.copy()


def _sparse(variable: _Variable) -> Floats:
    matrix = np.zeros(variable.shape())
    rows, columns, values = variable.numbers(3 * int(variable.keywords["nnz"])).reshape(-1, 3).T
    matrix[_indices(rows, matrix.shape[0]), _indices(columns, matrix.shape[1])] = values
    return matrix


def _indices(numbers: Floats, size: int) -> list[int]:
    if (wrong := (numbers < 1) | (numbers > size) | (numbers % 1 != 0)).any():
        raise ValueError(f"the index {numbers[wrong][0]:g} is not one of 1 to {size}")
    return [int(number) - 1 for number in numbers]


def _range(variable: _Variable) -> Floats:
    """A range is its base, limit and step. With the step 0, its length stands for the limit."""
    base, limit, step, *reverse = variable.numbers().tolist()
    if any(reverse):
        raise ValueError("the range is reversed")
    if step == 0:
        check_shape((int(limit),))
        return np.full(int(limit), base)
    slack = _RANGE_SLACK * max(abs(base), abs(limit)) / abs(step)
    check_shape((count := math.floor((limit - base) / step + min(slack, 0.5)) + 1,))
    entries: Floats = np.clip(base + step * np.arange(count), min(base, limit), max(base, limit))
    return entries
