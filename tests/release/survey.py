"""Reads the public names from the package and from the command line's output."""

import inspect
import re


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def positional(function):
    """The parameters that go by position. One with a default ends in ``=``."""
    return [
        p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.kind is p.POSITIONAL_OR_KEYWORD
    ]


def flags(help_text):
    """The ``flags`` in a command's help, and under each flag that takes words, its words."""
    found = {"flags": []}
    for names, words in re.findall(r"^  (-[\w-]+(?:, -[\w-]+)*)(?: \[(\S+)\])?", help_text, re.M):
        found["flags"] += names.split(", ")
        if words:
            found |= dict.fromkeys(names.split(", "), words.split("|"))
    return found


def keys(value, path="$"):
    """By the path of each object in a JSON document, its keys. ``[]`` is any item of a list."""
    found, parts = {}, []
    if isinstance(value, dict):
        found[path] = list(value)
        parts = [keys(item, f"{path}.{key}") for key, item in value.items()]
    elif isinstance(value, list):
        parts = [keys(item, f"{path}[]") for item in value]
    for part in parts:
        for inner, names in part.items():
            found[inner] = list(dict.fromkeys([*found.get(inner, []), *names]))
    return found
