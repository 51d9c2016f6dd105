"""Monomials and their combinations at many points, in blocks that stay in the cache."""

from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats, Ints
from semialg.algebra.kernels import kernel

_BLOCK_ENTRIES = 1 << 15  # 256 kB of doubles


def evaluate(
    powers: Ints, points: Floats, coefficients: Floats | None = None, center: Any = 0.0, scale: Any = 1.0
) -> Floats:
    """Each monomial, or each row's combination of them, at (points - center) / scale: a column for each."""
    (size, n), count, kind = powers.shape, len(points), np.result_type(points, float)
    width = max(1, min(count, 512, max(64, _BLOCK_ENTRIES // (size + 1) // 8 * 8)))
    mix = np.require(np.empty((0, size)) if coefficients is None else coefficients, kind, ["C", "W"])
    out = np.zeros((size if coefficients is None else len(mix), count), kind)
    if size and len(out):
        frame = np.empty((2, n))
        frame[0], frame[1] = center, scale
        table = np.empty((n, max(1, powers.max(initial=0)), width), kind)
        work = table, np.empty((size, width), kind), np.empty((len(mix), width), kind)
        _tabulate(
            np.require(powers, np.int64, ["C", "W"]),
            np.require(points, kind, ["C", "W"]),
            frame,
            mix,
            work,
            out,
        )
    return out.T


@kernel
def _tabulate(powers: Ints, points: Floats, frame: Floats, mix: Floats, work: Any, out: Floats) -> None:
    table, values, mixed = work
    n, top, width = table.shape
    for start in range(0, len(points), width):
        count, block = min(width, len(points) - start), points[start:]
        for a in range(n):
            first, center, scale = table[a, 0], frame[0, a], frame[1, a]
            for p in range(count):
                first[p] = (block[p, a] - center) / scale
            for k in range(1, top):
                higher, lower = table[a, k], table[a, k - 1]
                for p in range(count):
                    higher[p] = lower[p] * first[p]
        for j in range(len(powers)):
            row = values[j]
            for p in range(width):
                row[p] = 1.0
            for a in range(n):
                factor = table[a, powers[j, a] - 1]
                for p in range(count if powers[j, a] else 0):
                    row[p] *= factor[p]
        if len(mix):
            np.dot(mix, values, mixed)
        for j in range(len(out)):
            target, source = out[j, start:], mixed[j] if len(mix) else values[j]
            for p in range(count):
                target[p] = source[p]
