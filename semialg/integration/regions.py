"""The moments of a density on a semialgebraic region."""

import heapq
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count

import numpy as np
import sympy as sp

from semialg.algebra.exact import rational
from semialg.algebra.symbols import Variables
from semialg.errors import SemialgError
from semialg.integration import closed, combine, numerical, pieces, rings, table
from semialg.integration import formula as logic
from semialg.integration.combine import CLOSED_FORM, Integrals
from semialg.integration.density import NEGLIGIBLE, Density, not_positive, separated
from semialg.integration.formula import Formula
from semialg.integration.pieces import Piece
from semialg.integration.table import NoClosedForm, Table

MAX_STRATA = 300


@dataclass(frozen=True, eq=False)
class _Factor:
    """Some of the variables, with the part of the region and of the density that depends on them."""

    block: list[int]
    pieces: tuple[Piece, ...]
    density: Density
    is_rounded: bool


def moments(region: sp.Basic, variables: Variables, density: sp.Expr, degree: int) -> Integrals:
    constant, factors = _factors(region, variables, density)
    parts, signs = zip(*(_integrals(factor, degree) for factor in factors), strict=True)
    if not (constant * rings.product(signs)).is_positive:
        raise not_positive(density)
    return combine.product([factor.block for factor in factors], parts)


@lru_cache(maxsize=64)
def _factors(region: sp.Basic, variables: Variables, density: sp.Expr) -> tuple[sp.Expr, list[_Factor]]:
    """The measure as a constant times a product of measures."""
    formula, rounding = logic.from_sympy(region, variables)
    constant, terms = separated(density, variables)
    links = [[k for k, v in enumerate(variables) if term.has(v)] for term in terms]
    factors, endless = [], None
    if formula is False:
        raise _empty()
    for block, own in pieces.factors(formula, len(variables), links):
        names = tuple(variables[k] for k in block)
        weight = Density(sp.Mul(*(term for term in terms if term.has(*names))), names)
        try:
            factors.append(
                _Factor(block, decompose(own, len(block), rounding), weight, _has_irrationals(region))
            )
        except pieces.Unbounded as error:
            endless = error
    if endless:
        raise endless
    return constant, factors


def _has_irrationals(expression: sp.Basic) -> bool:
    if isinstance(expression, sp.Expr) and expression.is_number:
        return not expression.is_Number
    return any(map(_has_irrationals, expression.args))


def _empty() -> SemialgError:
    return SemialgError(
        "The region is empty: no real point satisfies its conditions. Check the signs of its inequalities."
    )


@lru_cache(maxsize=64)
def decompose(formula: Formula, n: int, rounding: float) -> tuple[Piece, ...]:
    """Pieces of one dimension that make up the region and do not overlap.

    Carriers are visited from the largest down, each without the closure of what was found before. One that
    holds no volume hands its share to its strata, so that x^2 + y^2 <= 0 is found to be a point.
    """
    order = count()
    queue = [
        (-c.highest_dimension, next(order), c, share) for c, share in pieces.carriers(formula, n, rounding)
    ]
    heapq.heapify(queue)
    seen, limit = set(), len(queue) + MAX_STRATA
    found: dict[Piece, int] = {}
    claimed: Formula = False
    while queue:
        _, _, carrier, share = heapq.heappop(queue)
        if (carrier, share) in seen:
            continue
        seen.add((carrier, share))
        piece = carrier.piece(logic.both(share, logic.negation(claimed)), rounding)
        dimension = _dimension(piece)
        if dimension is not None:
            found[piece] = dimension
            claimed = logic.join(False, [claimed, logic.both(carrier.region, logic.closure(share))])
            if len(set(found.values())) > 1:
                raise pieces.mixed(*sorted(set(found.values())))
        elif not piece.is_finite and len(seen) + len(queue) < limit:
            for stratum in carrier.strata(share, rounding):
                heapq.heappush(queue, (-stratum.highest_dimension, next(order), stratum, share))
    if not found:
        raise _empty()
    return tuple(found)


def _dimension(piece: Piece) -> int | None:
    if piece.formula is False:
        return None
    try:
        found, dimension = closed.integrals(piece, piece.chart, 0)
    except NoClosedForm:
        shape = numerical.shape(piece)
        return shape and shape.dimension
    return dimension if found.columns else None


def _integrals(factor: _Factor, degree: int) -> tuple[Integrals, int]:
    """The moments of a factor, and the sign of its density."""
    try:
        sign = _exact_sign(factor)
        sequence, exact = table.normalized(_weighted(factor, degree), len(factor.block), degree)
    except NoClosedForm:
        return _numerical(factor, degree)
    if factor.is_rounded:
        return Integrals(
            replace(sequence, bias=1e-30 * np.abs(sequence.values.astype(float))), "quadrature"
        ), sign
    return Integrals(sequence, CLOSED_FORM, exact), sign


def _weighted(factor: _Factor, degree: int) -> Table:
    density = factor.density
    if density.degree is None:
        raise NoClosedForm
    tables = [closed.integrals(piece, piece.chart, degree + density.degree)[0] for piece in factor.pieces]
    volume = Table.total(tables[0].size, tables)
    if density.expression == 1:
        return volume
    basis = rings.monomials_of(rings.ring(len(factor.block)).gens(), degree)
    parts = [volume.integrals([p * m for m in basis]).scaled(c) for c, p in density.by_constant().items()]
    return Table.total(len(basis), parts)


@lru_cache(maxsize=64)
def _exact_sign(factor: _Factor) -> int:
    """The sign of a polynomial density, once no cell of the region is found on which it has the other."""
    density = factor.density
    mass = rational(_weighted(factor, 0).number(0))
    if mass == 0:
        raise not_positive(density.expression)
    sign = 1 if mass > 0 else -1
    if (sign * density.expression).is_nonnegative:
        return sign
    poly, rounding = rings.from_sympy(density.expression, density.variables)
    tables = [closed.integrals(piece, piece.chart, 0) for piece in factor.pieces]
    mean = float(mass / sum(rational(volume.number(0)) for volume, _ in tables))
    for piece, (_, dimension) in zip(factor.pieces, tables, strict=True):
        margin = rational(NEGLIGIBLE * mean if rounding or piece.rounding else 0)
        opposite = logic.relation((poly + margin).compose(*piece.chart), {-sign})
        if _dimension(replace(piece, formula=logic.both(piece.formula, opposite))) == dimension:
            raise not_positive(density.expression)
    return sign


def _numerical(factor: _Factor, degree: int) -> tuple[Integrals, int]:
    rules = [
        numerical.clouds(piece, factor.density, numerical.rule_degree(degree)) for piece in factor.pieces
    ]
    found = [cloud for own, _ in rules for cloud in own]
    return factor.density.integrals(found, degree, combine.joint_method([method for _, method in rules]))
