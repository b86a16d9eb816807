"""Follows the matrices from files through a spec: what they are for, and what they label."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ldqbd_cli.compiler.row_sums import TRANSPOSE, columns_add_up
from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.expr.syntax import Call, Formula, Name, Tree, walk
from ldqbd_cli.spec.file_matrix import FileFormula, FileMatrix
from ldqbd_cli.spec.model import Spec

Labels = tuple[str, ...]

_ENTRYWISE = ("+", "-", "(-)", "*", "/", ".*", "./", "min", "max", "abs", "if")
"""Their result has the shape, and so the labels, of the matrices among their arguments."""
_SQUARE_KEYS = ("T", "Q", "D0", "D1")
_MAX_LABELS = 10_000
"""Of a Kronecker product. Nobody reads more."""


class Origin(NamedTuple):
    """The files that a formula reads, and the labels that they give to its rows and columns."""

    files: tuple[FileMatrix, ...] = ()
    rows: Labels = ()
    columns: Labels = ()


NO_ORIGIN = Origin()


def remark(text: str) -> str:
    """Labels in brackets, to follow the numbers that they stand for."""
    return f" ({text.replace('(', '[').replace(')', ']')})" if text else ""


def with_label(position: int, labels: Labels) -> str:
    """The number of the phase at a position from 0, with its label if it has one: ``2 (rush)``."""
    return f"{position + 1}{remark(labels[position] if position < len(labels) else '')}"


def without_labels(state: str) -> str:
    """A state in words, less what ``remark`` has added."""
    return re.sub(r" \([^()]*\)", "", state)


def _formulas(spec: Spec) -> Iterator[Formula]:
    """Those that may be files."""
    tables = [spec.parameters, spec.define, *(entry.blocks for entry in spec.blocks)]
    tables += [table for c in spec.components.values() for table in (c.values, c.marks)]
    return (formula for table in tables for formula in table.values())


def _named(spec: Spec, name: str) -> Formula | None:
    return spec.parameters.get(name) or spec.define.get(name)


def _terms(spec: Spec, formulas: Iterable[Formula], through: Labels) -> list[FileFormula]:
    """The files that some formulas are made of, by way of names and the functions ``through``."""
    pending: list[Formula | Tree] = list(formulas)
    found, seen = [], set()
    while pending:
        item = pending.pop()
        if isinstance(item, FileFormula):
            found.append(item)
        elif isinstance(item, Formula):
            pending.append(item.tree)
        elif isinstance(item, Call) and item.function.lower() in through:
            pending += item.arguments
        elif isinstance(item, Name) and item.name not in seen:
            seen.add(item.name)
            pending += filter(None, [_named(spec, item.name)])
    return found


def _must_be_square(spec: Spec) -> Iterator[Formula]:
    for component in spec.components.values():
        yield from (f for key, f in component.values.items() if key in _SQUARE_KEYS)
        yield from component.marks.values()
    for entry in spec.blocks:
        endless = entry.high.text.lower() in ("inf", "infinity")
        yield from (f for name, f in entry.blocks.items() if name == "local" or endless)
    for formula in _formulas(spec):
        for part in walk(formula.tree):
            if isinstance(part, Call) and part.function.lower() == "kronsum":
                yield from (Formula(tree, formula.text, formula.place) for tree in part.arguments)


def settle_files(spec: Spec, warn: Callable[[str], None]) -> Spec:
    """The spec with the doubts on its files decided by what each matrix is for."""
    if not any(isinstance(formula, FileFormula) for formula in _formulas(spec)):
        return spec
    needed = _terms(spec, _must_be_square(spec), (*_ENTRYWISE, "transpose"))
    square = {f.source.doubt.error.place for f in needed if f.source.doubt}

    def settled(formula: Formula) -> Formula:
        if not isinstance(formula, FileFormula):
            return formula
        for warning in formula.source.warnings:
            warn(warning)
        if (doubt := formula.source.doubt) is None:
            return formula
        error = doubt.error
        if error.place in square and doubt.square:
            return formula.reading(doubt.square)
        if error.place in square or doubt.elsewhere == "refuse":
            raise InputError(error.message, error.place, error.remedy)
        if doubt.elsewhere == "warn":
            warn(f"{error.place}: {error.message}; it is read as entries. {error.remedy}")
        return formula

    def each(table: dict[str, Formula]) -> dict[str, Formula]:
        return {name: settled(formula) for name, formula in table.items()}

    components = spec.components.items()
    spec = replace(
        spec,
        parameters=each(spec.parameters),
        define=each(spec.define),
        components={
            n: replace(c, values=each(c.values), marks=each(c.marks)) for n, c in components
        },
        blocks=tuple(replace(entry, blocks=each(entry.blocks)) for entry in spec.blocks),
    )
    # With a diagonal that is filled in, no row sum would show that a matrix is transposed.
    filled = (e.blocks["local"] for e in spec.blocks if spec.fill_diagonal and "local" in e.blocks)
    for file in _terms(spec, filled, _ENTRYWISE):
        for total in (0, 1):
            if columns_add_up(file.source.data, total):
                problem = f"the columns of '{file.text}' sum to {total}, but its rows do not"
                warn(f"{file.place}: {problem}. {TRANSPOSE}")
    return spec


def agreed(every: Iterable[Labels], place: Place) -> Labels:
    """The longest of some lists of labels for the same phases, which must not differ in order."""
    first, *others = sorted(every, key=len, reverse=True) or [()]
    for other in others:
        if other != first and sorted(other) == sorted(first):
            one, two = (brief(", ".join(labels)) for labels in (first, other))
            problem = f"the same labels come in two orders: '{one}' and '{two}'"
            raise InputError(problem, place, "List them in one order, in all files and the spec.")
    return first


class Origins:
    """The Origin of each formula of one spec."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._any = any(isinstance(formula, FileFormula) for formula in _formulas(spec))
        self._known: dict[str, Origin] = {}

    def of(self, formula: Formula) -> Origin:
        """The Origin of a formula. It refuses matrices whose labels contradict each other."""
        if isinstance(formula, FileFormula):
            return Origin((formula.source,), formula.source.rows, formula.source.columns)
        return self._tree(formula.tree, formula.place) if self._any else NO_ORIGIN

    def _name(self, name: str) -> Origin:
        if name not in self._known:
            self._known[name] = NO_ORIGIN  # a circle is reported when the name is resolved
            owner, _, key = name.partition(".")
            if formula := _named(self._spec, name):
                self._known[name] = self.of(formula)
            elif key and (component := self._spec.components.get(owner)):
                parts = [*map(self.of, (component.values | component.marks).values())]
                labels = phase_labels(parts, component.place)
                sides = labels * (key != "alpha"), labels * (key != "t")
                self._known[name] = Origin(_files(parts), *sides)
        return self._known[name]

    def _tree(self, tree: Tree, place: Place) -> Origin:
        if not isinstance(tree, Call):
            return self._name(tree.name) if isinstance(tree, Name) else NO_ORIGIN
        parts = [self._tree(argument, place) for argument in tree.arguments]
        if not (files := _files(parts)):
            return NO_ORIGIN
        function, first = tree.function.lower(), parts[0]
        rows, columns = [part.rows for part in parts], [part.columns for part in parts]
        if function == "rowsum":
            return Origin(files, first.rows)
        if function in (*_ENTRYWISE, "^", "exp", "log", "sqrt", "floor", "ceil"):
            return Origin(files, agreed(rows, place), agreed(columns, place))
        if function == "transpose":
            return Origin(files, first.columns, first.rows)
        if function == "diag" and len(parts) == 1:
            return Origin(files, *[first.rows or first.columns] * 2)
        if function == "@":
            agreed([first.columns, rows[1] or columns[1]], place)
            return Origin(files, first.rows, columns[1])
        if function in ("kron", "kronsum"):
            return Origin(files, _pairs(rows), _pairs(columns))
        if function == "[]":
            sides = [first.rows, first.columns] if len(parts) > 2 else [first.rows or first.columns]
            for side, index in zip(sides, tree.arguments[1:], strict=False):
                agreed([side, self._counted(index)], place)
        return Origin(files)

    def _counted(self, index: Tree) -> Labels:
        """The labels of what an index runs over: a state variable, or some phases."""
        spec = self._spec
        if isinstance(index, Call) and index.function.lower() == "phase":
            owner = index.arguments[0] if index.arguments else None
            return self._name(f"{owner.name}.D0").rows if isinstance(owner, Name) else ()
        if index == Name("phase") and spec.blocks:
            return max(
                (self.of(f).rows for f in spec.blocks[-1].blocks.values()), key=len, default=()
            )
        variable = spec.state.get(index.name) if isinstance(index, Name) else None
        return variable.labels if variable else ()


def _files(parts: Iterable[Origin]) -> tuple[FileMatrix, ...]:
    return tuple(dict.fromkeys(file for part in parts for file in part.files))


def _pairs(factors: list[Labels]) -> Labels:
    """The labels of a Kronecker product, if each of its factors has some."""
    labels = tuple(map("/".join, itertools.islice(itertools.product(*factors), _MAX_LABELS + 1)))
    return labels if len(labels) <= _MAX_LABELS else ()


def phase_labels(parts: Iterable[Origin], place: Place) -> Labels:
    """The labels that the matrices and vectors of one component give to its phases."""
    return agreed([side for part in parts for side in (part.rows, part.columns)], place)
