"""The public `sample`: uniform points of a real variety given by sympy equations."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from semialg import limits
from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.growth import degree_bound
from semialg.algebra.expressions.symbols import as_expression, as_polynomial, as_variables, whole_number
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.errors import SemialgError
from semialg.geometry.boxes import as_box, inside
from semialg.geometry.projection import System
from semialg.sampling.decompose import Factor, Structure
from semialg.sampling.polytope import Polytope
from semialg.sampling.real_components import FEW_PLACES, near_multiple_zeros, places, zeros_from
from semialg.sampling.sampler import TOLERATED_LOSS, Sampler, draw, prepare
from semialg.sampling.square_free import square_free
from semialg.sampling.stratify import UNSAMPLED

_CHUNK = 1 << 19  # points drawn at once, which bounds the memory
# The frame closes in on the variety while that fills under this share of it, at most this many times.
_SMALL_SHARE, _ZOOMS = 0.25, 4
# A doubtful point is solved for again in a frame of this share of the size, at most this many times.
_CLOSER, _CLOSER_LOOKS = 0.01, 2
# At a zero, a Newton step is under this share of the frame, or the terms cancel to this share of their size.
_SETTLED, _CANCELLED = 1e-9, 1e-13


def sample(
    equations: Any, variables: Any, n: int, box: Any, seed: int = 0, *, slicer: str = "builtin"
) -> Floats:
    """n points of the real zero set of `equations` within `box`, uniform in intrinsic volume, one to a row.

    `equations` are sympy polynomials or `Eq`s, and `box` has a (low, high) for each variable. If the zero set
    is finite, the result is all its points in the box. Parts of different dimensions share the n points.
    """
    symbols = as_variables(variables)
    count, seed = whole_number(n, "n", 1), whole_number(seed, "seed", 0)
    if count * len(symbols) > limits.MAX_COORDINATES_IN_MEMORY:
        raise SemialgError(
            f"{count:,} points in {len(symbols)} variables are more than the limit of "
            f"{limits.MAX_COORDINATES_IN_MEMORY:,} coordinates in memory. Ask for fewer, with several seeds."
        )
    bounds = as_box(box, len(symbols))
    polynomials = _as_equations(equations, symbols)
    sampler = prepare(_framed(polynomials, symbols, bounds), bounds, seed, slicer)
    sampler = replace(sampler, isolated=_true_zeros(polynomials, symbols, sampler, _CLOSER_LOOKS))
    if UNSAMPLED in sampler.notes:
        raise SemialgError(UNSAMPLED)
    if sampler.dimension < 0:
        raise SemialgError(
            f"No real solution of the equations was found in the box {bounds.tolist()}. "
            "Check the equations, or move or widen the box."
        )
    for note in sampler.notes:
        warnings.warn(note, RuntimeWarning, stacklevel=2)
    if sampler.dimension == 0:
        return sampler.isolated

    points, lost, roots = np.empty((count, len(symbols))), 0, 0
    for chunk, first in enumerate(range(0, count, _CHUNK)):
        drawn = draw(sampler, min(_CHUNK, count - first), seed, chunk)
        points[first : first + _CHUNK] = drawn.points
        lost, roots = lost + drawn.lost, roots + drawn.roots
    if lost > TOLERATED_LOSS * roots:
        warnings.warn(
            f"Path tracking lost {lost:,} of {roots:,} roots, so parts of the variety may be under-sampled. "
            "The equations are probably close to singular; rescaling the variables can help.",
            RuntimeWarning,
            stacklevel=2,
        )
    return points


def _as_equations(equations: Any, symbols: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Polynomials with the same zeros and no repeated factor."""
    if isinstance(equations, sp.And):
        equations = equations.args
    single = isinstance(equations, str) or not np.iterable(equations)
    polynomials = []
    for position, given in enumerate([equations] if single else equations, start=1):
        what = f"Equation {position}"
        equation = as_expression(given, what)
        if isinstance(equation, sp.Eq):
            equation = equation.lhs - equation.rhs
        elif isinstance(given, bool):
            raise SemialgError(
                f"{what} is the Python value {given}. Write Eq(a, b) or a - b in place of a == b."
            )
        elif equation in (sp.true, sp.false):  # an Eq that sympy has already decided
            equation = sp.Integer(equation == sp.false)
        elif isinstance(equation, sp.logic.boolalg.Boolean) and not isinstance(equation, sp.Expr):
            raise SemialgError(
                f"{what} is not an equation: {equation}. Sample the equations, then filter the points by it."
            )
        polynomial = as_polynomial(equation, symbols, what)
        _check_size(polynomial, symbols, what)
        polynomials.append(square_free(polynomial, symbols))
    return [p for p in polynomials if p != 0]


