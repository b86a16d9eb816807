"""The block form as rational functions, for the proof of a Lyapunov function."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ldqbd_cli.compiler.blocks.chain import JUMPS, BlockChain
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.errors import LevelError, UnprovableError
from ldqbd_cli.expr.exact.evaluate import Exact
from ldqbd_cli.expr.exact.ratio import Ratio, at_origin
from ldqbd_cli.expr.exact.regions import Region
from ldqbd_cli.expr.syntax import Matrix
from ldqbd_cli.lyapunov.proof.pieces import Behaviour, Symbolic


def symbolic_blocks(chain: BlockChain, drift: Expression) -> Symbolic:
    """The chain and its Lyapunov function ``drift``, with one region for each range of levels."""
    limits = [(e.low, None if e.high == np.inf else int(e.high)) for e in chain.entries]
    return Symbolic(
        regions=[Region.box([ends]) for ends in limits],
        level=lambda exact: Ratio(exact.region.images[0]),
        behaviours=lambda exact: _behaviours(chain, drift, exact),
        show=lambda values: f"n = {values[0]:.0f}",
    )


def _blocks(chain: BlockChain, exact: Exact, n: Ratio) -> tuple[int, dict[str, Any]]:
    """The size of the region's levels, and their blocks with floats and Ratios as entries."""
    lowest = int(at_origin(n.top).floor())
    entry = next(entry for entry in chain.entries if lowest <= entry.high)
    blocks = {}
    for name, expression in entry.blocks.items():
        value = exact.value(expression.tree, lambda _: n)
        data = value.data if isinstance(value, Matrix) else np.full((1, 1), value, dtype=object)
        blocks[name] = data[None]
    try:
        piece = entry.arrange(lowest, 1, blocks)
    except LevelError as error:
        raise UnprovableError(error.message) from None
    return piece.size, {name: block[0] for name, block in piece.blocks.items()}


def _behaviours(chain: BlockChain, drift: Expression, exact: Exact) -> Iterator[Behaviour]:
    """The behaviour of each phase on the levels of a region."""
    n, zero = Ratio(exact.region.images[0]), exact.zero
    size, blocks = _blocks(chain, exact, n)

    def value(expression: Expression, jump: int, position: int) -> Ratio:
        state = {"n": n + jump, "phase": zero.like(position + 1)}
        return exact.number(expression.tree, state.__getitem__)

    @functools.cache
    def v(jump: int, position: int) -> Ratio:
        return value(drift, jump, position)

    for row in range(size):
        moves, flows, stay = list[tuple[Ratio, Ratio]](), dict.fromkeys(JUMPS, zero), zero
        for name, block in blocks.items():
            for column in np.flatnonzero(block[row]).tolist():
                rate = zero.like(block[row, column])
                if (name, column) == ("local", row):
                    stay = rate
                elif exact.positive(-rate):
                    raise UnprovableError(f"'{name}' has a negative entry")
                elif exact.positive(rate):
                    moves.append((rate, v(JUMPS[name], column) - v(0, row)))
                    flows[name] += rate
        change = sum((rate * step for rate, step in moves), zero)
        added = sum(flows.values(), zero if chain.fill_diagonal else stay)
        if chain.discrete and exact.positive(added - float(chain.fill_diagonal)):
            # The compiled chain scales its rows of probabilities in the same way.
            change, flows = change / added, {name: flow / added for name, flow in flows.items()}
        rewards = [flows[o] if isinstance(o, str) else value(o, 0, row) for o in chain.observed]
        motion = flows["down"] + flows["up"], [zero.like(1)], moves
        yield Behaviour(f"phase = {row + 1}", v(0, row), change, rewards, *motion)
