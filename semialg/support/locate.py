"""A first look at the carrier: where on it the support lies, its atoms, and a starting threshold."""

from dataclasses import dataclass, replace

import numpy as np

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.algebra.exact import floats
from semialg.carrier.carrier import Carrier
from semialg.carrier.christoffel import OrthonormalBasis
from semialg.errors import SemialgError
from semialg.geometry import boxes
from semialg.geometry.boxes import padded
from semialg.geometry.projection import project
from semialg.sampling.sampler import Draw, Sampler, confine, draw, prepare, restrict, wander
from semialg.support.atoms import Weighing, beside_continuum, cut_to, weigh
from semialg.support.components import partition
from semialg.support.shapes import CONFINED_DIMENSION, Sublevel
from semialg.support.threshold import HEADROOM, balanced_tau, covering_tau, grows_as_on_support

_PILOT, _PREVIEW = 8000, 2000  # points for a threshold, in few dimensions and in many
_MARGIN = 0.06  # of its width, by which the window passes the pilot points
_RESOLVED = 0.05  # the relative error of kappa up to which its growth with the degree is trusted
_MARGINAL_DEGREE = 6  # any degree gives a true bound on the box; doubles resolve this one
# kappa over the rank, past which nothing is looked for. The later levels find very light atoms.
_OUTERMOST = (50, 1e4, 1e8)
# In many dimensions, candidates are drawn below a level of kappa. It starts at this multiple of the
# mean, and ends where the survey's threshold accepts a share between the first and the last of these.
_FIRST_LEVEL, _SHARES = 4.0, (0.08, 0.2, 0.5)
_SEARCHERS, _SEARCH_STEPS = 600, 60


@dataclass(frozen=True, eq=False)
class Survey:
    """Where the support lies. `sampler` covers it with a margin; `atoms` are isolated points with `weights`.

    `carrier` is the one given, unless it had points without mass that kappa cannot exclude. `weighing` is
    set when the carrier is finite.
    """

    carrier: Carrier
    sampler: Sampler
    tau: float
    atoms: Floats
    weights: Floats
    weighing: Weighing | None
    notes: tuple[str, ...]


def survey(carrier: Carrier, slicer: str = "builtin") -> Survey:
    """Locate the support on the carrier. No seed of the user's is used, so recipes can share the result."""
    sampler = prepare(carrier.variety, _search_box(carrier), 0, slicer)
    if sampler.dimension < 0:
        raise SemialgError(
            f"The equations found up to degree {carrier.degree} have no real solution near the measure, so "
            "the rank was misjudged or these are not the moments of a measure. State their error with "
            "noise=, override the rule with rank=, or try another degree."
        )
    return _finite(carrier, sampler) if sampler.dimension == 0 else _continuous(carrier, sampler)


def _search_box(carrier: Carrier) -> Floats:
    """The widest of the sublevel boxes that is not much wider than the first."""
    nested = [sublevel_bounds(carrier, level * carrier.rank) for level in _OUTERMOST]
    reach = 20 * carrier.basis.frame.scale[0]
    finite = carrier.is_finite
    return [box for box in nested if box is nested[0] or finite or np.ptp(box, axis=1).max() < reach][-1]


def _finite(carrier: Carrier, sampler: Sampler) -> Survey:
    points = sampler.isolated
    weighing, kappa = weigh(carrier, points), carrier.basis.kappa(points)
    weights = np.zeros(len(points)) if weighing.weights is None else weighing.weights
    empty = (weights == 0) & weights.any()
    highest, next_up = kappa[~empty].max(), kappa[empty].min(initial=np.inf)
    notes = [f"{empty.sum()} of the carrier's {len(points)} points carry no weight."] if empty.any() else []
    if next_up < highest * (1 + 10 * weighing.tolerance):
        next_up, outcome = np.inf, "the set includes them; .atoms does not"
        if (cut := cut_to(carrier, sampler, weights)) is not None:
            (carrier, sampler), outcome = cut, "the equations are those of the atoms alone"
            weighing = weigh(carrier, sampler.isolated)
        notes.append(f"As kappa cannot tell them from the atoms, {outcome}.")
    extent = np.ptp(points, axis=0).max() or carrier.basis.frame.scale[0]
    sampler = restrict(sampler, boxes.around(points, 0) + _MARGIN * extent * np.array([-1, 1]))
    tau = float(min(HEADROOM * highest, np.sqrt(highest * next_up)))
    atoms = points[weights > 0]
    return Survey(carrier, sampler, tau, atoms, weights[weights > 0], weighing, (*sampler.notes, *notes))


