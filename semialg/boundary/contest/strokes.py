"""Contenders that are curves in one piece, drawn to the moments together with their equations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from semialg.boundary.contest.standings import DECISIVE, Contender, Contest
from semialg.boundary.fit.noisy_search import (
    leaves_only_errors,
    support_for,
)
from semialg.boundary.fit.noisy_verdict import STANDARD_ERRORS
from semialg.carrier.carrier import Carrier
from semialg.carrier.ideals import Estimate
from semialg.carrier.kernel_fit import evaluate
from semialg.carrier.measured import Measurement
from semialg.carrier.strokes.beads import stroke_degree
from semialg.carrier.strokes.tethered import StrokeStarts, TetheredStroke, fit_tethered
from semialg.noise.moments import NoisyMoments

# In the plane, and in space. Beyond, the equations leave a stroke about as free as it is without them.
_HIGHEST_DEGREES = 5, 3
_MISJUDGED = 2.5  # times the noise
_WORTH_TUNING = 30.0  # in twice the log likelihood: the most that a better prior was seen to gain
_COARSENESS = 1.5  # the tether's slack is more than the error of Gauss panels, and less than a lattice's


def with_strokes(proposals: Sequence[Carrier]) -> Contest:
    """A contest that holds, for each proposal, the curves in one piece that have equations of its degrees."""
    contest = Contest(proposals)
    highest = _HIGHEST_DEGREES[contest.noisy.n > 2]
    noisy, curves = contest.noisy, [c for c in proposals if 0 < c.measurement.ideal.top <= highest]
    # Noise may have hidden the syzygies without which surplus equations meet in points only.
    curves = [c for c in curves if len(c.generators) >= noisy.n - 1 and c.dimension <= 1 and not c.is_finite]
    if not curves or (degree := stroke_degree(noisy, noisy.degree)) is None:
        return contest
    _enter(contest, curves, starts := StrokeStarts(noisy, degree))
    # A kernel with few conditions to spare says little about the noise, which the priors are weighed against.
    for _ in range(2):
        if not (ranked := contest.ranked()) or 1 / _MISJUDGED < contest.level(ranked[0]) < _MISJUDGED:
            break
        contest = Contest(proposals, contest.noisy.scaled(contest.level(ranked[0])))
        _enter(contest, curves, starts.weighed_by(contest.noisy))
    return contest


def stroke_score(starts: StrokeStarts, is_known: bool, stroke: TetheredStroke) -> float:
    """As `support_for`, with the strain of the stroke's priors."""
    return support_for(stroke.misfit, starts.spare(stroke), stroke.freedom, is_known) + stroke.strain


def drawn_along(known: Measurement, stroke: TetheredStroke, estimate: Estimate) -> Measurement:
    """The measurement with the stroke for its support, and these equations."""
    return replace(
        known,
        ideal=estimate.ideal,
        estimate=estimate,
        offset=0.0,
        fitted_support=stroke.points,
        drawn_error=STANDARD_ERRORS * stroke.error,
    )


def _enter(contest: Contest, curves: list[Carrier], starts: StrokeStarts) -> None:
    noisy, least = contest.noisy, np.inf

    score = partial(stroke_score, starts, contest.is_known)
    by_degrees = {carrier.measurement.ideal.degrees: carrier for carrier in curves[::-1]}
    for carrier in list(by_degrees.values())[::-1]:
        if not contest.may_be_won(carrier):
            continue
        kernel = evaluate(noisy, carrier.measurement.ideal)
        strokes = fit_tethered(starts, kernel.ideal.degrees, score, least + _WORTH_TUNING)
        for stroke in (own for own in strokes if score(own) < score(strokes[0]) + DECISIVE):
            fixed = (kernel.misfit, kernel.spare)
            if not leaves_only_errors(stroke.misfit, starts.spare(stroke), *fixed, contest.is_known):
                continue
            if contender := _of_stroke(carrier, stroke, noisy):
                contest.contenders.append(contender)
                least = min(least, score(stroke))


def _of_stroke(carrier: Carrier, stroke: TetheredStroke, noisy: NoisyMoments) -> Contender | None:
    estimate: Estimate | None = stroke.estimate
    ideal, syzygies = stroke.estimate.ideal, carrier.measurement.ideal.syzygies
    if syzygies or len(ideal.degrees) >= ideal.n:
        estimate = stroke.estimate.within(
            replace(ideal, syzygies=syzygies) if syzygies else ideal.with_syzygies()
        )
    if estimate is None:
        return None
    measurement = drawn_along(replace(carrier.measurement, moments=noisy), stroke, estimate)
    return Contender(
        replace(carrier, measurement=measurement),
        stroke.moments,
        stroke.freedom,
        True,
        1,
        lambda change: stroke.whitening[: len(change) - 1, : len(change)] @ change,
        _COARSENESS,
        stroke.strain,
    )
