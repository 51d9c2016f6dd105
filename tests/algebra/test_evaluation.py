import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from semialg.algebra import monomials
from semialg.algebra.evaluation import evaluate


@given(st.integers(1, 4), st.integers(0, 6), st.sampled_from([0, 1, 7, 513, 1100]), st.integers(0, 3))
def test_blocks_agree_with_plain_powers(n, degree, count, rows):
    rng = np.random.default_rng([n, degree, count])
    powers, points = monomials.exponents(n, degree), rng.uniform(-1, 1, (n, count)).T
    coefficients, center, scale = rng.normal(size=(rows, len(powers))), rng.random(n), 2 + rng.random(n)
    np.testing.assert_allclose(evaluate(powers, points), (points[:, None] ** powers).prod(axis=2), rtol=1e-14)
    local = (((points - center) / scale)[:, None] ** powers).prod(axis=2)
    found = evaluate(powers, points, coefficients, center, scale)
    np.testing.assert_allclose(found, local @ coefficients.T, atol=1e-13)


def test_polynomials_without_terms_are_zero():
    assert evaluate(np.zeros((0, 2), dtype=int), np.ones((3, 2)), np.zeros((1, 0))).tolist() == [[0]] * 3
