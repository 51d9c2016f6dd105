"""A curve as a series in its parameter: Chebyshev's if it has ends, Fourier's if it is closed."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from semialg.algebra.arrays import Floats, Mask

# By trial: enough for two turns of a spiral, and for the corners of a square to within 0.5%.
TERMS, _NODES, DENSE = 27, 120, 1_500
_ORDER_POWER = 2.5
_STEP = 1e-6
_MOST_RETRACED = 0.4  # of a curve's length; a crossing or a corner takes far less


def series(t: Floats, is_closed: bool) -> Floats:
    """The terms at parameters in [-1, 1], a column for each."""
    if not is_closed:
        return np.cos(np.outer(np.arccos(np.clip(t, -1, 1)), np.arange(TERMS)))
    orders = np.arange(TERMS)
    return np.cos(np.pi * (t[:, None] * ((orders + 1) // 2) - orders % 2 / 2))


@cache
def quadrature(is_closed: bool) -> tuple[Floats, Floats]:
    """Parameters and weights that sum to 1: equal ones on a closed curve, else Gauss's."""
    if is_closed:
        return np.linspace(-1, 1, _NODES, endpoint=False), np.full(_NODES, 1 / _NODES)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return nodes, weights / 2


def series_slopes(t: Floats, is_closed: bool) -> Floats:
    """The derivatives of the terms, by central differences."""
    t = t if is_closed else np.clip(t, _STEP - 1, 1 - _STEP)
    return (series(t + _STEP, is_closed) - series(t - _STEP, is_closed)) / (2 * _STEP)


def springs(is_closed: bool) -> Floats:
    """The weight of each term in the bending of the curve."""
    orders = (np.arange(TERMS) + 1) // 2 * 2.0 if is_closed else np.arange(TERMS)
    return orders.astype(float) ** _ORDER_POWER


def through(ordered: Floats, is_closed: bool) -> Floats:
    """The coefficients of a smooth curve along the points."""
    steps = np.linalg.norm(ordered - np.roll(ordered, 1, axis=0), axis=1) + 0.05
    steps[0] = steps[0] if is_closed else steps[1] / 2
    t = 2 * steps.cumsum() / (steps.sum() + (not is_closed) * steps[-1] / 2) - 1
    basis = series(t, is_closed)
    ridge = np.diag(1e-6 * np.arange(TERMS) ** 5.0)
    return np.linalg.solve(basis.T @ basis + ridge, basis.T @ ordered)


def goes_back(points: Floats, lengths: Floats, is_closed: bool, reach: float) -> bool:
    """Whether much of a curve runs within reach of another stretch of it. Each point stands for a length."""
    along = np.abs(np.subtract.outer(*2 * [lengths.cumsum()]))
    along = np.minimum(along, lengths.sum() - along) if is_closed else along
    gaps = cdist(points, points)
    is_twice = ((gaps < reach + lengths / 2) & (along > 4 * gaps + 0.3)).any(axis=1)
    return bool(lengths[is_twice].sum() >= _MOST_RETRACED * lengths.sum())


def sideways_error(coefficients: Floats, is_closed: bool, modes: Floats, has_mass: Mask) -> float:
    """How far the modes move the curve: across it, or along it at an end."""
    basis = series(np.linspace(-1, 1, 101), is_closed)
    moves, tangents = basis @ modes, series_slopes(np.linspace(-1, 1, 101), is_closed) @ coefficients
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True) + 1e-300
    tangents[[0, -1]] *= is_closed
    moves -= (moves * tangents).sum(axis=2, keepdims=True) * tangents
    return float(
        np.sqrt((moves**2).sum(axis=(0, 2)))[has_mass[np.linspace(0, DENSE - 1, 101).astype(int)]].max(
            initial=0
        )
    )
