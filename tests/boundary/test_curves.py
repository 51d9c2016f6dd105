import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from semialg.boundary.fit.error_bound import CURVE_TOLERANCE
from semialg.support.shapes import fill
from tests.boundary.recovery import VARIABLES, refine_moments, refine_parts, relative_distance
from tests.boundary.shapes import CURVES, DENSITIES, TURN, Part, arc, cloud_moments, random_motion, segment

x, y = VARIABLES[:2]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("semicircle", {y}),
        ("circle", set()),
        ("lemniscate", set()),
        ("parabola", {x - y}),
        ("interval", {x, 1 - x}),
        ("squared", {x, 1 - x}),
        ("one lobe", {x}),
        ("square edges", {1 - x, 1 + x, 1 - y, 1 + y}),
    ],
)
def test_the_inequalities_come_back_exactly(name, expected):
    region = refine_parts(*CURVES[name]).region
    assert set(region.inequalities) == expected
    assert region.residual < 1e-9


def test_a_gap_in_a_line_is_written_as_a_product():
    inequalities = refine_parts(*CURVES["two intervals"]).region.inequalities
    assert sp.solveset(sp.Mul(*inequalities), x) == {0, 1, sp.Rational(3, 2), 2}
    assert sum(inequality.is_Mul for inequality in inequalities) == 1


@pytest.mark.parametrize(
    "name",
    [
        *("hyperbola", "hyperbola 2", "both branches", "nearly closed", "three arcs", "oval"),
        *(
            "nodal cubic",
            "cusp",
            "half a cusp",
            "cardioid",
            "cross",
            "tee",
            "ell",
        ),
        *("two circles", "tangent circles", "letter d", "arc and atom", "arcsine", "twisted cubic"),
    ],
)
def test_curves_of_every_kind_after_a_rigid_motion(name):
    parts, degree = CURVES[name]
    motion = random_motion(parts[0].outline().shape[1], seed=3)
    assert relative_distance(refine_parts(parts, degree, motion=motion).region, parts, motion) < 1e-3


@pytest.mark.parametrize(
    ("density", "degree"),
    [("exponential", 2), ("linear", 2), ("reciprocal", 2), ("gaussian", 3), ("wavy", 6)],
)
@pytest.mark.slow
def test_the_density_does_not_move_the_boundary(density, degree):
    parts = [arc(0, np.pi)]
    assert relative_distance(refine_parts(parts, degree, DENSITIES[density]).region, parts) < 5e-4
    assert refine_parts([arc(*TURN)], degree + 1, DENSITIES[density]).region.inequalities == ()


def test_a_density_may_vanish_at_the_boundary():
    parts = [arc(0, np.pi)]
    assert relative_distance(refine_parts(parts, 3, lambda x, y: y).region, parts) < 5e-4


@pytest.mark.parametrize("noise", [1e-9, 1e-6])
def test_noisy_moments_still_snap(noise):
    assert refine_parts([arc(0, np.pi)], 3, noise=noise).region.inequalities == (y,)


@pytest.mark.slow
def test_a_large_cloud_is_refined_and_a_small_one_is_not():
    def refined(count):
        # Counts in narrow bins stand for the cloud, which spares evaluating millions of points.
        angles = (np.arange(20_000) + 0.5) * np.pi / 20_000
        counts = np.random.default_rng(0).poisson(count / len(angles), len(angles))
        points = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        return refine_moments(cloud_moments(points, counts, 8), 4).region

    assert relative_distance(refined(5_000_000), [arc(0, np.pi)]) < 3e-3
    assert refined(300) is None


@settings(max_examples=4)
@given(st.floats(0.6, 5.8), st.floats(-1, 1), st.integers(0, 1000))
def test_any_arc_with_a_tilted_density_anywhere(length, tilt, seed):
    parts, motion = [arc(0, length)], random_motion(2, seed)
    region = refine_parts(parts, 3, lambda x, y: np.exp(tilt * y), motion).region
    assert len(region.inequalities) == 1
    assert relative_distance(region, parts, motion) < 5e-4


def _fading(x):
    return 1 / (1 + np.exp(30 * (x - 0.6)))


def test_a_density_that_fades_is_not_taken_for_an_end():
    found = refine_parts([segment((0,), (1,))], 4, _fading)
    assert found.region is None and "aise the degree" in found.notes[0]


@pytest.mark.parametrize(
    ("parts", "degree", "density", "enough"),
    [
        pytest.param(
            [arc(0.05, 2 * np.pi - 0.05)], 3, DENSITIES["wavy"], 7, id="a gap that a dip could mimic"
        ),
        pytest.param(
            [arc(t, t + 1.7) for t in 2 * np.pi / 3 * np.arange(3)], 2, None, 3, id="threefold symmetry"
        ),
        pytest.param(
            [Part(lambda t: (t,), (box,)) for box in ((-1, -0.2), (0.2, 1))], 2, None, 3, id="mirror"
        ),
    ],
)
def test_a_lookalike_is_declined_and_the_advised_degree_finds_the_set(parts, degree, density, enough):
    found = refine_parts(parts, degree, density)
    assert found.region is None and "aise the degree" in found.notes[0]
    assert relative_distance(refine_parts(parts, enough, density).region, parts) < 3e-3


def test_the_distance_notices_a_lost_component():
    circles = [arc(0, 2 * np.pi), arc(0, 2 * np.pi, centre=(3, 0))]
    assert relative_distance(refine_parts(circles[:1], 2).region, circles) == pytest.approx(3 / 5, abs=0.01)


def test_a_speck_that_noise_leaves_unresolved_is_not_given_a_length():
    parts = [
        Part(lambda t: (1.5 * np.cos(t), 0.6 * np.sin(t)), (box,)) for box in ((0, 3.77), (4.368, 4.495))
    ]
    region = refine_parts(parts, 3, noise=1e-8).region
    assert relative_distance(region, parts) < 3e-3
    assert relative_distance(refine_parts(parts, 3).region, parts) < 1e-3


def test_rounding_does_not_widen_a_narrow_gap():
    parts = [Part(lambda t: (t, 1 / t), (box,)) for box in ((0.4, 1.17), (1.179, 2))]
    motion = random_motion(2, seed=1)
    region = refine_parts(parts, 5, motion=motion, noise=1e-10).region
    assert relative_distance(region, parts, motion) < 3e-3


@pytest.mark.parametrize("seed", [2, 11])
def test_the_other_branch_of_a_cusp_is_kept_out(seed):
    parts, degree = CURVES["half a cusp"]
    motion = random_motion(2, seed)
    # The tip moves with the rounding of the equation, so only the accuracy promised on curves is sure.
    distance = relative_distance(refine_parts(parts, degree, motion=motion).region, parts, motion)
    assert distance < CURVE_TOLERANCE


def test_a_rounded_wall_along_a_segment_does_not_cut_it_off():
    region = refine_parts(*CURVES["ell"], motion=random_motion(2, seed=13)).region
    points = fill(region, 500, seed=0)
    assert all(sp.lambdify((x, y), wall)(*points.T).min() >= 0 for wall in region.inequalities)


def test_too_few_moments_are_named():
    found = refine_parts([segment((0, 0), (1, 1))], 1)
    assert found.region is None
    assert "too few" in found.notes[0]


def test_the_same_seed_gives_the_same_region():
    first, second = (refine_parts(*CURVES["two arcs"]).region for _ in range(2))
    assert first.inequalities == second.inequalities
    assert first.residual == second.residual
