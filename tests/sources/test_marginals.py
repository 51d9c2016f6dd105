from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import semialg as sa

x, y, z = sp.symbols("x y z", real=True)
BOX = {
    (i, j, k): Fraction(2**j * 3**k, (i + 1) * (j + 1) * (k + 1))
    for i, j, k in np.ndindex(5, 5, 5)
    if i + j + k < 5
}
MOMENTS = sa.Moments(BOX, (x, y, z))
POINTS = st.lists(st.tuples(*[st.integers(-9, 9)] * 3), min_size=1, max_size=5)


@pytest.mark.parametrize("basis", ["tssos", "gloptipoly", "multivariatemoments", "multivariatemoments-0.3"])
def test_a_matrix_reads_back_in_its_basis(basis):
    again = sa.Moments.from_matrix(MOMENTS.matrix(2, basis), (x, y, z), basis)
    assert {power: float(value) for power, value in again.values.items()} == pytest.approx(BOX)


def test_a_listed_basis_orders_the_rows():
    assert MOMENTS.matrix(2, [x**2, 1, "z"]) == pytest.approx(
        np.array([[1 / 5, 1 / 3, 1 / 2], [1 / 3, 1, 3 / 2], [1 / 2, 3 / 2, 3]])
    )


@settings(max_examples=20, deadline=None)
@given(POINTS, st.permutations(range(3)), st.integers(1, 3))
def test_a_marginal_has_the_moments_of_the_projected_points(points, order, count):
    axes = order[:count]
    marginal = sa.Atomic(points, (x, y, z)).moments(3).marginal(["xyz"[axis] for axis in axes])
    assert marginal.variables == tuple((x, y, z)[axis] for axis in axes)
    for power, value in marginal.values.items():
        assert float(value) == pytest.approx(
            np.prod(np.array(points)[:, axes] ** power, axis=1).mean(), abs=1e-9
        )


def test_a_marginal_stays_exact_and_can_be_recovered():
    marginal = MOMENTS.marginal(z)
    assert marginal[(4,)] == sp.Rational(81, 5)
    assert set(sa.Recipe(marginal, samples=100).run("synchronous").refined.inequalities) == {z, 3 - z}


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: MOMENTS.matrix(3, "tssos"), "degree 2 or less"),
        (lambda: MOMENTS.matrix(1, [1, x**2]), "monomial of degree 2"),
        (lambda: MOMENTS.matrix(1, "yalmpi"), "yalmip"),
        (lambda: MOMENTS.marginal("x w"), "'w'"),
        (lambda: MOMENTS.marginal([x, x]), "repeat"),
    ],
)
def test_bad_requests_are_refused(call, complaint):
    with pytest.raises(sa.SemialgError, match=complaint):
        call()
