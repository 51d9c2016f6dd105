"""The fitter, and the Jacobian of each model that it moves."""

import numpy as np
import pytest

from benchmarks.supports import GALLERY
from semialg.algebra.ideals import Ideal
from semialg.algebra.least_squares import least_squares
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit import model as cut_varieties
from semialg.boundary.fit.densities import SMOOTH, Family
from semialg.boundary.fit.moves import outlines
from semialg.boundary.fit.precise_search import PreciseSearch
from semialg.carrier import kernel_fit
from semialg.carrier.analysis import Analysis
from semialg.carrier.choice import find_carrier
from semialg.models.curves import constrained
from semialg.models.curves.particles import BlurredTests
from semialg.models.curves.series import TERMS, quadrature, series
from semialg.noise.moments import NoisyMoments
from semialg.support.locate import survey


def noisy_moments(name, noise):
    support = GALLERY[name].moved(1, density=True)
    analysis = Analysis(support.moments(4, noise, 0, stated=noise)._sequence, 4)
    return NoisyMoments(analysis.stated, analysis.local)


def assert_is_derivative(jacobian, residual_after, stride=1e-6, tolerance=1e-5):
    for direction in np.random.default_rng(0).normal(size=(3, jacobian.shape[1])):
        change = (residual_after(stride * direction) - residual_after(-stride * direction)) / (2 * stride)
        assert np.linalg.norm(jacobian @ direction - change) < tolerance * np.linalg.norm(change)


def test_rosenbrocks_valley_is_followed_to_its_end():
    def linearized(p):
        return np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]]), np.array([[-20 * p[0], 10], [-1, 0]])

    assert least_squares(linearized, np.array([-1.2, 1.0]), 100)[0] == pytest.approx([1, 1], abs=1e-9)


def test_a_direction_too_weak_for_the_normal_equations_is_still_fitted():
    matrix = np.array([[1, 1], [0, 1e-8]])
    found = least_squares(lambda p: (matrix @ (p - [0.3, -0.2]), matrix), np.zeros(2), 100)[0]
    assert found == pytest.approx([0.3, -0.2], abs=1e-3)


def test_the_jacobians_of_particles_and_of_a_free_curve():
    rng, noisy = np.random.default_rng(1), noisy_moments("semicircle", 1e-6)
    points, coefficients = rng.normal(size=(20, 2)), 0.1 * rng.normal(size=(TERMS, 3))
    tests, (nodes, weights) = BlurredTests(noisy, 6, points, 0.2, 1e-3), quadrature(False)
    for linearized, at in (
        (tests.of_particles, points),
        (lambda own: tests.of_curve(series(nodes, False), weights, own), coefficients),
    ):
        assert_is_derivative(
            linearized(at)[1], lambda step, f=linearized, at=at: f(at + step.reshape(at.shape))[0]
        )


def test_the_jacobian_of_a_curve_on_its_equations():
    starts = constrained.CurveStarts(noisy_moments("nodal cubic", 1e-5), 8)
    curve, is_closed = starts.drafts[0]
    problem = constrained._Problem(starts, (3,), is_closed, constrained._FINAL, constrained._USUAL)
    state = problem.solved(np.pad(curve.ravel(), (0, 9)))
    # The equations are projected out to first order in their own residual (Kaufman).
    assert_is_derivative(
        state.jacobian,
        lambda step: constrained._State(problem, state.unknowns + step, state).residual,
        1e-7,
        0.05,
    )


def test_the_jacobian_of_the_equations_gives_the_gradient_of_their_misfit():
    noisy = noisy_moments("ellipse", 1e-4)
    ideal = Ideal.empty(2).joined(noisy.spectrum(Ideal.empty(2), 2)[1][:1] + 1e-3, 2)
    fit = kernel_fit.evaluate(noisy, ideal)
    assert_is_derivative(
        2 * fit.residual[None] @ fit.jacobian,
        lambda step: np.array([kernel_fit.evaluate(noisy, ideal.moved(step @ fit.tangents)).misfit]),
        1e-8,
        1e-4,
    )


@pytest.mark.parametrize("family", [Family("polynomial", 2), SMOOTH], ids=["polynomial", "smooth"])
@pytest.mark.parametrize("name", ["semicircle", "spherical cap"])
def test_the_jacobian_of_a_cut_variety(name, family):
    moments = GALLERY[name].moved(1, density=True).moments(3)._sequence
    search = PreciseSearch.of(Discretisation.of(survey(find_carrier(moments, 3))))
    pieces = outlines({sheet: level <= 1 for sheet, level in search.discretised.levels.items()})[0]
    model = cut_varieties.assemble(search.tests, pieces, family, None)
    assert_is_derivative(
        cut_varieties.evaluate(search.tests, model).jacobian,
        lambda step: -cut_varieties.evaluate(search.tests, model.moved(step)).misfit,
        1e-5,
        1e-2,
    )
