"""Text and numbers as LaTeX that needs no package."""

import itertools
import re
import unicodedata

MACRO = r"\ldqbdtext"
DEFINITION = rf"\providecommand{{{MACRO}}}[2]{{\ifdefined\Umathchar#1\else#2\fi}}%"
"""XeLaTeX and LuaLaTeX set the text itself. pdfLaTeX lacks its letters, and sets a stand-in."""

_ESCAPES = (
    {char: "\\" + char for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "}
    | {"[": "{[}", "]": "{]}", "*": "{*}"}  # they would extend the \\ of the row before
)
_LETTERS = {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "\u0131": "i"}
_LETTERS |= {"Æ": "AE", "Œ": "OE", "Ø": "O", "Ł": "L"}
_PUNCTUATION = {"\u2013": "--", "\u2014": "---", "\u2018": "`", "\u2019": "'", "“": "``", "”": "''"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_MATH = (
    {"≤": "le", "≥": "ge", "≠": "ne", "≈": "approx", "±": "pm", "\u00d7": "times", "÷": "div"}
    | {"·": "cdot", "∞": "infty", "→": "to", "←": "gets", "∑": "sum", "√": "surd", "∈": "in"}
    | {"∂": "partial", "\u2113": "ell", "…": "ldots", "µ": "mu", "∆": "Delta", "ς": "varsigma"}
    | {"ϕ": "phi", "ϑ": "vartheta", "\u03f1": "varrho", "ϖ": "varpi", "ϵ": "epsilon"}
)
_GREEK = re.compile(r"GREEK (?:SMALL|CAPITAL) LETTER ([A-Z]+)")
_LIKE_LATIN = dict(
    zip(
        "\u0391\u0392\u0395\u0396\u0397\u0399\u039a\u039c\u039d\u039f\u03a1\u03a4\u03a7\u03bf",
        "ABEZHIKMNOPTXo",
        strict=True,
    )
)
"""The Greek letters for which LaTeX has no command."""
_ROMANISED = "a b v g d e zh z i j k l m n o p r s t u f kh ts ch sh shch '' y ' e yu ya"
_CYRILLIC = {chr(code): latin for code, latin in enumerate(_ROMANISED.split(), 0x430)}
_NUMBER = re.compile(r"(-?[0-9.]+)(?:e([-+]?[0-9]+))?")


def latex_comment(text: str) -> str:
    """A text as one line of comment, where any letter may stand."""
    return "% " + "".join(_ESCAPES.get(char, char) for char in text)


def latex_text(text: str) -> str:
    """A text with commands for its symbols, and MACRO around the letters that have none."""
    parts = []
    for known, run in itertools.groupby(text, lambda char: _command(char) is not None):
        chars = "".join(run)
        stand_in = "".join(_command(char) or _stand_in(char) for char in chars)
        parts.append(stand_in if known else f"{MACRO}{{{chars}}}{{{stand_in}}}")
    return "".join(parts)


def latex_value(text: str) -> str:
    """A cell of a table, in mathematical type if it is a number."""
    number = _NUMBER.fullmatch(text)
    if not number:
        return latex_text(text)
    return rf"${number[1]} \times 10^{{{int(number[2])}}}$" if number[2] else f"${text}$"


def _command(char: str) -> str | None:
    """What sets a character with LaTeX's own fonts, if anything does."""
    if char.isascii():
        return _ESCAPES.get(char, char)
    if char in _LETTERS:
        return f"\\{_LETTERS[char]}{{}}"
    if char in _MATH:
        return f"$\\{_MATH[char]}$"
    if "\u0391" <= char <= "\u03c9" and (greek := _GREEK.fullmatch(unicodedata.name(char, ""))):
        name = greek[1].lower().replace("lamda", "lambda")
        return _LIKE_LATIN.get(char, f"$\\{name.title() if char.isupper() else name}$")
    base, *marks = list(unicodedata.normalize("NFD", char))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    form, *codes = unicodedata.decomposition(char).split() or [""]
    if form in ("<sub>", "<super>") and (plain := chr(int(codes[0], 16))).isascii():
        return f"${'_' if form == '<sub>' else '^'}{{{plain}}}$"
    return _PUNCTUATION.get(char) or {"\u2212": "$-$", "°": r"$^\circ$"}.get(char)


def _stand_in(char: str) -> str:
    """A letter without its accents, a Cyrillic one in Latin letters, or else the code point."""
    base = char if char.lower() in _CYRILLIC else unicodedata.normalize("NFD", char)[0]
    if latin := _CYRILLIC.get(base.lower()):
        return latin.capitalize() if base.isupper() else latin
    return (base.isalpha() and _command(base)) or f"{{[}}U+{ord(char):04X}{{]}}"