def _check_size(polynomial: sp.Expr, symbols: Sequence[sp.Symbol], what: str) -> None:
    degree = degree_bound(polynomial)
    if degree > limits.MAX_DEGREE or monomials.count(len(symbols), degree) > limits.MAX_MOMENTS:
        raise SemialgError(
            f"{what} has degree {degree} in {len(symbols)} variables. The limits are degree "
            f"{limits.MAX_DEGREE} and {limits.MAX_MOMENTS:,} monomials. Lower the degree or drop variables."
        )


def _true_zeros(
    equations: list[sp.Expr], symbols: Sequence[sp.Symbol], sampler: Sampler, looks: int
) -> Floats:
    """The isolated points, checked on the equations as they were given.

    In a frame that holds zeros far apart, the equations are small all around a tight group of them.
    """
    points, size = sampler.isolated, sampler.variety.equations.frame.scale[0]
    if not (looks and len(points) and equations):
        return points
    given = Polynomials.from_sympy(equations, symbols)
    terms = replace(given, coefficients=np.abs(given.coefficients))(np.abs(points))
    steps = _SETTLED * size * np.linalg.norm(given.jacobian(points), axis=2)
    doubtful = points[(np.abs(given(points)) > steps + _CANCELLED * terms).any(axis=1)]
    for centre in places(doubtful, _CLOSER * size):
        box = np.clip(centre[:, None] + _CLOSER * size * np.array([-1, 1]), *sampler.box.T[:, :, None])
        local = Polynomials.from_sympy(equations, symbols, Frame.of(centre, _CLOSER * size)).normalized()
        closer = prepare(Variety(local), box, sampler.seed, sampler.slicer)
        if UNSAMPLED not in closer.notes:
            points = np.vstack(
                [points[~inside(box, points)], _true_zeros(equations, symbols, closer, looks - 1)]
            )
    return points[np.lexsort(np.round(points / size, 6).T[::-1])] if len(doubtful) else points


def _framed(equations: list[sp.Expr], symbols: Sequence[sp.Symbol], box: Floats) -> Variety:
    """The variety in a frame that fits its points: from a far larger box it looks like one point."""
    frame = Frame.of(box.mean(axis=1), np.ptp(box, axis=1).max() / 2)
    n, rng = len(box), np.random.default_rng(0)
    for _ in range(_ZOOMS):
        local = Polynomials.from_sympy(equations, symbols, frame).normalized()
        if local.degree < 2:
            break
        bounds = frame.to_local(box.T).T
        window = Polytope.of(Structure(np.zeros(n), (Factor(np.eye(n), None),)), 0, bounds)
        system = System.of(local, 0.0)
        zeros = zeros_from(system, window, rng.uniform(bounds[:, 0], bounds[:, 1], (128, n)))
        if 0 < len(zeros) <= FEW_PLACES:  # they may be the few that arrived at a curve of high order
            zeros = np.vstack([zeros, near_multiple_zeros(system, window, rng)])
        size = np.ptp(zeros, axis=0).max() / 2 if len(zeros) else 0.0
        if not 1e-11 < size < _SMALL_SHARE:
            break
        frame = Frame.of(frame.to_user((zeros.min(axis=0) + zeros.max(axis=0)) / 2), size * frame.scale[0])
    return Variety(local)
