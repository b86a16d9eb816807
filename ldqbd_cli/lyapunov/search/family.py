"""The forms of Lyapunov function that the search tries, and their text."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.lyapunov.search.samples import Digit, Samples

Phased: TypeAlias = Literal["no", "additive", "lower", "all"]
"""Which coefficients depend on the phase: none, those below the top degree, or all. ``additive``
is like ``lower``, with each coefficient a sum of one term for each variable and component."""


class Term(NamedTuple):
    """A product of powers of the variables, with a coefficient for each value of a digit."""

    powers: tuple[int, ...]
    digit: Digit


@dataclass(frozen=True)
class Family:
    """Polynomials of a degree, times the ``base`` to the sum of the variables."""

    degree: int
    phased: Phased
    base: float = 1.0

    def terms(self, samples: Samples) -> list[Term]:
        """The terms of the polynomial, with the highest degree first."""
        every = itertools.product(range(self.degree + 1), repeat=len(samples.variables))
        terms, plain = [], Digit.joined([], samples.x.shape[1])
        for powers in sorted(every, key=lambda powers: (-sum(powers), powers[::-1])):
            if sum(powers) > self.degree:
                continue
            if self.phased == "no" or (sum(powers) == self.degree and self.phased != "all"):
                terms += [Term(powers, plain)] * (any(powers) or self.base > 1)
            else:
                digits = samples.digits if self.phased == "additive" else [samples.phase]
                terms += [Term(powers, digit) for digit in digits]
        return terms

    def text(self, samples: Samples, terms: Sequence[tuple[Term, Floats]]) -> str:
        """The function with these coefficients, in the language of specs."""
        words = []
        for (powers, digit), table in terms:
            pairs = zip(samples.variables, powers, strict=True)
            factors = [name + f"^{power}" * (power > 1) for name, power in pairs if power]
            if np.ptp(table):
                entries = np.zeros(digit.count)
                entries[digit.seen] = table
                factors.insert(0, f"[{', '.join(map(_number, entries))}][{digit.index}]")
            elif table[0] != 1 or not factors:
                factors.insert(0, _number(table[0]))
            words += [" * ".join(factors)] * bool(table.any())
        text = " + ".join(words).replace("+ -", "- ")
        if self.base == 1:
            return text
        total = " + ".join(samples.variables)
        power = f"{_number(self.base)}^{f'({total})' if len(samples.variables) > 1 else total}"
        return power if text == "1" else f"{power} * ({text})"


def _number(value: float) -> str:
    return f"{value + 0.0:.12g}".replace("e+", "e")
