"""The noise that the spectrum of the moment matrix shows, or could hide, before any set is fitted."""

from dataclasses import replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.moments import MomentSequence
from semialg.noise.frames import local_frame, scaled_moments
from semialg.noise.moments import NoisyMoments

# Relative to a moment's size. A matrix that is more positive than this says nothing about its noise.
_MOST_HIDDEN = 1e-4
_DROWNED = 0.1  # no moments are that noisy in their total mass


def with_spectral_noise(moments: MomentSequence) -> NoisyMoments:
    """The moments to an even degree, with as much noise as their least eigenvalue allows.

    A negative eigenvalue is noise. A positive one bounds noise that was not stated, since more would
    probably have changed its sign. Of absolute and relative noise, the smaller that does this is taken.
    """
    scaled = scaled_moments(moments.truncated(moments.degree // 2 * 2))[0]
    orders = monomials.exponents(scaled.n, scaled.degree).sum(axis=1)
    relative = _sizes(scaled)
    absolute = np.exp(np.clip(-orders * np.log(scaled.frame.scale[0]), -300, 300))
    noises = (_calibrated(scaled, pattern, _MOST_HIDDEN * relative) for pattern in (relative, absolute))
    # In large units, the rounding of the highest moments would pass for absolute noise that drowns the mass.
    noise = min(
        (np.maximum(scaled.noise, own) for own in noises),
        key=lambda own: (own[0] > _DROWNED, np.log(own).sum()),
    )
    return NoisyMoments(
        replace(scaled, noise=noise), local_frame(scaled, max(moments.frame.scale)), moments.noise_known
    )


def _sizes(moments: MomentSequence) -> Floats:
    """The least bound on each moment that Cauchy-Schwarz gives."""
    degree = moments.degree // 2
    table = monomials.product_table(moments.n, degree, degree)
    root = np.sqrt(np.abs(moments.matrix(degree).diagonal()) + moments.noise[table.diagonal()])
    sizes = np.full(len(moments.noise), np.inf)
    np.minimum.at(sizes, table, np.outer(root, root))
    return sizes


def _calibrated(moments: MomentSequence, pattern: Floats, most_hidden: Floats) -> Floats:
    degree = moments.degree // 2
    root = np.sqrt(pattern[monomials.product_table(moments.n, degree, degree).diagonal()])
    sizes = np.linalg.eigvalsh(moments.matrix(degree) / root / root[:, None])
    # Double precision resolves no eigenvalue under this.
    level = max(abs(sizes[0]), 1e-16 * sizes[-1])
    if sizes[0] < 1e-15 * sizes[-1]:
        return level * pattern
    return 0 * pattern if moments.noise_known else np.minimum(level * pattern, most_hidden)
