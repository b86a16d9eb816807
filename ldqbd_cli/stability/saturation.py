"""The stability of a chain with several unbounded variables, by saturating some of them.

Those are held far out, and the induced chain of the others, a *face*, is solved. If it is stable,
it gives the mean drift of the held ones. Where all of those rise, the chain can run away along that
face. Faces are many and can be dear, so their work is counted. With three or more variables the
balance of flows stands in for a solve wherever it can.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from ldqbd_cli.compiler.events.chain import EventChain
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.compiler.states.half_lines import HalfLine, half_lines, is_signed, outward
from ldqbd_cli.errors import LdqbdError, UnstableError
from ldqbd_cli.expr.intervals import enclose, interval
from ldqbd_cli.stability.assessment import Stability, last_rise
from ldqbd_cli.stability.induced_chain import InducedChain, levels_off
from ldqbd_cli.stability.mean_drift import MeanDrift

if TYPE_CHECKING:
    from ldqbd_cli.stability.flows import Flows

RateFinder: TypeAlias = Callable[[Model, bool], Mapping[str, float]]
"""A model's event rates, exact or rough. Raises LdqbdError if they do not come cheaply."""

FAR_OUT = 2**30
"""The value at which a saturated variable is held."""
_NEAR = 2**16
"""A second, lower value, at which a drift that fades out differs from none at all."""
_CRITICAL = 1e-9
"""The relative difference within which the solved up and down rates count as equal."""
ROUGH = 1e-3
"""The relative error of the rates of a face that is a network itself."""
_FACE_WORK = (0.25, 1, 8)
"""The work of solving a face, by its unbounded variables. One with more is not solved."""
_JUDGING_WORK, _PROFILING_WORK = 24, 16
"""The work that each may take where faces are many. A unit is about 15 ms."""
_MAX_FACES = 40
"""The most faces that are looked at, since even their flows take some milliseconds."""
_SAMPLES, _FACE_SAMPLES, _PROFILE_SAMPLES = 2000, 400, 100
"""The states whose flows are drawn: for the whole network, a face, and one value of a profile."""


