"""The errors that a relaxation's solver adds to noise: mass at infinity, and a trace of mass everywhere.

Nothing holds down the top degrees of a relaxation, so they can be of any size. And an interior-point method
stops short of the optimal face, which leaves a little mass all over the feasible set. Neither can be ruled
out for given moments, unless they are known to be precise.
"""

from math import factorial

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.linear_forms import gram, whitening
from semialg.algebra.moments import MomentSequence
from semialg.noise.frames import are_precise, scaled_moments
from semialg.noise.moments import NoisyMoments
from semialg.noise.spectral import with_spectral_noise

# The growth of the squared reach from one degree to the next. In the corpus, measures and uneven solutions
# stay under 40, and inflated degrees pass 800.
_INFLATION = 150.0
# From the last eigenvalue that counts in one matrix down to the first that does not in the next. In the
# corpus, atoms give 40 or more, and noisy curves up to 20.
_FLAT_GAP = 25.0
# A share of the mass: ten times the usual tolerance of an interior-point solver.
_STRAY_MASS = 1e-7


def may_be_pseudo_moments(moments: MomentSequence) -> bool:
    """Whether they may come from a solver: they are no sample's, and not known to be precise."""
    return not (moments.sample or (moments.noise_known and are_precise(scaled_moments(moments)[0])))


def trusted_degree(moments: MomentSequence) -> int:
    """The degree of the largest moment matrix that mass at infinity has not inflated."""
    degree, may_be_inflated = moments.degree // 2, may_be_pseudo_moments(moments)
    while degree > 1 and may_be_inflated:
        noisy = with_spectral_noise(moments.truncated(2 * degree))
        if _squared_reach(noisy, degree) <= _INFLATION * max(_squared_reach(noisy, degree - 1), 1):
            break
        if _gaps(noisy, degree).max() > _FLAT_GAP**3:  # a light atom far away, for which the matrix is flat
            break
        degree -= 1
    return degree


def flat_ranks(noisy: NoisyMoments) -> list[tuple[int, int]]:
    """Pairs (k, r) such that M_(k-1) and M_k both seem to have rank r: one for each r, the clearest first."""
    widest: dict[int, tuple[float, int]] = {}
    for degree in range(1, noisy.degree // 2 + 1):
        for rank, gap in enumerate(_gaps(noisy, degree).tolist(), start=1):
            widest[rank] = max(widest.get(rank, (0.0, 0)), (gap, degree))
    ranks = sorted(widest, key=widest.__getitem__, reverse=True)
    return [(widest[rank][1], rank) for rank in ranks if widest[rank][0] > _FLAT_GAP]


def _gaps(noisy: NoisyMoments, degree: int) -> Floats:
    """Each eigenvalue of the matrix of the degree before, over the next one of the matrix of this degree."""
    before, sizes = (np.linalg.eigvalsh(gram(noisy.values, noisy.n, k))[::-1] for k in (degree - 1, degree))
    return before / np.maximum(sizes[1 : len(before) + 1], max(-sizes[-1], 1e-16 * sizes[0]))


def representable_degree(noisy: NoisyMoments) -> int:
    """Up to which the moments are surely a measure's. A relaxation's constraints hardly bind the last two."""
    return max(noisy.degree - 2, 2) if may_be_pseudo_moments(noisy.given) else noisy.degree


def _squared_reach(noisy: NoisyMoments, degree: int) -> float:
    """The largest E[|x|^2 p^2] / E[p^2] for p of lower degree: the support reaches at least its root.

    It is vast if p is in the kernel and its multiples are not.
    """
    matrix = gram(noisy.values, noisy.n, degree) - 3 * noisy.floor(degree)
    raised = sum(matrix[np.ix_(rows, rows)] for rows in monomials.product_table(noisy.n, 1, degree - 1)[1:])
    unit = whitening(gram(noisy.values, noisy.n, degree - 1) + 3 * noisy.floor(degree - 1))
    return float(np.linalg.eigvalsh(unit @ raised @ unit.T)[-1])


def stray_errors(noisy: NoisyMoments, degree: int, radius: float) -> Floats:
    """Rows of independent errors of the local moments, from a trace of mass around a set of this radius."""
    if not may_be_pseudo_moments(noisy.given):
        return np.zeros((0, monomials.count(noisy.n, degree)))
    return _STRAY_MASS * gaussian_root(noisy.n, degree, radius)


def gaussian_root(n: int, degree: int, deviation: float) -> Floats:
    """R with R.T @ R the Gram matrix of the monomials under a centred Gaussian: their Hermite expansions."""
    table = np.zeros((degree + 1, degree + 1))
    for power in range(degree + 1):
        for pairs in range(power // 2 + 1):
            order = power - 2 * pairs
            weight = factorial(power) / (factorial(pairs) * 2**pairs * factorial(order) ** 0.5)
            table[order, power] = weight * deviation**power
    powers = monomials.exponents(n, degree)
    return np.prod([table[np.ix_(column, column)] for column in powers.T], axis=0)
