"""Normal spaces of a variety, and the way onto it along one of them, for many points at once.

Unlike `geometry.projection`, which finds any nearby zero, a lift is a fixed map of the tangent space whose
Jacobian is known. The kernels work on blocks with the point as the innermost index, so that they vectorise.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.kernels import kernel, routine
from semialg.geometry.projection import System
from semialg.sampling.homotopy.witness import zero_error

_LANES = 64
# A lift ends at this step; the Newton step of `normal_frames` then squares its error.
_CLOSE = 3e-9
_CONTRACTION = 0.7  # a lift whose steps shrink more slowly than this has failed


@dataclass(frozen=True, eq=False)
class NormalFrames:
    """Points, and at each the gradients of the equations `pivots`, factored as `triangles @ normals`."""

    points: Floats
    normals: Floats  # (points, codimension, variables), orthonormal rows
    triangles: Floats
    pivots: Ints

    @classmethod
    def joined(cls, *parts: "NormalFrames") -> "NormalFrames":
        columns = zip(*((p.points, p.normals, p.triangles, p.pivots) for p in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> "NormalFrames":
        return NormalFrames(self.points[rows], self.normals[rows], self.triangles[rows], self.pivots[rows])

    def __setitem__(self, rows: Any, other: "NormalFrames") -> None:
        self.points[rows], self.normals[rows] = other.points, other.normals
        self.triangles[rows], self.pivots[rows] = other.triangles, other.pivots

    def tangential(self, vectors: Floats) -> Floats:
        """The part of each vector that is tangent at its point."""
        return vectors - np.einsum("pr,pra->pa", np.einsum("pra,pa->pr", self.normals, vectors), self.normals)


def normal_frames(system: System | None, codimension: int, points: Floats) -> tuple[NormalFrames, Mask]:
    """The frames after one Newton step, and which points are zeros with gradients of that rank."""
    (count, n), c = points.shape, codimension
    found = NormalFrames(
        np.array(points, order="C"),
        np.empty((count, c, n)),
        np.empty((count, c, c)),
        np.empty((count, c), int),
    )
    if system is None:
        return found, np.ones(count, dtype=bool)
    program, rows, measures = _dense(system), len(system.equations), np.empty((2, count))
    shapes = len(program[0]), rows, rows * n, n, c * n, rows * c, rows, 2
    work = tuple(np.ones((size, _LANES)) for size in shapes)
    _factor(program, work, (found.points, found.normals, found.triangles, found.pivots), measures)
    reach = np.maximum(1, np.abs(points).max(axis=1))
    is_zero = measures[0] <= system.tolerance * reach**system.equations.degree
    is_zero &= np.abs(found.points - points).max(axis=1) <= resolution(system, codimension)
    return found, is_zero & (measures[1] > max(system.tolerance, 1e-7))


def resolution(system: System | None, codimension: int) -> float:
    """How far apart two lifts of one point can be. With surplus equations, noise makes them differ."""
    return 1e-6 + (zero_error(system) if system and len(system.equations) > codimension else 0)


def lift(system: System | None, bases: NormalFrames, which: Ints, starts: Floats) -> tuple[Floats, Mask]:
    """Move each start onto the variety along the normals of `bases[which]`, by the chord method.

    Also returns which of them arrived.
    """
    if system is None:
        return starts, np.ones(len(starts), dtype=bool)
    points, arrived = np.array(starts, order="C"), np.zeros(len(starts), dtype=bool)
    program, (_, c, n) = _dense(system), bases.normals.shape
    shapes = len(program[0]), len(system.equations), n, c * n, c * c, c, 2
    work = tuple(np.ones((size, _LANES)) for size in shapes)
    lanes = np.zeros((c + 1, _LANES), dtype=np.int64)
    _lift(program, work, lanes, (bases.normals, bases.triangles, bases.pivots), which, points, arrived)
    return points, arrived


@lru_cache(maxsize=8)
def _dense(system: System) -> tuple[Any, ...]:
    """The system's program with its monomials by rising degree, and its values and gradients as matrices."""
    program, rows = system.program, len(system.equations)
    degrees = np.zeros(len(program.parents), dtype=np.int64)
    for j in range(1, len(degrees)):
        degrees[j] = degrees[program.parents[j]] + 1
    order = np.argsort(degrees, kind="stable")
    places = np.argsort(order)
    matrix = np.zeros((len(program.starts) - 1, len(order)))
    matrix[np.repeat(np.arange(len(matrix)), np.diff(program.starts)), places[program.terms]] = (
        program.weights
    )
    gradients = np.ascontiguousarray(matrix[rows:, : max(1, (degrees < degrees.max()).sum())])
    return places[program.parents[order]], program.factors[order], matrix[:rows], gradients


