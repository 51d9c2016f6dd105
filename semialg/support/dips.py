"""Holes that are too small for the moments to resolve, and show only as dips of a smooth density."""

from math import gamma

import numpy as np
from scipy.spatial.distance import cdist

from semialg.algebra.arrays import Floats, Mask

_CENTRES = 200  # bounds the work
_RING = 0.7, 1.1  # its radii, in cells: about where the kernel of the density's terms first vanishes
_WHOLE = 0.8  # the share of a flat ring's volume that shows it to lie within the points


def hidden_hole(
    points: Floats, volumes: Floats, density: Floats, inside: Mask, dimension: int, terms: int
) -> tuple[float, int]:
    """The radius of the hole that lacks as much mass as the deepest dip inside the support; and its row.

    A density with so many terms resolves as many cells of the support, and a smaller hole lowers its whole
    cell. A dip is measured against the geometric mean on a ring around it, so that a slope does not count.
    """
    rows = np.flatnonzero(inside)
    if not len(rows := rows[:: 1 + len(rows) // _CENTRES]):
        return 0.0, 0
    cell, ball = volumes[inside].sum() / terms, np.pi ** (dimension / 2) / gamma(dimension / 2 + 1)
    apart = cdist(points[rows], points) / cell ** (1 / dimension)
    rings = ((apart > _RING[0]) & (apart < _RING[1])) * volumes
    flat = ball * cell * (_RING[1] ** dimension - _RING[0] ** dimension)
    is_enclosed = (rings.sum(axis=1) > _WHOLE * flat) & ~((apart < _RING[1]) & ~inside).any(axis=1)
    logs, rings = np.log(np.abs(density) + 1e-300), rings[is_enclosed]
    depths = np.append(0, rings @ logs / rings.sum(axis=1) - logs[rows[is_enclosed]])
    radius = float((-np.expm1(-depths.max()) * cell / ball) ** (1 / dimension))
    return radius, int(np.append(0, rows[is_enclosed])[depths.argmax()])
