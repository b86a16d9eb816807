"""A network with some of its unbounded variables held at fixed values."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model, compile_spec
from ldqbd_cli.compiler.states.half_lines import FAR, is_signed, outward
from ldqbd_cli.expr.intervals import enclose, interval
from ldqbd_cli.expr.syntax import Call, Constant, Formula, Name

_SLIGHT = 0.02
"""The share by which a rate may still change and count as level, as n / (n + 1) does far out."""


class InducedChain:
    """The chain in which ``held`` variables stay put, with the steps that they would take."""

    def __init__(self, model: Model, held: Mapping[str, int]) -> None:
        spec, chain = model.spec, model.chain
        assert isinstance(chain, EventChain)
        box = model.hull | {name: interval(value, value) for name, value in held.items()}
        mirrored = {n for n, value in held.items() if value < 0 and is_signed(model.hull[n])}
        self.steps: dict[str, dict[str, float]] | None = {name: {} for name in held}
        """How far each event moves each held variable out. None if that depends on the state."""
        for event in chain.rules:
            for name in held.keys() & event.update.keys():
                low, high = enclose(Call("-", (event.update[name].tree, Name(name))), box)
                if low != high:
                    self.steps = None
                    return
                self.steps[name][event.name] = float(low) * (-1 if name in mirrored else 1)
        state = dict(spec.state)
        for name, value in held.items():
            fixed = Formula(Constant(float(value)), str(value), state[name].place)
            state[name] = replace(state[name], low=fixed, high=fixed)
        events = {
            name: replace(event, update={k: f for k, f in event.update.items() if k not in held})
            for name, event in spec.events.items()
        }
        bare = replace(spec, level=None, rewards={}, measures={}, moments=(), drift=(), expect=())
        initial, ranges = None, chain.space.ranges
        if chain.reachable and (ranges is not ranges.declared or chain.reachable.survey.split):
            initial = {name: v for name, v in (spec.initial or {}).items() if name not in held}
        self.model = compile_spec(replace(bare, state=state, events=events, initial=initial))


def levels_off(model: Model, name: str, start: int, sign: int) -> bool:
    """Whether every rate stays nearly the same once a variable is past ``start``, which
    lies on the side of its ``sign``."""
    chain = model.chain
    assert isinstance(chain, EventChain)
    shares = [event.weight for event in chain.rules if event.component is not None]
    rates = [e for event in chain.rules for e in (event.weight, event.when) if e]
    rates += [e for part in chain.parts.values() for e in (part.active, part.speed) if e]
    busy = {n: lines[-1].at(1) for n, ends in model.hull.items() if (lines := outward(ends))}
    others = {n: interval(value, value) for n, value in busy.items()}

    def steady(rate: Expression) -> bool:
        box = dict.fromkeys(rate.names, interval(1, 1)) | model.hull | others
        spans = (interval(*sorted((start, end))) for end in (start, sign * FAR))
        near, far = (enclose(rate.tree, box | {name: span}) for span in spans)
        size = 1 if rate in shares else max(abs(float(near.low)), abs(float(near.high)))
        return bool(max(near.low - far.low, far.high - near.high) <= _SLIGHT * size < np.inf)

    return all(steady(rate) for rate in rates if name in rate.names)
