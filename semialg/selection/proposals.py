"""The carriers that the moment matrix leaves open, and the order in which models are fitted on them.

Nothing is chosen here but what is beyond doubt. A lone proposal needs no comparison.
"""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Ideal
from semialg.algebra.linear_forms import gradient_gram, gram
from semialg.algebra.moments import MomentSequence
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.choice import propose_carriers
from semialg.carrier.clouds import with_suspects
from semialg.carrier.degrees import carrier_of_sample, solid_degree
from semialg.carrier.finite import finite_carrier
from semialg.carrier.hypotheses import thin_ideal
from semialg.carrier.inflated import with_higher_equations
from semialg.carrier.measured import Measurement
from semialg.carrier.near import distances, near_carrier, near_ideal
from semialg.carrier.robust import plainer_carrier
from semialg.carrier.sharp import MANY_VARIABLES
from semialg.models.atoms import cluster_atoms, flat_atoms
from semialg.models.curves.particles import curve_degree
from semialg.noise.moments import NoisyMoments
from semialg.noise.solver import may_be_pseudo_moments, trusted_degree
from semialg.noise.spectral import with_spectral_noise
from semialg.settings import SETTINGS

WAVES, WIDTH = 4, 2  # fits run in so many waves, each of so many at once
_MOST_MOMENTS = 3_100  # more make the dense algebra here slower than the rest of a run
_FEWEST_POINTS = 100  # that a curve is fitted to
_PLAIN_DEGREE = 3  # errors can swallow the distance from any smooth curve to a polynomial of higher degree
# In the plane, and in space. Beyond, equations leave a curve about as free as it is without them.
_HIGHEST_HELD = 5, 3
_KEPT_DEGREE = 2  # exact equations up to this degree are kept beside those that follow a curve
_TOO_THIN = 0.05  # the blur of equations under which a thicker set would have to be a narrow strip


@dataclass(frozen=True, eq=False)
class Attempt:
    """A fit to make: on a `carrier`, or else of a curve from the `seed`'s tour.

    Unless it `is_rival`, it is not made once an earlier one explains the moments.
    """

    carrier: Carrier | None
    seed: int = 0
    is_rival: bool = False


@dataclass(frozen=True, eq=False)
class Proposals:
    """The `likeliest` carrier stands if no fit is made or none succeeds. kappa is to have this `degree`.

    Curves are fitted to the `noisy` moments, free and held to equations of the `held` ideals' degrees. A free
    one keeps the `exact` equations. `remarks` go with whichever carrier wins.
    """

    likeliest: Carrier | None
    degree: int
    dimension: int | None = None
    waves: tuple[tuple[Attempt, ...], ...] = ()
    noisy: NoisyMoments | None = None
    held: tuple[Ideal, ...] = ()
    exact: Ideal | None = None
    remarks: tuple[str, ...] = ()


def propose(
    moments: MomentSequence,
    cloud: Floats | None,
    degree: int | None,
    rank: float | None,
    dimension: int | None,
) -> Proposals:
    """With no `degree`, that which a cloud supports. The `rank` and the `dimension` are the user's."""
    if degree is None:
        assert cloud is not None
        return _of_cloud(moments, cloud, rank, dimension)
    if rank is not None:
        return Proposals(propose_carriers(Analysis(moments, degree), rank)[0], degree)
    if (trusted := trusted_degree(moments)) >= degree:
        return _at_degree(Analysis(moments, degree), cloud, dimension)
    # They are a solver's, then, and any stated noise is not all of their error.
    moments = replace(moments, noise_known=False)
    found = _at_degree(Analysis(moments, trusted), cloud, dimension)
    if (cut := with_higher_equations(moments, trusted)) and not (
        found.likeliest and found.likeliest.is_finite
    ):
        found = Proposals(cut, trusted)
    note = f"Degree {trusted} was chosen: the higher moments are inflated, as a relaxation's often are."
    return replace(found, remarks=(note,))


def of_dimension(
    moments: MomentSequence, cloud: Floats | None, failed: Carrier, dimension: int, degree: int | None
) -> Proposals:
    """In place of a carrier whose set failed its check."""
    if dimension == 0:
        return Proposals(None if cloud is None else _of_clusters(moments, cloud), failed.degree, 0)
    return with_rivals(Analysis(moments, degree or failed.degree), [], dimension)


def _at_degree(analysis: Analysis, cloud: Floats | None, dimension: int | None) -> Proposals:
    if finite := _of_flat_matrix(analysis):
        # A few atoms lie on many varieties, of which the kernel cannot prefer one.
        return Proposals(finite, analysis.degree) if not dimension else with_rivals(analysis, [], dimension)
    carriers = propose_carriers(analysis)
    if cloud is not None and dimension == 0 and carriers[0].dimension:
        return Proposals(_of_clusters(analysis.source, cloud), analysis.degree, 0)
    return with_rivals(analysis, carriers, dimension)


