"""Polynomials orthonormal under the measure, as a recurrence that is stable in double precision."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats, Ints
from semialg.algebra.frame import Frame
from semialg.algebra.precise import precise, product, times_affine, widened

# Small enough that a block of values stays in the second-level cache.
_BLOCK_ENTRIES = 1 << 15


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
        values = np.empty((len(points), self.size))
        for rows, block in self._blocks(points):
            values[rows] = block.T
        return values

    def kappa(self, points: Floats) -> Floats:
        """The Christoffel-Darboux kernel on the diagonal: the sum of the squares."""
        kappa = np.empty(len(points))
        for rows, block in self._blocks(points):
            np.einsum("ij,ij->j", block, block, out=kappa[rows])
        return kappa

    def _blocks(self, points: Floats) -> Iterator[tuple[slice, Floats]]:
        height = max([1, *(step.weights.shape[1] for step in self.steps)])
        width = max(256, _BLOCK_ENTRIES // height)
        center, scale = np.array(self.frame.center)[:, None], np.array(self.frame.scale)[:, None]
        work = np.ones((height, 0))
        for start in range(0, len(points), width):
            rows = slice(start, start + width)
            local = (points[rows].T - center) / scale
            if work.shape[1] != local.shape[1]:
                work = np.ones((height, local.shape[1]))
            known = 1
            for step in self.steps:
                fresh, used = step.weights.shape
                if known == 1:
                    work[1:used] = local
                else:
                    np.multiply(work[step.left], work[step.right], out=work[known:used])
                work[known : known + fresh] = step.weights @ work[:used]
                known += fresh
            yield rows, work[:known]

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
