"""The measure of greatest entropy on points of the carrier that has the moments, to within their errors.

It is exp(q) for a polynomial q of the moments' degree, twice that of kappa, so it falls off much more
sharply than 1 / kappa does. It assumes nothing about the boundary.
"""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.optimize import nnls
from scipy.spatial.distance import cdist

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.linear_forms import svd, triangle
from semialg.carrier.carrier import Carrier
from semialg.geometry.points import components, quick_tree

_MOST_MONOMIALS, _MOST_TESTS = 1_001, 180  # these bound the work, and so the degree of q
# The least error of a test, relative to its size. Points are no exact quadrature, and less gives spikes.
_RIDGE = 1e-4
_NEWTON_STEPS, _COOLING = 12, 8.0  # for each weight of the entropy, and the factor between two weights
_ROUGH = 4e-3  # relative misfit of a test that a rough measure may leave
_TOLERATED = 0.1  # relative misfit of a test, beyond its errors
# In the support the density is over this share of that nearby, where near is this many standard deviations
# of the measure; and a piece has this much of the mass. By trial on the gallery.
_SHARE, _NEARBY, _SPECK = 0.47, 0.35, 0.004
_ANCHORS, _NEIGHBOURS = 300, 8
_LEAST_SIGNAL = 0.3  # of a test over its error; a weaker one only measures the noise


@dataclass(frozen=True, eq=False)
class Entropic:
    """The `masses` of local points, and their density over that nearby: near 1 or above on the support.

    It was fitted to so many `tests`. Unless it `has_the_moments`, the points miss some of the support or the
    carrier is wrong.
    """

    points: Floats
    masses: Floats
    levels: Floats
    tests: int
    has_the_moments: bool

    def support(self, strictness: float = 1.0) -> Mask:
        """The points of the support, less the specks by which exp(q) mends the highest moments."""
        marked = self.levels >= strictness * _SHARE
        rows = np.flatnonzero(marked)
        near = self._neighbours[rows]
        sources = np.broadcast_to(rows[:, None], near.shape)[marked[near]]
        labels = components(np.column_stack([sources, near[marked[near]]]), len(marked))
        masses = np.bincount(labels, self.masses * marked)
        return masses[labels] >= min(_SPECK, masses.max()) if marked.any() else self.support(strictness / 2)

    @cached_property
    def _neighbours(self) -> Ints:
        return quick_tree(self.points).query(self.points, range(1, min(_NEIGHBOURS, len(self.points)) + 1))[1]


def greatest_entropy(carrier: Carrier, points: Floats, volumes: Floats, dimensions: Ints) -> Entropic:
    """The measure on `points`, which cover the support and each stand for one of `volumes`."""
    base = _base(carrier, carrier.basis.kappa(points), volumes, dimensions)
    local = carrier.moments.frame.to_local(points)
    highest = _degree(carrier)
    # The highest pseudo-moments of a relaxation need not be those of any measure on the carrier.
    for degree in range(highest, max(highest - 3, 1), -1):
        terms = monomials.evaluate(monomials.exponents(carrier.moments.n, degree), local)
        tests, errors = _tests(carrier, terms, degree, base)
        masses = _cooled(tests, errors, base)
        if (misfit := np.sqrt(np.mean((masses @ tests / (3 * errors + _TOLERATED)) ** 2))) < 1:
            break
    levels = np.ones(len(points))
    for dimension in set(dimensions) - {0}:
        own = dimensions == dimension
        levels[own] = _over_nearby(local[own], masses[own], masses[own] / volumes[own])
    return Entropic(local, masses, levels, len(errors), bool(misfit < 1))


def least_tau(carrier: Carrier, points: Floats, volumes: Floats, dimensions: Ints) -> float:
    """The least threshold under which the points can carry a measure with the moments, however rough.

    The two highest degrees are left out, as a relaxation hardly constrains them.
    """
    kappa, degree = carrier.basis.kappa(points), max(min(_degree(carrier), carrier.moments.degree - 2), 2)
    terms = monomials.evaluate(
        monomials.exponents(points.shape[1], degree), carrier.moments.frame.to_local(points)
    )
    tests, errors = _tests(carrier, terms, degree, _base(carrier, kappa, volumes, dimensions))
    order = np.argsort(kappa)
    design = np.vstack([(tests[order] / (2 * errors + _ROUGH)).T, np.full(len(order), 1 / _ROUGH)])
    goal = np.append(np.zeros(len(errors)), 1 / _ROUGH)

    def misfit(count: int) -> float:
        return float(nnls(design[:, :count], goal, maxiter=100 * len(goal) + count)[1] ** 2)

    allowed = 2 * misfit(len(order)) + 1
    return float(kappa[order[bisect_left(range(1, len(order)), True, key=lambda k: misfit(k) <= allowed)]])


