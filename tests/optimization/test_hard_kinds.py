"""Kinds of small problem that once went wrong: each is answered rightly, or declined with what is known."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Eq, Rational

import semialg as sa
from semialg.algebra.frame import Frame
from semialg.optimization import qics_solver
from semialg.optimization.presolve import plain_constraints
from semialg.optimization.sdp import matrix_inequality
from tests.optimization.problems import PROBLEMS, R2, R3, distance, x, y, z
from tests.optimization.test_honesty import run, says


def test_the_end_of_a_segment_is_no_component():
    found = run(x, [Eq(x * y, 0), Eq(x * z, 0), Eq(y + z, 1), x >= 0, y >= 0, z >= 0], (x, y, z))
    assert [(c.dimension, c.volume) for c in found.refined.components] == [
        (1, pytest.approx(2**0.5, rel=0.01))
    ]


def test_mass_at_infinity_does_not_spoil_the_bound():
    found = run(3 * (x + y), [x + y >= 0, (x + y) ** 2 >= 4, Eq(x, y)], (x, y))
    assert distance(found.refined.points, [[1, 1]]) < 1e-9 and found.bound == pytest.approx(6)


def test_only_inequalities_that_leave_a_half_line_are_replaced_by_its_end():
    assert plain_constraints([-x, y, x**2 - 2], []) == ([-x - sp.sqrt(2), y], [])
    # An interval, and a half line with an isolated point.
    for walls in ([x, 1 - x**2], [x, x**2 * (x - 1)]):
        assert plain_constraints(walls, []) == (walls, [])


@pytest.mark.parametrize(
    "square", [Eq(y**2, 0), Eq(sp.expand((2 * y) ** 3 * (1 + x**2)), 0), y**2 + y**4 <= 0], ids=str
)
def test_an_equality_written_as_a_power(square):
    found = run(x * z + y * z, [square, Eq(R3, 1)], (x, y, z))
    assert distance(found.refined.points, np.outer([1, -1], [1, 0, -1]) / 2**0.5) < 1e-9


@settings(max_examples=20)
@given(st.lists(st.integers(-4, 4), min_size=6, max_size=6), st.integers(-1, 1))
def test_an_expanded_sum_of_squares_is_replaced_only_if_it_touches_zero(numbers, shift):
    forms = x + numbers[0] * y + numbers[1] * z + numbers[2], y + numbers[3] * z + numbers[4]
    wall = sp.expand(shift - forms[0] ** 2 - (1 + numbers[5] ** 2) * forms[1] ** 2)
    walls, equations = plain_constraints([wall], [])
    if shift:
        assert (walls, equations) == ([wall], [])
    else:
        assert not walls and sp.linsolve(equations, x, y, z) == sp.linsolve(forms, x, y, z)


@pytest.mark.parametrize(
    "constraints",
    [
        [y**2 * (1 - R2) >= 0, x >= -1, x <= Rational(101, 100)],
        [y * (1 - R2) >= 0, y >= 0, x >= -1, x <= Rational(102, 100)],
        # It points into the hole of a ring.
        [sp.expand((3 * x - 4 * y) ** 2 * (4 * R2 - 1)) >= 0, R2 <= 1, Rational(24, 100) <= R2],
    ],
    ids=["square", "opposed", "inward"],
)
def test_a_short_whisker_is_not_left_out(constraints):
    found = run(None, constraints, (x, y))
    assert found.refined is None and says(found, "too thin")


def test_a_squared_factor_within_the_set_is_no_whisker():
    found = run(None, [y**2 * (1 - R2) >= 0, x >= -1, x <= 1], (x, y))
    assert [c.volume for c in found.refined.components] == [pytest.approx(np.pi, rel=0.03)]
    assert not says(found, "No equation exists")


def test_a_sharp_corner_is_no_whisker():
    found = run(None, [y**2 <= x**3, x <= 1], (x, y))
    assert [c.volume for c in found.refined.components] == [pytest.approx(4 / 5, rel=0.03)]


@pytest.mark.parametrize(
    "stiff", [10**16 * (x - y) ** 2, 1e16 * (x - y) ** 2, 10**18 * (R2 - 1) ** 2], ids=str
)
def test_a_valley_that_is_level_only_to_rounding_is_not_the_answer(stiff):
    found = run(stiff + x, [x**2 <= 1, y**2 <= 1], (x, y))
    assert found.refined is None and says(found, "too little for floating point")


def test_a_very_flat_minimum_is_a_point():
    assert distance(run(x**20, [x >= -1, x <= 1], (x,)).refined.points, [[0]]) < 1e-8


def test_the_automatic_order_keeps_its_bound_at_the_size_limit(monkeypatch):
    problem = PROBLEMS["two_quartic_walls"]
    for module in ("solvers", "qics_solver"):
        monkeypatch.setattr(f"semialg.optimization.{module}.MAX_SOLVER_ENTRIES", 2_000)
    found = problem.run()
    assert found.refined is None and (found.order, found.bound) == (2, pytest.approx(-7, abs=1e-6))
    assert found.feasible_value == pytest.approx(problem.minimum)
    assert distance([found.feasible_point], problem.truth) < 1e-9
    assert says(found, "a gap of 1.5") and says(found, "Order 3 is past the size limits")
    assert not says(found, "order=") and not says(found, "Lower the order")


def test_the_accuracy_is_that_of_the_moments_returned():
    (group,) = sa.Minimizers(x, [x**2 <= 1], [x])._groups()
    inequality = matrix_inequality(group.original.scaled(Frame.identity(1)), 1)
    perfect = {"sol_status": "near_optimal", "exit_status": "slow_progress", "p_obj": 1.0, "p_feas": 0.0}
    # The moments of x and x^2 are -1 and 1. Lowering the second leaves the eigenvalues -e / 2 and 2.
    solution = qics_solver._read(perfect, np.array([-1, 1 - 2e-6]), inequality)
    assert solution.accuracy == pytest.approx(5e-7, rel=1e-3)
