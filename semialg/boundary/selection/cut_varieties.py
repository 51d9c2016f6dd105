"""Candidates of any shape: the search for a boundary and the joint fit of the equations, in turn."""

from dataclasses import replace

import numpy as np

from semialg.algebra.linear_forms import chi_squared_bound
from semialg.boundary.discretisation import Discretisation
from semialg.boundary.fit.joint import JointFit, fit_jointly
from semialg.boundary.fit.noisy_search import (
    best_scoring,
    penalised_deviance,
)
from semialg.boundary.local_variety import powers_at
from semialg.boundary.selection.ranking import DECISIVE, CandidateModel
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.kernel_fit import evaluate, fit_kernel
from semialg.carrier.singular_points import with_singular_points
from semialg.errors import SemialgError
from semialg.noise.moments import NoisyMoments
from semialg.support.locate import survey

ROUNDS = 3  # bounds the work
_HOPELESS = 30.0  # times the noise, left by a joint fit
_CROSSING_ERRORS = 6.0  # times the standard errors, within which a crossing is worth a fit of its own
_SETTLED = 4.0  # the squared move of the equations that ends the rounds: two standard errors for each


def searched(carrier: Carrier, noisy: NoisyMoments, slicer: str, rounds: int) -> CandidateModel | None:
    """The best measure on a nearby carrier, which may have crossings where this one has narrow gaps.

    A fit cannot close a gap by small steps, since the arcs on either side then join in another way.
    """
    carrier = replace(carrier, measurement=replace(carrier.measurement, moments=noisy))
    best, score = _settled(closed, slicer, rounds) if (closed := _with_crossings(carrier)) else (None, np.inf)
    if best is None or not best.is_explained:
        best, score = min((best, score), _settled(carrier, slicer, rounds), key=lambda pair: pair[1])
    if best and best.is_explained and (closed := _with_crossings(best.carrier)):
        other, its_score = _settled(closed, slicer, rounds)
        # Supports with a crossing are far more common than those that just miss one.
        best = other if its_score < score + DECISIVE else best
    return best


def _with_crossings(carrier: Carrier) -> Carrier | None:
    """With more singular points, if the kernel allows them. Near one, standard errors say too little."""
    known, closed = carrier.measurement, None
    if known.ideal.top < 2:
        return None
    before, estimate = evaluate(known.moments, known.ideal), known.estimate
    for _ in range(ROUNDS):
        vague = replace(estimate, modes=_CROSSING_ERRORS * estimate.modes)
        bold = with_singular_points(vague, carrier.is_near_support).ideal
        if len(bold.singular) <= len(estimate.ideal.singular):
            break
        fit = fit_kernel(known.moments, bold)
        if fit.misfit - before.misfit > chi_squared_bound(max(fit.spare - before.spare, 1)):
            break
        estimate = fit.estimate(1.0)
        closed = fitted_carrier(replace(known, estimate=estimate), carrier.degree, fit.cleaned)
    return closed


def _settled(carrier: Carrier, slicer: str, rounds: int) -> tuple[CandidateModel | None, float]:
    """Search and joint fit in turn, until the equations stay where they are."""
    best, least = None, np.inf
    for _ in range(rounds):
        if (found := _round(carrier, slicer)) is None:
            break
        (joint, is_explained, dimension), known = found, carrier.measurement
        moments = powers_at(joint.points, joint.weighting.degree).T @ joint.masses
        spare = len(moments) - 1 - joint.unknowns
        score = penalised_deviance(joint.level**2 * spare, spare, joint.unknowns, known.is_level_known)
        if (score := score + joint.prior_misfit) > least - 1:
            break
        if carrier.generators:
            moved = replace(
                known,
                estimate=joint.estimate,
                offset=0.0,
                fitted_support=joint.support,
            )
            carrier = fitted_carrier(moved, carrier.degree, moments)
        best = CandidateModel(
            carrier,
            moments,
            joint.unknowns,
            is_explained,
            dimension,
            joint.weighting.whitened,
            dimension,
            joint.prior_misfit,
        )
        least, modes = score, len(joint.estimate.modes)
        if (
            not modes
            or joint.level > _HOPELESS
            or (is_explained and joint.estimate.misfit(known.ideal) < _SETTLED * modes)
        ):
            break
    return best, least


def _round(carrier: Carrier, slicer: str) -> tuple[JointFit, bool, int] | None:
    try:
        located = survey(carrier, slicer=slicer)
    except SemialgError:
        return None
    if (discretised := Discretisation.of(located)) is None:
        return None
    search = best_scoring(discretised, share=0.5)
    if search.leader is None:
        return None
    joint = fit_jointly(search)
    return joint, search.explains(search.leader), located.sampler.dimension