def _continuous(carrier: Carrier, sampler: Sampler) -> Survey:
    # For a cloud in many dimensions these points are only seeds.
    are_seeds = carrier.moments.sample and sampler.dimension >= CONFINED_DIMENSION
    pilot = _pilot(sampler, _PREVIEW // 2 if are_seeds else _PILOT)
    weights = beside_continuum(carrier, sampler.isolated, pilot.points)
    atoms, weights = sampler.isolated[weights > 0], weights[weights > 0]
    whole = pilot.points[_on_whole_components(carrier, sampler, pilot)]
    feet = carrier.measurement.feet
    certain = np.vstack([atoms, whole, *([] if feet is None else [carrier.moments.frame.to_user(feet)])])
    tau, box = 0.0, sampler.box
    if len(whole) < len(pilot.points):
        if sampler.dimension >= CONFINED_DIMENSION:
            return _confined(carrier, sampler, pilot, atoms, weights)
        tau, box = _zoom(carrier, sampler, pilot, atoms, weights)
    if len(certain):
        box = boxes.hull(boxes.around(certain, _MARGIN), *([box] if tau else []))
        tau = max(tau, HEADROOM * float(carrier.basis.kappa(certain).max()))
    return Survey(carrier, restrict(sampler, box), tau, atoms, weights, None, sampler.notes)


def _on_whole_components(carrier: Carrier, sampler: Sampler, pilot: Draw) -> Mask:
    """Which pilot points lie on a closed component that is all support, whatever the density."""
    if carrier.kappa_error > _RESOLVED or carrier.moments.sample:
        # Errors stop kappa from growing anywhere.
        return np.zeros(len(pilot.points), dtype=bool)
    ruled_out = ~grows_as_on_support(carrier, pilot.points)
    ruled_out |= ~boxes.inside(boxes.padded(sampler.box, -0.01), pilot.points)
    if ruled_out.all() or not ruled_out.any() or carrier.variety.equations.degree < 2:
        return np.full(len(ruled_out), not ruled_out.any())
    labels = partition(Sublevel(carrier.basis, np.inf, sampler), [pilot]).label(pilot.points)
    return ~np.isin(labels, labels[ruled_out])


def _zoom(
    carrier: Carrier, sampler: Sampler, pilot: Draw, atoms: Floats, weights: Floats
) -> tuple[float, Floats]:
    """Shrink the box onto the low values of kappa, until the pilot points resolve them."""
    # Where the density is low the support reaches past tau; at degree 1 the allowance would cost most points.
    allowance = min(carrier.degree, 4) ** 1.5
    for _ in range(8):
        tau = balanced_tau(carrier, pilot, atoms, weights)
        kappa = carrier.basis.kappa(pilot.points)
        level = max(allowance * tau, np.quantile(kappa, 0.02))
        box = boxes.around(np.vstack([pilot.points[kappa <= level], atoms]), _MARGIN)
        if boxes.inside(box, pilot.points).mean() > 0.5:
            break
        wider = boxes.padded(box, _MARGIN)
        sampler = restrict(sampler, np.clip(wider, sampler.box[:, :1], sampler.box[:, 1:]))
        pilot = _pilot(sampler)
    return tau, box


def _confined(carrier: Carrier, sampler: Sampler, pilot: Draw, atoms: Floats, weights: Floats) -> Survey:
    """The survey in many dimensions, by levels of kappa: the support is next to nothing of any box there."""
    level = _FIRST_LEVEL * carrier.mean_kappa
    if sample := carrier.moments.sample:  # kappa is far larger between few points than at them
        level /= max(1 - carrier.rank / sample.size, 0.2) ** 2
    least = covering_tau(carrier)
    level = max(level, 2 * least)
    if np.mean(carrier.basis.kappa(pilot.points) <= level) > _SHARES[2]:
        # On a closed carrier, such as a sphere, free points are as good as confined ones.
        tau = max(least, balanced_tau(carrier, pilot, atoms, weights))
        return Survey(carrier, sampler, tau, atoms, weights, None, sampler.notes)
    seeds = _seeds(carrier, pilot)
    for _ in range(10):
        points = wander(sampler, _Level(carrier.basis, level), seeds)
        points, share = points[:: 1 + len(points) // _PREVIEW], 1.0
        if len(points):
            preview = Draw(points, np.full(len(points), sampler.dimension), np.ones(len(points)))
            kappa, seeds = carrier.basis.kappa(points), np.vstack([seeds, points])
            share = float(np.mean(kappa <= max(least, balanced_tau(carrier, preview, atoms, weights))))
            if kappa.max() < level / 2:  # the level excludes nothing, so no other would do better
                break
        if _SHARES[0] <= share <= _SHARES[2]:
            break
        # The volume below a level grows about as a power of it.
        halvings = np.log2(max(share, 1e-3) / _SHARES[1])
        level *= 3 if share > 0.98 else float(np.clip((level / np.median(kappa)) ** halvings, 0.2, 5))
    within = confine(sampler, _Level(carrier.basis, level), seeds)
    pilot = _pilot(within, _PREVIEW)
    tau = max(least, balanced_tau(carrier, pilot, atoms, weights))
    box = boxes.around(np.vstack([pilot.points, atoms]), 2 * _MARGIN)
    return Survey(carrier, restrict(within, box), tau, atoms, weights, None, within.notes)


def core_box(survey: Survey) -> Floats:
    """A box for drawing freely: the survey's, less the room that costs nothing only while it is confined."""
    if (held := survey.sampler.confinement) is None:
        return survey.sampler.box
    kappa = survey.carrier.basis.kappa(held.points)
    core = held.points[kappa <= max(survey.tau, np.quantile(kappa, _SHARES[0]))]
    return boxes.around(np.vstack([core, survey.atoms]), _MARGIN)


def holding(survey: Survey, tau: float) -> Sampler:
    """The survey's sampler; or, if that is confined to a level that does not suit tau, one that does."""
    carrier, sampler = survey.carrier, survey.sampler
    if (held := sampler.confinement) is None:
        return sampler
    share = np.mean(carrier.basis.kappa(held.points) <= tau)
    if _SHARES[0] <= share <= _SHARES[2]:
        return sampler
    free = restrict(held.free, boxes.hull(held.free.box, sublevel_bounds(carrier, tau)))
    within = confine(free, _Level(carrier.basis, HEADROOM**3 * tau), _seeds(carrier, _pilot(sampler)))
    return restrict(within, boxes.around(_pilot(within).points, 2 * _MARGIN))


@dataclass(frozen=True, eq=False)
class _Level:
    basis: OrthonormalBasis
    level: float

    def within_walls(self, points: Floats) -> Mask:
        return self.basis.kappa(points) <= self.level


def _seeds(carrier: Carrier, pilot: Draw) -> Floats:
    """The pilot, and points of the carrier near Gaussian ones with the measure's mean and covariance.

    They go downhill in kappa by a random search, which finds the clusters that a Gaussian misses.
    """
    frame, variety, rng = carrier.moments.frame, carrier.variety, np.random.default_rng(0)
    second = carrier.moments.matrix(1)
    sizes, axes = np.linalg.eigh(second[1:, 1:] - np.outer(second[0, 1:], second[0, 1:]))
    root = (axes * np.sqrt(np.abs(sizes))).T * frame.scale[0]
    points = np.full((_SEARCHERS, frame.n), frame.to_user(second[0, 1:]))
    values = np.full(_SEARCHERS, np.inf)
    for stride in np.geomspace(1, 0.003, _SEARCH_STEPS):
        rows = np.flatnonzero(values > _FIRST_LEVEL * carrier.mean_kappa / 2)
        trial = project(
            variety, points[rows] + stride * rng.normal(size=(len(rows), frame.n)) @ root, slides=0
        )
        reached = np.where(variety.contains(trial), carrier.basis.kappa(trial), np.inf)
        better = reached < values[rows]
        points[rows[better]], values[rows[better]] = trial[better], reached[better]
    return np.vstack([points[np.isfinite(values)], pilot.points])


def _pilot(sampler: Sampler, count: int = _PILOT) -> Draw:
    drawn = draw(sampler, count + len(sampler.isolated), 0)
    kept = drawn.dimensions > 0
    return replace(
        drawn, points=drawn.points[kept], dimensions=drawn.dimensions[kept], weights=drawn.weights[kept]
    )


def sublevel_bounds(carrier: Carrier, tau: float) -> Floats:
    """A box around {kappa <= tau}.

    Polynomials in one variable are among all polynomials, so kappa is at least each marginal's kappa.
    """
    moments = carrier.moments
    orders = np.arange(min(carrier.degree, _MARGINAL_DEGREE) + 1)
    powers, bounds = orders[:, None] + orders, []
    for axis in np.eye(moments.n, dtype=np.int64):
        rows = monomials.position(powers[..., None] * axis)
        sizes, vectors = np.linalg.eigh(floats(moments.values[rows]))
        # Rounding the spectrum up lowers the marginal's kappa, so the box only grows.
        sizes = np.abs(sizes) + 1e-10 * sizes[-1] + 10 * moments.noise[rows].max()
        excess = np.bincount(powers.ravel(), ((vectors / sizes) @ vectors.T).ravel())
        excess[0] -= tau
        roots = np.polynomial.polynomial.polyroots(excess)
        # Around an atom the two roots are so close that rounding can make them complex.
        ends = roots.real[np.abs(roots.imag) < 0.02 * (1 + np.abs(roots.real))]
        bounds.append((ends.min(initial=0) - 0.02, ends.max(initial=0) + 0.02))
    return padded(moments.frame.to_user(np.array(bounds).T).T, 0.02)