class Saturation:
    """The saturation rule for a model, whose induced chains are solved by ``rates_of``."""

    def __init__(self, model: Model, rates_of: RateFinder) -> None:
        self._model, self._rates_of = model, rates_of
        chain = model.chain
        axes = chain.space.ranges.axes if isinstance(chain, EventChain) else ()
        self._open = {
            a.name: sides for a in axes if a.open and (sides := outward(model.hull[a.name]))
        }
        self._many = len(self._open) > 2
        self._farthest: dict[tuple[str, int], list[MeanDrift]] = {}
        """The drift of each variable that could be held far out on its own, by name and sign."""
        self._gaps = False
        """Whether some face could be neither solved nor found unstable."""
        self._work = _JUDGING_WORK if self._many else math.inf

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
            if verdict == "unknown" and (rising := self._rising_sum()):
                reason = f"far out '{rising}' rises on average"
                stability = replace(stability, verdict="unstable", reason=reason, rising=rising)
        for name in self._open if thorough and stability.verdict != "unstable" else ():
            profiles = []
            for line in half_lines(self._model.hull[name]):
                profile = self._profile(name, line)
                known = profile or self._farthest.get((name, line.sign), [])
                if not known or known[-1].at < _NEAR:
                    known = [*known, *self._overloading(name, line)]
                profiles.append(known)
                end, valley = last_rise(profile, exact=False)
                if end is not None:
                    floor = max(stability.floor, self._level(name, line.sign * end))
                    stability = replace(stability, floor=floor, valley=stability.valley or valley)
            heavier = max(profiles, key=lambda p: (p[-1].at, p[-1].slope) if p else (0, 0))
            stability = replace(stability, profiles={**stability.profiles, name: heavier})
        return stability

    def _flows(self, held: Mapping[str, Sequence[int]], count: int) -> "Flows | None":
        from ldqbd_cli.stability.flows import draw_flows

        return draw_flows(self._model, held, count)

    def _drifts(
        self, held: Mapping[str, int], flows: "Flows | None" = None, exact: bool = True
    ) -> dict[str, MeanDrift] | None:
        """The mean drifts of the ``held`` variables. None for an unstable or unsolved face.

        Its ``flows`` may spare the solve. That a variable runs away takes a solve all the same, as
        a balance holds only if the face is stable.
        """
        free = [name for name in self._open if name not in held]
        if flows is not None:
            if flows.rising_sum(free):
                return None
            found = flows.balanced(held)
            if found and (not exact or any(drift.falling for drift in found.values())):
                return found
        try:
            if found := self._solved(held, len(free), exact):
                return found
        except UnstableError:
            return None
        except LdqbdError:
            pass
        self._gaps |= exact
        return None

    def _solved(self, held: Mapping[str, int], free: int, exact: bool) -> dict[str, MeanDrift]:
        """The drifts from solving a face with ``free`` unbounded variables. Empty if it is dear."""
        if free >= len(_FACE_WORK) or self._work <= 0:
            return {}
        self._work -= _FACE_WORK[free] / (1 if exact else 2)
        face = InducedChain(self._model, held)
        if face.steps is None:
            return {}
        rates = self._rates_of(face.model, exact)
        found = {
            name: MeanDrift(
                abs(held[name]) if is_signed(self._model.hull[name]) else held[name],
                sum(rates[event] * step for event, step in steps.items() if step > 0),
                sum(rates[event] * -step for event, step in steps.items() if step < 0),
            )
            for name, steps in face.steps.items()
        }
        if free < 2 or not exact:
            return found
        if any(math.isclose(d.up, d.down, rel_tol=20 * ROUGH) for d in found.values()):
            return {}
        return {n: MeanDrift(d.at, _rough(d.up), _rough(d.down)) for n, d in found.items()}

    def _faces(self) -> Iterator[dict[str, int]]:
        """The values at which variables are held: singly first, and all at once before the rest.

        With more than four there are too many faces, so the rest is left out.
        """
        names, settled = self._open, self._model.breakpoints.settled
        sizes = (1, len(names), *(range(len(names) - 1, 1, -1) if len(names) <= 4 else ()))
        for group in itertools.chain(*(itertools.combinations(names, size) for size in sizes)):
            # A condition such as x < y depends on which of the held variables is ahead.
            for order in [group] if settled else itertools.islice(itertools.permutations(group), 6):
                for lines in itertools.product(*(names[name] for name in order)):
                    pairs = enumerate(zip(order, lines, strict=True), 1)
                    yield {name: line.sign * FAR_OUT * k for k, (name, line) in pairs}

    def _judge(self) -> tuple[str, str]:
        """The verdict and its reason. Stability is only ever shown for two unbounded variables."""
        names, settled = self._open, self._model.breakpoints.settled
        sides = sum(map(len, names.values()))
        faces: list[dict[str, MeanDrift]] = []
        for count, held in enumerate(self._faces()):
            if count == _MAX_FACES:
                self._gaps = True
                break
            inward = faces and all(drift.falling for face in faces for drift in face.values())
            # In a quadrant one stable edge will do. In the plane, the chain could avoid it.
            enclosed = count == sides and (sides == 2 or len(faces) == sides)
            if enclosed and inward and settled and not (self._gaps or self._many):
                return "stable", "; ".join(map(self._story, faces))
            fixed = {name: [value] for name, value in held.items()}
            face = self._drifts(held, self._flows(fixed, _FACE_SAMPLES) if self._many else None)
            if face is None:
                continue
            if (settled or len(held) == 1) and self._escapes(face, held):
                return "unstable", self._story(face)
            faces.append(face)
            if len(held) == 1:
                self._farthest |= {(name, held[name] // FAR_OUT): [face[name]] for name in held}
        totals = [
            MeanDrift(0, sum(d.up for d in f.values()), sum(d.down for d in f.values()))
            for f in faces
        ]
        if faces and not self._gaps and len(names) <= 4 and all(total.rising for total in totals):
            return "unstable", f"far out {' + '.join(map(self._size, faces[-1]))} {totals[-1]}"
        return "unknown", "no variable was found to run away, but that does not show stability"

    def _rising_sum(self) -> str:
        """A weighted sum of the variables that rises wherever they are, or else no text."""
        flows = self._flows({}, _SAMPLES)
        weights = flows.rising_sum(list(self._open)) if flows and flows.complete else None
        pairs = weights.items() if weights else ()
        return " + ".join(f"{w:.4g} * ".removeprefix("1 * ") + self._size(n) for n, w in pairs)

    def _escapes(self, face: Mapping[str, MeanDrift], held: Mapping[str, int]) -> bool:
        """Whether all held variables rise, or a single one has no drift at all."""
        if all(drift.rising for drift in face.values()):
            return True
        (name, far), *others = face.items()
        if others or not far.up or not math.isclose(far.up, far.down, rel_tol=_CRITICAL):
            return False
        near = self._drifts({name: held[name] // FAR_OUT * _NEAR})  # to tell a drift that fades
        rates = () if near is None else (near[name].up, near[name].down)
        return bool(rates) and all(math.isclose(rate, far.up, rel_tol=_CRITICAL) for rate in rates)

    def _profile(self, name: str, line: HalfLine) -> list[MeanDrift]:
        """The drift of one variable at many values on a half-line, unless nothing changes there."""
        marks = self._model.breakpoints.values.get(name, ())
        marks = tuple(sorted(map(line.distance, marks)))
        if max(marks, default=0) < 8 and levels_off(self._model, name, line.at(64), line.sign):
            return []
        distances = {round(2 ** (step / 2)) for step in (*range(4, 24), *range(24, 49, 4))}
        distances |= {at + side for at in marks[-20:] if at > 2 for side in (-2, 1)}
        values = [line.at(distance) for distance in sorted(distances) if distance < line.length]
        flows = None
        if values and (self._many or any(is_signed(self._model.hull[n]) for n in self._open)):
            self._work = _PROFILING_WORK / sum(map(len, self._open.values()))
            flows = self._flows({name: values}, _PROFILE_SAMPLES * len(values))
        faces = {}
        for value in _coarse_to_fine(values):
            face = self._drifts({name: value}, flows and flows.where(name, value), exact=False)
            faces[value] = face
        return [face[name] for value in values if (face := faces[value])]

    def _overloading(self, name: str, line: HalfLine) -> list[MeanDrift]:
        """The downward drift of a variable that overloads others when it is held far out.

        Those are then far out too: any one of them, or else all. Only a steep reward needs it.
        """
        outputs = self._model.outputs
        observed = (*outputs.rewards.values(), *outputs.moments.values())
        if not (line.endless and any(f.steep and name in f.names for f in observed)):
            return []
        others = {n: sides[0].sign * FAR_OUT for n, sides in self._open.items() if n != name}
        self._work = _PROFILING_WORK
        for group in (*({n: at} for n, at in others.items()), others):
            face = self._drifts({name: line.sign * FAR_OUT} | group, exact=False)
            if face and face[name].falling and not any(face[n].falling for n in group):
                return [face[name]]
        return []

    def _level(self, name: str, value: int) -> int:
        """The level with one variable at ``value``, and the others where they add least."""
        hull = self._model.hull
        point = {n: half_lines(hull[n])[0].start for n in self._open} | {name: value}
        box = hull | {n: interval(x, x) for n, x in point.items()}
        return math.ceil(enclose(self._model.level_tree, box).low)

    def _size(self, name: str) -> str:
        return f"abs({name})" if is_signed(self._model.hull[name]) else name

    def _story(self, face: Mapping[str, MeanDrift]) -> str:
        return ", and ".join(f"far out '{self._size(n)}' {drift}" for n, drift in face.items())


def _rough(rate: float) -> float:
    """A rate without the digits that ROUGH leaves open, since messages show it."""
    return float(f"{rate:.3g}")


def _coarse_to_fine(values: Sequence[int]) -> list[int]:
    """Some values in an order in which the first few are spread over all of them."""
    return [values[k] for k in sorted(range(len(values)), key=lambda k: -((k + 1) & -(k + 1)))]
