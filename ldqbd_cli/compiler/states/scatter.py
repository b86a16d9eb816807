"""Any set of points of a state space, however far apart."""

from collections.abc import Mapping

import numpy as np

from ldqbd_cli.chain import Floats, Ints
from ldqbd_cli.compiler.states.space import Space


class Scatter:
    """The given combinations that lie in the state space, with the interface of ``Points``."""

    def __init__(self, space: Space, values: Mapping[str, Floats]) -> None:
        inside = space.ranges.contains(values, len(next(iter(values.values()))))
        values = {name: column[inside] for name, column in values.items()}
        self._axes = {name: np.unique(column) for name, column in values.items()}
        self._keys, first = np.unique(self._key(values), return_index=True)
        values = {name: column[first] for name, column in values.items()}
        level = space.levels(values, np.ones(len(first), dtype=np.bool_))
        order = level.argsort(kind="stable")
        self.values = {name: column[order] for name, column in values.items()}
        self.level: Ints = level[order]
        self._position = order.argsort()

    def __len__(self) -> int:
        return len(self.level)

    def _key(self, values: Mapping[str, Floats]) -> Ints:
        """A number for each combination, or -1 if a variable has a value that no point has."""
        key, known = np.zeros(1, dtype=np.int64), np.ones(1, dtype=np.bool_)
        for name, axis in self._axes.items():
            at = np.minimum(axis.searchsorted(values[name]), len(axis) - 1)
            key, known = key * len(axis) + at, known & (axis[at] == values[name])
        return np.where(known, key, -1)

    def find(self, values: Mapping[str, Floats]) -> Ints:
        """The index of each given combination, or -1 if it is not listed."""
        key = self._key(values)
        at = np.minimum(self._keys.searchsorted(key), len(self._keys) - 1)
        return np.where(self._keys[at] == key, self._position[at], -1)
