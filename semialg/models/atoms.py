"""The few atoms behind a moment matrix that is flat to within its errors, or behind a clustered cloud.

Multiplication matrices on the leading eigenvectors give a start (Henrion and Lasserre, 2005), and weighted
least squares on all the moments the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.least_squares import least_squares, shortened
from semialg.algebra.linear_forms import gram, svd, triangle
from semialg.check.tube import Tube
from semialg.fitting.fit import Fit, Linearization
from semialg.geometry.points import quick_tree
from semialg.geometry.thinning import farthest_order
from semialg.noise.moments import NoisyMoments
from semialg.noise.solver import flat_ranks, stray_errors
from semialg.noise.whitening import MomentTests
from semialg.settings import SETTINGS

_CLUSTER = 0.01  # in standard deviations: mass that is spread wider is no atom
_VAGUEST = 0.03  # in the same unit: atoms that are no surer may be a quadrature rule on a curve
_MOST_TRIED, _MOST_MOMENTS = 3, 1_000  # these bound the work
_TIGHT, _MOST_CLUSTERS = 0.15, 30  # the width of a cloud's cluster, in standard deviations; and their number


@dataclass(frozen=True, eq=False)
class Atoms:
    """Local `points` with their `weights`, and the standard error of each coordinate.

    `scatter` is the standard deviation of a cloud's points about them.
    """

    points: Floats
    weights: Floats
    errors: Floats
    scatter: float = 0.0

    @property
    def error(self) -> float:
        return SETTINGS.standard_errors * float(np.linalg.norm(self.errors, axis=1).max())


@dataclass(frozen=True, eq=False)
class PointMasses:
    """Atoms as a model. The parameters are the coordinates and the weight of each in turn."""

    points: Floats
    weights: Floats
    penalty = 0.0
    is_curved = False

    @property
    def kind(self) -> int:
        return len(self.points)

    def nodes(self) -> tuple[Floats, Floats]:
        return self.points, self.weights

    def support(self) -> Floats:
        return self.points

    def linearize(self, tests: MomentTests) -> Linearization:
        n = self.points.shape[1]
        terms = monomials.evaluate(monomials.exponents(n, tests.degree), self.points).T

        def slopes() -> tuple[Floats, Floats]:
            moments = np.concatenate(
                [monomials.derivatives(n, tests.degree) @ terms * self.weights, terms[None]]
            )
            by_parameter = tests.polynomials.T @ moments.transpose(1, 2, 0).reshape(len(terms), -1)
            return by_parameter, by_parameter[:0]

        return Linearization(terms @ self.weights @ tests.polynomials, np.zeros(0), slopes)

    def moved(self, step: Floats) -> "PointMasses":
        change = shortened(step).reshape(len(self.points), -1)
        return PointMasses(self.points + change[:, :-1], self.weights + change[:, -1])

    def tidied(self, fit: "Fit[PointMasses]") -> "PointMasses | None":
        return self if self.weights.min() > 0 else None

    def neighbours(self, fit: "Fit[PointMasses]") -> Iterator["PointMasses"]:
        return iter(())


def flat_atoms(noisy: NoisyMoments) -> Atoms | None:
    """The atoms under the widest gap that have the moments, if the matrix is flat."""
    for degree, rank in flat_ranks(noisy)[:_MOST_TRIED]:
        start = _extracted(gram(noisy.values, noisy.n, degree), noisy.n, degree, rank)
        atoms = _fitted(noisy, start, 2 * degree - 1)
        is_sure = atoms.weights.min() > 0 and atoms.error < _VAGUEST
        if is_sure and Tube(noisy, atoms.points, _CLUSTER).has_the_moments():
            return atoms
    return None


def cluster_atoms(points: Floats) -> Atoms | None:
    """The means of a cloud's local points, if those lie in a few tight clusters."""
    order, radii = farthest_order(points, _MOST_CLUSTERS + 1)
    if not (tight := np.flatnonzero(radii < _TIGHT)).size:
        return None
    labels = quick_tree(points[order[: tight[0] + 1]]).query(points)[1]
    counts = np.bincount(labels)
    means = np.column_stack([np.bincount(labels, column) for column in points.T]) / counts[:, None]
    if len(means) > 1 and quick_tree(means).query(means, [2])[0].min() < 2 * _TIGHT:
        return None
    scatter = np.sqrt(np.mean((points - means[labels]) ** 2, axis=0))
    return Atoms(means, counts / len(points), scatter / np.sqrt(counts)[:, None], float(scatter.max()))


def _extracted(matrix: Floats, n: int, degree: int, rank: int) -> Floats:
    """Rows of a point and its weight, from the common eigenvectors of multiplication by each variable."""
    size = monomials.count(n, degree - 1)
    sizes, vectors = np.linalg.eigh(matrix[:size, :size])
    basis = vectors[:, -rank:] / np.sqrt(sizes[-rank:])
    shifts = basis.T @ matrix[monomials.product_table(n, 1, degree - 1)[1:], :size] @ basis
    # Of several combinations, the one whose eigenvalues are farthest apart tells the atoms apart best.
    mixes = np.random.default_rng(0).normal(size=(16, n))
    levels, turns = np.linalg.eigh(np.tensordot(mixes / np.linalg.norm(mixes, axis=1)[:, None], shifts, 1))
    turn = turns[np.diff(levels, axis=1).min(axis=1, initial=np.inf).argmax()]
    points = np.einsum("ir,aij,jr->ra", turn, shifts, turn)
    return np.column_stack([points, (matrix[0, :size] @ basis @ turn) ** 2])


def _fitted(noisy: NoisyMoments, start: Floats, needed: int) -> Atoms:
    """To the moments up to the degree that is `needed` to fix the atoms, and higher if that is cheap."""
    n = noisy.n
    cheap = (k for k in range(noisy.degree + 1) if monomials.count(n, k) <= _MOST_MOMENTS)
    degree = max(2, needed, *cheap)
    powers = monomials.exponents(n, degree)
    reach = float(np.linalg.norm(start[:, :-1], axis=1).max())
    errors = np.vstack([noisy.factor[: len(powers)].T, stray_errors(noisy, degree, max(reach, 1))])
    whitener = scipy.linalg.solve_triangular(triangle(errors), np.eye(len(powers)), trans="T")

    def linearized(atoms: Floats) -> tuple[Floats, Floats]:
        terms = monomials.evaluate(powers, atoms[:, :-1]).T
        slopes = np.concatenate([monomials.derivatives(n, degree) @ terms * atoms[:, -1], terms[None]])
        jacobian = slopes.transpose(1, 2, 0).reshape(len(powers), -1)
        return whitener @ (terms @ atoms[:, -1] - noisy.values[: len(powers)]), whitener @ jacobian

    atoms, residual, jacobian = least_squares(linearized, start, 20)
    level = np.linalg.norm(residual) / np.sqrt(max(len(residual) - atoms.size, 1))
    _, lengths, right = svd(jacobian, full_matrices=False)
    spread = np.linalg.norm(right / np.maximum(lengths, 1e-300)[:, None], axis=0).reshape(atoms.shape)
    # Stray mass is a bias, which moves the start and the fit differently.
    errors = np.hypot(max(level, 1) * spread, (atoms - start) / SETTINGS.standard_errors)
    return Atoms(atoms[:, :-1], atoms[:, -1] / atoms[:, -1].sum(), errors[:, :-1])
