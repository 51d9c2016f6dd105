"""Polynomials that the user states, in place of the carrier's estimates of them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import scipy.linalg
import sympy as sp

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import rationals
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.frame import Frame, substitute
from semialg.algebra.polynomials import Polynomials, Variety, expression
from semialg.algebra.snapping import decimal
from semialg.carrier.carrier import Carrier

# A row of length 1 that is this near to the multiples of stated equations estimates one of them. By trial:
# errors of solvers give under 0.05, and different equations over 0.5.
_SAME = 0.2
_DIVIDES = 0.01  # the most that a row of length 1 moves to become a multiple
_MOST_MONOMIALS = 2_000


def with_stated_equations(
    carrier: Carrier, equations: Sequence[sp.Expr], walls: Sequence[sp.Expr], variables: Variables
) -> Carrier:
    """The carrier on which the equations hold exactly; the same object if it is that already.

    A wall on which all of the support lies, as minimizers often do, is an equation too. So is a factor.
    """
    frame, own = carrier.variety.equations.frame, carrier.variety.equations

    def rows(polynomials: Sequence[sp.Expr]) -> Polynomials:
        return Polynomials.from_sympy(polynomials, variables, frame).normalized()

    def is_implied(polynomial: sp.Expr, by: Polynomials, tolerance: float) -> bool:
        return bool(np.linalg.norm(_modulo(rows([polynomial]), by)) <= tolerance)

    is_exact = all(c.is_Rational for row in carrier.generators for c in row)
    tolerance = min(_SAME, carrier.variety.tolerance + 10 * carrier.membership_error * (not is_exact))
    factors = dict.fromkeys(f for p in (*equations, *walls) for f in _factors(p, variables))
    stated = [f for f in factors if len(own) and is_implied(f, own, tolerance)]
    for equation in equations:
        if not is_implied(equation, rows(stated), 1e-9) and not is_implied(equation, own, tolerance):
            stated.append(equation)
    # Surplus equations would no longer meet if one of them moved.
    if is_estimated := not (stated or is_exact) and len(own) == own.n - carrier.dimension < own.n:
        stated = _exact_multiples(carrier, list(factors), variables)
    if not stated or (is_exact and all(is_implied(p, own, 1e-12) for p in stated)):
        return carrier
    written, known = carrier.equations(variables), rows(stated)
    kept = _independent(own, known)
    shown = [written[index] for index in _independent(rows(written), known, len(kept))]
    # Fitted atoms lie exactly on their own equations, but not on stated ones.
    error = max(carrier.variety.error, carrier.membership_error * carrier.is_finite)
    variety = Variety(known.stacked(own.select(kept)), error if kept else 0.0)
    powers = monomials.exponents(len(variables), variety.equations.degree).tolist()
    terms = [sp.Poly(p, *variables, domain="EX").as_dict() for p in (*stated, *shown)]
    generators = tuple(tuple(own.get(tuple(power), sp.S.Zero) for power in powers) for own in terms)
    if kept or is_estimated:
        return replace(carrier, generators=generators, variety=variety)
    # Nothing is left of the estimate, and so nothing of its error.
    measurement = carrier.measurement
    certain = replace(measurement.estimate, modes=measurement.estimate.modes[:0])
    return replace(
        carrier, generators=generators, variety=variety, measurement=replace(measurement, estimate=certain)
    )


def _exact_multiples(carrier: Carrier, factors: list[sp.Expr], variables: Variables) -> list[sp.Expr]:
    """The equations that a stated factor divides to within their error, with that factor exact.

    A part of the support then lies in a wall, and must not be left just outside it.
    """
    own, found = carrier.variety.equations, []
    frame, tolerance = own.frame, carrier.variety.tolerance + 10 * carrier.membership_error
    for index, factor in product(range(len(own)), factors):
        degree, divisor = int(own.degrees[index]), Polynomials.from_sympy([factor], variables, frame)
        if not 0 < divisor.degree < degree or monomials.count(own.n, degree) > _MOST_MONOMIALS:
            continue
        row, multiples = own.select([index]).dense(degree)[0], _multiples(divisor, 0, degree)
        quotient = np.linalg.lstsq(multiples.T, row)[0]
        if np.linalg.norm(quotient @ multiples - row) <= min(tolerance, _DIVIDES):
            rest = substitute(
                rationals(quotient[None]), degree - divisor.degree, frame, Frame.identity(own.n)
            )[0]
            numbers = [decimal(c / max(rest, key=abs), 15) for c in rest]
            powers = monomials.exponents(own.n, degree - divisor.degree)
            exact = factor * expression([sp.Rational(c) for c in numbers], powers, variables)
            found.append((index, sp.N(sp.expand(exact), 15)))
    return list(dict(found[::-1]).values())


def _factors(polynomial: sp.Expr, variables: Variables) -> list[sp.Expr]:
    whole = sp.Poly(polynomial, *variables)
    if not (whole.domain.is_ZZ or whole.domain.is_QQ):
        return [polynomial]
    return [factor.as_expr() for factor, _ in whole.factor_list()[1]]


def _multiples(rows: Polynomials, index: int, degree: int) -> Floats:
    """One row times each monomial, up to the degree."""
    own = int(rows.degrees[index])
    table = monomials.product_table(rows.n, degree - own, own)
    block = np.zeros((len(table), monomials.count(rows.n, degree)))
    np.put_along_axis(block, table, rows.select([index]).dense(own), axis=1)
    return block


def _modulo(rows: Polynomials, ideal: Polynomials) -> Floats:
    """The dense rows, less their parts along multiples of the ideal's rows that are of no higher degree."""
    degree = rows.degree
    dense = rows.dense(degree)
    if dense.shape[1] > _MOST_MONOMIALS:
        return dense
    multiples = [
        _multiples(ideal, index, degree) for index in np.flatnonzero(ideal.degrees <= degree).tolist()
    ]
    if not multiples:
        return dense
    # Errors make dependent multiples look independent, by about their own size.
    span = scipy.linalg.orth(np.vstack(multiples).T, rcond=_SAME / 10)
    return dense - dense @ span @ span.T


def _independent(rows: Polynomials, known: Polynomials, count: int | None = None) -> list[int]:
    """The rows that say more than the known ones, by rising degree; or the `count` that say most."""
    kept: list[int] = []
    while len(kept) < (len(rows) if count is None else min(count, len(rows))):
        ideal = known.stacked(rows.select(kept))
        novelty = np.array([np.linalg.norm(_modulo(rows.select([i]), ideal)) for i in range(len(rows))])
        is_new = novelty > _SAME
        if count is None and not is_new.any():
            break
        lowest = rows.degrees == rows.degrees[is_new].min() if is_new.any() else True
        kept.append(int(np.argmax(novelty * lowest)))
    return kept
