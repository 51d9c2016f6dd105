"""Candidates that are curves in one piece, drawn to the moments together with their equations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from semialg.algebra.ideals import Estimate
from semialg.boundary.fit.noisy_search import (
    leaves_only_errors,
    penalised_deviance,
)
from semialg.boundary.fit.noisy_verdict import STANDARD_ERRORS
from semialg.boundary.selection.ranking import DECISIVE, CandidateModel, Ranking
from semialg.carrier.carrier import Carrier
from semialg.carrier.kernel_fit import evaluate
from semialg.carrier.measured import Measurement
from semialg.models.curves.constrained import ConstrainedCurve, CurveStarts, fit_constrained_curve
from semialg.models.curves.particles import curve_degree
from semialg.noise.moments import NoisyMoments

# In the plane, and in space. Beyond, the equations leave a curve about as free as it is without them.
_HIGHEST_DEGREES = 5, 3
_MISJUDGED = 2.5  # times the noise
_WORTH_TUNING = 30.0  # in twice the log likelihood: the most that a better prior was seen to gain
_COARSENESS = 1.5  # the constraint's slack is more than the error of Gauss panels, and less than a lattice's


def ranking_of_curves(proposals: Sequence[Carrier]) -> Ranking:
    """A ranking that holds, for each proposal, the curves in one piece that have equations of its degrees."""
    ranking = Ranking(proposals)
    highest = _HIGHEST_DEGREES[ranking.noisy.n > 2]
    noisy, carriers = ranking.noisy, [c for c in proposals if 0 < c.measurement.ideal.top <= highest]
    # Noise may have hidden the syzygies without which surplus equations meet in points only.
    carriers = [
        c for c in carriers if len(c.generators) >= noisy.n - 1 and c.dimension <= 1 and not c.is_finite
    ]
    if not carriers or (degree := curve_degree(noisy, noisy.degree)) is None:
        return ranking
    _enter(ranking, carriers, starts := CurveStarts(noisy, degree))
    # A kernel with few conditions to spare says little about the noise, which the priors are weighed against.
    for _ in range(2):
        if not (ranked := ranking.ranked()) or 1 / _MISJUDGED < ranking.level(ranked[0]) < _MISJUDGED:
            break
        ranking = Ranking(proposals, ranking.noisy.scaled(ranking.level(ranked[0])))
        _enter(ranking, carriers, starts.weighed_by(ranking.noisy))
    return ranking


def curve_score(starts: CurveStarts, is_known: bool, curve: ConstrainedCurve) -> float:
    """As `penalised_deviance`, with the misfit to the curve's priors."""
    return penalised_deviance(curve.misfit, starts.spare(curve), curve.freedom, is_known) + curve.prior_misfit


def drawn_along(known: Measurement, curve: ConstrainedCurve, estimate: Estimate) -> Measurement:
    """The measurement with the curve for its support, and these equations."""
    return replace(
        known,
        ideal=estimate.ideal,
        estimate=estimate,
        offset=0.0,
        fitted_support=curve.points,
        drawn_error=STANDARD_ERRORS * curve.error,
    )


def _enter(ranking: Ranking, carriers: list[Carrier], starts: CurveStarts) -> None:
    noisy, least = ranking.noisy, np.inf

    score = partial(curve_score, starts, ranking.is_known)
    by_degrees = {carrier.measurement.ideal.degrees: carrier for carrier in carriers[::-1]}
    for carrier in list(by_degrees.values())[::-1]:
        if not ranking.may_be_won(carrier):
            continue
        kernel = evaluate(noisy, carrier.measurement.ideal)
        curves = fit_constrained_curve(starts, kernel.ideal.degrees, score, least + _WORTH_TUNING)
        for curve in (own for own in curves if score(own) < score(curves[0]) + DECISIVE):
            fixed = (kernel.misfit, kernel.spare)
            if not leaves_only_errors(curve.misfit, starts.spare(curve), *fixed, ranking.is_known):
                continue
            if candidate := _of_curve(carrier, curve, noisy):
                ranking.candidates.append(candidate)
                least = min(least, score(curve))


def _of_curve(carrier: Carrier, curve: ConstrainedCurve, noisy: NoisyMoments) -> CandidateModel | None:
    estimate: Estimate | None = curve.estimate
    ideal, syzygies = curve.estimate.ideal, carrier.measurement.ideal.syzygies
    if syzygies or len(ideal.degrees) >= ideal.n:
        estimate = curve.estimate.within(
            replace(ideal, syzygies=syzygies) if syzygies else ideal.with_syzygies()
        )
    if estimate is None:
        return None
    measurement = drawn_along(replace(carrier.measurement, moments=noisy), curve, estimate)
    return CandidateModel(
        replace(carrier, measurement=measurement),
        curve.moments,
        curve.freedom,
        True,
        1,
        lambda change: curve.whitening[: len(change) - 1, : len(change)] @ change,
        _COARSENESS,
        curve.prior_misfit,
    )
