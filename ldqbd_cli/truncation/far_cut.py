"""Checks a settled answer against a much higher cut, where low cuts may all miss the same thing."""

from dataclasses import replace

import numpy as np

from ldqbd_cli.chain import Flags
from ldqbd_cli.compiler.model import Model, wide_variables
from ldqbd_cli.errors import LdqbdError
from ldqbd_cli.expr.functions import FUNCTIONS
from ldqbd_cli.expr.syntax import Call, names, walk
from ldqbd_cli.planning.options import Budget
from ldqbd_cli.truncation.level_search import LevelSearch

_BUDGET = Budget.CHEAP / 5
"""The seconds that the higher cut may take."""
_HIGHEST = 2**15
"""Its greatest height. Probabilities that underflow make a solve dearer than its forecast."""
_APART = 3.0
"""Answers that differ by so many times their estimated errors disagree."""


def has_periodic_reward(model: Model) -> bool:
    """Whether a reward rounds a wide variable, so that it may be paid on few, far levels."""
    rewards = (*model.outputs.rewards.values(), *model.outputs.moments.values())
    calls = (c for f in rewards for c in walk(f.tree) if isinstance(c, Call) and not c.foreign)
    return any(
        FUNCTIONS[call.function].periodic and names(call).intersection(wide_variables(model))
        for call in calls
    )


def dissenting_level(search: LevelSearch, infinite: Flags) -> int | None:
    """The highest cheap cut, if it contradicts the last answer in a column that is not infinite."""
    last, chain = search.answers[-1], search.chain
    levels, height = [], 2 * max(last.level - chain.first, 1)
    while height <= _HIGHEST and not search.limits(chain.clip(chain.first + height), _BUDGET):
        levels.append(chain.clip(chain.first + height))
        height *= 2
    for level in reversed(levels):
        try:
            far = chain.in_units(replace(search.solver).at(level, sure=True)[0])
        except LdqbdError:
            continue  # as where a reward overflows
        far = replace(far, errors=chain.noise(far)).in_units(last.answer.powers)
        allowed = _APART * (last.truncation + last.noise + far.errors)
        allowed += search.solver.options.tol * np.abs(last.answer.values)
        apart = np.abs(far.values - last.answer.values) > allowed
        return level if (apart & ~infinite).any() else None
    return None
