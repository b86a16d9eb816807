"""A spec file as a tree of texts, lists and tables that remember where they stood."""

from collections.abc import Collection
from dataclasses import dataclass

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, Place, brief, suggest

MAX_DEPTH = 20


@dataclass(frozen=True)
class Node:
    """One value of a file. Numbers stay text, so no format's idea of a number gets in the way."""

    value: "str | list[Node] | dict[str, Node] | None"
    place: Place
    array: Floats | None = None
    """The entries, for a value that Python gave as an array."""

    def wrong(self, what: str, wanted: str) -> InputError:
        """The error for a value of the wrong kind."""
        if isinstance(self.value, str):
            found = f"'{brief(self.value)}'"
        else:
            kinds: dict[type, str] = {list: "a list", dict: "a table of keys"}
            found = kinds.get(type(self.value), "empty")
        return InputError(f"{what} is {found}", self.place, f"It must be {wanted}.")

    def text(self, what: str, wanted: str = "a single value") -> str:
        """The value as one stripped text. ``what`` and ``wanted`` word the error if it is not."""
        if not isinstance(self.value, str):
            raise self.wrong(what, wanted)
        return self.value.strip()

    def choice(self, what: str, options: Collection[str]) -> str:
        """The value in lower case, which must be one of ``options``."""
        word = self.text(what, f"one of {', '.join(options)}")
        if word.lower() not in options:
            remedy = suggest(word, options, "values")
            raise InputError(f"unknown {what} '{brief(word)}'", self.place, remedy)
        return word.lower()

    def items(self) -> "list[Node]":
        """The entries of a list. A single value counts as a list of one."""
        if self.value is None:
            return []
        return self.value if isinstance(self.value, list) else [self]

    def table(self, what: str, wanted: str = "a table of 'name: value' pairs") -> "dict[str, Node]":
        """The entries of a table. An empty value counts as a table of none."""
        if self.value is None:
            return {}
        if not isinstance(self.value, dict):
            raise self.wrong(what, wanted)
        return self.value

    def fields(self, what: str, known: Collection[str]) -> "dict[str, Node]":
        """A table whose keys must come from ``known``, in any letter case."""
        spelling = {key.lower().replace("-", "_"): key for key in known}
        fields: dict[str, Node] = {}
        wanted = f"a table with keys such as {', '.join(list(known)[:3])}"
        for key, node in self.table(what, wanted).items():
            name = spelling.get(key.lower().replace("-", "_"))
            if name is None:
                remedy = _key_remedy(key, known)
                raise InputError(f"unknown key '{brief(key)}' in {what}", node.place, remedy)
            add_entry(fields, name, node)
        return fields


def _key_remedy(key: str, known: Collection[str]) -> str:
    if key[:1].isdigit():
        return "A comma ends a value here. Write decimals with a point, as in 0.5."
    if ":" in key:
        return "Put a space after the colon."
    if "=" in key:
        return "Separate the assignments of an update with ';', and a key from its value with ':'."
    return suggest(key, known, "keys")


def add_entry(table: dict[str, Node], key: str, node: Node) -> None:
    """Adds to a table, and refuses a key that is already there."""
    if key in table:
        before = table[key].place
        problem = f"the key '{brief(key)}' is repeated"
        first = f"It first stands on line {before.line}: {brief(before.text)}"
        raise InputError(problem, node.place, f"{first}\nRemove or rename one.")
    table[key] = node


class Lines:
    """The lines of one file, from which places are made."""

    def __init__(self, file: str, text: str) -> None:
        self._file = file
        self._lines = text.split("\n")

    def place(self, line: int) -> Place:
        """The place of a line, counted from 1. Past the end it is the last line with text."""
        line = min(line, len(self._lines))
        while line > 1 and not self._lines[line - 1].strip():
            line -= 1
        return Place(self._file, line, self._lines[line - 1])
