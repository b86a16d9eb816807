"""Settles whether a chain that looks unstable on sample levels is so. Samples cannot decide it."""

import math
import time
from contextlib import suppress
from dataclasses import replace

from ldqbd_cli.chain import Progress
from ldqbd_cli.compiler.expression import Expression
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.errors import LdqbdError, Place, UnprovableError, brief
from ldqbd_cli.expr.parser import parse_formula
from ldqbd_cli.lyapunov.certify import outline, symbolic
from ldqbd_cli.planning.cost_model import CostModel
from ldqbd_cli.planning.options import Budget
from ldqbd_cli.stability.assessment import Stability
from ldqbd_cli.stability.foster import FosterProver, counts_without_end, has_faint_rates, opaque
from ldqbd_cli.stability.homogeneity import repeating_part
from ldqbd_cli.stability.offsets import offset_drifts
from ldqbd_cli.stability.reachable import Reach

_MARGIN = 16
"""Jumps beyond the last breakpoint that the graph is searched for, besides two for each phase."""
_CLEAR = 1e-12
"""A load that is further than this from 1 is not so by rounding."""
_HEIGHTS = (0, 2**10, 2**16)
"""The distances from the start of the far levels at which offsets are sought."""
_SCALE = 100
"""The length of the variables that the samples and a first Lyapunov function are made for."""


class Suspicion:
    """The exact arguments for and against the sampled verdict ``unstable`` of a ``survey``."""

    def __init__(
        self,
        model: Model,
        survey: Stability,
        costs: CostModel,
        prover: FosterProver,
        progress: Progress,
    ) -> None:
        self._model, self._survey, self._costs = model, survey, costs
        self._prover, self._progress, self._first = prover, progress, model.chain.first
        self._deadline = time.monotonic() + Budget.PROOF

    def settled(self) -> Stability:
        """The survey with its verdict proved or overturned, or as it is if neither succeeds."""
        model, survey, first = self._model, self._survey, self._first
        self._progress("checking whether the chain is unstable")
        region, start = repeating_part(model), model.breakpoints.last_breakpoint(first) + 1
        repeating = region.level if region else start if opaque(model) else None
        start = max(start, repeating or start)
        jumps = _MARGIN + 2 * int(model.bare.sizes(start, start)[0])
        reach = Reach(model.bare, self._costs, start + jumps * self._costs.width(start), repeating)
        if reach.closed:
            origin = "initial" if model.initial else "first"
            reason = f"from its {origin} state the chain never gets above level {reach.highest:,}"
            note = f"{reason}. From some other states it seems to run away; they are left out"
            note *= not model.initial
            return Stability("finite", reason, reach.highest, False, True, proved=True, note=note)
        if (repeats := reach.endless) and has_faint_rates(model, start):
            reason = f"{survey.reason}; but that reads rates below 1e-308, whose digits are lost"
            repeats, survey = False, replace(survey, reason=reason)
        if opaque(model):  # its blocks are taken to repeat if all far samples are the same
            return replace(survey, proved=repeats and survey.steady)
        if survey.rising and self._escapes(survey.rising):
            return replace(survey, proved=True)
        if (repeats and survey.load > 1 + _CLEAR) or self._rises_by_intervals():
            return replace(survey, proved=True)
        if (found := self._prover.by_intervals(first + _SCALE)) is None:
            if decided := self._birth_death():
                return decided
            # In repeating blocks, a load within rounding of 1 counts as 1.
            if repeats or ((escape := self.runaway()) and escape.proved):
                return replace(survey, proved=True)
            found = self._prover.by_algebra(first, Budget.PROOF)
        if found is None or (survey.remote and not found.proved):
            return survey
        reason = f"a drift function falls on average above level {found.floor:,}"
        return Stability("stable" if found.proved else "unknown", reason, first, False, True)

    def _rises_by_intervals(self) -> bool:
        """Whether the level less some offsets rises in the mean jump, above a level it reaches."""
        if (rates := self._prover.rates) is None:
            return False
        for level in (rates.start + height for height in _HEIGHTS):
            for drift, offsets in offset_drifts(rates, level, sign=-1):
                if (floor := drift.holds_above(level)) is not None:
                    top = floor + math.ceil(offsets.max()) + 1
                    reach = Reach(self._model.bare, self._costs, top)
                    return reach.top >= top and not reach.closed
        return False

    def _birth_death(self) -> Stability | None:
        """The verdict by Gauss's test, if the far levels are a birth-death chain that it reads."""
        with suppress(UnprovableError):
            level = self._function(self._model.level)
            rational = symbolic(self._model, (), level)
            from ldqbd_cli.lyapunov.proof.escape import birth_death_tail

            tail = birth_death_tail(rational, self._deadline)
            if tail.stable:
                return replace(self._survey, verdict="stable", power=tail.power)
            if self._passes(level, tail.barrier):
                return replace(self._survey, proved=True)
        return None

    def _function(self, text: str) -> Expression:
        return self._model.bind(parse_formula(text, Place(self._model.spec.file)), "the function")

    def runaway(self) -> Stability | None:
        """The verdict ``unstable``, if some linear function never falls on far sample states.

        It is proved if an Escape holds, and the chain reaches a high enough value of the function.
        """
        from ldqbd_cli.lyapunov.search.runaway import rising_functions
        from ldqbd_cli.lyapunov.search.sampler import draw_samples

        model, found = self._model, None
        if counts_without_end(model):
            return None
        with suppress(LdqbdError):
            for text in rising_functions(draw_samples(model, (), _SCALE), Budget.PROOF / 4):
                reason = f"far out '{brief(outline(text))}' never falls on average"
                found = replace(self._survey, verdict="unstable", reason=reason)
                if self._escapes(text):
                    return replace(found, proved=True)
                if time.monotonic() > self._deadline:
                    break
        return found

    def _escapes(self, text: str) -> bool:
        """Whether an Escape holds for a function, from a value of it that the chain reaches."""
        with suppress(UnprovableError):
            rational = symbolic(self._model, (), function := self._function(text))
            from ldqbd_cli.lyapunov.proof.escape import Escape

            return self._passes(function, Escape(rational, self._deadline).barrier)
        return False

    def _passes(self, function: Expression, barrier: float) -> bool:
        """Whether the chain reaches a state in which a function is above the ``barrier``."""
        if barrier == -math.inf:
            return True
        top = self._first + math.ceil(4 * barrier) + _MARGIN
        reach = Reach(self._model.observing([function]), self._costs, top)
        return bool(reach.rewards.max(initial=-math.inf) > barrier * (1 + 1e-9) + 1e-9)
