"""Nearest points of a variety, and its tangent spaces."""

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.variety import Variety
from semialg.sampling.newton import System, settle

_SLIDES = 12


def project(variety: Variety, points: Floats) -> Floats:
    """The locally nearest points of the variety.

    A point that is far away can end in a minimum of the residual that is no zero: `variety.contains` tells.
    """
    if not len(variety.equations):
        return np.array(points, dtype=float)
    system = System.of(variety.equations, variety.error)
    given = variety.equations.frame.to_local(np.asarray(points, dtype=float))
    landed = settle(system, given)
    nearest, normals = landed.points, landed.normals
    active, pace = np.arange(len(given)), np.ones(len(given))
    # Gauss-Newton lands near the foot of the normal; sliding along the tangent space closes the rest.
    for _ in range(_SLIDES):
        away = given[active] - nearest[active]
        slide = away - np.einsum(
            "pra,pr->pa", normals[active], np.einsum("pra,pa->pr", normals[active], away)
        )
        distance = np.linalg.norm(away, axis=1)
        oblique = np.linalg.norm(slide, axis=1) > 1e-12 + 1e-6 * distance
        active, slide, distance = active[oblique], slide[oblique], distance[oblique]
        if not len(active):
            break
        trial = settle(system, nearest[active] + pace[active, None] * slide)
        nearer = np.linalg.norm(given[active] - trial.points, axis=1) < distance
        nearer &= trial.residuals <= system.tolerance
        # A secant estimate of the best pace: the slide shrinks by 1 + curvature * distance per unit.
        left = given[active] - trial.points
        left -= np.einsum("pra,pr->pa", trial.normals, np.einsum("pra,pa->pr", trial.normals, left))
        removed = 1 - (left * slide).sum(axis=1) / (slide * slide).sum(axis=1)
        pace[active] *= np.where(nearer, 1 / np.clip(removed, 0.25, 4), 0.3)
        nearest[active[nearer]], normals[active[nearer]] = trial.points[nearer], trial.normals[nearer]
    return variety.equations.frame.to_user(nearest)


def tangents(variety: Variety, points: Floats, dimension: int) -> Floats:
    """Orthonormal rows that span the tangent space at each point: shape (points, dimension, variables)."""
    n = variety.n
    if not len(variety.equations):
        return np.tile(np.eye(n)[:dimension], (len(points), 1, 1))
    system = System.of(variety.equations, 0.0)
    normals = settle(system, variety.equations.frame.to_local(points), n - dimension, steps=0).normals
    directions = np.linalg.eigh(normals.transpose(0, 2, 1) @ normals)[1]
    return np.ascontiguousarray(directions[:, :, :dimension].transpose(0, 2, 1))
