import pickle

import numpy as np
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import semialg as sa
from semialg.algebra import monomials
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials

x, y = sp.symbols("x y", real=True)
frames = st.builds(
    Frame.of, st.tuples(st.floats(-3, 3), st.floats(-3, 3)), st.tuples(st.floats(0.5, 2), st.floats(0.5, 2))
)


@given(st.integers(1, 5), st.integers(0, 5))
def test_order_is_graded_and_position_inverts_it(n, degree):
    powers = monomials.exponents(n, degree)
    rows = [tuple(row) for row in powers.tolist()]
    assert rows == sorted(set(rows), key=lambda e: (sum(e), [-k for k in e]))
    assert monomials.position(powers).tolist() == list(range(monomials.count(n, degree)))


@settings(max_examples=20)
@given(frames)
def test_values_and_derivatives_do_not_depend_on_the_frame(frame):
    points = np.random.default_rng(0).normal(size=(5, 2))
    a, b = points.T
    system = Polynomials.from_sympy([x**3 * y - 2.5 * y + 1], (x, y), frame)
    np.testing.assert_allclose(system(points)[:, 0], a**3 * b - 2.5 * b + 1, atol=1e-10)
    np.testing.assert_allclose(system.jacobian(points)[:, 0], np.c_[3 * a**2 * b, a**3 - 2.5], atol=1e-10)


@settings(max_examples=20)
@given(frames)
def test_moments_of_an_atom_move_with_the_frame(frame):
    powers = monomials.exponents(2, 4)
    atom = sa.Moments({(i, j): 2**i * (-3) ** j for i, j in powers.tolist()}, (x, y))
    moved = pickle.loads(pickle.dumps(atom))._sequence.in_frame(frame)
    expected = np.prod(frame.to_local(np.array([2.0, -3.0])) ** powers, axis=1)
    np.testing.assert_allclose(floats(moved.values), expected, rtol=1e-12, atol=1e-12)
