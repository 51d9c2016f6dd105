"""Points of a surface as overlapping discs, which close its gaps and hide what lies behind it."""

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats

# A disc that reaches the k-th neighbour leaves a share e^-k of a random surface bare.
_COVERING_NEIGHBOUR = 9
_NEIGHBOURS = 20
_DARKEST = 0.62


def discs(points: Floats, light: Floats) -> tuple[Floats, Floats]:
    """The radius of each point's disc, and its brightness up to 1 under light from that direction."""
    if len(points) <= _NEIGHBOURS:
        return np.zeros(len(points)), np.ones(len(points))
    distances, near = KDTree(points).query(points, _NEIGHBOURS + 1)
    middles = points[near].mean(axis=1)
    # At an edge all neighbours lie to one side, and a full disc would stick out.
    lopsided = np.linalg.norm(middles - points, axis=1) / np.maximum(distances[:, -1], 1e-300)
    reach = np.minimum(distances[:, _COVERING_NEIGHBOUR], 2 * np.median(distances[:, _COVERING_NEIGHBOUR]))
    offsets = points[near] - middles[:, None]
    normals = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets)[1][:, :, 0]
    brightness = _DARKEST + (1 - _DARKEST) * np.abs(normals @ light) / np.linalg.norm(light)
    return reach * np.clip(1.25 - 2.5 * lopsided, 0.3, 1), brightness
