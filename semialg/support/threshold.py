"""Every rule for tau."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Protocol

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.carrier.carrier import Carrier
from semialg.carrier.christoffel import OrthonormalBasis
from semialg.errors import SemialgError
from semialg.geometry.boxes import inside
from semialg.sampling.sampler import Draw, Sampler, draw
from semialg.support.shapes import Region, fill, step_within, to_walls

SENSITIVITY_STEP = 1.1


FEW_CANDIDATES = 1 << 16
# Quantiles and feasibility are exact up to this many candidates, and judged on that many beyond.
MANY_CANDIDATES = 1 << 20


@dataclass(frozen=True, eq=False)
class Candidates:
    """All that a rule may look at: the first candidates, kappa at them, and what else is known of the set.

    `first_tau` comes from the moments alone. `target` are points spread over the refined `region`.
    """

    points: Floats
    kappa: Floats
    basis: OrthonormalBasis
    window: Sampler
    first_tau: float
    region: Region | None
    target: Floats
    feasible: Callable[[Floats], Mask] | None


class Rule(Protocol):
    """A way to choose tau. The members are private because `Quantile` is public."""

    _candidates_read: ClassVar[int]

    def _tau(self, candidates: Candidates) -> float: ...


def as_rule(stated: "float | str | Quantile") -> Rule:
    """The rule behind a recipe's checked `threshold`."""
    if isinstance(stated, str):
        return Feasible() if stated == "feasible" else Automatic()
    return stated if isinstance(stated, Quantile) else Fixed(stated)


@dataclass(frozen=True)
class Fixed:
    value: float
    _candidates_read: ClassVar[int] = FEW_CANDIDATES

    def _tau(self, candidates: Candidates) -> float:
        return self.value


@dataclass(frozen=True)
class Automatic:
    """The threshold whose set is nearest to the best other estimate of the support."""

    _candidates_read: ClassVar[int] = FEW_CANDIDATES

    def _tau(self, candidates: Candidates) -> float:
        known = candidates.basis, candidates.first_tau, candidates.region, candidates.window
        return automatic_tau(*known, candidates.points[:FEW_CANDIDATES], candidates.target)[0]


@dataclass(frozen=True)
class Feasible:
    """The paper's rule: the largest threshold under which every candidate is feasible."""

    _candidates_read: ClassVar[int] = MANY_CANDIDATES

    def _tau(self, candidates: Candidates) -> float:
        assert candidates.feasible is not None
        return largest_feasible(candidates.kappa, candidates.feasible(candidates.points))


@dataclass(frozen=True)
class Quantile:
    """Accept this share of the candidates: those with the lowest kappa."""

    q: float
    _candidates_read: ClassVar[int] = MANY_CANDIDATES

    def __post_init__(self) -> None:
        if isinstance(self.q, bool) or not isinstance(self.q, Real) or not 0 < self.q <= 1:
            raise SemialgError(
                f"A quantile must be a number above 0 and at most 1, such as 0.9; got {self.q!r}."
            )
        object.__setattr__(self, "q", float(self.q))

    def _tau(self, candidates: Candidates) -> float:
        return float(np.quantile(candidates.kappa, self.q, method="inverted_cdf"))


def largest_feasible(kappa: Floats, feasible: Mask) -> float:
    """The largest threshold under which every candidate is feasible."""
    limit = kappa[~feasible].min(initial=np.inf)
    below = kappa[kappa < limit]
    return _between(below.max(), limit) if len(below) else float(limit / HEADROOM)


