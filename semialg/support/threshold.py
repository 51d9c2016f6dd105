"""Every rule for tau."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar, Protocol

import numpy as np
from scipy.special import ndtri

from semialg.algebra import monomials
from semialg.algebra.arrays import Floats, Mask
from semialg.carrier.carrier import Carrier
from semialg.errors import SemialgError
from semialg.geometry.points import farthest, quick_tree
from semialg.noise.frames import are_precise
from semialg.sampling.sampler import Draw
from semialg.support.entropy import least_tau
from semialg.support.guides import Guide
from semialg.support.lumps import joining_level

SENSITIVITY_STEP = 1.1  # the factor on tau that `sensitivity` reports on
# Over the least threshold that can carry the moments. By trial on relaxations of curves and surfaces.
ROUGH_FACTORS, _ROUGH_POINTS = (1.6, 2.3), 2_500
HEADROOM = 1.05  # over the largest sampled kappa, when a threshold is to keep everything
# The share of a measure in many dimensions that its set is to hold. On balls, cubes, Gaussians and matrices
# of low rank in 4 to 12 variables, the set is then about as far from the points as they are from it.
_COVERED = 0.95
_NOMINAL_SIZE = 1000  # of a sample, for moments that name none: the error then leaves out 0.05% of the mass
FEW_CANDIDATES = 1 << 16
# Quantiles and feasibility are exact up to this many candidates, and judged on that many beyond.
MANY_CANDIDATES = 1 << 20


@dataclass(frozen=True, eq=False)
class Candidates:
    """All that a rule may look at: the first candidates, kappa at them, and what else is known of the set.

    `first_tau` is that of the survey, which needs no `guide`. `bounds` are for a measure that is not smooth.
    """

    points: Floats
    kappa: Floats
    first_tau: float
    guide: Guide | None
    feasible: Callable[[Floats], Mask] | None
    bounds: tuple[float, float] = 0.0, np.inf
    is_clear_curve: bool = False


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
    """The user's own number."""

    value: float
    _candidates_read: ClassVar[int] = FEW_CANDIDATES

    def _tau(self, candidates: Candidates) -> float:
        return self.value


@dataclass(frozen=True)
class Automatic:
    """The threshold whose set is nearest to the best other estimate of the support."""

    _candidates_read: ClassVar[int] = FEW_CANDIDATES

    def _tau(self, candidates: Candidates) -> float:
        low, high = candidates.bounds
        tau = low if low == high else self._nearest(candidates)
        # Faint mass far off the carrier can ask for any threshold.
        tau = float(np.clip(tau, min(low, ROUGH_FACTORS[1] * tau), high))
        if low and candidates.is_clear_curve:
            return max(tau, HEADROOM * joining_level(candidates.points, candidates.kappa, tau / HEADROOM))
        return tau

    def _nearest(self, candidates: Candidates) -> float:
        if (guide := candidates.guide) is None:
            return candidates.first_tau
        tau = nearest_tau(guide)
        # At a low degree the greatest entropy is blurred, and says less than the survey does.
        if guide.region is None and guide.distance(candidates.first_tau) < guide.distance(tau) + guide.error:
            return candidates.first_tau
        finer = guide.resolved_near(tau)
        return tau if finer is guide else nearest_tau(finer)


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


