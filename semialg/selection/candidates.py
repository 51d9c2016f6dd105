"""One attempt: the best model of a family on a proposal, with a score that compares across all of them."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.ideals import Estimate
from semialg.algebra.linear_forms import chi_squared_bound
from semialg.boundary.fit.search import BoundaryFit
from semialg.boundary.refine import fitted, refined, vaguest
from semialg.carrier.carrier import Carrier, fitted_carrier
from semialg.carrier.hypotheses import SHARP
from semialg.carrier.kernel_fit import evaluate, fit_kernel
from semialg.carrier.singular_points import with_singular_points
from semialg.errors import SemialgError
from semialg.fitting.error import SetError
from semialg.fitting.fit import Fit, M, fit
from semialg.geometry.points import hausdorff
from semialg.models.atoms import PointMasses
from semialg.models.curves.curve import Curve
from semialg.models.curves.particles import curve_degree
from semialg.models.curves.search import fit_curve
from semialg.noise.moments import NoisyMoments
from semialg.noise.whitening import MomentTests, gram_root
from semialg.selection.proposals import Curves, Proposals, equation_error
from semialg.settings import SETTINGS
from semialg.support.locate import Survey, survey
from semialg.support.shapes import Refinement

_SCORED_MOMENTS = 170  # bounds the work
_BLURS = 0.0, 0.03, 0.3  # the discrepancy may move mass along a set alone, or this far off it
_ROUNDS = 3  # of the search for a boundary and the fit of the equations, in turn
_CROSSING_ERRORS = 6.0  # times the standard errors, within which a crossing is worth a fit of its own
_SETTLED = 4.0  # the squared move of the equations that ends the rounds: two standard errors for each
_VAGUEST = 0.2
_SERIES_ERROR = 3e-3  # of the last terms at an end, which no moment sees
# Stretches of a curve this close to each other may only fill a band; or a surface that the kernel shows.
_FILLING_GAPS = 0.2, 0.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted model. `support` are local points all over its set, and `degrees` those of its equations.

    `doubt` is its local error, if it explains the moments with some to spare, and else infinite.
    """

    score: float
    doubt: float
    support: Floats
    degrees: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class OnCarrier(Candidate):
    """Atoms or a cut variety, with its set as inequalities if it had the best score when it was fitted."""

    survey: Survey
    refinement: Refinement | None


@dataclass(frozen=True, eq=False)
class AlongCurve(Candidate):
    """A curve, whose `support` is in order. It has these `moments`, and leaves this `level` of the noise."""

    tangents: Floats
    equations: Estimate | None
    moments: Floats
    level: float
    residual: float
    error: SetError


def attempt(
    proposals: Proposals, wave: int, slot: int, variables: Variables, slicer: str, *earlier: Candidate | None
) -> Candidate | None:
    """None if there is no such attempt, if it is not needed after the `earlier` ones, or if it fails."""
    if wave >= len(proposals.waves) or slot >= len(proposals.waves[wave]):
        return None
    own, others = proposals.waves[wave][slot], list(filter(None, earlier))
    best = min(others, key=lambda other: other.score, default=None)
    if best and best.doubt < own.unless:
        return None
    if own.carrier is None:
        return _of_curve(proposals, own.seed)
    is_unopposed = not others and wave + 1 == len(proposals.waves) and len(proposals.waves[wave]) == 1
    if (
        is_unopposed
        and proposals.likeliest
        and own.carrier.generators == proposals.likeliest.generators
        and equation_error(own.carrier) < SETTINGS.sure_equations
    ):
        return None
    to_beat = best.score if best else np.inf
    try:
        return _on_carrier(own.carrier, _scored_degree(proposals), to_beat, variables, slicer)
    except SemialgError:
        return None


def _scored_degree(proposals: Proposals) -> int:
    carriers = [own.carrier for wave in proposals.waves for own in wave if own.carrier]
    known = [own.measurement.moments for own in carriers] + (
        [proposals.curves.noisy] if proposals.curves else []
    )
    highest, n = min(own.degree for own in known), known[0].n
    return max(k for k in range(highest + 1) if k <= 4 or monomials.count(n, k) <= _SCORED_MOMENTS)


