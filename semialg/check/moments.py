"""A set against given moments: is there mass away from it, or none near a part of it?"""

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.linear_forms import deconvolved, gram, positive_factor
from semialg.algebra.moments import MomentSequence
from semialg.check.mismatch import TOLERANCE, Mismatch, diameter_of, spacings_of, worst
from semialg.check.tube import Tube
from semialg.geometry.points import quick_tree
from semialg.noise.moments import NoisyMoments
from semialg.noise.solver import gaussian_root, trusted_degree
from semialg.noise.spectral import with_spectral_noise

_RADII = TOLERANCE * 2.0 ** np.arange(-2, 5)
# In standard deviations: the diameters of two atoms and of a cube. A wrong set has no more say than this.
_DIAMETERS = 2.0, 6.0
# A place is empty if it can hold only this share of the mass that an even measure on the set gives it.
_EMPTY = 0.01
_PROBES, _LARGEST_SIDE = 1500, 170  # these bound the work


def against_moments(moments: MomentSequence, points: Floats, dimension: int) -> Mismatch:
    """For points spread over a set of this dimension. The noise is judged from the moments alone."""
    noisy = with_spectral_noise(moments.truncated(2 * trusted_degree(moments)))
    local, unit = noisy.local.to_local(points), noisy.local.scale[0]
    diameter = float(np.clip(diameter_of(local), *_DIAMETERS))
    spacing = spacings_of(local, dimension)[1]
    missed = empty = 0.0
    for radius in _RADII * diameter:
        if Tube(noisy, local, radius + spacing).has_the_moments():
            break
        missed = radius
    for radius in _RADII[2:-1] * diameter if dimension else ():
        empty = radius if least_fill(noisy, local, radius) < _EMPTY else empty
    return worst(
        Mismatch(missed * unit, diameter * unit, "the moments put mass {distance} or more away from it"),
        Mismatch(empty * unit, diameter * unit, "a part of it has next to no mass within {distance}"),
    )


def least_fill(noisy: NoisyMoments, points: Floats, radius: float) -> float:
    """The least, over balls around the points, of the most mass that one can hold over its share of them.

    With the moments blurred by the radius, the Christoffel function at its centre bounds a ball's mass.
    """
    n, probes = noisy.n, points[:: 1 + len(points) // _PROBES]
    degree = max(
        k for k in range(1, noisy.degree // 2 + 1) if k == 1 or monomials.count(n, k) <= _LARGEST_SIDE
    )
    powers, blur = monomials.exponents(n, degree), radius / np.sqrt(n)

    def kappa(root: Floats, places: Floats) -> Floats:
        return (np.linalg.solve(root, monomials.evaluate(powers, places).T) ** 2).sum(axis=0)

    blurred = gram(deconvolved(noisy.values, 2 * degree, np.full(n, -(blur**2))), n, degree)
    floor = noisy.floor(degree)
    most = kappa(gaussian_root(n, degree, blur).T, radius * np.eye(1, n)) / kappa(
        positive_factor(blurred + 3 * floor, floor), probes
    )
    lowest = np.argsort(most)[:50]
    shares = quick_tree(probes).query_ball_point(probes[lowest], radius, return_length=True) / len(probes)
    return float((most[lowest] / shares).min())
