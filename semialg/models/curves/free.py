"""A curve drawn freely to the moments. It needs no equation, and so finds a spiral too.

The curve and the logarithm of its density are series in t. The curve starts stiff, as an elastic net does,
and is made supple for as long as the moments repay that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import label

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.least_squares import least_squares
from semialg.geometry.points import hausdorff
from semialg.models.curves.particles import BlurredTests, crossed, curve_degree, particles_of, tour
from semialg.models.curves.series import (
    DENSE,
    goes_back,
    quadrature,
    series,
    sideways_error,
    springs,
    through,
)
from semialg.noise.moments import NoisyMoments

# All were found by trial, on spirals, helices, limit cycles and graphs, from moments of degree 6 to 16.
_RIVAL = 2.5  # times the least misfit
_TOURS = 3
_SPARE_SHARE = 0.15  # of the moments, which the curve's coefficients must leave to check it
_STIFFNESSES, _FIRST = np.geomspace(6.4e-2, 1e-9, 14), 3
_GAP, _EDGE = 0.03, 0.3  # of the usual density
_DENSITY_STIFFNESS = 0.5
_PENALTY = 2.0  # of a coefficient, in twice the log likelihood


@dataclass(frozen=True, eq=False)
class FreeCurve:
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
        points, tangents, has_mass = self.trace()
        return points[has_mass], tangents[has_mass]

    @property
    def is_loop(self) -> bool:
        return self.is_closed and bool(self.trace()[2].all())

    def goes_back(self, reach: float) -> bool:
        points = self.trace()[0][::10]
        return goes_back(points, np.linalg.norm(np.gradient(points, axis=0), axis=1), self.is_closed, reach)

    def moments(self, count: int) -> Floats:
        """So many of the first."""
        t, weights = quadrature(self.is_closed)
        nodes = series(t, self.is_closed) @ self.coefficients
        masses, n = weights * np.exp(nodes[:, -1] - nodes[:, -1].max()), nodes.shape[1] - 1
        degree = next(k for k in range(count) if monomials.count(n, k) >= count)
        return masses / masses.sum() @ monomials.evaluate(monomials.exponents(n, degree), nodes[:, :-1])

    def trace(self) -> tuple[Floats, Floats, Mask]:
        nodes = series(np.linspace(-1, 1, DENSE), self.is_closed) @ self.coefficients
        steps = np.gradient(nodes[:, :-1], axis=0)
        lengths, masses = np.linalg.norm(steps, axis=1) + 1e-300, np.exp(nodes[:, -1] - nodes[:, -1].max())
        density = masses / lengths
        usual = np.quantile(density, 0.25, weights=masses, method="inverted_cdf")
        # A dip is a gap if it is deep, and its edges are then halfway down.
        dips = label(density < _EDGE * usual)[0]
        is_gap = np.isin(dips, dips[density < _GAP * usual])
        return nodes[:, :-1], steps / lengths[:, None], ~is_gap


def _fitted(tests: BlurredTests, curve: FreeCurve, stiffness: float, steps: int) -> FreeCurve:
    nodes, weights = quadrature(curve.is_closed)
    basis, count = series(nodes, curve.is_closed), len(tests.target)
    weighted = stiffness * np.outer(springs(curve.is_closed), np.ones(curve.coefficients.shape[1]))
    weighted[:, -1] *= _DENSITY_STIFFNESS

    def linearized(coefficients: Floats) -> tuple[Floats, Floats]:
        residual, jacobian = tests.of_curve(basis, weights, coefficients)
        return np.append(residual, weighted * coefficients), np.vstack([jacobian, np.diag(weighted.ravel())])

    found, residual, jacobian = least_squares(linearized, curve.coefficients, steps)
    left, lengths, right = np.linalg.svd(jacobian, full_matrices=False)
    seen = lengths > 1e-13 * lengths[0]
    freedom = float((left[:count, seen] ** 2).sum())
    misfit = float(residual @ residual / max(count - freedom, 1)) ** 0.5
    modes = (right[seen] * (misfit / lengths[seen, None])).reshape(-1, *found.shape)
    return FreeCurve(
        found,
        curve.is_closed,
        misfit,
        misfit / tests.noise,
        sideways_error(
            found[:, :-1], curve.is_closed, modes[..., :-1], FreeCurve(found, curve.is_closed).trace()[2]
        ),
        freedom,
    )


def _draft(tests: BlurredTests, ordered: Floats, is_closed: bool) -> FreeCurve:
    draft = FreeCurve(np.pad(through(ordered, is_closed), ((0, 0), (0, 1))), is_closed)
    for stiffness in _STIFFNESSES[_FIRST : _FIRST + 3]:
        draft = _fitted(tests, draft, stiffness, 15)
    return draft


def _drafts(tests: BlurredTests, particles: Floats) -> Iterator[FreeCurve]:
    """Open and closed, and each also crossed where it comes close to itself."""
    for is_closed in (False, True):
        yield (draft := _draft(tests, particles[tour(particles, is_closed)], is_closed))
        if (points := crossed(draft.trace()[0][:: DENSE // 60], is_closed)) is not None:
            yield _draft(tests, points, is_closed)


def _tuned(tests: BlurredTests, draft: FreeCurve) -> FreeCurve:
    """The best scoring of ever less stiff fits; or of ever stiffer ones, if the draft follows noise."""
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


def _score(curve: FreeCurve, count: int) -> float:
    """A loop is the likelier of two that fit alike, since an open curve can always imitate it."""
    odds = 1 if curve.is_loop else 3 if curve.is_closed else 1.5
    return (
        count * (2 * np.log(odds * max(curve.level, 1)) + min(curve.level, 1) ** 2) + _PENALTY * curve.freedom
    )


def fit_free_curve(noisy: NoisyMoments, highest: int) -> FreeCurve | None:
    """The best scoring curve for the moments up to a degree, or None if they are too few to check one.

    Its error is the distance to the curve that another tour leads to, if one fits about as well. On a solid
    or a surface the tours never agree.
    """
    if (degree := curve_degree(noisy, highest)) is None:
        return None
    count = monomials.count(noisy.n, degree) - 1
    starts = [particles_of(noisy, degree, seed) for seed in range(_TOURS)]
    tests = starts[0][1]
    drafts = [
        min(_drafts(tests, particles), key=lambda draft: _score(draft, count)) for particles, _ in starts
    ]
    least = min(draft.misfit for draft in drafts)
    curves = [_tuned(tests, draft) for draft in drafts if draft.misfit < _RIVAL**2 * least]
    best = min(curves, key=lambda curve: _score(curve, count))
    own = best.drawn()[0]
    rivals = [
        hausdorff(own, s.drawn()[0]) for s in curves if s is not best and s.misfit < _RIVAL * best.misfit
    ]
    return replace(best, error=max(min(rivals), best.error / 3) if rivals else best.error)
