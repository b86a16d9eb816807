"""What the readers of matrix files share: limits, the choice of a variable, optional libraries."""

from collections.abc import Collection, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, Place, brief, suggest
from ldqbd_cli.expr.matrices import MAX_ENTRIES

MAX_BYTES = 512 * 2**20


def check_shape(shape: Sequence[int]) -> None:
    """Raises ValueError unless the shape is that of a matrix within the limits."""
    if len(shape) > 2:
        raise ValueError(f"it has {len(shape)} dimensions")
    if not 0 < np.prod(shape, dtype=float) <= MAX_ENTRIES:
        raise ValueError(f"it is empty or has more than {MAX_ENTRIES:,} entries")


def as_matrix(array: Any) -> Floats:
    """A dense or sparse array as a matrix of doubles. Else raises ValueError."""
    check_shape(array.shape)
    if array.dtype.kind not in "biuf":
        raise ValueError("its entries are not real numbers")
    dense = array.toarray() if hasattr(array, "toarray") else array
    return np.atleast_2d(np.asarray(dense, dtype=np.float64))


def choose(key: str, wanted: str | None, names: Collection[str], path: Path, place: Place) -> str:
    """The variable or sheet that is ``wanted`` under that ``key``, or else the only one."""
    if not names:
        raise ValueError("it is empty")
    if wanted is None and len(names) > 1:
        remedy = f"Add '{key}:' with one of {brief(', '.join(names), 300)}."
        raise InputError(f"'{path.name}' holds {len(names)} {key}s", place, remedy)
    if wanted is not None and wanted not in names:
        remedy = suggest(wanted, names, f"{key}s")
        raise InputError(f"'{path.name}' has no {key} '{brief(wanted)}'", place, remedy)
    return next(iter(names)) if wanted is None else wanted


def require_library(name: str, path: Path, place: Place, otherwise: str) -> None:
    """Raises InputError unless a library of the extra ``files`` is installed."""
    if find_spec(name) is None:
        remedy = f'Install it with: pip install {name} (or, in a clone: pip install ".[files]").'
        raise InputError(f"reading '{path.name}' needs {name}", place, f"{remedy} {otherwise}")
