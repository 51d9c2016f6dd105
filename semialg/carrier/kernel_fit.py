"""The equations that need the least change of noisy moments to hold: structured total least squares.

If f vanishes on the support, E[f g] = 0 for every g. These conditions are linear in the moments, so the
nearest moments that meet them are a projection, and only the coefficients of f have to be searched for.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.carrier.ideals import Estimate, Ideal
from semialg.carrier.linear_forms import (
    ROUNDING,
    VARIANCE_ERROR,
    chi_squared_bound,
    deconvolved,
    distance_spectrum,
    frame_change,
    gradient_gram,
    gram,
    rounding_floor,
    svd,
    triangle,
    whitening,
)
from semialg.carrier.orthogonalize import diagonal_noise

_STEPS = 25  # bounds the work


@dataclass(frozen=True, eq=False)
class NoisyMoments:
    """Moments whose `noise` is independent in their own frame, seen in `local` coordinates."""

    given: MomentSequence
    local: Frame

    @property
    def n(self) -> int:
        return self.local.n

    @property
    def degree(self) -> int:
        return self.given.degree

    @cached_property
    def values(self) -> Floats:
        return floats(self.given.in_frame(self.local).values)

    @cached_property
    def _change(self) -> Floats:
        return frame_change(self.local, self.given.frame, self.degree)

    @cached_property
    def factor(self) -> Floats:
        """Columns are independent errors of the local moments: each moment's noise, then its rounding."""
        sizes = np.maximum.accumulate(np.abs(self.values))
        return np.hstack([self._change[:, 1:] * self.given.noise[1:], np.diag(0.1 * ROUNDING * sizes)])

    @cached_property
    def root(self) -> Floats:
        """A square matrix with the same covariance as `factor`."""
        return triangle(self.factor.T).T

    def whitened(self, change: Floats) -> Floats:
        """A change of the local moments, as independent standard errors. The mass counts as exact."""
        return scipy.linalg.solve_triangular(
            np.linalg.qr(self.factor[1:].T, mode="r"), change[1:] - change[0] * self.values[1:], trans="T"
        )

    def floor(self, degree: int) -> Floats:
        """A Gram matrix: how far noise moves E[p^2], for polynomials p up to the degree."""
        size = monomials.count(self.n, degree)
        change = self._change[:size, :size]
        noise = change * diagonal_noise(self.given.noise, self.n, degree) @ change.T
        return noise + np.diag(rounding_floor(self.values, self.n, degree))

    def scaled(self, level: float) -> "NoisyMoments":
        other = replace(self, given=replace(self.given, noise=level * self.given.noise))
        vars(other).update(values=self.values, _change=self._change)
        return other

    def without_scatter(self, variances: Floats) -> "NoisyMoments":
        other = replace(self)
        vars(other).update(values=deconvolved(self.values, self.degree, variances))
        return other

    def of_points(self, variances: Floats) -> "NoisyMoments":
        """A sample's moments to half the degree, less their scatter, with the covariance the rest show."""
        assert self.given.sample is not None
        degree, size = self.degree // 2, self.given.sample.size
        other = NoisyMoments(self.given.truncated(degree), self.local)
        raw = self.values[: monomials.count(self.n, degree)]
        floor = np.diag(rounding_floor(self.values, self.n, degree))
        spread = positive_factor(gram(self.values, self.n, degree) - np.outer(raw, raw), floor) / size**0.5
        values = deconvolved(raw, degree, variances)
        columns = [deconvolved(column, degree, variances) for column in spread.T]
        columns += [
            deconvolved(raw, degree, variances * own) - values for own in 1 + VARIANCE_ERROR * np.eye(self.n)
        ]
        vars(other).update(values=values, factor=np.transpose(columns))
        return other

    def spectrum(self, ideal: Ideal, degree: int, values: Floats | None = None) -> tuple[Floats, Floats]:
        """Distances modulo the ideal, none smaller than the noise can show."""
        values = self.values if values is None else values
        squares, slopes = gram(values, self.n, degree), gradient_gram(values, self.n, degree)
        return distance_spectrum(
            positive(squares, self.floor(degree)), slopes, ideal.span(degree), ideal.complement(degree)
        )


def positive_factor(matrix: Floats, floor: Floats) -> Floats:
    """F with F @ F.T the matrix, but with its eigenvalues against the floor raised to at least 1 in size."""
    root = np.sqrt(floor.diagonal())
    lower = root[:, None] * np.linalg.cholesky(floor / root / root[:, None] + 1e-14 * np.eye(len(root)))
    half = scipy.linalg.solve_triangular(lower, matrix, lower=True)
    sizes, vectors = np.linalg.eigh(scipy.linalg.solve_triangular(lower, half.T, lower=True))
    return lower @ vectors * np.sqrt(np.maximum(np.abs(sizes), 1))


def positive(matrix: Floats, floor: Floats) -> Floats:
    """The matrix with its eigenvalues raised to the floor."""
    factor = positive_factor(matrix, floor)
    return factor @ factor.T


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


def fit_kernel(noisy: NoisyMoments, start: Ideal, enough: float = 0.0) -> KernelFit:
    """Levenberg-Marquardt, keeping the start's structure; in short steps if some misfit is `enough`."""
    best, damping = evaluate(noisy, start), 30.0 if enough else 1e-3
    for _ in range(_STEPS):
        left, lengths, right = svd(best.jacobian, full_matrices=False)
        reachable = left.T @ best.residual
        step = -(reachable * lengths / (lengths**2 + damping * best.misfit + 1e-300)) @ right
        gain = best.misfit - np.sum((best.residual + best.jacobian @ step) ** 2)
        if best.misfit <= enough or (
            (damping < 1 or not enough) and gain <= 0.02 * best.misfit / max(best.spare, 1)
        ):
            break
        moved = best.ideal.moved(step / max(1, 3 * np.linalg.norm(step)) @ best.tangents).restored()
        trial = moved and evaluate(noisy, moved)
        if trial and len(trial.residual) == len(best.residual) and trial.misfit < best.misfit:
            best, damping = trial, damping / 5
        else:
            damping = max(20 * damping, 1)
    return best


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


def as_graph(values: Floats, n: int, degree: int) -> Floats:
    """The equation of the least-squares graph of a quadratic over the principal hyperplane.

    It needs only low moments, and has one sheet however noisy they are.
    """
    axes = np.pad(np.linalg.eigh(gram(values, n, 1)[1:, 1:])[1].T, ((0, 0), (1, 0)))
    affine, table = np.vstack([np.eye(1, n + 1), axes[1:]]), monomials.product_table(n, 1, 1).ravel()
    terms = np.array(
        [np.bincount(table, np.outer(*pair).ravel()) for pair in combinations_with_replacement(affine, 2)]
    )
    height, matrix = np.pad(axes[0], (0, terms.shape[1] - n - 1)), gram(values, n, 2)
    row = height - np.linalg.lstsq(terms @ matrix @ terms.T, terms @ matrix @ height)[0] @ terms
    return np.pad(row, (0, monomials.count(n, degree) - len(row)))[None]
