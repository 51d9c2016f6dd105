"""Near-carriers: equations that hold only approximately, for a thin support that has no exact ones."""

from dataclasses import replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.linear_forms import gradient_gram, gram, whitening
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.hypotheses import is_minimal
from semialg.carrier.measured import Measurement
from semialg.carrier.singular_points import apart
from semialg.noise.moments import NoisyMoments

# Distances are root mean squares, in standard deviations of the measure; a diameter is about 3.5. By trial
# on solvers' matrices and on transcendental curves and surfaces, against solids.
THIN, _CLOSE = 0.05, 0.01
_GAP, _FALL = 6.0, 2.0
_FOLLOWS = 0.004  # the largest distance from a drawn curve to its equations, if a degree reaches it
_VAGUEST = 0.15  # a curve with a larger error is followed as closely as one with this
_MOST_MONOMIALS = 130
_STEERING = 3e-3  # the weight of the wanted gradient against the value


def distances(noisy: NoisyMoments, ideal: Ideal, degree: int) -> Floats:
    """Root mean square distances of the mass from further equations of the degree, the least first."""
    return np.sqrt(noisy.spectrum(ideal, degree)[0])


def near_ideal(noisy: NoisyMoments, degree: int, most: int | None = None) -> tuple[Ideal, float]:
    """Equations that pass close to the mass, lowest degree first, and the distance of the farthest.

    Those under a gap count, unless the next degree is far closer still. So does a first one that is close
    with no gap, if the distance has been falling with the degree: across a thin solid it stalls. `most` is
    the codimension, where that is known; the nearest equations then make it up.
    """
    ideal, previous, offset = Ideal.empty(noisy.n), 1.0, 0.0
    for k in range(1, degree + 1):
        wanted = noisy.n + 1 if most is None or most == noisy.n else most - codimension(ideal)
        if ideal.is_finite(k) or wanted <= 0:
            break
        squares, rows = noisy.spectrum(ideal, k)
        own = np.sqrt(squares)
        room = min(ideal.hilbert(k) - ideal.hilbert(k - 1), len(own) - 1, wanted if wanted == 1 else len(own))
        gaps = np.where(own[:room] <= THIN, np.minimum(previous, own[1 : room + 1]) / own[:room], 0)
        count = max((c for c in range(1, room + 1) if gaps[c - 1] >= _GAP), default=0)
        is_close = own[0] <= (THIN if k == degree else _CLOSE) and _FALL * own[0] < previous
        if not count and is_close and (most or not ideal.degrees):
            count = 1
        if (
            count
            and own[count - 1] > _CLOSE / 2
            and k < degree
            and distances(noisy, ideal, k + 1)[0] < own[0] / _GAP
        ):
            count = 0
        # A solver's few atoms lie on many equations; the first says most about the set they stand for.
        if (
            count
            and most is None
            and ideal.joined(rows[:count], k).is_finite(2 * k + 1)
            and gaps[count - 1] < 3 * _GAP
        ):
            count = min(count, noisy.n - 1 - codimension(ideal))
        if most and k == degree:
            count = max(count, min(wanted, room))
        if count:
            wider = ideal.joined(rows[:count], k)
            held, offset = wider.with_syzygies(), max(offset, float(own[count - 1]))
            is_sound = held and is_minimal(held) and farthest_equation(noisy, held) <= 2 * offset
            ideal = held if held and is_sound else wider
        previous = own[min(count, len(own) - 1)]
    return ideal, offset


def farthest_equation(noisy: NoisyMoments, ideal: Ideal) -> float:
    """The largest of the root mean square distances from the mass to each generator's zeros."""
    squares, slopes = (form(noisy.values, noisy.n, ideal.top) for form in (gram, gradient_gram))
    return float(
        np.sqrt(
            np.abs(np.diag(ideal.rows @ squares @ ideal.rows.T) / np.diag(ideal.rows @ slopes @ ideal.rows.T))
        ).max()
    )


def codimension(ideal: Ideal) -> int:
    """From the growth of the Hilbert function, a little past the generators."""
    if len(ideal.degrees) < 2 or not ideal.syzygies:
        return min(len(ideal.degrees), ideal.n)
    growth = np.array([ideal.hilbert(ideal.top + k) for k in range(-1, 3)])
    return ideal.n - next((order for order in range(3) if np.diff(growth, order + 1)[-1] <= 0), 3)


