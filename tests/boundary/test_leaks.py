import sympy as sp

from semialg.algebra.polynomials import Polynomials, Variety
from semialg.boundary.discretisation import far_points
from semialg.boundary.inequalities.stray_parts import rim_points

x, y, z = sp.symbols("x y z", real=True)


def admitted_rims(equation, walls, variables):
    carrier = Variety(Polynomials.from_sympy([equation], variables).normalized())
    walls, probes = Polynomials.from_sympy(walls, variables), far_points(carrier)
    assert not (walls(probes) >= 0).all(axis=1).any(), "sampled points should miss this part"
    rims = rim_points(carrier, walls, probes, len(variables) - 1)
    return rims[(walls(rims) >= -1e-9).all(axis=1)]


def test_a_far_sliver_between_two_walls_on_a_curve_is_found():
    rims = admitted_rims(y - x**2, [x - 5, 25.001 - y], (x, y))
    assert {tuple(point) for point in rims.round(7)} == {(5, 25), (round(25.001**0.5, 7), 25.001)}


def test_the_corners_of_a_tiny_triangle_on_a_surface_are_found():
    rims = admitted_rims(z - x * y, [x - 1, y - 2, 3.0001 - x - y], (x, y, z))
    assert {tuple(point) for point in rims[:, :2].round(7)} == {(1, 2), (1.0001, 2), (1, 2.0001)}
