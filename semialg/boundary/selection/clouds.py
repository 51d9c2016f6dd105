"""The plane curve of a scattered cloud, drawn where its equation alone leaves a cusp or a corner vague."""

from dataclasses import replace
from functools import partial

from semialg.boundary.fit.noisy_search import leaves_only_errors
from semialg.boundary.fit.noisy_verdict import STANDARD_ERRORS
from semialg.boundary.selection.curves import curve_score, drawn_along
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.models.curves.constrained import SLACK, CurveStarts, fit_constrained_curve
from semialg.models.curves.particles import curve_degree
from semialg.noise.moments import NoisyMoments

_LEAST_SCATTER = 5 * SLACK  # with less, the equation is surer than the constraint
_HIGHEST_DEGREE = 4  # bounds the work


def redrawn(found: Carrier, analysis: Analysis) -> Carrier:
    """The carrier of a curve that explains the cloud and is the surer; else the one that was found."""
    known, source, top = found.measurement, analysis.source, found.variety.equations.degree
    is_scattered = known.variances.min() > _LEAST_SCATTER**2 and known.offset**2 < known.variances.min() / 4
    if analysis.n != 2 or len(known.ideal.degrees) != 1 or top < 3 or not is_scattered:
        return found
    noisy = NoisyMoments(source, analysis.local).of_points(known.variances)
    if (degree := curve_degree(noisy, noisy.degree)) is None:
        return found
    starts = CurveStarts(noisy, degree)
    score = partial(curve_score, starts, True)
    # Wide scatter can hide a dent, and so a degree.
    for k in range(top, min(_HIGHEST_DEGREE, found.degree) + 1):
        for curve in fit_constrained_curve(starts, (k,), score, 10 * starts.size)[:1]:
            if not leaves_only_errors(curve.misfit, starts.spare(curve), 0, 0, True):
                continue
            error, frame = STANDARD_ERRORS * curve.error, found.basis.frame
            if k == top and found.displacement(frame.to_user(curve.points)) < error * frame.scale[0]:
                return found
            drawn = drawn_along(known, curve, curve.estimate)
            return replace(fitted_carrier(drawn, found.degree), noise=found.noise, remarks=found.remarks)
    return found
