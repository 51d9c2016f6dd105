"""The pseudo-moments of a checked problem depend on the problem alone, and not on how it is written."""

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize
from sympy import Rational

import semialg as sa
from benchmarks.paper import ROWS, distance, recipe_of
from tests.optimization.problems import PROBLEMS, R2, x, y


def rewritten(source, order, objective_factor, constraint_factor):
    """The same problem with its variables and constraints in another order, and its polynomials rescaled."""
    constraints = [
        c.func(constraint_factor * (k + 1) * (c.lhs - c.rhs), 0) for k, c in enumerate(source.constraints)
    ]
    variables = [source.variables[axis] for axis in order]
    return sa.Minimizers(objective_factor * source.objective, constraints[::-1], variables, source.order)


def kappa(found, points):
    return sp.lambdify(found.variables, found.kappa)(*points.T)


@pytest.mark.parametrize(
    ("order", "factors"), [((3, 1, 2, 0), (1000, Rational(1, 7))), ((1, 0, 3, 2), (0.003, 41.7))]
)
def test_the_papers_product_however_it_is_written(order, factors):
    recipe, truth = recipe_of(ROWS["4D"]), ROWS["4D"].truth()
    first = sa.Recipe(recipe.source, 2, 500, refine=False).run()
    other = sa.Recipe(rewritten(recipe.source, order, *factors), 2, recipe.samples).run()
    assert kappa(other, first.candidates[:, order]) == pytest.approx(first.kappa_values, rel=1e-3)
    assert distance(other.points[:, np.argsort(order)], truth) <= 0.1


@pytest.mark.parametrize("name", ["himmelblau", "edge_of_polytope", "circle_and_centre", "cusp", "annulus"])
def test_moments_do_not_depend_on_the_order_of_variables_or_on_units(name):
    problem = PROBLEMS[name].moved(3, 1, rotate=True)
    source = sa.Minimizers(problem.objective, problem.constraints, problem.variables, order=3)
    first, other = source.moments(4), rewritten(source, (1, 0), 1000, Rational(1, 7)).moments(4)
    for (i, j), value in first.values.items():
        assert float(other[j, i]) == pytest.approx(float(value), rel=1e-5, abs=1e-5)


def test_the_moments_of_a_whole_circle_are_those_of_arc_length():
    # The face and its barrier are invariant under rotation, and so is their unique centre.
    moments = sa.Minimizers((R2 - 1) ** 2, [], (x, y)).moments(4)
    found = [float(moments[k]) for k in [(1, 0), (2, 0), (1, 1), (4, 0), (2, 2)]]
    assert found == pytest.approx([0, 1 / 2, 0, 3 / 8, 1 / 8], abs=1e-7)


def test_the_moments_of_an_interval_maximize_the_determinants():
    def barrier(free):
        # On [-1, 1] at order 2, with odd moments zero: M_2, then 1 - x^2 and the ellipsoid 25/16 - x^2.
        a, b = free
        factors = np.array([a, b - a * a, 1 - a, a - b, 25 / 16 - a, 25 / 16 * a - b])
        return -np.log(factors).sum() if factors.min() > 0 else np.inf

    centre = minimize(barrier, [0.5, 0.4], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-15}).x
    moments = sa.Minimizers(None, [x**2 <= 1], [x], order=2).moments(4)
    assert [float(moments[(2,)]), float(moments[(4,)])] == pytest.approx(centre, abs=1e-6)
