"""Crossings that an error has opened into two near arcs, closed again where the error allows it.

An error e moves a smooth variety by e, but rounds a crossing off over the root of e.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.frame import Frame
from semialg.algebra.ideals import Estimate, Ideal, SingularPoint
from semialg.algebra.linear_forms import FALSE_ALARM, chi_squared_bound
from semialg.algebra.polynomials import Variety
from semialg.geometry.projection import System, project, settle

# These bound the work.
_STARTS = 300
_MOST = 8
# In standard deviations of the measure. A wider gap is not closed, whatever the error could hide.
_WIDEST_GAP = 0.3
_APART = 0.15
# How often a true singular point of a surface may stay open. A false one pinches a whole tube shut.
_MISSED_PINCH = 0.05
# A drawn curve rounds a corner off by this much, and its equations miss it by so many standard errors.
_ROUNDED, _CROSSING_ERRORS = 0.01, 4.0
# By trial on nodes, cusps and cones. These screens only save fits: a place is tried where the slope is under
# this share of the usual, and the equations' value within so many standard errors of 0.
_FLAT, _ERRORS = 0.6, 8


def with_singular_points(
    estimate: Estimate,
    is_near_support: Callable[[Floats], Mask],
    is_faithful: Callable[[Ideal, Ideal], bool] = lambda *_: True,
) -> Estimate:
    """The likeliest ideal that is singular at all the places near the support where it may be.

    `is_faithful` may veto the change from one ideal to the next.
    """
    current, freedom = estimate, len(estimate.modes)
    if estimate.ideal.top < 2 or estimate.ideal.is_finite(estimate.ideal.top + 2):
        return estimate
    points, codimension = _flat_places(estimate.ideal, is_near_support)
    chance = FALSE_ALARM if codimension >= estimate.ideal.n - 1 else _MISSED_PINCH
    for point in points[:_MOST]:
        if any(np.linalg.norm(point - known.point) < _APART for known in current.ideal.singular):
            continue
        for rank in range(sum(degree == 1 for degree in estimate.ideal.degrees), codimension):
            if not _may_be_singular(current, point, rank):
                continue
            held = estimate.within(
                replace(current.ideal, singular=(*current.ideal.singular, SingularPoint(point, rank)))
            )
            if held and estimate.misfit(held.ideal) <= chi_squared_bound(
                max(freedom - len(held.modes), 1), chance
            ):
                place = held.ideal.singular[-1].point
                if (
                    len(held.modes) < len(current.modes)
                    and is_near_support(place[None])[0]
                    and is_faithful(current.ideal, held.ideal)
                ):
                    current = held
                    break
    return current


def with_crossings_of(curve: Floats, error: float, estimate: Estimate) -> Estimate:
    """The same where the curve itself is known to within an error, and the equations must keep to it."""
    tree, some = KDTree(curve), curve[::5]

    def is_faithful(before: Ideal, after: Ideal) -> bool:
        return apart(after, some) <= max(apart(before, some), error / 2 + _ROUNDED)

    vague = replace(estimate, modes=_CROSSING_ERRORS * estimate.modes)
    found = with_singular_points(vague, lambda points: tree.query(points)[0] < _APART, is_faithful)
    return replace(found, modes=found.modes / _CROSSING_ERRORS)


def apart(ideal: Ideal, points: Floats) -> float:
    """The largest distance from the points to the variety."""
    variety = Variety(ideal.polynomials(Frame.identity(ideal.n)))
    feet = project(variety, points)
    return float(np.linalg.norm(feet - points, axis=1).max()) if variety.contains(feet).all() else np.inf


def _flat_places(ideal: Ideal, is_near_support: Callable[[Floats], Mask]) -> tuple[Floats, int]:
    """Points of the variety where the equations are flattest, apart from each other; and the codimension."""
    equations = ideal.polynomials(Frame.identity(ideal.n))
    system = System.of(equations, 0.0)
    landed = settle(system, np.random.default_rng(0).normal(size=(_STARTS, ideal.n)), steps=40)
    points = landed.points[landed.residuals < 1e-9]
    points = points[is_near_support(points)]
    if not len(points):
        return points, 0
    sizes = np.linalg.svd(equations.jacobian(points), compute_uv=False)
    codimension = int(np.median((sizes > 1e-7 * sizes[:, :1]).sum(axis=1)))
    weakest = sizes[:, codimension - 1]
    found: list[Floats] = []
    for point in points[np.argsort(weakest)][np.sort(weakest) < _FLAT * np.median(weakest)]:
        if not found or np.linalg.norm(point - found, axis=1).min() > 2 * _APART:
            found.append(point)
    return np.array([_flattest(ideal, point, codimension) for point in found[: 2 * _MOST]]), codimension


def _flattest(ideal: Ideal, point: Floats, codimension: int) -> Floats:
    """Newton steps towards where the weakest combination of the equations has no gradient."""
    powers, derivatives = monomials.exponents(ideal.n, ideal.top), monomials.derivatives(ideal.n, ideal.top)
    slopes = ideal.rows @ derivatives
    hessians = slopes[:, None] @ derivatives
    for _ in range(6):
        terms = np.prod(point**powers, axis=1)
        jacobian = (slopes @ terms).T
        left, _, right = np.linalg.svd(jacobian)
        weak, flat = left.T[codimension - 1 :], right[codimension - 1 :]
        bends = np.einsum("se,abe,ta->stb", weak, hessians @ terms, flat)
        matrix = np.vstack([bends.reshape(-1, ideal.n), jacobian])
        defects = np.concatenate([(weak @ jacobian @ flat.T).ravel(), ideal.rows @ terms])
        step = np.linalg.lstsq(matrix, defects, rcond=1e-2)[0]
        point = point - step / max(1, np.linalg.norm(step) / _APART)
    return point


def _may_be_singular(estimate: Estimate, point: Floats, rank: int) -> bool:
    """Whether the equations' values and weak gradients at the point are within a tight error of zero."""
    ideal = estimate.ideal
    terms = np.prod(point ** monomials.exponents(ideal.n, ideal.top), axis=1)
    derivatives = monomials.derivatives(ideal.n, ideal.top)
    left, sizes, _ = np.linalg.svd(ideal.rows @ (derivatives @ terms).T)
    weak = left.T[rank:] @ ideal.rows
    error = np.linalg.norm(left.T[rank:] @ estimate.modes.reshape(-1, *ideal.rows.shape) @ terms)
    curvature = np.linalg.norm(weak @ derivatives @ (derivatives @ terms).T) / 2
    is_flat = sizes[rank] < curvature * max(10 * (error / curvature) ** 0.5, 1e-3)
    return bool(
        is_flat and np.linalg.norm(weak @ terms) < min(_ERRORS * error, 2 * curvature * _WIDEST_GAP**2)
    )
