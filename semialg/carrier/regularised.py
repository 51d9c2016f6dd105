"""The Christoffel-Darboux kernel on a given variety, from a moment matrix that noise may have spoilt.

Eigenvalues under the noise are raised to it, so no degree is lost: a polynomial that the moments cannot
resolve adds little to kappa rather than nonsense.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.frame import Frame
from semialg.algebra.ideals import Ideal
from semialg.algebra.linear_forms import positive_factor, svd, whitening
from semialg.carrier.christoffel import OrthonormalBasis, Step


@dataclass(frozen=True, eq=False)
class RegularisedKernel:
    """`kept` and `dropped` are the normalised eigenvalues at each degree, as in `orthogonalize`.

    `mean` is that of kappa under the measure, and `blur` bounds the relative error of kappa.
    """

    basis: OrthonormalBasis
    kept: tuple[Floats, ...]
    dropped: tuple[Floats, ...]
    mean: float
    blur: float


def regularised_kernel(
    matrix: Floats, floor: Floats, ideal: Ideal, degree: int, frame: Frame
) -> RegularisedKernel:
    """Gram-Schmidt modulo the ideal, degree by degree, on products with the polynomials of degree 1."""
    n, width = ideal.n, len(matrix)
    factor = positive_factor(matrix, floor)
    # Each polynomial stands for the one of least norm that equals it on the variety.
    known = ideal.span(degree)
    turn, triangle = np.linalg.qr((known @ factor).T, mode="complete")
    across, along = turn[:, : len(known)], turn[:, len(known) :]
    embedding = factor @ along
    rows = np.eye(1, width)
    steps: list[Step] = []
    kept, dropped = [], []
    for k in range(1, degree + 1):
        if k == 1:
            left = right = np.zeros(0, dtype=np.int64)
            products = np.eye(width)[1 : n + 1]
        else:
            first, last = (np.arange(len(steps[i].weights)) for i in (0, -1))
            left, right = (a.ravel() for a in np.meshgrid(1 + first, len(rows) - len(last) + last))
            products = _products(rows[left], rows[right], n, k)
        shadow = np.linalg.lstsq((rows @ embedding).T, (products @ embedding).T)[0].T
        residuals = products - shadow @ rows
        count = min(max(ideal.hilbert(k) - len(rows), 0), len(products))
        mix, sizes, _ = svd(residuals @ embedding, full_matrices=False)
        kept.append(sizes[:count] ** 2)
        dropped.append(_equation_sizes(matrix, ideal, k, residuals, rows))
        if not count:
            break
        chosen = np.arange(n) if k == 1 else np.sort(scipy.linalg.qr(mix.T[:count], pivoting=True)[2][:count])
        weights = np.linalg.pinv(mix[chosen, :count] * sizes[:count], rcond=0)
        pairs = (left, right) if k == 1 else (left[chosen], right[chosen])
        steps.append(Step(*pairs, np.hstack([-weights @ shadow[chosen], weights])))
        rows = np.vstack([rows, weights @ residuals[chosen]])
    if len(known):
        rows = (
            rows - scipy.linalg.solve_triangular(triangle[: len(known)], (rows @ factor @ across).T).T @ known
        )
    mean, blur = np.trace(rows @ matrix @ rows.T), np.linalg.eigvalsh(rows @ floor @ rows.T)[-1]
    return RegularisedKernel(OrthonormalBasis(frame, tuple(steps)), tuple(kept), tuple(dropped), mean, blur)


def _products(affine: Floats, others: Floats, n: int, degree: int) -> Floats:
    table, products = monomials.product_table(n, 1, degree - 1), np.zeros_like(others)
    for coefficient, columns in zip(affine.T, table, strict=False):
        products[:, columns] += coefficient[:, None] * others[:, : len(columns)]
    return products


def _equation_sizes(matrix: Floats, ideal: Ideal, degree: int, products: Floats, earlier: Floats) -> Floats:
    """The mean squares of the generators of a degree, written as combinations of the products of length 1."""
    width = monomials.count(ideal.n, degree)
    rows = ideal.rows[np.equal(ideal.degrees, degree), :width]
    if not len(rows):
        return np.zeros(0)
    rest = scipy.linalg.null_space(np.vstack([ideal.below(degree).span(degree), earlier[:, :width]]))
    mix = np.linalg.lstsq((products[:, :width] @ rest).T, (rows @ rest).T, rcond=1e-9)[0]
    squares = rows @ matrix[:width, :width] @ rows.T
    unit = whitening(mix.T @ mix + 1e-30 * np.eye(len(rows)))
    return np.abs(np.linalg.eigvalsh(unit @ squares @ unit.T))
