"""Which of the proposed carriers explains the moments with the fewest unknowns."""

from collections.abc import Sequence

import numpy as np

from semialg.algebra.linear_forms import gradient_gram, gram
from semialg.boundary.selection.curves import ranking_of_curves
from semialg.boundary.selection.cut_varieties import ROUNDS, searched
from semialg.boundary.selection.ranking import CandidateModel, Ranking
from semialg.carrier.carrier import Carrier
from semialg.carrier.hypotheses import CLEAR
from semialg.carrier.kernel_fit import evaluate
from semialg.carrier.near import as_approximate
from semialg.errors import SemialgError
from semialg.models.curves.constrained import SLACK
from semialg.models.curves.free import FreeCurve
from semialg.support.locate import survey

_MOST_SEARCHED = 4  # bounds the work
# Equations that are this sure, in standard deviations of the measure, gain nothing from a joint fit.
_SURE = 1e-3
# The error of a constrained curve, about 2% of its diameter, that may exceed a free one's.
_SURE_ENOUGH = 0.06


def best_carrier(proposals: Sequence[Carrier], slicer: str) -> tuple[Carrier, bool]:
    """The proposal on which the fewest unknowns explain the moments, with its equations fitted jointly.

    Also says whether any does, or else needs no such proof.
    """
    first = proposals[0]
    if len(proposals) == 1 and _uncertainty(first) < _SURE:
        is_fitted_atoms = first.measurement.ideal.degrees and first.dimension == 0
        return first, has_weights(first, slicer) if is_fitted_atoms else bool(first.generators)
    ranking, tried = ranking_of_curves(proposals), list[Carrier]()
    for carrier in proposals:
        if carrier.generators and carrier.is_finite:
            kernel = evaluate(ranking.noisy, carrier.measurement.ideal)
            unknowns = len(ranking.noisy.values) - 1 - kernel.spare
            ranking.candidates.append(
                CandidateModel(carrier, kernel.cleaned, unknowns, has_weights(carrier, slicer))
            )
        elif _is_worth_a_search(carrier, ranking, tried):
            tried.append(carrier)
            if found := searched(carrier, ranking.noisy, slicer, 1 if ranking.ranked() else ROUNDS):
                ranking.candidates.append(found)
    return (ranking.winner(), True) if ranking.ranked() else (first, False)


def _is_worth_a_search(carrier: Carrier, ranking: Ranking, tried: list[Carrier]) -> bool:
    if len(tried) >= _MOST_SEARCHED or carrier.measurement.blur > 1:
        return False
    if ranking.ranked():
        return ranking.may_be_won(carrier, 2 if carrier.dimension == 1 else 1)
    # If no smooth measure lies on a clear equation, the measure is at fault: a solver's is rough.
    clear = [_least_degree(other) for other in tried if other.generators and other.measurement.blur < CLEAR]
    return _least_degree(carrier) <= min(clear, default=np.inf)


def _least_degree(carrier: Carrier) -> float:
    return min(carrier.measurement.ideal.degrees, default=np.inf)


def best_curve(proposals: Sequence[Carrier], free: FreeCurve | None) -> Carrier | None:
    """The curve on equations that explains the moments, if there is one and the free curve is no better."""
    if (free and free.misfit < SLACK) or not any(carrier.generators for carrier in proposals):
        return None
    ranking = ranking_of_curves(proposals)
    if not (constrained := ranking.ranked()):
        return None
    best = constrained[0]
    rival = free and CandidateModel(best.carrier, free.moments(len(best.moments)), free.freedom, True, 1)
    if rival and ranking.score(rival) < ranking.score(best):
        return None
    # The matrix is positive, so what the equations leave may be shape as well as noise.
    found = ranking.winner()
    error = (found.measurement.drawn_error or 0) + found.measurement.ambiguity
    is_vaguer = free and error > max(2 * free.error, _SURE_ENOUGH)
    return None if is_vaguer else as_approximate(found, max(SLACK, error))


def has_weights(finite: Carrier, slicer: str) -> bool:
    """Whether real points with positive weights have the moments."""
    try:
        weighing = survey(finite, slicer=slicer).weighing
    except SemialgError:
        return False
    return weighing is not None and weighing.weights is not None and weighing.residual <= weighing.tolerance


def _uncertainty(carrier: Carrier) -> float:
    """The root mean square distance by which the errors of the equations move the mass."""
    measurement = carrier.measurement
    ideal, values = measurement.estimate.ideal, measurement.moments.values
    if not ideal.degrees or carrier.is_finite or measurement.offset:
        return 0.0
    changes = measurement.estimate.modes.reshape(-1, ideal.rows.shape[1])
    moved = np.abs(np.sum(changes @ gram(values, ideal.n, ideal.top) * changes, axis=1)).sum()
    return (
        float(moved / abs(np.sum(ideal.rows @ gradient_gram(values, ideal.n, ideal.top) * ideal.rows))) ** 0.5
    )
