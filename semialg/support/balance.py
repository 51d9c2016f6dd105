"""A threshold from the moments alone, for when no refined set is at hand.

kappa averages to the rank under the measure. Model the measure as a smooth density on {kappa <= tau}, fit the
density to the low moments, and take the tau at which the model's average is right.
"""

import numpy as np

from semialg.algebra.arrays import Floats, Mask
from semialg.carrier.analysis import Carrier
from semialg.sampling.sampler import Draw

HEADROOM = 1.05  # over the largest sampled kappa, when a threshold is to keep everything


def balanced_tau(carrier: Carrier, pilot: Draw, atoms: Floats, weights: Floats) -> float:
    """`pilot` samples the carrier's curves and surfaces; the atoms' share is taken off the targets."""
    values = carrier.basis.values(pilot.points)
    kappa = (values**2).sum(axis=1)
    order = np.argsort(kappa)
    features = carrier.ranks[min(carrier.degree // 2, 2)]
    rest = max(1 - weights.sum(), 1e-12)
    means = -(weights @ carrier.basis.values(atoms)[:, 1:features]) / rest
    target = (carrier.rank - len(atoms)) / rest
    # Lengths and areas do not compare, so each dimension starts with the same mass.
    base = 1 / np.bincount(pilot.dimensions)[pilot.dimensions][order]
    centred, kappa = values[order, 1:features] - means, kappa[order]

    low, high = 1, len(kappa)
    while high - low > 1:
        middle = (low + high) // 2
        density = _tilted(centred[:middle], base[:middle])
        if density is None or density @ kappa[:middle] < target:
            low = middle
        else:
            high = middle
    return float(kappa[high - 1] * (HEADROOM if high == len(kappa) else 1))


def _tilted(features: Floats, base: Floats) -> Floats | None:
    """Probabilities base * exp(features @ theta) under which the features average to 0, if there are any."""
    theta = np.zeros(features.shape[1])
    for _ in range(30):
        exponent = features @ theta
        density = base * np.exp(exponent - exponent.max())
        density /= density.sum()
        mean = density @ features
        if np.abs(mean).max(initial=0) < 1e-6:
            return density
        covariance = (features.T * density) @ features - np.outer(mean, mean)
        step = np.linalg.solve(covariance + 1e-9 * np.eye(len(theta)), mean)
        theta -= step / max(1, np.sqrt(abs(step @ mean)))
    return None


def grows_as_on_support(carrier: Carrier, points: Floats) -> Mask:
    """Where kappa grows with the degree no faster than it can on the support.

    A density scales kappa alike in successive degrees, whereas off the support the growth is exponential.
    The cube of the ratio of ranks is the growth where a density falls to zero.
    """
    squares = carrier.basis.values(points) ** 2
    growth = squares.sum(axis=1) / squares[:, : carrier.ranks[-2]].sum(axis=1)
    return growth <= (carrier.ranks[-1] / carrier.ranks[-2]) ** 3
