"""Minimizers that span all dimensions, because each variable is a polynomial in those before it."""

from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from sympy import Add, Eq, Rational

import semialg as sa
from semialg.optimization.sparse.elimination import eliminate
from semialg.optimization.sparse.problem import SparseProblem
from tests.optimization.problems import distance
from tests.optimization.test_sparse import N, X, orbit, rosenbrock, run, says

T = np.linspace(-1, 1, 4001)
POWERS = Add(*((b - a * X[0]) ** 2 for a, b in pairwise(X)))
MOMENT_CURVE = np.sin(np.pi * T / 2)[:, None] ** np.arange(1, N + 1)


@pytest.fixture(scope="module")
def moment_curve():
    return run(POWERS, [v**2 <= 1 for v in X])


def test_points_are_spread_along_the_whole_curve(moment_curve):
    length = np.linalg.norm(np.diff(MOMENT_CURVE, axis=0), axis=1).sum()
    refined = moment_curve.refined
    # Evenly spread in x1, the 1,000 points would be 14 times further apart at the ends than on average.
    assert len(refined.points) == 1000 and distance(refined.points, MOMENT_CURVE) < 2 * length / 1000
    assert [(c.dimension, c.volume) for c in refined.components] == [(1, pytest.approx(length, rel=0.03))]
    assert refined.contains(MOMENT_CURVE).all() and not refined.contains(1.01 ** np.arange(1, N + 1))
    assert not refined.contains(MOMENT_CURVE[100] + 1e-4 * np.eye(N)).any()
    assert len(refined.inequalities) == N and moment_curve.kappa.free_symbols == {X[0]}


def test_the_result_is_saved_and_exported(moment_curve, tmp_path):
    moment_curve.save(tmp_path / "curve")
    again, program = sa.load(tmp_path / "curve"), {}
    assert again.refined.set == moment_curve.refined.set
    exec(again.refined.export("numpy"), program)
    assert program["contains"](MOMENT_CURVE).all() and not program["contains"](MOMENT_CURVE + 1e-3).any()


LINKS = [b - a / 2 - a**2 / 5 for a, b in pairwise(X)]


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (sp.N(sp.expand(Add(*(link**2 for link in LINKS)))), []),
        (Add(*(link**4 for link in LINKS)), []),
        (None, [Eq(link, 0) for link in LINKS]),
    ],
    ids=["expanded floats", "fourth powers", "equalities"],
)
def test_a_recurrence_however_it_is_written(objective, constraints):
    found = run(objective, [X[0] ** 2 <= 4, *constraints])
    assert distance(found.refined.points, np.column_stack(orbit(2 * T))) < 0.02


def test_what_is_left_of_the_objective_is_minimized():
    found = run((X[0] ** 2 - 1) ** 2 + 7 + Add(*(link**2 for link in LINKS)))
    assert distance(found.refined.points, [orbit(1), orbit(-1)]) < 1e-12 and found.bound == pytest.approx(7)


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (Add(*((b - 2 * a**2 + 1) ** 2 for a, b in pairwise(X))), []),
        pytest.param(Add(*(link**2 for link in LINKS)), [X[5] <= Rational(1, 100)], marks=pytest.mark.slow),
    ],
    ids=["chaotic", "cut by a later inequality"],
)
def test_a_curve_that_its_points_would_misrepresent_is_declined(objective, constraints):
    found = run(objective, [X[0] ** 2 <= 1, *constraints])
    assert found.refined is None and says(found, "No set of minimizers is claimed")
    assert found.feasible_value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("objective", [rosenbrock(X), -POWERS, POWERS + X[-1] ** 3])
def test_a_variable_stays_unless_it_completes_a_positive_power(objective):
    assert eliminate(SparseProblem.of(objective, [], [], X), N // 2) is None
