"""Another estimate of the support, which chooses tau and measures the error of the kappa set."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from semialg.algebra.arrays import Floats, Ints, Mask
from semialg.carrier.carrier import Carrier
from semialg.geometry.points import farthest, quick_tree
from semialg.sampling.sampler import Draw, Sampler, draw
from semialg.support.dips import hidden_hole
from semialg.support.entropy import greatest_entropy
from semialg.support.shapes import Region, fill, step_within, to_walls

# Numbers of points, which bound the work and the resolution: the least that an estimate rests on, the most
# that entropy weighs, those that climb to corners, and those that are taken to the rim.
_ENOUGH, _MOST_WEIGHED, _CLIMBERS, _BEYOND = 4000, 6000, 200, 5000
# The support lies between the sets that these multiples of the usual level of density give.
_LENIENT, _STRICT = 0.5, 1.3
_MOST_DIPPED = 3  # in more dimensions the points are too sparse to show a dip


@dataclass(frozen=True, eq=False)
class Guide:
    """An estimate of the support: `within` marks the candidates in it, and `target` are spread over it.

    `error` is its own distance from the support.
    """

    candidates: Floats
    kappa: Floats
    within: Mask
    target: Floats
    target_kappa: Floats
    error: float
    region: Region | None = None

    @cached_property
    def _tree(self) -> KDTree:
        return quick_tree(np.vstack([self.target, self.candidates[self.within]]))

    def excess(self, tau: float, above: float = 0.0) -> float:
        """How far from the estimate the candidates with kappa in this range reach."""
        return farthest(
            self._tree, self.candidates[(self.kappa <= tau) & (self.kappa > above) & ~self.within]
        )

    def shortfall(self, tau: float) -> float:
        """How far from the kappa set the estimate reaches."""
        accepted, missed = self.candidates[self.kappa <= tau], self.target[self.target_kappa > tau]
        if not len(missed):
            return 0.0
        return farthest(quick_tree(accepted), missed) if len(accepted) else np.inf

    def resolved_near(self, tau: float) -> "Guide":
        """With more targets near the far candidates: from dimension 3 up, even the rim is sparse."""
        if self.region is None or self.region.sampler.dimension < 3:
            return self
        outer = self.candidates[~self.within & (self.kappa <= 1.1 * tau)]
        gaps, feet = quick_tree(self.target).query(outer)
        far = np.argsort(gaps)[-2 * _CLIMBERS :]
        nearer = _climb(
            self.region, self.target, feet[far], lambda p: -np.linalg.norm(p - outer[far], axis=1)
        )
        # These are no part of the shortfall, which the corners decide.
        levels = np.concatenate([self.target_kappa, np.zeros(len(nearer))])
        return replace(self, target=np.vstack([self.target, nearer]), target_kappa=levels)

    def distance(self, tau: float) -> float:
        return max(self.excess(tau), self.shortfall(tau))


def guide(
    carrier: Carrier, region: Region | None, window: Sampler, drawn: Draw, spread: Floats
) -> Guide | None:
    """The refined set if there is one, else the measure of greatest entropy if that has the moments.

    `drawn` are uniform in a window that holds the support, and `spread` lie evenly over the region. Either
    is drawn anew if it is too sparse to tell.
    """
    if len(drawn.points) < _ENOUGH and window.dimension > 0:
        drawn = draw(window, _ENOUGH, 0)
    if region is None:
        return _of_entropy(carrier, window, drawn) if window.dimension > 0 else None
    candidates, kappa = drawn.points, carrier.basis.kappa
    target = spread if len(spread) >= _ENOUGH else fill(region, _ENOUGH, 0)
    if not len(target):
        return None
    values = kappa(candidates)
    within = region.within_walls(candidates) if window.dimension else region.contains(candidates)
    if window.dimension > 1:
        # Spread points stop short of the boundary, which is where the two sets differ.
        beyond = candidates[~within][np.argsort(values[~within])[:_BEYOND]]
        rim = to_walls(region, target[quick_tree(target).query(beyond, eps=0.5)[1]], beyond, 6)
        # The kappa set misses most the places where kappa peaks on the region, and so do spread points.
        corners = _climb(region, target, np.argsort(kappa(target))[-_CLIMBERS:], kappa)
        target = np.vstack([target, rim, corners])
    return Guide(candidates, values, within, target, kappa(target), region.error, region)


def _climb(region: Region, points: Floats, rows: Ints, height: Callable[[Floats], Floats]) -> Floats:
    """Some of the points, each moved uphill within the region by ever shorter random steps."""
    climbers, rng = points[rows], np.random.default_rng(0)
    # Where many walls meet, few random steps stay inside.
    steps = 20 * max(2, region.sampler.dimension) ** 2 if len(rows) else 0
    for stride in np.geomspace(0.05, 0.003, steps) * np.ptp(points, axis=0).max():
        moved = step_within(region, climbers, stride * rng.normal(size=climbers.shape))
        climbers = np.where((height(moved) > height(climbers))[:, None], moved, climbers)
    return climbers


def _of_entropy(carrier: Carrier, window: Sampler, drawn: Draw) -> Guide | None:
    # Within a dimension a leading run of the points is as even as all of them.
    share = min(1.0, _MOST_WEIGHED / len(drawn.points))
    runs = (np.flatnonzero(drawn.dimensions == k) for k in np.unique(drawn.dimensions))
    rows = np.concatenate([run[: max(int(share * len(run)), _CLIMBERS)] for run in runs])
    volumes, dimensions = drawn.weights[rows], drawn.dimensions[rows]
    found = greatest_entropy(carrier, drawn.points[rows], volumes, dimensions)
    if not found.has_the_moments:
        return None
    nearest = quick_tree(drawn.points[rows]).query(drawn.points, eps=0.5)[1]
    within, points = found.support()[nearest], drawn.points
    edge = farthest(quick_tree(points[rows][found.support(_STRICT)]), points[rows][found.support(_LENIENT)])
    hole, top = 0.0, window.dimension
    if top <= _MOST_DIPPED and (own := dimensions == top).any():
        cells = volumes[own] * window.volumes[top] / volumes[own].sum()
        hole, _ = hidden_hole(
            points[rows][own], cells, found.masses[own] / cells, found.support()[own], top, found.tests
        )
    values = carrier.basis.kappa(points)
    error = np.hypot(max(edge / 2, hole), carrier.displacement(points[within]))
    return Guide(points, values, within, points[within], values[within], float(error))
