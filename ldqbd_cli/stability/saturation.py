"""The stability of a chain with several unbounded variables, by saturating some of them.

Those are held far out, and the induced chain of the others, a *face*, is solved. If it is stable,
it gives the mean drift of the held ones. Where all of those rise, the chain can run away along that
face.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeAlias

from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LdqbdError, UnstableError
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.stability.assessment import Stability, last_rise
from ldqbd_cli.stability.induced_chain import InducedChain, levels_off
from ldqbd_cli.stability.mean_drift import MeanDrift

RateFinder: TypeAlias = Callable[[Model, bool], Mapping[str, float]]
"""A model's event rates, exact or rough. Raises LdqbdError if they do not come cheaply."""

FAR_OUT = 2**30
"""The value at which a saturated variable is held."""
_NEAR = 2**16
"""A second, lower value, at which a drift that fades out differs from none at all."""
_CRITICAL = 1e-9
"""The relative difference within which the solved up and down rates count as equal."""


class Saturation:
    """The saturation rule for a model, whose induced chains are solved by ``rates_of``."""

    def __init__(self, model: Model, rates_of: RateFinder) -> None:
        self._model, self._rates_of = model, rates_of
        chain = model.chain
        axes = chain.space.ranges.axes if isinstance(chain, EventChain) else ()
        self._open = [a.name for a in axes if a.open and model.hull[a.name].high > FAR_OUT]
        self._farthest: dict[str, list[MeanDrift]] = {}
        """The drift of each variable that could be held far out on its own."""
        self._gaps = False
        """Whether some face could be neither solved nor found unstable."""

    def refine(self, stability: Stability, thorough: bool) -> Stability:
        """The ``stability`` with what the faces add, if the levels alone have left it unknown.

        If ``thorough``, it also raises the floor past any stretch on which one variable drifts
        upward.
        """
        breakpoints = self._model.breakpoints
        if stability.verdict != "unknown" or len(self._open) < 2 or breakpoints.period != 1:
            return stability
        if breakpoints.last_breakpoint(self._model.chain.first) < FAR_OUT // 4:
            verdict, reason = self._judge()
            light = verdict == "stable"
            stability = replace(stability, verdict=verdict, reason=reason, light=light)
        for name in self._open if thorough and stability.verdict != "unstable" else ():
            profile = self._profile(name)
            profiles = {**stability.profiles, name: profile or self._farthest.get(name, [])}
            stability = replace(stability, profiles=profiles)
            end, valley = last_rise(profile, exact=False)
            if end is not None:
                floor = max(stability.floor, self._level(name, end))
                stability = replace(stability, floor=floor, valley=stability.valley or valley)
        return stability

    def _drifts(self, held: Mapping[str, int], exact: bool = True) -> dict[str, MeanDrift] | None:
        """The mean drifts of the ``held`` variables. None for an unstable or unsolved face."""
        try:
            face = InducedChain(self._model, held)
            if face.steps is not None:
                rates = self._rates_of(face.model, exact)
                return {
                    name: MeanDrift(
                        held[name],
                        sum(rates[event] * step for event, step in steps.items() if step > 0),
                        sum(rates[event] * -step for event, step in steps.items() if step < 0),
                    )
                    for name, steps in face.steps.items()
                }
        except UnstableError:
            return None
        except LdqbdError:
            pass
        self._gaps |= exact
        return None

    def _judge(self) -> tuple[str, str]:
        """The verdict and its reason. Stability is only ever shown for two unbounded variables.

        With more than four there are too many faces, so they are held only singly and all at once.
        """
        names, settled = self._open, self._model.breakpoints.settled
        sizes = range(1, len(names) + 1) if len(names) <= 4 else (1, len(names))
        faces: list[dict[str, MeanDrift]] = []
        for group in itertools.chain(*(itertools.combinations(names, size) for size in sizes)):
            inward = faces and all(drift.falling for face in faces for drift in face.values())
            if len(group) == 2 == len(names) and inward and settled and not self._gaps:
                return "stable", "; ".join(_story(face) for face in faces)
            # A condition such as x < y depends on which of the held variables is ahead.
            for order in [group] if settled else itertools.islice(itertools.permutations(group), 6):
                face = self._drifts({name: FAR_OUT * (1 + k) for k, name in enumerate(order)})
                if face is None:
                    continue
                if (settled or len(group) == 1) and self._escapes(face):
                    return "unstable", _story(face)
                faces.append(face)
                self._farthest |= {name: [face[name]] for name in face if len(face) == 1}
        totals = [
            MeanDrift(0, sum(d.up for d in f.values()), sum(d.down for d in f.values()))
            for f in faces
        ]
        if faces and not self._gaps and len(names) <= 4 and all(total.rising for total in totals):
            return "unstable", f"far out {' + '.join(faces[-1])} {totals[-1]}"
        return "unknown", "no variable was found to run away, but that does not show stability"

    def _escapes(self, face: Mapping[str, MeanDrift]) -> bool:
        """Whether all held variables rise, or a single one has no drift at all."""
        if all(drift.rising for drift in face.values()):
            return True
        (name, far), *others = face.items()
        if others or not far.up or not math.isclose(far.up, far.down, rel_tol=_CRITICAL):
            return False
        near = self._drifts({name: _NEAR})  # no drift at all, as opposed to one that fades
        rates = () if near is None else (near[name].up, near[name].down)
        return bool(rates) and all(math.isclose(rate, far.up, rel_tol=_CRITICAL) for rate in rates)

    def _profile(self, name: str) -> list[MeanDrift]:
        """The drift of one variable at many of its values, unless nothing changes far out."""
        low = int(self._model.hull[name].low)
        breakpoints = self._model.breakpoints.values.get(name, ())
        if max(breakpoints, default=low) < low + 8 and levels_off(self._model, name, low + 64):
            return []
        steps = [*range(4, 24), *range(24, 49, 4)]
        values = {low + round(2 ** (step / 2)) for step in steps}
        values |= {at + side for at in breakpoints[-20:] if at > low + 2 for side in (-2, 1)}
        faces = (self._drifts({name: value}, exact=False) for value in sorted(values))
        return [face[name] for face in faces if face is not None]

    def _level(self, name: str, value: int) -> int:
        """The level with one variable at ``value``, and the others at their least."""
        chain, hull = self._model.chain, self._model.hull
        assert isinstance(chain, EventChain)
        box = hull | {n: Interval(hull[n].low, hull[n].low) for n in self._open}
        return math.ceil(enclose(chain.space.level.tree, box | {name: interval(value, value)}).low)


def _story(face: Mapping[str, MeanDrift]) -> str:
    return ", and ".join(f"far out '{name}' {drift}" for name, drift in face.items())
