"""The carrier of given moments: exact equations if there are any, else those of a thin set nearby."""

from dataclasses import replace
from functools import cache

import numpy as np
import sympy as sp

from semialg.algebra.arrays import Floats
from semialg.algebra.moments import MomentSequence
from semialg.boundary.contest.comparison import best_carrier, has_weights
from semialg.boundary.refine import refine
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier
from semialg.carrier.choice import propose_carriers
from semialg.carrier.hypotheses import thin_ideal
from semialg.carrier.ideals import Ideal
from semialg.carrier.kernel_fit import NoisyMoments
from semialg.carrier.near import THIN, distances, is_one_dimensional, near_carrier, near_ideal, stroke_carrier
from semialg.carrier.strokes.free import fit_stroke
from semialg.errors import SemialgError
from semialg.geometry.points import hausdorff
from semialg.support.locate import survey
from semialg.support.shapes import fill

# A drawn curve is believed if it leaves this little, and is this sure in standard deviations of the measure.
_EXPLAINING_MISFIT, _EXPLAINING_LEVEL, _SURE = 4e-3, 2.0, 0.12
# From this degree on, rounding can swallow the distance from a transcendental curve to a polynomial.
_SWALLOWED, _FAINT = 4, 3e-3
_LARGEST_GAP = 25.0  # times the number of points, along a curve of ordinary length
_MOST_MOMENTS, _FEWEST_POINTS = 3_100, 100
_PSEUDO_MOMENTS = (
    "If these are the pseudo-moments of a relaxation, the set is that of the solver's measure, which may be "
    "less than the problem's solutions: a low order or a first-order solver often gives a few atoms. Raise "
    "the order and use an interior-point solver, or state dimension=."
)


def choose_carrier(
    moments: MomentSequence, degree: int, rank: float | None, dimension: int | None, slicer: str
) -> Carrier:
    """`dimension` is the support's, where the user has stated it."""
    proposals = propose_carriers(moments, degree, rank)
    return proposals[0] if rank is not None else settle_carrier(moments, degree, proposals, dimension, slicer)


def settle_carrier(
    moments: MomentSequence, degree: int, proposals: list[Carrier], dimension: int | None, slicer: str
) -> Carrier:
    """The best of the proposals if it can be believed, else a near-carrier if there is one."""
    analysis = Analysis(moments, degree)
    fitting = [carrier for carrier in proposals if dimension in (None, carrier.dimension)]
    if moments.sample:
        return _of_cloud(analysis, proposals[0], dimension)
    is_read = not any(carrier.measurement.ideal.degrees for carrier in proposals)
    if analysis.is_precise and (is_read or _is_swallowed(analysis, proposals[0])):
        return _of_precise(analysis, fitting, dimension, slicer)
    near = cache(lambda: _near(analysis, dimension))
    is_plain = any(c.generators and not c.doubt and c.variety.equations.degree < _SWALLOWED for c in fitting)
    if not is_plain and analysis.is_positive and (found := near()) and found.measurement.is_drawn:
        return found
    found, is_explained = best_carrier(fitting, slicer) if fitting else (None, False)
    if found is None or found.doubt or not (is_explained and found.generators):
        other = near()
        keeps_its_own = found and is_explained and found.generators
        found = other if other and (other.measurement.is_drawn or not keeps_its_own) else found
        if found and found.dimension == 0 and not is_explained and dimension is None:
            found = _near(analysis, analysis.n - 1) or found
    if found and found.may_be_a_solvers and found.dimension > 0 and dimension is None:
        found = _atoms(analysis, slicer) or found
    return _with_warning(analysis, found or _refusal(analysis, dimension))


def _of_cloud(analysis: Analysis, found: Carrier, dimension: int | None) -> Carrier:
    """Within the scatter, a transcendental curve has equations too: many, and of high degree."""
    top, is_allowed = found.variety.equations.degree, dimension in (None, found.dimension)
    is_surplus = len(found.generators) > analysis.n - max(found.dimension, 1)
    is_plain = 0 < top < _SWALLOWED or (top == _SWALLOWED and not is_surplus)
    sample = analysis.source.sample
    assert sample is not None
    is_atomic = found.dimension == 0 and not found.measurement.variances.any()
    if is_allowed and (is_plain or is_atomic or sample.suspects or sample.size < _FEWEST_POINTS):
        return found
    near = _near(analysis, dimension, found.measurement.variances)
    if near and (near.measurement.is_drawn or not is_allowed or not found.generators or is_surplus):
        return near
    return found if is_allowed else _refusal(analysis, dimension)


def _atoms(analysis: Analysis, slicer: str) -> Carrier | None:
    """A first-order solver meets some equations far better than others, which no one level of noise fits."""
    if len(analysis.stated.values) > _MOST_MOMENTS:
        return None
    noisy = analysis.noisy
    ideal, offset = near_ideal(noisy, analysis.degree)
    if not ideal.is_finite(analysis.degree):
        return None
    finite = near_carrier(noisy, analysis.degree, ideal, offset)
    return finite if has_weights(finite, slicer) else None