def nearest_tau(
    candidates: Floats, kappa: Floats, within: Mask, target: Floats, target_kappa: Floats
) -> tuple[float, float]:
    """The threshold whose set is nearest a target set, and their Hausdorff distance.

    `within` marks the candidates in the target, and `target` are points spread over it.
    """
    levels = np.unique(np.concatenate([kappa, target_kappa]))
    levels = levels[
        (levels >= kappa.min())
        & (levels <= max(target_kappa.max(), kappa[within].max(initial=0), kappa.min()))
    ]
    tree = _tree(np.vstack([target, candidates[within]]))

    def errors(index: int, low: int) -> tuple[float, float]:
        accepted, before = kappa <= levels[index], (levels[low], known[low][0]) if low in known else (0, 0.0)
        excess = max(before[1], _farthest(tree, candidates[accepted & ~within & (kappa > before[0])]))
        missed = target[target_kappa > levels[index]]
        return excess, _farthest(_tree(candidates[accepted]), missed) if len(missed) else 0.0

    # The excess grows with tau and the shortfall shrinks, so the best tau is where they cross.
    low, high = 0, len(levels) - 1
    known: dict[int, tuple[float, float]] = {}
    if (kappa[~within] > levels[high]).all():
        low = high
    while high - low > 1:
        middle = (low + high) // 2
        excess, shortfall = known[middle] = errors(middle, low)
        if abs(excess - shortfall) < 0.01 * excess:
            break
        low, high = (low, middle) if excess >= shortfall else (middle, high)
    else:
        known[high] = errors(high, low)
    best = min(known, key=lambda index: (max(known[index]), -index))
    return _between(levels[best], kappa[kappa > levels[best]].min(initial=np.inf)), max(known[best])


def sensitivity(candidates: Floats, kappa: Floats, tau: float) -> float:
    """How far the set moves when tau is raised or lowered by SENSITIVITY_STEP, whichever is more."""
    moves = []
    for low, high in ((tau / SENSITIVITY_STEP, tau), (tau, tau * SENSITIVITY_STEP)):
        core, rim = candidates[kappa <= low], candidates[(kappa > low) & (kappa <= high)]
        if len(rim):
            moves.append(_farthest(_tree(core), rim) if len(core) else np.inf)
    return float(max(moves, default=0.0))


def _between(accepted: float, rejected: float) -> float:
    return float(min(HEADROOM * accepted, np.sqrt(accepted * rejected)))


def _tree(points: Floats) -> KDTree:
    return KDTree(points, balanced_tree=False)


