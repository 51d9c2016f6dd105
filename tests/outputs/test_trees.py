import json

import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from semialg import SemialgError
from semialg.algebra.expressions.trees import from_tree, to_tree

x, y = sp.symbols("x y", real=True)


def reread(expression):
    return from_tree(json.loads(json.dumps(to_tree(expression))))


@pytest.mark.parametrize(
    "expression",
    [
        sp.Integer(7) ** 9000 / 3,
        sp.Float(0),
        sp.Dummy("d", positive=True) + sp.Symbol("d"),
        sp.hyper((1, sp.S.Half), (3,), -(10**8)) * sp.elliptic_f(1, -(10**6)),
        sp.besselj(2, x) + sp.Heaviside(x) + sp.atan2(x, y) + sp.floor(x) + sp.Mod(x, 2) + sp.Min(x, y, 1),
        sp.exp(-1000) * sp.E * sp.GoldenRatio * x**500,
        sp.Implies(x > 0, sp.Equivalent(y > 0, x < y)) & sp.ITE(x > 1, y > 1, y < 1),
        sp.ConditionSet(sp.Tuple(x, y), sp.Eq(x, y), sp.S.Reals**2),
        sp.Add(x, x, evaluate=False),
    ],
    ids=lambda expression: type(expression).__name__,
)
def test_expressions_come_back_equal(expression):
    assert reread(expression) == expression


@given(st.fractions(), st.integers(1, 400), st.integers(-400, 400))
def test_floats_keep_every_bit_and_their_precision(value, digits, power):
    number = sp.Float(sp.Rational(value) * sp.Integer(10) ** power, digits)
    again = reread(number)
    assert (again._mpf_, again._prec) == (number._mpf_, number._prec)


def test_unknown_functions_are_refused():
    with pytest.raises(SemialgError, match="cannot be stored"):
        to_tree(sp.Function("sin")(x))
