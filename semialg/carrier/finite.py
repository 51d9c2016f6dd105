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

_ROUNDING = 1e-13  # a local distance from an equation that is no more than the points' own rounding


def moments_of_points(points: Floats, weights: Floats, degree: int, frame: Frame) -> MomentSequence:
    """Of weighted points in the frame's coordinates, right to rounding."""
    terms = monomials.evaluate(monomials.exponents(frame.n, degree), points)
    noise = 1e-14 * (1 + weights @ np.abs(terms))
    return MomentSequence(rationals(weights @ terms), degree, frame, noise, 0 * noise)


def _exact_moments(points: Floats, weights: Floats, degree: int, frame: Frame) -> MomentSequence:
    """For points that miss an equation by so little that, in doubles, the square of it blurs the rank."""
    powers = rationals(points.ravel()).reshape(*points.shape, 1) ** np.arange(degree + 1).astype(object)
    terms = powers[:, np.arange(frame.n), monomials.exponents(frame.n, degree)].prod(axis=2)
    values = rationals(weights) @ terms
    noise = _ROUNDING**2 * (1 + np.abs(floats(values)))
    return MomentSequence(values / values[0], degree, frame, noise, 0 * noise)


def _flattened(atoms: Atoms) -> Floats:
    """The points, moved into the least affine space that they miss only by their errors."""
    centre = atoms.points.mean(axis=0)
    left, sizes, right = np.linalg.svd(atoms.points - centre, full_matrices=False)
    is_spanned = sizes > 3 * np.linalg.norm(atoms.errors) / np.sqrt(len(centre))
    return centre + left * (sizes * is_spanned) @ right


def finite_carrier(atoms: Atoms, noisy: NoisyMoments) -> Carrier:
    """The atoms move to simple numbers if all of them can. The spectrum is that of the given moments."""
    local, degree = noisy.local, noisy.degree // 2
    points = local.to_user(_flattened(atoms))
    simple = list(map(simple_number, points.flat, (atoms.errors * local.scale).flat))
    if None not in simple:
        points = np.array(simple, dtype=float).reshape(points.shape)
    for moments_of in (moments_of_points, _exact_moments):
        analysis = Analysis(moments_of(local.to_local(points), atoms.weights, 2 * degree, local), degree)
        found = analysis.exact(analysis.reading)
        if found.rank == len(points) and not found.doubt:
            break
    given, dropped = noisy.given.in_frame(analysis.stated.frame), []
    for k, block in enumerate(analysis.reading.blocks, start=1):
        rows = floats(block.dropped.rows)
        dropped.append(np.sum(rows @ given.matrix(k) * rows, axis=1))
    error, scatter = np.array([atoms.error, atoms.scatter]) * local.scale[0] / found.basis.frame.scale[0]
    return replace(
        found,
        dropped=tuple(dropped),
        membership_error=float(SCATTERS * (error + 3 * scatter) / 10),
        noise=float(noisy.given.errors_in(Frame.identity(local.n))[0].max()),
        measurement=replace(found.measurement, ambiguity=float(error)),
    )
