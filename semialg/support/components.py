"""Connected components of a shape, to the resolution of a few thousand points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from semialg.algebra.arrays import Floats, Ints
from semialg.geometry.points import components, quick_tree
from semialg.geometry.projection import project
from semialg.geometry.thinning import spread
from semialg.sampling.sampler import Draw
from semialg.support.shapes import Shape, gather

_POOL, _CONFINED_POOL = 6_000, 2_000  # in many dimensions points are dear, and more resolve little more
_SEED = 2**40  # apart from those of the chunks at hand
_LANDMARKS = 2_000  # bounds the work, and so the narrowest gap that is seen


@dataclass(frozen=True)
class Component:
    """A connected piece: its largest dimension, and its length, area or volume in that (1 for a point)."""

    dimension: int
    volume: float


@dataclass(frozen=True, eq=False)
class Partition:
    """The components, largest first, and landmarks that tell which one a point is in.

    The nearest landmark is that after each coordinate is multiplied by its factor, if there are `factors`.
    """

    components: tuple[Component, ...]
    landmarks: Floats
    labels: Ints
    factors: Floats | None = None

    def label(self, points: Floats) -> Ints:
        if len(self.components) < 2:
            return np.zeros(len(points), dtype=np.int64)
        factors = 1.0 if self.factors is None else self.factors
        return self.labels[quick_tree(self.landmarks * factors).query(points * factors)[1]]


def partition(shape: Shape, at_hand: Sequence[Draw] = ()) -> Partition:
    """Spread landmarks over the shape, and join those that a short way within it connects."""
    pool = gather(shape, _POOL if shape.sampler.confinement is None else _CONFINED_POOL, _SEED, at_hand)
    isolated, points = pool.points[pool.dimensions == 0], pool.points[pool.dimensions > 0]
    dimensions, weights = pool.dimensions[pool.dimensions > 0], pool.weights[pool.dimensions > 0]
    landmarks, labels, found = points, np.zeros(0, dtype=np.int64), []
    if len(points):
        landmarks = np.unique(points[spread(points, min(_LANDMARKS, 1 + len(points) // 5))], axis=0)
        gaps, nearest = quick_tree(landmarks).query(points)
        # The pool itself has gaps, so the landmarks' cells can be wider than it shows.
        labels = _connect(shape, landmarks, reach=3.5 * gaps.max())
        for label in range(labels.max() + 1):
            members = labels[nearest] == label
            top = int(dimensions[members].max())
            found.append(Component(top, float(weights[members & (dimensions == top)].sum())))
    labels = np.concatenate([labels, len(found) + np.arange(len(isolated))])
    found += [Component(0, 1.0)] * len(isolated)
    order = sorted(range(len(found)), key=lambda i: (-found[i].dimension, -found[i].volume))
    renamed = np.argsort(order).astype(np.int64)[labels]
    return Partition(tuple(found[i] for i in order), np.vstack([landmarks, isolated]), renamed)


def _connect(shape: Shape, landmarks: Floats, reach: float) -> Ints:
    """Labels of the landmarks; two neighbours are joined when the way between them stays in the shape."""
    count = len(landmarks)
    labels = np.arange(count)
    distances, neighbours = quick_tree(landmarks).query(landmarks, k=range(2, 18), distance_upper_bound=reach)
    # Nearest neighbours first: once they are joined, few of the longer ways remain to be tried.
    for columns in (slice(0, 2), slice(2, 5), slice(5, None)):
        start, column = np.nonzero(np.isfinite(distances[:, columns]))
        end = neighbours[:, columns][start, column]
        apart = labels[start] != labels[end]
        start, end = start[apart], end[apart]
        for share in (0.5, 0.25, 0.75):
            if len(start):
                between = project(
                    shape.sampler.variety, (1 - share) * landmarks[start] + share * landmarks[end], slides=0
                )
                kept = shape.within_walls(between)
                start, end = start[kept], end[kept]
        labels = components(labels[np.column_stack([start, end])], count)[labels]
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)
