"""Each family of models: its Jacobian against finite differences, and its score against a plain integral."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

import semialg as sa
from benchmarks.supports import FURTHER, GALLERY
from semialg.algebra import monomials
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit.densities import SMOOTH, Family
from semialg.boundary.fit.model import start
from semialg.boundary.fit.moves import outlines
from semialg.boundary.fit.reference import Reference
from semialg.carrier.analysis import Analysis
from semialg.carrier.choice import find_carrier
from semialg.fitting.fit import Fit, fit
from semialg.models.atoms import PointMasses
from semialg.models.curves.curve import Curve
from semialg.models.curves.search import fit_curve
from semialg.noise.moments import NoisyMoments
from semialg.noise.whitening import MomentTests, gram_root
from semialg.support.locate import survey


def noisy_moments(support, noise, seed=0):
    analysis = Analysis(support.moments(4, noise, seed, stated=noise)._sequence, 4)
    return NoisyMoments(analysis.stated, analysis.local)


def around(noisy, points, degree, blur=0.2):
    root = gram_root(points, np.ones(len(points)), degree)
    return MomentTests.of(noisy, degree, root, 1e-3, blur=blur, is_whole=True)


def assert_has_its_jacobian(model, tests, stride=1e-6, tolerance=1e-5):
    jacobian = Fit.of(model, tests).jacobian
    for direction in np.random.default_rng(0).normal(size=(3, jacobian.shape[1])):
        ahead, behind = (Fit.of(model.moved(sign * stride * direction), tests).residual for sign in (1, -1))
        change = (ahead - behind) / (2 * stride)
        assert np.linalg.norm(jacobian @ direction - change) < tolerance * np.linalg.norm(change)


def test_the_jacobian_of_atoms():
    points = np.random.default_rng(1).normal(size=(5, 2))
    tests = around(noisy_moments(GALLERY["semicircle"], 1e-6), points, 6)
    assert_has_its_jacobian(PointMasses(points, np.full(5, 0.2)), tests)


@pytest.mark.parametrize("is_per_length", [False, True])
@pytest.mark.parametrize("is_closed", [False, True])
def test_the_jacobian_of_a_free_curve(is_closed, is_per_length):
    angles = np.linspace(0, 5.5, 30)
    points = np.column_stack([1.3 * np.cos(angles), np.sin(angles) + 0.2 * np.cos(2 * angles)])
    curve = Curve.through(points, is_closed).reformed(is_per_length=is_per_length)
    curve = replace(curve, density=0.1 * np.random.default_rng(0).normal(size=len(curve.density)))
    assert_has_its_jacobian(curve, around(noisy_moments(GALLERY["ellipse"], 1e-6), points, 6), 1e-7)


def test_the_jacobian_of_a_curve_on_its_equation():
    search = fit_curve(noisy_moments(GALLERY["ellipse"].moved(1, density=True), 1e-5), 8, [(2,)], 0)
    # The equations are projected out to first order in their own residual (Kaufman).
    assert search.leader.model.form.degrees == (2,)
    assert_has_its_jacobian(search.leader.model, search.leader.tests, 1e-7, 0.01)


@pytest.mark.parametrize("has_free_equations", [False, True])
@pytest.mark.parametrize("family", [Family("polynomial", 2), SMOOTH], ids=["polynomial", "smooth"])
@pytest.mark.parametrize("name", ["semicircle", "spherical cap"])
def test_the_jacobian_of_a_cut_variety(name, family, has_free_equations):
    carrier = find_carrier(GALLERY[name].moved(1, density=True).moments(3)._sequence, 3)
    discretised = Discretisation.of(survey(carrier))
    marks = {sheet: level <= 1 for sheet, level in discretised.levels.items()}
    reference = Reference.of({sheet: sheet.weights * own for sheet, own in marks.items()}, 1e-8)
    tests = MomentTests.of(discretised.noisy, 6, reference.root(6), 1e-3, blur=0.2, is_whole=True)
    model = start(reference, tests, outlines(marks)[0], family)
    assert_has_its_jacobian(
        replace(model, ideal=carrier.ideal if has_free_equations else None), tests, 1e-5, 1e-2
    )


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_a_curve_that_is_held_to_its_equation_follows_the_support(seed):
    support = FURTHER["graph of a cubic"].moved(seed, density=True)
    noisy = noisy_moments(support, 1e-4, seed)
    found = fit_curve(noisy, 8, [(3,)], 0).leader
    points, truth = noisy.local.to_user(found.model.support()), support.truth()[::50]
    equation = found.model.constraint.estimate(found.modes).ideal.polynomials(noisy.local)
    assert sa.hausdorff(points, truth) < 0.02 * support.diameter
    assert (
        np.abs(equation(points)[:, 0] / np.linalg.norm(equation.jacobian(points)[:, 0], axis=1)).max() < 5e-3
    )


def test_the_score_is_the_marginal_likelihood_of_the_moments():
    """For small errors, two atoms are a linear model with a flat prior, whose likelihood is a Gaussian's."""
    x = sa.Atomic([[-1.0], [1.0]], "x").variables
    noise, values = 1e-3, np.array([1, 0, 1, 0, 1, 0, 1]) + 1e-3 * np.random.default_rng(0).normal(size=7)
    values[0] = 1
    given = sa.Moments({(k,): value for k, value in enumerate(values)}, x, noise=noise)._sequence
    noisy, points = NoisyMoments(given, given.frame), np.array([[-1.0], [1.0]])
    root, discrepancy = gram_root(points, np.ones(2), 6), 1e-3
    found = fit(
        PointMasses(points, np.full(2, 0.5)), MomentTests.of(noisy, 6, root, discrepancy, is_whole=True)
    )
    where, weights, powers = found.model.points[:, 0], found.model.weights, np.arange(7)[:, None]
    slopes = np.hstack([weights * powers * where ** (powers - 1.0), where**powers])
    errors = np.diag(np.append(0, np.full(6, noise**2))) + found.tests.discrepancy**2 * root.T @ root
    law = multivariate_normal(where**powers @ weights, errors + slopes @ slopes.T)
    assert found.score == pytest.approx(-2 * law.logpdf(values) - 7 * np.log(2 * np.pi), abs=0.5)


