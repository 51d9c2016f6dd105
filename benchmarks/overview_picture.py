"""Draw docs/overview.png from two of the recipes: python benchmarks/overview_picture.py"""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import sympy as sp
from PIL import Image

from semialg.cli.batch import read_batch
from semialg.reporting.plots.scene import Scene
from semialg.reporting.plots.sets import limits_of, paint
from semialg.reporting.plots.style import ACCEPTED, INK, Picture
from semialg.reporting.plots.views import view_of

ROOT = Path(__file__).parent.parent


def panel(figure, place, name, caption_at, **changes):
    (entry,) = read_batch([ROOT / "recipes" / f"{name}.toml"], {})
    found = replace(entry.recipe, **changes).run()
    scene = Scene.of(found)
    cell = figure.add_gridspec(1, 1, **dict(zip(("left", "bottom", "right", "top"), place, strict=True)))[0]
    view = view_of(figure, cell, [v.name for v in found.variables], limits_of(found, scene))
    if view.axes.name == "3d":
        view.axes.set_box_aspect(np.ptp(view.limits, axis=1), zoom=1.3)
    paint(view, found, scene)
    view.axes.set_axis_off()
    refined = found.refined
    lines = (
        ",\\quad ".join(f"{sp.latex(e)} = 0" for e in refined.equations),
        ",\\quad ".join(f"{sp.latex(g)} \\geq 0" for g in refined.inequalities),
    )
    for line, height, colour in zip(lines, (0.115, 0.035), (INK, ACCEPTED), strict=True):
        figure.text(
            caption_at, height, f"${line}$", ha="center", size=12.5, color=colour, math_fontfamily="cm"
        )


def main():
    figure = Picture(figsize=(9, 4.2))
    panel(figure, (0.03, 0.22, 0.43, 0.96), "semicircle", 0.23, box=[(-1.1, 1.1)] * 2)
    panel(figure, (0.45, 0.17, 0.95, 1.0), "cone", 0.7)
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130)
    # A palette keeps the file small.
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        ROOT / "docs" / "overview.png", optimize=True
    )


if __name__ == "__main__":
    main()
