"""The choice among carriers that the moment matrix cannot tell apart, by fitting a whole measure on each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra.arrays import Floats
from semialg.boundary.evidence import MAX_DIMENSION, gather
from semialg.boundary.fit.joint import JointFit, fit_jointly
from semialg.boundary.fit.noisy_search import (
    PRICE_OF_AN_UNKNOWN,
    best_supported,
    leaves_only_errors,
    likeliest_level,
    support_for,
)
from semialg.boundary.fit.noisy_verdict import STANDARD_ERRORS
from semialg.boundary.local_variety import powers_at
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.choice import doubtful, noise_remarks
from semialg.carrier.ideals import Estimate
from semialg.carrier.kernel_fit import KernelFit, NoisyMoments, evaluate, fit_kernel
from semialg.carrier.linear_forms import chi_squared_bound, gradient_gram, gram
from semialg.carrier.singular_points import with_singular_points
from semialg.carrier.strokes.beads import stroke_degree
from semialg.carrier.strokes.tethered import Easel, TetheredStroke, fit_tethered
from semialg.errors import SemialgError
from semialg.geometry.points import hausdorff
from semialg.support.locate import survey

_MOST_FITTED = 4
_ROUNDS = 3
_HOPELESS = 30.0  # times the noise, left by a joint fit
_BOLDNESS = 6.0  # times the standard errors, within which a crossing is worth a fit of its own
# Equations that are this sure, in standard deviations of the measure, gain nothing from a joint fit.
_SURE = 1e-3
# In twice the log likelihood. Curves can imitate the low moments of any surface, and points those of any
# curve, as Gauss quadrature does; so each equation that cuts a carrier down has a price of its own.
_DECISIVE, _PRICE_OF_A_CUT = 6.0, 8.0
_WORTH_TUNING = 30.0  # what a better prior can gain, at most
_TOO_THIN = 0.05  # the blur of a curve's equations under which a surface would have to be a narrow strip


@dataclass(frozen=True, eq=False)
class _Contender:
    """A carrier, and the local `moments` of the best measure on it. `strain` is the misfit to its priors.

    `whitened` allows for the error of its quadrature, which atoms do not have; `coarseness` ranks those.
    """

    carrier: Carrier
    moments: Floats
    unknowns: float
    is_explained: bool
    dimension: int = 0
    whitened: Callable[[Floats], Floats] | None = None
    coarseness: float = 0.0
    strain: float = 0.0


class _Contest:
    """All contenders are measured with one covariance: that of the coarsest quadrature among them."""

    def __init__(self, noisy: NoisyMoments, is_known: bool) -> None:
        self.noisy, self.is_known = noisy, is_known
        self.contenders: list[_Contender] = []

    def misfit(self, contender: _Contender) -> tuple[float, float]:
        size = min(len(other.moments) for other in self.contenders)
        whitened = max(self.contenders, key=lambda other: other.coarseness).whitened
        change = self.noisy.values - np.pad(
            contender.moments, (0, len(self.noisy.values) - len(contender.moments))
        )
        left = whitened(change[:size]) if whitened else self.noisy.whitened(change)[: size - 1]
        return float(left @ left), size - 1 - contender.unknowns

    def level(self, contender: _Contender) -> float:
        return likeliest_level(*self.misfit(contender), self.is_known)

    def score(self, contender: _Contender) -> float:
        cuts = _PRICE_OF_A_CUT * max(contender.carrier.variety.n - contender.dimension - 1, 0)
        own = support_for(*self.misfit(contender), contender.unknowns, self.is_known)
        return own + cuts + contender.strain

    def ranked(self) -> list[_Contender]:
        return sorted(
            (c for c in self.contenders if c.is_explained and self.misfit(c)[1] >= 3), key=self.score
        )

    def may_be_won(self, carrier: Carrier) -> bool:
        """Whether a measure on the carrier could leave less than the best, or do with fewer unknowns."""
        if not (ranked := [contender for contender in self.ranked() if contender.dimension]):
            return True
        best, level = ranked[0], self.level(ranked[0])
        own = best.carrier.measurement
        if not carrier.generators:
            return not own.shows_noise or level > 2
        kernel = evaluate(self.noisy, carrier.measurement.ideal)
        if level > 1.5 if kernel.spare < 3 else 1.2 * kernel.level_bound(0.95) < level:
            return True
        if own.is_drawn and carrier.dimension == 1:
            # One stroke has been tried on it; two pieces have three more unknowns.
            unknowns = len(kernel.tangents) + kernel.ideal.n + 5
            misfit, spare = self.misfit(best)
            spare += best.unknowns - unknowns
            misfit = max(misfit, kernel.misfit + (spare - kernel.spare) * level**2)
            bound = support_for(misfit, spare, unknowns, self.is_known) - best.strain
            is_other = kernel.ideal.degrees != own.ideal.degrees
            return is_other and bound < support_for(*self.misfit(best), best.unknowns, self.is_known)
        if own.is_drawn and own.blur < _TOO_THIN:
            return False
        # More coefficients for the same kind of set must show in the kernel that they are needed.
        is_richer = carrier.dimension == best.dimension > 1 and len(kernel.tangents) > len(own.estimate.modes)
        return not is_richer and len(kernel.tangents) + kernel.ideal.n + 2 < best.unknowns


def best_carrier(proposals: Sequence[Carrier], slicer: str) -> tuple[Carrier, bool]:
    """The proposal on which the fewest unknowns explain the moments, with its equations fitted jointly.

    Also says whether any does, or else needs no such proof.
    """
    first = proposals[0]
    if len(proposals) == 1 and _uncertainty(first) < _SURE:
        is_fitted_atoms = first.measurement.ideal.degrees and first.dimension == 0
        return first, has_weights(first, slicer) if is_fitted_atoms else bool(first.generators)
    noisy = next(carrier.measurement.moments for carrier in proposals if carrier.generators)
    contest = _Contest(noisy, all(carrier.measurement.is_level_known for carrier in proposals))
    _enter_strokes(contest, [c for c in proposals if c.measurement.ideal.degrees and c.dimension == 1])
    fitted = 0
    for carrier in proposals:
        if carrier.generators and carrier.is_finite:
            kernel = evaluate(noisy, carrier.measurement.ideal)
            unknowns = len(noisy.values) - 1 - kernel.spare
            contest.contenders.append(
                _Contender(carrier, kernel.cleaned, unknowns, has_weights(carrier, slicer))
            )
        elif fitted < _MOST_FITTED and contest.may_be_won(carrier):
            fitted += 1
            contest.contenders += filter(
                None, [_fitted(carrier, noisy, slicer, 1 if contest.ranked() else _ROUNDS)]
            )
    return (_winner(contest), True) if contest.ranked() else (first, False)


def _winner(contest: _Contest) -> Carrier:
    """With the noise that its measure leaves, and the distance to the sets that are about as likely."""
    best, *others = contest.ranked()
    found, level, own = best.carrier, contest.level(best), best.carrier.measurement
    if not found.generators:
        return found
    close = [other for other in others if contest.score(other) < contest.score(best) + _DECISIVE]
    if own.drawn_error is not None:
        estimate = replace(own.estimate, modes=level * own.estimate.modes)
        own = replace(own, estimate=estimate, drawn_error=max(level, 1) * own.drawn_error)
    if best.dimension:
        found = fitted_carrier(replace(own, moments=contest.noisy.scaled(level)), found.degree, best.moments)
    rivals = [contender.carrier.measurement for contender in close]
    is_open = any(rival.ideal.degrees != own.ideal.degrees for rival in rivals)
    doubt = doubtful("other equations explain the moments about as well") if is_open else ""
    gaps = [
        np.inf if own.fitted_support is None or points is None else hausdorff(own.fitted_support, points)
        for points in (rival.fitted_support for rival in rivals)
    ]
    # One that is not known as points differs by about the spacing of atoms that mimic a set.
    found = replace(found, measurement=replace(found.measurement, ambiguity=min(max(gaps, default=0.0), 0.5)))
    return replace(found, doubt=doubt, remarks=noise_remarks(found, best.carrier.moments.noise_known))


def _enter_strokes(contest: _Contest, curves: list[Carrier]) -> None:
    """For each proposal, the curves in one piece that have equations of its degrees."""
    noisy = contest.noisy
    if not curves or (degree := stroke_degree(noisy, noisy.degree)) is None:
        return
    easel, least = Easel(noisy, degree), np.inf

    def score(stroke: TetheredStroke) -> float:
        spare = easel.size - 1 - stroke.freedom
        return support_for(stroke.misfit, spare, stroke.freedom, contest.is_known) + stroke.strain

    by_degrees = {carrier.measurement.ideal.degrees: carrier for carrier in curves[::-1]}
    for carrier in list(by_degrees.values())[::-1]:
        kernel = evaluate(noisy, carrier.measurement.ideal)
        # One that has cut its curve out already may be in the way of none: further unknowns only cost.
        if (ranked := contest.ranked()) and _is_outbid(contest, ranked[0], kernel):
            continue
        strokes = fit_tethered(easel, kernel.ideal.degrees, score, least + _WORTH_TUNING)
        for stroke in (own for own in strokes if score(own) < score(strokes[0]) + _DECISIVE):
            spare = easel.size - 1 - stroke.freedom
            fixed = (kernel.misfit, kernel.spare)
            if not leaves_only_errors(stroke.misfit, spare, *fixed, contest.is_known):
                continue
            if contender := _of_stroke(carrier, stroke, noisy):
                contest.contenders.append(contender)
                least = min(least, score(stroke))


def _is_outbid(contest: _Contest, best: _Contender, kernel: KernelFit) -> bool:
    """Whether the equations alone have so many unknowns that halving the noise would not repay them."""
    misfit, spare = contest.misfit(best)
    level, extra = contest.level(best), len(kernel.tangents) + kernel.ideal.n - best.unknowns
    shows_less = kernel.spare >= 3 and 1.2 * kernel.level_bound(0.95) < level
    return not shows_less and level < 1.5 and PRICE_OF_AN_UNKNOWN * extra > _DECISIVE + 0.3 * spare


def _of_stroke(carrier: Carrier, stroke: TetheredStroke, noisy: NoisyMoments) -> _Contender | None:
    estimate: Estimate | None = stroke.estimate
    if syzygies := carrier.measurement.ideal.syzygies:
        estimate = stroke.estimate.within(replace(stroke.estimate.ideal, syzygies=syzygies))
    if estimate is None:
        return None
    measurement = replace(
        carrier.measurement,
        moments=noisy,
        ideal=estimate.ideal,
        estimate=estimate,
        offset=0.0,
        fitted_support=stroke.points,
        drawn_error=STANDARD_ERRORS * stroke.error,
    )
    return _Contender(
        replace(carrier, measurement=measurement),
        stroke.moments,
        stroke.freedom,
        True,
        1,
        lambda change: stroke.whitening[: len(change) - 1, : len(change)] @ change,
        1.5,
        stroke.strain,
    )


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


def _fitted(carrier: Carrier, noisy: NoisyMoments, slicer: str, rounds: int) -> _Contender | None:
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
        best = other if its_score < score + _DECISIVE else best
    return best


def _with_crossings(carrier: Carrier) -> Carrier | None:
    """With more singular points, if the kernel allows them. Near one, standard errors say too little."""
    known, closed = carrier.measurement, None
    if known.ideal.top < 2:
        return None
    before, estimate = evaluate(known.moments, known.ideal), known.estimate
    for _ in range(_ROUNDS):
        vague = replace(estimate, modes=_BOLDNESS * estimate.modes)
        bold = with_singular_points(vague, carrier.is_near_support).ideal
        if len(bold.singular) <= len(estimate.ideal.singular):
            break
        fit = fit_kernel(known.moments, bold)
        if fit.misfit - before.misfit > chi_squared_bound(max(fit.spare - before.spare, 1)):
            break
        estimate = fit.estimate(1.0)
        closed = fitted_carrier(replace(known, estimate=estimate), carrier.degree, fit.cleaned)
    return closed


def _settled(carrier: Carrier, slicer: str, rounds: int) -> tuple[_Contender | None, float]:
    """Search and joint fit in turn, until the equations stay where they are."""
    best, least = None, np.inf
    for _ in range(rounds):
        if (found := _round(carrier, slicer)) is None:
            break
        (joint, is_explained, dimension), known = found, carrier.measurement
        moments = powers_at(joint.points, joint.weighting.degree).T @ joint.masses
        spare = len(moments) - 1 - joint.unknowns
        score = support_for(joint.level**2 * spare, spare, joint.unknowns, known.is_level_known)
        if (score := score + joint.strain) > least - 1:
            break
        if carrier.generators:
            moved = replace(
                known,
                estimate=joint.estimate,
                offset=0.0,
                fitted_support=joint.support,
                sketches=joint.sketches,
            )
            carrier = fitted_carrier(moved, carrier.degree, moments)
        best = _Contender(
            carrier,
            moments,
            joint.unknowns,
            is_explained,
            dimension,
            joint.weighting.whitened,
            dimension,
            joint.strain,
        )
        least, modes = score, len(joint.estimate.modes)
        if (
            not modes
            or joint.level > _HOPELESS
            or (is_explained and joint.estimate.misfit(known.ideal) < 4 * modes)
        ):
            break
    return best, least


def _round(carrier: Carrier, slicer: str) -> tuple[JointFit, bool, int] | None:
    try:
        located = survey(carrier, slicer=slicer)
    except SemialgError:
        return None
    if not 0 < located.sampler.dimension <= MAX_DIMENSION:
        return None
    evidence = gather(carrier, located, 0)[0]
    if not any(sheet.dimension for sheet in evidence.sheets):
        return None
    search = best_supported(evidence, carrier.measurement, share=0.5)
    if search.leader is None:
        return None
    joint = fit_jointly(search, carrier.measurement)
    return joint, search.explains(search.leader), located.sampler.dimension
