import zlib

import numpy as np
import pytest
import sympy as sp

from benchmarks.supports import GALLERY
from semialg import hausdorff
from semialg.boundary.discretisation import far_points
from semialg.boundary.local_variety import LocalVariety
from semialg.boundary.stokes import whole_residual
from semialg.carrier.choice import find_carrier
from semialg.support.shapes import fill
from tests.boundary.recovery import VARIABLES, refine_moments, refine_parts, relative_distance
from tests.boundary.shapes import (
    DENSITIES,
    SOLIDS,
    SURFACES,
    Part,
    moments,
    random_motion,
    rectangle,
    ring,
    sphere,
)

x, y, z = VARIABLES[:3]
HALF = sp.Rational(1, 2)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cylinder", {z, 1 - z}),
        ("cone", {1 - z, 1 + z, (z - HALF) * (z + HALF)}),
        ("cone with apex", {z, 1 - z}),
        ("octant", {x, y, z}),
        ("triangle", {x, y, 1 - x - y}),
        ("half disc", {y, 1 - x**2 - y**2}),
        ("annulus", {1 - x**2 - y**2, x**2 + y**2 - HALF**2}),
    ],
)
def test_the_inequalities_come_back_exactly(name, expected):
    assert set(refine_parts(*SURFACES[name]).region.inequalities) == expected


@pytest.mark.parametrize(
    ("name", "density"),
    [
        ("square", "linear"),
        ("two discs", "even"),
        ("fold", "even"),
    ],
)
def test_surfaces_after_a_rigid_motion(name, density):
    parts, degree = SURFACES[name]
    motion = random_motion(parts[0].outline().shape[1], seed=5)
    region = refine_parts(parts, max(degree, 3), DENSITIES[density], motion).region
    # The outline that stands for the truth has gaps of up to 0.008 diameters itself.
    assert relative_distance(region, parts, motion) < 0.012


def test_a_plane_along_two_rulings_does_not_let_in_the_opposite_corner():
    # On z = xy the plane (1 - x)(1 - y) = 0 follows two sides of the square at once.
    parts, degree = SURFACES["saddle"]
    motion = random_motion(3, seed=27)
    assert relative_distance(refine_parts(parts, degree, motion=motion).region, parts, motion) < 0.012


@pytest.mark.slow
@pytest.mark.parametrize("left", [0, 1])
def test_a_saddle_over_an_off_centre_rectangle_has_four_plain_edges(left):
    region = refine_parts([Part(lambda s, t: (s, t, s * t), ((left, left + 1), (-1, 3)))], 3).region
    assert sorted(region.inequalities, key=str) == sorted([x - left, left + 1 - x, y + 1, 3 - y], key=str)


def test_a_wall_that_drifts_flat_under_a_density_is_steadied():
    saddle = GALLERY["saddle over a square"].moved(
        [0, list(GALLERY).index("saddle over a square")], density=True
    )
    region = refine_moments(saddle.moments()._sequence, 3).region
    assert hausdorff(fill(region, 20_000, seed=0), saddle.truth()) < 0.012 * 8**0.5


@pytest.mark.slow
def test_a_solid_with_corners():
    assert set(refine_parts(*SOLIDS["tetrahedron"]).region.inequalities) == {1 - x, x - y, y - z, z}


@pytest.mark.parametrize("density", ["even", "linear", "exponential"])
def test_a_whole_sphere_in_four_variables(density):
    assert refine_parts(*SOLIDS["3-sphere"], DENSITIES[density]).region.inequalities == ()


def test_a_pinhole_in_a_sphere_is_not_overlooked():
    (inequality,) = refine_parts([sphere((0.1, np.pi))], 3).region.inequalities
    assert float(inequality.subs({x: 0, y: 0, z: np.cos(0.1)})) == pytest.approx(0, abs=2e-4)


def test_a_density_that_vanishes_on_the_boundary_does_not_pass_for_whole():
    def residual(parts, density):
        carrier = find_carrier(moments(parts, 4, density), 2)
        local_variety = LocalVariety.of(carrier.variety, carrier.moments)
        return whole_residual(carrier.moments, local_variety, far_points(carrier.variety), 2)

    assert residual([sphere()], lambda x, y, z: 2 + z) < 1e-10
    assert residual([sphere((0, np.pi / 2))], lambda x, y, z: z) is None


@pytest.mark.slow
def test_one_factor_of_a_product_does_not_vouch_for_the_other():
    parts, motion = [rectangle((-1, 1), (-1, 1))], random_motion(2, seed=17 + zlib.crc32(b"square"))
    found = refine_parts(parts, 3, lambda x, y: 1 / (1 + np.exp(12 * x - 6)), motion)
    assert found.region is None and "Raise the degree" in found.notes[0]
    assert (
        relative_distance(refine_parts(parts, 3, DENSITIES["exponential"], motion).region, parts, motion)
        < 0.012
    )


@pytest.mark.slow
def test_an_annulus_is_not_taken_for_a_disc_with_a_radial_density():
    assert refine_parts([ring((0.4, 1))], 2).region is None


def _rippled(x, y):
    return 1 + 0.5 * np.sin(1.6 * x - 0.9 * y + 0.4)


def test_a_density_in_no_family_still_gets_its_corners():
    parts, motion = SURFACES["triangle"][0], random_motion(2, seed=4)
    region = refine_parts(parts, 3, lambda x, y: _rippled(2 * x, 2 * y), motion).region
    assert relative_distance(region, parts, motion) < 0.012


@pytest.mark.parametrize("radius", [0.15, 0.2])
def test_a_smooth_density_does_not_stand_in_for_a_hole(radius):
    assert refine_parts([ring((radius, 1))], 3, _rippled).region is None


L_SHAPE, T_SHAPE = (((0, 2), (0, 1)), ((0, 1), (1, 2))), (((0, 3), (2, 3)), ((1, 2), (0, 2)))


@pytest.mark.slow
def test_a_t_shape_comes_back_exactly():
    region = refine_parts([rectangle(*box) for box in T_SHAPE], 3).region
    assert set(region.inequalities) == {x, 3 - x, y, 3 - y, sp.Max(x - 1, y - 2), sp.Max(2 - x, y - 2)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("boxes", "point"),
    [
        (L_SHAPE, lambda u, v: (u, v)),
        (T_SHAPE, lambda u, v: (u / 2, v / 2, u * v / 4)),
        (L_SHAPE, lambda u, v: (np.cos(u / 1.5), np.sin(u / 1.5), v / 1.5)),
    ],
    ids=["plane", "saddle", "cylinder"],
)
def test_unions_after_a_rigid_motion(boxes, point):
    parts, motion = [Part(point, box) for box in boxes], random_motion(len(point(0, 0)), seed=2)
    assert relative_distance(refine_parts(parts, 3, motion=motion).region, parts, motion) < 0.012


def test_a_carrier_of_high_dimension_is_declined():
    corners = [Part(lambda point=point: point, ()) for point in np.random.default_rng(0).normal(size=(60, 4))]
    assert "dimension 4" in refine_parts(corners, 2).notes[0]
