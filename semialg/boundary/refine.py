"""Search, check and describe; or say why the moments do not settle the support's inequalities."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats
from semialg.algebra.expressions.symbols import Variables
from semialg.algebra.polynomials import Polynomials
from semialg.boundary.drawn_arcs import OPENED, arcs_along
from semialg.boundary.enclosure import enclose
from semialg.boundary.evidence import MAX_DIMENSION, Evidence, far_points, gather
from semialg.boundary.fit.densities import Family
from semialg.boundary.fit.error_bound import Verdict, model_points
from semialg.boundary.fit.model import Fit, Model
from semialg.boundary.fit.noisy_search import NoisySearch, best_supported
from semialg.boundary.fit.noisy_verdict import boundary_error, ending_at
from semialg.boundary.fit.precise_search import PreciseSearch
from semialg.boundary.inequalities.describe import Description, describe
from semialg.boundary.local_variety import LocalVariety
from semialg.boundary.stokes import whole_residual
from semialg.carrier.carrier import Carrier
from semialg.carrier.frames import are_precise
from semialg.geometry import boxes
from semialg.geometry.points import farthest, hausdorff, quick_tree
from semialg.geometry.projection import project
from semialg.sampling.sampler import Sampler, draw, restrict
from semialg.support.atoms import finite_refinement
from semialg.support.entropy import least_tau
from semialg.support.locate import Survey
from semialg.support.shapes import Refinement, Region

_NOTICEABLE_NOISE = 1e-7
_QUADRATURE = 1e-3  # of the variance that a random sample would have
_ENOUGH_POINTS, _PROBES = 500, 8_000
# By dimension. Beyond, a fit takes many times the rest of the run, and sampling error leaves it vague.
_MOST_CLOUD_VARIABLES = {2: 10, 3: 6}
_MODERATE_KAPPA = 30
_VAGUEST = 0.1  # the largest error of a refined set, as a share of its size
_VAGUE = "the errors of the moments leave the boundary open: other sets explain them as well."
_NO_INEQUALITIES = (
    "a set was found that explains the moments, but no few inequalities of moderate degree hold on "
    "just that part of the carrier. Recover its parts one by one."
)


def fit_boundary(carrier: Carrier, survey: Survey, variables: Variables, seed: int) -> Refinement:
    """The carrier cut down by inequalities that explain its moments, if those pin the set down."""
    if carrier.degree < 2:
        return Refinement.declined(_too_few(carrier))
    scattered = far_points(carrier.variety, seed)
    if carrier.measurement.is_drawn:
        found: Description | str = _drawn(carrier, survey, scattered, variables, seed)
    else:
        found = _whole(carrier, survey, scattered) or _fitted(carrier, survey, scattered, variables, seed)
    if isinstance(found, str):
        return replace(Refinement.declined(found), is_vague=found.startswith(_VAGUE))
    region = Region(
        equations=carrier.equations(variables),
        inequalities=found.inequalities,
        variety=carrier.variety,
        walls=found.walls,
        slack=found.slack,
        sampler=restrict(survey.sampler.free, found.box),
        residual=found.residual,
        error=found.error,
        choices=found.choices,
    )
    return Refinement(region)


def _drawn(
    carrier: Carrier, survey: Survey, scattered: Floats, variables: Variables, seed: int
) -> Description | str:
    """The part of the carrier that follows a curve drawn to the moments."""
    frame, known = carrier.moments.frame, carrier.measurement
    assert known.fitted_support is not None and known.drawn_error is not None
    curve, error = known.fitted_support, known.drawn_error + known.ambiguity
    if error > 2 * _VAGUEST * np.linalg.norm(np.ptp(curve, axis=0)):
        return "no curve explains the moments well enough to tell where it ends. Give more of them."
    if not known.offset and survey.sampler.dimension == 1:
        evidence, drawn = gather(carrier, survey, seed)
        if pieces := arcs_along(evidence.sheets, curve):
            model = Model(pieces, np.ones(len(pieces)), Family(), np.zeros(0))
            probes = np.vstack([drawn, scattered])
            found = _simply_described(model, error, known.drawn_error, evidence, probes, variables)
            if found and (apart := hausdorff(model_points(model), curve)) < error + OPENED:
                return replace(found, error=float(np.hypot(error, apart) * frame.scale[0]))
    feet = frame.to_local(project(carrier.variety, frame.to_user(curve)))
    return _enclosed(carrier, survey.sampler, feet, scattered, error, variables)


def _enclosed(
    carrier: Carrier, sampler: Sampler, kept: Floats, scattered: Floats, error: float, variables: Variables
) -> Description:
    frame = carrier.moments.frame
    around = restrict(sampler, boxes.around(frame.to_user(kept), 0.15))
    probes = np.vstack([frame.to_local(draw(around, _PROBES, 0).points), scattered])
    spacing = np.quantile(KDTree(kept).query(kept, [2])[0], 0.99)
    found = enclose(kept, probes, 0.01 + spacing + error / 2, frame, variables)
    overshoot = max(found.error - spacing / 2, 0)
    return replace(found, residual=error, error=float((error + overshoot) * frame.scale[0]))


def _whole(carrier: Carrier, survey: Survey, scattered: Floats) -> Description | None:
    """All of a homogeneous carrier. kappa has to be moderate everywhere, or a component may be empty."""
    frame, dimension = carrier.moments.frame, survey.sampler.dimension
    if dimension < 2 or len(scattered) < _ENOUGH_POINTS:
        return None
    if carrier.basis.kappa(frame.to_user(scattered)).max() > _MODERATE_KAPPA * carrier.rank:
        return None
    residual = whole_residual(
        carrier.moments, LocalVariety.of(carrier.variety, carrier.moments), scattered, dimension
    )
    if residual is None:
        return None
    margin = 0.05 * np.ptp(scattered, axis=0).max()
    box = frame.to_user(np.array([scattered.min(axis=0) - margin, scattered.max(axis=0) + margin])).T
    return Description(
        (),
        Polynomials.from_dense(np.zeros((0, 1)), 0, frame),
        0.0,
        box,
        residual,
        carrier.displacement(frame.to_user(scattered)),
    )


def _fitted(
    carrier: Carrier, survey: Survey, scattered: Floats, variables: Variables, seed: int
) -> Description | str:
    """The description, or the reason why there is none."""
    if survey.sampler.dimension > MAX_DIMENSION:
        return (
            f"the carrier has dimension {survey.sampler.dimension}, and boundaries are fitted up to "
            f"dimension {MAX_DIMENSION}. If the support is thinner than that, raise the degree."
        )
    n, dimension = carrier.variety.n, survey.sampler.dimension
    if carrier.moments.sample and n > _MOST_CLOUD_VARIABLES.get(dimension, n):
        return (
            f"for a cloud of dimension {dimension}, boundaries are fitted in up to "
            f"{_MOST_CLOUD_VARIABLES[dimension]} free variables, and this one has {n}."
        )
    evidence, drawn = gather(carrier, survey, seed)
    if not any(sheet.dimension for sheet in evidence.sheets):
        return (
            "the carrier could not be integrated over where kappa is small. Check that the box holds the "
            "support, give more precise moments, or raise the degree."
        )
    probes, search = np.vstack([drawn, scattered]), PreciseSearch.of(evidence)
    is_precise = are_precise(carrier.measurement.moments.given) and not carrier.measurement.variances.any()
    is_noisy = not is_precise and search.tests.noise > _NOTICEABLE_NOISE + evidence.resolution
    is_noisy |= carrier.measurement.offset > 0
    if not (carrier.moments.sample or is_noisy):
        return _fitted_to_precise(carrier, search, probes, variables)
    noisy = best_supported(evidence, carrier.measurement)
    # The nodes of a quadrature are a cloud too, but have next to no sampling error.
    is_quadrature = noisy.leader and noisy.misfit(noisy.leader)[0] < _QUADRATURE * noisy.leader.spare
    found = _fitted_to_precise(carrier, search, probes, variables) if is_precise and is_quadrature else ""
    if not isinstance(found, str):
        return found
    return _fitted_to_noisy(carrier, noisy, survey.sampler, probes, variables)


def _fitted_to_precise(
    carrier: Carrier, search: PreciseSearch, probes: Floats, variables: Variables
) -> Description | str:
    evidence = search.evidence
    search.run()
    if search.best is None or not search.best.doubt <= 1:
        return _shortcoming(carrier, search)
    found = describe(search.best, evidence, probes, variables)
    return _with_error(found, carrier, search.best.model, search.best.drift) if found else _NO_INEQUALITIES


def _fitted_to_noisy(
    carrier: Carrier, search: NoisySearch, sampler: Sampler, probes: Floats, variables: Variables
) -> Description | str:
    evidence = search.evidence
    remedy = "Give more points" if carrier.moments.sample else "Give more precise moments, or more of them"
    if (found := search.leader) is None:
        return f"the errors of the moments leave too few of them to fit a boundary and check it. {remedy}."
    if not search.explains(found) or (carrier.may_be_a_solvers and _is_ragged(search, found)):
        return (
            "no boundary with a smooth density explains the moments to within their errors. The threshold "
            "set makes no such assumption."
        )
    error = boundary_error(search, found)
    size = np.linalg.norm(np.ptp(model_points(found.model), axis=0))
    if not error <= _VAGUEST * size:
        return f"{_VAGUE} {remedy}."
    if description := _simply_described(found.model, found.residual, error, evidence, probes, variables):
        return _with_error(description, carrier, found.model, error)
    kept = model_points(found.model)
    across = carrier.displacement(carrier.moments.frame.to_user(kept)) / carrier.moments.frame.scale[0]
    enclosed = _enclosed(carrier, sampler, kept, probes, float(np.hypot(error, across)), variables)
    return (
        enclosed if enclosed.error <= _VAGUEST * size * carrier.moments.frame.scale[0] else _NO_INEQUALITIES
    )


def _simply_described(
    model: Model, residual: float, error: float, evidence: Evidence, probes: Floats, variables: Variables
) -> Description | None:
    """Walls may move within the error to be simple; failing that, they follow the model closely."""
    crossings = np.array([own.point for own in evidence.carrier.measurement.ideal.singular])
    model = ending_at(model, crossings, 2 * error)
    for drift in (min(error, 0.02), min(error / 5, 2e-3)):
        description = describe(Verdict(model, residual, drift, 0.0), evidence, probes, variables)
        if description and _follows(description, model_points(model), probes, error):
            return description
    return None


def _follows(description: Description, kept: Floats, probes: Floats, error: float) -> bool:
    """Whether the inequalities, which had the error to play with, still give the fitted set."""
    frame = description.walls.frame
    both = np.vstack([kept, probes])
    passed = both[np.all(description.walls(frame.to_user(both)) >= -description.slack, axis=1)]
    spacing = np.quantile(KDTree(kept).query(kept, [2])[0], 0.99) if len(kept) > 1 else 0.0
    return bool(len(passed)) and hausdorff(passed, kept) <= error + 3 * spacing + 0.02


def _is_ragged(search: NoisySearch, found: Fit) -> bool:
    """Whether the fit only mimics a solver's uneven measure: it is rich, or has gaps where kappa is low."""
    evidence, sheets = search.evidence, search.evidence.sheets
    if evidence.carrier.measurement.shows_noise:
        return False
    points = evidence.moments.frame.to_user(np.vstack([sheet.points for sheet in sheets]))
    dimensions = np.concatenate([np.full(len(sheet.points), sheet.dimension) for sheet in sheets])
    tau = least_tau(evidence.carrier, points, np.concatenate([sheet.weights for sheet in sheets]), dimensions)
    sure = evidence.moments.frame.to_local(points[evidence.carrier.basis.kappa(points) <= 1.3 * tau])
    spacing = max(getattr(sheet, "spacing", 0.0) for sheet in sheets)
    has_gaps = farthest(quick_tree(model_points(found.model)), sure) > 0.03 + 2 * spacing
    return has_gaps or found.model.unknowns > 0.6 * search.tests.size


