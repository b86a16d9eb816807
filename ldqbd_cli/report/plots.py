"""Figures of marginal distributions and of sweeps. Needs matplotlib, the ``plot`` extra."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from ldqbd_cli.chain import Floats
from ldqbd_cli.estimates.marginals import Coordinate, Marginal

_COLOUR = "#2b5f8f"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "image.cmap": "viridis",
    "pdf.fonttype": 42,  # publishers refuse the default Type 3 fonts
    "savefig.dpi": 200,
}
_SHOWN = 1e-3
"""The mass at either end that the bars may leave out."""
_HEAT_DECADES = 6


def plot_marginals(marginals: Sequence[Marginal], floor: float, path: Path, kind: str) -> None:
    """Draws a row for each marginal of one or two coordinates. Tails end at ``floor``."""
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
                    _names(variable, marginal.values[0]), marginal.probabilities, color=_COLOUR
                )
                _label(axes, variable.name, "probability")
        figure.savefig(path, format=kind[1:])


def plot_sweep(
    axes: Mapping[str, Sequence[float | str]], results: Mapping[str, Floats], path: Path, kind: str
) -> None:
    """Draws a panel for each result, over the longest axis, with a line for each other value."""
    across = max(axes, key=lambda name: len(axes[name]))
    others = {name: values for name, values in axes.items() if name != across}
    labels = [
        ", ".join(f"{name} = {value}" for name, value in zip(others, values, strict=True))
        for values in itertools.product(*others.values())
    ]
    numeric = not any(isinstance(value, str) for value in axes[across])
    x: Any = np.array(axes[across], dtype=np.float64 if numeric else np.str_)
    order = np.argsort(x) if numeric else np.arange(len(x))
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(labels))) if others else [_COLOUR]
    columns = min(len(results), 2 if len(results) == 4 else 3)
    rows = math.ceil(len(results) / columns)
    with rc_context(_STYLE):
        size = (max(2.5 * columns, 4.2), 2.3 * rows + 0.6)
        figure, legend = Figure(figsize=size, layout="constrained"), dict[str, Any]()
        for at, (name, values) in enumerate(results.items(), 1):
            panel = figure.add_subplot(rows, columns, at)
            lines = np.moveaxis(values, list(axes).index(across), -1).reshape(-1, len(x))
            for line, label, colour in zip(lines, labels, colours, strict=True):
                style: dict[str, Any] = {"marker": "o" * (len(x) <= 40), "markersize": 3}
                (legend[label],) = panel.plot(x[order], line[order], color=colour, **style)
            if (missing := np.isnan(lines).any(0)).any():
                style = {"color": "#b5402a", "transform": panel.get_xaxis_transform()}
                floor = np.zeros(missing.sum())
                (legend["no value"],) = panel.plot(x[missing], floor, "x", clip_on=False, **style)
            _scale(panel, x[order] if numeric else None, lines)
            _label(panel, across, name)
        if shown := {label: line for label, line in list(legend.items())[-12:] if label}:
            figure.legend(shown.values(), shown, loc="outside upper center", ncols=3, frameon=False)
        figure.savefig(path, format=kind[1:])


def _scale(axes: Axes, x: Floats | None, y: Floats) -> None:
    """Logarithmic for values that span decades. A change by rounding alone is drawn flat."""
    if x is not None and len(x) > 2 and x[0] > 0 and x[-1] > 8 * np.median(x) > 32 * x[0]:
        axes.set_xscale("log")
    elif x is not None:
        _ticks(axes.xaxis, x, 5)
    if len(y := y[np.isfinite(y)]):
        if y.min() > 0 and y.max() > 1000 * y.min():
            axes.set_yscale("log")
        elif 0 < np.ptp(y) < 1e-7 * abs(y[0]):
            axes.set_ylim(*sorted([0.95 * y[0], 1.05 * y[0]]))


def _label(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)


def _ticks(axis: Axis, values: Floats, most: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=not (values % 1).any(), steps=[1, 2, 5, 10]))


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
    _ticks(axes.xaxis, marginal.values[0])
    _label(axes, marginal.coordinates[0].name, "probability")


def _tail(axes: Axes, marginal: Marginal, floor: float) -> None:
    x, tail, name = marginal.values[0], marginal.tail, marginal.coordinates[0].name
    shown = np.flatnonzero((tail > floor) & (np.cumsum(marginal.probabilities) > _SHOWN / 10))
    shown = shown[:: len(shown) // 4000 + 1]
    axes.set_yscale("log")
    axes.plot(x[shown], tail[shown], color=_COLOUR, marker="o" * (len(shown) <= 40), markersize=3)
    axes.grid(axis="y", linewidth=0.4, color="0.85")
    _ticks(axes.xaxis, marginal.values[0])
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
    mesh = axes.pcolormesh(xs, ys, grid, norm=norm, shading="nearest", rasterized=True)
    row.colorbar(mesh, ax=axes, label="probability")
    across, up = marginal.coordinates
    for axis, variable, values in ((axes.xaxis, across, xs), (axes.yaxis, up, ys)):
        if variable.labels:
            axis.set_ticks(values, _names(variable, values))
        else:
            _ticks(axis, values, 8)
    _label(axes, across.name, up.name)


def _names(variable: Coordinate, values: Floats) -> list[str]:
    return list(map(str, variable.shown(values)))
