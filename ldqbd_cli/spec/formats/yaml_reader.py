"""Reads YAML as Nodes. Nothing is constructed from tags, and every scalar stays text."""

import re

import yaml

from ldqbd_cli.errors import InputError, Place
from ldqbd_cli.spec.nodes import MAX_DEPTH, Lines, Node, add_entry

MAX_NODES = 500_000
"""The most values of a file, after its aliases are expanded."""

_NULLS = ("", "~", "null")
_CURLY_QUOTES = re.compile("^[\u201c\u2018\u201e](.*)[\u201d\u2019\u201c]$", re.DOTALL)
_TYPESET_DASH = re.compile("^([ \t]*)[\u2212\u2013](?= )", re.MULTILINE)
_MATRIX_EXPRESSION = re.compile(r"\[[^\n#]*\] *[-+*/@][^\n#]*")


class _Loader(yaml.BaseLoader):
    """A YAML loader that keeps an expression whole across its commas and brackets."""

    def fetch_flow_sequence_start(self) -> None:
        """Takes a ``[`` as the start of a list, or else of an expression."""
        # In "up: [[1, 0], [0, 1]] * n" the bracket opens an expression, not a list.
        found = None if self.flow_level else _MATRIX_EXPRESSION.match(self.buffer, self.pointer)
        if found and found[0].count("[") == found[0].count("]"):
            self.allow_simple_key = False
            self.tokens.append(self._take(len(found[0].rstrip(" \0"))))
        else:
            super().fetch_flow_sequence_start()

    def scan_plain(self) -> yaml.ScalarToken:
        """The next unquoted scalar, with the commas that stand within its brackets."""
        length = self._bracketed_length() if self.flow_level else 0
        if length:
            return self._take(length)
        token: yaml.ScalarToken = super().scan_plain()
        return token

    def _bracketed_length(self) -> int:
        """The length of a value such as ``min(n, c) * mu[1]``, or 0 if it needs no care."""
        depth = length = 0
        needed = False
        while (char := self.peek(length)) not in "\0\n#:{}":
            if depth == 0 and char in ",]":
                break
            depth += (char in "([") - (char in ")]")
            needed |= char in ",["
            length += 1
        return length if needed and depth == 0 else 0

    def _take(self, length: int) -> yaml.ScalarToken:
        start, text = self.get_mark(), self.prefix(length)
        self.forward(length)
        return yaml.ScalarToken(text.rstrip(), True, start, self.get_mark())


def read_yaml(text: str, file: str) -> Node:
    """The Nodes of a YAML text."""
    lines = Lines(file, text)
    root = _compose(_TYPESET_DASH.sub(r"\1-", text), lines)
    if root is None:
        return Node(None, Place(file))
    return _Converter(lines).convert(root, lines.place(root.start_mark.line + 1), 0)


def _compose(text: str, lines: Lines) -> yaml.Node | None:
    failures = []
    # YAML forbids tabs. A tab width that misplaces a line nearly always breaks the nesting.
    for width in (2, 4, 8) if "\t" in text else (2,):
        try:
            root: yaml.Node | None = yaml.compose(text.expandtabs(width), _Loader)
        except yaml.MarkedYAMLError as error:
            failures.append(_syntax_error(error, lines))
        except yaml.reader.ReaderError as error:
            line = text.expandtabs(width).count("\n", 0, error.position) + 1
            problem = f"the control character U+{error.character:04X} is not allowed"
            raise InputError(problem, lines.place(line), "Delete it.") from None
        except (RecursionError, ValueError, OverflowError):
            problem = "the file is nested too deeply or holds a bad escape"
            remedy = "Flatten it, and check each backslash."
            raise InputError(problem, lines.place(1), remedy) from None
        else:
            return root
    raise failures[0]


def _syntax_error(error: yaml.MarkedYAMLError, lines: Lines) -> InputError:
    context, problem = error.context or "", error.problem or ""
    unclosed = error.context_mark and ("flow" in context or "scanning a" in context)
    mark = error.context_mark if unclosed else error.problem_mark
    if "flow" in context or "quoted" in context:
        remedy = "Check the brackets, quotes and commas of the value that starts on this line."
    elif "single document" in context:
        remedy = "A file holds one spec. Remove the '---' line."
    else:
        remedy = (
            "Check the indentation and that each key has a colon and a space. Put quotes around "
            "a value that contains ': ' or starts with a symbol."
        )
    place = lines.place(mark.line + 1 if mark else 1)
    return InputError(f"this is not valid YAML: {problem or context}", place, remedy)


class _Converter:
    """The walk from PyYAML's nodes to Nodes. It counts them, as aliases can multiply them."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._count = 0

    def convert(self, node: yaml.Node, place: Place, depth: int) -> Node:
        """The Node for one of PyYAML's, with all that it holds."""
        self._count += 1
        if depth > MAX_DEPTH or self._count > MAX_NODES:
            raise InputError(
                f"the file is nested over {MAX_DEPTH} deep or expands to over {MAX_NODES} values",
                place,
                "Use fewer aliases, and keep large matrices in files.",
            )
        if node.tag.removeprefix("tag:yaml.org,2002:") not in ("str", "seq", "map"):
            remedy = "Remove it. To negate a condition, write 'not' in place of '!'."
            raise InputError(f"the YAML tag '{node.tag}' is not allowed", place, remedy)
        if isinstance(node, yaml.ScalarNode):
            if node.style is not None:
                return Node(node.value, place)
            return Node(None if node.value in _NULLS else _unquote(node.value), place)
        if isinstance(node, yaml.SequenceNode):
            return Node([self.convert(i, self._place(i), depth + 1) for i in node.value], place)
        return Node(self._table(node, depth), place)

    def _place(self, node: yaml.Node) -> Place:
        return self._lines.place(node.start_mark.line + 1)

    def _table(self, node: yaml.Node, depth: int) -> dict[str, Node]:
        table: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                remedy = "Check the brackets on this line."
                raise InputError("a key must be a name", self._place(key), remedy)
            entry = self.convert(value, self._place(key), depth + 1)
            if key.value == "<<":
                for source in entry.items():
                    merged = source.table("a merge key") | merged
            else:
                add_entry(table, _unquote(key.value.strip()), entry)
        return merged | table


def _unquote(text: str) -> str:
    """Removes the curly quotes that word processors put in place of straight ones."""
    return _CURLY_QUOTES.sub(r"\1", text)
