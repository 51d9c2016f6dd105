"""Ranks are values of Hilbert functions, and equations are those of the parametrisations."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import semialg as sa
from benchmarks.supports import GALLERY, Support, circle, curve
from semialg.algebra.snapping import simple_number
from semialg.carrier.choice import find_carrier

x, y, z = sp.symbols("x y z", real=True)


def carrier_of(moments, degree=None, rank=None):
    return find_carrier(moments._sequence, degree or moments.degree // 2, rank)


@pytest.mark.parametrize("name", GALLERY)
def test_gallery_has_its_generators_without_multiples(name):
    support = GALLERY[name]
    carrier = carrier_of(support.moments())
    assert tuple(carrier.variety.equations.degrees) == support.generators
    assert not carrier.doubt
    points, weights = support.nodes()
    assert carrier.variety.contains(points).all()
    assert carrier.basis.kappa(points) @ weights == pytest.approx(carrier.rank, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "equations"),
    [
        ("semicircle", [x**2 + y**2 - 1]),
        ("ellipse", [x**2 + 16 * y**2 - 4]),
        ("twisted cubic", [x**2 - y, x * y - z, x * z - y**2]),
        ("oval of an elliptic curve", [x**3 - x - y**2]),
        ("arc of a tilted circle", [4 * y - 3 * z, 9 * x**2 + 25 * y**2 - 9]),
        ("corners of a square", [x**2 - 1, y**2 - 1]),
    ],
)
def test_equations_are_written_as_a_person_would(name, equations):
    moments = GALLERY[name].moments(4)
    assert list(carrier_of(moments).equations(moments.variables)) == equations


def test_kappa_of_an_interval_is_the_legendre_kernel():
    moments = sa.Moments({(k,): sp.Rational(1 - k % 2, k + 1) for k in range(61)}, [x])
    points = np.linspace(-1, 1, 7)
    expected = np.polynomial.legendre.legvander(points, 30) ** 2 @ (2 * np.arange(31) + 1)
    np.testing.assert_allclose(carrier_of(moments).basis.kappa(points[:, None]), expected, rtol=1e-11)


def test_kappa_is_the_pseudoinverse_form_on_the_carrier():
    support = GALLERY["spherical cap"]
    points, weights = support.nodes()
    powers = np.array([e for e in np.ndindex(3, 3, 3) if sum(e) <= 2])
    terms = np.prod(points[:, None] ** powers, axis=2)
    inverse = np.linalg.pinv((terms.T * weights) @ terms, rcond=1e-11)
    kappa = carrier_of(support.moments()).basis.kappa(points)
    np.testing.assert_allclose(kappa, np.einsum("ij,jk,ik->i", terms, inverse, terms), rtol=1e-8)


@settings(max_examples=8)
@given(
    st.sampled_from(["semicircle", "twisted cubic", "cusp", "spherical cap", "circle and a point"]),
    st.integers(0, 1000),
    st.floats(-3, 3),
)
def test_kappa_moves_with_the_measure(name, seed, power):
    support = GALLERY[name]
    moved = support.moved(seed, scale=10**power)
    before, after = carrier_of(support.moments()), carrier_of(moved.moments())
    assert after.ranks == before.ranks
    assert after.variety.contains(moved.nodes()[0]).all()
    np.testing.assert_allclose(
        after.basis.kappa(moved.nodes()[0]), before.basis.kappa(support.nodes()[0]), rtol=1e-4
    )


@settings(max_examples=30)
@given(
    st.sampled_from(
        ["semicircle", "twisted cubic", "cylinder", "lemniscate", "corners of a square", "parabola"]
    ),
    st.floats(-8, -4),
    st.integers(0, 1000),
    st.booleans(),
    st.integers(0, 1),
)
def test_under_noise_the_count_is_right_or_doubted(name, power, seed, stated, extra):
    support, noise = GALLERY[name], 10**power
    carrier = carrier_of(support.moments(support.degree + extra, noise, seed, noise if stated else None))
    assert len(carrier.generators) == len(support.generators) or any("doubtful" in n for n in carrier.notes)


@pytest.mark.parametrize("stated", [None, 1e-8])
@pytest.mark.parametrize("seed", range(4))
def test_slight_noise_leaves_no_doubt_and_is_measured(stated, seed):
    carrier = carrier_of(GALLERY["cylinder"].moments(3, 1e-8, seed, stated))
    assert carrier.equations((x, y, z)) == (x**2 + y**2 - 1,)
    assert not carrier.doubt
    assert 1e-9 < carrier.noise < 2e-7


def test_a_coefficient_is_snapped_only_within_the_noise():
    near_unit = Support((circle(r=np.sqrt(1.0003141)),), (2,), 2)
    (sharp,) = carrier_of(near_unit.moments(noise=1e-8, stated=1e-8)).equations((x, y))
    (blurred,) = carrier_of(near_unit.moments(noise=1e-4, stated=1e-4)).equations((x, y))
    assert float(sharp.subs({x: 0, y: 0})) == pytest.approx(-1.0003141, abs=2e-7)
    assert blurred == x**2 + y**2 - 1


@given(st.fractions(-50, 50, max_denominator=200), st.floats(-3, 3))
def test_fractions_are_found_again(number, deviations):
    assert simple_number(float(number) + deviations * 1e-11, 1e-11) == sp.Rational(number)


def test_roots_are_simple_and_pi_is_not():
    assert simple_number(-(0.75**0.5), 1e-15) == -sp.sqrt(3) / 2
    assert simple_number(np.pi, 1e-9) is None


def test_exact_moments_of_a_short_arc_reach_degree_ten():
    arc = sa.Measure(sp.Eq(x**2 + y**2, 1) & (x >= sp.Rational(9999, 10000)), (x, y))
    exact = arc.moments(20)
    carrier = carrier_of(exact)
    assert carrier.ranks == tuple(range(1, 22, 2))
    # So short an arc carries the polynomials of degree 20 in its angle, whose kernel ends at 21^2.
    end = np.array([[0.9999, np.sqrt(1 - 0.9999**2)]])
    assert carrier.basis.kappa(end)[0] == pytest.approx(21**2, rel=1e-3)
    rounded = carrier_of(sa.Moments({e: float(v) for e, v in exact.values.items()}, (x, y)))
    assert rounded.degree < 10
    assert any("precision" in note for note in rounded.notes)


def test_a_thin_ellipse_is_not_a_noisy_segment():
    thin = Support((curve(lambda t: (np.cos(t), 1e-4 * np.sin(t))),), (2,), 2)
    assert carrier_of(thin.moments()).ranks == (1, 3, 5)


def test_a_scattered_cloud_keeps_its_equation_and_says_so():
    angles = np.random.default_rng(0).uniform(0, np.pi, 2000)
    points = np.c_[np.cos(angles), np.sin(angles)].round(4)
    found = sa.Recipe(sa.Atomic(points, (x, y)), 2, threshold=100, refine=False).run()
    assert found.ranks == (1, 3, 5)
    assert found.contains(points).all()
    assert any("scatter" in note for note in found.notes)


def test_too_low_a_degree_is_pointed_out():
    arc = Support((curve(lambda t: (t * t - 1, t**3 - t), -0.9, 0.2),), (3,), 2)
    carrier = carrier_of(arc.moments(stated=0))
    assert carrier.generators == ()
    assert any("No equation exists up to degree 2" in note for note in carrier.notes)


def test_the_user_can_override_the_rank():
    angles = np.random.default_rng(1).uniform(0, 2 * np.pi, 500)
    radii = np.random.default_rng(2).uniform(0.85, 1.15, (500, 1))
    ring = sa.Atomic(radii * np.c_[np.cos(angles), np.sin(angles)], (x, y)).moments(6)
    assert carrier_of(ring).rank == 10
    assert carrier_of(ring, rank=7).ranks == carrier_of(ring, rank=0.1).ranks == (1, 3, 5, 7)
    with pytest.raises(sa.SemialgError, match="rank 11"):
        carrier_of(ring, rank=11)


def test_a_matrix_far_from_positive_is_refused():
    with pytest.raises(sa.SemialgError, match="positive semidefinite"):
        sa.Recipe(sa.Moments({(0,): 1, (1,): 0.9, (2,): 0.5}, [x])).run()


def test_inflated_top_moments_are_left_out_or_pointed_out():
    # Mass escaping to infinity adds to the top moments alone, and keeps the matrix positive.
    values = {(k,): (1 - k % 2) / (k + 1) + 30.0 * (k == 6) for k in range(7)}
    chosen, forced = (sa.Recipe(sa.Moments(values, [x]), d, refine=False).run() for d in (None, 3))
    assert chosen.degree == 2
    assert np.abs(chosen.points).max() == pytest.approx(1, abs=0.01)
    assert any("inflated" in note for note in forced.notes)
