"""Boxes that hold the support, from the moments alone."""

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.exact import floats
from semialg.carrier.analysis import Carrier

_MARGINAL_DEGREE = 6


def sublevel_bounds(carrier: Carrier, tau: float) -> Floats:
    """A box around {kappa <= tau}.

    Polynomials in one variable are among all polynomials, so kappa is at least each marginal's kappa.
    """
    moments = carrier.moments
    orders = np.arange(min(carrier.degree, _MARGINAL_DEGREE) + 1)
    powers, bounds = orders[:, None] + orders, []
    for axis in np.eye(moments.n, dtype=np.int64):
        rows = monomials.position(powers[..., None] * axis)
        sizes, vectors = np.linalg.eigh(floats(moments.values[rows]))
        # Rounding the spectrum up lowers the marginal's kappa, so the box only grows.
        sizes = np.abs(sizes) + 1e-10 * sizes[-1] + 10 * moments.noise[rows].max()
        excess = np.bincount(powers.ravel(), ((vectors / sizes) @ vectors.T).ravel())
        excess[0] -= tau
        roots = np.polynomial.polynomial.polyroots(excess)
        # Around an atom the two roots are so close that rounding can make them complex.
        ends = roots.real[np.abs(roots.imag) < 0.02 * (1 + np.abs(roots.real))]
        bounds.append((ends.min(initial=0) - 0.02, ends.max(initial=0) + 0.02))
    return padded(moments.frame.to_user(np.array(bounds).T).T, 0.02)


def around(points: Floats, margin: float) -> Floats:
    return padded(np.column_stack([points.min(axis=0), points.max(axis=0)]), margin)


def padded(box: Floats, margin: float) -> Floats:
    """The box, wider on each side by this share of its width; flat sides get some width too."""
    widths = box[:, 1] - box[:, 0]
    pad = margin * np.maximum(widths, 0.1 * widths.max()) + 1e-14 * np.abs(box).max(axis=1)
    return box + pad[:, None] * [-1, 1]


def hull(*boxes: Floats) -> Floats:
    return np.column_stack([np.min(boxes, axis=0)[:, 0], np.max(boxes, axis=0)[:, 1]])


def inside(box: Floats, points: Floats) -> Mask:
    return np.all((points >= box[:, 0]) & (points <= box[:, 1]), axis=1)