@routine
def _monomials(parents: Ints, factors: Ints, x: Floats, table: Floats) -> None:
    for j in range(1, len(parents)):
        target, parent, factor = table[j], table[parents[j]], x[factors[j]]
        for p in range(len(target)):
            target[p] = parent[p] * factor[p]


@routine
def _subtract(target: Floats, first: Floats, second: Floats) -> None:
    for p in range(len(target)):
        target[p] -= first[p] * second[p]


@routine
def _add(target: Floats, first: Floats, second: Floats) -> None:
    for p in range(len(target)):
        target[p] += first[p] * second[p]


@routine
def _clear(target: Floats) -> None:
    for p in range(len(target)):
        target[p] = 0.0


@kernel
def _lift(
    program: Any, work: Any, lanes: Ints, bases: Any, which: Ints, points: Floats, arrived: Mask
) -> None:
    """Lift the points in place. A lane takes the next point once its own has arrived or failed."""
    parents, factors, weights, _ = program
    table, values, x, normals, triangles, steps, sizes = work
    base_normals, base_triangles, base_pivots = bases
    c, n = len(steps), len(x)
    owners, now, before = lanes[c], sizes[0], sizes[1]
    taken, busy = 0, 0
    for p in range(_LANES):
        owners[p] = -1
    while taken < len(points) or busy:
        for p in range(_LANES):
            if owners[p] < 0 and taken < len(points):
                base, owners[p], before[p] = which[taken], taken, 1e100
                for a in range(n):
                    x[a, p] = points[taken, a]
                for r in range(c):
                    lanes[r, p] = base_pivots[base, r]
                    for a in range(n):
                        normals[r * n + a, p] = base_normals[base, r, a]
                    for s in range(r + 1):
                        triangles[r * c + s, p] = base_triangles[base, r, s]
                taken, busy = taken + 1, busy + 1
        _monomials(parents, factors, x, table)
        np.dot(weights, table, values)
        _clear(now)
        for r in range(c):
            step, diagonal = steps[r], triangles[r * c + r]
            for p in range(_LANES):
                step[p] = values[lanes[r, p], p]
            for s in range(r):
                _subtract(step, triangles[r * c + s], steps[s])
            for p in range(len(step)):
                step[p] /= diagonal[p]
            _add(now, step, step)
            for a in range(n):
                _subtract(x[a], step, normals[r * n + a])
        for p in range(_LANES):
            if owners[p] >= 0 and not _CLOSE**2 < now[p] < _CONTRACTION**2 * before[p]:
                arrived[owners[p]] = now[p] <= _CLOSE**2
                for a in range(n):
                    points[owners[p], a] = x[a, p]
                owners[p], busy = -1, busy - 1
            before[p] = now[p]


@kernel
def _factor(program: Any, work: Any, found: Any, measures: Floats) -> None:
    """Pivoted Gram-Schmidt on the gradients. `measures` get the residual left, and the last pivot."""
    parents, factors, weights, gradient_weights = program
    table, values, gradients, x, normals, shadows, squares, spare = work
    points, out_normals, triangles, pivots = found
    rows, n, c, step = len(values), len(x), pivots.shape[1], spare[0]
    for first in range(0, len(points), _LANES):
        size = min(_LANES, len(points) - first)
        for p in range(size):
            for a in range(n):
                x[a, p] = points[first + p, a]
        _monomials(parents, factors, x, table)
        np.dot(weights, table, values)
        np.dot(gradient_weights, table[: gradient_weights.shape[1]], gradients)
        for r in range(c):
            for i in range(rows):
                _clear(squares[i])
                for a in range(n):
                    _add(squares[i], gradients[i * n + a], gradients[i * n + a])
            for p in range(size):
                best = 0
                for i in range(rows):
                    best = i if squares[i, p] > squares[best, p] else best
                length = np.sqrt(squares[best, p]) + 1e-150
                pivots[first + p, r], measures[1, first + p] = best, length
                step[p] = values[best, p] / length
                for a in range(n):
                    normals[r * n + a, p] = out_normals[first + p, r, a] = gradients[best * n + a, p] / length
                for s in range(c):
                    triangles[first + p, r, s] = shadows[best * c + s, p] if s < r else length * (s == r)
            for i in range(rows):
                shadow = shadows[i * c + r]
                _clear(shadow)
                for a in range(n):
                    _add(shadow, gradients[i * n + a], normals[r * n + a])
                for a in range(n):
                    _subtract(gradients[i * n + a], shadow, normals[r * n + a])
                _subtract(values[i], shadow, step)
            for a in range(n):
                _subtract(x[a], step, normals[r * n + a])
        for p in range(size):
            left = 0.0
            for i in range(rows):
                left += values[i, p] ** 2
            measures[0, first + p] = np.sqrt(left / rows)
            for a in range(n):
                points[first + p, a] = x[a, p]
