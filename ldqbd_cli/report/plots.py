"""Figures of marginal distributions. Needs matplotlib, the ``plot`` extra."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from ldqbd_cli.analysis.marginals import Coordinate, Marginal

_COLOUR = "#2b5f8f"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # publishers refuse the default Type 3 fonts
    "savefig.dpi": 200,
}
_SHOWN = 1e-3
"""The mass at either end that the bars may leave out."""
_HEAT_DECADES = 6


def plot_marginals(marginals: Sequence[Marginal], floor: float, path: Path, kind: str) -> None:
    """One row for each marginal of one or two coordinates. Tails end at probability ``floor``."""
    with rc_context(_STYLE):
        heights = [2.5 if len(m.coordinates) == 1 else 3.6 for m in marginals]
        wide = any(marginal.numeric for marginal in marginals)
        figure = Figure(figsize=(6.8 if wide else 4.6, sum(heights)), layout="constrained")
        rows = figure.subfigures(len(marginals), 1, squeeze=False, height_ratios=heights)[:, 0]
        for row, marginal in zip(rows, marginals, strict=True):
            if len(marginal.coordinates) == 2:
                _heat_map(row, marginal, floor)
            elif marginal.numeric:
                left, right = row.subplots(1, 2)
                _bars(left, marginal)
                _tail(right, marginal, floor)
            else:
                axes, (variable,) = row.subplots(), marginal.coordinates
                axes.bar(
                    list(map(str, variable.shown(marginal.values[0]))),
                    marginal.probabilities,
                    color=_COLOUR,
                )
                _label(axes, variable.name, "probability")
        figure.savefig(path, format=kind[1:])


def _label(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)


def _whole_ticks(axes: Axes, marginal: Marginal) -> None:
    axes.xaxis.set_major_locator(
        MaxNLocator(6, integer=not (marginal.values[0] % 1).any(), steps=[1, 2, 5, 10])
    )


def _bars(axes: Axes, marginal: Marginal) -> None:
    x, p = marginal.values[0], marginal.probabilities
    shown = (np.cumsum(p) > _SHOWN / 10) & (marginal.tail + p > _SHOWN) | (len(p) <= 25)
    x, p = x[shown], p[shown]
    if len(x) <= 120:
        axes.bar(x, p, 0.8 * np.diff(x).min() if len(x) > 1 else 0.8, color=_COLOUR)
    else:  # bars thinner than a line would only make stripes
        every = len(x) // 4000 + 1
        axes.fill_between(x[::every], p[::every], step="mid", color=_COLOUR, linewidth=0)
    axes.set_ylim(bottom=0)
    _whole_ticks(axes, marginal)
    _label(axes, marginal.coordinates[0].name, "probability")


def _tail(axes: Axes, marginal: Marginal, floor: float) -> None:
    x, tail, name = marginal.values[0], marginal.tail, marginal.coordinates[0].name
    shown = np.flatnonzero((tail > floor) & (np.cumsum(marginal.probabilities) > _SHOWN / 10))
    shown = shown[:: len(shown) // 4000 + 1]
    axes.set_yscale("log")
    axes.plot(
        x[shown], tail[shown], color=_COLOUR, marker="o" if len(shown) <= 40 else "", markersize=3
    )
    axes.grid(axis="y", linewidth=0.4, color="0.85")
    _whole_ticks(axes, marginal)
    letter = "j" if name == "k" else "k"
    _label(axes, letter, f"P({name} > {letter})")


def _heat_map(row: SubFigure, marginal: Marginal, floor: float) -> None:
    p = marginal.probabilities
    least = max(p.max() * 10.0**-_HEAT_DECADES, min(floor, p.max() / 10))
    shown = p >= least
    (xs, columns), (ys, lines) = (np.unique(v[shown], return_inverse=True) for v in marginal.values)
    grid = np.full((len(ys), len(xs)), np.nan)
    grid[lines, columns] = p[shown]
    axes = row.subplots()
    norm = LogNorm(min(p[shown].min(), p.max() / 10), p.max())
    mesh = axes.pcolormesh(
        xs, ys, grid, norm=norm, cmap="viridis", shading="nearest", rasterized=True
    )
    row.colorbar(mesh, ax=axes, label="probability")
    across, up = marginal.coordinates
    for axis, variable, values in ((axes.xaxis, across, xs), (axes.yaxis, up, ys)):
        if variable.labels:
            axis.set_ticks(values, _names(variable, values))
        else:
            axis.set_major_locator(
                MaxNLocator(8, integer=not (values % 1).any(), steps=[1, 2, 5, 10])
            )
    _label(axes, across.name, up.name)


def _names(variable: Coordinate, values: np.typing.NDArray[np.float64]) -> list[str]:
    return list(map(str, variable.shown(values)))
