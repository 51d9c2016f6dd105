"""Polynomials orthonormal under the measure, as a recurrence that is stable in double precision."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats, Ints
from semialg.algebra.frame import Frame
from semialg.algebra.kernels import strict_kernel
from semialg.algebra.precise import precise, product, times_affine, widened

# Small enough that a block of values stays in the second-level cache.
_BLOCK_ENTRIES = 1 << 14


@dataclass(frozen=True, eq=False)
class Step:
    """One degree of the recurrence: new polynomials = weights @ [all earlier ones, products].

    Product i is polynomial `left[i]` (of degree one) times polynomial `right[i]`. In the first step the
    products are the frame's coordinates instead.
    """

    left: Ints
    right: Ints
    weights: Floats


@dataclass(frozen=True, eq=False)
class OrthonormalBasis:
    """The constant 1, then the polynomials of each step. Their values mean something on the carrier only."""

    frame: Frame
    steps: tuple[Step, ...]

    @property
    def size(self) -> int:
        return 1 + sum(len(step.weights) for step in self.steps)

    def values(self, points: Floats) -> Floats:
        """Shape (points, size), by rising degree."""
        return self._evaluated(points, summed=False)

    def kappa(self, points: Floats) -> Floats:
        """The Christoffel-Darboux kernel on the diagonal: the sum of the squares."""
        return self._evaluated(points, summed=True)[:, 0]

    def _evaluated(self, points: Floats, summed: bool) -> Floats:
        out = np.empty((len(points), 1 if summed else self.size))
        shapes, factors, weights = self._packed
        height = int(shapes[:, 1].max(initial=1))
        width = 8 * int(np.clip(min(_BLOCK_ENTRIES // height, len(points) + 7) // 8, 1, 64))
        frame = np.array([self.frame.center, self.frame.scale])
        buffers = np.ones((height, width)), np.empty((height, width))
        _recur(np.require(points, float, ["C", "W"]), frame, shapes, factors, weights, *buffers, summed, out)
        return out

    @cached_property
    def _packed(self) -> tuple[Ints, Ints, Floats]:
        """The steps' shapes, their pairs of factors and their weights, each in one array."""
        shapes = np.array([step.weights.shape for step in self.steps], dtype=np.int64).reshape(-1, 2)
        pairs = [pair for step in self.steps for pair in zip(step.left, step.right, strict=True)]
        weights = np.concatenate([np.empty(0), *(step.weights.ravel() for step in self.steps)])
        return shapes, np.array(pairs, dtype=np.int64).reshape(-1, 2), weights

    def coefficients(self) -> Exact:
        """Dense rows in the frame's coordinates, at the working precision: the recurrence, expanded."""
        n = self.frame.n
        rows = precise([[1.0]])
        for k, step in enumerate(self.steps, start=1):
            if k == 1:
                products = precise(np.eye(n + 1)[1:])
            else:
                table = monomials.product_table(n, 1, k - 1)
                products = times_affine(rows[step.left, : n + 1], rows[step.right], table)
            rows = widened(rows, products.shape[1])
            rows = np.vstack([rows, product(step.weights, np.vstack([rows, products]))])
        return rows


@strict_kernel
def _recur(
    points: Floats,
    frame: Floats,
    shapes: Ints,
    factors: Ints,
    weights: Floats,
    work: Floats,
    fresh_values: Floats,
    summed: bool,
    out: Floats,
) -> None:
    """Compiled so that threads do not queue for the GIL between the many small products."""
    width = work.shape[1]
    for start in range(0, len(points), width):
        count = min(width, len(points) - start)
        known, pair, weight = 1, 0, 0
        for step in range(len(shapes)):
            fresh, used = shapes[step, 0], shapes[step, 1]
            for row in range(known, used):
                if step == 0:
                    for p in range(count):
                        work[row, p] = (points[start + p, row - 1] - frame[0, row - 1]) / frame[1, row - 1]
                else:
                    target, left, right = work[row], work[factors[pair, 0]], work[factors[pair, 1]]
                    for p in range(width):
                        target[p] = left[p] * right[p]
                    pair += 1
            np.dot(
                weights[weight : weight + fresh * used].reshape(fresh, used),
                work[:used],
                fresh_values[:fresh],
            )
            for row in range(fresh):
                target, source = work[known + row], fresh_values[row]
                for p in range(width):
                    target[p] = source[p]
            known, weight = known + fresh, weight + fresh * used
        if summed:
            total = fresh_values[0]
            total[:] = 0.0
            for row in range(known):
                source = work[row]
                for p in range(width):
                    total[p] += source[p] * source[p]
            for p in range(count):
                out[start + p, 0] = total[p]
        else:
            for p in range(count):
                for row in range(known):
                    out[start + p, row] = work[row, p]
