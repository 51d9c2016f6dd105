"""The carrier of a cloud in many variables, in double precision: equations that stand far below the rest.

The tests of `scatter` need moments of three times the degree, and high precision gains nothing on sums of
floats. Neither is affordable here, so an equation counts only if a clear gap in distance sets it apart.
"""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.algebra.ideals import Estimate, Ideal
from semialg.algebra.linear_forms import deconvolved, gradient_gram, gram, rounding_floor, whitening
from semialg.algebra.moments import MomentSequence
from semialg.algebra.polynomials import Variety
from semialg.carrier.carrier import SCATTERS, Carrier
from semialg.carrier.measured import Measurement
from semialg.carrier.regularised import regularised_kernel
from semialg.carrier.scatter import CLEAR_GAP, WIDEST_TUBE, Cloud, enough_points
from semialg.carrier.written import REPLICAS, plainly_written
from semialg.geometry.projection import System, settle
from semialg.noise.moments import NoisyMoments

# From this many variables up, the moments that `scatter` needs for a quartic are too many.
MANY_VARIABLES = 5
# The root of the rounding of a mean square, 6e-8, with room for the sizes of the terms.
_EXACT_DISTANCE = 2e-6
_ROUNDED_GAP = 2.0  # enough above equations that are as close as the points' rounding predicts
_ALIKE = 6.0  # by trial: scatter that differs threefold between the axes stays within it
_MOST_MODELLED = 1_001  # moments whose errors later fits may use


@dataclass(frozen=True, eq=False)
class SharpFit:
    """The equations up to `degree`, in `local` coordinates, where the moments are `cloud`'s.

    `replicas` are draws of the error of the ideal's rows. `variance` is that of the scatter on each axis.
    If `is_saturated`, the points are too few for the next degree: any points would lie on its equations.
    """

    cloud: Cloud
    local: Frame
    ideal: Ideal
    replicas: Floats
    degree: int = 0
    variance: float = 0.0
    is_saturated: bool = False

    @property
    def error(self) -> float:
        """The likely length of the error in a row."""
        return float(np.sqrt((self.replicas**2).sum(axis=2).mean(axis=0).max(initial=0)))

    def held(self, degree: int) -> Ideal:
        """The ideal, with the multiples up to the degree held dependent where only its error parts them."""
        ranks = {k: self.ideal.rank_above(k, 10 * self.error) for k in range(2, degree + 1)}
        broken = tuple((k, rank) for k, rank in ranks.items() if rank < self.ideal.rank(k))
        return replace(self.ideal, syzygies=broken) if broken else self.ideal


def fit_sharp(moments: MomentSequence, degree: int) -> SharpFit:
    """The equations of a sample up to the degree that lie under a clear gap in distance."""
    assert moments.sample is not None
    n, local = moments.n, _local_frame(moments)
    scaled = moments.truncated(2 * degree).in_frame(local)
    rounding = (np.array(moments.sample.steps) / local.scale[0]) ** 2 / 12
    cloud = Cloud(floats(scaled.values), 2 * degree, moments.sample.size, rounding)
    fit = SharpFit(cloud, local, Ideal.empty(n), np.zeros((REPLICAS, 0, 1)))
    previous = np.inf
    for k in range(1, degree + 1):
        # Modulo multiples that are only nearly dependent, no further equation can be told.
        if not (lower := fit.held(k)).syzygies and not lower.is_finite(k):
            squares, rows = cloud.spectrum(lower, k)
            distances = np.sqrt(squares)
            if len(rows) - (distances < _EXACT_DISTANCE).sum() > cloud.size - 0.5:
                return replace(fit, is_saturated=True)
            if count := _clear_count(
                cloud, distances[: len(rows) - lower.hilbert(k - 1) + 1], len(rows), previous
            ):
                is_exact = distances[count - 1] < _EXACT_DISTANCE
                fit = _joined(fit, k, rows[:count], rows[count:], is_exact, scaled.noise)
            previous = distances[count]
        fit = replace(fit, degree=k)
    return fit


def _local_frame(moments: MomentSequence) -> Frame:
    """Scaled by the largest standard deviation. A cloud's own frame is central, which saves a shift."""
    second, frame = moments.matrix(1), moments.frame
    mean, scale = second[0, 1:] * frame.scale, np.array(frame.scale)
    deviation = np.sqrt(
        np.linalg.eigvalsh(second[1:, 1:] * np.outer(scale, scale) - np.outer(mean, mean))[-1]
    )
    center = frame.center + mean * (np.abs(mean).max() > 1e-6 * deviation)
    return Frame.of(center, deviation if deviation > 0 else scale.max())


def are_alike(distances: Floats) -> bool:
    """Whether one scatter could explain them all. If not, the variables just differ in their units."""
    return bool(distances.max() <= _ALIKE * distances.min())


