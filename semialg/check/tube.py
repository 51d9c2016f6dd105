"""Whether some measure within a radius of given points has the moments.

That is the point of least norm in the convex hull of the whitened monomial vectors. Non-negative least
squares finds it among a few nodes, and its residual, read as a polynomial, shows where better nodes lie
(column generation). If that polynomial is positive on the whole tube, it proves that no measure fits.
"""

import numpy as np
import scipy.linalg
from scipy.optimize import nnls

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.evaluation import evaluate
from semialg.algebra.linear_forms import chi_squared_bound, triangle
from semialg.noise.moments import NoisyMoments
from semialg.noise.solver import representable_degree, stray_errors

# The relative change of density on the tube, in the mean square, that is put down to the nodes.
_DISCREPANCY = 0.02
# These bound the work: the moments that are read, their degree, the rounds, and the new nodes for a moment.
_MOST_MOMENTS, _HIGHEST_DEGREE, _ROUNDS, _NODES_PER_MOMENT = 170, 16, 10, 3
_STEPS = 1.0, 0.4, 0.15  # of the radius, by which a node goes downhill


class Tube:
    """The measures within `radius` of local `points`."""

    def __init__(self, noisy: NoisyMoments, points: Floats, radius: float) -> None:
        fitting = (k for k in range(_HIGHEST_DEGREE, 2, -1) if monomials.count(noisy.n, k) <= _MOST_MOMENTS)
        self.degree = min(representable_degree(noisy), next(fitting, 2))
        self.powers = monomials.exponents(noisy.n, self.degree)
        self.points, self.radius, self.rng = points, radius, np.random.default_rng(0)
        size = len(self.powers)
        self.target, self.allowed = noisy.values[:size], chi_squared_bound(size - 1) ** 0.5
        centres = self._some_points(2 * size + 200)
        reference = self._centred(centres + self._offsets(len(centres))) / np.sqrt(len(centres))
        reach = float(np.linalg.norm(points, axis=1).max())
        errors = [
            noisy.factor[1:size].T,
            stray_errors(noisy, self.degree, reach)[:, 1:],
            reference * _DISCREPANCY / self.allowed,
            np.diag(1e-13 * np.maximum.accumulate(np.linalg.norm(reference, axis=0))),
        ]
        self.whitener = scipy.linalg.solve_triangular(triangle(np.vstack(errors)), np.eye(size - 1))

    def has_the_moments(self) -> bool:
        """False only if a polynomial that is positive on the tube shows otherwise."""
        centres = self._some_points(2 * _NODES_PER_MOMENT * len(self.powers))
        offsets = self._offsets(len(centres)) * self.rng.integers(2, size=(len(centres), 1))
        for _ in range(_ROUNDS):
            weights, residual = _least_norm(self._centred(centres + offsets) @ self.whitener)
            if (misfit := float(np.linalg.norm(residual))) <= self.allowed:
                return True
            slopes = self.whitener @ residual / misfit
            row = np.append(-slopes @ self.target[1:], slopes)
            centres, offsets = centres[weights > 0], offsets[weights > 0]
            fresh_centres, fresh_offsets, least = self._lowest(row, centres, offsets)
            if least > self.allowed:
                return False
            centres, offsets = np.vstack([centres, fresh_centres]), np.vstack([offsets, fresh_offsets])
        return True

    def _lowest(self, row: Floats, centres: Floats, offsets: Floats) -> tuple[Floats, Floats, float]:
        """Nodes where the polynomial is low, downhill from these and from others; and its least value."""
        count = _NODES_PER_MOMENT * len(self.powers)
        low = np.argsort(evaluate(self.powers, self.points, row[None])[:, 0])[: 8 * count : 16]
        others = np.vstack([self.points[low], self._some_points(count)])
        centres, offsets = np.vstack([centres, others]), np.vstack([offsets, self._offsets(len(others))])
        rows = np.vstack([row, row @ monomials.derivatives(centres.shape[1], self.degree)])
        values = evaluate(self.powers, centres + offsets, rows)
        for step in np.repeat(_STEPS, 2):
            trial = offsets - step * self.radius * _directions(values[:, 1:])
            trial /= np.maximum(np.linalg.norm(trial, axis=1, keepdims=True) / self.radius, 1)
            reached = evaluate(self.powers, centres + trial, rows)
            is_lower = reached[:, :1] < values[:, :1]
            offsets, values = np.where(is_lower, trial, offsets), np.where(is_lower, reached, values)
        return centres, offsets, float(values[:, 0].min())

    def _centred(self, nodes: Floats) -> Floats:
        return (monomials.evaluate(self.powers, nodes) - self.target)[:, 1:]

    def _some_points(self, count: int) -> Floats:
        return self.points[np.resize(self.rng.permutation(len(self.points)), count)]

    def _offsets(self, count: int) -> Floats:
        directions = _directions(self.rng.normal(size=(count, self.points.shape[1])))
        return directions * self.radius * self.rng.random((count, 1))


def _directions(vectors: Floats) -> Floats:
    return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + 1e-300)


def _least_norm(rows: Floats) -> tuple[Floats, Floats]:
    """The weights of the point of least norm in the rows' convex hull, and that point."""
    scale = np.median(np.linalg.norm(rows, axis=1)) + 1e-300
    design = np.vstack([rows.T / scale, np.ones(len(rows))])
    weights = nnls(design, np.eye(len(design))[-1], maxiter=50 * len(rows))[0]
    weights /= weights.sum()
    return weights, weights @ rows
