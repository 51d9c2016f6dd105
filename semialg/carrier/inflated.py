"""The equations that an inflated moment matrix still shows.

Mass at infinity only adds to mean squares, so whatever is left in the kernel vanishes on the support.
"""

import numpy as np

from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.linear_forms import gram, svd
from semialg.algebra.moments import MomentSequence
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.measured import Measurement
from semialg.noise.moments import NoisyMoments
from semialg.noise.spectral import with_spectral_noise

_KERNEL_GAP = 1e3  # between eigenvalues; an uneven measure on a curve leaves up to 50
_NEW = 0.1  # the sine from a polynomial of the kernel to the multiples of earlier ones, if it is none of them


def with_higher_equations(moments: MomentSequence, trusted: int) -> Carrier | None:
    """The carrier of the kernels of all the matrices, if those past the trusted degree bring an equation."""
    noisy, ideal, error = with_spectral_noise(moments), Ideal.empty(moments.n), 0.0
    for degree in range(1, noisy.degree // 2 + 1):
        if ideal.is_finite(degree):
            break
        ideal, own = _with_kernel(noisy, ideal, degree)
        error = max(error, own)
    if ideal.top <= trusted:
        return None
    ideal = ideal.with_syzygies() or ideal
    measurement = Measurement(noisy, ideal, Estimate(ideal, error * ideal.tangents()))
    return fitted_carrier(measurement, trusted)


def _with_kernel(noisy: NoisyMoments, lower: Ideal, degree: int) -> tuple[Ideal, float]:
    """The ideal with the new equations of a degree, and the error of their coefficients."""
    sizes, vectors = np.linalg.eigh(gram(noisy.values, noisy.n, degree))
    sizes = np.maximum(sizes, max(-sizes[0], 1e-15 * sizes[-1]))
    if not (wide := np.flatnonzero(sizes[1:] > _KERNEL_GAP * sizes[:-1])).size:
        return lower, 0.0
    count, rest = wide[-1] + 1, lower.complement(degree)
    _, sines, rows = svd(vectors[:, :count].T @ rest.T, full_matrices=False)
    if not (sines > _NEW).any():
        return lower, 0.0
    return lower.joined(rows[sines > _NEW] @ rest, degree), float(np.sqrt(sizes[count - 1] / sizes[count]))
