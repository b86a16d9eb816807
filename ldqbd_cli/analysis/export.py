"""The truncated chain as one sparse generator, with its states and rewards."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array

from ldqbd_cli.analysis.outcome import Outcome
from ldqbd_cli.chain import ABOVE, Floats, Ints, Progress, silent
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.scope import rate_name
from ldqbd_cli.errors import NotConvergedError, UnstableError, require_memory
from ldqbd_cli.estimates.marginals import Coordinate, state_coordinates
from ldqbd_cli.planning.options import Options
from ldqbd_cli.solvers.interface import Boundary
from ldqbd_cli.solvers.sparse.classes import rate_matrix
from ldqbd_cli.truncation.initial import below_the_start
from ldqbd_cli.truncation.problem import StationaryProblem
from ldqbd_cli.truncation.verdict import Verdict

_BYTES_PER_ITEM = 150
"""For each state and transition, while the matrix is assembled and written."""
_MIXED = "the chain has several closed classes, so its long run depends on the initial distribution"


@dataclass(frozen=True)
class Finite(Outcome):
    """The result of ``export``: a finite chain."""

    last: int
    """The highest level."""
    top: str
    generator: "csr_array[np.float64]"
    """Its rows sum to 0. In discrete time it is P - I."""
    outflow: Floats
    """Each state's rate of moving above ``last`` in the whole chain."""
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
    initial: Floats | None = None
    """The chance of starting in each state, if the model has ``initial``."""
    mixed: bool = False
    """Whether it has several closed classes, so that its long run depends on that."""


def truncate(model: Model, options: Options, progress: Progress = silent) -> Finite:
    """The chain cut at the user's level, which takes no solve, or at one that meets ``tol``."""
    problem, chain = StationaryProblem(model, options, progress, tails=False), model.chain
    top, verdict, level = options.top, Verdict(), chain.last
    if options.level is not None:
        level = chain.clip(options.level)
        try:
            problem.require_stable()
        except (NotConvergedError, UnstableError) as error:
            verdict = Verdict("ok", [error.message.replace("the chain", "the whole chain", 1)])
    elif level is None:
        problem.require_stable()
        estimate = problem.estimate({})
        level, top, verdict = estimate.level, problem.safe_boundary.top, problem.verdict(estimate)
    if model.initial and level < model.initial.level:
        if options.level is not None:
            raise below_the_start("--N", level, model.initial)
        level = model.initial.level
    needed, remedy = (
        _BYTES_PER_ITEM * problem.costs.workload(level).items,
        "Raise --max-memory, or give a lower --N.",
    )
    if needed > options.max_memory and verdict.failure:
        raise verdict.failure
    require_memory(f"the chain up to level {level:,}", needed, options.max_memory, remedy)
    progress(f"building the levels up to {level:,}")
    outputs, coordinates = model.outputs, state_coordinates(model)
    expressions = [*(c.expression for c in coordinates), *outputs.rewards.values()]
    rows = model.observing([*expressions, *outputs.rates]).rows(chain.first, level)
    cut, boundary = (None, Boundary()) if level == chain.last else (level, problem.boundary)
    restart = rows.state(*boundary.restart_state(chain.first, level))
    initial, mixed = None, False
    if model.initial:
        from ldqbd_cli.analysis.reached_rows import reached_rows

        rows, initial, restart, top, mixed = reached_rows(rows, model.initial, top)
        verdict = verdict.after([_MIXED] * mixed)
    target = np.where((rows.target == ABOVE) & (top == "cut"), restart, rows.target)
    rates = rate_matrix(rows.source, target, rows.rate, rows.size)
    generator = csr_array(rates - diags_array(np.asarray(rates.sum(1))))
    values, rewards = np.split(rows.rewards, [len(coordinates)])
    named = dict(zip([*outputs.rewards, *map(rate_name, outputs.rates)], rewards, strict=True))
    common = model, options, verdict.after(model.warnings), "export", cut
    edges = rows.outflow(), restart, rows.offsets, max(rows.reach, 1)
    return Finite(
        *common, level, top, generator, *edges, coordinates, values, named, initial, mixed
    )