def rough_bounds(carrier: Carrier, drawn: Draw, atoms: Floats) -> tuple[float, float]:
    """Bounds on tau for a solver's measure, which is heavy at the ends and reaches little past them."""
    some = slice(None, None, 1 + len(drawn.points) // _ROUGH_POINTS)
    rows = np.union1d(np.arange(len(drawn.points))[some], np.flatnonzero(drawn.dimensions == 0))
    least = least_tau(carrier, drawn.points[rows], drawn.weights[rows], drawn.dimensions[rows])
    floor = HEADROOM * float(carrier.basis.kappa(atoms).max(initial=0))
    return max(ROUGH_FACTORS[0] * least, floor), max(ROUGH_FACTORS[1] * least, floor)


def largest_feasible(kappa: Floats, feasible: Mask) -> float:
    """The largest threshold under which every candidate is feasible."""
    limit = kappa[~feasible].min(initial=np.inf)
    below = kappa[kappa < limit]
    return _between(below.max(), limit) if len(below) else float(limit / HEADROOM)


def nearest_tau(guide: Guide) -> float:
    """The threshold whose set is nearest the guide's, in Hausdorff distance."""
    kappa = guide.kappa
    levels = np.unique(np.concatenate([kappa, guide.target_kappa]))
    highest = max(guide.target_kappa.max(), kappa[guide.within].max(initial=0), kappa.min())
    levels = levels[(levels >= kappa.min()) & (levels <= highest)]

    def errors(index: int, low: int) -> tuple[float, float]:
        above, before = (levels[low], known[low][0]) if low in known else (0, 0.0)
        return max(before, guide.excess(levels[index], above)), guide.shortfall(levels[index])

    # The excess grows with tau and the shortfall shrinks, so the best tau is where they cross.
    low, high = 0, len(levels) - 1
    known: dict[int, tuple[float, float]] = {}
    if (kappa[~guide.within] > levels[high]).all():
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
    return _between(levels[best], kappa[kappa > levels[best]].min(initial=np.inf))


def sensitivity(candidates: Floats, kappa: Floats, tau: float) -> float:
    """How far the set moves when tau is raised or lowered by SENSITIVITY_STEP, whichever is more."""
    moves = []
    for low, high in ((tau / SENSITIVITY_STEP, tau), (tau, tau * SENSITIVITY_STEP)):
        core, rim = candidates[kappa <= low], candidates[(kappa > low) & (kappa <= high)]
        if len(rim):
            moves.append(farthest(quick_tree(core), rim) if len(core) else np.inf)
    return float(max(moves, default=0.0))


def _between(accepted: float, rejected: float) -> float:
    return float(min(HEADROOM * accepted, np.sqrt(accepted * rejected)))


def balanced_tau(carrier: Carrier, pilot: Draw, atoms: Floats, weights: Floats) -> float:
    """The least tau whose set, with a density tilted to the first moments, gives kappa its true mean.

    `pilot` samples the carrier's curves and surfaces; the atoms' share is taken off the targets.
    """
    values = carrier.basis.values(pilot.points)
    kappa = (values**2).sum(axis=1)
    order = np.argsort(kappa)
    features = carrier.ranks[min(carrier.degree // 2, 2)]
    rest = max(1 - weights.sum(), 1e-12)
    means = -(weights @ carrier.basis.values(atoms)[:, 1:features]) / rest
    target = (carrier.mean_kappa - len(atoms)) / rest
    if sample := carrier.moments.sample:
        # A point lowers kappa at itself, so the mean over the support is that with each point left out.
        target /= max(1 - carrier.rank / sample.size, 0.5)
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


def covering_tau(carrier: Carrier) -> float:
    """The level of kappa below which about _COVERED of the mass lies; 0 if the moments cannot tell.

    The moments give the mean of kappa, but its spread only at degree 1. It is taken to be log-normal, with a
    relative spread that grows as the degree does.
    """
    if not _shows_spread(carrier):
        return 0.0
    return carrier.mean_kappa * _log_normal(carrier.degree * _first_spread(carrier), _COVERED)


def overhang(carrier: Carrier, accepted: Floats) -> float:
    """How far past the accepted points the outermost of a sample is likely to lie, by the same law."""
    if not _shows_spread(carrier) or not len(accepted):
        return 0.0
    size = carrier.moments.sample.size if carrier.moments.sample else _NOMINAL_SIZE
    outermost = carrier.ranks[1] * _log_normal(_first_spread(carrier), 1 - 0.5 / size)
    reached = np.median(carrier.lowered(1).basis.kappa(accepted))
    # At degree 1, kappa is 1 plus the squared distance from the mean, in standard deviations.
    return float(max(np.sqrt(outermost) - np.sqrt(reached), 0) * carrier.moments.frame.scale[0])


def _shows_spread(carrier: Carrier) -> bool:
    """Whether the moments of degree 4 are a measure's. A solver's can be of any size."""
    return carrier.degree > 1 and bool(
        carrier.moments.sample or are_precise(carrier.measurement.moments.given)
    )


def _first_spread(carrier: Carrier) -> float:
    """The standard deviation of the kappa of degree 1 under the measure, over its mean."""
    moments, rank = carrier.moments, carrier.ranks[1]
    sizes, axes = (part[..., -rank:] for part in np.linalg.eigh(moments.matrix(1)))
    row = np.bincount(monomials.product_table(moments.n, 1, 1).ravel(), (axes / sizes @ axes.T).ravel())
    return float(np.sqrt(np.maximum(row @ moments.matrix(2) @ row / rank**2 - 1, 0)))


def _log_normal(spread: float, share: float) -> float:
    """A quantile of the log-normal law with mean 1 and this standard deviation."""
    variance = np.log1p(spread**2)
    return float(np.exp(ndtri(share) * np.sqrt(variance) - variance / 2))


def _tilted(features: Floats, base: Floats) -> Floats | None:
    """Probabilities base * exp(features @ theta) under which the features average to 0, if there are any.

    By Newton's method and not by scipy's minimisers: many calls have no solution, and must end early.
    """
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
