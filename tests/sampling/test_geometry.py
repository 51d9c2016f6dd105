"""Distances, thinning, projection and the structure of equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from semialg import SemialgError, hausdorff
from semialg.geometry.points import quick_tree
from semialg.geometry.projection import System, project, settle
from semialg.geometry.thinning import farthest_order, spread
from semialg.sampling.decompose import decompose
from tests.sampling.shapes import CIRCLE, SHAPES, Shape, cube, x, y, z

CLOUDS = {"seed": st.integers(0, 10**6), "size": st.integers(1, 400), "n": st.integers(1, 6)}


@settings(max_examples=40)
@given(**CLOUDS)
def test_hausdorff_agrees_with_all_pairs(seed, size, n):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(size, n)), rng.random((150, n)) * rng.choice([0.1, 5])
    distances = cdist(a, b)
    assert hausdorff(a, b) == pytest.approx(max(distances.min(axis=0).max(), distances.min(axis=1).max()))


@pytest.mark.parametrize(
    "bad", [np.empty((0, 2)), [[0, np.nan]], [[1, 2, 3]], "ab", [[1j, 0]], [[1], [2, 3]], None]
)
def test_hausdorff_refuses_what_is_no_set_of_points(bad):
    with pytest.raises(SemialgError):
        hausdorff([[0, 0]], bad)


@settings(max_examples=40)
@given(**CLOUDS)
def test_each_point_of_the_order_is_the_farthest(seed, size, n):
    pool = np.random.default_rng(seed).integers(8, size=(size, n)).astype(float)  # with ties and repeats
    order, radii = farthest_order(pool, size)
    gaps = np.minimum.accumulate(cdist(pool[order], pool), axis=0)
    assert sorted(order) == list(range(size))
    assert radii == pytest.approx(gaps.max(axis=1), abs=1e-9)
    assert gaps[np.arange(size - 1), order[1:]] == pytest.approx(radii[:-1], abs=1e-9)


def test_thinning_covers_nearly_as_well_as_the_hexagonal_lattice():
    pool = np.random.default_rng(0).random((20_000, 2))
    best = np.sqrt(2 / (3 * np.sqrt(3) * 2000))
    assert hausdorff(pool[spread(pool, 2000)], pool) < 1.3 * best
    assert spread(pool[:5], 9).tolist() == list(range(5))


def test_projection_finds_the_nearest_point():
    ((nodes, _),) = SHAPES["ellipse"].truth(cube(2, 2)).values()
    rng = np.random.default_rng(0)
    points = nodes[rng.integers(len(nodes), size=200)] * rng.uniform(0.95, 1.5, (200, 1))
    nearest = project(SHAPES["ellipse"].variety(), points)
    assert SHAPES["ellipse"].variety().residual(nearest).max() < 1e-14
    assert np.all(np.linalg.norm(nearest - points, axis=1) <= cdist(points, nodes).min(axis=1) + 1e-8)


def test_projection_and_normals_withstand_noisy_surplus_equations():
    t = np.linspace(-1, 1, 50)
    points, velocities = np.column_stack([t, t**2, t**3]), np.column_stack([t**0, 2 * t, 3 * t**2])
    variety = SHAPES["twisted cubic"].variety(1e-4)
    assert project(variety, points) == pytest.approx(points, abs=1e-3)
    normals = settle(System.of(variety.equations, variety.error), points, steps=0).normals
    assert np.abs(np.einsum("pra,pa->pr", normals, velocities)).max() < 4e-3
    assert np.linalg.matrix_rank(normals).tolist() == [2] * len(t)


@pytest.mark.parametrize("error", [0, 1e-5])
@pytest.mark.parametrize(
    ("shape", "factors"),
    [
        (SHAPES["tilted circle"], [(2, 1)]),
        (SHAPES["two ellipses multiplied"], [(2, 1), (2, 1)]),
        (Shape(3, [CIRCLE.subs(x, x + z)], []), [(1, 0), (2, 1)]),
        (Shape(4, [CIRCLE + z * x, z, z * y], []), [(1, 0), (2, 1)]),
        (SHAPES["twisted cubic"], [(3, 3)]),
    ],
)
def test_hidden_flats_and_products_are_found(shape, factors, error):
    found = decompose(shape.variety(error)).factors
    assert [(f.axes.shape[1], len(f.system.equations) if f.system else 0) for f in found] == factors


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), n=st.integers(8, 40), offset=st.sampled_from([0, 1e6]))
def test_neighbours_in_many_variables_agree_with_all_pairs(seed, n, offset):
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(400, n)) + offset, rng.normal(size=(50, n)) + offset
    gaps, tree = cdist(b, a), quick_tree(a)
    assert (tree.query(b)[1] == gaps.argmin(axis=1)).all()
    assert tree.query(b, [2, 5])[0] == pytest.approx(np.sort(gaps)[:, [1, 4]])
    assert (tree.query(b, 3)[1] == gaps.argsort()[:, :3]).all()
    assert hausdorff(a, b) == pytest.approx(max(gaps.min(axis=0).max(), gaps.min(axis=1).max()))
