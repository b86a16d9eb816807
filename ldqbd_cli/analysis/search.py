"""Settles on a truncation level: the whole chain, the user's level, or one that meets --tol."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from ldqbd_cli.analysis.engine import Engine
from ldqbd_cli.analysis.ladder import CHEAP, PATIENT, Ladder, Rung
from ldqbd_cli.analysis.options import Options
from ldqbd_cli.analysis.outlook import look_ahead
from ldqbd_cli.analysis.quantities import Columns
from ldqbd_cli.analysis.recurrence import recurrent_state
from ldqbd_cli.analysis.route import Shape
from ldqbd_cli.chain import Chain, Progress
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import InputError, LevelError, NotConvergedError, NotUniqueError
from ldqbd_cli.solvers.truncation import Boundary

WHOLE = 10.0
"""A finite chain is solved in one go if that takes fewer seconds, by the cost model."""


class Search:
    def __init__(self, model: Model, options: Options, progress: Progress) -> None:
        self.model, self.options, self.progress = model, options, progress
        self.shape = Shape(model.bare)
        chain = model.chain
        for option, level in (("--N", options.level), ("--max-level", options.max_level)):
            if level is not None and level < chain.first:
                remedy = f"The lowest level is {chain.first}."
                raise InputError(f"{option} {level} leaves no state", remedy=remedy)
        # Mistakes at the edges come first, and one at the top counts however rare that is.
        self.shape.width(chain.first)
        if chain.last is not None:
            self.shape.width(chain.last)
        progress("looking at far levels")
        self.outlook = look_ahead(model)

    def engine(self, chain: Chain, boundary: Boundary) -> Engine:
        return Engine(chain, self.shape, self.options, boundary, self.progress)

    @cached_property
    def whole(self) -> bool:
        """Whether the chain is solved without truncation."""
        last, given = self.model.chain.last, self.options.level
        if last is None or given is not None:
            return last is not None and given is not None and given >= last
        return not self.engine(self.model.chain, Boundary()).obstacle(last, WHOLE)

    @cached_property
    def restart(self) -> tuple[int, int] | None:
        return None if self.whole else recurrent_state(self.model, self.shape)

    def ladder(self, columns: Columns) -> Ladder:
        chain = self.model.chain
        # A cut drains the mass beyond a valley, unless it lies deeper still than the valley.
        top = "reflect" if self.outlook.valley else self.options.top
        engine = self.engine(columns, Boundary(top, self.restart))
        floor = max(self.outlook.floor, self.restart[0] if self.restart else chain.first)
        horizon = chain.clip(self.model.switches.horizon(chain.first) + 1)
        return Ladder(columns, engine, self.options.tol, floor, horizon)

    def run(self, centres: Mapping[str, float]) -> tuple[Rung, Ladder]:
        columns = Columns(self.model, self.options.order, centres)
        ladder = self.ladder(columns)
        if self.whole and columns.last is not None:
            return ladder.visit(columns.last, sure=True), ladder
        if self.options.level is not None:
            return self._reach(columns, ladder, self.options.level), ladder
        return ladder.climb(PATIENT if self.options.max_level is None else math.inf), ladder

    def _reach(self, columns: Columns, ladder: Ladder, level: int) -> Rung:
        """The answer at the user's level. Lower ones, and cheap higher ones, tell its error."""
        engine = self.engine(columns, Boundary(self.options.top, self.restart))
        engine.require_memory(level)
        height = level - columns.first
        lower = {height >> shift for shift in range(1, height.bit_length() + 1)} | {height * 3 // 4}
        for step in sorted(lower):
            if min(4 * self.shape.rise, height // 4) <= step < height and not ladder.done():
                with suppress(NotConvergedError, NotUniqueError):  # a low cut may split the chain
                    ladder.visit(columns.first + step, sure=False)
        rung = ladder.visit(level, sure=True)
        answer, plan = (
            engine.at(level, sure=True) if self.outlook.valley else (rung.answer, rung.plan)
        )
        try:
            best = ladder.climb(CHEAP)
        except (LevelError, NotConvergedError):
            best = ladder.rungs[-1]  # the answer does not rest on those levels
        with np.errstate(invalid="ignore"):
            gap = np.abs(answer.values - best.answer.values)
        return Rung.of(columns, answer, plan, gap + best.truncation)
