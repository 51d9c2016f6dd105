"""Choose few points of a pool so that every point of it is near a chosen one.

The heap is its own because compiled code must lower the keys in it, which `heapq` cannot.
"""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.kernels import kernel, routine


def cover(pool: Floats, radius: float, covered: Mask) -> Ints:
    """Indices of centres whose balls hold every point that is not `covered` already."""
    pairs = KDTree(pool).query_pairs(radius, output_type="ndarray").astype(np.int32)
    links = coo_array(
        (np.ones(len(pairs), dtype=np.int8), tuple(pairs.T)), shape=(len(pool), len(pool))
    ).tocsr()
    links = links + links.T
    starts, neighbours = links.indptr.astype(np.int64), links.indices.astype(np.int32)
    gain = (links @ (~covered).astype(np.int64) + ~covered).astype(np.int64)
    centres, fresh = np.empty((2, len(pool)), dtype=np.int64)
    # A key is gain * len(pool) + point. Sorted, the keys are a heap.
    keys = np.sort(gain * len(pool) + np.arange(len(pool)))
    places = np.argsort(keys % len(pool))
    return centres[: _advance(starts, neighbours, covered.copy(), gain, (keys, places), fresh, centres)]


@kernel
def _advance(
    starts: Ints, neighbours: Ints, covered: Mask, gain: Ints, heap: Any, fresh: Ints, centres: Ints
) -> int:
    """Serve the most hemmed-in uncovered point first, from the centre that covers most; returns their number.

    The covered part then grows as one front and leaves no slivers, as picking the best centre anywhere does.
    `gain` counts the uncovered points in each ball.
    """
    keys, places = heap
    count, chosen = len(covered), 0
    for size in range(count - 1, -1, -1):
        needy = keys[0] % count
        _sink(keys, places, keys[size], size)
        if covered[needy]:
            continue
        centre = needy
        for link in range(starts[needy], starts[needy + 1]):
            if gain[neighbours[link]] > gain[centre]:
                centre = neighbours[link]
        centres[chosen], chosen, found = centre, chosen + 1, 0
        for link in range(starts[centre] - 1, starts[centre + 1]):
            point = centre if link < starts[centre] else neighbours[link]
            if not covered[point]:
                covered[point], fresh[found], found = True, point, found + 1
        for i in range(found):
            gain[fresh[i]] -= 1
            for link in range(starts[fresh[i]], starts[fresh[i] + 1]):
                other = neighbours[link]
                gain[other] -= 1
                if not covered[other]:
                    _rise(keys, places, gain[other] * count + other)
    return chosen


@routine
def _sink(keys: Ints, places: Ints, key: int, size: int) -> None:
    """Put the key in the place of the least one, in a heap of this size."""
    place, child = 0, 1
    while child < size:
        child += child + 1 < size and keys[child + 1] < keys[child]
        if key <= keys[child]:
            break
        keys[place], places[keys[child] % len(keys)] = keys[child], place
        place, child = child, 2 * child + 1
    keys[place], places[key % len(keys)] = key, place


@routine
def _rise(keys: Ints, places: Ints, key: int) -> None:
    """Lower the key of a point that is in the heap."""
    place = places[key % len(keys)]
    while place and key < keys[(place - 1) // 2]:
        parent = (place - 1) // 2
        keys[place], places[keys[parent] % len(keys)] = keys[parent], place
        place = parent
    keys[place], places[key % len(keys)] = key, place
