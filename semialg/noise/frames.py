"""The coordinates and the precision in which moments are read."""

from dataclasses import replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import digits_for, floats
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence

_GUARD_DIGITS = 45  # past those of the moments, for what a change of frame cancels
# Relative noise up to this leaves equations that the sampler and the boundary fit can take as exact.
_PRECISE = 1e-10
# Chosen, not derived. With unknown noise, a support is one point if its kurtosis seems this large; or,
# with no fourth moments, if its variance is this small.
_POINT_KURTOSIS, _POINT_VARIANCE = 1e4, 1e-7


def are_precise(scaled: MomentSequence) -> bool:
    """Whether the noise is so small that the equations can be taken as exact."""
    return bool((scaled.noise <= _PRECISE * np.maximum.accumulate(np.abs(floats(scaled.values)))).all())


def scaled_moments(moments: MomentSequence) -> tuple[MomentSequence, int]:
    """The moments scaled to a size near 1, which keeps their errors independent, and the digits they need."""
    n, frame = moments.n, moments.frame
    squares = floats(moments.values[monomials.position(2 * np.eye(n, dtype=np.int64))])
    radius = np.sqrt(np.abs(squares) @ np.array(frame.scale) ** 2) or 1.0
    scaled = moments.in_frame(Frame.of(frame.center, 2.0 ** np.round(np.log2(radius))))
    if not moments.noise_known:
        scaled = replace(scaled, noise=np.maximum(scaled.noise, _summation_error(scaled)))
    known = min(-np.log10(max(scaled.noise.max(), 1e-300)), digits_for(moments.degree), 200)
    digits = int(max(known, 16)) + moments.degree + _GUARD_DIGITS
    return replace(scaled, noise=scaled.noise + 10.0 ** (20 - min(digits, 290))), digits


def _summation_error(moments: MomentSequence) -> Floats:
    """A moment that cancels to nothing is no more precise, in absolute terms, than its neighbours."""
    table = monomials.product_table(moments.n, moments.degree // 2, moments.degree // 2)
    root = np.sqrt(moments.noise[table.diagonal()])
    errors = np.full(len(moments.noise), np.inf)
    np.minimum.at(errors, table, np.outer(root, root))
    return errors


def local_frame(moments: MomentSequence, unit: float) -> Frame:
    """Centred at the mean and scaled by the largest standard deviation; for a single point, by `unit`."""
    n, scale = moments.n, moments.frame.scale[0]
    center = moments.frame.to_user(floats(moments.values[1 : n + 1]))
    central = moments.truncated(4).in_frame(Frame.of(center, scale))
    spread = np.linalg.eigvalsh(central.matrix(1)[1:, 1:])
    variance = spread[-1]
    is_point = variance <= 10 * max(central.noise[: monomials.count(n, 2)].max(), -spread[0])
    if not moments.noise_known and not is_point:
        if central.degree == 4:
            # A solver's noise is as large in the fourth moments as in the second; a small support's are not.
            fourth = (np.abs(floats(central.values)) - 10 * central.noise)[monomials.count(n, 3) :].max()
            is_point = fourth > _POINT_KURTOSIS * variance**2
        else:
            is_point = variance < _POINT_VARIANCE
    return Frame.of(center, max(unit, *np.abs(center)) if is_point else scale * np.sqrt(variance))
