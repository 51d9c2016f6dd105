"""The last check on its own: true supports pass, and sets that are cut, moved or too large do not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import semialg as sa
from benchmarks.corpus.families import TUNED
from benchmarks.supports import GALLERY, Support, circle, segment
from semialg.algebra import monomials
from semialg.check.clouds import against_cloud
from semialg.check.moments import against_moments
from semialg.noise.solver import gaussian_root

ARC = GALLERY["semicircle"]
RINGS = Support((circle(), circle(r=0.5)), (4,), 5)


def spread_over(support):
    return support.cloud(4000, 0)


def of_moments(support, points, noise=0.0, dimension=1):
    return against_moments(support.moments(max(support.degree, 4), noise)._sequence, points, dimension)


@settings(max_examples=12)
@given(
    family=st.sampled_from(sorted(set(TUNED) - {"atoms", "curve and atoms"})),
    seed=st.integers(0, 1000),
    noise=st.sampled_from([0, 1e-6, 1e-4]),
)
def test_a_support_passes_against_its_own_moments_and_points(family, seed, noise):
    support = TUNED[family](np.random.default_rng(seed)).moved(seed, density=True)
    points = support.cloud(4000, seed + 1)
    assert not against_moments(support.moments(noise=noise)._sequence, points, support.dimension).is_failure
    assert not against_cloud(support.cloud(1000, seed, 0.003), points, support.dimension).is_failure


@pytest.mark.parametrize("noise", [0, 1e-7, 1e-5])
def test_a_lost_ring_is_measured_from_below(noise):
    found = of_moments(RINGS, spread_over(Support((circle(r=0.5),), (2,), 2)), noise)
    assert found.is_failure and 0.15 < found.distance <= 0.5


@pytest.mark.parametrize("scale", [1e-3, 1, 1e4])
def test_a_lost_end_is_found_in_any_unit(scale):
    whole, part = (own.moved(0, scale=scale) for own in (ARC, Support((circle(high=2.6),), (2,), 2)))
    true = 2 * np.sin((np.pi - 2.6) / 2) * scale
    for found in (
        of_moments(whole, spread_over(part)),
        against_cloud(whole.cloud(1000, 1, 0.003), spread_over(part), 1),
    ):
        assert found.is_failure and true / 4 < found.distance <= true


def test_a_part_with_no_mass_is_found():
    extra = Support((circle(high=np.pi), segment((0, 0), (0, -2))), (3,), 3)
    by_moments, by_cloud = (
        of_moments(ARC, spread_over(extra)),
        against_cloud(ARC.cloud(500, 1), spread_over(extra), 1),
    )
    assert all(own.is_failure and "a part of it" in own.described() for own in (by_moments, by_cloud))
    assert by_moments.distance <= np.sqrt(5) == pytest.approx(by_cloud.distance, rel=0.03)


def test_a_filled_bullseye_is_not_its_two_rings():
    assert against_cloud(RINGS.cloud(150, 0, 0.005), spread_over(GALLERY["disc"]), 2).is_failure


def test_a_curve_that_winds_through_a_solid_does_not_pass_for_scatter():
    t = np.linspace(0, 1, 4000)
    winding = np.column_stack([t, 0.5 + 0.5 * np.sin(6 * np.pi * t)])
    found = against_cloud(np.random.default_rng(0).random((500, 2)), winding, 1)
    assert found.is_failure and "fill a solid" in found.described()


def test_a_wrong_set_cannot_excuse_itself_with_noise():
    matrix = np.loadtxt(__file__.replace("test_mismatch.py", "tssos/seg3.csv"), delimiter=",")
    moments, t = sa.Moments.from_matrix(matrix, "x,y", "tssos")._sequence, np.linspace(-0.5, 0.5, 2000)
    assert not against_moments(moments, np.column_stack([t, t]), 1).is_failure
    assert against_moments(moments, np.column_stack([t, 0 * t]), 1).is_failure


def test_the_gaussian_root_gives_the_moments_of_a_gaussian():
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    grid = 1.5 * np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    terms, root = monomials.evaluate(monomials.exponents(2, 4), grid), gaussian_root(2, 4, 1.5)
    expected = terms.T * np.outer(weights, weights).ravel() / weights.sum() ** 2 @ terms
    assert root.T @ root == pytest.approx(expected, abs=1e-9)
