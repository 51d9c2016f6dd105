"""A directed graph drawn from top to bottom, layer by layer."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from semialg.reporting.plots.style import ACCEPTED, INK, LITERAL, Picture

_BOX_INCHES = 1.3
_LAYER_INCHES = 0.72
_HALF_BOX = 0.2
_BEND_WIDTH = 0.3
_SWEEPS = 4


def draw_layers(boxes: nx.DiGraph) -> Figure:
    """Nodes have a `label`, a `layer`, and `many` if they stand for several."""
    # An arrow gets a bend of its own in each layer that it crosses, which keeps it clear of the boxes.
    layer = dict(boxes.nodes(data="layer"))
    routes = [[a, *((a, b, k) for k in range(layer[a] + 1, layer[b])), b] for a, b in boxes.edges]
    layer |= {bend: bend[2] for route in routes for bend in route[1:-1]}
    links = nx.DiGraph(step for route in routes for step in pairwise(route))
    links.add_nodes_from(layer)
    across: dict[Any, float] = {}
    for part in nx.weakly_connected_components(links):
        places = _places(links, {node: k for node, k in layer.items() if node in part}, boxes)
        shift = max(across.values(), default=-0.4) + 1.2 - min(places.values())
        across |= {node: place + shift for node, place in places.items()}
    width, depth = max(across.values(), default=0) + 0.8, max(layer.values(), default=0)
    figure = Picture(figsize=(width * _BOX_INCHES, (depth + 1.2) * _LAYER_INCHES))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(depth + 0.6, -0.6))
    axes.set_axis_off()
    for route in routes:
        path = _curve([(across[node], layer[node]) for node in route])
        axes.add_patch(
            FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=9, color="#8791a1", lw=0.9)
        )
    for node, data in boxes.nodes(data=True):
        box = {"boxstyle": "round,pad=0.45", "fc": "#cfe3f5" if data["many"] else "#f2f6fb", "ec": ACCEPTED}
        axes.text(
            across[node], layer[node], data["label"], ha="center", va="center", color=INK, bbox=box, **LITERAL
        )
    return figure


def _places(links: nx.DiGraph, layer: dict[Any, int], boxes: nx.DiGraph) -> dict[Any, float]:
    """Each layer in the order of its neighbours' mean places, which leaves few crossings."""
    rows = defaultdict(list)
    for node, depth in layer.items():
        rows[depth].append(node)
    across = dict.fromkeys(layer, 0.0)
    for sweep in range(2 * _SWEEPS + 1):
        neighbours = links.succ if sweep % 2 else links.pred
        for depth in sorted(rows, reverse=bool(sweep % 2)):
            row = rows[depth]
            row.sort(key=lambda node: float(np.mean([across[other] for other in neighbours[node] or [node]])))
            widths = np.array([1.0 if node in boxes else _BEND_WIDTH for node in row])
            across.update(zip(row, np.cumsum(widths) - widths / 2 - widths.sum() / 2, strict=True))
    return across


def _curve(stops: list[tuple[float, int]]) -> Path:
    vertices = [(stops[0][0], stops[0][1] + _HALF_BOX)]
    for (start, top), (end, bottom) in pairwise(stops):
        arrival = bottom - _HALF_BOX if (end, bottom) == stops[-1] else bottom
        vertices += [(start, top + 0.5), (end, top + 0.4), (end, arrival - 0.12)]
    codes = [Path.MOVETO, *[Path.CURVE4] * (len(vertices) - 1), Path.LINETO]
    return Path([*vertices, (stops[-1][0], stops[-1][1] - _HALF_BOX)], codes)
