"""The one rule for sums that should be exactly 0 or 1."""

from collections.abc import Callable

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError

ROUNDING = 1e-9
"""A relative gap that floating point alone can explain."""
REPAIRABLE = 1e-3 * (1 + 1e-9)
"""A relative gap that entries printed to a few digits can explain, with room for rounding."""


def check_gaps(
    gap: Floats, largest: Floats, fault: Callable[[int], InputError], warn: Callable[[str], None]
) -> None:
    """Judges each row's ``gap`` relative to its ``largest`` entry.

    Up to ROUNDING it passes, up to REPAIRABLE it draws a warning, and beyond that it is an error.
    ``fault`` describes a row. The caller repairs the rows.
    """
    excess = np.abs(gap)
    if (broken := excess > REPAIRABLE * largest).any():
        raise fault(int(broken.argmax()))
    if (inexact := excess > ROUNDING * largest).any():
        error = fault(int(inexact.argmax()))
        warn(f"{error.place}: {error.message}; this was repaired")
