"""A curve drawn in one stroke, fitted to the moments. It needs no equation, and so finds a spiral too.

The curve and the logarithm of its density are series in t. Equal masses are first fitted to the moments and
put in order by a short tour, since a fit from a blind start ties knots. The curve then starts stiff, as an
elastic net does, and is made supple for as long as the moments repay that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy.linalg
from scipy.ndimage import label
from scipy.spatial.distance import cdist

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.carrier.kernel_fit import NoisyMoments
from semialg.carrier.linear_forms import gram, triangle
from semialg.geometry.points import hausdorff

# All were found by trial, on spirals, helices, limit cycles and graphs, from moments of degree 6 to 16.
_MOST_MOMENTS, _MOST_VARIABLES = 170, 8
_RIVAL = 2.5  # times the least misfit
_NODES, _BEADS, _DENSE = 120, 44, 1_500
_BLUR = 0.15  # of the measure for which the tests are orthonormal, in standard deviations
_LEAST_ERROR = 1e-4
_TOURS, _TOUCH = 3, 0.3
_SPARE_SHARE = 0.15  # of the moments, which the curve's coefficients must leave to check it
_TERMS = 27
_STIFFNESSES, _FIRST = np.geomspace(6.4e-2, 1e-9, 14), 3
_GAP, _EDGE = 0.03, 0.3  # of the usual density
_ORDER_POWER, _DENSITY_STIFFNESS = 2.5, 0.5
_PRICE = 2.0  # of a coefficient, in twice the log likelihood


@dataclass(frozen=True, eq=False)
class Stroke:
    """Rows of `coefficients` go with Chebyshev polynomials, or with sines and cosines if it `is_closed`.

    The last column is for the density. `freedom` is the effective number of coefficients.

    `misfit` is the root mean square of the tests over the spare moments: about the distance to the mass
    over the blur. `level` is the same in standard errors of the moments.
    """

    coefficients: Floats
    is_closed: bool
    misfit: float = np.inf
    level: float = np.inf
    error: float = np.inf
    freedom: float = np.inf

    def drawn(self) -> tuple[Floats, Floats]:
        """Local points and unit tangents in order, less the stretches that only lead to the next piece."""
        points, tangents, is_inked = self.trace()
        return points[is_inked], tangents[is_inked]

    @property
    def is_loop(self) -> bool:
        return self.is_closed and bool(self.trace()[2].all())

    def trace(self) -> tuple[Floats, Floats, Mask]:
        nodes = _series(np.linspace(-1, 1, _DENSE), _TERMS, self.is_closed) @ self.coefficients
        steps = np.gradient(nodes[:, :-1], axis=0)
        lengths, masses = np.linalg.norm(steps, axis=1) + 1e-300, np.exp(nodes[:, -1] - nodes[:, -1].max())
        density = masses / lengths
        usual = np.quantile(density, 0.25, weights=masses, method="inverted_cdf")
        # A dip is a gap if it is deep, and its edges are then halfway down.
        dips = label(density < _EDGE * usual)[0]
        is_gap = np.isin(dips, dips[density < _GAP * usual])
        return nodes[:, :-1], steps / lengths[:, None], ~is_gap


def _series(t: Floats, terms: int, is_closed: bool) -> Floats:
    if not is_closed:
        return np.cos(np.outer(np.arccos(np.clip(t, -1, 1)), np.arange(terms)))
    orders = np.arange(terms)
    return np.cos(np.pi * (t[:, None] * ((orders + 1) // 2) - orders % 2 / 2))


@cache
def _quadrature(is_closed: bool) -> tuple[Floats, Floats]:
    if is_closed:
        return np.linspace(-1, 1, _NODES, endpoint=False), np.full(_NODES, 1 / _NODES)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return nodes, weights / 2


class _Tests:
    """The moments in a basis that is orthonormal for blurred points, and scaled down where noise is large."""

    def __init__(self, noisy: NoisyMoments, degree: int, around: Floats, blur: float, floor: float) -> None:
        self.powers, rng = monomials.exponents(noisy.n, degree), np.random.default_rng(0)
        size = len(self.powers)
        cloud = around[np.arange(8 * size) % len(around)] + blur * rng.normal(size=(8 * size, noisy.n))
        root = triangle(monomials.evaluate(self.powers, cloud) / np.sqrt(len(cloud)))[1:, 1:]
        noise = scipy.linalg.solve_triangular(root, noisy.factor[1:size], trans="T")
        self.noise = max(floor, float(np.quantile(np.linalg.svd(noise, compute_uv=False), 0.3)))
        spread = triangle(np.vstack([noisy.factor[1:size].T / self.noise, root]))
        self.rows = np.pad(np.linalg.inv(spread).T, ((0, 0), (1, 0)))
        self.target = self.rows @ noisy.values[:size]
        self._slopes = self.rows @ monomials.derivatives(noisy.n, degree)

    def of_beads(self, points: Floats) -> tuple[Floats, Floats]:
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


def _least_squares(
    linearized: Callable[[Floats], tuple[Floats, Floats]], start: Floats, steps: int
) -> tuple[Floats, Floats, Floats]:
    """Levenberg-Marquardt: the solution, its residual and its Jacobian."""
    best, (residual, jacobian), damping, slow = start, linearized(start), 1.0, 0
    for _ in range(steps):
        size = residual @ residual
        normal = jacobian.T @ jacobian
        normal += (damping * size + 1e-15 * normal.trace()) * np.eye(len(normal))
        step = np.linalg.solve(normal, residual @ jacobian).reshape(best.shape)
        trial = best - step / max(1, 2 * np.abs(step).max())
        found = linearized(trial)
        if (ratio := found[0] @ found[0] / size) < 1:
            best, (residual, jacobian), damping = trial, found, damping / 3
            slow = slow + 1 if ratio > 0.98 else 0
        else:
            damping *= 6
        if slow > 4 or damping > 1e8 or size < 1e-24:
            break
    return best, residual, jacobian


def _beads(noisy: NoisyMoments, degree: int, seed: int) -> tuple[Floats, "_Tests"]:
    """Equal masses that have the moments, found with ever more of them."""
    sizes, axes = np.linalg.eigh(gram(noisy.values, noisy.n, 1)[1:, 1:])
    points = np.random.default_rng(seed).normal(size=(_BEADS, noisy.n)) * np.abs(sizes) ** 0.5 @ axes.T
    sample = noisy.given.sample
    floor = _LEAST_ERROR + (sample.size**-0.5 / 2 if sample else 0)
    for k, blur in ((min(4, degree), 0.5), (min(6, degree), 0.3), (degree, 0.25), (degree, _BLUR)):
        tests = _Tests(noisy, k, points, blur, floor)
        points = _least_squares(tests.of_beads, points, 20)[0]
    return points, tests


def _tour(points: Floats, is_closed: bool) -> Ints:
    """A short path through the points, by reversing stretches of it for as long as that helps."""
    # An open path is a closed one through a further point that is near to all.
    gaps = np.pad(cdist(points, points) ** 1.5, (0, not is_closed))
    best, least = np.arange(len(gaps)), np.inf
    for first in range(0, len(points), 8):
        order = [first]
        while len(order) < len(points):
            left = np.setdiff1d(np.arange(len(points)), order)
            order.append(left[gaps[order[-1], left].argmin()])
        tour = np.array(order + [len(points)] * (not is_closed))
        while True:
            after = np.roll(tour, -1)
            own = gaps[tour, after]
            gains = np.triu(own[:, None] + own - gaps[np.ix_(tour, tour)] - gaps[np.ix_(after, after)], 1)
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            if gains[i, j] < 1e-9:
                break
            tour[i + 1 : j + 1] = tour[j:i:-1].copy()
        best, least = (tour, own.sum()) if own.sum() < least else (best, least)
    return best if is_closed else np.roll(best, -int(best.argmax()))[1:]


def _fitted(tests: _Tests, stroke: Stroke, stiffness: float, steps: int) -> Stroke:
    nodes, weights = _quadrature(stroke.is_closed)
    basis, count = _series(nodes, _TERMS, stroke.is_closed), len(tests.target)
    orders = (np.arange(_TERMS) + 1) // 2 * 2.0 if stroke.is_closed else np.arange(_TERMS)
    springs = stiffness * np.outer(orders**_ORDER_POWER, np.ones(stroke.coefficients.shape[1]))
    springs[:, -1] *= _DENSITY_STIFFNESS

    def linearized(coefficients: Floats) -> tuple[Floats, Floats]:
        residual, jacobian = tests.of_curve(basis, weights, coefficients)
        return np.append(residual, springs * coefficients), np.vstack([jacobian, np.diag(springs.ravel())])

    found, residual, jacobian = _least_squares(linearized, stroke.coefficients, steps)
    left, lengths, right = np.linalg.svd(jacobian, full_matrices=False)
    seen = lengths > 1e-13 * lengths[0]
    freedom = float((left[:count, seen] ** 2).sum())
    misfit = float(residual @ residual / max(count - freedom, 1)) ** 0.5
    modes = (right[seen] * (misfit / lengths[seen, None])).reshape(-1, *found.shape)
    return Stroke(
        found,
        stroke.is_closed,
        misfit,
        misfit / tests.noise,
        _error(found, stroke.is_closed, modes, Stroke(found, stroke.is_closed).trace()[2]),
        freedom,
    )


def _error(coefficients: Floats, is_closed: bool, modes: Floats, is_inked: Mask) -> float:
    """How far the modes move the curve: across it, or along it at an end."""
    basis = _series(np.linspace(-1, 1, 101), _TERMS, is_closed)
    moves, tangents = basis @ modes[..., :-1], np.gradient(basis @ coefficients[:, :-1], axis=0)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-300
    tangents[[0, -1]] *= is_closed
    moves -= (moves * tangents).sum(axis=2, keepdims=True) * tangents
    return float(
        np.sqrt((moves**2).sum(axis=(0, 2)))[is_inked[np.linspace(0, _DENSE - 1, 101).astype(int)]].max(
            initial=0
        )
    )


def _draft(tests: _Tests, ordered: Floats, is_closed: bool) -> Stroke:
    steps = np.linalg.norm(ordered - np.roll(ordered, 1, axis=0), axis=1) + 0.05
    steps[0] = steps[0] if is_closed else steps[1] / 2
    t = 2 * steps.cumsum() / (steps.sum() + (not is_closed) * steps[-1] / 2) - 1
    basis = _series(t, _TERMS, is_closed)
    ridge = np.diag(1e-6 * np.arange(_TERMS) ** 5.0)
    start = np.linalg.solve(basis.T @ basis + ridge, basis.T @ ordered)
    draft = Stroke(np.pad(start, ((0, 0), (0, 1))), is_closed)
    for stiffness in _STIFFNESSES[_FIRST : _FIRST + 3]:
        draft = _fitted(tests, draft, stiffness, 15)
    return draft


def _drafts(tests: _Tests, beads: Floats) -> Iterator[Stroke]:
    """Open and closed. No short tour crosses itself, so each is also tried crossed where it comes close."""
    for is_closed in (False, True):
        yield (draft := _draft(tests, beads[_tour(beads, is_closed)], is_closed))
        points = draft.trace()[0][:: _DENSE // 60]
        apart = np.abs(np.subtract.outer(*2 * [np.arange(len(points))]))
        apart = np.minimum(apart, len(points) - apart) if is_closed else apart
        gaps = np.where(np.triu(apart) > len(points) // 6, cdist(points, points), np.inf)
        i, j = np.unravel_index(gaps.argmin(), gaps.shape)
        if gaps[i, j] < _TOUCH:
            yield _draft(
                tests, np.vstack([points[:i], points[j - 2 : i + 1 : -1], points[j + 1 :]]), is_closed
            )


def _tuned(tests: _Tests, draft: Stroke) -> Stroke:
    """The best supported of ever less stiff fits; or of ever stiffer ones, if the draft follows noise."""
    count, best = len(tests.target), draft
    for stiffnesses in (_STIFFNESSES[_FIRST + 3 :], _STIFFNESSES[_FIRST + 1 :: -1]):
        for stiffness in stiffnesses:
            other = _fitted(tests, best, stiffness, 40)
            if other.freedom > (1 - _SPARE_SHARE) * count or _score(other, count) > _score(best, count):
                break
            best = other
        if best is not draft:
            break
    return best


def _score(stroke: Stroke, count: int) -> float:
    """A loop is the likelier of two that fit alike, since an open curve can always imitate it."""
    odds = 1 if stroke.is_loop else 3 if stroke.is_closed else 1.5
    return (
        count * (2 * np.log(odds * max(stroke.level, 1)) + min(stroke.level, 1) ** 2)
        + _PRICE * stroke.freedom
    )


def fit_stroke(noisy: NoisyMoments, highest: int) -> Stroke | None:
    """The best supported curve for the moments up to a degree, or None if they are too few to check one.

    Its error is the distance to the curve that another tour leads to, if one fits about as well. On a solid
    or a surface the tours never agree.
    """
    n, highest = noisy.n, min(highest, noisy.degree)
    degree = max(k for k in range(highest + 1) if k <= 4 or monomials.count(n, k) <= _MOST_MOMENTS)
    if not 2 <= n <= _MOST_VARIABLES or (count := monomials.count(n, degree) - 1) < 6 * n:
        return None
    starts = [_beads(noisy, degree, seed) for seed in range(_TOURS)]
    tests = starts[0][1]
    drafts = [min(_drafts(tests, beads), key=lambda draft: _score(draft, count)) for beads, _ in starts]
    least = min(draft.misfit for draft in drafts)
    strokes = [_tuned(tests, draft) for draft in drafts if draft.misfit < _RIVAL**2 * least]
    best = min(strokes, key=lambda stroke: _score(stroke, count))
    own = best.drawn()[0]
    rivals = [
        hausdorff(own, s.drawn()[0]) for s in strokes if s is not best and s.misfit < _RIVAL * best.misfit
    ]
    return replace(best, error=max(min(rivals), best.error / 3) if rivals else best.error)