def _base(carrier: Carrier, kappa: Floats, volumes: Floats, dimensions: Ints) -> Floats:
    """A first guess at the masses. Lengths and areas do not compare, so each dimension has the same."""
    base = volumes / (1 + (kappa / (2 * carrier.mean_kappa)) ** 2)
    return base / (np.bincount(dimensions, base)[dimensions] * len(set(dimensions)))


def _over_nearby(points: Floats, masses: Floats, density: Floats) -> Floats:
    """The density over its geometric mean under the nearby mass. A fixed level would lose a faint end."""
    tempered = np.cumsum(np.sqrt(masses))
    anchors = np.searchsorted(tempered, (np.arange(_ANCHORS) + 0.5) / _ANCHORS * tempered[-1])
    weights = np.sqrt(masses[anchors]) / (1 + cdist(points, points[anchors], "sqeuclidean") / _NEARBY**2) ** 3
    return density / np.exp(weights @ np.log(density[anchors]) / weights.sum(axis=1))


def _degree(carrier: Carrier) -> int:
    """The highest degree whose independent moments are of ordinary number, by the growth of the ranks."""
    ranks, n = carrier.ranks, carrier.moments.n
    growth = np.log(ranks[-1] / ranks[-2]) / np.log((len(ranks) + 0.5) / (len(ranks) - 0.5))
    fitting = (
        k
        for k in range(carrier.moments.degree, 2, -1)
        if monomials.count(n, k) <= _MOST_MONOMIALS
        and ranks[-1] * ((k + 1.5) / (len(ranks) + 0.5)) ** growth <= _MOST_TESTS
    )
    return next(fitting, 2)


def _tests(carrier: Carrier, terms: Floats, degree: int, base: Floats) -> tuple[Floats, Floats]:
    """Polynomials at the points, less their moments, orthonormal for the base; and their errors."""
    measurement, size = carrier.measurement, terms.shape[1]
    noisy = measurement.moments
    centred = terms[:, 1:] - noisy.without_scatter(degree)[1:]
    step = 1 + len(base) // (6 * size + 1500)
    root = triangle(centred[::step] * np.sqrt(base[::step] / base[::step].sum())[:, None])
    sizes = np.maximum.accumulate(np.linalg.norm(root, axis=0))
    relative = np.hypot(_RIDGE, noisy.given.sample.size**-0.5 if noisy.given.sample else 0)
    # The points lie off the true carrier by the error of its equations.
    askew = 1e-13 + carrier.variety.error + 0.1 * carrier.membership_error
    errors = np.vstack([noisy.factor[1:size].T, relative * root, np.diag(askew * sizes)])
    whitening = np.linalg.inv(triangle(errors))
    _, signals, turn = svd(root @ whitening, full_matrices=False)
    kept = signals > min(_LEAST_SIGNAL, signals[0] / 2)
    return centred @ (whitening @ turn[kept].T / signals[kept]), 1 / signals[kept]


def _cooled(tests: Floats, errors: Floats, base: Floats) -> Floats:
    """Give entropy less and less weight against the misfit, until that is no more than the errors."""
    theta, logs = np.zeros(len(errors)), np.log(base + 1e-300)
    temperature, best = 0.1 / errors.min() ** 2, (base, np.inf)
    while True:
        theta, masses = _dual_minimum(tests, logs, temperature * errors**2, theta)
        misfit = float(np.sqrt(np.mean((masses @ tests / errors) ** 2)))
        # The errors may be larger than was thought, and the misfit then stalls at their size.
        has_stalled = misfit > 0.9 * best[1] and temperature < _COOLING * misfit**2
        best, temperature = (masses, misfit) if misfit < best[1] else best, temperature / _COOLING
        if misfit < 0.7 or temperature < 0.1 or has_stalled:
            return best[0]


def _dual_minimum(tests: Floats, logs: Floats, ridge: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Newton's method for log sum exp(logs + tests @ theta) + sum(ridge * theta^2) / 2, which is convex."""

    def at(theta: Floats) -> tuple[float, Floats]:
        exponents = logs + tests @ theta
        masses = np.exp(np.maximum(exponents - exponents.max(), -100))
        return exponents.max() + np.log(masses.sum()) + ridge @ theta**2 / 2, masses / masses.sum()

    value, masses = at(theta)
    for _ in range(_NEWTON_STEPS):
        mean, held = masses @ tests, masses > 1e-14
        rows = tests[held] * np.sqrt(masses[held])[:, None]
        hessian = rows.T @ rows - np.outer(mean, mean) + np.diag(ridge + 1e-13)
        gradient = mean + ridge * theta
        step = scipy.linalg.lu_solve(scipy.linalg.lu_factor(hessian), gradient)
        if step @ gradient < 0.01 * ridge @ theta**2:
            break
        for length in 0.4 ** np.arange(12):
            if (trial := at(theta - length * step))[0] < value:
                theta, (value, masses) = theta - length * step, trial
                break
        else:
            break
    return theta, masses
