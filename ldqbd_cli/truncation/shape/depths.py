"""The rule for the depth of the next shape."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ldqbd_cli.estimates.trust import SETTLED
from ldqbd_cli.truncation.shape.estimate import ShapedEstimate
from ldqbd_cli.truncation.shape.far_rewards import MAX_DEPTH

FIRST_DEPTH = 10.0
"""The depth at which the shape of the mass is sought."""
LOSS = 7.0
"""A guess of the depth that the error lags behind: each restart loses a long way back."""
_AIM = 20.0
"""A step aims so many times below --tol, because a miss costs nearly another whole solve."""
_FOR_MOMENTS = 100.0
"""The most by which a step lowers the error further for higher moments."""
_LEAST_STEP = 3.0
_SLOPES = 0.3, 0.9
"""The limits of the error's fall for each unit of depth. A steep reward makes it small."""


def next_depth(answers: Sequence[ShapedEstimate], tol: float, further: bool = False) -> float:
    """The depth at which ``tol`` should be met, or one on the way there.

    It counts rates and higher moments in full only if ``further``.
    """
    last, here = answers[-1], answers[-1].depth
    if not last.settled:  # some facet has yet to catch up
        return max(last.kept.shape.depth, FIRST_DEPTH)
    if len(answers) < 2:  # nearly halfway, since three answers are needed
        return here + min(max(0.48 * (LOSS - math.log(tol) - here), _LEAST_STEP), 1.6 * here)
    earlier, error = (_planned_error(answer, tol, further) for answer in answers[-2:])
    slope, gained = _SLOPES[1], last.height - answers[-2].height
    if 0 < error < earlier < math.inf and gained > 0:
        slope = min(max(1.5 * math.log(earlier / error) / gained, _SLOPES[0]), slope)
    step = math.log(max(_AIM * error / tol, 1)) / slope if error < math.inf else here / 2
    step = max(step, 0.3 * here * last.drained, _LEAST_STEP)
    # Tails cannot be trusted much beyond twice their depth, so a longer way takes two steps.
    return min(here + (step if step < 1.3 * here else min(step / 2, here)), MAX_DEPTH)


def _planned_error(answer: ShapedEstimate, tol: float, further: bool) -> float:
    """The error to plan with. Higher moments count a little, so that they can be shown."""
    own = replace(answer, truncation=answer.guess)
    needed, shown = own.error(further), own.error(True) * min(tol / SETTLED, 1)
    return min(max(needed, shown), _FOR_MOMENTS * needed)
