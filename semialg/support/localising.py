"""The localising matrices E[g p q] of stated constraints g, and what they say of the support."""

from dataclasses import dataclass

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.linear_forms import gradient_gram, gram
from semialg.algebra.polynomials import Polynomials
from semialg.carrier.carrier import Carrier

# A polynomial's mean square must be this many times its error to count. By trial on the output of solvers,
# whose errors are not independent.
_RESOLVED = 30.0
_ERRORS = 3.0
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Localising:
    """g is at most `least` somewhere on the support, and at least `most`: they are means of g p^2 over p^2.

    `error` is that of both, and `mean` and `steepness` are the means of g and of its gradient's length.
    `rank` is that of the matrix if g does not vanish on the support.
    """

    least: float
    most: float
    error: float
    mean: float
    steepness: float
    rank: float


def localise(carrier: Carrier, constraints: Polynomials) -> list[Localising]:
    """For each row, in the moments' frame."""
    return [_localised(carrier, constraints.select([index])) for index in range(len(constraints))]


def _localised(carrier: Carrier, constraint: Polynomials) -> Localising:
    moments, n, degree = carrier.moments, constraint.n, constraint.degree
    half, row = (moments.degree - degree) // 2, constraint.dense(degree)[0]
    if half < 0 or degree == 0:
        return Localising(np.inf, -np.inf, 0.0, np.inf, 1.0, 0.0)
    values = floats(moments.values)
    # No measure has a negative eigenvalue, so the moments are off by at least that much.
    deficit = max(-np.linalg.eigvalsh(moments.matrix(moments.degree // 2))[0], 0)
    noise = moments.noise + moments.bias + _ROUNDING * (1 + np.abs(values)) + deficit
    shifts = monomials.product_table(n, 2 * half, degree)
    sizes, vectors = np.linalg.eigh(gram(values, n, half))
    floors = _errors(vectors, gram(noise, n, half))
    resolved = (sizes > _RESOLVED * floors) | (sizes == sizes[-1])
    basis = vectors[:, resolved] / np.sqrt(sizes[resolved])
    means, turn = np.linalg.eigh(basis.T @ gram(values[shifts] @ row, n, half) @ basis)
    errors = _ERRORS * _errors(basis @ turn, gram(noise[shifts] @ np.abs(row), n, half))
    low, high = np.argmin(means + errors), np.argmax(means - errors)
    slopes = row @ gradient_gram(values, n, degree) @ row if 2 * degree - 2 <= moments.degree else 1.0
    return Localising(
        least=float(means[low]),
        most=float(means[high]),
        error=float(max(errors[low], errors[high])),
        mean=float(values[: len(row)] @ row),
        steepness=float(np.sqrt(abs(slopes))) + 1e-3,
        rank=min(carrier.ranks[min(half, carrier.degree)], carrier.mean_kappa),
    )


def _errors(polynomials: Floats, noise: Floats) -> Floats:
    """Of each column's quadratic form, when the matrix has these errors."""
    squares = polynomials.T**2
    return np.sqrt(np.sum(squares @ noise**2 * squares, axis=1))
