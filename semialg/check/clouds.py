"""A set against the points of a cloud: does each lie near the other?"""

from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull, KDTree, QhullError
from scipy.spatial.distance import cdist

from semialg.algebra.arrays import Floats
from semialg.check.mismatch import TOLERANCE, Mismatch, diameter_of, spacings_of, worst
from semialg.geometry.points import quick_tree

# Times the median distance: 4.7 standard deviations of scatter across a hypersurface.
_SCATTER_REACH = 7.0
# The median distance from a uniform point of the cloud's convex hull to the set is less than this many
# times that from the cloud's own points, if those fill the hull. Gaussian scatter about a line gives 1.8.
_CONCENTRATION = 1.35
_HULL_VARIABLES = 4  # convex hulls are cheap up to here
# A point that lies off the set strays unless so many others are nearer to it than a share of that distance.
# At most a share of the points can stray.
_NEIGHBOURS, _NEARER, _MOST_STRAYS = 4, 0.75, 0.04
# Real points cover a surface in tracks. A hole there counts by what it passes this multiple of the median
# gap, or else this share of the diameter.
_CLUMPING, _WIDEST_CLUMPING = 4.0, 0.08
# Of the diameter, for each direction across the set: a median distance beyond this is no scatter.
_WIDEST_SCATTER = 0.02
# Minus the log of the chance that an even measure leaves a ball empty, given the points within so many of its
# radii. It allows for some hundred balls, and for a density that is half as large in the ball.
_SURPRISE, _AROUND = 22.0, 2.5
# Of a wide gap between the points, which may be a hole but is more likely chance. In more than
# three dimensions all gaps are wide.
_UNSEEN = 0.4
_PROBES = 2000  # bounds the work


def against_cloud(cloud: Floats, points: Floats, dimension: int) -> Mismatch:
    """For points spread over a set of this dimension, and some of the cloud's."""
    centre = cloud.mean(axis=0)
    cloud, points = cloud - centre, points - centre
    tree, diameter = quick_tree(points), diameter_of(cloud) or 1.0
    gaps = tree.query(cloud, eps=0.01)[0]
    (usual_spacing, spacing), typical = spacings_of(points, dimension), float(np.median(gaps))
    farthest = farthest_with_neighbours(cloud, gaps) - 1.5 * spacing
    is_scatter = typical**2 <= 1.1 * usual_spacing**2 + (_WIDEST_SCATTER * diameter) ** 2 * (
        cloud.shape[1] - dimension
    )
    scatter, reason = (
        _SCATTER_REACH * typical * is_scatter,
        "some of the points lie {distance} or more away from it",
    )
    if (
        farthest > TOLERANCE * diameter
        and dimension < cloud.shape[1]
        and _fills_its_hull(cloud, tree, typical)
    ):
        scatter, reason = 0.0, "the points fill a solid, and lie up to {distance} away from it"
    missed = Mismatch(max(farthest - scatter / 2, 0) if farthest > scatter else 0.0, diameter, reason)
    hole, usual, widest = _empty_balls(cloud, points)
    hole -= min(_CLUMPING * usual, _WIDEST_CLUMPING * diameter) * (dimension > 1)
    reason = "a part of it is {distance} or more away from all the points"
    found = worst(missed, Mismatch(max(hole - scatter / 2, 0), diameter, reason))
    return (
        replace(found, unseen=_UNSEEN * widest) if widest > TOLERANCE * diameter and dimension <= 3 else found
    )


def farthest_with_neighbours(cloud: Floats, distances: Floats) -> float:
    """The largest of the points' distances from a set, leaving out a few strays."""
    farthest = np.argsort(distances)[::-1][: 1 + int(_MOST_STRAYS * len(cloud))]
    apart = quick_tree(cloud).query(cloud[farthest], [min(_NEIGHBOURS + 1, len(cloud))])[0][:, 0]
    is_stray = apart > np.minimum(_NEARER * distances[farthest], 2 * TOLERANCE * diameter_of(cloud))
    return float(distances[farthest[~is_stray]].max(initial=distances[farthest[-1]]))


def _fills_its_hull(cloud: Floats, tree: KDTree, median_gap: float) -> bool:
    """Whether the cloud is hardly nearer to the set than a solid of its shape would be."""
    _, sizes, axes = np.linalg.svd(cloud, full_matrices=False)
    axes = axes[sizes > 1e-9 * sizes[0]]
    if not 2 <= len(axes) <= _HULL_VARIABLES:
        return False
    flat = cloud @ axes.T
    try:
        faces = ConvexHull(flat[:_PROBES] / sizes[: len(axes)]).equations
    except QhullError:
        return False
    trials = np.random.default_rng(0).uniform(flat.min(axis=0), flat.max(axis=0), (2 * _PROBES, len(axes)))
    solid = trials[(trials / sizes[: len(axes)] @ faces[:, :-1].T + faces[:, -1] <= 0).all(axis=1)]
    return bool(len(solid) and np.median(tree.query(solid @ axes, eps=0.01)[0]) < _CONCENTRATION * median_gap)


def _empty_balls(cloud: Floats, points: Floats) -> tuple[float, float, float]:
    """Radii of empty balls around the points: the largest beyond chance, the median, and the largest."""
    probes, tree = points[np.random.default_rng(0).permutation(len(points))[:_PROBES]], quick_tree(cloud)
    gaps = tree.query(probes, eps=0.01)[0]
    widest = np.argsort(gaps)[::-1][: 1 + len(gaps) // 8 : 2]
    centres, radii = probes[widest], gaps[widest]
    apart = cdist(centres, probes) / radii[:, None].clip(1e-300)
    shares = (apart < 1).sum(axis=1) / (1 + (apart < _AROUND).sum(axis=1))
    surprise = -tree.query_ball_point(centres, _AROUND * radii, return_length=True) * np.log1p(-shares)
    return float(radii[surprise > _SURPRISE].max(initial=0)), float(np.median(gaps)), float(gaps.max())
