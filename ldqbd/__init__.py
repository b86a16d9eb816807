"""Stationary analysis of level-dependent quasi-birth-and-death Markov chains.

The names in ``__all__`` are public, with those of their attributes that do not start with an
underscore. All of ``ldqbd_cli`` is private.

    >>> import ldqbd
    >>> ldqbd.solve(ldqbd.examples()["mm1"], set={"lambda": 0.5})["L"]
    1.0
"""

from ldqbd_cli import __version__
from ldqbd_cli.api.bounds import Bounds, Interval, bounds
from ldqbd_cli.api.check import Checkup, check
from ldqbd_cli.api.distribution import Distribution, Marginal, distribution
from ldqbd_cli.api.export import Export, export
from ldqbd_cli.api.matrices import Matrices, matrices
from ldqbd_cli.api.passage import Passage, passage
from ldqbd_cli.api.regress import Regression, regress
from ldqbd_cli.api.request import load
from ldqbd_cli.api.result import Moments, Result
from ldqbd_cli.api.solve import Solution, solve
from ldqbd_cli.api.sweep import Sweep, sweep
from ldqbd_cli.errors import (
    InputError,
    LdqbdError,
    LdqbdWarning,
    NotConvergedError,
    NotUniqueError,
    UnstableError,
)
from ldqbd_cli.spec.examples import bundled_specs as examples
from ldqbd_cli.spec.formats.callables import Blocks
from ldqbd_cli.spec.schema import schema

__all__ = [
    "Blocks",
    "Bounds",
    "Checkup",
    "Distribution",
    "Export",
    "InputError",
    "Interval",
    "LdqbdError",
    "LdqbdWarning",
    "Marginal",
    "Matrices",
    "Moments",
    "NotConvergedError",
    "NotUniqueError",
    "Passage",
    "Regression",
    "Result",
    "Solution",
    "Sweep",
    "UnstableError",
    "__version__",
    "bounds",
    "check",
    "distribution",
    "examples",
    "export",
    "load",
    "matrices",
    "passage",
    "regress",
    "schema",
    "solve",
    "sweep",
]
