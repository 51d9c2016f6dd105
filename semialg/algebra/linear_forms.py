"""Moments in double precision as a linear form on polynomials: Gram matrices, distances, deconvolution."""

from math import comb, factorial

import numpy as np
import scipy.linalg
import scipy.special

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame

# The error of a mean square over that of its terms, in double precision: a few units in the last place.
ROUNDING = 4e-15
# How often a test may reject what is true. A run makes some tens of them.
FALSE_ALARM = 1e-4
SLAB = 2.4  # a kurtosis halfway from a slab's to a bell's
VARIANCE_ERROR = 0.1  # relative, of the estimated scatter on one axis


def chi_squared_bound(freedom: float, chance: float = FALSE_ALARM) -> float:
    """What a chi-squared variable exceeds with this chance."""
    return float(scipy.special.chdtri(freedom, chance))


def gram(values: Floats, n: int, left: int, right: int | None = None) -> Floats:
    """E[p q] for monomials p and q up to the two degrees."""
    return values[monomials.product_table(n, left, left if right is None else right)]


def gradient_gram(values: Floats, n: int, degree: int, weights: Floats | None = None) -> Floats:
    """E[grad p . grad q], with a weight on each axis."""
    lower = gram(values, n, degree - 1)
    slopes = monomials.derivatives(n, degree)[:, :, : len(lower)]
    weights = np.ones(n) if weights is None else weights
    return np.sum([w * slope @ lower @ slope.T for w, slope in zip(weights, slopes, strict=True)], axis=0)


def rounding_floor(values: Floats, n: int, degree: int) -> Floats:
    """Weights w such that rounding changes E[p^2] by less than sum(w * coefficients of p squared)."""
    squares = np.abs(gram(values, n, degree).diagonal())
    return ROUNDING * (squares + 1e-14 * np.maximum.accumulate(squares))


def distance_spectrum(squares: Floats, slopes: Floats, known: Floats, rest: Floats) -> tuple[Floats, Floats]:
    """Mean squared distances to the zero sets of polynomials, the least first, and those polynomials.

    They are the eigenvalues of E[p q] against E[grad p . grad q] (Taubin's fit) in the span of `rest`. Each
    polynomial is first made as flat as adding `known` equations allows, so that only the distance along
    their variety counts. `squares` must be positive definite. The mean squared gradients are 1.
    """
    if len(known):
        rest = (
            rest
            - np.linalg.lstsq(known @ slopes @ known.T, known @ slopes @ rest.T, rcond=1e-13)[0].T @ known
        )
    unit = whitening(rest @ squares @ rest.T) @ rest
    steepness, turn = np.linalg.eigh(unit @ slopes @ unit.T)
    steepness = np.maximum(steepness[::-1], 1e-16 * np.abs(steepness).max() + 1e-300)
    return 1 / steepness, turn.T[::-1] @ unit / np.sqrt(steepness)[:, None]


def svd(matrix: Floats, full_matrices: bool = True) -> tuple[Floats, Floats, Floats]:
    """By LAPACK's slower method where the fast one does not converge, as on clustered singular values."""
    try:
        return np.linalg.svd(matrix, full_matrices=full_matrices)
    except np.linalg.LinAlgError:
        return scipy.linalg.svd(matrix, full_matrices=full_matrices, lapack_driver="gesvd")


def triangle(rows: Floats) -> Floats:
    """The triangular matrix that has the same Gram matrix of columns."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def whitening(matrix: Floats) -> Floats:
    """Rows that are orthonormal for a Gram matrix; what noise made negative counts as positive."""
    root = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    sizes, vectors = np.linalg.eigh(matrix / root / root[:, None])
    return vectors.T / root / np.sqrt(np.maximum(np.abs(sizes), 1e-16))[:, None]


def positive_factor(matrix: Floats, floor: Floats) -> Floats:
    """F with F @ F.T the matrix, but with its eigenvalues against the floor raised to at least 1 in size."""
    root = np.sqrt(floor.diagonal())
    lower = root[:, None] * np.linalg.cholesky(floor / root / root[:, None] + 1e-14 * np.eye(len(root)))
    half = scipy.linalg.solve_triangular(lower, matrix, lower=True)
    sizes, vectors = np.linalg.eigh(scipy.linalg.solve_triangular(lower, half.T, lower=True))
    return lower @ vectors * np.sqrt(np.maximum(np.abs(sizes), 1))


def positive(matrix: Floats, floor: Floats) -> Floats:
    """The matrix with its eigenvalues raised to the floor."""
    factor = positive_factor(matrix, floor)
    return factor @ factor.T


def deconvolved(values: Floats, degree: int, variances: Floats) -> Floats:
    """The moments before Gaussian scatter with these variances was added.

    x^k becomes a Hermite polynomial (Usevich and Markovsky, arXiv 1412.2291).
    """
    n = len(variances)
    powers = monomials.exponents(n, degree)
    for axis in np.flatnonzero(variances):
        cleared = values[: len(powers)].copy()
        for pairs in range(1, degree // 2 + 1):
            rows = np.flatnonzero(powers[:, axis] >= 2 * pairs)
            pairings = factorial(2 * pairs) // factorial(pairs) * (-variances[axis] / 2) ** pairs
            choices = scipy.special.comb(powers[rows, axis], 2 * pairs)
            # Lowering one exponent keeps the order, so the lowered monomials are a prefix.
            cleared[rows] += pairings * choices * values[: len(rows)]
        values = cleared
    return values[: len(powers)]


def frame_change(source: Frame, target: Frame, degree: int) -> Floats:
    """Row i is monomial i of the source's coordinates, as a polynomial in the target's."""
    powers = monomials.exponents(source.n, degree)
    matrix = np.ones((len(powers), len(powers)))
    for column, shift, factor in zip(powers.T, *map(floats, source.in_terms_of(target)), strict=True):
        table = np.zeros((degree + 1, degree + 1))
        for k in range(degree + 1):
            table[k, : k + 1] = [comb(k, j) * shift ** (k - j) * factor**j for j in range(k + 1)]
        matrix *= table.take(column, axis=1).take(column, axis=0)
    return matrix
