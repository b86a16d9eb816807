"""Numbers as text, with no more digits than their error supports."""

import math

from ldqbd_cli.estimates.estimate import Estimate

MOST_DIGITS = 12
PAPER_DIGITS = 6
"""For the value of a chain truncated at the user's level, as the literature prints it."""


def significant(value: float, digits: int) -> str:
    """A value in so many digits. Trailing zeros stay, unless they only follow a whole number."""
    text = f"{value:#.{digits}g}"
    mantissa, _, exponent = text.partition("e")
    whole, _, fraction = mantissa.partition(".")
    if not fraction or (digits >= 9 and not fraction.strip("0") and len(whole) <= digits - 6):
        mantissa = whole
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def supported(value: float, error: float, most: int = MOST_DIGITS) -> str | None:
    """The value to the last place in which ``error`` is at most half a unit, if there is one.

    With the rounding, the text is then within one unit of that place of the truth.
    """
    if value == error == 0:
        return "0"
    digits = min(_digits(value, error), most)
    return significant(value, digits) if digits >= 1 else None


def _digits(value: float, error: float) -> int:
    """The significant digits that an error supports. Below 1e-308 a float itself holds fewer."""
    if value == 0 or not (math.isfinite(value) and math.isfinite(2 * error)):
        return 0
    place = math.ceil(math.log10(2 * max(error, math.ulp(value))))
    return math.floor(math.log10(abs(value))) - place + 1


def below(value: float, error: float) -> str:
    """A limit on the magnitude of a value that has no supported digit, rounded up."""
    limit = 1.06 * (abs(value) + error + 2 * math.ulp(0))  # two digits round down by at most 5%
    return f"< {small(limit)}" if math.isfinite(limit) else "unsettled"


def entry_text(value: float, error: float, most: int = PAPER_DIGITS) -> str:
    """A matrix entry. It drops its trailing zeros if all of the ``most`` digits are supported."""
    if _digits(value, error) >= most:
        return f"{value:.{most}g}"
    return supported(value, error, most) or below(value, error)


def value_text(estimate: Estimate) -> str:
    """An estimate's supported digits, or a word for why there are none."""
    if estimate.zero:
        return "0"
    text = supported(estimate.value, estimate.error)
    if text is not None:
        return text
    if math.isinf(estimate.value) and estimate.noise:
        return "overflow"
    return "undefined" if estimate.final and not estimate.defined else "unsettled"


def truncated_text(estimate: Estimate) -> str:
    """The value that the truncated chain has, which only noise blurs."""
    if abs(estimate.value) <= estimate.noise < math.inf:
        return "0"
    return supported(estimate.value, estimate.noise, PAPER_DIGITS) or value_text(estimate)


def small(value: float) -> str:
    """An error or a residual, in two digits."""
    if not math.isfinite(value):
        return "unknown"
    return significant(value, 2) if value else "0"
