"""The paper's baseline: threshold kappa on a grid in the ambient box, with no carrier.

The threshold is the best one, found with the truth in hand, so the baseline is at its strongest.
"""

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra import monomials

CHUNK = 1 << 14
KEPT = 200_000  # the grid points of lowest kappa; a threshold that accepts more is not tried
CUTOFF = 1e-8  # relative to the largest eigenvalue: the pseudoinverse's cut, and the regularisation


def best_distances(moments, budget, truth, room=1.0):
    """For the pseudoinverse, and for the inverse of M + epsilon I. `room` widens the box."""
    n, degree = len(moments.variables), moments.degree // 2
    powers = monomials.exponents(n, degree)
    values = np.array([float(value) for value in moments.values.values()])
    sizes, vectors = np.linalg.eigh(values[monomials.product_table(n, degree, degree)])
    floor = CUTOFF * sizes[-1]
    inverses = np.column_stack([(sizes > floor) / np.maximum(sizes, floor), 1 / (np.abs(sizes) + floor)])

    side = round(budget ** (1 / n))
    # The paper's box, widened for the supports that leave it.
    reach = room * np.maximum(1, np.abs(truth.points).max(axis=0))

    def points_at(indices):
        return reach * np.linspace(-1, 1, side)[np.column_stack(np.unravel_index(indices, (side,) * n))]

    lowest = [(np.empty(0), np.empty(0, dtype=int))] * 2
    for start in range(0, side**n, 32 * CHUNK):
        indices = np.arange(start, min(start + 32 * CHUNK, side**n))
        blocks = np.array_split(indices, 1 + len(indices) // CHUNK)
        kappa = np.vstack(
            [(monomials.evaluate(powers, points_at(b)) @ vectors) ** 2 @ inverses for b in blocks]
        )
        lowest = [_merge(kept, (kappa[:, j], indices)) for j, kept in enumerate(lowest)]
    return [_best(points_at(indices), kappa, truth) for kappa, indices in lowest]


def _merge(first, second):
    kappa, indices = map(np.concatenate, zip(first, second, strict=True))
    order = np.argsort(kappa, kind="stable")[:KEPT]
    return kappa[order], indices[order]


def _nearest(points):
    tree = KDTree(points, compact_nodes=False)
    return lambda queries, eps: tree.query(queries, eps=eps)[0]


def _farthest(distances, points):
    """Exact queries from afar are slow, so only the farthest by a rough one are measured again."""
    return distances(points[np.argsort(distances(points, 0.3))[-500:]], 0.0).max()


def _best(points, kappa, truth):
    """Bisect for where the excess, which grows with the threshold, meets the shortfall."""
    mesh = truth.points[np.random.default_rng(0).permutation(len(truth.points))[:20_000]]
    ends = np.flatnonzero(np.append(np.diff(kappa) > 1e-9 * kappa[1:], True)) + 1
    low, high, best = 0, len(ends) - 1, np.inf
    while low <= high:
        middle = int(np.sqrt((low + 1) * (high + 1))) - 1
        accepted = points[: ends[middle]]
        excess, shortfall = _farthest(truth.distances, accepted), _farthest(_nearest(accepted), mesh)
        best = min(best, max(excess, shortfall))
        low, high = (low, middle - 1) if excess > shortfall else (middle + 1, high)
    return best
