"""Curves and patches from noisy moments, where the kernel alone leaves the equations open."""

from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import semialg as sa
from benchmarks.supports import FURTHER, GALLERY, ripple, unions
from semialg.boundary.quadrature.smooth_steps import smooth_step

SUPPORTS = GALLERY | FURTHER


def checked(support, noise, seed, limit):
    found = sa.Recipe(support.moments(support.degree + 1, noise, seed), samples=6000).run("synchronous")
    best = found.refined
    assert tuple(sp.Poly(e, *found.variables).total_degree() for e in best.equations) == support.generators
    distance = sa.hausdorff(best.points, support.truth()[::20])
    assert distance < limit * support.diameter
    assert best.error < 4 * limit * support.diameter
    return best, distance


@pytest.mark.parametrize("name", ["lemniscate", "oval of an elliptic curve", "letter D", "twisted cubic"])
def test_crossings_and_corners_survive_noise(name):
    support = SUPPORTS[name].moved(3, density=True)
    best, distance = checked(support, 1e-4, 3, 0.03)
    assert distance < 3 * best.error


def test_an_uneven_density_does_not_bend_the_edge_of_a_patch():
    support = replace(GALLERY["spherical cap"].moved(5, density=True), profile=ripple)
    best, _ = checked(support, 1e-4, 5, 0.025)
    assert [sp.Poly(g, *support.variables).total_degree() for g in best.inequalities] == [1]


def test_two_pieces_are_not_joined_by_a_curve():
    best, _ = checked(GALLERY["two branches of a hyperbola"].moved(2, density=True), 1e-3, 2, 0.03)
    assert len(best.components) == 2


@pytest.mark.parametrize("order", [6, 10])
def test_a_smooth_step_moves_no_mass(order):
    t = np.linspace(-9, 9, 3601)
    value, slope = smooth_step(t, order)
    moments = [np.trapezoid(slope * t**k, t) for k in range(5)]
    np.testing.assert_allclose(moments, [1, 0, 0, 0, 0], atol=1e-4)
    rise = quad(lambda s: smooth_step(np.array([s]), order)[1][0], -9, 0.5, epsabs=1e-6)[0]
    assert value[t.searchsorted(0.5 - 1e-9)] == pytest.approx(rise, abs=1e-5)


def test_the_corners_of_a_scattered_triangle_are_found():
    support = GALLERY["edges of a triangle"].moved(7, density=True)
    best = sa.Recipe(sa.Atomic(support.cloud(5000, 7, 0.02), support.variables), samples=3000).run().best
    distance = sa.hausdorff(best.points, support.truth()[::20])
    assert distance < min(0.03 * support.diameter, 3 * best.error)


@pytest.mark.slow
def test_a_letter_with_an_uneven_density_is_a_union():
    support = unions()["T"].moved(1, density=True)
    best = sa.Recipe(support.moments()).run().refined
    assert sa.hausdorff(best.points, support.truth()[::5]) < 0.02 * support.diameter
