"""The round factors that bring the axes to like sizes, where their units differ."""

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.algebra.exact import floats
from semialg.algebra.linear_forms import SLAB, chi_squared_bound
from semialg.algebra.moments import MomentSequence
from semialg.noise.spectral import with_spectral_noise

# Ratios of standard deviations. Under the first a shape is merely long; past the second it is rounding.
_RATIOS = 20.0, 1e9
_MOST_VARIABLES = 12  # bounds the work
_RESOLVED = 0.1  # the relative error of an axis's last moment, up to which it shows a shape
_LARGEST_KURTOSIS = 100.0  # a solver's trace of mass off an equation has far more
_FEWEST_STEPS = 3  # of its rounding, in an axis's standard deviation
_WIDEST_SCATTER = 0.05  # in standard deviations: scatter is not magnified past this
_TERMS = 15  # of a polynomial trend along the wide axes


def axis_factors(moments: MomentSequence, cloud: Floats | None) -> Floats | None:
    """The factor on each variable; None if all are 1. An axis that is narrow for its errors alone keeps 1."""
    if not 2 <= moments.n <= _MOST_VARIABLES or moments.degree < 4:
        return None
    means, squares = (moments.values[_powers(moments.n, k)] for k in (1, 2))
    deviations = np.sqrt(np.abs(floats(squares - means**2))) * moments.frame.scale
    ratios = deviations.max() / np.where(deviations > deviations.max() / _RATIOS[1], deviations, np.inf)
    if ratios.max() > _RATIOS[0] and cloud is not None and moments.sample is not None:
        ratios = _within_scatter(
            cloud, ratios * (deviations > _FEWEST_STEPS * np.array(moments.sample.steps))
        )
    elif ratios.max() > _RATIOS[0]:
        ratios *= _are_resolved(moments.stretched(_round_factors(ratios)))
    return _round_factors(ratios) if ratios.max() > _RATIOS[0] else None


def _powers(n: int, power: int) -> Ints:
    return monomials.position(power * np.eye(n, dtype=np.int64))


def _round_factors(ratios: Floats) -> Floats:
    """The nearest of 1, 5, 10, 20, 50 and so on, which keep simple coefficients simple."""
    factors = np.delete(np.outer(10.0 ** np.arange(10), [1, 2, 5]), 1)
    return factors[np.abs(np.log(np.maximum(ratios, 1)[:, None] / factors)).argmin(axis=1)]


def _are_resolved(moments: MomentSequence) -> Mask:
    """For each axis, whether its moments up to the last are those of a shape rather than of errors."""
    noisy = with_spectral_noise(moments)
    squares, fourths, last = (noisy.values[_powers(moments.n, k)] for k in (2, 4, noisy.degree))
    errors = np.linalg.norm(noisy.factor[_powers(moments.n, noisy.degree)], axis=1)
    return (errors < _RESOLVED * last) & (fourths < _LARGEST_KURTOSIS * squares**2)


def _within_scatter(points: Floats, ratios: Floats) -> Floats:
    """The ratios, lowered where they would make a set's scatter look like its width."""
    deviations, is_wide = points.std(axis=0), (ratios > 0) & (_round_factors(ratios) == 1)
    standard = (points - points.mean(axis=0)) / np.where(deviations > 0, deviations, 1)
    for axis in np.flatnonzero(_round_factors(ratios) > 1):
        ratios[axis] /= max(_scatter(standard[:, axis], standard[:, is_wide]) / _WIDEST_SCATTER, 1)
    return ratios


def _scatter(heights: Floats, positions: Floats) -> float:
    """The deviation of the heights from their trend, if that is bell-shaped and alike everywhere; else 0."""
    m = positions.shape[1]
    degree = max(k for k in range(1, 7) if k == 1 or monomials.count(m, k) <= min(_TERMS, len(heights) / 10))
    basis = np.linalg.qr(monomials.evaluate(monomials.exponents(m, degree), positions))[0]
    squares = (heights - basis @ (heights @ basis)) ** 2
    if (squares**2).mean() <= SLAB * squares.mean() ** 2:
        return 0.0
    is_alike = np.sum((squares @ basis[:, 1:]) ** 2) <= chi_squared_bound(basis.shape[1]) * 2 * squares.var()
    return float(np.sqrt(squares.mean())) if is_alike else 0.0
