"""What a review of a truncation finds, and how long the chain may stay away from it."""

import math
from typing import NamedTuple

from ldqbd_cli.truncation.level_search import TruncatedEstimate

SLACK = 1000.0
"""The proved bound on the mass above a cut may be so many times --tol, for it is pessimistic."""


class Finding(NamedTuple):
    """The outcome of a review."""

    proved: bool = False
    """Whether a drift function shows that the chain soon comes back from above the truncation."""
    floor: int | None = None
    """If not, a level up to which the search should go on, with a reflecting top."""
    needed: bool = False
    """Whether there is cause to distrust any answer below that level."""
    adrift: bool = False
    """Whether no drift function is known at all, so that the chain might run away."""
    note: str = ""
    """A warning for the answer as it is."""
    precaution: bool = False
    """Whether the only doubt is that nonlinear rates could make a far mode."""


def allowed_stay(last: TruncatedEstimate, tol: float) -> float:
    """The mean time for which the flow out of a truncation may stay away, and not matter."""
    outflow = float(last.answer.outflow)
    return SLACK * max(last.error(), tol) / outflow if outflow > 0 else math.inf
