"""End to end: the refined set holds all the minimizers and nothing else."""

import numpy as np
import pytest
import sympy as sp
from sympy import Rational

import semialg as sa
from tests.optimization.problems import AWKWARD, COS, PROBLEMS, R2, SIN, T, distance, w, x, y, z


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if name in AWKWARD else name for name in PROBLEMS]
)
def test_all_minimizers_and_nothing_else(name):
    PROBLEMS[name].assert_solved_by(PROBLEMS[name].run())


@pytest.mark.parametrize(
    ("name", "scale", "shift"),
    [
        ("himmelblau", Rational(1, 1000), 1000),
        ("six_hump_camel", 1000, 7),
        ("flat_pair", Rational(1, 1000), 300),
        ("hexagon", 1000, 300),
        ("rim_of_disc", Rational(1, 1000), 7),
    ],
)
def test_answers_move_with_the_problem(name, scale, shift):
    problem = PROBLEMS[name].moved(scale, shift, rotate=True)
    problem.assert_solved_by(problem.run())


def test_rounded_coefficients_do_not_break_a_tie():
    problem = PROBLEMS["himmelblau"].moved(1, 3, rotate=True)
    rounded = sp.N(sp.expand(problem.objective), 15)
    found = sa.Recipe(sa.Minimizers(rounded, [], (x, y))).run()
    assert distance(found.refined.points, problem.truth) < 1e-6


@pytest.mark.slow
def test_rounding_noise_does_not_set_the_scale_of_a_homogeneous_objective():
    problem = PROBLEMS["robinson"].moved(1, 3, rotate=True)
    found = sa.Recipe(
        sa.Minimizers(sp.N(sp.expand(problem.objective), 15), problem.constraints, (x, y, z))
    ).run()
    assert distance(found.refined.points, problem.truth) < 1e-6


def test_a_flat_minimum_with_rounded_coefficients_is_one_point():
    found = sa.Recipe(sa.Minimizers(sp.expand((x - 0.3) ** 4 + (y - x) ** 2), [], (x, y))).run()
    assert len(found.refined.points) == 1 and distance(found.refined.points, [(0.3, 0.3)]) < 1e-4
    assert distance(found.refined.points, [(0.3, 0.3)]) <= found.refined.error < 1e-3


def test_the_error_covers_equations_with_rounded_coefficients():
    found = sa.Recipe(sa.Minimizers((R2 - sp.pi * sp.E) ** 2, [], (x, y)), samples=500).run()
    assert (
        np.abs(np.hypot(*found.refined.points.T) - np.sqrt(np.pi * np.e)).max() <= found.refined.error < 1e-9
    )
    line = sa.Recipe(sa.Minimizers((y - sp.log(7) * x) ** 2, [], (x, y)), samples=500).run()
    assert line.refined.error == np.inf


def test_variables_in_very_different_units():
    objective = ((x / 1000) ** 2 - 1) ** 2 + (1000 * y - x / 1000) ** 2
    found = sa.Recipe(sa.Minimizers(objective, [], (x, y))).run()
    assert distance(found.refined.points / [1e3, 1e-3], [(1, 1), (-1, -1)]) < 1e-9


def test_independent_groups_multiply():
    variables = sp.symbols("a:4", real=True)
    objective = sum((v**2 - k**2) ** 2 for k, v in enumerate(variables, start=1))
    found = sa.Recipe(sa.Minimizers(objective, [], variables)).run()
    assert len(np.unique(np.sign(found.refined.points), axis=0)) == len(found.refined.points) == 16
    assert np.allclose(np.abs(found.refined.points), np.arange(1, 5), atol=1e-9)


def test_interleaved_groups_keep_their_variables():
    source = sa.Minimizers((x - 2 * z) ** 2 + (y - 5) ** 2 + (w - y) ** 2, [z**2 <= 1], (x, y, z, w))
    found = sa.Recipe(source, samples=500).run()
    line = 2 * T - 1
    assert distance(found.refined.points, np.column_stack([2 * line, 5 + 0 * T, line, 5 + 0 * T])) < 0.02
    assert float(source.moments(1)[(0, 1, 0, 0)]) == pytest.approx(5, abs=1e-5)


def test_the_equations_are_exact_where_the_problem_is():
    found = PROBLEMS["flat_circle"].run()
    assert found.refined.set.condition == sp.Eq(R2 - 1, 0)
    assert not found.refined.contains(1.000001 * np.column_stack([COS, SIN])).any()


def test_the_threshold_of_the_paper_keeps_every_feasible_candidate():
    source = sa.Minimizers((R2 - 1) ** 2, [y >= 0, y <= 1], (x, y), order=2)
    found = sa.Recipe(source, degree=2, samples=4000, threshold="feasible").run()
    assert (found.points[:, 1] >= 0).sum() == (found.candidates[:, 1] >= 0).sum()
    assert found.points[:, 1].min() > -0.01


def test_a_relaxation_built_by_another_tool():
    cvxpy = pytest.importorskip("cvxpy")
    basis = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    moment = {(i, j): cvxpy.Variable() for i in range(5) for j in range(5 - i)}
    matrix = cvxpy.bmat([[moment[a + c, b + d] for c, d in basis] for a, b in basis])
    upper = cvxpy.bmat([[moment[a + c, b + d + 1] for c, d in basis[:3]] for a, b in basis[:3]])
    cost = sum(int(c) * moment[power] for power, c in sp.Poly((R2 - 1) ** 2, x, y).terms())
    cvxpy.Problem(cvxpy.Minimize(cost), [moment[0, 0] == 1, matrix >> 0, upper >> 0]).solve(solver="CLARABEL")

    found = sa.Recipe(sa.Moments.from_matrix(matrix.value, (x, y), basis), degree=2, samples=4000).run()
    assert found.dimension == 1
    assert np.abs(np.hypot(*found.points.T) - 1).max() < 1e-3
    assert distance(found.points, np.column_stack([np.cos(np.pi * T), np.sin(np.pi * T)])) < 0.25
