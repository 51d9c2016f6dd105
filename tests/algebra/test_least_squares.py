"""The fitter, and the Jacobian of the equations that it moves."""

import numpy as np
import pytest

from benchmarks.supports import GALLERY
from semialg.algebra.ideals import Ideal
from semialg.algebra.least_squares import least_squares
from semialg.carrier import kernel_fit
from semialg.carrier.analysis import Analysis
from semialg.noise.moments import NoisyMoments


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
