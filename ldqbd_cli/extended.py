"""Numbers with an exponent of their own, which neither underflow nor overflow."""

from typing import NamedTuple

import numpy as np

from ldqbd_cli.chain import Flags, Floats, Ints

_FAR = 2**50
"""A power beyond all that can matter, and still far from the end of the integers."""


class Extended(NamedTuple):
    """An array of the numbers ``mantissa`` * 2^``power``."""

    mantissa: Floats
    power: Ints

    @staticmethod
    def of(values: Floats, power: Ints | int = 0) -> "Extended":
        """The numbers ``values`` * 2^``power``, with mantissas between 1/2 and 1 in size."""
        mantissa, own = np.frexp(values)
        return Extended(mantissa, (own.astype(np.int64) + power).clip(-_FAR, _FAR) * (values != 0))

    @staticmethod
    def stacked(*arrays: "Extended") -> "Extended":
        """Some arrays side by side, along a new last axis."""
        mantissas, powers = (np.broadcast_arrays(*parts) for parts in zip(*arrays, strict=True))
        return Extended(np.stack(mantissas, -1), np.stack(powers, -1))

    @staticmethod
    def two_to_the(exponents: Floats) -> "Extended":
        """The powers of 2."""
        whole = np.nan_to_num(np.floor(exponents)).clip(-_FAR, _FAR)
        return Extended.of(np.exp2((exponents - whole).clip(0, 1)), whole.astype(np.int64))

    def at(self, index: Ints | slice | int) -> "Extended":
        """The entries, or the rows, at an index."""
        return Extended(self.mantissa[index], self.power[index])

    def where(self, flags: Flags, other: "Extended") -> "Extended":
        """These numbers where a flag is set, and the others elsewhere."""
        mantissa = np.where(flags, self.mantissa, other.mantissa)
        return Extended(mantissa, np.where(flags, self.power, other.power))

    def times(self, factors: "Floats | Extended") -> "Extended":
        """The products."""
        other = factors if isinstance(factors, Extended) else Extended.of(factors)
        return Extended.of(self.mantissa * other.mantissa, self.power + other.power)

    def over(self, other: "Extended") -> "Extended":
        """The quotients."""
        return Extended.of(self.mantissa / other.mantissa, self.power - other.power)

    def plus(self, other: "Extended") -> "Extended":
        """The sums."""
        return Extended.stacked(self, other).sum()

    def minus(self, other: "Extended") -> "Extended":
        """The differences."""
        return self.plus(Extended(-other.mantissa, other.power))

    def size(self) -> "Extended":
        """The absolute values."""
        return Extended(np.abs(self.mantissa), self.power)

    def log2(self) -> Floats:
        """The binary logarithms."""
        far = np.log2(self.mantissa) + self.power  # it would cancel near 1
        return np.where(abs(self.power) < 1000, np.log2(self.doubles()), far)

    def sum(self) -> "Extended":
        """The sums along the last axis."""
        power = self.power.max(-1, where=self.mantissa != 0, initial=-_FAR, keepdims=True)
        total = Extended(self.mantissa, self.power - power).doubles().sum(-1)
        return Extended.of(total, power[..., 0])

    def doubles(self) -> Floats:
        """The nearest doubles, which may be 0 or infinite."""
        with np.errstate(over="ignore"):
            return np.asarray(np.ldexp(self.mantissa, self.power.clip(-5000, 5000).astype(np.intc)))
