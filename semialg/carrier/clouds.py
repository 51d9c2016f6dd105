"""The carrier of a cloud, from its moments: exact if the points are, else fitted to their scatter."""

from dataclasses import replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.exact import floats
from semialg.algebra.frame import Frame
from semialg.algebra.moments import MomentSequence, Sample
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.measured import Measurement
from semialg.carrier.scatter import Cloud, ScatterFit, enough_points, fit_scatter
from semialg.carrier.sharp import MANY_VARIABLES, fit_sharp, sharp_carrier
from semialg.noise.moments import NoisyMoments

PRECISE_SIDE = 400  # of the largest moment matrix that is read in high precision unasked


def cloud_carrier(analysis: Analysis, sample: Sample) -> Carrier:
    """The equations of a sample up to the degree, with a note if some points look like outliers."""
    moments = analysis.source
    found = _in_many_variables(moments, analysis.degree, sample) if is_wide(moments) else None
    return with_suspects(found or _of_sample(analysis, sample), sample)


def is_wide(moments: MomentSequence) -> bool:
    """Whether the cloud has many variables, and too many points to be read as atoms."""
    assert moments.sample is not None
    is_few = (
        moments.sample.size <= monomials.count(moments.n, 2) and monomials.count(moments.n, 3) <= PRECISE_SIDE
    )
    return moments.n >= MANY_VARIABLES and not is_few


def _in_many_variables(moments: MomentSequence, degree: int, sample: Sample) -> Carrier | None:
    """None if the points are so few for the degree that it shows them as atoms."""
    fit = fit_sharp(moments, degree)
    if not fit.degree or (
        fit.degree < degree - 1 and monomials.count(moments.n, degree) <= PRECISE_SIDE // 2
    ):
        return None
    found = sharp_carrier(moments, fit)
    if found.generators:
        deviations = np.sqrt(found.measurement.moments.scatter) * fit.local.scale[0]
        return replace(found, remarks=(scatter_remark(deviations),) if fit.variance else ())
    if fit.is_saturated or sample.size <= monomials.count(moments.n, fit.degree + 1):
        return replace(found, doubt=_too_few(sample, fit.degree + 1))
    return replace(found, remarks=(_none_clear(found),))


def scatter_of(moments: MomentSequence, local: Frame, sample: Sample, degree: int) -> ScatterFit | None:
    """The equations up to the degree about which the sample's points scatter."""
    rounding = (np.array(sample.steps) / local.scale[0]) ** 2 / 12
    return fit_scatter(
        Cloud(floats(moments.in_frame(local).values), moments.degree, sample.size, rounding), degree
    )


def _of_sample(analysis: Analysis, sample: Sample) -> Carrier:
    fit = scatter_of(analysis.source, analysis.local, sample, analysis.degree)
    seen = fit.estimate.ideal.degrees if fit else ()
    is_exact = (analysis.is_precise and not any(sample.steps)) or analysis.reading.rank > sample.size - 0.5
    # The fit's tests can fail on nothing but rounding, and it then returns the multiples of an equation.
    plain = (*analysis.reading.generator_degrees, np.inf)[: len(seen)] if is_exact else ()
    if fit is None or (is_exact and plain <= seen):
        return _of_exact_points(analysis, sample)
    stated = replace(analysis.stated, noise=np.zeros(len(analysis.stated.noise)))
    noisy = NoisyMoments(stated, analysis.local, True, fit.variances)
    measurement = Measurement(noisy, fit.estimate.ideal, fit.estimate, fit.offset)
    found = fitted_carrier(measurement, analysis.degree)
    remarks = (scatter_remark(np.sqrt(fit.variances) * analysis.local.scale[0]),)
    return replace(
        found, noise=float(analysis.source.errors_in(Frame.identity(analysis.n))[0].max()), remarks=remarks
    )


def with_suspects(carrier: Carrier, sample: Sample) -> Carrier:
    """Isolated points are the likeliest cause of any trouble."""
    if not sample.suspects:
        return carrier
    share = min(0.49, float(f"{max(3 * sample.suspects / sample.size, 0.01):.1g}"))
    doubt = (
        f"About {sample.suspects:,} of the points lie far from all the others, and may hide an equation or "
        f"stretch the set. If they are outliers, give outliers={share}."
    )
    return replace(carrier, doubt=doubt, remarks=carrier.remarks if carrier.generators else ())


def scatter_remark(deviations: Floats) -> str:
    alike = deviations.max() < 1.5 * deviations.min()
    sizes = f"{deviations.mean():.2g}" if alike else ", ".join(f"{size:.2g}" for size in deviations)
    each = "in each coordinate" if alike else "in the coordinates"
    return f"The points scatter about the set with standard deviation {sizes} {each}, which was allowed for."


def _of_exact_points(analysis: Analysis, sample: Sample) -> Carrier:
    """The plain reading of a cloud with no scatter, as far as there are points enough for the degree."""
    found = analysis.exact(analysis.reading)
    degrees, ranks = analysis.reading.generator_degrees, found.ranks
    if found.rank < sample.size - 0.5 or found.is_finite or found.degree < 2:
        following = 2 * ranks[-1] - ranks[-2] if degrees else monomials.count(analysis.n, found.degree + 1)
        if degrees or enough_points(sample.size, following):
            return found
        return replace(found, doubt=_too_few(sample, found.degree + 1), remarks=())
    # Any points lie on equations of so high a degree, and those say nothing of where they were drawn from.
    lower = _of_sample(Analysis(analysis.source, found.degree - 1), sample)
    return lower if lower.generators else replace(lower, doubt=_too_few(sample, lower.degree + 1), remarks=())


def _none_clear(carrier: Carrier) -> str:
    return (
        f"No equation stands out up to degree {carrier.degree}, so the set is the classical full-dimensional "
        "estimate. If the support is thinner, the degree is too low or the scatter too wide."
    )


def _too_few(sample: Sample, degree: int) -> str:
    return (
        f"No equation exists below degree {degree}, and there are too few points for degree {degree}: "
        f"{sample.size:,.0f} cannot show one. The set is the full-dimensional estimate. Give more points."
    )