def _farthest(tree: KDTree, points: Floats) -> float:
    """The largest distance from the points to the tree's.

    Far queries are slow, so a few are made first, and the rest only where those leave a doubt.
    """
    if not len(points):
        return 0.0
    probes = points[:: 1 + len(points) // 200]
    reach = tree.query(probes)[0]
    step, nearest = _tree(probes).query(points)
    return float(tree.query(points[reach[nearest] + step >= reach.max()])[0].max())


HEADROOM = 1.05  # over the largest sampled kappa, when a threshold is to keep everything


def balanced_tau(carrier: Carrier, pilot: Draw, atoms: Floats, weights: Floats) -> float:
    """`pilot` samples the carrier's curves and surfaces; the atoms' share is taken off the targets."""
    values = carrier.basis.values(pilot.points)
    kappa = (values**2).sum(axis=1)
    order = np.argsort(kappa)
    features = carrier.ranks[min(carrier.degree // 2, 2)]
    rest = max(1 - weights.sum(), 1e-12)
    means = -(weights @ carrier.basis.values(atoms)[:, 1:features]) / rest
    target = (carrier.rank - len(atoms)) / rest
    # Lengths and areas do not compare, so each dimension starts with the same mass.
    base = 1 / np.bincount(pilot.dimensions)[pilot.dimensions][order]
    centred, kappa = values[order, 1:features] - means, kappa[order]

    low, high = 1, len(kappa)
    while high - low > 1:
        middle = (low + high) // 2
        density = _tilted(centred[:middle], base[:middle])
        if density is None or density @ kappa[:middle] < target:
            low = middle
        else:
            high = middle
    return float(kappa[high - 1] * (HEADROOM if high == len(kappa) else 1))


def _tilted(features: Floats, base: Floats) -> Floats | None:
    """Probabilities base * exp(features @ theta) under which the features average to 0, if there are any."""
    theta = np.zeros(features.shape[1])
    for _ in range(30):
        exponent = features @ theta
        density = base * np.exp(exponent - exponent.max())
        density /= density.sum()
        mean = density @ features
        if np.abs(mean).max(initial=0) < 1e-6:
            return density
        covariance = (features.T * density) @ features - np.outer(mean, mean)
        step = np.linalg.solve(covariance + 1e-9 * np.eye(len(theta)), mean)
        theta -= step / max(1, np.sqrt(abs(step @ mean)))
    return None


def grows_as_on_support(carrier: Carrier, points: Floats) -> Mask:
    """Where kappa grows with the degree no faster than it can on the support.

    A density scales kappa alike in successive degrees, whereas off the support the growth is exponential.
    The cube of the ratio of ranks is the growth where a density falls to zero.
    """
    squares = carrier.basis.values(points) ** 2
    growth = squares.sum(axis=1) / squares[:, : carrier.ranks[-2]].sum(axis=1)
    return growth <= (carrier.ranks[-1] / carrier.ranks[-2]) ** 3


_ENOUGH = 4000
_CLIMBERS = 200
_BEYOND = 5000


def automatic_tau(
    basis: OrthonormalBasis,
    first_tau: float,
    region: Region | None,
    window: Sampler,
    candidates: Floats,
    spread_over_region: Floats,
) -> tuple[float, float]:
    """tau, and the Hausdorff distance from its set to the region (NaN where that is not measured).

    Either set of points is drawn anew if it is too sparse to tell.
    """
    if region is None or window.dimension < 1:
        return first_tau, np.nan
    if len(candidates) < _ENOUGH:
        candidates = draw(window, _ENOUGH, 0).points
    target = spread_over_region if len(spread_over_region) >= _ENOUGH else fill(region, _ENOUGH, 0)
    # A box that hides a part of the set must not push tau up in pursuit of that part.
    target, kappa = target[inside(window.box, target)], basis.kappa
    if not len(target):
        return first_tau, np.nan
    values, within = kappa(candidates), region.within_walls(candidates)
    if window.dimension > 1:
        # Spread points stop short of the boundary, which is where the two sets differ.
        beyond = candidates[~within][np.argsort(values[~within])[:_BEYOND]]
        rim = to_walls(region, target[KDTree(target).query(beyond, eps=0.5)[1]], beyond, 6)
        # The kappa set misses most the places where kappa peaks on the region, and so do spread points.
        corners = _climb(region, target, np.argsort(kappa(target))[-_CLIMBERS:], kappa)
        target = np.vstack([target, rim, corners])
    if window.dimension > 2:
        # Here even the rim is sparse, and would overstate how far out the candidates lie.
        tau = nearest_tau(candidates, values, within, target, kappa(target))[0]
        outer = candidates[~within & (values <= SENSITIVITY_STEP * tau)]
        gaps, feet = KDTree(target).query(outer)
        far = np.argsort(gaps)[-2 * _CLIMBERS :]
        nearer = _climb(region, target, feet[far], lambda p: -np.linalg.norm(p - outer[far], axis=1))
        target = np.vstack([target, nearer])
    return nearest_tau(candidates, values, within, target, kappa(target))


def _climb(region: Region, points: Floats, rows: Ints, height: Callable[[Floats], Floats]) -> Floats:
    """Some of the points, each moved uphill within the region by ever shorter random steps."""
    climbers, rng = points[rows], np.random.default_rng(0)
    # Where many walls meet, few random steps stay inside.
    steps = 20 * max(2, region.sampler.dimension) ** 2 if len(rows) else 0
    for stride in np.geomspace(0.05, 0.003, steps) * np.ptp(points, axis=0).max():
        moved = step_within(region, climbers, stride * rng.normal(size=climbers.shape))
        climbers = np.where((height(moved) > height(climbers))[:, None], moved, climbers)
    return climbers
