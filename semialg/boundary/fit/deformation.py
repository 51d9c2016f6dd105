"""How a change of the equations moves the carrier, the nodes on it, and the moments of a measure there."""

from dataclasses import replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Ideal
from semialg.boundary.fit.reference import Masses
from semialg.boundary.local_variety import powers_at
from semialg.boundary.quadrature.base import Sheet

# Next to a singular point the nodes move no more than this many times as fast as elsewhere.
_FASTEST = 30


def _normal_inverse(ideal: Ideal, terms: Floats, codimension: int) -> tuple[Floats, Floats]:
    """At each node the damped pseudoinverse of the Jacobian, and orthonormal rows for the normal space."""
    gradients = (ideal.rows @ monomials.derivatives(ideal.n, ideal.top)) @ terms.T
    if len(ideal.rows) == 1:
        # Thousands of calls to LAPACK would be most of a joint fit.
        sizes = np.linalg.norm(gradients, axis=0).T + 1e-300
        left, right = np.ones((len(sizes), 1, 1)), gradients.T / sizes[..., None]
    else:
        left, sizes, right = np.linalg.svd(gradients.T, full_matrices=False)
    left, sizes, right = left[..., :codimension], sizes[:, :codimension], right[:, :codimension]
    damped = sizes / (sizes**2 + (np.median(sizes, axis=0) / _FASTEST) ** 2 + 1e-300)
    return right.mT * damped[:, None] @ left.mT, right


def _motion(ideal: Ideal, sheet: Sheet, rows: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """The monomials at some nodes, and per unit of each equation's value, their velocity and stretching."""
    terms = powers_at(sheet.points[rows], ideal.top)
    inverse = _normal_inverse(ideal, terms, ideal.n - sheet.dimension)[0]
    derivatives, tangents = monomials.derivatives(ideal.n, ideal.top), sheet.tangents[rows]
    hessians = (ideal.rows @ derivatives)[:, None] @ derivatives @ terms.T
    curvatures = np.einsum("pab,abep->pe", tangents.mT @ tangents, hessians)
    return terms, -inverse, -(curvatures[:, None] @ inverse.mT @ inverse)[:, 0]


def moment_slopes(ideal: Ideal, modes: Floats, masses: Masses, degree: int) -> Floats:
    """The derivative of the moments in each mode of the equations, at a fixed density: (moments, modes)."""
    derivatives = monomials.derivatives(ideal.n, degree)
    total = np.zeros((derivatives.shape[1], len(modes)))
    for sheet, mass in masses.items():
        rows = np.flatnonzero((np.abs(mass) > 1e-5 * np.abs(mass).max()) & sheet.on_carrier)
        if len(rows) and sheet.dimension < ideal.n:
            terms, velocity, stretch = _motion(ideal, sheet, rows)
            changes = (modes.reshape(-1, *ideal.rows.shape) @ terms.T).T
            weighted = powers_at(sheet.points[rows], degree).T * mass[rows]
            total += weighted @ (stretch[:, None] @ changes)[:, 0]
            total += (derivatives @ (weighted @ (velocity @ changes).transpose(1, 0, 2))).sum(axis=0)
    return total


def transported(sheet: Sheet, before: Ideal, after: Ideal) -> Sheet:
    """The sheet with its nodes moved along their normals onto the variety of the later equations.

    These Newton steps are damped as the slopes above are, so that the two agree near a singular point.
    """
    rows = np.flatnonzero(sheet.on_carrier)
    terms, _, stretch = _motion(before, sheet, rows)
    points, weights, tangents = sheet.points.copy(), sheet.weights.copy(), sheet.tangents.copy()
    weights[rows] *= np.exp(np.clip((stretch * (terms @ after.rows.T)).sum(axis=1), -1, 1))
    for _ in range(3):
        terms = powers_at(points[rows], after.top)
        inverse, normals = _normal_inverse(after, terms, after.n - sheet.dimension)
        steps = (inverse @ (terms @ after.rows.T)[..., None])[..., 0]
        points[rows] -= steps / np.maximum(1, 3 * np.linalg.norm(steps, axis=1, keepdims=True))
    tangents[rows] -= tangents[rows] @ normals.mT @ normals
    tangents /= np.linalg.norm(tangents, axis=2, keepdims=True) + 1e-300
    return replace(sheet, points=points, weights=weights, tangents=tangents)
