"""What the user can choose about a solve."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ldqbd_cli.solvers.interface import Top

Method: TypeAlias = Literal["auto", "horner", "forward", "sparse", "geometric"]


@dataclass(frozen=True)
class Options:
    level: int | None = None
    """Truncate here. None lets the tool choose a level that meets ``tol``."""
    tol: float = 1e-10
    order: int = 4
    top: Top = "cut"
    method: Method = "auto"
    max_level: int | None = None
    """None limits the search for a level by its estimated time instead."""
    max_memory: float = 8e9
    """In bytes."""
