"""Choose few points of a pool so that every point of it is near a chosen one."""

import heapq
from typing import Any

import numba
import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Ints, Mask


def cover(pool: Floats, radius: float, covered: Mask) -> Ints:
    """Indices of centres whose balls hold every point that is not `covered` already."""
    pairs = KDTree(pool).query_pairs(radius, output_type="ndarray").astype(np.int32)
    links = coo_array(
        (np.ones(len(pairs), dtype=np.int8), tuple(pairs.T)), shape=(len(pool), len(pool))
    ).tocsr()
    links = links + links.T
    return _advance(links.indptr.astype(np.int64), links.indices.astype(np.int32), covered.copy())


@numba.njit(cache=True, nogil=True)
def _advance(starts: Ints, neighbours: Ints, covered: Mask) -> Ints:
    """Serve the most hemmed-in uncovered point first, from the centre that covers most.

    The covered part then grows as one front and leaves no slivers, as picking the best centre anywhere does.
    """
    count = len(covered)
    gain = np.zeros(count, dtype=np.int64)
    for i in range(count):
        if not covered[i]:
            gain[i] += 1
            gain[neighbours[starts[i] : starts[i + 1]]] += 1
    queue = [(gain[i], i) for i in range(count)]
    heapq.heapify(queue)
    queued = gain.copy()
    centres = np.empty(count, dtype=np.int64)
    chosen = 0
    while queue:
        _, needy = heapq.heappop(queue)
        if covered[needy]:
            continue
        centre = needy
        for other in neighbours[starts[needy] : starts[needy + 1]]:
            if gain[other] > gain[centre]:
                centre = other
        centres[chosen] = centre
        chosen += 1
        ball = np.append(neighbours[starts[centre] : starts[centre + 1]], centre)
        fresh = ball[~covered[ball]]
        covered[fresh] = True
        for point in fresh:
            gain[point] -= 1
            for other in neighbours[starts[point] : starts[point + 1]]:
                gain[other] -= 1
        for point in fresh:
            for other in neighbours[starts[point] : starts[point + 1]]:
                if not covered[other] and gain[other] < queued[other]:
                    queued[other] = gain[other]
                    entry: Any = (gain[other], np.int64(other))
                    heapq.heappush(queue, entry)
    return centres[:chosen]