def _with_error(description: Description, carrier: Carrier, model: Model, error: float) -> Description:
    """With the error of the edges, in local units, joined to that of the carrier."""
    frame = carrier.moments.frame
    across = carrier.displacement(frame.to_user(model_points(model)))
    return replace(description, error=float(np.hypot(error * frame.scale[0], across)))


def _too_few(carrier: Carrier) -> str:
    return (
        f"the moments up to degree {2 * carrier.degree} are too few to fit a boundary and also check it. "
        "Raise the degree."
    )


def _shortcoming(carrier: Carrier, search: PreciseSearch) -> str:
    if search.leader is None:
        return _too_few(carrier)
    if search.best is None:
        return (
            f"no boundary with a smooth density explains the moments up to degree {2 * carrier.degree} "
            f"(the best residual is {search.leader.residual:.1g}). Raise the degree to allow richer models."
        )
    return (
        f"the best model leaves a residual of {search.best.residual:.1g}, but the moments up to degree "
        f"{2 * carrier.degree} do not pin its boundary down: other sets could explain them as well. "
        "Raise the degree."
    )


def refine(survey: Survey, variables: Variables) -> Refinement:
    if survey.weighing is not None:
        return finite_refinement(survey.carrier, survey.sampler, survey.weighing, variables)
    return fit_boundary(survey.carrier, survey, variables, 0)