def compared(found: Fit[M], model: M, noisy: NoisyMoments, degree: int, may_move: bool) -> Fit[M]:
    """The model against all the moments up to the degree, under the likeliest covariance for its own measure.

    Unless it `may_move`, the score is that which a linear model would come to.
    """
    root, start = gram_root(*model.nodes(), degree), max(found.tests.resolution, 1e-3)
    fits = []
    for blur in _BLURS:
        tests = MomentTests.of(noisy, degree, root, found.tests.least_discrepancy, blur=blur, is_whole=True)
        fits.append(Fit.of(model, tests.allowing(start).at_level(found.tests.level)).predicted())
    best = min(fits, key=lambda own: own.score)
    return (may_move and fit(model, best.tests, 15, 2)) or best


def _of_curve(proposals: Proposals, seed: int) -> AlongCurve | None:
    assert proposals.curves is not None
    noisy, is_stated = proposals.curves.noisy, proposals.dimension == 1
    degree = curve_degree(noisy, noisy.degree) or 0
    search = fit_curve(noisy, degree, [ideal.degrees for ideal in proposals.curves.held], seed)
    if (leader := search.leader) is None:
        return None
    curve = leader.model
    is_sound = leader.explains(2 * search.discrepancy + noisy.clumping)
    if not (is_sound or is_stated):
        return None
    score = compared(leader, curve, noisy, _scored_degree(proposals), False).score
    first = proposals.likeliest
    if curve.goes_back(_FILLING_GAPS[bool(first and first.dimension == 2 < noisy.n)]):
        score, is_sound = score + SETTINGS.filling_penalty, is_sound and noisy.count == np.inf
    (points, has_mass), rivals = curve.trace(), search.rivals(SETTINGS.close_rival)
    spread = leader.reach * curve.spread(leader.modes) + leader.tests.discrepancy + _SERIES_ERROR
    error = SetError(
        spread, max((hausdorff(points[has_mass], own.model.support()) for own in rivals), default=0)
    )
    if (
        not is_stated
        and first
        and first.dimension == 1
        and error.total > vaguest(points[has_mass])
        and first.measurement.blur < SHARP
    ):
        return None  # it would give no set, and only blur equations that stand out of the kernel
    steps, (nodes, masses) = np.gradient(points, axis=0)[has_mass], curve.nodes()
    return AlongCurve(
        score,
        error.total
        if is_sound and leader.spare > 2 and curve.is_one_piece and error.total < _VAGUEST
        else np.inf,
        points[has_mass],
        curve.form.degrees,
        steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-300),
        _equations_of(leader, proposals.curves),
        masses @ monomials.evaluate(monomials.exponents(noisy.n, degree), nodes),
        leader.tests.level,
        leader.tests.resolution,
        error,
    )


def _equations_of(found: Fit[Curve], curves: Curves) -> Estimate | None:
    """Those that the curve was held to, with the syzygies without which surplus ones meet in points only."""
    if not (degrees := found.model.form.degrees):
        return None
    estimate = found.model.constraint.estimate(found.modes)
    syzygies = next(ideal.syzygies for ideal in curves.held if ideal.degrees == degrees)
    if syzygies:
        return estimate.within(replace(estimate.ideal, syzygies=syzygies))
    return estimate.within(estimate.ideal.with_syzygies()) if len(degrees) >= estimate.ideal.n else estimate


@dataclass(frozen=True, eq=False)
class _Round:
    """A search on one carrier; and its best model with the equations set free."""

    found: BoundaryFit
    joint: Fit

    @property
    def score(self) -> float:
        top = self.found.discretised.carrier.variety.equations.degree
        return self.joint.score + SETTINGS.degree_penalty * top


