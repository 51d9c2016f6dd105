"""The carrier of fitted atoms: the exact equations of those points, with the errors of the fit."""

from dataclasses import replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats, rationals
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence
from semialg.algebra.snapping import simple_number
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import SCATTERS, Carrier
from semialg.models.atoms import Atoms
from semialg.noise.moments import NoisyMoments

# In standard deviations. Doubles resolve no miss under the first, and the second costs no accuracy.
_NEAR_MISS = 1e-5, 1e-3
_NEWTON_STEPS, _REDUNDANT = 5, 1e-2  # conditions that weak, against the strongest, follow from the others


def moments_of_points(points: Floats, weights: Floats, degree: int, frame: Frame) -> MomentSequence:
    """Of weighted points in the frame's coordinates, right to rounding."""
    terms = monomials.evaluate(monomials.exponents(frame.n, degree), points)
    noise = 1e-14 * (1 + weights @ np.abs(terms))
    return MomentSequence(rationals(weights @ terms), degree, frame, noise, 0 * noise)


def _on_shared_equations(points: Floats, degree: int, reach: float) -> Floats:
    """The points, moved onto the equations that they miss by less than `reach` and need not have met.

    Such a near miss would blur the rank, and leave equations that hardly tell the points apart.
    """
    for _ in range(_NEWTON_STEPS):
        values, slopes = zip(*(_near_misses(points, k, reach) for k in range(1, degree + 1)), strict=True)
        step = np.linalg.lstsq(np.vstack(slopes), -np.concatenate(values), rcond=_REDUNDANT)[0]
        points = points + step.reshape(points.shape)
    return points


def _near_misses(points: Floats, degree: int, reach: float) -> tuple[Floats, Floats]:
    """The block of the Vandermonde matrix whose singular values a short move makes 0, and its Jacobian."""
    n = points.shape[1]
    terms = monomials.evaluate(monomials.exponents(n, degree), points)
    left, sizes, right = np.linalg.svd(terms)
    gradients = right @ monomials.derivatives(n, degree) @ terms.T
    rates = np.linalg.norm(gradients[:, : len(sizes)] * left.T[: len(sizes)], axis=(0, 2))
    rank = int(np.sum(sizes > reach * rates))
    slopes = np.einsum("ia,dbi->abid", left[:, rank:], gradients[:, rank:]).reshape(-1, points.size)
    return (left[:, rank:].T @ terms @ right[rank:].T).ravel(), slopes


def finite_carrier(atoms: Atoms, noisy: NoisyMoments) -> Carrier:
    """The atoms move to simple numbers if all of them can. The spectrum is that of the given moments."""
    local, degree = noisy.local, noisy.degree // 2
    moved = _on_shared_equations(atoms.points, degree, float(np.clip(3 * atoms.error, *_NEAR_MISS)))
    points, shift = local.to_user(moved), np.linalg.norm(moved - atoms.points, axis=1).max()
    simple = list(map(simple_number, points.flat, (atoms.errors * local.scale).flat))
    if None not in simple:
        points = np.array(simple, dtype=float).reshape(points.shape)
    analysis = Analysis(moments_of_points(local.to_local(points), atoms.weights, 2 * degree, local), degree)
    found, given = analysis.exact(analysis.reading), noisy.given.in_frame(analysis.stated.frame)
    dropped = []
    for k, block in enumerate(analysis.reading.blocks, start=1):
        rows = floats(block.dropped.rows)
        dropped.append(np.sum(rows @ given.matrix(k) * rows, axis=1))
    error, scatter = (
        np.array([max(atoms.error, shift), atoms.scatter]) * local.scale[0] / found.basis.frame.scale[0]
    )
    return replace(
        found,
        dropped=tuple(dropped),
        membership_error=float(SCATTERS * (error + 3 * scatter) / 10),
        noise=float(noisy.given.errors_in(Frame.identity(local.n))[0].max()),
        measurement=replace(
            found.measurement,
            moments=replace(found.measurement.moments, is_scale_known=noisy.given.noise_known),
            unresolved=float(error),
        ),
    )
