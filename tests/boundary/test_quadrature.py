"""The two rules, against lengths and areas known in closed form."""

import numpy as np
import pytest
import sympy as sp
from scipy.special import ellipe

from semialg.algebra import monomials
from semialg.algebra.polynomials import Polynomials
from semialg.boundary.local_variety import LocalVariety
from semialg.boundary.quadrature.arcs import Arc, TaperedArc
from semialg.boundary.quadrature.lattice import Core, lay
from semialg.boundary.quadrature.patches import Patch
from semialg.boundary.quadrature.surfaces import surfaces
from semialg.boundary.quadrature.tracing import trace
from tests.boundary.recovery import VARIABLES
from tests.boundary.shapes import sphere, torus

x, y, z = VARIABLES[:3]
BOX = np.array([[-3.0, 3.0]] * 2)


def local_variety(equation, n):
    given = Polynomials.from_sympy([sp.expand(equation)], VARIABLES[:n]).normalized()
    layers = [given, *(given.derivative(axis) for axis in range(n))]
    table = np.stack([layer.dense(given.degree).T for layer in layers], axis=-1)
    return LocalVariety(monomials.exponents(n, given.degree), table, 0.0)


def test_an_ellipse_closes_with_its_perimeter():
    (branch,) = trace(local_variety(x**2 / 4 + y**2 - 1, 2), np.array([[2.0, 0.0], [0.0, -1.0]]), BOX)
    assert branch.closed
    assert branch.weights.sum() == pytest.approx(8 * ellipe(0.75), rel=1e-12)


def test_tracing_goes_straight_through_a_crossing():
    branches = trace(local_variety(x * y, 2), np.array([[1.0, 0.0], [-2.0, 0.0], [0.0, 0.7]]), BOX)
    assert [np.ptp(branch.points, axis=0).argmax() for branch in branches] == [0, 1]
    assert all(np.ptp(branch.points, axis=0).min() < 1e-12 for branch in branches)


def test_arcs_integrate_between_any_two_places():
    (line,) = trace(local_variety(y, 2), np.array([[0.1, 0.0]]), BOX)
    ends = np.array([1.23, 3.71])
    low, high = sorted(line.at(end)[0][0] for end in ends)
    cubes = line.weights * line.points[:, 0] ** 3
    assert cubes @ Arc(line, ends).cover()[0] == pytest.approx((high**4 - low**4) / 4, rel=1e-12)
    assert line.weights @ TaperedArc(line, ends, (-0.5, -0.5)).cover()[0] == pytest.approx(np.pi, rel=1e-9)


def test_the_lattice_gives_the_area_of_a_torus():
    surface = local_variety((x**2 + y**2 + z**2 + sp.Rational(21, 25)) ** 2 - 4 * (x**2 + y**2), 3)
    nodes = lay(surface, Core(torus().quadrature()[0]), 2, 0.04, 10**5, np.random.default_rng(0))
    assert nodes.weights.sum() == pytest.approx(4 * np.pi**2 * 0.4, rel=1e-5)


def test_the_lattice_refuses_more_nodes_than_its_limit():
    ball = local_variety(x**2 + y**2 + z**2 - 1, 3)
    assert lay(ball, Core(sphere().quadrature()[0]), 2, 0.01, 5000, np.random.default_rng(0)) is None


def test_smoothed_walls_give_the_area_of_an_octant():
    (sheet,) = surfaces(
        local_variety(x**2 + y**2 + z**2 - 1, 3), sphere().quadrature()[0], 2, 4 * np.pi, seed=0
    )
    rows = np.arange(len(sheet.points))
    patch = Patch(sheet, tuple(sheet.space(1).fit(rows, axis) for axis in sheet.points.T))
    assert sheet.weights @ patch.cover()[0] == pytest.approx(np.pi / 2, rel=1e-4)