def near_carrier(noisy: NoisyMoments, degree: int, ideal: Ideal, offset: float) -> Carrier:
    """With the equations as uncertain as their distance from the mass."""
    modes = [np.zeros((0, ideal.rows.size))]
    for index, own in enumerate(ideal.degrees):
        row = ideal.rows[index, : monomials.count(ideal.n, own)]
        squares, rest = noisy.spectrum(ideal, own)
        mean_square = abs(float(row @ gram(noisy.values, ideal.n, own) @ row)) + 1e-14
        changes = np.zeros((len(rest), *ideal.rows.shape))
        changes[:, index, : rest.shape[1]] = rest * np.sqrt(mean_square / squares / len(rest))[:, None] / 3
        modes.append(changes.reshape(len(rest), -1))
    estimate = Estimate(ideal, np.vstack(modes))
    measurement = Measurement(noisy, ideal, estimate, offset)
    return as_approximate(fitted_carrier(measurement, degree), offset)


def as_approximate(carrier: Carrier, distance: float) -> Carrier:
    """The carrier with the note that its equations only pass within this local distance of the mass."""
    length = distance * carrier.basis.frame.scale[0]
    remark = (
        f"The equations are approximate: they pass within about {length:.1g} of the mass. "
        "The support has no exact ones of this degree, or the moments have an error that was not stated."
    )
    return replace(carrier, remarks=(remark,))


def _gradients(rows: Floats, n: int, degree: int, points: Floats) -> Floats:
    """Shape (points, rows, n)."""
    terms = monomials.evaluate(monomials.exponents(n, degree), points)
    return (rows @ monomials.derivatives(n, degree) @ terms.T).T


def curve_carrier(
    noisy: NoisyMoments, degree: int, points: Floats, tangents: Floats, error: float, exact: Ideal
) -> Carrier:
    """Equations of the least degrees that follow a fitted curve with this error. `exact` ones are kept."""
    n, followed = noisy.n, min(error, _VAGUEST)
    ideal = exact if len(exact.degrees) < n and not exact.syzygies else Ideal.empty(n)
    miss = apart(ideal, points)
    while len(ideal.degrees) < n - 1:
        ideal, miss = _cut_along(ideal, points[::3], tangents[::3], max(_FOLLOWS, followed / 8, 2 * miss))
    estimate = Estimate(ideal, 1e-7 * ideal.chart())
    offset = float(np.hypot(miss, followed / 2) / 2)
    found = fitted_carrier(
        Measurement(noisy, ideal, estimate, offset, unresolved=error), degree, curve=points
    )
    return as_approximate(found, 2 * offset)


def _cut_along(lower: Ideal, points: Floats, tangents: Floats, tolerance: float) -> tuple[Ideal, float]:
    """The ideal with one more equation, whose zeros cross the lower variety along the points."""
    n = lower.n
    taken = np.concatenate([tangents[:, None], _gradients(lower.rows, n, lower.top, points)], axis=1)
    free = np.linalg.svd(taken)[2][:, taken.shape[1] :]
    options: list[tuple[float, int, float, Ideal]] = []
    degree = max(lower.top, 1)
    while not options or (monomials.count(n, degree) <= _MOST_MONOMIALS and min(options)[0] > tolerance):
        for handicap, row in enumerate(_equations(lower.complement(degree), degree, points, free), start=1):
            ideal = lower.joined(row[None], degree)
            options.append((handicap * (miss := apart(ideal, points)), len(options), miss, ideal))
        degree += 1
    _, _, miss, ideal = min(options)
    return ideal, miss


def _equations(rest: Floats, degree: int, points: Floats, free: Floats) -> tuple[Floats, Floats]:
    """Two polynomials that nearly vanish at the points, and rise in the `free` directions there.

    The first is steered to rise everywhere, so that no other branch crosses the curve. The second is
    Taubin's, which a curve that crosses itself needs.
    """
    n = points.shape[1]
    values = monomials.evaluate(monomials.exponents(n, degree), points) @ rest.T
    slopes = free @ _gradients(rest, n, degree, points).mT
    weights, ridge = np.ones(len(points)), 1e-14 * len(points) * np.eye(len(rest))
    for _ in range(3):
        unit = whitening((values.T * weights) @ values + ridge)
        rises = (slopes * np.sqrt(weights)[:, None, None]).reshape(-1, len(rest)) @ unit.T
        plain = np.linalg.eigh(rises.T @ rises)[1][:, -1] @ unit
        steepness = ((slopes @ plain) ** 2).sum(axis=1)
        weights = 1 / (steepness / steepness.mean() + 0.01)
    steered = plain
    for _ in range(4):
        rise = slopes @ steered
        normals = (rise[:, None] @ free)[:, 0]
        signs = np.cumprod(np.append(1, np.where((normals[1:] * normals[:-1]).sum(axis=1) < 0, -1, 1)))
        rise *= signs[:, None] / (np.linalg.norm(rise, axis=1, keepdims=True) + 1e-300)
        design = np.vstack([values, _STEERING * (rise[:, None] @ slopes)[:, 0], np.sqrt(ridge)])
        goal = np.pad(np.full(len(points), _STEERING), (len(points), len(rest)))
        steered = np.linalg.lstsq(design, goal)[0]
    return steered @ rest, plain @ rest
