"""The answer on the states of one shape, with the errors that smaller shapes show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.model import Model
from ldqbd_cli.estimates.quantities import RATE
from ldqbd_cli.planning.distribution_solver import WeightedStates
from ldqbd_cli.solvers.interface import Expectations
from ldqbd_cli.truncation.extrapolate import truncation_errors
from ldqbd_cli.truncation.level_search import TruncatedEstimate
from ldqbd_cli.truncation.shape.facets import RARE_DEPTH, Flow
from ldqbd_cli.truncation.shape.far_rewards import far_errors
from ldqbd_cli.truncation.shape.kept_states import KeptStates, Survey

SETTLED_DEPTH = 6.5
"""The measured depth at which the shape of the mass counts as found."""
_SAFETY = 4.0
"""The factor on an error that follows from one change."""
_GROWING = 2.0
"""A rate or a class that still grows by this factor may be one that the restarts drain."""
_FLATTER = 4.0
"""The depth by which the tails commonly look shallower than the outflow does."""
LEAST_GAIN = 1.0
"""Shapes whose heights are closer are too alike to extrapolate from."""


@dataclass(frozen=True, kw_only=True)
class ShapedEstimate(TruncatedEstimate):
    """The answer on the states of one shape."""

    kept: KeptStates
    weighted: WeightedStates
    survey: Survey
    flow: Flow
    sure: bool
    """Whether any iteration has bounded its error."""
    guess: Floats = field(repr=False)
    """The errors to plan with while there are too few answers to estimate them."""
    drained: bool = False
    """Whether something rare keeps growing, as it does if the restarts drain it."""

    @property
    def depth(self) -> float:
        """The measured depth of its shallowest facet."""
        return self.flow.depths()[0]

    @property
    def shallow(self) -> bool:
        """Whether the edge of a rare class is too near."""
        return self.flow.depths()[1] < RARE_DEPTH

    @property
    def settled(self) -> bool:
        """Whether the shape of the mass has been found."""
        return self.depth >= SETTLED_DEPTH and not self.shallow

    @property
    def height(self) -> float:
        """The depth that the errors follow: that of the outflow, unless a tail is far flatter."""
        return min(self.flow.leak_depth, self.depth + _FLATTER)

    def in_level_order(self, model: Model) -> tuple[KeptStates, Floats]:
        """The states in the levels of a ``model`` of the same chain, and their probabilities."""
        ordered = KeptStates(model, self.kept.shape, by_level=True)
        return ordered, ordered.carried(self.kept, self.survey.pi)

    @property
    def level(self) -> int:
        """The highest level that a kept state has."""
        return self.kept.top

    @property
    def cut(self) -> int | None:
        """That level."""
        return self.level

    @property
    def states(self) -> int:
        """The number of kept states."""
        return self.kept.states.size


def remaining(before: ShapedEstimate, after: ShapedEstimate) -> float:
    """About the error on one shape, as a multiple of the change since the shape ``before``."""
    return math.exp(before.height - after.height) * (after.height / max(before.height, 1)) ** 3


def shape_errors(
    shapes: Sequence[ShapedEstimate], answers: Sequence[Expectations], noise: Floats
) -> Floats:
    """The errors of the last of some answers on growing shapes. Their heights stand for levels."""
    heights = [shape.height for shape in shapes]
    if len(shapes) < 3 or np.diff(heights).min() < LEAST_GAIN:
        return np.full(len(noise), np.inf)
    answers = [replace(a, level=round(10 * h)) for a, h in zip(answers, heights, strict=True)]
    answers[-1] = replace(answers[-1], top_probability=math.exp(-shapes[-1].depth))
    # If another facet ruled the first change, the fitted law falls faster than the outflow allows.
    change = np.abs(answers[-1].values - answers[-2].values)
    least = np.where(change > noise, _SAFETY * remaining(*shapes[-2:]) * change, 0)
    return np.maximum(truncation_errors(answers, 0, noise), least)


def judged(found: ShapedEstimate, lower: Sequence[ShapedEstimate]) -> ShapedEstimate:
    """An answer with the errors that those on smaller shapes show."""
    before, answer = lower[-1], found.answer
    guess = np.abs(answer.values - before.answer.values) * remaining(before, found)
    jitter = found.noise + np.minimum(before.noise, 10 * found.noise)
    shapes = [*lower, found]
    truncation = shape_errors(shapes, [e.answer for e in shapes], jitter)
    guess = np.where(np.isfinite(truncation), truncation, guess)
    if (drained := _growing(before, found)) or found.shallow:
        return replace(found, guess=guess, drained=drained)
    if np.isfinite(truncation).any():
        far = far_errors(found.kept.model, found.chain, found.flow, answer.values)
        truncation, guess = np.maximum(truncation, far), np.maximum(guess, far)
    return replace(found, truncation=truncation, guess=guess)


def _growing(before: ShapedEstimate, after: ShapedEstimate) -> bool:
    """Whether an event or a class has become much likelier, as one does that restarts drain."""
    rates = ([rate.value for rate in e.quantities.groups[RATE].values()] for e in (before, after))
    pairs = [tuple(map(np.array, rates))]
    pairs += [(before.survey.shares.get(n, own), own) for n, own in after.survey.shares.items()]
    return any(
        (new > _GROWING * np.pad(old, (0, len(new)))[: len(new)]).any() for old, new in pairs
    )
