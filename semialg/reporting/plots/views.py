"""Ways to show points of any number of coordinates on one pair of axes."""

from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.collections import PatchCollection
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from semialg.algebra.arrays import Floats
from semialg.reporting.plots.style import FAINT, INK, LITERAL, label, tidy

MAX_PROJECTED = 12
_PROJECTED_DOTS = 45_000


class Plane:
    """Two coordinates; `limits` has a (low, high) row for each."""

    def __init__(self, axes: Any, names: list[str], limits: Floats) -> None:
        self.axes, self.limits = axes, limits
        self._dress([label(name) for name in names])

    def _dress(self, names: list[str]) -> None:
        if _comparable(self.limits):
            self.axes.set_aspect("equal")
            # Never narrower than a square, which would crowd the labels.
            missing = max(0, np.ptp(self.limits[1]) - np.ptp(self.limits[0]))
            self.limits = self.limits + np.array([[-missing, missing], [0, 0]]) / 2
        tidy(self.axes)
        self.axes.set(xlim=self.limits[0], ylim=self.limits[1])
        self.axes.set_xlabel(names[0], **LITERAL)
        self.axes.set_ylabel(names[1], **LITERAL)
        self.axes.locator_params(nbins=5)

    def dots(self, points: Floats, colour: Any, size: float, **style: Any) -> None:
        style = {"linewidths": 0, "rasterized": len(points) > 500} | style
        self.axes.scatter(*points.T, s=size, facecolors=colour, **style)


class Line(Plane):
    """One coordinate, with room above it for a graph."""

    def _dress(self, names: list[str]) -> None:
        tidy(self.axes)
        self.axes.set_xlim(self.limits[0])
        self.axes.set_xlabel(names[0], **LITERAL)
        self.axes.set_yticks([])

    def dots(self, points: Floats, colour: Any, size: float, **style: Any) -> None:
        along = np.column_stack([points, np.full(len(points), 0.04)])
        super().dots(along, colour, 2 * size, transform=self.axes.get_xaxis_transform(), **style)


class Space(Plane):
    def _dress(self, names: list[str]) -> None:
        axes = self.axes
        axes.set(xlim=self.limits[0], ylim=self.limits[1], zlim=self.limits[2])
        axes.computed_zorder = False
        axes.set_box_aspect(np.ptp(self.limits, axis=1) if _comparable(self.limits) else (1, 1, 1), zoom=0.92)
        axes.view_init(elev=18, azim=-58)
        axes.tick_params(colors=INK, labelsize=8, pad=0)
        for axis, name in zip((axes.xaxis, axes.yaxis, axes.zaxis), names, strict=True):
            axis.set_label_text(name, **LITERAL)
            axis.set_major_locator(MaxNLocator(4))
            axis.set_pane_color("#f7f8fa")
            axis.line.set_color(FAINT)
        axes.grid(False)

    def dots(self, points: Floats, colour: Any, size: float, **style: Any) -> None:
        if len(points):
            super().dots(points, colour, size, depthshade=False, **style)


class Projections(Plane):
    """Each pair of coordinates in a cell of its own. One pair of axes for all is far quicker to draw."""

    def _dress(self, names: list[str]) -> None:
        n = min(len(names), MAX_PROJECTED)
        self._pairs = list(combinations(range(n), 2))
        cells = [Rectangle((i + 0.03, n - 1 - j + 0.03), 0.94, 0.94) for i, j in self._pairs]
        axes = self.axes
        axes.add_collection(PatchCollection(cells, facecolor="none", edgecolor=FAINT, linewidth=0.7))
        axes.set(xlim=(0, n - 1), ylim=(0, n - 1), aspect="equal")
        axes.spines[:].set_visible(False)
        axes.tick_params(length=0, colors=INK, labelsize=9)
        short, middles = [label(name, 8) for name in names[:n]], np.arange(n - 1) + 0.5
        axes.set_xticks(middles, short[:-1], **LITERAL)
        axes.set_yticks(middles, short[:0:-1], **LITERAL)
        ranges = [
            f"{name}: {_span(low, high)}" for name, (low, high) in zip(short, self.limits, strict=False)
        ]
        if n < len(names):
            ranges.append(f"the first {n} of {len(names)} variables")
        axes.text(
            1,
            1,
            "\n".join(ranges),
            transform=axes.transAxes,
            ha="right",
            va="top",
            size=7.5,
            color=INK,
            **LITERAL,
        )

    def dots(self, points: Floats, colour: Any, size: float, **style: Any) -> None:
        n = self._pairs[-1][1] + 1
        step = 1 + len(points) * len(self._pairs) // _PROJECTED_DOTS
        unit = 0.03 + 0.94 * (points[::step] - self.limits[:, 0]) / np.ptp(self.limits, axis=1)
        unit[((unit < 0.03) | (unit > 0.97))] = np.nan
        placed = np.vstack([unit[:, [i, j]] + (i, n - 1 - j) for i, j in self._pairs])
        colours = colour if isinstance(colour, str) else np.tile(colour[::step], (len(self._pairs), 1))
        super().dots(placed, colours, size * 2.5 / n, **style)


def view_of(figure: Any, place: Any, names: list[str], limits: Floats) -> Plane:
    kind = {1: Line, 2: Plane, 3: Space}.get(len(names), Projections)
    return kind(figure.add_subplot(place, projection="3d" if kind is Space else None), names, limits)


def _span(low: float, high: float) -> str:
    digits = 3 + max(0, round(np.log10(max(-low, high) / (high - low))))
    return f"{low:.{digits}g} to {high:.{digits}g}"


def _comparable(limits: Floats) -> bool:
    sides = np.ptp(limits, axis=1)
    return bool(sides.max() <= 5 * sides.min())
