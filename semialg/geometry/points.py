"""Distances between sets of points, and the components that links between points make."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from semialg.algebra.arrays import Floats, Ints
from semialg.errors import SemialgError

_BLOCK_ENTRIES = 1 << 20


def hausdorff(a: Any, b: Any) -> float:
    """The Hausdorff distance between two arrays of points, one point to a row."""
    first, second = _as_points(a, "a"), _as_points(b, "b")
    if first.shape[1] != second.shape[1]:
        raise SemialgError(
            f"The points of a have {first.shape[1]} coordinates and those of b have {second.shape[1]}. "
            "Give both as arrays of shape (points, variables)."
        )
    return max(farthest(quick_tree(second), first), farthest(quick_tree(first), second))


def quick_tree(points: Floats) -> KDTree:
    """A tree that is fast to build, and to query from afar or in many dimensions."""
    kind = _Exhaustive if _are_far_apart(points) else KDTree
    return kind(points, compact_nodes=False, balanced_tree=False)


def _are_far_apart(points: Floats) -> bool:
    """Whether a point's neighbours are nearly as far as the rest, so that a tree could rule out none."""
    if points.shape[1] < 8 or len(points) < 256:
        return False
    gaps = np.sort(cdist(points[:: len(points) // 8], points), axis=1)
    return bool(np.median(gaps[:, 1]) > 0.3 * np.median(gaps))


class _Exhaustive(KDTree):
    """Finds neighbours by products of matrices."""

    def query(self, x: Any, k: Any = 1, eps: float = 0, distance_upper_bound: float = np.inf) -> Any:
        ranks = np.arange(k) if isinstance(k, int) else np.array(k) - 1
        if np.ndim(x) == 1 or not len(x) or ranks.max() >= self.n or distance_upper_bound < np.inf:
            return super().query(x, k, eps, distance_upper_bound=distance_upper_bound)
        centre, most = self.data.mean(axis=0), int(ranks.max())
        own = np.vstack([(centre - self.data).T, ((self.data - centre) ** 2).sum(axis=1) / 2])
        gaps, rows = [], []
        for block in np.array_split(x, 1 + len(x) * self.n // _BLOCK_ENTRIES):
            halves = np.column_stack([block - centre, np.ones(len(block))]) @ own
            near = np.argpartition(halves, most)[:, : most + 1] if most else halves.argmin(axis=1)[:, None]
            lengths = np.linalg.norm(self.data[near] - block[:, None], axis=2)
            order = lengths.argsort(axis=1, kind="stable")[:, ranks]
            gaps.append(np.take_along_axis(lengths, order, 1))
            rows.append(np.take_along_axis(near, order, 1))
        found = np.vstack(gaps), np.vstack(rows)
        return (found[0][:, 0], found[1][:, 0]) if isinstance(k, int) and k == 1 else found


def distances(points: Floats, others: Floats) -> Floats:
    """From each point to the nearest of the others; inf if there are none."""
    return quick_tree(others).query(points)[0] if len(others) else np.full(len(points), np.inf)


def farthest(tree: KDTree, points: Floats) -> float:
    """The largest distance from the points to the tree's."""
    if not len(points):
        return 0.0
    # Exact searches from afar are slow on curved sets, so rough ones first rule out most points.
    for slack in () if isinstance(tree, _Exhaustive) else (1.0, 0.1, 0.01):
        upper = tree.query(points, eps=slack)[0]
        lower = tree.query(points[upper.argmax()])[0]
        points = points[upper > lower] if upper.max() > lower else points[[upper.argmax()]]
    return float(tree.query(points)[0].max())


def components(pairs: Ints, size: int) -> Ints:
    """Labels of the connected components of a graph with these edges."""
    graph = coo_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(size, size))
    return connected_components(graph, directed=False)[1]


def _as_points(given: Any, name: str) -> Floats:
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        points = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as problem:
        raise SemialgError(f"{name} must be an array of real points, one to a row: {problem}.") from None
    if points.ndim not in (1, 2) or points.size == 0:
        raise SemialgError(
            f"{name} has shape {points.shape}. Give one or more points, in the shape (points, variables)."
        )
    if not np.isfinite(points).all():
        raise SemialgError(f"{name} has NaN or infinite coordinates. Remove those points.")
    return points.reshape(len(points), -1)
