"""The states that a chain can reach from its first state, by a search of its graph."""

import numpy as np

from ldqbd_cli.chain import ABOVE, Chain, Flags, GeneratorRows
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.planning.cost_model import CostModel

MAX_ITEMS = 3_000_000
"""States and transitions in a graph that is still quick to search."""


def reached(rows: GeneratorRows) -> Flags:
    """A flag for each state of the rows: whether their first state leads to it within them."""
    from ldqbd_cli.solvers.sparse.classes import reaching

    inside = rows.target >= 0
    return reaching(rows.target[inside], rows.source[inside], np.arange(rows.size) == 0)


class Reach:
    """What the first state leads to, up to the level ``wanted`` or the highest that is cheap."""

    def __init__(self, chain: Chain, costs: CostModel, wanted: int) -> None:
        self.top, self.closed = chain.first - 1, False
        """The level that was searched to, and whether the chain never gets above it."""
        self.highest = chain.first
        """The highest level that was reached."""
        self.rewards = np.zeros((0, 0))
        """Those of the states that were reached."""
        height = 16
        while self.top < chain.clip(wanted) and not self.closed:
            top, height = chain.clip(min(chain.first + height, wanted)), 4 * height
            try:
                if costs.workload(top).items > MAX_ITEMS:
                    return
                rows = chain.rows(chain.first, top)
            except LdqbdError:
                return  # it is reported if the answer depends on that level
            found = reached(rows)
            self.top, self.closed = top, not found[rows.source[rows.target == ABOVE]].any()
            self.highest, self.rewards = int(rows.levels()[found].max()), rows.rewards[:, found]
