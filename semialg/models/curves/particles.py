"""Where a curve starts: equal masses fitted to the moments, and put in order by a short tour.

A fit from a blind start ties knots.
"""

import numpy as np
from scipy.spatial.distance import cdist

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints
from semialg.algebra.least_squares import least_squares
from semialg.algebra.linear_forms import gram
from semialg.noise.moments import NoisyMoments
from semialg.noise.whitening import MomentTests, gram_root

# All were found by trial, on spirals, helices, limit cycles and graphs, from moments of degree 6 to 16.
_MOST_MOMENTS, _MOST_VARIABLES = 170, 8
_PARTICLES = 44
_BLUR = 0.15  # of the measure for which the tests are orthonormal, in standard deviations
_LEAST_ERROR, _LEAST_DISCREPANCY = 1e-4, 1e-5  # of the particles, and of a curve
_TOUCH = 0.3
_LEAST_MOMENTS = 6  # for each variable; fewer leave none to check a curve by


def curve_degree(noisy: NoisyMoments, highest: int) -> int | None:
    """The degree of the moments that a curve is fitted to, or None if they are too few to check one."""
    n, highest = noisy.n, min(highest, noisy.degree)
    degree = max(k for k in range(highest + 1) if k <= 4 or monomials.count(n, k) <= _MOST_MOMENTS)
    return degree if 2 <= n <= _MOST_VARIABLES and monomials.count(n, degree) > _LEAST_MOMENTS * n else None


def particles_of(noisy: NoisyMoments, degree: int, seed: int) -> tuple[Floats, MomentTests]:
    """Equal masses that have the moments, found with ever more of them; and tests for a curve near them."""
    sizes, axes = np.linalg.eigh(gram(noisy.values, noisy.n, 1)[1:, 1:])
    # With their signs from the skewness, the principal axes turn with the measure, and so does the start.
    table = monomials.product_table(noisy.n, 1, 1)[1:, 1:]
    skews = np.einsum("abc,ai,bi,ci->i", gram(noisy.values, noisy.n, 2, 1)[table][..., 1:], axes, axes, axes)
    root = (axes * np.abs(sizes) ** 0.5 * np.where(skews < 0, -1, 1)).T
    points = np.random.default_rng(seed).normal(size=(_PARTICLES, noisy.n)) @ root
    for k, blur in ((min(4, degree), 0.5), (min(6, degree), 0.3), (degree, 0.25), (degree, _BLUR)):
        reference = gram_root(points, np.ones(_PARTICLES), k)
        tests = MomentTests.of(noisy, k, reference, _LEAST_DISCREPANCY, blur=blur, is_whole=True)
        points = _fitted(tests.allowing(max(_LEAST_ERROR, tests.noise_of(int(0.7 * tests.size)))), points)
    return points, tests


def _fitted(tests: MomentTests, start: Floats) -> Floats:
    powers, rows = monomials.exponents(start.shape[1], tests.degree), (tests.polynomials / tests.errors).T
    slopes, target = rows @ monomials.derivatives(start.shape[1], tests.degree), tests.means / tests.errors

    def linearized(points: Floats) -> tuple[Floats, Floats]:
        terms = monomials.evaluate(powers, points).T / len(points)
        return rows @ terms.sum(axis=1) - target, (slopes @ terms).transpose(1, 2, 0).reshape(len(rows), -1)

    return least_squares(linearized, start, 20)[0]


def tour(points: Floats, is_closed: bool) -> Ints:
    """A short path through the points, by reversing stretches of it for as long as that helps."""
    # An open path is a closed one through a further point that is near to all.
    gaps = np.pad(cdist(points, points) ** 1.5, (0, not is_closed))
    best, least, is_behind = np.arange(len(gaps)), np.inf, np.tri(len(gaps), dtype=bool)
    for first in range(0, len(points), 8):
        order, barred = [first], np.zeros(len(points))
        while len(order) < len(points):
            barred[order[-1]] = np.inf
            order.append(int((gaps[order[-1], : len(points)] + barred).argmin()))
        tour = np.array(order + [len(points)] * (not is_closed))
        while True:
            after = np.roll(tour, -1)
            own = gaps[tour, after]
            gains = own[:, None] + own - gaps[tour][:, tour] - gaps[after][:, after]
            gains[is_behind] = 0
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            if gains[i, j] < 1e-9:
                break
            tour[i + 1 : j + 1] = tour[j:i:-1].copy()
        best, least = (tour, own.sum()) if own.sum() < least else (best, least)
    return best if is_closed else np.roll(best, -int(best.argmax()))[1:]


def crossed(points: Floats, is_closed: bool) -> Floats | None:
    """The path crossed over where it comes closest to itself, if it does: no short tour crosses itself."""
    apart = np.abs(np.subtract.outer(*2 * [np.arange(len(points))]))
    apart = np.minimum(apart, len(points) - apart) if is_closed else apart
    gaps = np.where(np.triu(apart) > len(points) // 6, cdist(points, points), np.inf)
    i, j = np.unravel_index(gaps.argmin(), gaps.shape)
    return (
        np.vstack([points[:i], points[j - 2 : i + 1 : -1], points[j + 1 :]]) if gaps[i, j] < _TOUCH else None
    )
