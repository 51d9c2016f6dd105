"""The equations that need the least change of noisy moments to hold: structured total least squares.

If f vanishes on the support, E[f g] = 0 for every g. These conditions are linear in the moments, so the
nearest moments that meet them are a projection, and only the coefficients of f have to be searched for.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.least_squares import levenberg_marquardt
from semialg.algebra.linear_forms import (
    chi_squared_bound,
    gram,
    svd,
    whitening,
)
from semialg.noise.moments import NoisyMoments

_STEPS = 25  # bounds the work


@dataclass(frozen=True, eq=False)
class KernelFit:
    """An ideal, and the `cleaned` moments that it annihilates.

    `residual` is the change of the moments in units of their noise, and `jacobian` its derivative along
    the rows of `tangents`. `volume` is the log determinant of the covariance of the conditions.
    """

    ideal: Ideal
    cleaned: Floats
    residual: Floats
    jacobian: Floats
    tangents: Floats
    volume: float

    @property
    def misfit(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def spare(self) -> int:
        return len(self.residual) - len(self.tangents)

    @property
    def level(self) -> float:
        """The noise that the misfit shows, as a multiple of that assumed."""
        return (self.misfit / max(self.spare, 1)) ** 0.5

    def level_bound(self, chance: float) -> float:
        """The level that the noise is below with this chance."""
        return (self.misfit / chi_squared_bound(self.spare, chance)) ** 0.5 if self.spare > 0 else np.inf

    def estimate(self, level: float) -> Estimate:
        return Estimate.from_jacobian(self.ideal, self.jacobian / level, self.tangents)


def evaluate(noisy: NoisyMoments, ideal: Ideal) -> KernelFit:
    """The least change of the moments after which they annihilate the ideal."""
    if len(ideal.degrees) == 1:
        # The multiples of one polynomial are independent as they stand.
        span = ideal.macaulay(noisy.degree)
        multipliers, volume = np.eye(len(span)), -np.linalg.slogdet(span @ span.T)[1]
    else:
        span, multipliers, volume = ideal.span(noisy.degree), ideal.multipliers(noisy.degree), 0.0
    turn, upper = scipy.linalg.qr((span @ noisy.root).T, mode="economic", check_finite=False)
    residual = scipy.linalg.solve_triangular(upper, span @ noisy.values, trans="T")
    cleaned = noisy.values - noisy.root @ (turn @ residual)
    tangents = ideal.tangents()
    slopes = ideal.macaulay_slopes(noisy.degree, multipliers, cleaned[None]) @ tangents.T
    jacobian = scipy.linalg.solve_triangular(upper, slopes, trans="T")
    volume += 2 * np.log(np.abs(upper.diagonal())).sum()
    return KernelFit(ideal, cleaned, residual, jacobian, tangents, volume)


def fit_kernel(noisy: NoisyMoments, start: Ideal) -> KernelFit:
    """The best fit with the start's structure."""

    def moved(fit: KernelFit, step: Floats) -> KernelFit | None:
        ideal = fit.ideal.moved(step / max(1, 3 * np.linalg.norm(step)) @ fit.tangents).restored()
        trial = ideal and evaluate(noisy, ideal)
        return trial if trial and len(trial.residual) == len(fit.residual) else None

    first = evaluate(noisy, start)
    return levenberg_marquardt(first, moved, _STEPS, damping=1e-3, tolerance=0.2 / max(first.spare, 1))


def starts(noisy: NoisyMoments, lower: Ideal, values: Floats, degree: int) -> list[Floats]:
    """Polynomials modulo the ideal, the likeliest equations first: by distance, and by the noise needed."""
    n, rest = noisy.n, lower.complement(degree)
    floor = noisy.floor(degree)
    if len(known := lower.span(degree)):
        rest = rest - np.linalg.solve(known @ floor @ known.T, known @ floor @ rest.T).T @ known
    rows, columns = (
        whitening(rest @ floor @ rest.T) @ rest,
        whitening(noisy.floor(other := noisy.degree // 2)),
    )
    by_noise = svd(rows @ gram(values, n, degree, other) @ columns.T)[0].T[::-1] @ rows
    return [noisy.spectrum(lower, degree, values)[1], by_noise]
