"""The candidate with the best score, and what is read from it: its carrier, and its set with its error."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.expressions.symbols import Variables
from semialg.boundary.drawn_arcs import OPENED
from semialg.boundary.refine import along_curve, refine
from semialg.carrier.analysis import doubtful
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.choice import noise_remarks
from semialg.carrier.measured import Measurement
from semialg.carrier.near import as_approximate, curve_carrier
from semialg.carrier.singular_points import apart, with_crossings_of
from semialg.errors import SemialgError
from semialg.geometry.points import hausdorff
from semialg.noise.frames import are_precise
from semialg.selection.candidates import AlongCurve, Candidate, OnCarrier
from semialg.selection.proposals import Proposals
from semialg.settings import SETTINGS
from semialg.support.locate import Survey, survey
from semialg.support.shapes import Refinement

_PSEUDO_MOMENTS = (
    "If these are the pseudo-moments of a relaxation, the set is that of the solver's measure, which may be "
    "less than the problem's solutions: a low order or a first-order solver often gives a few atoms. Raise "
    "the order and use an interior-point solver, or state dimension=."
)


@dataclass(frozen=True, eq=False)
class Winner:
    """The `carrier`, and the `candidate` that it was read from, if any was needed.

    `apart` is the local distance to the other candidates that are about as likely.
    """

    carrier: Carrier
    candidate: Candidate | None = None
    apart: float = 0.0


def winner(proposals: Proposals, *candidates: Candidate | None) -> Winner:
    """That of the least score; the likeliest proposal where nothing has one."""
    ranked = sorted(filter(None, candidates), key=lambda own: own.score)
    best = ranked[0] if ranked else None
    close = [own for own in ranked[1:] if own.score < ranked[0].score + SETTINGS.decisive]
    distance = max(
        (hausdorff(best.support, own.support) for own in close if best and len(own.support)), default=0.0
    )
    if isinstance(best, AlongCurve):
        carrier = _carrier_along(best, proposals)
    elif isinstance(best, OnCarrier):
        carrier = best.survey.carrier
        carrier = (
            replace(carrier, doubt="")
            if best.doubt < np.inf and carrier.measurement.ideal.degrees and not carrier.moments.sample
            else carrier
        )
    elif proposals.likeliest is not None:
        carrier = proposals.likeliest
    else:
        raise SemialgError(
            f"The moments up to degree {2 * proposals.degree} show no set of dimension "
            f"{proposals.dimension}. Raise the degree, or leave dimension unset."
        )
    if best and any(own.degrees and own.degrees != best.degrees for own in close):
        carrier = replace(carrier, doubt=doubtful("other equations explain the moments about as well"))
    moments = carrier.measurement.moments
    is_suspect = carrier.dimension == 0 and not moments.is_scale_known and carrier.noise > 1e-13
    remarks = (*carrier.remarks, *[_PSEUDO_MOMENTS] * is_suspect, *proposals.remarks)
    return Winner(replace(carrier, remarks=remarks), best, distance)


def _carrier_along(curve: AlongCurve, proposals: Proposals) -> Carrier:
    """On the equations that the curve was held to; or else on any of low degree that follow it."""
    assert proposals.curves is not None
    noisy, degree, error = proposals.curves.noisy.scaled(curve.level), proposals.degree, curve.error.total
    estimate = curve.equations and with_crossings_of(curve.support, error / 2, curve.equations)
    # Where an equation is flat, it can be small along a curve that it does not follow.
    if estimate is None or apart(estimate.ideal, curve.support[::3]) > OPENED:
        found = curve_carrier(noisy, degree, curve.support, curve.tangents, error, proposals.curves.exact)
    else:
        known = Measurement(noisy, estimate.ideal, estimate, shows_noise=True)
        found = fitted_carrier(known, degree, None if noisy.given.sample else curve.moments, curve.support)
        found = replace(found, remarks=noise_remarks(found, proposals.curves.noisy.given.noise_known))
        # Where nothing shows noise, what the equations leave may be shape.
        found = as_approximate(found, error) if are_precise(noisy.given) and not noisy.given.sample else found
    if noisy.given.sample and (first := proposals.likeliest):
        return replace(
            found, noise=first.noise, remarks=(*found.remarks, *first.remarks[bool(not first.generators) :])
        )
    return found


def surveyed(found: Winner, slicer: str) -> Survey:
    """Where on its carrier the support lies."""
    if isinstance(found.candidate, OnCarrier):
        located = found.candidate.survey
        return replace(located, carrier=found.carrier)
    return survey(found.carrier, slicer=slicer)


def refinement(found: Winner, located: Survey, variables: Variables) -> Refinement:
    """The winner's set. A carrier that had no rival gets its fit only now."""
    best, unit = found.candidate, located.carrier.moments.frame.scale[0]
    if isinstance(best, AlongCurve):
        error = replace(best.error, rivals=max(best.error.rivals, found.apart))
        return along_curve(located, best.support, best.residual, error, variables)
    if not isinstance(best, OnCarrier) or best.refinement is None:
        return refine(located, variables)
    if (region := best.refinement.region) is None:
        return best.refinement
    return replace(best.refinement, region=replace(region, error=max(region.error, found.apart * unit)))
