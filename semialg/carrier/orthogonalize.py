"""Orthogonalise polynomials against the moments, one degree at a time, in high precision.

Degree k is spanned by products of an orthonormal polynomial of degree 1 with one of degree k - 1. Once the
lower degrees are projected out, the Gram matrix of those products has eigenvalues near 1 whatever the
degree, units or position, or else at the noise level. The latter are the new equations.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Exact, Floats, Ints
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.algebra.precise import precise, product, solve, times_affine, widened, zeros
from semialg.carrier.christoffel import Step
from semialg.noise.moments import diagonal_noise

# Eigenvalues this far below the largest are left for a second pass, which sees them in high precision.
_DOUBLE_RANGE = 1e-10


@dataclass(frozen=True, eq=False)
class Directions:
    """Polynomials (dense high-precision rows) of unit natural length, their mean squares and noise floors."""

    rows: Exact
    sizes: Floats
    floors: Floats

    def __len__(self) -> int:
        return len(self.sizes)

    def select(self, which: Ints) -> "Directions":
        return Directions(self.rows[which], self.sizes[which], self.floors[which])


@dataclass(frozen=True, eq=False)
class DegreeBlock:
    """One degree: the directions above the noise, those within it, and the recurrence step for the former."""

    kept: Directions
    dropped: Directions
    step: Step

    @property
    def orthonormal(self) -> Exact:
        return self.kept.rows / np.sqrt(self.kept.sizes)[:, None]


class Orthogonalizer:
    """Climbs degree by degree. With a `cutoff`, that replaces the noise floor in the rank decision."""

    def __init__(self, moments: MomentSequence, local: Frame, cutoff: float | None = None) -> None:
        self.n, self.cutoff = moments.n, cutoff
        degree = moments.degree // 2
        self._values = precise(moments.values)
        self._noise = diagonal_noise(moments.noise, self.n, degree)
        shift, factor = local.in_terms_of(moments.frame)
        self._coordinates = precise(np.column_stack([shift, np.diag(factor)]))
        self._basis = precise([[1.0]])
        self._commutation = np.zeros((0, 0, 0))
        self._blur = 0.0
        self.blocks: list[DegreeBlock] = []

    def next_degree(self) -> DegreeBlock:
        k = len(self.blocks) + 1
        free, chosen, left, right, products = self._products(k)
        matrix = self._values[monomials.product_table(self.n, k, k)]
        basis = widened(self._basis, len(matrix))
        dual = product(basis, matrix)
        shadow = solve(product(dual, basis.T), product(dual, products.T)).T
        to_natural = np.linalg.inv(free[chosen])
        residuals = product(to_natural, products - product(shadow, basis))
        gram = product(residuals, matrix, residuals.T)

        floor = (6 + 2 * np.sqrt(len(gram))) * self._noise[: len(matrix)]
        keep, drop = _split(gram, residuals, floor, self.cutoff)
        kept, dropped = (_directions(mix, gram, residuals, floor) for mix in (keep, drop))
        unit = keep / np.sqrt(kept.sizes)[:, None]
        weights = product(unit, to_natural)
        block = DegreeBlock(
            kept, dropped, Step(left, right, floats(np.hstack([-product(weights, shadow), weights])))
        )

        self._basis = np.vstack([basis, block.orthonormal])
        if k == 1:
            self._commutation = np.eye(len(kept))[:, None, :]
        elif len(kept):
            projections = free @ floats(product(gram, unit.T))
            self._commutation = projections.reshape(len(self.blocks[0].kept), -1, len(kept))
            rounding = 1e-15 / np.sqrt(kept.sizes)
            self._blur = max(self._blur, *rounding, *(kept.floors / kept.sizes))
        self.blocks.append(block)
        return block

    def _products(self, k: int) -> tuple[Floats, Ints, Ints, Ints, Exact]:
        """The free combinations of products, and as many single products that span them."""
        if k == 1:
            nothing = np.zeros(0, dtype=np.int64)
            return np.eye(self.n), np.arange(self.n), nothing, nothing, self._coordinates
        free = _free_directions(self._commutation, self._blur)
        chosen = np.sort(scipy.linalg.qr(free.T, mode="r", pivoting=True)[1][: free.shape[1]])
        last = len(self.blocks[-1].kept)
        left, right = 1 + chosen // last, len(self._basis) - last + chosen % last
        table = monomials.product_table(self.n, 1, k - 1)
        products = times_affine(self._basis[left, : self.n + 1], self._basis[right], table)
        return free, chosen, left.astype(np.int64), right.astype(np.int64), products


def _free_directions(commutation: Floats, blur: float) -> Floats:
    """An orthonormal basis of the combinations of products that lower degrees do not force to vanish.

    With u_a p_m = sum over j of commutation[a, m, j] q_j, the relations u_a (u_b p_m) = u_b (u_a p_m) give
    exactly the repeated products and the multiples of earlier equations.
    """
    factors, earlier, last = commutation.shape
    if factors == 1:
        return np.eye(last)
    lengths = np.sqrt((commutation**2).sum(axis=(0, 1)))
    pairs = list(combinations(range(factors), 2))
    relations = np.zeros((len(pairs), earlier, factors, last))
    for row, (a, b) in zip(relations, pairs, strict=True):
        row[:, a], row[:, b] = commutation[b] / lengths, -commutation[a] / lengths
    tolerance = np.clip(0.3 * np.sqrt(blur), 1e-8, 0.05)
    null = scipy.linalg.null_space(relations.reshape(-1, factors * last), rcond=tolerance)
    return np.linalg.qr(null / np.tile(lengths, factors)[:, None])[0]


def _split(gram: Exact, residuals: Exact, floor: Floats, cutoff: float | None) -> tuple[Exact, Exact]:
    """Combinations that stand above the noise, mutually orthogonal, and those that do not."""
    keep, rest = zeros(0, len(gram)), precise(np.eye(len(gram)))
    while len(rest):
        sizes = floats(product(rest, gram, rest.T))
        noise = _noise_gram(rest, residuals, floor) if cutoff is None else cutoff * np.eye(len(rest))
        rounding = _DOUBLE_RANGE * np.abs(sizes).max() + 1e-13 * noise.max()
        ratios, vectors = scipy.linalg.eigh(sizes, noise + rounding * np.eye(len(rest)))
        clear = ratios > 1
        if not clear.any():
            break
        found = _diagonalized(product(np.linalg.qr(vectors[:, clear])[0].T, rest), gram)
        rest = product(np.linalg.qr(vectors[:, ~clear])[0].T, rest)
        rest = rest - product(product(rest, gram, found.T), solve(product(found, gram, found.T), found))
        keep = np.vstack([keep, found])
    if len(rest):
        # Ordered by noise, so that a sharp equation is not mixed with a direction lost in the noise.
        rest = product(np.linalg.eigh(_noise_gram(rest, residuals, floor))[1].T, rest)
    return keep, rest


def _diagonalized(mix: Exact, gram: Exact) -> Exact:
    """The eigenvectors of the Gram matrix within a span; a Cholesky step mends the small ones."""
    mix = product(np.linalg.eigh(floats(product(mix, gram, mix.T)))[1].T[::-1], mix)
    factor = np.linalg.cholesky(floats(product(mix, gram, mix.T)))
    return product(np.linalg.inv(factor / factor.diagonal()), mix)


def _noise_gram(mix: Exact, residuals: Exact, floor: Floats) -> Floats:
    rows = floats(product(mix, residuals))
    return (rows * floor) @ rows.T


def _directions(mix: Exact, gram: Exact, residuals: Exact, floor: Floats) -> Directions:
    rows = product(mix, residuals)
    return Directions(rows, floats(product(mix, gram, mix.T).diagonal()), floats(rows) ** 2 @ floor)
