"""The one rule for sums that should be exactly 0 or 1."""

from collections.abc import Callable, Sequence

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.compiler.faults import Faults, report
from ldqbd_cli.errors import InputError
from ldqbd_cli.spec.file_matrix import FileMatrix

ROUNDING = 1e-9
"""A relative gap that floating point alone can explain."""
REPAIRABLE = 1e-3 * (1 + 1e-9)
"""A relative gap that is repaired whatever the digits of the entries, with room for rounding."""
TRANSPOSE = (
    "A row holds the moves out of one phase, so the matrix may be transposed: "
    "write transpose(A), or add 'transpose: true' beside 'file'."
)

_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 8
"""With one decimal a gap is a typing error. With more than eight, it is within REPAIRABLE."""
_FEWEST_DIGITS = 3
"""From this many significant digits on, entries may be rounded to those and not to decimals."""
_WIDEST_GAP = 0.05
"""The share of a row's total that rounding may account for. Eight entries of 0.13 miss by 0.04."""
_WIDEST_RATE_GAP = 0.0101
"""The same for rates, of which a short one such as 0.02 is more often exact than rounded."""


def check_gaps(
    gap: Floats,
    largest: Floats,
    fault: Callable[[int], InputError],
    warn: Callable[[str], None],
    allowed: Callable[[], Floats],
    faults: Faults = None,
) -> None:
    """Judges each row's ``gap`` relative to its ``largest`` entry.

    Up to ROUNDING it passes. Up to REPAIRABLE, or to the ``rounding_allowance`` that ``allowed``
    gives, it draws a warning. Beyond both it is an error. ``fault`` describes a row. The caller
    repairs the rows.
    """
    excess, reason = np.abs(gap), ""
    flagged: Flags = excess > ROUNDING * largest
    if (wide := excess > REPAIRABLE * largest).any():
        report(faults, broken := wide & (excess > allowed().ravel()), fault)
        flagged, reason = wide & ~broken, ", as the rounding of the entries explains the gap"
    if flagged.any():
        error = fault(int(flagged.argmax()))
        warn(f"{error.place}: {error.message}; this was repaired{reason}")


def rounding_allowance(rows: Floats, files: Sequence[FileMatrix] = ()) -> Floats:
    """The gap in each row's sum that comes of printing its entries to few digits.

    The last two axes of ``rows`` are one matrix. The ``files`` that it was computed from tell how
    many decimals were written, and pass on the gaps that they have themselves.
    """
    written = min((file.decimals for file in files), default=0)
    return np.maximum(_allowance(rows, written), max(map(_own_gap, files), default=0.0))


def _allowance(rows: Floats, written: int) -> Floats:
    """Half a unit in the last place, for each entry that is not 0."""
    size = np.abs(rows)
    decimals = np.full(rows.shape, np.inf)
    with np.errstate(all="ignore"):
        for count in range(_MOST_DECIMALS, -1, -1):
            decimals[np.abs(size - size.round(count)) <= 1e-12 * size] = count
        before = np.floor(np.log10(np.where(size > 0, size, 1))) + 1  # digits before the point
        shown = decimals.max((-2, -1), keepdims=True)
        digits = np.where(size > 0, before + decimals, 0).max((-2, -1), keepdims=True)
        places = np.maximum(shown, written)
        significant = (digits >= _FEWEST_DIGITS) & (shown >= written)
        own = np.where(significant, np.minimum(places, digits - before), places)
        allowed = np.where(size > 0, 0.5 * 10.0**-own, 0).sum(-1)
    places = places[..., 0]
    # The whole allowance needs a tie in every entry, and 0.5 + 0.49 is more likely a slip.
    allowed *= np.where(places > _FEWEST_DECIMALS, 1 + 1e-6, 1 - 1e-6) * (
        places >= _FEWEST_DECIMALS
    )
    widest = np.where(
        (rows < 0).any(-1), _WIDEST_RATE_GAP * size.max(-1), _WIDEST_GAP * size.sum(-1)
    )
    return np.asarray(np.minimum(allowed, widest))


def _own_gap(file: FileMatrix) -> float:
    """The widest gap in a file's row sums, if all of them are 0 or 1 but for their digits."""
    gap = np.abs(file.data.sum(1) - (file.data.min() >= 0))
    explained = (gap <= _allowance(file.data, file.decimals) + ROUNDING).all()
    return float(gap.max()) * (1 + 1e-6) * bool(explained)


def columns_add_up(matrix: Floats, total: int, at_most: bool = False) -> bool:
    """Whether a square matrix's columns sum to ``total``, or ``at_most`` that, but not its rows."""

    def rows_do(rows: Floats) -> bool:
        gap = rows.sum(1) - total
        allowed = np.maximum(REPAIRABLE * np.abs(rows).max(1), _allowance(rows, 0))
        return bool(((gap if at_most else np.abs(gap)) <= allowed).all())

    return len(matrix) == matrix.shape[1] and rows_do(matrix.T) and not rows_do(matrix)


def transposed_remedy(matrix: Floats, total: int, at_most: bool = False) -> str:
    """The advice for a matrix whose columns add up in place of its rows, and else nothing."""
    if not columns_add_up(matrix, total, at_most):
        return ""
    return f"The columns sum to {'at most ' * at_most}{total}. {TRANSPOSE}"
