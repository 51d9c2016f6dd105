"""Where inequalities let in a part of the carrier, however small, that sampled points would miss.

Such a part is a whole component of the carrier, or has points at which some of the walls vanish.
"""

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.frame import Frame
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.geometry.projection import System, project, settle

_STARTS = 1_200  # bounds the work
_FARTHEST = 1e4  # in local units; beyond, rounding decides the sign of a wall


def rim_points(carrier: Variety, walls: Polynomials, probes: Floats, dimension: int) -> Floats:
    """Points of the carrier on a wall, or at a corner of up to `dimension` of them. All in local coordinates.

    Each probe is moved onto each wall, and from there onto the wall that it then violates most.
    """
    local, degree = Frame.identity(carrier.n), max(walls.degree, carrier.equations.degree)
    own, frame = carrier.equations.dense(degree), carrier.equations.frame
    walls = Polynomials(walls.exponents, walls.coefficients, local).normalized()
    starts, dense = probes[:: 1 + len(probes) // _STARTS], walls.dense(degree)
    found, waiting = [probes[:0]], [([row], starts) for row in range(len(walls))]
    while waiting:
        active, points = waiting.pop()
        rows = np.vstack([own, dense[active]])
        system = System.of(Polynomials.from_dense(rows, degree, local), carrier.error)
        landed = settle(system, points, steps=30)
        reached = (landed.residuals <= system.tolerance) & (np.abs(landed.points).max(axis=1) < _FARTHEST)
        points = landed.points[reached]
        points = points[np.unique(np.round(points, 4), axis=0, return_index=True)[1]]
        found.append(points)
        if len(active) < dimension and len(points):
            values = walls(points)
            values[:, active] = 0
            worst = np.where(values.min(axis=1) < 0, values.argmin(axis=1), -1)
            waiting += [([*active, row], points[worst == row]) for row in np.unique(worst[worst >= 0])]
    # A wall may have drawn a point off the carrier, by as much as the errors of its equations allow.
    return frame.to_local(project(carrier, frame.to_user(np.vstack(found))))