def _clear_count(cloud: Cloud, distances: Floats, polynomials: int, previous: float) -> int:
    """How many of the rising distances are those of equations. `previous` is the least a degree lower."""
    gaps, near = distances[1:] / distances[:-1], distances[:-1]
    is_clear = (gaps >= CLEAR_GAP) & (near < _EXACT_DISTANCE)
    if enough_points(cloud.size, polynomials):
        is_scatter = (near <= WIDEST_TUBE) & (near <= _ALIKE * near[near >= _EXACT_DISTANCE].min(initial=1))
        is_clear |= (np.minimum(gaps, previous / near) >= CLEAR_GAP) & is_scatter
        is_clear |= (np.minimum(gaps, previous / near) >= _ROUNDED_GAP) & (
            near**2 <= 2 * cloud.rounding.max()
        )
    return int(np.flatnonzero(is_clear).max(initial=-1)) + 1


def _joined(
    fit: SharpFit, degree: int, fresh: Floats, rest: Floats, is_exact: bool, noise: Floats
) -> SharpFit:
    """With the fresh equations, made orthogonal to the rest once the scatter is removed from the moments."""
    cloud, n, variance = fit.cloud, fit.cloud.n, 0.0
    raw = matrix = gram(cloud.values, n, degree)
    for _ in range(3):
        if not is_exact:  # the mean squared gradients are 1, so this is a Newton step
            variance = max(variance + float(np.sum(fresh @ matrix * fresh)) / len(fresh), 0.0)
            matrix = gram(deconvolved(cloud.values, 2 * degree, np.full(n, variance)), n, degree)
        rest = whitening(rest @ matrix @ rest.T) @ rest
        fresh = fresh - fresh @ matrix @ rest.T @ rest
    span = fit.ideal.span(degree)
    ideal = fit.ideal.joined(fresh - fresh @ span.T @ span, degree)
    rows, rng = ideal.rows[-len(fresh) :], np.random.default_rng(0)
    table = monomials.product_table(n, degree, degree)
    slips = np.array([rows @ (noise * rng.normal(size=len(noise)))[table] @ rest.T for _ in range(REPLICAS)])
    if not is_exact:
        sizes = np.sqrt(np.abs(np.sum(rows @ raw * rows, axis=1)) / cloud.size)
        slips += sizes[:, None] * rng.normal(size=slips.shape)
    slips = slips @ rest @ ideal.complement(degree).T @ ideal.complement(degree)
    earlier = np.pad(fit.replicas, ((0, 0), (0, 0), (0, rows.shape[1] - fit.replicas.shape[2])))
    replicas = np.concatenate([earlier, slips], axis=1)
    return replace(fit, ideal=ideal, replicas=replicas, variance=max(variance, fit.variance))


def _has_surplus(ideal: Ideal, error: float) -> bool:
    """Whether the equations outnumber the codimension. If not, they have exact zeros whatever their error."""
    system = System.of(ideal.polynomials(Frame.identity(ideal.n)), error)
    starts = np.random.default_rng(0).normal(size=(64, ideal.n)) / 2
    return bool(np.median(settle(system, starts, steps=40).ranks) < len(ideal.rows))


def sharp_carrier(moments: MomentSequence, fit: SharpFit) -> Carrier:
    """The fit's carrier, with simple coefficients if all of them allow it."""
    n, degree, values = moments.n, fit.degree, fit.cloud.values
    generators, ideal, is_simple = plainly_written(fit.ideal, fit.local, fit.replicas)
    width = ideal.rows.shape[1]
    on_support = np.sum(fit.replicas @ gram(values, n, ideal.top) * fit.replicas, axis=2)
    slopes = np.sum(
        ideal.rows @ gradient_gram(values, n, max(ideal.top, 1))[:width, :width] * ideal.rows, axis=1
    )
    moved = float(np.sqrt(np.abs(on_support.mean(axis=0) / slopes).max(initial=0)))
    if is_simple:
        fit = replace(fit, ideal=ideal, replicas=0 * fit.replicas)
    floor = np.diag(rounding_floor(values, n, degree))
    kernel = regularised_kernel(gram(values, n, degree), floor, fit.held(degree), degree, fit.local)
    modelled = max(k for k in range(2, 2 * degree + 1) if k == 2 or monomials.count(n, k) <= _MOST_MODELLED)
    # Nothing here tells scatter from a thin shape, so its width counts as an error.
    offset = moved + fit.variance**0.5
    measurement = Measurement(
        NoisyMoments(moments.truncated(modelled), fit.local, True, np.full(n, fit.variance)),
        ideal,
        Estimate(ideal, np.zeros((0, ideal.rows.size))),
        offset,
    )
    # Coefficients can be far off in ways that hardly move the equations near the support.
    error = min(fit.error, 10 * float(np.sqrt(np.abs(on_support).mean(axis=0).max(initial=0))))
    error = error if error > 1e-15 and _has_surplus(ideal, error) else 0.0
    return Carrier(
        degree=degree,
        generators=generators,
        variety=Variety(ideal.polynomials(fit.local), error),
        basis=kernel.basis,
        moments=moments.truncated(2 * degree).in_frame(fit.local),
        kept=kernel.kept,
        dropped=kernel.dropped,
        mean_kappa=float(kernel.mean),
        kappa_error=float(kernel.blur),
        membership_error=float(SCATTERS * 2 * offset * np.sqrt(slopes.max(initial=0)) / 10),
        noise=float(moments.truncated(2 * degree).errors_in(Frame.identity(n))[0].max()),
        measurement=measurement,
    )