def _of_precise(analysis: Analysis, fitting: list[Carrier], dimension: int | None, slicer: str) -> Carrier:
    """The exact reading, unless it stands on no refined set and a thinner or plainer set is near."""
    if not fitting:
        return _near(analysis, dimension) or _refusal(analysis, dimension)
    exact = fitting[0]
    if exact.measurement.ideal.degrees:
        # Even the rounding had to be stretched for these equations, so they are no better than near ones.
        return _near(analysis, dimension) or max(fitting, key=lambda carrier: carrier.dimension > 0)
    is_high = exact.dimension > 0 and (bool(exact.doubt) or _is_swallowed(analysis, exact))
    if not is_high and (exact.dimension <= 1 or dimension is not None):
        return _with_warning(analysis, exact)
    if not is_high and _least_distance(analysis, exact, analysis.degree + 1, analysis.degree) > THIN:
        return exact
    near = _near(analysis, dimension)
    if near is None or (not is_high and near.dimension >= exact.dimension):
        return exact
    return exact if _is_refined_to(exact, near, slicer) else near


def _is_swallowed(analysis: Analysis, exact: Carrier) -> bool:
    """Whether the last equation may only be where the distances of a transcendental set met the rounding."""
    top = exact.variety.equations.degree
    return top >= _SWALLOWED and _least_distance(analysis, exact, top, top - 1) < _FAINT


def _least_distance(analysis: Analysis, carrier: Carrier, below: int, degree: int) -> float:
    """To the zeros of a polynomial of the degree, along the carrier's equations of degree below another."""
    equations, lower = carrier.variety.equations, Ideal.empty(analysis.n)
    if len(analysis.stated.values) > _MOST_MOMENTS:
        return np.inf
    for k in sorted({own for own in equations.degrees if own < below}):
        lower = lower.joined(equations.dense(k)[equations.degrees == k], k)
    return float(distances(analysis.noisy, lower, degree)[0])


def _is_refined_to(exact: Carrier, near: Carrier, slicer: str) -> bool:
    """Whether the exact reading has a refined set, and that is the drawn curve if there is one."""
    try:
        region = refine(survey(exact, slicer=slicer), sp.symbols(f"x:{exact.variety.n}")).region
    except SemialgError:
        return False
    if region is None or (curve := near.measurement.fitted_support) is None:
        return region is not None
    is_solid = exact.dimension > 1 and not exact.doubt
    apart = hausdorff(near.basis.frame.to_local(fill(region, 2_000, 0)), curve)
    return is_solid or (not exact.doubt and apart < 0.02 + 6 * near.measurement.offset)


def _near(analysis: Analysis, dimension: int | None, scatter: Floats | None = None) -> Carrier | None:
    n, degree = analysis.n, analysis.degree
    if dimension == n:
        return analysis.exact(analysis.overridden(1e-24), is_stated=True)
    if n < 2 or len(analysis.stated.values) > _MOST_MOMENTS:
        return None
    noisy = analysis.noisy
    if dimension is None and distances(noisy, Ideal.empty(n), degree)[0] > THIN:
        return None
    if dimension in (None, 1) and (drawn := _drawn(analysis, noisy, dimension == 1, scatter)):
        return drawn
    ideal, offset = near_ideal(noisy, degree, None if dimension is None else n - dimension)
    found = near_carrier(noisy, degree, ideal, offset) if ideal.degrees else None
    return found if found and found.dimension >= 0 and dimension in (None, found.dimension) else None


def _drawn(
    analysis: Analysis, noisy: NoisyMoments, is_stated: bool, scatter: Floats | None
) -> Carrier | None:
    """The carrier of a curve that explains the moments; or, if it is stated to be one, of the nearest."""
    degree, known = analysis.degree, noisy
    if scatter is not None:
        # A cloud has moments to spare.
        known = NoisyMoments(Analysis(analysis.source, analysis.source.degree // 2).stated, analysis.local)
        least = distances(known, Ideal.empty(known.n), min(known.degree // 2, 6))[0]
        known = known.without_scatter(scatter if scatter.any() else np.full(known.n, least**2))
    stroke = fit_stroke(known, known.degree)
    if stroke is None:
        return None
    explains = stroke.misfit < _EXPLAINING_MISFIT or stroke.level < _EXPLAINING_LEVEL
    if not (
        explains
        and stroke.error < _SURE
        and (is_stated or is_one_dimensional(noisy, degree, stroke.drawn()[0]))
    ):
        if not is_stated:
            return None
        # A relaxation's highest moments are its least true.
        others = (fit_stroke(known, k) for k in range(min(known.degree, 12) - 1, 3, -2))
        stroke = min(stroke, *filter(None, others), stroke, key=lambda own: own.error + own.misfit)
    exact = thin_ideal(noisy, min(degree, _SWALLOWED - 2))
    is_exact = exact.degrees and analysis.reading.generator_degrees[: len(exact.degrees)] == exact.degrees
    # The ends of a sample fall short by about its largest gap.
    gap = _LARGEST_GAP / analysis.source.sample.size if analysis.source.sample else 0.0
    stroke = replace(stroke, error=min(stroke.error + stroke.misfit + gap, 1.0))
    return stroke_carrier(
        noisy, degree, stroke, exact if is_exact and analysis.is_precise else Ideal.empty(noisy.n)
    )


def _with_warning(analysis: Analysis, carrier: Carrier) -> Carrier:
    """Atoms from moments of unknown origin, with an error such as a solver leaves."""
    is_suspect = not analysis.source.noise_known and not analysis.source.sample and carrier.noise > 1e-13
    if carrier.dimension == 0 and is_suspect:
        return replace(carrier, remarks=(*carrier.remarks, _PSEUDO_MOMENTS))
    return carrier


def _refusal(analysis: Analysis, dimension: int | None) -> Carrier:
    raise SemialgError(
        f"The moments up to degree {2 * analysis.degree} show no set of dimension {dimension}. Raise the "
        "degree, or leave dimension unset."
    )
