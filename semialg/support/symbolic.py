"""The recovered sets as sympy objects."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact
from semialg.algebra.exact import floats, precision
from semialg.algebra.frame import Frame, substitute
from semialg.algebra.polynomials import expression
from semialg.algebra.precise import product, zeros
from semialg.algebra.symbols import Variables
from semialg.carrier.basis import OrthonormalBasis
from semialg.carrier.snapping import decimal

# The support lies within a few standard deviations of the frame's centre.
_REACH = 3.0


def kappa_polynomial(basis: OrthonormalBasis, variables: Variables) -> sp.Expr:
    """kappa, expanded in the user's variables."""
    n, degree = len(variables), len(basis.steps)
    with precision(_working_digits(basis)):
        rows = basis.coefficients()
        coefficients = zeros(monomials.count(n, 2 * degree))
        np.add.at(coefficients, monomials.product_table(n, degree, degree), product(rows.T, rows))
        return _written(coefficients, 2 * degree, basis.frame, variables)


def orthonormal_polynomials(basis: OrthonormalBasis, variables: Variables) -> tuple[sp.Expr, ...]:
    """The polynomials whose squares add up to kappa."""
    with precision(_working_digits(basis)):
        return tuple(_written(row, len(basis.steps), basis.frame, variables) for row in basis.coefficients())


def condition_set(variables: Variables, equations: Sequence[sp.Expr], others: Sequence[sp.Basic]) -> sp.Set:
    """The real points at which the equations vanish and the other conditions hold."""
    condition = sp.And(*(sp.Eq(e, 0, evaluate=False) for e in equations), *others)
    if len(variables) == 1:
        return sp.ConditionSet(variables[0], condition, sp.S.Reals)
    return sp.ConditionSet(sp.Tuple(*variables), condition, sp.S.Reals ** len(variables))


def _working_digits(basis: OrthonormalBasis) -> int:
    offset = np.log10(1 + np.abs(basis.frame.center).max() / basis.frame.scale[0])
    return int(60 + 2 * len(basis.steps) * (6 + offset))


def _written(local: Exact, degree: int, frame: Frame, variables: Variables) -> sp.Expr:
    """With as many digits as cancellation between the terms calls for, and without terms that are rounding."""
    coefficients = substitute(local, degree, frame, Frame.identity(frame.n))
    powers = monomials.exponents(frame.n, degree)
    reach = np.abs(frame.center) + _REACH * np.array(frame.scale)
    terms = np.abs(floats(coefficients)) * np.prod(reach**powers, axis=1)
    digits = max(15, int(np.log10(terms.sum())) + 12)
    return expression(
        [
            decimal(c, digits) if term > 1e-12 else sp.S.Zero
            for c, term in zip(coefficients, terms, strict=True)
        ],
        powers,
        variables,
    )