def _of_flat_matrix(analysis: Analysis) -> Carrier | None:
    """Fitted atoms, unless the moments are so precise that their equations can be read off."""
    if not may_be_pseudo_moments(analysis.source):
        return None
    noisy = with_spectral_noise(analysis.source.truncated(2 * analysis.degree))
    if (atoms := flat_atoms(noisy)) is None:
        return None
    reading = analysis.reading
    is_read = analysis.is_precise and reading.rank >= len(atoms.points) and not len(reading.blocks[-1].kept)
    return None if is_read else finite_carrier(atoms, noisy)


def _of_clusters(moments: MomentSequence, points: Floats) -> Carrier | None:
    """The atoms about which a cloud's points gather."""
    local = Analysis(moments, 2).local
    if (atoms := cluster_atoms(local.to_local(points))) is None:
        return None
    # So many points in any position have a flat matrix by this degree.
    degree = min(len(atoms.points), moments.degree // 2)
    return finite_carrier(atoms, NoisyMoments(moments.truncated(2 * degree), local))


def _of_cloud(moments: MomentSequence, cloud: Floats, rank: float | None, dimension: int | None) -> Proposals:
    assert moments.sample is not None
    found = carrier_of_sample(moments, rank)
    if rank is not None:
        return Proposals(found, found.degree)
    is_blurred = found.dimension == 0 and found.measurement.moments.scatter.any()
    if (is_blurred and not dimension) or (dimension == 0 and found.dimension):
        clusters = _of_clusters(moments, cloud)
        if clusters or found.dimension:
            return Proposals(clusters, found.degree, dimension)
    if dimension in (None, moments.n - 1) and (plain := plainer_carrier(found, cloud, moments.sample)):
        return Proposals(plain, plain.degree)
    return with_rivals(Analysis(moments, found.degree), [found], dimension)


def with_rivals(analysis: Analysis, carriers: list[Carrier], dimension: int | None) -> Proposals:
    """These carriers, and what the mass is thin or thick enough for: a curve, near equations, a solid."""
    n, first = analysis.n, carriers[0] if carriers else None
    fitting = [own for own in carriers if dimension in (None, own.dimension)]
    if (
        len(analysis.stated.values) > _MOST_MOMENTS
        or n < 2
        or (first in fitting and _is_final(analysis, first))
    ):
        if len(fitting) < 2:
            return Proposals(
                next(iter(fitting), None) or _solid(analysis, dimension == n), analysis.degree, dimension
            )
        return Proposals(fitting[0], analysis.degree, dimension, _in_waves([Attempt(own) for own in fitting]))
    noisy = _for_curves(analysis, carriers)
    further = _further_distance(analysis, first) if first and first.dimension > 1 else 0.0
    width = first.measurement.width if first else 0.0
    is_thin, is_surely_thin = (
        further <= max(own, 1.4 * width) for own in (SETTINGS.thin, SETTINGS.surely_thin)
    )
    is_thin |= any(own.dimension < 2 for own in carriers)
    if first is None or (first.dimension < 2 and first.measurement.blur > _TOO_THIN):
        is_surely_thin = False
    if (
        first
        and not is_thin
        and first in fitting
        and len(fitting) == 1
        and not _may_be_thicker(analysis, first)
    ):
        return Proposals(first, analysis.degree, dimension)
    others = [_near(analysis, carriers, dimension) if is_thin or dimension else None]
    others.append(
        _solid(analysis, dimension == n or (dimension is None and first and _may_be_thicker(analysis, first)))
    )
    fitting += filter(None, others)
    has_curves = curve_degree(noisy, noisy.degree) and (dimension == 1 or (dimension is None and is_thin))
    attempts = [
        Attempt(own, is_rival=bool(has_curves and own.dimension > 1 and not is_surely_thin))
        for own in fitting
    ]
    if has_curves:
        lead = fitting[0] if fitting else None
        is_ahead = lead and (
            _is_sure(lead) if lead.dimension == 1 else not is_surely_thin or not lead.dimension
        )
        curves = [Attempt(None, seed, not lead or not lead.dimension) for seed in range(WIDTH)]
        attempts[bool(is_ahead) : bool(is_ahead)] = curves
    held = {
        ideal.degrees: ideal
        for own in carriers[::-1]
        if 0 < (ideal := own.measurement.ideal).top <= _HIGHEST_HELD[n > 2]
        and len(ideal.degrees) >= n - 1
        and own.dimension <= 1
        and not own.is_finite
    }
    return Proposals(
        next(iter(fitting), None),
        analysis.degree,
        dimension,
        _in_waves(attempts),
        noisy,
        tuple(held.values())[::-1],
        _exact_equations(analysis),
    )


def _is_final(analysis: Analysis, carrier: Carrier | None) -> bool:
    """Whether no thinner or smoother set could be behind the carrier."""
    assert carrier is not None
    known, sample = carrier.measurement, analysis.source.sample
    if sample and (sample.suspects or sample.size < _FEWEST_POINTS):
        return True
    if carrier.dimension == 0:
        return not known.ideal.degrees and (
            bool(sample) or carrier.variety.equations.degree <= _PLAIN_DEGREE or not carrier.doubt
        )
    is_plain = carrier.variety.equations.degree <= _PLAIN_DEGREE and not carrier.doubt
    return (
        carrier.dimension == 1 and is_plain and _is_sure(carrier) and not _may_be_thicker(analysis, carrier)
    )


def _may_be_thicker(analysis: Analysis, carrier: Carrier) -> bool:
    """Whether what passes for a cloud's scatter may be its width."""
    return (
        bool(analysis.source.sample)
        and carrier.measurement.width > SETTINGS.thin
        and carrier.variety.equations.degree > 2
    )


def _is_sure(carrier: Carrier) -> bool:
    return equation_error(carrier) < SETTINGS.sure_equations


def equation_error(carrier: Carrier) -> float:
    """The root mean square distance by which the errors of the equations move the mass."""
    measurement = carrier.measurement
    ideal, values = measurement.estimate.ideal, measurement.moments.values
    if not ideal.degrees or carrier.is_finite:
        return 0.0
    changes = measurement.estimate.modes.reshape(-1, ideal.rows.shape[1])
    moved = np.abs(np.sum(changes @ gram(values, ideal.n, ideal.top) * changes, axis=1)).sum()
    slopes = abs(np.sum(ideal.rows @ gradient_gram(values, ideal.n, ideal.top) * ideal.rows))
    return float(moved / slopes) ** 0.5


def _in_waves(attempts: list[Attempt]) -> tuple[tuple[Attempt, ...], ...]:
    """A fit shares its wave only with one that would be made whatever its outcome."""
    waves: list[list[Attempt]] = []
    for attempt in attempts:
        last = waves[-1] if waves else []
        is_pair = len(last) == 1 and (attempt.carrier is None) == (last[0].carrier is None)
        if is_pair and (attempt.carrier is None or attempt.is_rival or len(waves) > 1):
            last.append(attempt)
        else:
            waves.append([attempt])
    return tuple(map(tuple, waves[:WAVES]))


def _further_distance(analysis: Analysis, carrier: Carrier) -> float:
    """From the mass to the zeros of one more equation; or of one of lower degree, in place of a high one."""
    ideal, degree = carrier.ideal, analysis.degree
    if ideal.top > _PLAIN_DEGREE:
        ideal, degree = ideal.below(ideal.top), ideal.top - 1
    return float(distances(analysis.noisy, ideal, degree)[0])


def _near(analysis: Analysis, carriers: list[Carrier], dimension: int | None) -> Carrier | None:
    """On the zeros of approximate equations, unless exact ones of these degrees are proposed already."""
    if dimension in (0, analysis.n) or (
        dimension is None and analysis.source.sample and analysis.n >= MANY_VARIABLES
    ):
        return None
    ideal, offset = near_ideal(
        analysis.noisy, analysis.degree, None if dimension is None else analysis.n - dimension
    )
    if not ideal.degrees or any(
        own.ideal.degrees == ideal.degrees and dimension in (None, own.dimension) for own in carriers
    ):
        return None
    found = near_carrier(analysis.noisy, analysis.degree, ideal, offset)
    return found if found.dimension >= 0 and dimension in (None, found.dimension) else None


def _solid(analysis: Analysis, is_wanted: object) -> Carrier | None:
    if not is_wanted:
        return None
    moments = analysis.source
    analysis = Analysis(moments, solid_degree(moments)) if moments.sample else analysis
    found = fitted_carrier(Measurement.of_exact_equations(analysis.noisy), analysis.degree)
    return with_suspects(found, moments.sample) if moments.sample else found


def _for_curves(analysis: Analysis, carriers: list[Carrier]) -> NoisyMoments:
    """The moments with the least noise that any equations leave, or with the scatter about them."""
    if not analysis.source.sample:
        known = [own.measurement.moments for own in carriers if own.measurement.shows_noise]
        return min(known, key=lambda noisy: noisy.given.noise.max(), default=analysis.noisy)
    # A cloud has moments to spare.
    whole = NoisyMoments(Analysis(analysis.source, analysis.source.degree // 2).stated, analysis.local)
    scatter = carriers[0].measurement.moments.scatter if carriers else whole.scatter
    if not scatter.any():
        scatter = np.full(whole.n, distances(whole, Ideal.empty(whole.n), min(whole.degree // 2, 6))[0] ** 2)
    return replace(whole, variances=scatter)


def _exact_equations(analysis: Analysis) -> Ideal:
    if not analysis.is_precise:
        return Ideal.empty(analysis.n)
    thin = thin_ideal(analysis.noisy, min(analysis.degree, _KEPT_DEGREE))
    is_read = analysis.reading.generator_degrees[: len(thin.degrees)] == thin.degrees
    return thin if is_read else Ideal.empty(analysis.n)
