"""Gauss-Newton steps onto the real zeros of equations that may be redundant and noisy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from semialg.algebra.arrays import Floats, Ints
from semialg.algebra.polynomials import Polynomials
from semialg.sampling.program import Program, compile_rows, kernel

_HALVINGS = 24


@dataclass(frozen=True, eq=False)
class System:
    """Equations in their own local coordinates, with the error of a coefficient row."""

    equations: Polynomials
    error: float
    program: Program

    @classmethod
    def of(cls, equations: Polynomials, error: float) -> "System":
        program = compile_rows(equations.exponents, equations.coefficients, values=True, gradients=True)
        return cls(equations, error, program)

    @property
    def n(self) -> int:
        return self.equations.n

    @property
    def tolerance(self) -> float:
        """A relative residual or gradient below this may be noise."""
        return 1e-9 + 10 * self.error


@dataclass(frozen=True, eq=False)
class Settled:
    """Where the steps ended. Residuals and gradients are relative to the size the terms can have there."""

    points: Floats
    residuals: Floats
    ranks: Ints
    weakest: Floats  # the smallest gradient counted in the rank
    normals: Floats  # (points, largest rank, variables): orthonormal rows, then zeros


def settle(system: System, points: Floats, rank: int | None = None, steps: int = 200) -> Settled:
    """Move each point to a zero, or a least-squares minimum, along at most `rank` normal directions.

    Gradients that may be noise are left out. Following them would slide a point along a noisy variety
    to one of the few exact zeros.
    """
    moved = np.array(points, dtype=float, order="C")
    count, n = moved.shape
    rank = min(n, len(system.equations), n if rank is None else rank)
    found = Settled(
        moved, np.empty(count), np.empty(count, dtype=np.int64), np.empty(count), np.zeros((count, rank, n))
    )
    _settle(
        system.program.arrays,
        system.equations.degrees,
        system.tolerance,
        steps,
        (moved, found.residuals, found.ranks, found.weakest, found.normals),
    )
    return found


@kernel
def _settle(program: Any, degrees: Ints, floor: float, steps: int, found: Any) -> None:
    """One function, because passing arrays to helpers costs more than a small system's arithmetic."""
    parents, factors, starts, terms, weights = program
    points, residuals, ranks, weakest, normals = found
    rows, (count, most, n) = len(degrees), normals.shape
    table, outputs, scales = np.ones(len(parents)), np.empty(rows * (n + 1)), np.empty(rows)
    gradients, columns = np.empty((rows, n)), np.empty((most + 1, rows))
    triangle, solution = np.empty((most, most + 1)), np.empty(most)
    x, step = np.empty(n), np.empty(n)
    for p in range(count):
        for a in range(n):
            x[a] = points[p, a]
        before, taken, halvings, rank = np.inf, 0, 0, 0
        residuals[p], ranks[p], weakest[p] = np.inf, 0, 0.0
        while True:
            for j in range(1, len(parents)):
                table[j] = table[parents[j]] * x[factors[j]]
            now = 0.0
            for i in range(len(outputs)):
                total = 0.0
                for t in range(starts[i], starts[i + 1]):
                    total += weights[t] * table[terms[t]]
                outputs[i] = total
                if taken and i < rows:
                    now += (total * scales[i]) ** 2
                    if i == rows - 1 and not now < before:
                        break
            if not now < before:  # back off towards the last good point
                halvings += 1
                if halvings > _HALVINGS or before < 1e-30:
                    break
                for a in range(n):
                    x[a] = 0.5 * (x[a] + points[p, a])
                continue
            stalled = now > (1 - 1e-6) * before

            reach = 1.0
            for a in range(n):
                points[p, a] = x[a]
                reach = max(reach, abs(x[a]))
            before, largest, halvings = 0.0, 0.0, 0
            for i in range(rows):
                scale = 1.0
                for _ in range(degrees[i]):
                    scale *= reach
                scales[i] = scale = 1 / scale
                before += (outputs[i] * scale) ** 2
                largest = max(largest, abs(outputs[i] * scale))
                for a in range(n):
                    gradients[i, a] = outputs[rows + i * n + a] * scale * reach
            if not before < np.inf:
                break
            residuals[p] = largest

            # Pivoted Gram-Schmidt: gradients = columns' @ normals, up to noise.
            rank, weakest[p] = 0, 0.0
            while rank < most:
                pivot, size = 0, 0.0
                for i in range(rows):
                    total = 0.0
                    for a in range(n):
                        total += gradients[i, a] ** 2
                    if total > size:
                        pivot, size = i, total
                size = np.sqrt(size)
                if size <= (floor if rank else 1e-150):
                    break
                for a in range(n):
                    normals[p, rank, a] = gradients[pivot, a] / size
                for i in range(rows):
                    total = 0.0
                    for a in range(n):
                        total += gradients[i, a] * normals[p, rank, a]
                    columns[rank, i] = total
                    for a in range(n):
                        gradients[i, a] -= total * normals[p, rank, a]
                rank, weakest[p] = rank + 1, size
            for r in range(rank, ranks[p]):
                for a in range(n):
                    normals[p, r, a] = 0.0
            ranks[p] = rank
            if stalled or taken == steps:
                break

            # Least squares in the normal directions, by Gram-Schmidt on the columns.
            for i in range(rows):
                columns[rank, i] = outputs[i] * scales[i]
            for r in range(rank):
                for c in range(r, rank + 1):
                    total = 0.0
                    for i in range(rows):
                        total += columns[r, i] * columns[c, i]
                    triangle[r, c] = total
                    if c > r:
                        total /= triangle[r, r]
                        for i in range(rows):
                            columns[c, i] -= total * columns[r, i]
            # Weak directions wait while they gain little: with them, steps run down a cone to its apex.
            used, gain, forgone = rank, 0.0, 0.0
            for r in range(rank):
                gain += triangle[r, rank] ** 2 / triangle[r, r]
            while used > 1 and triangle[used - 1, used - 1] < 0.1 * triangle[0, 0]:
                forgone += triangle[used - 1, rank] ** 2 / triangle[used - 1, used - 1]
                if forgone > 0.1 * gain:
                    break
                used -= 1
            length = 0.0
            for r in range(used - 1, -1, -1):
                total = triangle[r, rank]
                for c in range(r + 1, used):
                    total -= triangle[r, c] * solution[c]
                solution[r] = total / triangle[r, r]
                length += solution[r] ** 2
            length = np.sqrt(length)
            for a in range(n):
                step[a] = 0.0
                for r in range(used):
                    step[a] += solution[r] * normals[p, r, a]
                x[a] -= step[a] * reach / max(1.0, length)
            if length < 1e-13:
                for a in range(n):
                    points[p, a] = x[a]
                break
            taken += 1
