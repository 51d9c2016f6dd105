"""The level of kappa at which lumps of mass along a curve join up.

A solver's measure on a curve can be close to a quadrature rule: atoms, with little mass between them. If the
support were those atoms, the carrier would be finite. The levels at which they join are the deaths in the
persistent homology of kappa.
"""

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Mask
from semialg.geometry.points import farthest, quick_tree

_POINTS = 3_000  # bounds the work
# By trial on transport plans and first-order solutions, against arcs with true gaps.
CLEAR_GAP = 4.0  # in the spectrum; with less, the curve is only one of many through the lumps
_FEWEST_LUMPS = 4
_MOST_COVERED = 0.6  # of the joined curve, by the lumps
_NEXT_GAP = 10.0  # times the level of the gap before; a deeper one is a true gap


def joining_level(points: Floats, kappa: Floats, tau: float) -> float:
    """For uniform points of a curve. It is tau itself unless {kappa <= tau} is several short pieces."""
    points, kappa = points[:_POINTS], kappa[:_POINTS]
    is_lump = kappa <= tau
    if is_lump.sum() < _FEWEST_LUMPS:
        return tau
    joins = _joins(points, kappa, is_lump, tau)
    # A join that goes a long way round, as over another branch of the carrier, closes no gap.
    tree = quick_tree(points[is_lump])
    joins = [(level, gap) for level, gap in joins if farthest(tree, points[kappa <= level]) < gap]
    levels = np.array([level for level, _ in joins])
    count = 1 + int(np.append(levels[1:] > _NEXT_GAP * levels[:-1], True).argmax())
    if len(levels[:count]) + 1 < _FEWEST_LUMPS or is_lump.sum() > _MOST_COVERED * np.sum(
        kappa <= levels[count - 1]
    ):
        return tau
    return float(levels[count - 1])


def _joins(points: Floats, kappa: Floats, is_lump: Mask, tau: float) -> list[tuple[float, float]]:
    """The rising levels at which pieces that hold lumps meet, and the distance between their lumps."""
    tree = KDTree(points)
    pairs = tree.query_pairs(1.5 * np.quantile(tree.query(points, [6])[0], 0.98), output_type="ndarray")
    levels = kappa[pairs].max(axis=1)
    pieces, joins = DisjointSet(range(len(points))), []
    lumps = {row: [row] for row in np.flatnonzero(is_lump).tolist()}
    for row in np.argsort(levels, kind="stable"):
        first, second = (pieces[end] for end in pairs[row].tolist())
        if pieces.merge(first, second):
            one, other = lumps.pop(first, []), lumps.pop(second, [])
            lumps[pieces[first]] = one + other
            if one and other and levels[row] > tau:
                joins.append((float(levels[row]), float(KDTree(points[one]).query(points[other])[0].min())))
    return joins
