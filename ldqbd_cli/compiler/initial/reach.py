"""The states that the initial state leads to, by a search of the graph of the low levels."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ldqbd_cli.chain import Flags, GeneratorRows, Ints, Start
from ldqbd_cli.compiler.breakpoints import Breakpoints
from ldqbd_cli.compiler.faults import Faults
from ldqbd_cli.errors import LevelError, TooLargeError
from ldqbd_cli.solvers.reducible.classes import Classes

_FREE, _CHEAP, _AFFORDABLE = 3_000, 150_000, 1_200_000
"""The states that are always searched, that are if the search may soon end, and that are if the
answer may turn on them."""
_MARGIN = 8
"""Jumps beyond the last breakpoint and the start, within which phases are taken to have mixed."""
_SAMPLES = 4
"""The levels by whose sizes the states up to some level are estimated."""


class Buildable(Protocol):
    """What the search needs of a chain. Given a list, both methods put faults there."""

    first: int
    last: int | None

    def measure(self, first: int, last: int, faults: Faults = None) -> Ints:
        """The size of each level."""

    def build(self, first: int, last: int, faults: Faults = None) -> GeneratorRows:
        """The rows of a run of levels."""


class Survey(NamedTuple):
    """What the low levels show of the way in which the initial state matters."""

    split: bool
    """Whether there may be several closed classes, or a fault in a state that is not reached."""
    may_escape: bool
    """Whether the chain may get above them before it is in a closed class."""
    complete: bool
    """Whether all of their states are reached."""
    floor: int
    """The lowest truncation that shows the classes for what they are."""
    cyclic: bool
    """Whether the chances of absorption take the solution of equations, and not only sums."""


class Reachable:
    """What the ``start`` of a chain without rewards leads to."""

    def __init__(self, chain: Buildable, start: Start, breakpoints: Breakpoints) -> None:
        self._chain, self.start, self._breakpoints = chain, start, breakpoints
        self.last = chain.last
        """The highest level, which is finite too if the search has come to an end."""
        self._top, self._sealed, self._spared = chain.first - 1, False, False
        self._offsets, self._found = np.zeros(1, dtype=np.int64), np.zeros(0, dtype=np.bool_)
        self._survey: Survey | None = None
        if self.last is None:
            self._survey = self._look()
            if self._sealed:
                self.last = (
                    chain.first + int(self._offsets.searchsorted(self._highest, "right")) - 1
                )
                self._survey, self._spared = None, False

    @property
    def _highest(self) -> int:
        return int(np.flatnonzero(self._found)[-1])

    @property
    def survey(self) -> Survey:
        """The Survey of the levels up to well past the start and the last breakpoint."""
        self._survey = self._survey or self._look()
        return self._survey._replace(split=True) if self._spared else self._survey

    def _clip(self, level: int) -> int:
        return level if self.last is None else min(level, self.last)

    def _fits(self, top: int, states: int) -> bool:
        """Whether the levels up to ``top`` hold about so many states at most."""
        first = self._chain.first
        if top - first > states * _SAMPLES:
            return False
        try:
            for level in np.linspace(first, top, _SAMPLES + 1).astype(int).tolist():
                size = self._chain.measure(level, self._clip(level + 1), []).mean()
                if (states := states - size * (top + 1 - first) / (_SAMPLES + 1)) < 0:
                    return False
        except (LevelError, TooLargeError):
            return False
        return True

    def _search(self, top: int) -> Classes:
        """The graph up to a level, or up to one that is wrong as a whole."""
        faults: Faults = []
        try:
            rows = self._chain.build(self._chain.first, top, faults)
        except LevelError as error:
            if not self.start.level < error.level <= top:
                raise
            return self._search(error.level - 1)
        classes = Classes(rows, self.start.over(rows))
        if top >= max(self._top, self.start.level):
            self._top, self._offsets, self._found = top, rows.offsets, classes.reached
            self._sealed = classes.sealed
        for fault in faults or ():
            found = classes.reached[fault.start :][: len(fault.wrong)]
            self._spared |= bool((fault.wrong & ~found).any())
        return classes

    def _look(self) -> Survey:
        first, level, breakpoints = self._chain.first, self.start.level, self._breakpoints
        rise = self._chain.build(first, self._clip(first + 2), []).rise
        margin = _MARGIN * max(rise, breakpoints.period or 1)
        middle = max(breakpoints.last_breakpoint(first), level) + margin
        top = wanted = self._clip(2 * middle - first)
        if self.last is not None and self._fits(self.last, _AFFORDABLE):
            top = self.last
        while top != self.last and self._fits(self._clip(first + 4 * (top - first)), _FREE):
            top = self._clip(first + 4 * (top - first))
        while top > first + 1 and not self._fits(top, _AFFORDABLE):
            top = level if top > level >= (first + top) // 2 else (first + top) // 2
        found = self._judge(self._search(top), middle, top >= wanted)
        while (
            (found.split or found.may_escape or self._spared)
            and not self._sealed
            and top != self.last
        ):
            if not self._fits(top := self._clip(first + 4 * (top - first) + 1), _CHEAP):
                break
            found = self._judge(self._search(top), middle, top >= wanted)
        return found

    def _judge(self, classes: Classes, middle: int, far_enough: bool) -> Survey:
        inner = classes.core | (classes.rows.last == self.last)
        every, own = (len(classes.roots(s)) for s in (classes.recurrent, classes.reached))
        strays = classes.sealed and classes.leaves(~classes.reached)
        may_escape = classes.leaves(classes.transient)
        if classes.rows.last < self.start.level:
            # If the low levels are one class, the chain is taken to be one, as without a start.
            irreducible = every == 1 and bool(classes.recurrent[inner].all())
            return Survey(every != 1, not irreducible, irreducible, self.start.level, True)
        endless = classes.leaves(classes.recurrent & classes.reached)
        # A class that the truncation cuts off may yet be left at a breakpoint above it.
        floor = middle if endless and (far_enough or own > 1 or may_escape) else self.start.level
        members = classes.member[classes.transient]
        return Survey(
            split=every != 1 or own != 1 or strays or (may_escape and not far_enough),
            may_escape=may_escape,
            complete=bool(classes.reached[inner].all()),
            floor=self._clip(floor),
            cyclic=(own > 1 or may_escape) and len(np.unique(members)) < len(members),
        )

    def among(self, rows: GeneratorRows) -> Flags | None:
        """Whether each state of some rows is reached, or None if they are too far out to tell."""
        first = self._chain.first
        enough = self._clip(max(rows.last, self.start.level) + _MARGIN * max(rows.rise, 1))
        if self._top < enough and not self._sealed:
            ample = self._clip(2 * enough - first)
            if self._fits(ample, _AFFORDABLE):
                self._search(ample)
            elif self._fits(enough, _AFFORDABLE) or (rows.first == first and self.survey.split):
                self._search(enough)
        if self._top < rows.last and not self._sealed:
            return None
        begin = self._offsets[min(rows.first, self._top + 1) - first]
        known = self._found[begin:][: rows.size]
        return np.pad(known, (0, rows.size - len(known)))

    def sound(
        self, build: Callable[[int, int, Faults], GeneratorRows], first: int, last: int
    ) -> GeneratorRows:
        """The lenient rows of some levels. It raises the fault of a state that is reached.

        Levels that are too far out to search are spared only if the low ones are.
        """
        faults: Faults = []
        rows = build(first, last, faults)
        if (found := self.among(rows)) is None:
            found = np.full(rows.size, not self.survey.split)
        for wrong, error, start in faults or ():
            if (hit := wrong & found[start:][: len(wrong)]).any():
                raise error(int(hit.argmax()))
        return rows
