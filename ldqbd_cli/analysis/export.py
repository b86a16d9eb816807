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
from ldqbd_cli.truncation.problem import Search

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
    search, chain = (
        Search(model, replace(options, method="auto"), progress, tails=False),
        model.chain,
    )
    top, warnings = options.top, list[str]()
    if options.level is not None:
        level = chain.clip(options.level)
        if search.outlook.verdict == "unstable":
            warnings.append(f"the whole chain is unstable: {search.outlook.reason}")
    elif chain.last is not None:
        level = chain.last
    else:
        search.outlook.require_stable()
        rung, ladder = search.run({})
        if failure := judge(search, rung, ladder).failure:
            raise failure
        level, top = rung.level, ladder.engine.boundary.top
    if (needed := _BYTES_PER_ITEM * search.shape.items(level)) > options.max_memory:
        raise TooLargeError(
            f"the levels up to {level:,} need about {needed / 1e9:.3g} GB",
            remedy="Raise --max-memory, or give a lower --N.",
        )
    progress(f"building the levels up to {level:,}")
    outputs, coordinates = model.outputs, state_coordinates(model)
    expressions = [*(c.expression for c in coordinates), *outputs.rewards.values()]
    slab = model.observing([*expressions, *outputs.rates]).slab(chain.first, level)
    boundary = Boundary(top, None if level == chain.last else search.restart)
    restart = slab.state(*boundary.restart_state(chain.first, level))
    target = np.where((slab.target == ABOVE) & (top == "cut"), restart, slab.target)
    rates = rate_matrix(slab.source, target, slab.rate, slab.size)
    names = [*outputs.rewards, *map(rate_name, outputs.rates)]
    return Finite(
        model=model,
        level=level,
        top=top,
        generator=csr_array(rates - diags_array(np.asarray(rates.sum(1)))),
        outflow=slab.outflow(),
        restart=restart,
        offsets=slab.offsets,
        width=max(slab.reach, 1),
        coordinates=coordinates,
        values=slab.rewards[: len(coordinates)],
        rewards=dict(zip(names, slab.rewards[len(coordinates) :], strict=True)),
        warnings=[*model.warnings, *warnings],
    )
