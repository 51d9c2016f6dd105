"""Rounded, scattered and noisy data, against the supports that they were made from."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import semialg as sa
from benchmarks.supports import GALLERY
from semialg.algebra import monomials
from semialg.algebra.linear_forms import deconvolved
from semialg.carrier.choice import find_carrier
from semialg.carrier.degrees import sample_degree

x, y, z = sp.symbols("x y z", real=True)


def recover(source, **options):
    return sa.Recipe(source, samples=4000, **options).run("synchronous")


def distance(found, support):
    return sa.hausdorff(found.best.points, support.truth()[::20])


def degrees(found):
    return tuple(sp.Poly(equation, *found.variables).total_degree() for equation in found.best.equations)


def cloud_carrier(points, variables, degree):
    return find_carrier(sa.Atomic(points, variables).moments(sample_degree(len(variables)))._sequence, degree)


@given(st.floats(-2, 2), st.floats(-2, 2), st.floats(0, 1), st.floats(0, 1))
def test_removing_its_scatter_from_a_gaussian_leaves_its_mean(a, b, first, second):
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    points = np.array([(a + first * u, b + second * v) for u in nodes for v in nodes])
    powers = monomials.exponents(2, 6)
    moments = np.outer(weights, weights).ravel() / weights.sum() ** 2 @ monomials.evaluate(powers, points)
    cleared = deconvolved(moments, 6, np.array([first, second]) ** 2)
    np.testing.assert_allclose(cleared, a ** powers[:, 0] * b ** powers[:, 1], atol=1e-9)


@settings(max_examples=12)
@given(
    st.sampled_from(["semicircle", "nodal cubic", "lemniscate", "twisted cubic", "spherical cap"]),
    st.integers(3, 6),
    st.integers(200, 2000),
    st.integers(0, 1000),
)
def test_rounded_points_have_the_true_equations_and_no_power_of_them(name, decimals, count, seed):
    support = GALLERY[name].moved(seed, density=True)
    carrier = cloud_carrier(support.cloud(count, seed).round(decimals), support.variables, 4)
    assert tuple(carrier.variety.equations.degrees) == support.generators
    assert carrier.dimension == support.dimension


def test_a_circle_saved_with_four_decimals_is_the_circle():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 1000)
    best = recover(sa.Atomic(np.c_[np.cos(angles), np.sin(angles)].round(4), (x, y))).best
    assert (best.equations, best.inequalities) == ((x**2 + y**2 - 1,), ())
    assert best.components[0].volume == pytest.approx(2 * np.pi, rel=0.02)


@pytest.mark.parametrize(("name", "scatter", "limit"), [("two arcs", 0.003, 0.01), ("parabola", 0.02, 0.03)])
def test_scatter_is_removed_and_the_error_covers_the_distance(name, scatter, limit):
    support = GALLERY[name].moved(4, density=True)
    found = recover(sa.Atomic(support.cloud(5000, 4, scatter), support.variables))
    assert found.best is found.refined
    assert degrees(found) == support.generators
    assert distance(found, support) < min(limit * support.diameter, 3 * found.best.error)
    assert found.best.error < 3 * limit * support.diameter


def test_unequal_scatter_is_measured_on_each_axis():
    support = GALLERY["ellipse"]
    points = support.cloud(5000, 1) + np.random.default_rng(1).normal(size=(5000, 2)) * [0.03, 0.005]
    carrier = cloud_carrier(points, (x, y), 3)
    measured = np.sqrt(carrier.measurement.moments.scatter) * carrier.basis.frame.scale[0]
    np.testing.assert_allclose(measured, [0.03, 0.005], rtol=0.3)


def test_a_solid_cloud_is_no_scattered_curve():
    assert cloud_carrier(GALLERY["disc"].cloud(3000, 0).round(4), (x, y), 4).generators == ()


@pytest.mark.parametrize("seed", range(2))
def test_a_solid_band_is_not_cut_into_sheets_but_true_sheets_stay(seed):
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, 3000)
    headings = np.column_stack([np.cos(angles), np.sin(angles)])
    annulus = headings * np.sqrt(rng.uniform(0.6**2, 1, (3000, 1)))
    strip = rng.uniform([-1, -0.2], [1, 0.2], (3000, 2))
    circles = headings * rng.choice([0.7, 1], (3000, 1)) + rng.normal(0, 0.03, (3000, 2))
    found = [cloud_carrier(points, (x, y), 4).variety.equations for points in (annulus, strip, circles)]
    assert [own.degrees.tolist() for own in found] == [[], [], [4]]


def test_outliers_are_pointed_out_and_then_trimmed():
    support = GALLERY["semicircle"]
    points = support.cloud(3000, 2, 0.003, outliers=0.01)
    assert any("outliers=" in note for note in recover(sa.Atomic(points, (x, y)), refine=False).notes)
    found = recover(sa.Atomic(points, (x, y), outliers=0.03))
    assert 20 <= found.outliers <= 90
    assert distance(found, support) < 0.015 * support.diameter


def test_too_few_points_are_named():
    points = np.random.default_rng(0).normal(size=(14, 3)).round(3)
    found = recover(sa.Atomic(points, (x, y, z)), degree=3, refine=False)
    assert any("too few points" in note for note in found.notes)


def test_a_few_decimals_stay_exact_atoms():
    points = np.array([[0.1, 0.25], [1.3, 0.5], [0.7, 1.75]])
    assert sa.hausdorff(recover(sa.Atomic(points, (x, y))).best.points, points) < 1e-9


@pytest.mark.parametrize(
    ("name", "noise", "limit"),
    [("semicircle", 1e-4, 0.01), ("semicircle", 1e-3, 0.03), ("nodal cubic", 1e-4, 0.03)],
)
def test_unstated_noise_is_allowed_for(name, noise, limit):
    support = GALLERY[name]
    found = recover(support.moments(support.degree + 1, noise, seed=1))
    assert degrees(found) == support.generators
    assert distance(found, support) < min(limit * support.diameter, 3 * found.best.error + 2e-3)
    assert noise / 4 < found.noise < 4 * noise
    for equation in found.best.equations:
        assert np.abs(sp.lambdify((x, y), equation)(*found.best.points.T)).max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_heavy_noise_never_gives_a_confident_wrong_set(seed):
    support = GALLERY["nodal cubic"]
    found = recover(support.moments(4, 1e-3, seed))
    assert found.best.dimension > 0
    assert distance(found, support) < 3 * found.best.error


def test_repeated_rounded_points_in_a_plane_are_atoms_and_no_curve():
    rng = np.random.default_rng(3)
    atoms = (rng.normal(size=(3, 2)) @ rng.normal(size=(2, 3))).round(5)
    found = sa.Recipe(sa.Atomic(atoms[rng.integers(3, size=400)], ["x", "y", "z"])).run()
    assert found.best.dimension == 0
    assert sa.hausdorff(found.best.points, atoms) < 1e-4
