"""A curve as a series in its parameter: Chebyshev's if it has ends, Fourier's if it is closed."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.spatial.distance import cdist

from semialg.algebra.arrays import Floats, Mask

# By trial: enough for two turns of a spiral, and for the corners of a square to within 0.5%.
TERMS, _NODES, DENSE = 27, 120, 1_500
_ORDER_POWER = 2.5
_MOST_RETRACED = 0.4  # of a curve's length; a crossing or a corner takes far less


class Series:
    """The terms for a parameter in [-1, 1], a column for each: `at_nodes` of a quadrature, and `dense`.

    `springs` weigh each term in the bending of the curve. `centring` takes values at the nodes to a vector
    whose length is their standard deviation.
    """

    def __init__(self, is_closed: bool) -> None:
        self.is_closed, orders = is_closed, np.arange(TERMS)
        equal = np.linspace(-1, 1, _NODES, endpoint=False), np.full(_NODES, 2 / _NODES)
        nodes, weights = equal if is_closed else legendre.leggauss(_NODES)
        self.weights = weights / 2
        self.at_nodes, self.slopes = self.at(nodes), self.slopes_at(nodes)
        self.dense = self.at(np.linspace(-1, 1, DENSE))
        self.orders = (orders + 1) // 2 * 2.0 if is_closed else orders
        self.springs = self.orders**_ORDER_POWER
        self.centring = np.sqrt(self.weights)[:, None] * (np.eye(_NODES) - self.weights)

    def at(self, t: Floats) -> Floats:
        if not self.is_closed:
            return np.asarray(chebyshev.chebvander(t, TERMS - 1), dtype=float)
        orders = np.arange(TERMS)
        return np.cos(np.pi * (t[:, None] * ((orders + 1) // 2) - orders % 2 / 2))

    def slopes_at(self, t: Floats) -> Floats:
        if not self.is_closed:
            return self.at(t)[:, :-1] @ chebyshev.chebder(np.eye(TERMS))
        waves, phases = np.divmod(np.arange(TERMS) + 1, 2)
        return -np.pi * waves * np.sin(np.pi * (t[:, None] * waves - (1 - phases) / 2))

    def through(self, ordered: Floats) -> Floats:
        """The coefficients of a smooth curve along the points."""
        steps = np.linalg.norm(ordered - np.roll(ordered, 1, axis=0), axis=1) + 0.05
        steps[0] = steps[0] if self.is_closed else steps[1] / 2
        t = 2 * steps.cumsum() / (steps.sum() + (not self.is_closed) * steps[-1] / 2) - 1
        return self._fitted(t, ordered, 1e-6)

    def by_length(self, coefficients: Floats) -> Floats:
        """Those of the same curve at an even speed."""
        points = self.dense[::5] @ coefficients
        lengths = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
        return self._fitted(2 * lengths / lengths[-1] - 1, points, 1e-8)

    def _fitted(self, t: Floats, points: Floats, stiffness: float) -> Floats:
        basis = self.at(t)
        return np.linalg.solve(
            basis.T @ basis + np.diag(stiffness * np.arange(TERMS) ** 5.0), basis.T @ points
        )

    def goes_back(self, points: Floats, lengths: Floats, reach: float) -> bool:
        """Whether much of a curve runs within reach of another stretch. Each point stands for a length."""
        along = np.abs(np.subtract.outer(*2 * [lengths.cumsum()]))
        along = np.minimum(along, lengths.sum() - along) if self.is_closed else along
        gaps = cdist(points, points)
        is_twice = ((gaps < reach + lengths / 2) & (along > 4 * gaps + 0.3)).any(axis=1)
        return bool(lengths[is_twice].sum() >= _MOST_RETRACED * lengths.sum())

    def sideways(self, coefficients: Floats, modes: Floats, has_mass: Mask) -> float:
        """How far the modes move the curve: across it, or along it at an end."""
        t = np.linspace(-1, 1, 101)
        moves, tangents = self.at(t) @ modes, self.slopes_at(t) @ coefficients
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-300
        tangents[[0, -1]] *= self.is_closed
        moves -= (moves * tangents).sum(axis=2, keepdims=True) * tangents
        rows = np.linspace(0, DENSE - 1, 101).astype(int)
        return float(np.sqrt((moves**2).sum(axis=(0, 2)))[has_mass[rows]].max(initial=0))


@cache
def series_of(is_closed: bool) -> Series:
    return Series(is_closed)
