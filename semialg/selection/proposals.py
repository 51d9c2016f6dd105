"""The carriers that the moment matrix leaves open, and the order in which models are fitted on them.

Nothing is chosen here but what is beyond doubt. A lone proposal needs no comparison.
"""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.ideals import Ideal
from semialg.algebra.linear_forms import gradient_gram, gram
from semialg.algebra.moments import MomentSequence
from semialg.boundary.discretisation import MAX_DIMENSION
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.choice import least_noise, propose_carriers
from semialg.carrier.clouds import with_suspects
from semialg.carrier.degrees import HIGHEST_DEGREE, carrier_of_sample, solid_degree
from semialg.carrier.finite import finite_carrier
from semialg.carrier.hypotheses import CLEAR, PLAUSIBLE, thin_ideal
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
_SPARE_MOMENTS = 1_000  # of a cloud, that a curve may be fitted to
_FEWEST_POINTS = 100  # that a curve is fitted to
_PLAIN_DEGREE = 3  # errors can swallow the distance from any smooth curve to a polynomial of higher degree
# In the plane, and in space. Beyond, equations leave a curve about as free as it is without them.
_HIGHEST_HELD = 5, 3
_KEPT_DEGREE = 2  # exact equations up to this degree are kept beside those that follow a curve
_TOO_THIN = 0.05  # the blur of equations under which a thicker set would have to be a narrow strip


@dataclass(frozen=True, eq=False)
class Attempt:
    """A fit to make: on a `carrier`, or else of a curve from the `seed`'s tour.

    It is made `unless` an earlier one explains the moments with less than that local error.
    """

    carrier: Carrier | None
    seed: int = 0
    unless: float = np.inf


@dataclass(frozen=True, eq=False)
class Curves:
    """They are fitted to the `noisy` moments: free, and held to equations like those of each `held` ideal.

    A free one keeps the `exact` equations.
    """

    noisy: NoisyMoments
    held: tuple[Ideal, ...]
    exact: Ideal


@dataclass(frozen=True, eq=False)
class Proposals:
    """The `likeliest` carrier stands if no fit is made or none succeeds. kappa is to have this `degree`.

    The `dimension` is the user's, and the `remarks` go with whichever carrier wins.
    """

    likeliest: Carrier | None
    degree: int
    dimension: int | None = None
    waves: tuple[tuple[Attempt, ...], ...] = ()
    curves: Curves | None = None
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
    fitting = [own for own in carriers if dimension in (None, own.dimension) and own.dimension >= 0]
    is_open = n > 1 and len(analysis.stated.values) <= _MOST_MOMENTS
    is_open = is_open and not (first in fitting and _is_final(analysis, fitting[0]))
    thinness = _thinness(analysis, carriers) if is_open else np.inf
    if is_open and (dimension or thinness <= SETTINGS.thin):
        fitting += _near(analysis, carriers, dimension)
    if dimension is None and thinness <= SETTINGS.surely_thin and n < MANY_VARIABLES:
        fitting = [own for own in fitting if own.generators] or fitting
    is_solid = dimension == n or (dimension is None and first is not None and _may_be_thicker(first))
    if is_solid and all(own.generators for own in fitting):
        fitting.append(_solid(analysis))
    # A carrier that is too large to be fitted has no score, and gives way only to what is surely thin.
    thin = SETTINGS.surely_thin if first and first.dimension > MAX_DIMENSION else SETTINGS.thin
    may_be_curve = dimension == 1 or (dimension is None and thinness <= thin)
    noisy = _for_curves(analysis, carriers) if is_open and may_be_curve else None
    found = Proposals(next(iter(fitting), None), analysis.degree, dimension)
    if noisy is None or not curve_degree(noisy, noisy.degree):
        attempts = [Attempt(own, unless=_unless(own, fitting[0])) for own in fitting]
        return replace(found, waves=_in_waves(attempts)) if len(attempts) > 1 else found
    if dimension == 1:
        fitting = [own for own in fitting if own in carriers]
    # A cloud's atoms are found as clusters. Without those, its equations meet in points only by error.
    fitting = [own for own in fitting if own.dimension or not analysis.source.sample]
    attempts = [Attempt(own, unless=_unless(own, fitting[0])) for own in fitting]
    place = int(bool(fitting) and _goes_first(fitting, thinness))
    unless = SETTINGS.convincing if not place or fitting[0].dimension == 1 else np.inf
    attempts[place:place] = [Attempt(None, seed, unless) for seed in range(WIDTH)]
    held = {
        ideal.degrees: ideal
        for own in carriers[::-1]
        if 0 < (ideal := own.measurement.ideal).top <= _HIGHEST_HELD[n > 2]
        and len(ideal.degrees) >= n - 1
        and own.dimension <= 1
        and not own.is_finite
    }
    curves = Curves(noisy, tuple(held.values())[::-1], _exact_equations(analysis))
    return replace(found, waves=_in_waves(attempts), curves=curves)


