"""The plane curve of a scattered cloud, drawn where its equation alone leaves a cusp or a corner vague."""

from dataclasses import replace
from functools import partial

from semialg.boundary.contest.strokes import drawn_along, stroke_score
from semialg.boundary.fit.noisy_search import leaves_only_errors
from semialg.boundary.fit.noisy_verdict import STANDARD_ERRORS
from semialg.carrier.analysis import Analysis
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.strokes.beads import stroke_degree
from semialg.carrier.strokes.tethered import SLACK, StrokeStarts, fit_tethered
from semialg.noise.moments import NoisyMoments

_LEAST_SCATTER = 5 * SLACK  # with less, the equation is surer than the tether
_HIGHEST_DEGREE = 4  # bounds the work


def redrawn(found: Carrier, analysis: Analysis) -> Carrier:
    """The carrier of a stroke that explains the cloud and is the surer; else the one that was found."""
    known, source, top = found.measurement, analysis.source, found.variety.equations.degree
    is_scattered = known.variances.min() > _LEAST_SCATTER**2 and known.offset**2 < known.variances.min() / 4
    if analysis.n != 2 or len(known.ideal.degrees) != 1 or top < 3 or not is_scattered:
        return found
    noisy = NoisyMoments(source, analysis.local).of_points(known.variances)
    if (degree := stroke_degree(noisy, noisy.degree)) is None:
        return found
    starts = StrokeStarts(noisy, degree)
    score = partial(stroke_score, starts, True)
    # Wide scatter can hide a dent, and so a degree.
    for k in range(top, min(_HIGHEST_DEGREE, found.degree) + 1):
        for stroke in fit_tethered(starts, (k,), score, 10 * starts.size)[:1]:
            if not leaves_only_errors(stroke.misfit, starts.spare(stroke), 0, 0, True):
                continue
            error, frame = STANDARD_ERRORS * stroke.error, found.basis.frame
            if k == top and found.displacement(frame.to_user(stroke.points)) < error * frame.scale[0]:
                return found
            drawn = drawn_along(known, stroke, stroke.estimate)
            return replace(fitted_carrier(drawn, found.degree), noise=found.noise, remarks=found.remarks)
    return found
