"""The state variables with their limits and constraints, and the narrowing of boxes to them."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ldqbd_cli.chain import Flags, Floats
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.states.half_lines import FAR, half_lines, is_signed, is_unbounded
from ldqbd_cli.errors import InputError
from ldqbd_cli.expr.intervals import Interval, enclose, interval
from ldqbd_cli.expr.syntax import Call, Constant, Name, Tree

_SLICES = 512
"""The most parts into which a round of a search cuts one range."""
_TRIALS = 2048
"""The values that a round tries over all rows. NumPy takes hardly longer for these than for one."""

_Box = dict[str, Interval]
_Values = Mapping[str, Floats]
_Wanted = Callable[[_Box], Flags]


@dataclass(frozen=True)
class Axis:
    """One state variable. Labels are held as their positions, from 0."""

    name: str
    low: Expression
    high: Expression
    labels: tuple[str, ...] = ()

    @property
    def open(self) -> bool:
        """Whether one of its limits is written as infinite."""
        return self.high.tree == Constant(np.inf) or self.low.tree == Constant(-np.inf)

    @cached_property
    def ends(self) -> tuple[Expression, Expression]:
        """Its least and its greatest value: the limits, rounded inward."""
        pairs = (self.low, "ceil"), (self.high, "floor")
        low, high = (replace(e, tree=Call(f, (e.tree,))) if e.names else e for e, f in pairs)
        return low, high

    def show(self, value: float) -> str:
        """The variable with one value, in words."""
        known = self.labels and value in range(len(self.labels))
        return f"{self.name} = {self.labels[int(value)] if known else f'{value + 0.0:.15g}'}"


def first_true(holds: Callable[[Floats], Flags], low: Floats, high: Floats) -> Floats:
    """The least whole v in each row's ``low..high`` where ``holds``, or else ``high + 1``.

    ``holds`` takes a matrix of trial values, and must stay true as v grows. Few rows get many
    trials a round, so that the search takes few rounds.
    """
    low, high = low.copy(), high + 1
    trials = min(max(1, _TRIALS // max(len(low), 1)), _SLICES)
    share, rows = np.arange(1, trials + 1) / (trials + 1), np.arange(len(low))
    while (searching := low < high).any():
        tried = low[:, None] + np.floor((high - low)[:, None] * share)
        true = np.broadcast_to(holds(tried), tried.shape)
        index = np.where(true.any(1), true.argmax(1), trials)
        high = np.where(searching & (index < trials), tried[rows, index % trials], high)
        low = np.where(searching & (index > 0), tried[rows, index - 1] + 1, low)
    return high


class Ranges:
    """The variables with their limits and constraints."""

    def __init__(self, axes: Sequence[Axis], constraints: Sequence[Expression]) -> None:
        self.axes = tuple(axes)
        self.constraints = tuple(constraints)
        self.declared = self
        """The ranges as the spec gives them, before ``initial`` has narrowed them."""
        self.tied = bool(constraints) or any(a.low.names or a.high.names for a in axes)
        """Whether the states may fill less than a box."""
        hull = self.narrow(self._complete({}, None), lambda box: np.asarray(True), set())
        if hull is None:
            raise self.empty()
        self.hull = hull
        """The range of each variable in the whole state space."""
        self.unbounded = tuple(name for name, ends in hull.items() if is_unbounded(ends))
        self.signed = tuple(name for name, ends in hull.items() if is_signed(ends))
        """The unbounded variables that have no lowest value."""

    def distance(self, names: Sequence[str]) -> str:
        """The text for the sum of some variables, with the distance from 0 of a signed one."""
        return " + ".join(f"abs({name})" if name in self.signed else name for name in names)

    def orthants(self) -> Iterator[_Box]:
        """The hull, cut into parts in which each signed variable keeps to one side of 0."""
        for lines in itertools.product(*(half_lines(self.hull[name]) for name in self.signed)):
            yield self.hull | {n: line.ends for n, line in zip(self.signed, lines, strict=True)}

    @cached_property
    def conditions(self) -> list[Tree]:
        """What holds in the states of the hull: the constraints, and the limits that vary."""
        limits = [(a.name, *side) for a in self.axes for side in ((">=", a.low), ("<=", a.high))]
        varying = [Call(op, (Name(n, whole=True), end.tree)) for n, op, end in limits if end.names]
        return [*(constraint.tree for constraint in self.constraints), *varying]

    def empty(self) -> InputError:
        """The error for a state space without states, which blames the likeliest expression."""
        crossed = [a.high for a in self.axes if np.greater(*self._limits(a, {}))]
        culprit = [*crossed, *self.constraints, self.axes[-1].high][0]
        return culprit.error("leaves no state", "Check the ranges and the constraints.")

    def _limits(self, axis: Axis, box: _Box) -> Interval:
        low = np.ceil(enclose(axis.low.tree, box).low)
        high = np.floor(enclose(axis.high.tree, box).high)
        return interval(np.clip(low, -FAR, FAR), np.clip(high, -FAR, FAR))

    def _complete(self, box: _Box, hull: _Box | None) -> _Box:
        """Adds the ranges of the variables that ``box`` lacks, and cuts all to their limits."""
        full: _Box = {}
        for axis in self.axes:
            known = box.get(axis.name, hull[axis.name] if hull else None)
            if known is not None and not (axis.low.names or axis.high.names):
                full[axis.name] = known
                continue
            low, high = self._limits(axis, full)
            known = known or Interval(low, high)
            full[axis.name] = Interval(np.maximum(low, known.low), np.minimum(high, known.high))
        return full

    def _possible(self, box: _Box, hull: _Box, wanted: _Wanted) -> Flags:
        box = self._complete(box, hull)
        possible = wanted(box)
        for ends in box.values():
            possible = possible & (ends.low <= ends.high)
        for constraint in self.constraints:
            possible = possible & enclose(constraint.tree, box).maybe
        return possible

    def may_hold(self, box: _Box) -> Flags:
        """Whether each of some boxes may hold a state."""
        return self._possible(box, self.hull, lambda _: np.asarray(True))

    def matters(self, name: str, read: set[str]) -> bool:
        """Whether a variable is among those ``read``, or is tied to another one."""
        tied = [{a.name, *e.names} for a in self.axes for e in (a.low, a.high) if e.names]
        return any(name in group for group in (read, *tied, *(c.names for c in self.constraints)))

    def trim(self, name: str, ends: Interval, fixed: _Box, hull: _Box, wanted: _Wanted) -> Interval:
        """Cuts the values that cannot be ``wanted`` off both ends of a batch of ranges."""

        def possible(low: Floats, high: Floats) -> Flags:
            return self._possible({**fixed, name: Interval(low, high)}, hull, wanted)

        low = first_true(lambda v: possible(ends.low[:, None], v), ends.low, ends.high)
        high = first_true(lambda v: ~possible(v, ends.high[:, None]), low, ends.high) - 1
        return Interval(low, high)

    def narrow(self, hull: _Box, wanted: _Wanted, read: set[str]) -> _Box | None:
        """A smaller box around the ``wanted`` states, or None if there are none."""
        hull = dict(hull)
        for name, (low, high) in hull.items():
            if self.matters(name, read):
                ends = self.trim(name, Interval(low.reshape(1), high.reshape(1)), {}, hull, wanted)
                hull[name] = interval(ends.low[0], ends.high[0])
            if hull[name].low > hull[name].high:
                return None
        return hull

    def contains(self, values: _Values, count: int) -> Flags:
        """Whether each combination lies in the state space."""
        inside = np.ones(count, dtype=np.bool_)
        for axis in self.axes:
            value = values[axis.name]
            low, high = (e.numbers(values.__getitem__, count) for e in axis.ends)
            inside &= (value >= low) & (value <= high)
            inside &= (np.abs(value) < FAR) & (value == np.rint(value))
        return self.satisfied(values, inside)

    def satisfied(self, values: _Values, inside: Flags) -> Flags:
        """Whether each combination is ``inside`` and meets every constraint."""
        for constraint in self.constraints:
            truth = constraint.numbers(values.__getitem__, len(inside))
            self.require(constraint, ~(inside & np.isnan(truth)), values, truth, "true or false")
            inside = inside & (truth != 0)
        return inside

    def require(self, source: Expression, ok: Flags, at: _Values, got: Floats, wanted: str) -> None:
        """Raises an error for the first combination whose value ``got`` is not ``ok``."""
        if not ok.all():
            index = int(ok.argmin())
            value = "undefined" if np.isnan(got[index]) else f"{got[index]:.12g}"
            raise source.error(f"is {value} at {self.show(at, index)}", f"It must be {wanted}.")

    def show(self, values: _Values, index: int) -> str:
        """One of the combinations, in words."""
        return ", ".join(a.show(values[a.name][index]) for a in self.axes if a.name in values)
