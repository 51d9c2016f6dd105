import numpy as np
import pytest
import sympy as sp

from tests.boundary.recovery import VARIABLES, refine_parts, relative_distance
from tests.boundary.shapes import DENSITIES, SOLIDS, SURFACES, Part, random_motion, rectangle, ring

x, y, z = VARIABLES[:3]
HALF = sp.Rational(1, 2)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("cylinder", {z, 1 - z}),
        ("cone", {1 - z, 1 + z, (z - HALF) * (z + HALF)}),
        ("cone with apex", {z, 1 - z}),
        ("octant", {x, y, z}),
        ("torus", set()),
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
        ("hemisphere", "exponential"),
        ("square", "linear"),
        ("two discs", "even"),
        ("fold", "even"),
        ("cap and atom", "even"),
    ],
)
def test_surfaces_after_a_rigid_motion(name, density):
    parts, degree = SURFACES[name]
    motion = random_motion(parts[0].outline().shape[1], seed=5)
    region = refine_parts(parts, max(degree, 3), DENSITIES[density], motion).region
    # The outline that stands for the truth has gaps of up to 0.008 diameters itself.
    assert relative_distance(region, parts, motion) < 0.012


def test_a_solid_with_corners():
    assert set(refine_parts(*SOLIDS["tetrahedron"]).region.inequalities) == {1 - x, x - y, y - z, z}


def test_an_annulus_is_not_taken_for_a_disc_with_a_radial_density():
    assert refine_parts([ring((0.4, 1))], 2).region is None


def test_a_union_that_no_inequalities_describe_is_declined():
    found = refine_parts([rectangle((0, 2), (0, 1)), rectangle((0, 1), (1, 2))], 3)
    assert found.region is None
    assert found.notes[0].startswith("No refined set")


def test_a_carrier_of_high_dimension_is_declined():
    corners = [Part(lambda point=point: point, ()) for point in np.random.default_rng(0).normal(size=(60, 4))]
    assert "dimension 4" in refine_parts(corners, 2).notes[0]
