"""Splits expression text into tokens."""

import re
from typing import NamedTuple

OPERATOR_WORDS = ("and", "or", "not")
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![.*/])[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_SYMBOL = re.compile(r"\.\.|\.[*/]|\*\*|//|[-+=!<>]=|[-+*/%^@=<>()\[\],;.\n]")
# What typeset formulas use for the operators.
_TYPESET = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2010": "-", "\u2011": "-", "\u00f7": "/", "\u221e": "inf"}
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | {"\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
)


class Token(NamedTuple):
    """One word or symbol of an expression."""

    kind: str
    """``number``, ``name``, ``symbol``, ``stray`` (a character with no meaning) or ``end``."""
    text: str
    spaced: bool
    """Whether white space stands before it."""


def _continues_name(char: str) -> bool:
    return f"a{char}".isidentifier() or "\u2080" <= char <= "\u2089"


def is_name(text: str) -> bool:
    """Whether a text reads as a single name, and so can be given to a parameter or a variable."""
    return [token[:2] for token in tokenize(text)] == [("name", text), ("end", "")]


def tokenize(text: str) -> list[Token]:
    """The tokens of a text, with an ``end`` token last. It never fails: see ``stray``."""
    text = text.translate(_TYPESET)
    tokens = []
    start, spaced = 0, False
    while start < len(text):
        if text[start].isspace() and text[start] != "\n":
            start, spaced = start + 1, True
            continue
        end = start + 1
        if found := _NUMBER.match(text, start):
            kind, end = "number", found.end()
        elif found := _SYMBOL.match(text, start):
            kind, end = "symbol", found.end()
        elif text[start].isidentifier():
            while end < len(text) and _continues_name(text[end]):
                end += 1
            kind = "symbol" if text[start:end] in OPERATOR_WORDS else "name"
        else:
            kind = "stray"
        tokens.append(Token(kind, text[start:end], spaced))
        start, spaced = end, text[start] == "\n"
    return [*tokens, Token("end", "", spaced)]
