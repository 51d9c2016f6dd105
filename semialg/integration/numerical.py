"""Numerical rules for a piece that has no closed form: points, stacks, or slices."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.integration import formula as logic
from semialg.integration import pieces, points, quadrature, rings, slices
from semialg.integration.clouds import Cloud
from semialg.integration.density import Density
from semialg.integration.pieces import Piece
from semialg.integration.stack import Stack, stacks


@dataclass(frozen=True, eq=False)
class Shape:
    """A piece that is not empty, and what a rule for it is built on."""

    piece: Piece
    dimension: int
    stacks: tuple[Stack, ...] = ()
    window: slices.Window | None = None


@lru_cache(maxsize=64)
def shape(piece: Piece) -> Shape | None:
    """None if nothing is found on the piece; thinner parts are left to its strata."""
    small = without_graphs(piece)
    if small.n > 3:
        window = slices.window(piece)
        return window and Shape(piece, window.dimension, window=window)
    found = () if small.is_finite else tuple(stacks(small))
    if found:
        return Shape(small, found[0].dimension, found)
    return (
        Shape(small, 0) if (small.is_finite or len(small.equations) > 1) and points.members(small) else None
    )


def without_graphs(piece: Piece) -> Piece:
    """While there are more than three parameters, substitute for those that an equation gives outright."""
    for equation in piece.equations if piece.n > 3 else ():
        for axis in sorted(equation.axes):
            constant, slope, *higher = rings.coefficients(equation.poly, axis)
            if higher or not slope.is_constant():
                continue
            change = pieces.keeping([k for k in range(piece.n) if k != axis], piece.n)
            change[axis] = (-constant / slope.leading_coefficient()).compose(*change)
            others = rings.compose((e.poly for e in piece.equations), change)
            if all(poly.is_zero() or len(rings.irreducible([poly])) == 1 for poly in others):
                return without_graphs(piece.changed(change))
    return piece


@lru_cache(maxsize=16)
def clouds(piece: Piece, density: Density, degree: int) -> tuple[tuple[Cloud, ...], str]:
    """Rules for the density on a piece, good up to a degree, and the name of the method."""
    found = shape(piece)
    if found is None:
        return (), "quadrature"
    if found.window:
        return (slices.rule(found.window, density),), slices.METHOD
    if not found.dimension:
        return (_atoms(found.piece, density, degree),), "quadrature"
    own = stacks(_creased(found.piece, density)) if density.creases else found.stacks
    return tuple(quadrature.rule(stack, density, degree) for stack in own), "quadrature"


def _creased(piece: Piece, density: Density) -> Piece:
    """The same piece with walls where the density has kinks, so that cells end there."""
    creases = rings.irreducible(rings.compose(density.creases, piece.chart))
    sides = [logic.relation(crease.poly, {1}) for crease in creases if crease not in piece.equations]
    either = (logic.join(False, [side, logic.negation(side)]) for side in sides)
    return replace(piece, formula=logic.both(piece.formula, *either))


def _atoms(piece: Piece, density: Density, degree: int) -> Cloud:
    digits = quadrature.node_digits(degree)
    precise = np.array(
        [[axis(*p) for axis in piece.chart] for p in points.members(piece, digits)], dtype=object
    )
    frame, rounded = Frame.identity(len(piece.chart)), floats(precise)
    weights = density.in_frame(frame)(rounded)
    return Cloud(frame, rounded, weights, 0.0, np.zeros((1, len(weights))), precise, digits - 10)


def rule_degree(degree: int) -> int:
    """Rules are built for a few degrees only, so that rising degrees share one."""
    return max(16, -(-degree // 8) * 8)
