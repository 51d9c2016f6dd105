"""Kronecker sequences: points of the unit cube of which every run is evenly spread."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from sympy import prime

from semialg.algebra.arrays import Floats

Words = NDArray[np.uint64]


def random_shift(dimension: int, rng: np.random.Generator) -> Words:
    return rng.integers(1 << 64, size=dimension, dtype=np.uint64)


def kronecker(indices: NDArray[np.integer], shift: Words) -> Floats:
    """shift + index * step modulo one, in 64-bit fixed point. A random shift makes each point uniform."""
    words = _steps(len(shift))[:, None] * indices.astype(np.uint64) + shift[:, None]
    return np.multiply((words >> np.uint64(11)).view(np.int64), 2.0**-53, dtype=float).T


@cache
def _steps(dimension: int) -> Words:
    """The step of the sequence along each axis, in fixed point."""
    if dimension <= 6:
        # Powers of the root of x^(d + 1) = x + 1 are badly approximable together; d = 1 is the golden ratio.
        root = 1.5  # the iteration contracts; importing scipy.optimize for it would slow the first draw
        for _ in range(80):
            root = (1 + root) ** (1 / (dimension + 1))
        steps = root ** -np.arange(1.0, dimension + 1)
    else:  # there those powers crowd together
        steps = np.sqrt([float(prime(j + 1)) for j in range(dimension)]) % 1
    return (steps * 2.0**64).astype(np.uint64) | np.uint64(1)
