"""A chain made of the user's own callables, as a spec in block form."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ldqbd_cli.chain import Floats
from ldqbd_cli.errors import InputError, LevelError, LevelOverflowError, Place
from ldqbd_cli.expr.matrices import EvaluationError
from ldqbd_cli.expr.syntax import Call, Formula, Matrix, Name
from ldqbd_cli.spec.formats.python_reader import as_floats, read_python
from ldqbd_cli.spec.load import build_spec
from ldqbd_cli.spec.model import Spec


@dataclass(frozen=True, kw_only=True)
class Blocks:
    """A chain whose blocks from level n to n - 1, n and n + 1 are functions of n.

    Each gives a number or a dense or sparse matrix, and sizes may vary. ``down`` is not called on
    the first level, nor ``up`` on the last. The other fields are as in a spec. A reward is an
    expression of ``n`` and ``phase``, or a function of n that gives one number or one per phase.
    """

    down: Callable[[int], ArrayLike]
    local: Callable[[int], ArrayLike]
    up: Callable[[int], ArrayLike]
    rewards: Mapping[str, Callable[[int], ArrayLike] | str] = field(default_factory=dict)
    measures: Mapping[str, str] = field(default_factory=dict)
    first: int = 0
    last: int | None = None
    time: Literal["continuous", "discrete"] = "continuous"
    diagonal: Literal["given", "auto"] = "given"
    drift: str | Sequence[str] = ()
    name: str = "chain"
    initial: Mapping[str, int] | None = None


def blocks_spec(chain: Blocks) -> Spec:
    """The Spec in block form whose blocks and rewards call the user's functions."""
    first, last = chain.first, chain.last
    if not isinstance(first, int) or not (last is None or (isinstance(last, int) and last > first)):
        remedy = "They are whole numbers, with 'last' above 'first' or else None."
        raise InputError(f"'first' is {first} and 'last' is {last}", Place("Blocks"), remedy)
    spans = {
        f"{first}": ("local", "up"),
        f"{first + 1}..{'inf' if last is None else last - 1}": ("down", "local", "up"),
    }
    spans |= {} if last is None else {f"{last}": ("down", "local")}
    # The spec is read with 0 in place of each callable.
    keys = {key: getattr(chain, key) for key in ("name", "time", "diagonal", "measures", "drift")}
    keys["initial"] = chain.initial
    keys["blocks"] = [{"levels": levels, "local": 0} for levels in spans]
    keys["rewards"] = {name: 0 if callable(f) else f for name, f in chain.rewards.items()}
    spec = build_spec(read_python(keys, "Blocks"), Path("Blocks"))
    functions = {name: _Function(name, getattr(chain, name)) for name in ("down", "local", "up")}
    entries = tuple(
        replace(entry, blocks={name: functions[name].as_block() for name in names})
        for entry, names in zip(spec.blocks, spans.values(), strict=True)
    )
    rewards = {
        name: _Function(f"rewards['{name}']", reward).as_reward(functions["local"])
        for name, reward in chain.rewards.items()
        if callable(reward)
    }
    return replace(spec, blocks=entries, rewards=spec.rewards | rewards)


class _Function:
    """One of the user's callables, whose failures become errors that name the level."""

    def __init__(self, name: str, function: Callable[[int], ArrayLike]) -> None:
        self._name, self._function, self._place = name, function, Place(f"Blocks.{name}")
        if not callable(function):
            raise InputError(f"'{name}' is not a function", self._place, "Write lambda n: ...")
        self.shape = functools.lru_cache(maxsize=4096)(lambda level: self._at(level).shape)

    def _at(self, level: int) -> Floats:
        try:
            # The function may give the same array each time, with new entries.
            return np.array(as_floats(self._function(level)), ndmin=2)
        except Exception as error:
            kind = LevelOverflowError if isinstance(error, OverflowError) else LevelError
            problem = f"{self._name}({level}) failed with {type(error).__name__}: {error}"
            remedy = "It must give numbers on every level, however high, unless 'last' is set."
            raise kind(problem, self._place, remedy, level) from error

    def _formula(self, function: Callable[..., Floats | Matrix], *names: str) -> Formula:
        tree = Call(self._name, tuple(Name(name, whole=True) for name in names), function)
        return Formula(tree, f"{self._name}(n)", self._place)

    def as_block(self) -> Formula:
        """The Formula that gives its block for a batch of levels."""

        def blocks(levels: Floats) -> Matrix:
            found = [self._at(int(levels[0]))]
            for level in levels[1:]:
                found.append(self._at(int(level)))
                if found[-1].shape != found[0].shape:
                    raise EvaluationError("its size varies", "")
            return Matrix(np.array(found))

        return self._formula(blocks, "n")

    def as_reward(self, local: "_Function") -> Formula:
        """The Formula that gives its value in each state. ``local`` tells the sizes."""

        def on_level(level: int, phases: Floats) -> Floats:
            values = self._at(level).ravel()
            if len(values) > 1 and len(values) != (size := max(local.shape(level))):
                problem = f"{self._name}({level}) has {len(values)} entries"
                raise LevelError(problem, self._place, f"Give 1, or {size}: one per phase.", level)
            return values[(phases.astype(np.int64) - 1) * (len(values) > 1)]

        def rewards(levels: Floats, phases: Floats) -> Floats:
            starts = np.flatnonzero(np.diff(levels, prepend=np.nan))
            parts = zip(levels[starts], np.split(phases, starts[1:]), strict=False)
            return np.concatenate([np.zeros(0), *(on_level(int(n), own) for n, own in parts)])

        return self._formula(rewards, "n", "phase")
