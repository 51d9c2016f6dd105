"""Where a curve starts: equal masses fitted to the moments, and put in order by a short tour.

A fit from a blind start ties knots.
"""

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints
from semialg.algebra.least_squares import least_squares
from semialg.algebra.linear_forms import gram, triangle
from semialg.noise.moments import NoisyMoments

# All were found by trial, on spirals, helices, limit cycles and graphs, from moments of degree 6 to 16.
_MOST_MOMENTS, _MOST_VARIABLES = 170, 8
_PARTICLES = 44
_BLUR = 0.15  # of the measure for which the tests are orthonormal, in standard deviations
_LEAST_ERROR = 1e-4
_TOUCH = 0.3
_LEAST_MOMENTS = 6  # for each variable; fewer leave none to check a curve by


def curve_degree(noisy: NoisyMoments, highest: int) -> int | None:
    """The degree of the moments that a curve is fitted to, or None if they are too few to check one."""
    n, highest = noisy.n, min(highest, noisy.degree)
    degree = max(k for k in range(highest + 1) if k <= 4 or monomials.count(n, k) <= _MOST_MOMENTS)
    return degree if 2 <= n <= _MOST_VARIABLES and monomials.count(n, degree) > _LEAST_MOMENTS * n else None


def blurred_root(degree: int, around: Floats, blur: float) -> Floats:
    """A triangular factor of the covariance of the monomials, at the points with Gaussian blur."""
    powers, rng = monomials.exponents(around.shape[1], degree), np.random.default_rng(0)
    cloud = around[np.arange(8 * len(powers)) % len(around)]
    cloud = cloud + blur * rng.normal(size=cloud.shape)
    return triangle(monomials.evaluate(powers, cloud) / np.sqrt(len(cloud)))[1:, 1:]


class BlurredTests:
    """The moments in a basis that is orthonormal for blurred points, and scaled down where noise is large."""

    def __init__(self, noisy: NoisyMoments, degree: int, around: Floats, blur: float, floor: float) -> None:
        self.powers, root = monomials.exponents(noisy.n, degree), blurred_root(degree, around, blur)
        size = len(self.powers)
        noise = scipy.linalg.solve_triangular(root, noisy.factor[1:size], trans="T")
        self.noise = max(floor, float(np.quantile(np.linalg.svd(noise, compute_uv=False), 0.3)))
        spread = triangle(np.vstack([noisy.factor[1:size].T / self.noise, root]))
        self.rows = np.pad(np.linalg.inv(spread).T, ((0, 0), (1, 0)))
        self.target = self.rows @ noisy.values[:size]
        self._slopes = self.rows @ monomials.derivatives(noisy.n, degree)

    def of_particles(self, points: Floats) -> tuple[Floats, Floats]:
        terms = monomials.evaluate(self.powers, points).T / len(points)
        jacobian = (self._slopes @ terms).transpose(1, 2, 0).reshape(len(self.rows), -1)
        return self.rows @ terms.sum(axis=1) - self.target, jacobian

    def of_curve(self, basis: Floats, weights: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        nodes = basis @ coefficients
        masses = weights * np.exp(nodes[:, -1] - nodes[:, -1].max())
        masses /= masses.sum()
        sums = monomials.evaluate(self.powers, nodes[:, :-1]).T * masses @ basis
        by_density = self.rows @ (sums - np.outer(sums[:, 0], masses @ basis))
        jacobian = np.concatenate([self._slopes @ sums, by_density[None]]).transpose(1, 2, 0)
        return self.rows @ sums[:, 0] - self.target, jacobian.reshape(len(self.rows), -1)


def particles_of(noisy: NoisyMoments, degree: int, seed: int) -> tuple[Floats, BlurredTests]:
    """Equal masses that have the moments, found with ever more of them."""
    sizes, axes = np.linalg.eigh(gram(noisy.values, noisy.n, 1)[1:, 1:])
    points = np.random.default_rng(seed).normal(size=(_PARTICLES, noisy.n)) * np.abs(sizes) ** 0.5 @ axes.T
    sample = noisy.given.sample
    floor = _LEAST_ERROR + (sample.size**-0.5 / 2 if sample else 0)
    for k, blur in ((min(4, degree), 0.5), (min(6, degree), 0.3), (degree, 0.25), (degree, _BLUR)):
        tests = BlurredTests(noisy, k, points, blur, floor)
        points = least_squares(tests.of_particles, points, 20)[0]
    return points, tests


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
