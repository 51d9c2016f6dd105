"""A task graph as text and as a drawing."""

import json
import os
from collections import defaultdict
from pathlib import Path
from typing import Any

import networkx as nx

from semialg.atomic_files import atomic_file
from semialg.errors import unknown
from semialg.plain_text import counted

# A stage with more tasks than this in one layer is drawn as one box.
_MOST_APART = 4


def graph_text(graph: nx.DiGraph) -> str:
    """One line for each stage, with the number of its tasks and the stages that they read."""
    stages: dict[str, list[Any]] = defaultdict(list)
    depth = _depths(graph)
    for node in sorted(graph, key=depth.__getitem__):
        stages[graph.nodes[node]["stage"]].append(node)
    order = sorted(stages, key=lambda stage: depth[stages[stage][-1]])
    width = max(map(len, ["stage", *stages]))
    lines = [
        f"{counted(len(graph), 'task')} in {counted(len(stages), 'stage')}",
        f"{'stage':<{width}}  tasks  after",
    ]
    for stage in order:
        inputs = {graph.nodes[source]["stage"] for node in stages[stage] for source in graph.pred[node]}
        after = ", ".join(name for name in order if name in inputs)
        lines.append(f"{stage:<{width}}  {len(stages[stage]):>5,}  {after}".rstrip())
    return "\n".join(lines)


def save_graph(graph: nx.DiGraph, path: str | os.PathLike[str]) -> None:
    suffix = Path(path).suffix.lower()
    if suffix == ".dot":
        with atomic_file(path) as file:
            file.write(_dot(graph).encode())
        return
    from semialg.reporting.plots.layers import draw_layers
    from semialg.reporting.plots.style import PICTURE_TYPES, save_figure

    if suffix not in PICTURE_TYPES:
        raise unknown("graph file extension", suffix, [*PICTURE_TYPES, ".dot"])
    save_figure(draw_layers(_collapsed(graph)), path)


def _depths(graph: nx.DiGraph) -> dict[Any, int]:
    return {node: depth for depth, layer in enumerate(nx.topological_generations(graph)) for node in layer}


def _dot(graph: nx.DiGraph) -> str:
    name = {node: json.dumps(str(node)) for node in graph}
    nodes = (f"  {name[node]} [label={json.dumps(stage)}];" for node, stage in graph.nodes(data="stage"))
    edges = (f"  {name[source]} -> {name[target]};" for source, target in graph.edges)
    return "\n".join(["digraph tasks {", "  node [shape=box, style=rounded];", *nodes, *edges, "}\n"])


def _collapsed(graph: nx.DiGraph) -> nx.DiGraph:
    """Boxes with a `label` and a `layer`, without the arrows that a longer way implies."""
    depth = _depths(graph)
    groups = defaultdict(list)
    for node, stage in graph.nodes(data="stage"):
        groups[depth[node], stage].append(node)
    boxes, box_of = nx.DiGraph(), {}
    for (layer, stage), nodes in groups.items():
        for members in [nodes] if len(nodes) > _MOST_APART else [[node] for node in nodes]:
            box_of.update(dict.fromkeys(members, members[0]))
            label = stage if len(members) == 1 else f"{stage} × {len(members):,}"
            boxes.add_node(members[0], label=label, layer=layer, many=len(members) > 1)
    boxes.add_edges_from((box_of[source], box_of[target]) for source, target in graph.edges)
    boxes.remove_edges_from(set(boxes.edges) - set(nx.transitive_reduction(boxes).edges))
    return boxes