def _is_final(analysis: Analysis, carrier: Carrier) -> bool:
    """Whether no thinner or smoother set could be behind the carrier."""
    known, sample = carrier.measurement, analysis.source.sample
    if sample and (sample.suspects or sample.size < _FEWEST_POINTS):
        return True
    is_plain = carrier.variety.equations.degree <= _PLAIN_DEGREE and not carrier.doubt
    if carrier.dimension == 0:
        if sample:
            return not known.moments.scatter.any()
        return not known.ideal.degrees and (is_plain or not carrier.doubt)
    return carrier.dimension == 1 and is_plain and equation_error(carrier) < SETTINGS.sure_equations


def _may_be_thicker(carrier: Carrier) -> bool:
    """Whether what passes for a cloud's scatter may be its width."""
    top = carrier.variety.equations.degree  # a higher degree winds more closely through a solid
    is_wide = top > 2 and top * carrier.measurement.width > _PLAIN_DEGREE * SETTINGS.thin
    return bool(carrier.moments.sample) and is_wide


def _thinness(analysis: Analysis, carriers: list[Carrier]) -> float:
    """How near the mass may be to a set that is thinner or plainer than the likeliest carrier."""
    if not carriers:
        return SETTINGS.thin
    first = carriers[0]
    if first.dimension < 2:
        blur = min(own.measurement.blur for own in carriers if own.dimension < 2)
        return SETTINGS.thin if blur > _TOO_THIN or _may_be_thicker(first) else 0.0
    ideal, degree = first.ideal, analysis.degree
    if ideal.top > _PLAIN_DEGREE:
        ideal, degree = ideal.below(ideal.top), ideal.top - 1
    further = float(distances(analysis.noisy, ideal, degree)[0])
    is_open = any(own.dimension < 2 or (own.doubt and own.generators) for own in carriers)
    return min(further, SETTINGS.thin) if is_open else further


def _goes_first(carriers: list[Carrier], thinness: float) -> bool:
    """Whether the likeliest carrier is a better start than a curve that needs no equation."""
    first, known, top = carriers[0], carriers[0].measurement, carriers[0].variety.equations.degree
    if first.dimension != 1:
        is_thick = thinness > SETTINGS.surely_thin and all(own.dimension > 1 for own in carriers)
        return is_thick and first.degree < HIGHEST_DEGREE
    if top <= _PLAIN_DEGREE:
        return equation_error(first) + known.offset < SETTINGS.variety_first
    is_read = not known.ideal.degrees or (
        bool(first.moments.sample) and known.offset < SETTINGS.variety_first
    )
    return is_read and len(first.generators) < first.variety.n


def _unless(carrier: Carrier, first: Carrier) -> float:
    """Equations that nothing in the spectrum backs are tried only if no other model explains the moments."""
    known = carrier.measurement
    is_backed = known.blur < PLAUSIBLE and (known.shows_noise or bool(carrier.moments.sample))
    is_sharper = bool(first.measurement.ideal.degrees) and 0 < first.measurement.blur < _TOO_THIN
    is_backed |= not (known.ideal.degrees or is_sharper) or (carrier.dimension > 1 and known.blur < CLEAR)
    return SETTINGS.convincing if is_backed else np.inf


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
        if is_pair and (attempt.carrier is None or len(waves) > 1):
            last.append(attempt)
        else:
            waves.append([attempt])
    return tuple(map(tuple, waves[:WAVES]))


def _near(analysis: Analysis, carriers: list[Carrier], dimension: int | None) -> list[Carrier]:
    """On the zeros of approximate equations, unless others of these degrees are proposed already."""
    # In many variables, two solid clusters are as near to a pair of planes as a surface is to its equation.
    is_unsafe = dimension is None and analysis.source.sample and analysis.n >= MANY_VARIABLES
    if dimension in (0, analysis.n) or is_unsafe:
        return []
    most = None if dimension is None else analysis.n - dimension
    ideal, offset = near_ideal(analysis.noisy, analysis.degree, most)
    known = [own.ideal.degrees for own in carriers if dimension in (None, own.dimension)]
    if not ideal.degrees or ideal.degrees in known:
        return []
    found = near_carrier(analysis.noisy, analysis.degree, ideal, offset)
    return [found] if found.dimension >= 0 and dimension in (None, found.dimension) else []


def _solid(analysis: Analysis) -> Carrier:
    moments = analysis.source
    analysis = Analysis(moments, solid_degree(moments)) if moments.sample else analysis
    found = fitted_carrier(Measurement.of_exact_equations(analysis.noisy), analysis.degree)
    return with_suspects(found, moments.sample) if moments.sample else found


def _for_curves(analysis: Analysis, carriers: list[Carrier]) -> NoisyMoments:
    """The moments with the least noise that any equations leave, or with the scatter about them."""
    if not analysis.source.sample:
        return least_noise(analysis, carriers)
    # A cloud has moments to spare.
    source = analysis.source
    cheap = (k for k in range(source.degree // 2 + 1) if monomials.count(source.n, 2 * k) <= _SPARE_MOMENTS)
    whole = NoisyMoments(Analysis(source, max(analysis.degree, *cheap)).stated, analysis.local)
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
