"""The lists and ranges of ``--vary``."""

import math
from collections.abc import Iterable
from fractions import Fraction

from ldqbd_cli.errors import InputError, Place, brief
from ldqbd_cli.expr.parser import parse_formula, parse_number
from ldqbd_cli.expr.syntax import Formula, number_constant
from ldqbd_cli.spec.commas import split_at_commas
from ldqbd_cli.spec.formats.text import clean

MAX_POINTS = 1_000_000

_FORMS = "Write --vary k=1,2,4 or --vary rho=START:STOP:STEP."


def split_varied(options: Iterable[str]) -> dict[str, str]:
    """The text of each name's values, from the ``--vary name=values`` options."""
    varied: dict[str, str] = {}
    for option in options:
        name, _, values = (part.strip() for part in clean(option).partition("="))
        place = Place(f"--vary {brief(option)}")
        if not values:
            raise InputError("the values are missing", place, _FORMS)
        if name in varied:
            raise InputError(f"'{name}' is varied twice", place, "Give all its values in one list.")
        varied[name] = values
    return varied


def parse_values(name: str, text: str) -> list[Formula]:
    """The values in a text of expressions and ranges, with commas between them."""
    place, values = Place(f"--vary {brief(f'{name}={text}')}"), list[Formula]()
    for item in split_at_commas(text):
        if not item:
            raise InputError("a value is missing", place, _FORMS)
        ranged = ":" in item or ".." in item
        values += _range(item, place) if ranged else [parse_formula(item, place)]
    return values


def _range(text: str, place: Place) -> list[Formula]:
    """The values of a range, end included. Steps are exact: 0.1:0.3:0.1 ends at 0.3."""
    try:
        numbers = [_exact(part) for part in text.replace("..", ":").split(":")]
        start, stop, step = numbers if len(numbers) != 2 else [*numbers, Fraction(1)]
        steps = math.floor((stop - start) / step)
    except (ValueError, ArithmeticError):
        raise InputError(f"'{brief(text)}' is no range of numbers", place, _FORMS) from None
    if steps < 0 or (steps == 0 and (start != stop or len(numbers) == 3)):
        ends = f"{float(start):g} and {float(stop):g}"
        problem = f"a step of {float(step):g} does not fit between {ends}"
        raise InputError(problem, place, "Write START:STOP:STEP, with the step last.")
    if steps >= MAX_POINTS:
        raise InputError(f"this is over {MAX_POINTS:,} points", place, "Take longer steps.")
    values = (number_constant(*(start + k * step).as_integer_ratio()) for k in range(steps + 1))
    return [Formula(value, repr(value.value).removesuffix(".0"), place) for value in values]


def _exact(text: str) -> Fraction:
    """A decimal, or a quotient of two."""
    top, _, bottom = text.replace("\u2212", "-").partition("/")
    above, below = (parse_number(part.strip()).rational.item() for part in (top, bottom or "1"))
    return Fraction(*above[:2]) / Fraction(*below[:2])
