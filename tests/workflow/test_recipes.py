"""Every file in recipes/ runs, and the paper's examples meet the figures that the manual gives."""

from math import gamma, pi, sqrt
from pathlib import Path

import pytest

import semialg as sa
from benchmarks.paper import ROWS, distance, recipe_of
from benchmarks.supports import GALLERY
from semialg.cli.batch import read_batch

RECIPES = Path(__file__).parents[2] / "recipes"
AT_MOST = {
    "parabola": (0.027, 0.001),
    "hyperbola": (0.010, 0.001),
    "hyperbola 2": (0.003, 0.001),
    "cone": (0.090, 0.045),
    "cylinder": (0.058, 0.040),
    "segment": (0.002, 0.001),
    "semicircle": (0.050, 0.002),
    "10D": (0.56, 0.35),
    "4D": (0.10, 0.05),
}
# The degrees of the equations, and the dimension and volume of each component.
OTHERS = {
    "circle_and_point": ([3, 3], [(1, 2 * pi), (0, 1)]),
    "elliptic_oval": ([3], [(1, GALLERY["oval of an elliptic curve"].pieces[0].quadrature()[1].sum())]),
    "four_atoms": ([2, 2], [(0, 1)] * 4),
    "lemniscate": ([4], [(1, gamma(1 / 4) ** 2 / sqrt(2 * pi))]),
    "semicircle": ([2], [(1, pi)]),
    "square_edges": ([4], [(1, 8)]),
    "sweep": ([2], [(1, pi)]),
    "twisted_cubic": ([2, 2, 2], [(1, GALLERY["twisted cubic"].pieces[0].quadrature()[1].sum())]),
}


@pytest.mark.parametrize("name", ROWS)
def test_examples_of_the_paper(name):
    found, truth = recipe_of(ROWS[name]).run(), ROWS[name].truth()
    assert distance(found.points, truth) <= AT_MOST[name][0]
    assert distance(found.refined.points, truth) <= AT_MOST[name][1]
    assert len(found.refined.points) == found.recipe.samples
    assert found.bound == (
        pytest.approx(0, abs=1e-7) if isinstance(found.recipe.source, sa.Minimizers) else None
    )


@pytest.mark.parametrize(
    "name", sorted({p.stem for p in RECIPES.glob("*.toml")} - {r.recipe for r in ROWS.values()})
)
def test_other_recipes(name):
    degrees, components = OTHERS[name]
    for entry in read_batch([RECIPES / f"{name}.toml"], {"samples": 2000}):
        found = entry.recipe.run()
        assert [e.as_poly(*found.variables).total_degree() for e in found.equations] == degrees
        assert [(c.dimension, c.volume) for c in found.refined.components] == [
            (dimension, pytest.approx(volume, rel=0.02)) for dimension, volume in components
        ]