@pytest.mark.parametrize("scatter", [0.0, 0.02])
def test_a_samples_moments_are_as_far_off_as_the_tests_say(scatter):
    support, degree, squares = GALLERY["nodal cubic"], 6, []
    truth = support.cloud(200_000, 99)
    for seed in range(8):
        sample = sa.Atomic(support.cloud(2000, seed, scatter), support.variables).moments(degree)._sequence
        local = Analysis(sample, 2).local
        variances = np.full(2, (scatter * support.diameter / local.scale[0]) ** 2)
        points, noisy = local.to_local(truth), NoisyMoments(sample, local, True, variances)
        tests = MomentTests.of(noisy, degree, gram_root(points[:5000], np.ones(5000), degree), 1e-9)
        true_moments = monomials.evaluate(monomials.exponents(2, degree), points).mean(axis=0)
        squares.append(np.mean(((true_moments @ tests.polynomials - tests.means) / tests.errors) ** 2))
    assert 0.6 < np.mean(squares) < 1.5


@pytest.mark.parametrize("level", [1.0, 30.0])
def test_the_level_of_unstated_noise_is_estimated(level):
    support = GALLERY["semicircle"].moved(2, density=True)
    analysis = Analysis(support.moments(5, level * 1e-6, 2, stated=1e-6)._sequence, 5)
    noisy = NoisyMoments(analysis.stated, analysis.local, is_scale_known=False)
    assert fit_curve(noisy, 10, [(2,)], 0).leader.tests.level == pytest.approx(level, rel=0.35)
