"""Rules for tau."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Mask
from semialg.errors import SemialgError
from semialg.support.balance import HEADROOM

SENSITIVITY_STEP = 1.1


@dataclass(frozen=True)
class Quantile:
    """Accept this share of the candidates: those with the lowest kappa."""

    q: float

    def __post_init__(self) -> None:
        if isinstance(self.q, bool) or not isinstance(self.q, Real) or not 0 < self.q <= 1:
            raise SemialgError(
                f"A quantile must be a number above 0 and at most 1, such as 0.9; got {self.q!r}."
            )
        object.__setattr__(self, "q", float(self.q))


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
