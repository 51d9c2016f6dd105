"""A projective predictor-corrector that tracks many paths in step, so that its loops run on vector units.

Arrays of shape (entries, 2, lanes) hold the real and imaginary parts of one complex entry for each lane.
"""

from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.sampling.program import Complexes, Program, kernel

_LANES = 64
_MAX_STEPS = 400
_FIRST_STEP = 0.08
_CONVERGED = 1e-9


def track(
    program: Program, degrees: Floats, start: Complexes, targets: Complexes, points: Complexes, care: float
) -> tuple[Complexes, Mask]:
    """Follow every point to every target; returns (targets, points, coordinates) and which paths arrived.

    `program` gives the gradients of forms of these degrees in the coordinates and, last, the time t. The
    other equations are linear: (1 - t) * start + t * target. A larger `care` takes shorter steps.
    """
    ends = np.zeros((len(targets), *points.shape), dtype=complex)
    arrived = np.zeros(ends.shape[:2], dtype=bool)
    units = points / np.linalg.norm(points, axis=1, keepdims=True)
    given = tuple(np.array(a, dtype=complex, order="C") for a in (start, targets - start, units))
    _track(program.arrays, np.array(degrees, dtype=float), given, float(care), ends, arrived)
    return ends, arrived


@kernel
def _track(program: Any, degrees: Floats, given: Any, care: float, ends: Complexes, arrived: Mask) -> None:
    start, changes, points = given
    (paths, n), k = points.shape, len(start)
    total = len(changes) * paths
    lanes = min(_LANES, total)
    x, change = np.zeros((n + 1, 2, lanes)), np.zeros((k * n, 2, lanes))
    table, matrix = np.zeros((len(program[0]), 2, lanes)), np.zeros((n * (n + 2), 2, lanes))
    scratch, sizes = np.zeros((2, 2, lanes)), np.zeros((2, lanes))
    cubic = np.zeros((lanes, 4, n), dtype=np.complex128)  # the path around its last accepted point
    times, strides = np.zeros(lanes), np.zeros(lanes)
    jobs, steps = np.zeros(lanes, dtype=np.int64), np.zeros(lanes, dtype=np.int64)
    jobs[:] = -1
    issued = finished = 0
    while finished < total:
        for lane in range(lanes):
            if jobs[lane] < 0 and issued < total:
                jobs[lane], steps[lane], times[lane], strides[lane] = issued, 0, 0.0, 0.0
                for a in range(n):
                    cubic[lane, 0, a] = points[issued % paths, a]
                    cubic[lane, 1, a] = cubic[lane, 2, a] = cubic[lane, 3, a] = 0
                    for r in range(k):
                        value = changes[issued // paths, r, a]
                        change[r * n + a, 0, lane], change[r * n + a, 1, lane] = value.real, value.imag
                issued += 1
            h = strides[lane]
            x[n, 0, lane] = times[lane] + h
            for a in range(n):
                c0, c1, c2, c3 = cubic[lane, 0, a], cubic[lane, 1, a], cubic[lane, 2, a], cubic[lane, 3, a]
                x[a, 0, lane] = c0.real + h * (c1.real + h * (c2.real + h * c3.real))
                x[a, 1, lane] = c0.imag + h * (c1.imag + h * (c2.imag + h * c3.imag))

        for sweep in range(2):
            _linearize(program, degrees, start, change, x, table, matrix)
            _solve(matrix, n, scratch)
            for lane in range(lanes):
                sizes[sweep, lane] = 0.0
            for a in range(n):
                entry = a * (n + 2) + n
                for lane in range(lanes):
                    x[a, 0, lane] -= matrix[entry, 0, lane]
                    x[a, 1, lane] -= matrix[entry, 1, lane]
                    sizes[sweep, lane] += matrix[entry, 0, lane] ** 2 + matrix[entry, 1, lane] ** 2

        for lane in range(lanes):
            if jobs[lane] < 0:
                continue
            first, second, h = np.sqrt(sizes[0, lane]), np.sqrt(sizes[1, lane]), strides[lane]
            # A path is safe while the prediction is close and Newton's method contracts fast.
            strain = care * max(first / 0.15, 0.0 if second < _CONVERGED else second / first / 0.15)
            factor = min(3.0, np.sqrt(np.sqrt(0.25 / strain)))
            steps[lane] += 1
            done, failed = False, steps[lane] > _MAX_STEPS * care
            if strain < 1 and second < 1:
                _advance(cubic, x, matrix, lane, h)
                times[lane] = 1.0 if h >= 1 - times[lane] else times[lane] + h
                done = times[lane] == 1 and second < _CONVERGED
                strides[lane] = min(h * factor if h else _FIRST_STEP / care, 1 - times[lane])
            else:
                strides[lane] = h * (min(factor, 0.6) if factor > 0.2 else 0.2)
                failed |= h < 1e-13
            if done or failed:
                target, path = jobs[lane] // paths, jobs[lane] % paths
                for a in range(n):
                    ends[target, path, a] = cubic[lane, 0, a]
                arrived[target, path], jobs[lane], strides[lane] = done, -1, 0.0
                finished += 1


@kernel
def _advance(cubic: Complexes, x: Floats, matrix: Floats, lane: int, h: float) -> None:
    """Fit the Hermite cubic through the last two points, in the affine chart orthogonal to the new one."""
    n = cubic.shape[2]
    square, drift, overlap, old_drift = 0.0, 0j, 0j, 0j
    for a in range(n):
        entry = a * (n + 2) + n + 1
        dual = complex(x[a, 0, lane], -x[a, 1, lane])
        square += dual.real**2 + dual.imag**2
        drift -= dual * complex(matrix[entry, 0, lane], matrix[entry, 1, lane])
        overlap += dual * cubic[lane, 0, a]
        old_drift += dual * cubic[lane, 1, a]
    unit = 1 / np.sqrt(square)
    rescale = overlap.conjugate() * (1 / (unit * (overlap.real**2 + overlap.imag**2)))
    drift, old_drift = drift * (unit * unit), old_drift * unit
    rate = 1 / h if h else 0.0
    for a in range(n):
        entry = a * (n + 2) + n + 1
        point = complex(x[a, 0, lane] * unit, x[a, 1, lane] * unit)
        velocity = complex(-matrix[entry, 0, lane] * unit, -matrix[entry, 1, lane] * unit) - point * drift
        old_point = cubic[lane, 0, a] * rescale
        old_velocity = (cubic[lane, 1, a] - old_point * old_drift) * rescale
        sag, turn = ((old_point - point) * rate + velocity) * rate, (old_velocity - velocity) * rate
        cubic[lane, 0, a], cubic[lane, 1, a] = point, velocity
        cubic[lane, 2, a], cubic[lane, 3, a] = sag + sag + sag + turn, (sag + sag + turn) * rate


@kernel
def _linearize(
    program: Any, degrees: Floats, start: Complexes, change: Floats, x: Floats, table: Floats, matrix: Floats
) -> None:
    """Fill the rows [gradient | value | rate in t]: linear equations, then forms, then the chart."""
    parents, factors, starts, terms, weights = program
    (k, n), lanes = start.shape, x.shape[2]
    width = n + 2
    matrix.fill(0.0)
    for lane in range(lanes):
        table[0, 0, lane] = 1.0
    for j in range(1, len(parents)):
        for lane in range(lanes):
            table[j, 0, lane] = table[j, 1, lane] = 0.0
        _add_product(table, j, 1.0, table, np.int64(parents[j]), x, np.int64(factors[j]))
    for r in range(k):
        for a in range(n):
            entry, value = r * width + a, start[r, a]
            for lane in range(lanes):
                matrix[entry, 0, lane] = value.real + x[n, 0, lane] * change[r * n + a, 0, lane]
                matrix[entry, 1, lane] = value.imag + x[n, 0, lane] * change[r * n + a, 1, lane]
            _add_product(matrix, r * width + n + 1, 1.0, change, r * n + a, x, a)
    for r in range(len(degrees)):
        for a in range(n + 1):
            entry = (k + r) * width + a + (a == n)
            for t in range(starts[r * (n + 1) + a], starts[r * (n + 1) + a + 1]):
                j, real, imag = terms[t], weights[t].real, weights[t].imag
                for lane in range(lanes):
                    u, v = table[j, 0, lane], table[j, 1, lane]
                    matrix[entry, 0, lane] += real * u - imag * v
                    matrix[entry, 1, lane] += real * v + imag * u
    for r in range(n - 1):  # Euler's identity gives the values from the gradients
        share = 1.0 if r < k else 1 / degrees[r - k]
        for a in range(n):
            _add_product(matrix, r * width + n, share, matrix, r * width + a, x, a)
    for a in range(n):
        entry = (n - 1) * width + a
        for lane in range(lanes):
            matrix[entry, 0, lane], matrix[entry, 1, lane] = x[a, 0, lane], -x[a, 1, lane]


@kernel
def _solve(matrix: Floats, n: int, scratch: Floats) -> None:
    """Gaussian elimination; the last two columns become the solutions. Rows swap only at a poor pivot."""
    width, lanes = n + 2, matrix.shape[2]
    for c in range(n):
        pivot = c * width + c
        for lane in range(lanes):
            scratch[1, 0, lane] = 0.0
        for r in range(c + 1, n):
            entry = r * width + c
            for lane in range(lanes):
                scratch[1, 0, lane] += matrix[entry, 0, lane] ** 2 + matrix[entry, 1, lane] ** 2
        for lane in range(lanes):
            if matrix[pivot, 0, lane] ** 2 + matrix[pivot, 1, lane] ** 2 < 1e-6 * scratch[1, 0, lane]:
                best, size = c, 0.0
                for r in range(c + 1, n):
                    candidate = matrix[r * width + c, 0, lane] ** 2 + matrix[r * width + c, 1, lane] ** 2
                    if candidate > size:
                        best, size = r, candidate
                for a in range(c, width):
                    upper, lower = c * width + a, best * width + a
                    for part in range(2):
                        held = matrix[upper, part, lane]
                        matrix[upper, part, lane] = matrix[lower, part, lane]
                        matrix[lower, part, lane] = held
        for lane in range(lanes):
            u, v = matrix[pivot, 0, lane], matrix[pivot, 1, lane]
            inverse = 1 / (u * u + v * v)
            scratch[0, 0, lane], scratch[0, 1, lane] = u * inverse, -v * inverse
        for a in range(c + 1, width):
            entry = c * width + a
            for lane in range(lanes):
                u, v = matrix[entry, 0, lane], matrix[entry, 1, lane]
                p, q = scratch[0, 0, lane], scratch[0, 1, lane]
                matrix[entry, 0, lane], matrix[entry, 1, lane] = u * p - v * q, u * q + v * p
            for r in range(c + 1, n):
                _add_product(matrix, r * width + a, -1.0, matrix, r * width + c, matrix, entry)
    for c in range(n - 1, 0, -1):
        for r in range(c):
            for a in range(n, width):
                _add_product(matrix, r * width + a, -1.0, matrix, r * width + c, matrix, c * width + a)


@kernel
def _add_product(out: Floats, i: int, scale: float, left: Floats, j: int, right: Floats, k: int) -> None:
    """out[i] += scale * left[j] * right[k]."""
    for lane in range(out.shape[2]):
        u, v, p, q = left[j, 0, lane], left[j, 1, lane], right[k, 0, lane], right[k, 1, lane]
        out[i, 0, lane] += scale * (u * p - v * q)
        out[i, 1, lane] += scale * (u * q + v * p)
