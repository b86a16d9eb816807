"""Commas that separate, and decimal commas, which would split one number into two."""

import itertools
import re
from collections.abc import Iterator

from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.spec.nodes import Node

_GROUP = re.compile(r"[\[(][^][()]*[])]")
_TIGHT = re.compile(r"(?<![\w.])[0-9]+,[0-9]+(?![0-9]*\.)")
_ROOMY = re.compile(r", |[0-9] +[-+]?[0-9]")
_LIKELY = re.compile(r"\[0,[0-9]+(?:,0,[0-9]+)*\]|\((?:[^,]+,)+0,[0-9][^.]*\)")
_MAX_WORDS, _MAX_LINE = 50, 10_000
"""How much of a list and of its line is searched, so that a huge one is still read quickly."""
_REMEDY = "Write a decimal with a point, or put a space after the comma if these are two numbers."


def split_at_commas(text: str) -> list[str]:
    """The parts of a text between its commas. Those within brackets do not separate."""
    masked = text
    while (simpler := _GROUP.sub(lambda found: "_" * len(found[0]), masked)) != masked:
        masked = simpler
    cuts = [-1, *(found.start() for found in re.finditer(",", masked)), len(text)]
    return [text[a + 1 : b].strip() for a, b in itertools.pairwise(cuts)]


def check_commas(text: str, place: Place, flat: bool = True) -> Iterator[str]:
    """Refuses ``[0,5, 1,5]`` and ``[1,05]``. Gives a warning for ``[0,5]``, if it stands alone."""
    for group in _GROUP.findall(text):
        for row in group.split(";"):
            for found in _TIGHT.findall(row):
                if _ROOMY.search(row.strip()) or re.search(",0[0-9]", found):
                    problem = f"'{brief(found)}' may be one number or two"
                    raise InputError(problem, place, _REMEDY)
        if flat and text.count("[") < 2 and _LIKELY.fullmatch(group):
            yield f"{place}: each comma in '{brief(group)}' is read as a separator. {_REMEDY}"


def comma_warnings(node: Node, flat: bool = True) -> Iterator[str]:
    """The warnings of ``check_commas`` for a value and all that it holds."""
    if isinstance(node.value, str):
        yield from check_commas(node.value, node.place, flat)
    elif isinstance(node.value, dict):
        for item in node.value.values():
            yield from comma_warnings(item)
    elif node.value:
        words = [item.value for item in node.value if isinstance(item.value, str)]
        if len(words) == len(node.value):
            # The reader has split the list already, so look for it in its line.
            own = re.compile(r"\[ *" + ", *".join(map(re.escape, words[:_MAX_WORDS])) + r" *\]")
            for written in own.findall(node.value[0].place.text[:_MAX_LINE])[:1]:
                yield from check_commas(written, node.place, flat)
        for item in node.value:
            yield from comma_warnings(item, flat=isinstance(item.value, str))
