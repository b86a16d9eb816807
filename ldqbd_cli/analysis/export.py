"""The truncated chain as one sparse generator, with its states and rewards."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from ldqbd_cli.analysis.solve import judge
from ldqbd_cli.chain import ABOVE, Floats, Ints, Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.scope import rate_name
from ldqbd_cli.errors import TooLargeError
from ldqbd_cli.estimates.marginals import Coordinate, state_coordinates
from ldqbd_cli.planning.options import Options
from ldqbd_cli.solvers.interface import Boundary
from ldqbd_cli.solvers.sparse.classes import rate_matrix
from ldqbd_cli.truncation.problem import StationaryProblem

_BYTES_PER_ITEM = 150


@dataclass(frozen=True)
class Finite:
    model: Model
    level: int
    """The highest."""
    top: str
    generator: "csr_array[np.float64]"
    """Its rows sum to 0. In discrete time it is P - I."""
    outflow: Floats
    """Each state's rate of moving above ``level`` in the whole chain."""
    restart: int
    """The state to which a cut leads those moves."""
    offsets: Ints
    """The first state of each level, and the number of states."""
    width: int
    """The longest jump."""
    coordinates: list[Coordinate]
    values: Floats
    """One row for each coordinate."""
    rewards: dict[str, Floats]
    """With the rates, under names like ``rate(serve)``."""
    warnings: list[str]


def truncate(model: Model, options: Options, progress: Progress = silent) -> Finite:
    """At the user's level, which takes no solve, or at one that meets the tolerance."""
    problem, chain = (
        StationaryProblem(model, replace(options, method="auto"), progress, tails=False),
        model.chain,
    )
    top, warnings = options.top, list[str]()
    if options.level is not None:
        level = chain.clip(options.level)
        if problem.stability.verdict == "unstable":
            warnings.append(f"the whole chain is unstable: {problem.stability.reason}")
    elif chain.last is not None:
        level = chain.last
    else:
        problem.stability.require_stable()
        estimate, search = problem.run({})
        if failure := judge(problem, estimate, search).failure:
            raise failure
        level, top = estimate.level, search.solver.boundary.top
    if (needed := _BYTES_PER_ITEM * problem.shape.items(level)) > options.max_memory:
        raise TooLargeError(
            f"the levels up to {level:,} need about {needed / 1e9:.3g} GB",
            remedy="Raise --max-memory, or give a lower --N.",
        )
    progress(f"building the levels up to {level:,}")
    outputs, coordinates = model.outputs, state_coordinates(model)
    expressions = [*(c.expression for c in coordinates), *outputs.rewards.values()]
    rows = model.observing([*expressions, *outputs.rates]).rows(chain.first, level)
    boundary = Boundary(top, None if level == chain.last else problem.restart)
    restart = rows.state(*boundary.restart_state(chain.first, level))
    target = np.where((rows.target == ABOVE) & (top == "cut"), restart, rows.target)
    rates = rate_matrix(rows.source, target, rows.rate, rows.size)
    names = [*outputs.rewards, *map(rate_name, outputs.rates)]
    return Finite(
        model=model,
        level=level,
        top=top,
        generator=csr_array(rates - diags_array(np.asarray(rates.sum(1)))),
        outflow=rows.outflow(),
        restart=restart,
        offsets=rows.offsets,
        width=max(rows.reach, 1),
        coordinates=coordinates,
        values=rows.rewards[: len(coordinates)],
        rewards=dict(zip(names, rows.rewards[len(coordinates) :], strict=True)),
        warnings=[*model.warnings, *warnings],
    )
