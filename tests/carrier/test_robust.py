"""Heavy tails, uneven scatter and strays buy no higher degree."""

import numpy as np
import pytest
import sympy as sp

import semialg as sa
from benchmarks.supports import GALLERY, Support, circle
from semialg.carrier.robust import plainest_hypersurface

AXES = np.array([1.2, 1.0, 0.8])


def degrees(found):
    return [sp.Poly(equation).total_degree() for equation in found.best.equations]


def run(points, **options):
    return sa.Recipe(sa.Atomic(points, ["x", "y", "z"][: points.shape[1]], **options), samples=5000).run()


def test_an_ellipsoid_with_uneven_heavy_tailed_scatter_and_a_slight_warp():
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(3000, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    scatter = 0.004 * (1.5 + directions[:, 0]) * rng.standard_t(3, 3000) + 0.004 * np.sin(
        5 * directions[:, 1]
    )
    found = run(AXES * directions * (1 + scatter[:, None]))
    assert degrees(found) == [2] and found.warning is None
    assert np.linalg.norm(found.best.points / AXES, axis=1) == pytest.approx(1, abs=0.005)


@pytest.fixture(scope="module")
def dented():
    """A circle, and a tight bunch of 20 points a little off it."""
    points = GALLERY["ellipse"].cloud(1500, 0, 0.0005) / [2, 0.5]
    points[:20] = [0, 1.06] + 0.005 * np.random.default_rng(0).normal(size=(20, 2))
    return points


def test_strays_with_neighbours_are_pointed_out_and_do_not_bend_the_set(dented):
    found = run(dented)
    assert degrees(found) == [2] and found.outliers == 0
    assert any("outliers=" in note for note in found.notes)
    assert np.linalg.norm(found.best.points, axis=1) == pytest.approx(1, abs=0.003)


def test_outliers_sets_aside_points_that_have_neighbours(dented):
    found = run(dented, outliers=0.03)
    assert degrees(found) == [2] and 20 <= found.outliers <= 25


def test_two_rings_of_few_points():
    found = run(Support((circle(), circle(r=0.5)), (4,), 4).cloud(140, 0, 0.01))
    assert degrees(found) == [4] and found.best.dimension == 1


@pytest.mark.parametrize(
    ("name", "degree"), [("oval of an elliptic curve", 3), ("lemniscate", 4), ("disc", None)]
)
def test_true_shape_still_gets_its_degree(name, degree):
    found = plainest_hypersurface(GALLERY[name].cloud(3000, 0, 0.003), 6)
    assert (found and found.estimate.ideal.top) == degree
