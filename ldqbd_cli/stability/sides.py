"""A model with signed variables as it is on each side of 0, where its tails may differ."""

import copy
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import is_signed, is_unbounded
from ldqbd_cli.compiler.states.space import Space
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.stability.assessment import Stability, tail_power
from ldqbd_cli.stability.mean_drift import MeanDriftProbe

_FAR = 2**20
"""The level from which the drifts tell the power of a tail."""


def sides(model: Model, stability: Stability, level: int) -> Iterator[tuple[Model, Stability]]:
    """The model in each unbounded orthant, with its own drifts above ``level`` if they are known.

    Only its high levels can be built, since the low ones lead to other orthants.
    """
    chain = model.chain
    assert isinstance(chain, EventChain)
    ranges = chain.space.ranges
    boxes = [box for box in ranges.orthants() if all(is_unbounded(box[n]) for n in ranges.signed)]
    for box in boxes:
        side, own = replace(model, hull=box), stability
        if len(boxes) > 1 and len(ranges.unbounded) == 1:
            inner = copy.copy(ranges)
            inner.hull, inner.signed = box, tuple(n for n in box if is_signed(box[n]))
            with suppress(LdqbdError):
                half = replace(side, chain=replace(chain, space=Space(inner, chain.space.level)))
                side, own = half, _measured(half, stability, level)
        yield side, own


def _measured(side: Model, stability: Stability, level: int) -> Stability:
    """The ``stability`` with the drifts of one side, from about ``level`` on."""
    first, breakpoints = side.chain.first, side.breakpoints
    probe = MeanDriftProbe(side.bare, breakpoints.period or 1, breakpoints.last_breakpoint(first))
    levels = (drift.at for drift in stability.drifts if 2 * drift.at > first + level)
    drifts = list(filter(None, map(probe.measure, levels)))
    far = [drift for drift in drifts if drift.at >= first + _FAR][:2]
    power = math.inf if drifts and drifts[-1].falling else tail_power(far, first)
    return replace(stability, drifts=drifts, scalar=probe.phases == 1, power=power)
