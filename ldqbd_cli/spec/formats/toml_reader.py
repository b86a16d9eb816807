"""Reads TOML as Nodes. The standard parser gives the values, and a second pass their lines."""

import re
import tomllib
from collections import deque
from contextlib import suppress
from typing import TypeAlias

from ldqbd_cli.errors import InputError
from ldqbd_cli.spec.nodes import Lines, Node, add_entry

_Path: TypeAlias = tuple[str | int, ...]

_TYPESET = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u2013", '"""\'\'--')
_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5} | "(?:\\.|[^"\\])*" '''
    r"""| '{3}.*?'{3,5} | '[^']*' | \#[^\n]* | [][{}=,.\n] | [^][{}=,.\s\#"']+""",
    re.VERBOSE | re.DOTALL,
)


def read_toml(text: str, file: str) -> Node:
    """The Nodes of a TOML text. Typeset quotes and dashes are repaired if it fails with them."""
    lines = Lines(file, text)
    try:
        try:
            document = _parse(text)
        except tomllib.TOMLDecodeError:
            text = text.translate(_TYPESET)
            document = _parse(text)
        return _convert(document, (), 1, _Locator(text, lines).lines, lines)
    except RecursionError:
        raise InputError("the file is nested too deeply", lines.place(1), "Flatten it.") from None
    except ValueError as error:
        problem, _, where = str(error).partition(" (at ")
        found = re.match(r"line (\d+)", where)
        place = lines.place(int(found[1]) if found else text.count("\n") + 1)
        if re.match("Cannot (overwrite|declare)|Duplicate", problem):
            _refuse_repeat(text, lines)
        problem = f"this is not valid TOML: {problem[:1].lower()}{problem[1:]}"
        remedy = 'Write decimals with a point, and put quotes around expressions: n = "0..inf".'
        raise InputError(problem, place, remedy) from None


def _parse(text: str) -> dict[str, object]:
    return tomllib.loads(text, parse_float=lambda digits: digits.replace("_", ""))


def _refuse_repeat(text: str, lines: Lines) -> None:
    """Reports both places of a repeated key. The standard parser names only the second."""
    with suppress(IndexError, ValueError):  # the text may be broken further on
        _Locator(text, lines)


def _convert(value: object, path: _Path, line: int, known: dict[_Path, int], lines: Lines) -> Node:
    line = known.get(path, line)
    place = lines.place(line)
    if isinstance(value, dict):
        table = {k: _convert(v, (*path, k), line, known, lines) for k, v in value.items()}
        return Node(table, place)
    if isinstance(value, list):
        items = [_convert(v, (*path, i), line, known, lines) for i, v in enumerate(value)]
        return Node(items, place)
    return Node(str(value).lower() if isinstance(value, bool) else str(value), place)


class _Locator:
    """The line of every key and list entry, in TOML that is valid or repeats a key."""

    def __init__(self, text: str, places: Lines) -> None:
        self._places = places
        self._defined: dict[_Path, dict[str, Node]] = {}
        self.lines: dict[_Path, int] = {}
        self._tokens = deque(t for t in _TOKEN.findall(text + "\n") if not t.startswith("#"))
        self._line = 1
        self._lengths: dict[_Path, int] = {}
        table: _Path = ()
        while self._skip("\n"):
            if self._tokens[0] == "[":
                table = self._header()
            else:
                self._value(self._define(self._key(table)))

    def _take(self) -> str:
        token: str = self._tokens.popleft()
        self._line += token.count("\n")
        return token

    def _skip(self, *tokens: str) -> bool:
        while self._tokens and self._tokens[0] in tokens:
            self._take()
        return bool(self._tokens)

    def _header(self) -> _Path:
        repeated = self._tokens[1] == "["
        self._skip("[")
        path = self._key(())
        self._skip("]")
        if repeated:
            self._lengths[path] = self._lengths.get(path, 0) + 1
            path = (*path, self._lengths[path] - 1)
            self.lines[path] = self._line
        return self._define(path)

    def _define(self, path: _Path) -> _Path:
        siblings = self._defined.setdefault(path[:-1], {})
        add_entry(siblings, str(path[-1]), Node(None, self._places.place(self._line)))
        return path

    def _key(self, path: _Path) -> _Path:
        while (token := self._take()) not in ("=", "]"):
            if token == ".":
                continue
            if path in self._lengths:
                path = (*path, self._lengths[path] - 1)
            path = (*path, tomllib.loads(f"k = {token}")["k"] if token[0] in "\"'" else token)
            self.lines.setdefault(path, self._line)
        return path

    def _value(self, path: _Path) -> None:
        opening = self._take()
        if opening not in ("[", "{"):
            while self._tokens[0] not in (",", "]", "}", "\n"):
                self._take()
            return
        index = 0
        while self._skip("\n", ",") and self._tokens[0] not in ("]", "}"):
            entry = self._define(self._key(path)) if opening == "{" else (*path, index)
            self.lines.setdefault(entry, self._line)
            self._value(entry)
            index += 1
        self._take()
