"""Follows a chain that runs straight through the kept states, on the way to its mass."""

from dataclasses import dataclass, field

import numpy as np

from ldqbd_cli.chain import Floats
from ldqbd_cli.compiler.events.kept import Site
from ldqbd_cli.compiler.states.polytope import Polytope
from ldqbd_cli.truncation.shape.facets import Flow

_RUNNING = 2.0
"""A variable runs if it has moved by so many of its standard deviations. An even spread has 3.5."""
_STRETCHES = np.linspace(3, 0.5, 11)
"""The lengths that are tried for the next stretch, as multiples of the last."""
_POINTS, _GROWTH = 15_000, 1.1
"""The points that a window should stay below, and the factor on that for each further one."""


@dataclass
class Crawl:
    """A run of windows. Each drops what lies behind, so that a long way costs little."""

    _windows: list[Floats] = field(default_factory=list)
    """The bounds of their boxes."""
    _orbit: int | None = None
    """Once the chain has come back to a window, that one. It and all later ones are then kept."""

    def ahead(self, flow: Flow, usual: Polytope, start: Site, front: Site) -> Polytope:
        """The box of ``usual``, moved on for each variable that ran from ``start`` to ``front``."""
        names, axes = usual.names, Polytope.axes(len(usual.names))
        before, here = (np.array([site.values[name] for name in names]) for site in (start, front))
        inside = [bool((axes @ here <= box).all()) for box in self._windows]
        left = [at for at, holds in enumerate(inside) if holds and not all(inside[at:])]
        if self._orbit is None and left:
            self._orbit = left[0]
        self._windows.append(flow.polytope.bounds[: len(axes)])
        (points, weights), (ends, shares) = flow.inside, flow.exits
        spread = np.sqrt(np.square(points - (points @ weights)[:, None]) @ weights)
        margin = 3 + 3 * np.sqrt(np.square(ends - here[:, None]) @ shares / shares.sum())
        running = np.tile(np.abs(here - before) > _RUNNING * spread + 1, 2)
        for factor in _STRETCHES:
            onward = np.maximum(factor * axes @ (here - before), 0) + np.tile(margin, 2)
            box = np.where(running, np.ceil(axes @ here + onward), usual.bounds[: len(axes)])
            box = np.clip(box, axes @ here, flow.limits)
            if np.prod(box.reshape(2, -1).sum(0) + 1) <= _POINTS * _GROWTH ** len(self._windows):
                break
        kept = [] if self._orbit is None else self._windows[self._orbit :]
        return Polytope(names, axes, np.max([box, *kept], axis=0))
