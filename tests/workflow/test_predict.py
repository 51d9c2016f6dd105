import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import semialg as sa
from semialg.prediction import predict

t, x, y = sp.symbols("t x y", real=True)
SAVED = Path(__file__).parents[1] / "outputs" / "saved_v1"
JUMP = 0.2


def jumping(s):
    return np.sin(2 * s) / 2 + 0.5 * (s > JUMP)


def recovered(points, weights, variables, degree, **options):
    source = sa.Atomic(points, variables, weights).moments(2 * degree)
    given = sa.Moments({power: float(value) for power, value in source.values.items()}, variables)
    return sa.Recipe(given, samples=300, refine=False, **options).run("synchronous")


def gauss(*ends):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    pieces = list(pairwise(ends))
    return np.concatenate([a + (b - a) * (nodes + 1) / 2 for a, b in pieces]), np.concatenate(
        [weights * (b - a) for a, b in pieces]
    )


@pytest.fixture(scope="module")
def graph():
    s, weights = gauss(-1, JUMP, 1)
    return recovered(np.column_stack([s, jumping(s)]), weights, (x, y), 6)


def test_a_jump_does_not_ring_and_survives_saving(graph, tmp_path):
    s = np.linspace(-1, 1, 401)
    s = s[np.abs(s - JUMP) >= 0.1]
    graph.save(tmp_path / "saved")
    with warnings.catch_warnings(action="error"):
        points = graph.predict({x: s})
    assert (points[:, 0] == s).all() and np.abs(points[:, 1] - jumping(s)).max() < 1e-3
    assert (sa.load(tmp_path / "saved").predict({"x": s}) == points).all()


def test_several_coordinates_are_filled_in_around_the_given_one():
    s, weights = gauss(0, 2)
    curve = np.column_stack([np.cos(s), s, np.exp(s)])
    moments = sa.Atomic(curve, (x, t, y), weights).moments(6)._sequence
    assert predict({t: s}, (x, t, y), moments, curve[:0], None) == pytest.approx(curve, abs=2e-3)


def test_a_function_of_two_variables():
    saddle = sa.Parametric((x, y, x * y), {x: (0, 1), y: (0, 1)}, "a b c")
    found = sa.Recipe(saddle, 2, samples=300, refine=False).run("synchronous")
    assert found.predict({"b": 0.5, "a": [0.2, 0.6]}) == pytest.approx(
        np.array([[0.2, 0.5, 0.1], [0.6, 0.5, 0.3]]), abs=1e-6
    )


def test_results_of_the_first_format_predict():
    assert sa.load(SAVED / "semicircle").predict({x: 0.6}) == pytest.approx(np.array([[0.6, 0.8]]), abs=1e-6)
    assert sa.load(SAVED / "segment").predict({x: 0.3}) == pytest.approx(np.array([[0.3, 0.3]]), abs=1e-4)


def test_doubtful_predictions_warn(graph):
    with pytest.warns(UserWarning, match="outside the support"):
        graph.predict({x: [0, 3]})
    with pytest.warns(UserWarning, match="not look like a graph"):
        sa.load(SAVED / "semicircle").predict({y: [0.3, 0.6]})


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ([0.1], "dict"),
        ({}, "dict"),
        ({"z": 0}, "variable"),
        ({x: "a"}, "real"),
        ({x: np.nan}, "NaN"),
        ({x: [1, 2], y: [1, 2, 3]}, "as many"),
    ],
)
def test_bad_values_are_refused(graph, values, complaint):
    with pytest.raises(sa.SemialgError, match=complaint):
        graph.predict(values)