def _on_carrier(
    carrier: Carrier, degree: int, to_beat: float, variables: Variables, slicer: str
) -> OnCarrier:
    """Search and fit the equations in turn, until they stay where they are."""
    known, degrees = carrier.measurement, carrier.ideal.degrees
    may_move = (
        equation_error(carrier) > SETTINGS.sure_equations
        and known.moments.count == np.inf
        and not known.offset
    )
    first = located = survey((may_move and _with_crossings(carrier)) or carrier, slicer)
    if isinstance(found := fitted(located, variables), Refinement):
        return _without_boundary(located, found, degree)

    def scored(found: BoundaryFit) -> _Round:
        own, leader = found.discretised.carrier, found.search.fits[0]
        model = replace(leader.model, ideal=own.ideal if degrees else None)
        return _Round(found, compared(leader, model, found.discretised.noisy, degree, may_move))

    best = scored(found)
    for _ in range(_ROUNDS - 1 if may_move else 0):
        moved = _moved(best, degree)
        if first.carrier is not carrier and not best.found.is_explained:
            moved, first = carrier, replace(first, carrier=carrier)
        elif best.score > to_beat + 10 * SETTINGS.decisive:
            break
        moved = _with_crossings(moved) or moved if best.found.is_explained else moved
        try:
            again = fitted(survey(moved, slicer), variables, best.joint.model.support())
        except SemialgError:
            break
        if isinstance(again, Refinement) or (other := scored(again)).score > best.score + SETTINGS.decisive:
            break
        best, before = other, best
        estimate = _estimate(best)
        if best.score > before.score - 1 or estimate.misfit(moved.ideal) < _SETTLED * len(estimate.modes):
            break
    refinement = refined(best.found, variables) if best.score < to_beat else None
    located, support = best.found.discretised.survey, best.found.search.fits[0].model.support()
    doubt = np.inf
    if refinement and refinement.region:
        # A set that is given has left only a small discrepancy, if not one that the nodes can account for.
        doubt = (
            refinement.region.error / carrier.moments.frame.scale[0] if best.found.is_explained else _VAGUEST
        )
    return OnCarrier(best.score, doubt, support, degrees, located, refinement)


def _without_boundary(located: Survey, outcome: Refinement, degree: int) -> OnCarrier:
    """Atoms are scored like any model. A carrier that is all support has no rival, and any other no score."""
    carrier, is_found = located.carrier, outcome.region is not None
    points, score = carrier.moments.frame.to_local(located.atoms), -np.inf if is_found else np.inf
    if located.weighing is not None and is_found:
        noisy, model = carrier.measurement.moments, PointMasses(points, located.weights)
        tests = MomentTests.of(
            noisy, degree, gram_root(points, located.weights, degree), 1e-8, blur=_BLURS[-1]
        )
        found = Fit.of(model, tests.allowing(1e-3))
        score = compared(found, model, noisy, degree, True).score
    return OnCarrier(
        score, 0.0 if score == -np.inf else np.inf, points, carrier.ideal.degrees, located, outcome
    )


def _estimate(own: _Round) -> Estimate:
    """The equations of a joint fit, with the errors that are left once the rest has explained what it can."""
    model = own.joint.model
    count = len(model.tangents)
    return Estimate(model.ideal, np.linalg.qr(own.joint.modes[:, -count:], mode="r") @ model.tangents)


def _moved(own: _Round, degree: int) -> Carrier:
    carrier, model = own.found.discretised.carrier, own.joint.model
    known = replace(carrier.measurement, estimate=_estimate(own))
    known = replace(known, moments=known.moments.scaled(own.joint.tests.level))
    moved = fitted_carrier(known, carrier.degree, model.moments(degree))
    return replace(moved, doubt=carrier.doubt, remarks=carrier.remarks)


def _with_crossings(carrier: Carrier) -> Carrier | None:
    """With more singular points, if the kernel allows them. Near one, standard errors say too little.

    A fit cannot close a gap by small steps, since the arcs on either side then join in another way.
    """
    known, closed = carrier.measurement, None
    if known.ideal.top < 2:
        return None
    before, estimate = evaluate(known.moments, known.ideal), known.estimate
    for _ in range(_ROUNDS):
        vague = replace(estimate, modes=_CROSSING_ERRORS * estimate.modes)
        bold = with_singular_points(vague, carrier.is_near_support).ideal
        if len(bold.singular) <= len(estimate.ideal.singular):
            break
        kernel = fit_kernel(known.moments, bold)
        if kernel.misfit - before.misfit > chi_squared_bound(max(kernel.spare - before.spare, 1)):
            break
        estimate = kernel.estimate(1.0)
        closed = fitted_carrier(replace(known, estimate=estimate), carrier.degree, kernel.cleaned)
    return closed and replace(closed, doubt=carrier.doubt, remarks=carrier.remarks)
