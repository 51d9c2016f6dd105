"""The carrier in its local coordinates, in the form that quadrature needs."""

from dataclasses import dataclass

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.evaluation import evaluate
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Polynomials, Variety
from semialg.geometry.constrained_newton import project_along


def powers_at(points: Floats, degree: int) -> Floats:
    """All monomials up to a degree: shape (points, monomials)."""
    return monomials.evaluate(monomials.exponents(points.shape[1], degree), points)


def slopes_at(points: Floats, degree: int, directions: Floats) -> Floats:
    """Their derivatives along `directions` (points, k, n): shape (points, k, monomials)."""
    powers = monomials.exponents(points.shape[1], degree)
    values = powers_at(points, degree)
    lowered = np.maximum(powers - np.eye(points.shape[1], dtype=np.int64)[:, None], 0)
    return directions @ (values[:, monomials.position(lowered)] * powers.T)


def graded_basis(values: Floats, weights: Floats, sizes: list[int], tolerance: float) -> list[Floats]:
    """Orthonormal combinations of the first `sizes[j]` columns, each list entry extending the one before.

    Combinations that vanish on the points, to within `tolerance`, are left out.
    """
    scaled = values * np.sqrt(weights / weights.sum())[:, None]
    basis, stages = np.zeros((values.shape[1], 0)), []
    for start, stop in zip([0, *sizes], sizes, strict=False):
        block = np.eye(values.shape[1])[:, start:stop]
        size = np.linalg.norm(scaled[:, start:stop])
        known = scaled @ basis
        for _ in range(2):
            block = block - basis @ (known.T @ (scaled @ block))
        _, lengths, turn = np.linalg.svd(scaled @ block, full_matrices=False)
        kept = lengths > tolerance * size
        basis = np.hstack([basis, block @ turn[kept].T / lengths[kept]])
        stages.append(basis[:stop])
    return stages


def polynomial_basis(points: Floats, weights: Floats, degree: int, tolerance: float) -> Floats:
    """Columns of coefficients: polynomials orthonormal on the points, those of lower degree first."""
    sizes = [monomials.count(points.shape[1], j) for j in range(degree + 1)]
    return graded_basis(powers_at(points, degree), weights, sizes, tolerance)[-1]


@dataclass(frozen=True, eq=False)
class LocalVariety:
    """Equations and their derivatives as one table: `table[monomial, equation, 0 or 1 + axis]`.

    `error` is how far the equations can be from zero on the support.
    """

    powers: Ints
    table: Floats
    error: float

    @classmethod
    def of(cls, variety: Variety, moments: MomentSequence) -> "LocalVariety":
        """Equations can be uncertain far from the support and still close on it, as the moments show."""
        given = variety.equations
        local = Polynomials(given.exponents, given.coefficients, Frame.identity(given.n))
        layers = [local, *(local.derivative(axis) for axis in range(given.n))]
        table = np.stack([layer.dense(given.degree).T for layer in layers], axis=-1)
        products = monomials.product_table(given.n, given.degree, given.degree)
        violation = np.abs(moments.matrix(given.degree) @ table[..., 0]).max(initial=0)
        error = min(variety.error, 30 * max(violation, moments.noise[products].max()))
        return cls(monomials.exponents(given.n, given.degree), table, error)

    @property
    def n(self) -> int:
        return self.powers.shape[1]

    @property
    def blur(self) -> float:
        """The relative size below which a polynomial counts as vanishing on the carrier."""
        return 1e-8 + 30 * self.error

    def linearized(self, points: Floats) -> tuple[Floats, Floats]:
        """Values (points, equations) and derivatives (points, equations, n)."""
        flat = evaluate(self.powers, points, self.table.reshape(len(self.table), -1).T)
        both = flat.reshape(len(points), *self.table.shape[1:])
        return both[..., 0], both[..., 1:]

    def settle(self, points: Floats, across: Floats, reach: float) -> tuple[Floats, Mask]:
        """Move points onto the carrier along the rows of `across`; also, which got there within `reach`."""
        return project_along(self.powers, self.table, points, across, reach, 1e-7 + 300 * self.error)

    def frames(self, points: Floats, dimension: int) -> tuple[Floats, Floats]:
        """Orthonormal tangents (points, dimension, n), and the Leray density 1 / |grad f|."""
        slopes = self.linearized(points)[1]
        if slopes.shape[1] == 1 == self.n - dimension:
            # The reflection that takes the first axis to the normal takes the others to tangents.
            length = np.linalg.norm(slopes[:, 0], axis=1) + 1e-100
            mirror = slopes[:, 0] / length[:, None]
            mirror[:, 0] += np.where(mirror[:, 0] < 0, -1, 1)
            return np.eye(self.n)[1:] - (mirror[:, 1:] / np.abs(mirror[:, :1]))[..., None] * mirror[
                :, None
            ], 1 / length
        if not slopes.shape[1]:
            return np.tile(np.eye(self.n), (len(points), 1, 1)), np.ones(len(points))
        squares, vectors = np.linalg.eigh(slopes.mT @ slopes)
        leray = np.maximum(squares[:, dimension:], 1e-20).prod(axis=1) ** -0.5
        return np.ascontiguousarray(vectors[:, :, :dimension].mT), leray


def complement(rows: Floats) -> Floats:
    """Orthonormal rows that span what the given orthonormal rows leave."""
    return np.linalg.svd(rows)[2][len(rows) :]
