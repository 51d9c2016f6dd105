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
    system, frame = System.of(variety.equations, variety.error), variety.equations.frame
    return frame.to_user(
        settle(system, frame.to_local(np.asarray(points, dtype=float)), slides=_SLIDES).points
    )


def tangents(variety: Variety, points: Floats, dimension: int) -> Floats:
    """Orthonormal rows that span the tangent space at each point: shape (points, dimension, variables)."""
    n = variety.n
    if not len(variety.equations):
        return np.tile(np.eye(n)[:dimension], (len(points), 1, 1))
    system = System.of(variety.equations, 0.0)
    normals = settle(system, variety.equations.frame.to_local(points), n - dimension, steps=0).normals
    directions = np.linalg.eigh(normals.transpose(0, 2, 1) @ normals)[1]
    return np.ascontiguousarray(directions[:, :, :dimension].transpose(0, 2, 1))
