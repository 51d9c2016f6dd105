"""Which panels a figure has, and where."""

from matplotlib.figure import Figure

from semialg.errors import unknown
from semialg.reporting.plots.evidence import draw_kappa, draw_spectrum
from semialg.reporting.plots.scene import Scene
from semialg.reporting.plots.sets import draw_refined_alone, draw_refined_set, draw_threshold_set, legend
from semialg.reporting.plots.style import Picture
from semialg.results import RecoveredSet, Recovery, Refined


def plot(found: RecoveredSet, kind: str = "all") -> Figure:
    if isinstance(found, Recovery):
        return _panels(found, kind)
    if kind not in ("all", "set"):
        raise unknown("kind of plot of a refined set", kind, ["all", "set"])
    assert isinstance(found, Refined)
    figure = Picture(figsize=(6.4, _height(found)), layout="constrained")
    draw_refined_alone(figure, figure.add_gridspec(1, 1)[0], found)
    return figure


def _height(found: RecoveredSet) -> float:
    return {1: 3.4, 2: 4.4}.get(len(found.variables), 5.2)


def _panels(found: Recovery, kind: str) -> Figure:
    sets = [draw_threshold_set, *([] if found.refined is None else [draw_refined_set])]
    kinds = {
        "all": [sets, [draw_spectrum, draw_kappa]],
        "set": [sets],
        "spectrum": [[draw_spectrum]],
        "kappa": [[draw_kappa]],
    }
    if not isinstance(kind, str) or kind not in kinds:
        raise unknown("kind of plot", kind, kinds)
    rows, scene = kinds[kind], Scene.of(found)
    heights = [_height(found) if row is sets else 3.2 for row in rows]
    figure = Picture(figsize=(11 if max(map(len, rows)) > 1 else 6.4, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(rows), 1, height_ratios=heights, hspace=0.07)
    for index, row in enumerate(rows):
        places = grid[index].subgridspec(1, len(row))
        for column, draw in enumerate(row):
            draw(figure, places[column], found, scene)
    if rows[0] is sets:
        legend(figure, found, scene)
    return figure
